"""Makes a network's controller and agents, and asks the agents for their counters."""

import json
import socket
from collections.abc import Collection, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from npc._base.processes import RUN_DIR, Daemon, make_forker, python
from npc.protocol._plan import Plan
from npc.protocol._status import AgentAnswer

_MODULES = ("npc._cli.agent", "npc.hosts.loop")  # the controller needs most of what these load


class Launcher:
    """Make it early, to load their code while the network is built. They all end with this process."""

    def __init__(self, plan: Plan, directory: Path = RUN_DIR) -> None:
        self._directory, self._forker = directory, make_forker(_MODULES, directory)
        self.plan_file = directory / "plan.json"
        self.plan_file.write_text(plan.model_dump_json())

    def controller(self, framework: str, apps: Sequence[str], *options: object) -> Daemon:
        files = ("--plan", self.plan_file, "--state", self._directory)
        argv = python("npc", "controller", "--framework", framework, *files, *options)
        argv += [f"--app={app}" for app in apps]
        return Daemon("controller", argv, self._directory, forker=self._forker, ahead=True)

    def agent(self, host: str, pid: int, *options: str) -> Daemon:
        """`pid` is a process in that host."""
        files = ("--plan", self.plan_file, "--status", self._directory / f"{host}.sock")
        argv = python("npc", "agent", host, *files, *options)
        return Daemon(host, argv, self._directory, network_of=pid, forker=self._forker)

    def ask(self, hosts: Collection[str]) -> dict[str, AgentAnswer | None]:
        """All at once, so that their counters are of nearly one moment. None where the agent does not run."""
        answers: dict[str, AgentAnswer | None] = dict.fromkeys(hosts)
        with ExitStack() as stack:
            clients = {host: stack.enter_context(socket.socket(socket.AF_UNIX)) for host in hosts}
            for host, client in clients.items():
                client.settimeout(5)
                with suppress(OSError):
                    client.connect(str(self._directory / f"{host}.sock"))
            for host, client in clients.items():
                with suppress(OSError, ValueError), client.makefile() as answer:
                    answers[host] = json.load(answer)
        return answers

    def close(self) -> None:
        self._forker.close()
