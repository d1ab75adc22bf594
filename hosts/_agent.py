"""One host's whole protocol, with no I/O and no clock.

Feed it packets and frames, call `advance`, send what it returns, and come back by `deadline`.
Every frame is checked here; the state machines behind this file trust what they are given.
"""

from dataclasses import asdict
from typing import Any

from npc.coding._masks import mask_of, paths_of
from npc.hosts._helper import make_codec
from npc.hosts._monitor import TICK, PathMonitor
from npc.hosts._outbox import Outbox, Output
from npc.hosts._pacer import Pacer
from npc.hosts._protector import PATIENCE, Protector
from npc.hosts._receiver import Receiver
from npc.hosts._reporter import Reporter
from npc.hosts._sender import Sender
from npc.hosts._stream import Stream
from npc.protocol._assignment import Assembler, Assignment
from npc.protocol._codec import DATA, PROBE, PROTECTION, WANT
from npc.protocol._plan import INNER_MTU, SITES, Host, Plan
from npc.protocol._wire import FIRST_CONTROL_KIND, SYMBOL, WRAP, MalformedFrame, dissect
from npc.protocol.layers import Poll, Roles

_HEADER = SYMBOL.size
_HOLD = 0.4  # seconds that a missing packet is waited for, beyond the flush time and the paths' delay
_SHORT_HOLD = 0.02
_KEEP = 2.0  # rounds are kept this much longer, for a neighbour that was not scheduled
_PROBE_BYTES = 64
_PROBE_BURST = 8  # tells a lossy path from a dead one


