"""What every testbed has inside its namespaces, whatever protects it: a network and its faults."""

from collections.abc import Callable
from typing import Any

from npc.coding import InputError
from npc.protocol._events import Event, from_lines
from npc.protocol._linux import tcp_states
from npc.protocol._plan import Plan
from npc.protocol._view import EVENTS_FILE
from npc.topo._changes import Change, checked
from npc.topo._faults import Faults
from npc.topo._network import OPENFLOW_PORT, Network
from npc.topo._system import RUN_DIR, Daemon, wait_on


def controller_listens() -> bool:
    return "listening" in tcp_states(OPENFLOW_PORT)


class BareLab:
    def __init__(self, plan: Plan, datapath: str) -> None:
        self.plan, self._datapath = plan, datapath
        self.network = Network(plan, datapath)
        self.faults = Faults(self.network, self._session)
        self._daemons = list(self.network.daemons)

    def apply(self, change: Change) -> list[int]:
        """Returns the links whose carrier changed."""
        match checked(change, self.plan).verb:
            case "link":
                return self.faults.on_link(change)
            case "path":
                return self.faults.on_path(change, self.route(*change.target))
            case "switch":
                return self.faults.on_switch(change)
            case "srlg":
                return self.faults.on_srlg(change)
            case "controller":
                self.controller(change.state)
            case "agent":
                self.agent(change.target[0], change.state)
        return []

    def controller(self, action: str) -> None:
        raise InputError("this scheme has no controller")

    def agent(self, host: str, action: str) -> None:
        raise InputError("only the scheme npc has agents and roles")

    def route(self, path: int) -> tuple[int, ...]:
        return self.plan.paths[path - 1].links

    def fault_report(self) -> list[dict[str, Any]]:
        return self.faults.report()

    def switch_faults(self) -> dict[str, str]:
        return self.faults.switches.of

    def events(self) -> list[Event]:
        return from_lines((RUN_DIR / EVENTS_FILE).read_text())

    def _session(self, switch: str) -> int | None:
        """The TCP port from which it talks to the controller."""
        raise InputError("only the scheme npc watches whether its switches answer")

    def _launch(self, daemon: Daemon) -> Daemon:
        self._daemons.append(daemon)
        daemon.start()
        return daemon

    def _restart(self, daemon: Daemon, action: str) -> bool:
        """True if it was started."""
        if action == "stop":
            daemon.kill()
        elif not daemon.running:
            daemon.start()
            return True
        return False

    def _wait(self, condition: Callable[[], bool], what: str) -> None:
        wait_on(self._daemons, condition, what)
