"""A testbed as it is inside its namespaces: the network, the controller and the agents.

The prompt calls it directly. `Testbed` calls the same methods from outside.
"""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from npc._agents import PLAN_FILE, ask_agent, make_agent
from npc._files import write_atomically
from npc._status import describe_roles, describe_status
from npc.coding import InputError, Schedule
from npc.protocol._events import Event, from_lines
from npc.protocol._plan import Plan
from npc.protocol._view import DIRECTIONS, EVENTS_FILE, PRIORITIES_FILE, VIEW_FILE, Priorities, View
from npc.topo._faults import Faults
from npc.topo._network import OPENFLOW_PORT, Network
from npc.topo._system import RUN_DIR, Daemon, TestbedError, python, wait_until
from npc.topo._words import known

_PATIENCE = 120  # seconds for anything to start, even under emulation


def _is_down(state: str) -> bool:
    return known(state, ("down", "up"), "state") == "down"


class Lab:
    def __init__(self, plan: Plan, datapath: str, framework: str, events_file: Path | None) -> None:
        self.plan, self._datapath, self._framework = plan, datapath, framework
        PLAN_FILE.write_text(plan.model_dump_json())
        arguments = ["--plan", PLAN_FILE, "--state", RUN_DIR, "--framework", framework]
        self._controller = Daemon(
            "controller", python("npc", "controller", *arguments, "--events", events_file or os.devnull)
        )
        self._agents: dict[str, Daemon] = {}
        self.network = Network(plan, datapath)
        self.faults = Faults(self.network)

    def start(self) -> dict[str, int]:
        """Returns a process in each node."""
        self._controller.start()
        self._wait(self._controller_runs, "the controller")
        self.network.start()
        for host in self.plan.hosts:
            self._agents[host] = make_agent(host, self.network.pid(host))
            self._agents[host].start()
        self._wait(lambda: self._view().ready, "the agents to get their roles and hear each other")
        self.network.ovs.enlarge_buffers()  # it opens its sending socket on first use
        return {name: self.network.pid(name) for name in self.network.net}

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
        return self._view().paths[path - 1].links

    def path_state(self, path: int) -> str:
        return self._view().paths[path - 1].state

    def controller(self, action: str) -> None:
        if self._restart(self._controller, action):
            self._wait(self._controller_runs, "the controller")

    def agent(self, host: str, action: str) -> None:
        if self._restart(self._agents[known(host, self._agents, "host")], action):

            def serves() -> bool:
                status = ask_agent(host)
                view = self._view()
                ports = [
                    view.paths[k - 1].links[0 if host[0] == "a" else -1] for k in self.plan.hosts[host].paths
                ]
                orphan = not self._controller.running or set(ports) <= set(view.links_down)
                return status is not None and (
                    orphan or (status["schedule"] == view.schedule and view.agents[host] == "up")
                )

            self._wait(serves, f"{host}'s agent")

    def set_priorities(self, protect: Sequence[int] | None, demand: Sequence[float] | None) -> None:
        wanted = Priorities(rounds=Schedule.build(self.plan.n, self.plan.t, protect, demand).rounds)
        if not self._controller.running:
            raise TestbedError("the controller assigns the roles, and it is stopped: start it first")
        write_atomically(RUN_DIR / PRIORITIES_FILE, wanted.model_dump_json())
        self._wait(
            lambda: (view := self._view()).priorities == wanted and view.acknowledged, "the new schedule"
        )

    def roles(self) -> dict[str, Any]:
        return describe_roles(self.plan, self._view())

    def status(self) -> dict[str, Any]:
        agents = {host: ask_agent(host) for host in self._agents}
        setup = {"datapath": self._datapath, "framework": self._framework}
        return describe_status(self.plan, self._view(), self._controller.running, agents) | setup

    def fault_report(self) -> list[dict[str, Any]]:
        return self.faults.report()

    def events(self) -> list[Event]:
        return from_lines((RUN_DIR / EVENTS_FILE).read_text())

    @property
    def controller_running(self) -> bool:
        return self._controller.running

    def _restart(self, daemon: Daemon, action: str) -> bool:
        """True if it was started."""
        if known(action, ("stop", "start"), "action") == "stop":
            daemon.kill()
        elif not daemon.running:
            daemon.start()
            return True
        return False

    def _wait(self, condition: Callable[[], bool], what: str) -> None:
        def holds() -> bool:
            self.network.check()
            for daemon in (self._controller, *self._agents.values()):
                daemon.check()
            return condition()

        wait_until(holds, what, _PATIENCE, step=0.02)

    def _controller_runs(self) -> bool:
        """It listens for switches, and has written its view."""
        listeners = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
        return (RUN_DIR / VIEW_FILE).exists() and any(
            row[1].endswith(f":{OPENFLOW_PORT:04X}") and row[3] == "0A" for row in listeners
        )

    def _view(self) -> View:
        return View.model_validate_json((RUN_DIR / VIEW_FILE).read_bytes())