class Agent:
    def __init__(self, plan: Plan, host: Host, epoch: int, first_round: int | None = None) -> None:
        """`epoch` names this run and must be later than the last run's: use the time in milliseconds."""
        self._plan, self._site = plan, SITES.index(host.site)
        self._n, self._t, self._own = plan.n, plan.t, mask_of(host.paths)
        epoch = epoch & WRAP or 1
        # Each run counts from somewhere else, far from the rounds that receivers still remember.
        start = epoch * 0x9E3779B1 & WRAP
        self._outbox = Outbox(plan, host, make_codec(plan.io, plan.n, self._site), start)
        self._protector = Protector(plan, host, self._outbox)
        pacer = Pacer(plan.bw, _PROBE_BYTES / TICK) if plan.bw else None
        first_round = start if first_round is None else first_round
        self._sender = Sender(plan, host, self._outbox, self._protector, pacer, epoch, first_round)

        delays = [plan.delay_ms(path.links) / 1000 for path in plan.paths]
        flush = plan.flush_ms / 1000
        hold = _HOLD + flush + 2 * max(delays)
        short_hold = _SHORT_HOLD + flush + max(delays) - min(delays) + (PATIENCE if pacer else 0)
        self._stream = Stream(self._outbox, hold, short_hold)
        self._receiver = Receiver(plan, host, self._outbox, self._stream, keep=hold + _KEEP)

        self._monitors = {path: PathMonitor() for path in host.paths}
        self._reporter = Reporter(plan.t, self._outbox, self._sender, self._monitors)
        self._assembler = Assembler(plan.n, plan.t)
        self._last_control = b""
        self._next_tick = self._repeat_until = 0.0

    @property
    def deadline(self) -> float:
        return min(self._next_tick, self._sender.deadline, self._protector.deadline, self._stream.deadline)

    @property
    def assignment(self) -> Assignment | None:
        return self._reporter.assignment

    def assign(self, assignment: Assignment) -> None:
        self._reporter.assignment = assignment
        self._sender.assign(assignment)
        self._protector.active = mask_of(assignment.active)

    def from_user(self, packets: list[bytes], now: float) -> None:
        self._sender.offer(packets, now)

    def from_paths(self, frames: list[bytes], now: float) -> None:
        unpack, monitors, counters = self._outbox.codec.unpack, self._monitors, self._outbox.counters
        far_site = 1 - self._site
        for frame in frames:
            try:
                if frame[1:2] >= FIRST_CONTROL_KIND:
                    self._from_controller(frame, now)
                    continue
                fields, symbol = unpack(frame)
                kind, monitor = fields[1], monitors.get(fields[4])
                if monitor is None or fields[3] != far_site or kind == WANT:
                    counters.misdirected += 1
                    continue
                if kind == DATA:
                    self._data(fields, symbol, frame, now)
                elif kind == PROTECTION:
                    self._protection(fields, symbol, frame, now)
                else:
                    self._stream.mark(fields[6], fields[7], now)
                monitor.hear(fields[5])
            except MalformedFrame:
                counters.malformed += 1

    def from_lan(self, frames: list[bytes], now: float) -> None:
        counters = self._outbox.counters
        for frame in frames:
            try:
                if frame[1:2] >= FIRST_CONTROL_KIND:
                    counters.misdirected += 1
                    continue
                fields, symbol = self._outbox.codec.unpack(frame)
                _, kind, _, site, path = fields[:5]
                if not 1 <= path <= self._n or path in self._monitors:
                    counters.misdirected += 1
                elif site in (0, 1) and kind == DATA:
                    self._data(fields, symbol, frame, now)
                elif site == self._site and kind == WANT:
                    self._receiver.want((fields[5], self._protecting(fields[7])), path, now)
                elif site == 1 - self._site and kind == PROTECTION:
                    self._protection(fields, symbol, frame, now)
                else:
                    counters.misdirected += 1
            except MalformedFrame:
                counters.malformed += 1

    def advance(self, now: float) -> Output:
        self._sender.advance(now)
        self._protector.advance(now)
        self._receiver.advance(now)
        if self._next_tick and now > self._next_tick + _HOLD / 2:
            # This agent did not run, so what it misses may be waiting in its sockets.
            self._stream.wait_afresh(now)
        self._stream.advance(now)
        if now >= self._next_tick:
            self._next_tick = (now // TICK + 1) * TICK + 1e-6  # all agents in step: fewer wake-ups
            for path, monitor in self._monitors.items():
                monitor.tick()
                self._probe(path)
            self._reporter.tick()
        return self._outbox.take()

    def status(self) -> dict[str, Any]:
        return {
            "schedule": self.assignment.number if self.assignment else None,
            "counters": asdict(self._outbox.counters),
            "paths": [
                {"path": path, "received": m.received, "missed": m.missed, "loss": m.loss, "silent": m.silent}
                for path, m in self._monitors.items()
            ],
        }

    def _probe(self, path: int) -> None:
        self._outbox.on_path(PROBE, path, (self._sender.epoch, self._sender.seq))

    def _protecting(self, packed: bytes) -> int:
        protecting = int.from_bytes(packed)
        if protecting.bit_count() != self._t or protecting >> self._n:
            raise MalformedFrame("protection paths of another network")
        return protecting

    def _data(self, fields: tuple[Any, ...], symbol: bytes, frame: bytes, now: float) -> None:
        """From the far site, or a neighbour's copy."""
        _, _, _, site, path, _, serial, cycle_length, _, packed, backlog = fields
        protecting, size = self._protecting(packed), len(symbol) - _HEADER
        if not 0 <= size <= INNER_MTU or size != symbol[0] << 8 | symbol[1] or protecting >> (path - 1) & 1:
            raise MalformedFrame("a false size, or data on a protection path")
        if site != self._site:
            self._receiver.data((serial, protecting), path, symbol, frame, now)
            return
        self._sender.hear(serial, len(symbol), now)
        self._protector.note_backlog(self._plan.pair_of(path), serial, bool(backlog))
        if protecting & self._own:
            self._protector.add(serial, protecting, cycle_length, {path: symbol}, 1 << (path - 1), now)

    def _protection(self, fields: tuple[Any, ...], symbol: bytes, frame: bytes, now: float) -> None:
        _, _, _, _, path, _, serial, _, _, packed, packed_cover, digest = fields
        protecting, cover = self._protecting(packed), int.from_bytes(packed_cover)
        if not cover or cover & protecting or cover >> self._n or not protecting >> (path - 1) & 1:
            raise MalformedFrame("an impossible cover")
        if not 0 <= len(symbol) - _HEADER <= INNER_MTU:
            raise MalformedFrame("a false size")
        self._receiver.protection((serial, protecting), path, cover, digest, symbol, frame, now)

    def _from_controller(self, frame: bytes, now: float) -> None:
        if frame == self._last_control and now < self._repeat_until:
            return  # the same message through another port
        message = dissect(frame, self._outbox.codec.width).payload
        self._last_control, self._repeat_until = frame, now + TICK
        if isinstance(message, Roles):
            assignment = self._assembler.add(message)
            if assignment is None:
                return
            if assignment != self.assignment:
                self.assign(assignment)
        elif isinstance(message, Poll):
            for path in paths_of(int.from_bytes(message.probe) & self._own) * _PROBE_BURST:
                self._probe(path)
            if message.epoch:
                self._stream.mark(message.epoch, message.seq, now)
            if not message.poll:
                return
            self._reporter.poll = message.poll
        else:
            self._outbox.counters.misdirected += 1
            return
        self._reporter.report()
