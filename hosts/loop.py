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
from npc.hosts.tun import Tun, lasting_tun
from npc.hosts.turns import Turns
from npc.protocol._assignment import first_assignment
from npc.protocol._plan import Host, Plan

BATCH = 128  # frames from one source before the others get their turn
# A flood must reach the flow queues, or the kernel would drop a light flow's packets along with it. So
# reading from programs comes before sending, for as many batches as the kernel's queue holds.
_USER_BATCH, _USER_BATCHES = 512, 64
_YOUNG_OBJECTS = 50_000  # between collections: only the reports make cycles, and kept rounds are many
_log = logging.getLogger("npc.agent")


def listen(path: Path) -> socket.socket:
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


def warm_up() -> None:
    backend()  # load it now, not at the first packet
    gc.freeze()  # the collector need never walk scapy's classes again
    gc.set_threshold(_YOUNG_OBJECTS)


def read_programs(tun: Tun, agent: Agent, turns: Turns, now: float) -> bool:
    """True if they had sent a batch or more, so that time has passed."""
    for batch in range(_USER_BATCHES):
        agent.from_user(packets := tun.read(_USER_BATCH), now)
        if len(packets) < _USER_BATCH:
            return batch > 0
        now = time.monotonic()
        if batch:
            turns.rush(now)
    return True


def run_agent(plan: Plan, host: Host, status_socket: Path | None, fixed: bool = False) -> NoReturn:
    """With `fixed`, start with the plan's schedule instead of waiting for a controller's."""
    ports, tun = Ports(plan, host), lasting_tun(host)
    agent = Agent(plan, host, epoch=time.time_ns() // 1_000_000, lan_mtu=ports.lan_mtu)
    if fixed:
        agent.assign(first_assignment(plan))
    else:
        _log.info("%s has no roles yet: it drops packets until a controller sends a schedule", host.name)
    listener = listen(status_socket) if status_socket else None
    paths = ports.paths.socket.fileno()
    lan = ports.lan.socket.fileno() if ports.lan else -1
    sources = [fd for fd in (paths, lan, tun.fd, listener.fileno() if listener else -1) if fd >= 0]
    with_notices = [*sources, ports.notices.socket.fileno()] if ports.notices else sources
    warm_up()
    turns, assignment = Turns(), None
    while True:
        watched = with_notices if agent.attentive else sources
        ready = select.select(watched, (), (), max(0, agent.deadline - time.monotonic()))[0]
        now, most = time.monotonic(), 0
        # Notices come first: the copies that they tell of are then among the LAN's frames.
        while ports.notices and (frames := ports.notices.read(BATCH)):
            agent.from_lan(frames, now)
            ready.append(lan)
            if len(frames) < BATCH:
                break
        if ports.lan and lan in ready:
            agent.from_lan(frames := ports.lan.read(BATCH), now)
            most = len(frames)
        if paths in ready:
            agent.from_paths(frames := ports.paths.read(BATCH), now)
            most = max(most, len(frames))
        if tun.fd in ready and read_programs(tun, agent, turns, now):
            now, most = time.monotonic(), BATCH
        output = agent.advance(now)
        ports.send(output)
        if output.user:
            tun.write(output.user)
        if listener and listener.fileno() in ready:
            _answer(listener, agent, ports, tun)
        if agent.assignment is not assignment and agent.assignment:
            assignment = agent.assignment
            _log.info("%s follows schedule %d", host.name, assignment.number)
        turns.end(now, agent.sees_backlog, more_waits=most >= BATCH)
        agent.processor_wait = turns.wait
