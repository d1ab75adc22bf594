"""Faults on a running network: which links and switches have one, and why."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from npc._base.processes import run
from npc.protocol._plan import Port
from npc.protocol._status import LinkFault
from npc.protocol._view import DIRECTIONS
from npc.topo.faults.changes import Change, links_between, step_on_path
from npc.topo.faults.drops import NO_DROP, Drops
from npc.topo.faults.filters import Drop
from npc.topo.faults.rates import Rates
from npc.topo.faults.switches import SwitchFaults
from npc.topo.network.emulation import Network

_ALONE = "link"  # the cause of a link that was cut for no other reason


class Faults:
    """A link is down while any cause holds it down: a cut, a dead switch at its end, or a shared risk.

    Each `on_` method takes a checked change, and returns the links whose carrier changed.
    """

    def __init__(self, network: Network, session: Callable[[str], int | None]) -> None:
        self._network, self._plan, self._links = network, network.plan, network.plan.wiring
        self._causes: dict[int, set[str]] = defaultdict(set)
        self._placed: dict[int, set[int]] = defaultdict(set)  # path: the links that its faults are on
        self._drops, self._rates = Drops(network), Rates(network)
        self.switches = SwitchFaults(session)

    def on_link(self, change: Change) -> list[int]:
        a, b = change.target
        links = links_between(self._plan, a, b, which=change.which)
        for index in () if change.takes_carrier else links:
            self._impair(self._links[index].ends_from(a), change)
        if change.state in ("down", "up") and not change.direction:
            return self._hold(links, _ALONE, change.takes_carrier)
        return []

    def on_path(self, change: Change, route: Sequence[int]) -> list[int]:
        (path,), which = change.target, change.which
        step = step_on_path(change, route)
        if change.state == "up" and not change.direction and not which:
            return self._repair_path(path, route)
        self._placed[path].add(route[step])
        if not change.takes_carrier:
            self._impair(self._plan.hops(path, route)[step], change)
        if change.state in ("down", "up") and not change.direction:
            return self._hold([route[step]], _ALONE, change.takes_carrier)
        return []

    def on_srlg(self, change: Change) -> list[int]:
        (name,) = change.target
        links = [index for index, link in enumerate(self._links) if name in link.srlgs]
        return self._hold(links, f"srlg {name}", change.takes_carrier)

    def on_switch(self, change: Change) -> list[int]:
        (name,) = change.target
        links = [index for index, link in enumerate(self._links) if name in link.nodes]
        changed = self._hold(links, f"switch {name}", change.takes_carrier)
        self.switches.set(name, change.state)
        return changed

    def report(self) -> list[LinkFault]:
        """Every link that is or was at fault, with what the kernel says of it now."""
        rows: list[LinkFault] = []
        for index, link in enumerate(self._links):
            ports = (link.a, link.b)
            silent = any(map(self._drops.has_had, ports)) or any(map(self._rates.of, ports))
            down = (silent or index in self._causes) and not all(map(self._has_carrier, ports))
            if down or silent:
                rules = [self._drops.rules.get(port, NO_DROP) for port in ports]
                rows.append(
                    {
                        "index": index,
                        "link": list(link.nodes),
                        "down": down,
                        "loss": [rule.percent for rule in rules],
                        "mtu": [rule.mtu for rule in rules],
                        "rate": list(map(self._rates.of, ports)),
                        "dropped": sum(map(self._drops.dropped, ports)),
                    }
                )
        return rows

    def _impair(self, ends: tuple[Port, Port], change: Change) -> None:
        """`link … up` leaves what was put there in a path's name, so that the two may overlap."""
        by_link = change.verb == "link"
        percent = {"up": 0, "mtu": 0, "loss": change.percent or 0}.get(change.state, 100)
        drop = Drop(percent, change.size, by_link, spares_control=not by_link and not change.which)
        for direction, port in zip(DIRECTIONS, ends, strict=True):
            anothers = by_link and change.is_repair and not self._drops.rules.get(port, NO_DROP).by_link
            if change.direction not in (None, direction):
                continue
            if change.mbit:
                self._rates.set(port, change.mbit, by_link)
            elif not anothers:
                self._drops.set(port, drop)
            if change.is_repair:
                self._rates.clear(port, by_link)

    def _repair_path(self, path: int, route: Sequence[int]) -> list[int]:
        """Clear the faults on its route, and those that were put on it before it was rerouted."""
        links = sorted({*route, *self._placed.pop(path, ())})
        for index in links:
            for port in (self._links[index].a, self._links[index].b):
                self._drops.set(port, NO_DROP)
                self._rates.clear(port)
        for switch in self.switches.of.keys() & self._plan.nodes(path, route):
            self.on_switch(Change("switch", (switch,), "up"))
        return self._hold([index for index in links if self._causes.get(index)], _ALONE, down=False)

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
            for port in (self._links[index].a, self._links[index].b):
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
