"""The thin loop that gives an `Agent` its sockets and its clock."""

import gc
import json
import logging
import os
import select
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from npc.coding._backend import backend
from npc.hosts.agent import Agent
from npc.hosts.compiled import native
from npc.hosts.ports import Ports
from npc.hosts.time_slice import ask_for_short_turns
from npc.hosts.tun import Tun
from npc.protocol._assignment import Assignment
from npc.protocol._plan import Host, Plan

_BATCH = 128  # packets from one source before the others get their turn
_log = logging.getLogger("npc.agent")


def _listen(path: Path) -> socket.socket:
    path.unlink(missing_ok=True)
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(str(path))
    listener.listen(16)
    listener.setblocking(False)
    return listener


def _answer(listener: socket.socket, agent: Agent, ports: Ports, tun: Tun) -> None:
    """Whoever connects to the status socket gets the counters as JSON."""
    status = agent.status()
    status["counters"] |= {
        "socket_drops": ports.dropped,
        "tun_drops": tun.dropped + tun.refused,
        "send_errors": ports.refused,
    }
    status["rss"] = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    status["compiled"] = native is not None
    status["cpu"] = time.process_time()
    with suppress(OSError), listener.accept()[0] as client:
        client.send(json.dumps(status).encode(), socket.MSG_DONTWAIT)


def run_agent(plan: Plan, host: Host, status_socket: Path | None, fixed: bool = False) -> NoReturn:
    """With `fixed`, start with the plan's schedule instead of waiting for a controller's."""
    ports, tun = Ports(plan, host), Tun(host)
    agent = Agent(plan, host, epoch=time.time_ns() // 1_000_000)
    if fixed:
        agent.assign(Assignment(plan.n, 1, tuple(plan.numbers), plan.rounds))
    else:
        _log.info("%s has no roles yet: it drops packets until a controller sends a schedule", host.name)
    listener = _listen(status_socket) if status_socket else None
    paths = ports.paths.socket.fileno()
    lan = ports.lan.socket.fileno() if ports.lan else None
    sources = [fd for fd in (paths, lan, tun.fd, listener and listener.fileno()) if fd is not None]
    ask_for_short_turns()
    backend()  # load it now, not at the first packet
    gc.freeze()  # the collector need never walk scapy's classes again
    assignment = None
    while True:
        ready = select.select(sources, (), (), max(0, agent.deadline - time.monotonic()))[0]
        now = time.monotonic()
        if ports.lan and lan in ready:  # first, so that packets can join the rounds that neighbours opened
            agent.from_lan(ports.lan.read(_BATCH), now)
        if paths in ready:
            agent.from_paths(ports.paths.read(_BATCH), now)
        if tun.fd in ready:
            agent.from_user(tun.read(_BATCH), now)
        output = agent.advance(now)
        ports.send(output)
        if output.user:
            tun.write(output.user)
        if listener and listener.fileno() in ready:
            _answer(listener, agent, ports, tun)
        if agent.assignment is not assignment and agent.assignment:
            assignment = agent.assignment
            _log.info("%s follows schedule %d", host.name, assignment.number)
