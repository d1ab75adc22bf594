"""Silent faults: nftables rules that drop what leaves a port, and count it."""

import json
from collections import Counter
from typing import NamedTuple

from npc._base.errors import TestbedError
from npc._base.processes import run
from npc.protocol._ethernet import CONTROL_MAC
from npc.protocol._plan import Port
from npc.topo.network.emulation import Network

_STEPS = 1_000_000  # of a loss probability
_ETHERNET = 14  # bytes that an MTU does not count


class Drop(NamedTuple):
    percent: float = 0
    mtu: int | None = None
    by_link: bool = False  # put there by the link's name, not by a path's
    spares_control: bool = False  # on a host's own link, it stands for a fault further along


NO_DROP = Drop()


class Drops:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._dropped: Counter[Port] = Counter()  # by rules that are gone
        self.rules: dict[Port, Drop] = {}

    def has_had(self, port: Port) -> bool:
        return port in self.rules or self._dropped[port] > 0

    def dropped(self, port: Port) -> int:
        if port not in self.rules:
            return self._dropped[port]
        command = ("nft", "--json", "list", "counters", "table", "netdev", port.interface)
        listed = json.loads(run(*command, pid=self._network.namespace(port)))["nftables"]
        return self._dropped[port] + sum(
            int(item["counter"]["packets"]) for item in listed if "counter" in item
        )

    def set(self, port: Port, drop: Drop) -> None:
        """On egress: a switch's packet socket sees a frame before any ingress rule does."""
        drops = bool(drop.percent or drop.mtu)
        if not drops and port not in self.rules:
            return
        self._dropped[port] = self.dropped(port)
        table = f"table netdev {port.interface}"
        lines = [f"add {table}", f"delete {table}"]
        if drops:
            hook = f'type filter hook egress device "{port.interface}" priority 0'
            chain = f"chain fault {{ {hook}; {self._rule(port, drop)}; }}"
            lines += [f"{table} {{", "counter dropped {}", chain, "}"]
        try:
            run("nft", "-f", "-", lines=lines, pid=self._network.namespace(port))
        except TestbedError as error:
            raise TestbedError(f"silent faults need nftables' egress hook (Linux 5.17): {error}") from None
        self.rules.pop(port, None)
        if drops:
            self.rules[port] = drop

    def _rule(self, port: Port, drop: Drop) -> str:
        steps = round(drop.percent / 100 * _STEPS)
        some = f"numgen random mod {_STEPS} < {max(1, steps)}" if steps < _STEPS else ""
        if drop.mtu:
            some = f"meta length > {drop.mtu + _ETHERNET}"
        # A drop fails a switch's send, and it gives up the rest of its batch. The loopback discards too.
        fate = 'fwd to "lo"' if some and not self._network.namespace(port) else "drop"
        spared = f"ether daddr != {CONTROL_MAC}" if drop.spares_control else ""
        return f"{spared} {some} counter name dropped {fate}"
