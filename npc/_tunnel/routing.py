"""One end's routing rules and tables. Nothing else on the machine is changed.

On machine A, each WireGuard marks its packets, and a rule sends that mark to a table with one route: to
machine B, through the path's uplink. While the uplink is unusable the packets go nowhere, and never by
another uplink.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from ipaddress import ip_network
from pathlib import Path
from typing import Any

from npc._base.errors import NpcError
from npc._base.processes import run
from npc._tunnel.names import PROTOCOL, Names
from npc._tunnel.uplinks import Listing, Uplink, survey

_Rule = tuple[
    int, int, str
]  # the version of IP, the place among our priorities, and the rest in `ip`'s words


def listing(*arguments: str) -> Listing:
    found: list[dict[str, Any]] = json.loads(run("ip", "-json", *arguments) or "[]")
    return found


def _versions() -> tuple[int, ...]:
    return (4, 6) if Path("/proc/sys/net/ipv6").exists() else (4,)


class Routing:
    def __init__(self, names: Names) -> None:
        self._names, self._config = names, names.config
        self._rules: set[_Rule] = set()
        self._routed: dict[int, Uplink] = {}

    def clear(self) -> None:
        """Whichever run made them."""
        self._clear_rules()
        tables = {str(self._names.table(path)) for path in range(256)}
        for version in _versions():
            routes = listing(f"-{version}", "route", "show", "table", "all", "protocol", PROTOCOL)
            for table in tables.intersection(route.get("table") for route in routes):
                run("ip", f"-{version}", "route", "flush", "table", table)

    def update(self) -> dict[int, Uplink]:
        """Follow the uplinks, and put back what others have removed. Returns the uplinks, on machine A."""
        uplinks = {}
        links = listing("address") if self._config.site == "a" else []
        for number, path in self._config.paths.items() if self._config.site == "a" else ():
            routes = listing(
                f"-{path.address.version}", "route", "show", "table", "all", "match", str(path.address)
            )
            present = any(route.get("table") == str(self._names.table(number)) for route in routes)
            uplinks[number] = self._route(number, survey(path, links, routes), present)
        self._set_rules(self._wanted_rules(uplinks))
        return uplinks

    def add_routes(self) -> None:
        """Those into the tunnel, which end with its interface."""
        for route in self._config.routes:
            if (version := ip_network(route).version) in _versions():
                words = f"dev {self._config.interface} table {self._names.table(0)} protocol {PROTOCOL}"
                run("ip", f"-{version}", "route", "replace", route, *words.split())

    def _route(self, number: int, uplink: Uplink, present: bool) -> Uplink:
        path = self._config.paths[number]
        if self._routed.get(number) == uplink and present != bool(uplink.trouble):
            return uplink
        self._routed[number] = uplink
        command = ["ip", f"-{path.address.version}", "route"]
        table = ["table", str(self._names.table(number))]
        if not uplink.trouble:
            via = (
                ["via", "inet6" if ":" in uplink.gateway else "inet", uplink.gateway, "onlink"]
                if uplink.gateway
                else []
            )
            try:
                run(
                    *command,
                    "replace",
                    str(path.address),
                    *via,
                    "dev",
                    path.uplink or "",
                    "protocol",
                    PROTOCOL,
                    *table,
                )
            except NpcError as error:
                uplink = Uplink(f"{path.uplink} cannot be routed through: {error}")
        if uplink.trouble and present:
            with suppress(NpcError):  # it went with the interface
                run(*command, "flush", *table)
        return uplink

    def _wanted_rules(self, uplinks: Mapping[int, Uplink]) -> set[_Rule]:
        names, rules = self._names, set()
        marked = f"fwmark {names.table(0)}/0xffffff00"
        for number, uplink in uplinks.items():
            address, lookup = self._config.paths[number].address, f"lookup {names.table(number)}"
            rules.add((address.version, 0, f"fwmark {names.table(number)} {lookup}"))
            rules.add((address.version, 1, f"{marked} unreachable"))
            # So that machine B's answers pass a strict check of the reverse path.
            rules.update(
                (address.version, 2, f"from {own} to {address} {lookup}") for own in uplink.addresses
            )
        for network in map(ip_network, self._config.routes):
            # The machine's own longer prefixes win, as they would in one table.
            rules.add(
                (network.version, 4, f"to {network} lookup main suppress_prefixlength {network.prefixlen}")
            )
            rules.add((network.version, 5, f"to {network} lookup {names.table(0)}"))
            rules.add((network.version, 3, f"{marked} goto {names.priorities[6]}"))
            rules.add((network.version, 6, "nop"))
        return {rule for rule in rules if rule[0] in _versions()}

    def _own_rules(self) -> list[tuple[int, int]]:
        return [
            (version, rule["priority"])
            for version in _versions()
            for rule in listing(f"-{version}", "rule")
            if rule["priority"] in self._names.priorities and rule.get("protocol") == PROTOCOL
        ]

    def _clear_rules(self) -> None:
        for version, priority in self._own_rules():
            run("ip", f"-{version}", "rule", "delete", "priority", str(priority), "protocol", PROTOCOL)
        self._rules = set()

    def _set_rules(self, wanted: set[_Rule]) -> None:
        if len(self._own_rules()) != len(self._rules):
            self._clear_rules()
        for rule in (*sorted(wanted - self._rules), *(self._rules - wanted)):
            version, place, rest = rule
            words = f"priority {self._names.priorities[place]} protocol {PROTOCOL} {rest}".split()
            run("ip", f"-{version}", "rule", "add" if rule in wanted else "delete", *words)
            self._rules ^= {rule}
