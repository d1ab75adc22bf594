"""Starting a testbed's agents, and asking them for their counters."""

import json
import socket
from contextlib import suppress
from pathlib import Path
from typing import Any

from npc.topo._system import RUN_DIR, Daemon, in_network_of, python

PLAN_FILE = RUN_DIR / "plan.json"


def make_agent(host: str, pid: int, *options: str) -> Daemon:
    """`pid` is a process in that host."""
    argv = python("npc", "agent", host, "--plan", PLAN_FILE, "--status", RUN_DIR / f"{host}.sock", *options)
    return Daemon(host, [*in_network_of(pid), *argv])


def ask_agent(host: str, directory: Path = RUN_DIR) -> dict[str, Any] | None:
    """None if it does not run."""
    with suppress(OSError, ValueError), socket.socket(socket.AF_UNIX) as client:
        client.settimeout(5)
        client.connect(str(directory / f"{host}.sock"))
        status: dict[str, Any] = json.loads(client.makefile().read())
        return status
    return None
