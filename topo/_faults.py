"""Faults on a running network: cut links, silent drops, dead switches."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from npc.coding._errors import InputError
from npc.protocol._plan import Port, middle
from npc.protocol.layers import CONTROL_MAC
from npc.topo._network import OPENFLOW_PORT, Network
from npc.topo._system import TestbedError, run
from npc.topo._words import known

_STEPS = 1_000_000  # of a loss probability
_ALONE = "link"  # the cause of a link that was cut for no other reason


class Faults:
    """A link is down while any cause holds it down: a cut, a dead switch at its end, or a shared risk."""

    def __init__(self, network: Network) -> None:
        self._network, self._plan = network, network.plan
        self._causes: dict[int, set[str]] = defaultdict(set)
        self._dropping: dict[Port, float] = {}  # percent of what leaves the port
        self._dropped: Counter[Port] = Counter()  # by rules that are gone
        self._placed: dict[int, set[int]] = defaultdict(set)  # path: the links that its faults are on
        self.dead_switches: set[str] = set()

    def between(self, a: str, b: str, which: int | None = None) -> list[int]:
        """The links between two nodes, or the `which`-th of them."""
        for name in (a, b):
            known(name, list(self._network.net), "node")
        links = [i for i, link in enumerate(self._plan.links) if {link.a.node, link.b.node} == {a, b}]
        if not links:
            raise InputError(f"no link of a path or spare link joins {a} and {b}; `links` lists them")
        if which is not None and not 1 <= which <= len(links):
            raise InputError(f"the links between {a} and {b} count from 1 to {len(links)}, not {which}")
        return links if which is None else [links[which - 1]]

    def set_links(self, links: Sequence[int], down: bool) -> list[int]:
        """Each of the three setters returns the links whose state changed."""
        return self._hold(links, _ALONE, down)

    def set_srlg(self, name: str, down: bool) -> list[int]:
        known(name, sorted({group for link in self._plan.links for group in link.srlgs}), "shared-risk group")
        return self._hold(
            [i for i, link in enumerate(self._plan.links) if name in link.srlgs], f"srlg {name}", down
        )

    def set_switch(self, name: str, down: bool) -> list[int]:
        """It loses its links, its controller and its flows. The bridge stays, as removing one stalls all."""
        known(name, [switch.name for switch in self._plan.switches], "switch")
        links = [i for i, link in enumerate(self._plan.links) if name in (link.a.node, link.b.node)]
        changed = self._hold(links, f"switch {name}", down)
        if down:
            run("ovs-vsctl", "--timeout=30", "del-controller", name)
            self.dead_switches.add(name)
        elif name in self.dead_switches:
            target = f'target="tcp:127.0.0.1:{OPENFLOW_PORT}"'
            create = ("--", "--id=@c", "create", "Controller", target, "max_backoff=1000")
            run("ovs-vsctl", "--timeout=30", *create, "--", "set", "Bridge", name, "controller=@c")
            self.dead_switches.remove(name)
        return changed

    def cut_path(self, path: int, route: Sequence[int]) -> list[int]:
        self._placed[path].add(middle(route))
        return self.set_links([middle(route)], down=True)

    def drop_on_path(self, path: int, route: Sequence[int], percent: float, direction: str | None) -> None:
        """Drop frames on the path's middle link and keep its carrier up."""
        self._placed[path].add(middle(route))
        ends = middle(self._plan.hops(path, route))
        for name, port in zip(("ab", "ba"), ends, strict=True):
            if direction in (None, name):
                self._drop(port, percent)

    def repair_path(self, path: int, route: Sequence[int]) -> list[int]:
        """Clear the faults on its route, and those that were put on it before it was rerouted."""
        links = sorted({*route, *self._placed.pop(path, ())})
        for index in links:
            for port in (self._plan.links[index].a, self._plan.links[index].b):
                self._drop(port, 0)
        for switch in self.dead_switches.intersection(self._plan.nodes(path, route)):
            self.set_switch(switch, down=False)
        return self.set_links([index for index in links if self._causes[index]], down=False)

    def report(self) -> list[dict[str, Any]]:
        """Every link that is or was at fault, with what the kernel says of it now."""
        rows = []
        for index in sorted(
            {*self._causes, *(i for links in self._placed.values() for i in links)} | self._lossy()
        ):
            ports = (self._plan.links[index].a, self._plan.links[index].b)
            row = {
                "index": index,
                "link": [port.node for port in ports],
                "down": not all(map(self._has_carrier, ports)),
                "loss": [self._dropping.get(port, 0) for port in ports],
                "dropped": sum(self._dropped[port] + self._count(port) for port in ports),
            }
            if row["down"] or row["dropped"] or any(port in self._dropping for port in ports):
                rows.append(row)
        return rows

    def _lossy(self) -> set[int]:
        return {
            i for i, link in enumerate(self._plan.links) if self._dropped[link.a] or self._dropped[link.b]
        }

    def _hold(self, links: Iterable[int], cause: str, down: bool) -> list[int]:
        changed, commands = [], []
        for index in links:
            causes = self._causes[index]
            was_down = bool(causes)
            if down:
                causes.add(cause)
            elif cause == _ALONE:  # asked for by name, so it comes up whatever held it
                causes.clear()
            else:
                causes.discard(cause)
            if bool(causes) != was_down:
                changed.append(index)
            for port in (self._plan.links[index].a, self._plan.links[index].b):
                commands.append((port, f"link set {port.interface} {'down' if causes else 'up'}"))
        self._network.batch("ip", commands)
        return changed

    def _has_carrier(self, port: Port) -> bool:
        """Experiments ask after every change, so a switch's port must not cost a process."""
        if pid := self._network.namespace(port):
            shown = run("ip", "-json", "link", "show", port.interface, pid=pid)
            return "LOWER_UP" in json.loads(shown)[0]["flags"]
        try:
            return Path("/sys/class/net", port.interface, "carrier").read_text() == "1\n"
        except OSError:  # it is set down
            return False

    def _count(self, port: Port) -> int:
        if port not in self._dropping:
            return 0
        command = ("nft", "--json", "list", "counters", "table", "netdev", port.interface)
        listed = run(*command, pid=self._network.namespace(port))
        return sum(item["counter"]["packets"] for item in json.loads(listed)["nftables"] if "counter" in item)

    def _drop(self, port: Port, percent: float) -> None:
        """On egress: a switch's packet socket sees a frame before any ingress rule does."""
        if not percent and port not in self._dropping:
            return
        self._dropped[port] += self._count(port)
        table = f"table netdev {port.interface}"
        rules = [f"add {table}", f"delete {table}"]
        if percent:
            chance = f"numgen random mod {_STEPS} < {round(percent / 100 * _STEPS)}" if percent < 100 else ""
            hook = f'type filter hook egress device "{port.interface}" priority 0'
            # A drop fails a switch's send, and it gives up the rest of its batch. The loopback discards too.
            fate = 'fwd to "lo"' if chance and not self._network.namespace(port) else "drop"
            # On a one-switch path the link is a host's own, but the fault stands for one further along.
            rule = f"ether daddr != {CONTROL_MAC} {chance} counter name dropped {fate}"
            rules += [f"{table} {{", "counter dropped {}", f"chain fault {{ {hook}; {rule}; }}", "}"]
        try:
            run("nft", "-f", "-", lines=rules, pid=self._network.namespace(port))
        except TestbedError as error:
            raise TestbedError(f"silent faults need nftables' egress hook (Linux 5.17): {error}") from None
        self._dropping.pop(port, None)
        if percent:
            self._dropping[port] = percent
