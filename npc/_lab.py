"""A testbed as it is inside its namespaces: the network, the controller and the agents.

The prompt calls it directly. `Testbed` calls the same methods from outside.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from npc._agents import PLAN_FILE, ask_agent, make_agent
from npc._bare_lab import BareLab, controller_listens
from npc._files import write_atomically
from npc._status import describe_roles, describe_status
from npc.coding import Schedule
from npc.protocol._plan import Plan
from npc.protocol._view import PRIORITIES_FILE, VIEW_FILE, Priorities, View
from npc.topo._system import RUN_DIR, Daemon, TestbedError, python, wait_until

_ROLES_TIME = 3  # seconds


class Lab(BareLab):
    def __init__(self, plan: Plan, datapath: str, framework: str, events_file: Path | None) -> None:
        self._framework = framework
        PLAN_FILE.write_text(plan.model_dump_json())
        options = ["--plan", PLAN_FILE, "--state", RUN_DIR, "--events", events_file or os.devnull]
        self._controller = Daemon(
            "controller", python("npc", "controller", "--framework", framework, *options), ahead=True
        )
        self._controller.start()  # it loads while the network is built
        super().__init__(plan, datapath)
        self._daemons.append(self._controller)

    def start(self) -> dict[str, int]:
        """Returns a process in each node."""
        self._wait_for_controller()
        self.network.start()
        self._agents = {
            host: self._launch(make_agent(host, self.network.pid(host))) for host in self.plan.hosts
        }
        self._wait(lambda: self.view().ready, "the agents to get their roles and hear each other")
        self.network.ovs.enlarge_buffers()  # it opens its sending socket on first use
        self._answers = {host: ask_agent(host) for host in self._agents}
        return self.network.pids()

    def view(self) -> View:
        return View.read(RUN_DIR)

    def route(self, path: int) -> tuple[int, ...]:
        return self.view().paths[path - 1].links

    def controller(self, action: str) -> None:
        if self._restart(self._controller, action):
            self._wait_for_controller()

    def agent(self, host: str, action: str) -> None:
        daemon = self._agents[host]
        if action in ("pause", "resume") or (action == "start" and daemon.paused):
            self._ask(host)
            daemon.pause(action == "pause")
        elif self._restart(daemon, action):
            self._wait(lambda: self._ask(host) is not None, f"{host}'s agent")
            if self._controller.running:
                self._wait_for_roles(host)

    def set_priorities(self, protect: Sequence[int] | None, demand: Sequence[float] | None) -> None:
        wanted = Priorities(rounds=Schedule.build(self.plan.n, self.plan.t, protect, demand).rounds)
        if not self._controller.running:
            raise TestbedError("the controller assigns the roles, and it is stopped: start it first")
        write_atomically(RUN_DIR / PRIORITIES_FILE, wanted.model_dump_json())
        self._wait(
            lambda: (view := self.view()).priorities == wanted and view.acknowledged, "the new schedule"
        )

    def roles(self) -> dict[str, Any]:
        return describe_roles(self.plan, self.view())

    def status(self) -> dict[str, Any]:
        agents = {host: self._ask(host) for host in self._agents}
        setup = {"datapath": self._datapath, "framework": self._framework}
        return describe_status(self.plan, self.view(), self._controller.running, agents) | setup

    @property
    def controller_running(self) -> bool:
        return self._controller.running

    def _wait_for_controller(self) -> None:
        self._wait(lambda: (RUN_DIR / VIEW_FILE).exists() and controller_listens(), "the controller")

    def _wait_for_roles(self, host: str) -> None:
        def serves() -> bool:
            status, view = self._ask(host), self.view()
            return status is not None and status["schedule"] == view.schedule and view.agents[host] == "up"

        if self.faults.report() or self.faults.switches.of:
            with suppress(TestbedError):  # the faults may keep the controller from it
                wait_until(serves, "its roles", _ROLES_TIME)
        else:
            self._wait(serves, f"{host}'s roles")

    def _ask(self, host: str) -> dict[str, Any] | None:
        """A paused agent cannot answer, so its last answer stands."""
        if not (paused := self._agents[host].paused):
            self._answers[host] = ask_agent(host)
        answer = self._answers[host]
        return answer and answer | {"paused": paused}

    def _session(self, switch: str) -> int | None:
        return self.view().sessions.get(switch) if self._controller.running else None
