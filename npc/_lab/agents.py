"""Starting a network's agents, and asking them for their counters."""

import json
import socket
from contextlib import suppress
from pathlib import Path

from npc._base.processes import RUN_DIR, Daemon, make_forker, python
from npc.protocol._status import AgentAnswer

PLAN_FILE = "plan.json"
_MODULES = ("npc._cli.agent", "npc.hosts.loop")


class Agents:
    """Make it early: it loads the agent's code while the network is built. `directory` holds the plan."""

    def __init__(self, directory: Path = RUN_DIR) -> None:
        self._directory, self._forker = directory, make_forker(_MODULES, directory)

    def make(self, host: str, pid: int, *options: str) -> Daemon:
        """`pid` is a process in that host."""
        files = ("--plan", self._directory / PLAN_FILE, "--status", self._directory / f"{host}.sock")
        argv = python("npc", "agent", host, *files, *options)
        return Daemon(host, argv, self._directory, network_of=pid, forker=self._forker)

    def ask(self, host: str) -> AgentAnswer | None:
        """None if it does not run."""
        with suppress(OSError, ValueError), socket.socket(socket.AF_UNIX) as client:
            client.settimeout(5)
            client.connect(str(self._directory / f"{host}.sock"))
            answer: AgentAnswer = json.loads(client.makefile().read())
            return answer
        return None

    def close(self) -> None:
        self._forker.close()
