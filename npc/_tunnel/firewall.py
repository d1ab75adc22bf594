"""One end's nftables table, which lets only the peer and the end's own networks into the tunnel.

Linux takes a packet for any of its addresses from any interface, and a router forwards whatever it is given.
Without these rules a stranger on an uplink could reach the protected address, or the far end.
"""

import json
from collections.abc import Iterable
from ipaddress import ip_interface, ip_network

from npc._base.prerequisites import works
from npc._base.processes import run
from npc._tunnel.names import INNER_PORT, Names

_INITIATION, _RESPONSE = 8 + 148, 8 + 92  # the UDP lengths of WireGuard's two handshake messages


def _matches(field: str, networks: Iterable[str]) -> list[str]:
    return [f"{'ip6' if ':' in network else 'ip'} {field} {network}" for network in networks]


def _script(names: Names) -> list[str]:
    config = names.config
    tun, paths = f'"{config.interface}"', f'"{config.interface}-*"'
    own = [str(ip_interface(address).ip) for address in config.addresses]
    near = [network for network in config.networks if ip_network(network).prefixlen]
    neighbours = [f"{match} fib saddr . iif oif exists accept" for match in _matches("saddr", near)]
    chains = {
        "arriving": [
            "type filter hook prerouting priority raw",
            f"iifname {paths} ip daddr {names.inner_network} udp dport {INNER_PORT} accept",
            f"iifname {paths} drop",
            f'iifname {{ "lo", {tun} }} accept',
            f'ip daddr {names.inner_network} iifname != "npc*" drop',
            *neighbours,
            *(f"{match} drop" for match in _matches("daddr", own)),
        ],
        "passing": [
            "type filter hook forward priority filter",
            f"oifname {paths} drop",
            f"oifname != {tun} accept",
            *neighbours,
            *["ct state established,related accept"] * config.is_gateway,
            "drop",
        ],
    }
    if config.is_gateway:
        chains["sharing"] = [
            "type nat hook postrouting priority srcnat",
            *(f"{match} accept" for match in _matches("daddr", near)),
            f"iifname {tun} masquerade",
        ]
    counters = []
    for chain, hook, field, length in (
        ("knocks", "input", "dport", _INITIATION),
        ("answers", "output", "sport", _RESPONSE),
    ):
        if config.site == "b":
            counters += [f"counter {chain}{number} {{ }}" for number in config.paths]
            chains[chain] = [f"type filter hook {hook} priority filter"] + [
                f"udp length {length} udp {field} {path.port} counter name {chain}{number}"
                for number, path in config.paths.items()
            ]
    body = [line for name, rules in chains.items() for line in (f"chain {name} {{", *rules, "}")]
    return [f"table inet {names.firewall} {{", *counters, *body, "}"]


class Firewall:
    def __init__(self, names: Names) -> None:
        self._names, self._table = names, ("table", "inet", names.firewall)
        self._removal = [" ".join((verb, *self._table)) for verb in ("add", "delete")]

    def install(self) -> None:
        """In place of an earlier one, in one step."""
        run("nft", "--file", "-", lines=self._removal + _script(self._names))

    def remove(self) -> None:
        run("nft", "--file", "-", lines=self._removal)

    def is_installed(self) -> bool:
        return works("nft", "list", *self._table)

    def handshakes(self) -> dict[int, tuple[int, int]]:
        """On machine B: how many have arrived on each path, and how many were answered."""
        listed = json.loads(run("nft", "--json", "list", "counters", *self._table))["nftables"]
        counts = {each["counter"]["name"]: each["counter"]["packets"] for each in listed if "counter" in each}
        return {k: (counts[f"knocks{k}"], counts[f"answers{k}"]) for k in self._names.config.paths}
