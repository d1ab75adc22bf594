"""What every testbed has inside its namespaces, whatever protects it: a network and its faults."""

from collections.abc import Callable
from typing import Any

from npc.coding import InputError
from npc.protocol._events import Event, from_lines
from npc.protocol._linux import tcp_states
from npc.protocol._plan import Plan
from npc.protocol._view import DIRECTIONS, EVENTS_FILE
from npc.topo._faults import Faults
from npc.topo._network import OPENFLOW_PORT, Network
from npc.topo._system import RUN_DIR, Daemon, wait_on
from npc.topo._words import known


def _is_down(state: str) -> bool:
    return known(state, ("down", "up"), "state") == "down"


def controller_listens() -> bool:
    return "listening" in tcp_states(OPENFLOW_PORT)


class BareLab:
    def __init__(self, plan: Plan, datapath: str) -> None:
        self.plan, self._datapath = plan, datapath
        self.network = Network(plan, datapath)
        self.faults = Faults(self.network)
        self._daemons = list(self.network.daemons)

    def link(self, a: str, b: str, state: str, which: int | None = None) -> list[int]:
        """Like the other faults, returns the links whose carrier changed."""
        return self.faults.set_links(self.faults.between(a, b, which), _is_down(state))

    def switch(self, name: str, state: str) -> list[int]:
        return self.faults.set_switch(name, _is_down(state))

    def srlg(self, name: str, state: str) -> list[int]:
        return self.faults.set_srlg(name, _is_down(state))

    def path(
        self, number: int, fault: str, percent: float | None = None, direction: str | None = None
    ) -> list[int]:
        if number not in self.plan.numbers:
            raise InputError(f"there is no path {number!r}: paths count from 1 to {self.plan.n}")
        known(fault, ("down", "up", "blackhole", "loss"), "fault")
        if direction is not None:
            known(direction, DIRECTIONS, "direction")
        if (fault == "loss") != (percent is not None) or not 0 <= (percent or 0) <= 100:
            raise InputError("`loss`, and no other fault, takes a percentage from 0 to 100")
        route = self.route(number)
        if direction is None and fault == "up":
            return self.faults.repair_path(number, route)
        if direction is None and fault == "down":
            return self.faults.cut_path(number, route)
        # A carrier has no direction, so a path that is down one way is a blackhole that way.
        self.faults.drop_on_path(number, route, {"up": 0, "loss": percent or 0}.get(fault, 100), direction)
        return []

    def route(self, path: int) -> tuple[int, ...]:
        return self.plan.paths[path - 1].links

    def fault_report(self) -> list[dict[str, Any]]:
        return self.faults.report()

    def events(self) -> list[Event]:
        return from_lines((RUN_DIR / EVENTS_FILE).read_text())

    def _launch(self, daemon: Daemon) -> Daemon:
        self._daemons.append(daemon)
        daemon.start()
        return daemon

    def _restart(self, daemon: Daemon, action: str) -> bool:
        """True if it was started."""
        if known(action, ("stop", "start"), "action") == "stop":
            daemon.kill()
        elif not daemon.running:
            daemon.start()
            return True
        return False

    def _wait(self, condition: Callable[[], bool], what: str) -> None:
        wait_on(self._daemons, condition, what)
