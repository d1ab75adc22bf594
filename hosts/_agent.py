"""One host's whole protocol, with no I/O and no clock.

Feed it packets and frames, call `advance`, send what it returns, and come back by `deadline`.
Every frame is checked here; the state machines behind this file trust what they are given.
"""

from dataclasses import asdict
from typing import Any

from npc.coding._masks import mask_of, paths_of
from npc.hosts._evidence import Evidence, Findings
from npc.hosts._helper import make_codec
from npc.hosts._inquest import Inquest
from npc.hosts._lan_watch import LanWatch
from npc.hosts._monitor import PathMonitor
from npc.hosts._outbox import Outbox, Output
from npc.hosts._pacer import Pacer
from npc.hosts._prober import PROBE_RATE, Prober, full_ticks
from npc.hosts._protector import Protector
from npc.hosts._receiver import Receiver
from npc.hosts._reporter import Reporter
from npc.hosts._sender import Sender
from npc.hosts._stream import Stream
from npc.protocol._assignment import Assembler, Assignment
from npc.protocol._codec import ANSWER, ASK, CONTROL_KINDS, DATA, HELLO, PROBE, PROTECTION, RELAY, WANT
from npc.protocol._plan import INNER_MTU, SITES, Host, Plan
from npc.protocol._timing import BACKLOG_PATIENCE, HOLD, KEEP, SETTLE, TICK
from npc.protocol._wire import SYMBOL, WRAP, MalformedFrame, dissect, largest_frame
from npc.protocol.layers import Poll, Roles, Verdict

_HEADER = SYMBOL.size


class Agent:
    def __init__(self, plan: Plan, host: Host, epoch: int, first_round: int | None = None) -> None:
        """`epoch` names this run and must be later than the last run's: use the time in milliseconds."""
        self._plan, self._site = plan, SITES.index(host.site)
        self._n, self._t, self._own = plan.n, plan.t, mask_of(host.paths)
        self._largest = largest_frame(plan.n)
        epoch = epoch & WRAP or 1
        # Each run counts from somewhere else, far from the rounds that receivers still remember.
        start = epoch * 0x9E3779B1 & WRAP
        self._outbox = outbox = Outbox(plan, host, make_codec(plan.io, plan.n, self._site), start)
        self._protector = Protector(plan, host, outbox)
        pacer = Pacer(plan.bw, PROBE_RATE) if plan.bw else None
        first_round = start if first_round is None else first_round
        self._sender = Sender(plan, host, outbox, self._protector, pacer, epoch, first_round)
        self._prober = Prober(plan, host, outbox, self._sender)

        delays = {k: plan.delay_ms(path.links) / 1000 for k, path in enumerate(plan.paths, 1)}
        lags = {path: delay - min(delays.values()) for path, delay in delays.items()}
        flush = plan.flush_ms / 1000
        closing = flush + SETTLE + (BACKLOG_PATIENCE if pacer and plan.pairs > 1 else 0)
        hold = HOLD + flush + 2 * max(delays.values())
        self._monitors = {path: PathMonitor(full_ticks(plan)) for path in host.paths}
        self._evidence = Evidence(self._monitors, lags, closing)
        self._stream = Stream(outbox)
        self._receiver = Receiver(plan, host, outbox, self._stream, keep=hold + KEEP)
        waits = (2 * closing + max(lags.values()), hold)
        self._inquest = Inquest(plan, host, outbox, self._stream, self._receiver, self._evidence, waits)

        self._lan = LanWatch(plan.pairs, outbox, epoch)
        self._reporter = Reporter(plan, host, outbox, self._sender, self._monitors, self._lan)
        self._assembler = Assembler(plan.n, plan.t)
        self._last_control, self._answered = b"", False
        self._next_tick = self._repeat_until = 0.0

    @property
    def deadline(self) -> float:
        return min(self._next_tick, self._sender.deadline, self._protector.deadline, self._inquest.deadline)

    @property
    def assignment(self) -> Assignment | None:
        return self._reporter.assignment

    def assign(self, assignment: Assignment) -> None:
        self._reporter.assignment = assignment
        self._sender.assign(assignment)
        self._protector.active = mask_of(assignment.active)
        self._inquest.use(self._protector.active)

    def from_user(self, packets: list[bytes], now: float) -> None:
        self._sender.offer(packets, now)

    def from_paths(self, frames: list[bytes], now: float) -> None:
        unpack, monitors, counters = self._outbox.codec.unpack, self._monitors, self._outbox.counters
        far_site, largest = 1 - self._site, self._largest
        batch: dict[int, int | None] = {}
        for frame in frames:
            try:
                if frame[1:2] in CONTROL_KINDS:
                    self._from_controller(frame, now)
                    continue
                fields, symbol = unpack(frame)
                kind, path = fields[1], fields[4]
                monitor = monitors.get(path)
                if monitor is None or fields[3] != far_site or kind not in (DATA, PROTECTION, PROBE):
                    self._from_switch(fields, symbol)
                    continue
                if kind == PROBE:
                    self._stream.mark(fields[6], fields[7], now)
                    monitor.hear_probe()
                    batch.setdefault(path, None)
                else:
                    if kind == DATA:
                        self._data(fields, symbol, frame, now)
                    else:
                        self._protection(fields, symbol, frame, now)
                    batch[path] = fields[6]
                monitor.hear(fields[5])
                if len(frame) == largest:
                    monitor.hear_full()
            except MalformedFrame:
                counters.malformed += 1
        self._evidence.hear(batch, now)

    def from_lan(self, frames: list[bytes], now: float) -> None:
        counters = self._outbox.counters
        for frame in frames:
            try:
                if frame[1:2] in CONTROL_KINDS:
                    counters.misdirected += 1
                    continue
                fields, symbol = self._outbox.codec.unpack(frame)
                _, kind, _, site, path = fields[:5]
                if not 1 <= path <= self._n or path in self._monitors:
                    counters.misdirected += 1
                elif site in (0, 1) and kind == DATA:
                    self._data(fields, symbol, frame, now)
                elif site == 1 - self._site and kind == PROTECTION:
                    self._protection(fields, symbol, frame, now)
                elif site == self._site:
                    self._from_neighbour(kind, path, fields[5:], symbol, frame, now)
                else:
                    counters.misdirected += 1
            except MalformedFrame:
                counters.malformed += 1

    def advance(self, now: float) -> Output:
        self._sender.advance(now)
        self._protector.advance(now)
        if self._receiver.advance(now) and self._plan.pairs > 1:
            self._evidence.sender_runs(now)
        if self._next_tick and now > self._next_tick + HOLD / 2:
            # This agent did not run, so what it misses may be waiting in its sockets.
            self._stream.wait_afresh(now)
        self._inquest.advance(now)
        if now >= self._next_tick:
            self._next_tick = (now // TICK + 1) * TICK + 1e-6  # all agents in step: fewer wake-ups
            for monitor in self._monitors.values():
                monitor.tick()
            self._prober.tick()
            self._inquest.tick()
            if self._plan.pairs > 1:
                self._lan.tick()
            self._reporter.tick()
        if self._reporter.asked or self._reporter.answer_through:
            self._reporter.answer()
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
        self._sender.hear(serial, path, len(symbol), now)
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

    def _from_neighbour(
        self, kind: int, path: int, body: tuple[Any, ...], payload: bytes, frame: bytes, now: float
    ) -> None:
        if kind == WANT:
            serial, _, protecting = body
            self._receiver.want((serial, self._protecting(protecting)), path, now)
        elif kind == HELLO:
            self._lan.hear(self._plan.pair_of(path), *body)
        elif kind == ASK:
            number, serial, known, possible = body
            self._inquest.answer(path, number, serial, known, possible, now)
        elif kind == ANSWER:
            number, _, *masks = body
            self._inquest.hear(path, number, Findings(*map(int.from_bytes, masks)))
        elif kind == RELAY and body == (0,):
            self._reporter.to_controller(frame)
        elif kind == RELAY and body[0] in self._monitors:
            if self._from_controller(payload, now):
                self._reporter.answer_through.add(self._plan.pair_of(path))
        else:
            self._outbox.counters.misdirected += 1

    def _from_switch(self, fields: tuple[Any, ...], payload: bytes) -> None:
        """What the controller sends through one port: a test of that link, or a message for a neighbour."""
        outbox = self._outbox
        _, kind, _, _, path, *body = fields
        if kind == HELLO and path in self._monitors:
            _, number, _ = body
            outbox.output.control.append(
                (path, outbox.codec.pack(HELLO, path, (self._sender.epoch, number, True)))
            )
        elif kind == RELAY and 1 <= (target := body[0]) <= self._n and target not in self._monitors:
            outbox.on_lan(RELAY, self._plan.pair_of(target), (target,), payload)
        else:
            outbox.counters.misdirected += 1

    def _from_controller(self, frame: bytes, now: float) -> bool:
        """True if it calls for a report. The same message may come by several ways."""
        if frame != self._last_control or now >= self._repeat_until:
            self._answered = self._obey(dissect(frame, self._outbox.codec.width).payload, now)
            self._last_control, self._repeat_until = frame, now + TICK
            self._reporter.asked |= self._answered
        return self._answered

    def _obey(self, message: object, now: float) -> bool:
        """True if it calls for a report."""
        if isinstance(message, Roles):
            assignment = self._assembler.add(message)
            if assignment and assignment != self.assignment:
                self.assign(assignment)
            return assignment is not None
        if isinstance(message, Poll):
            for path in paths_of(int.from_bytes(message.probe) & self._own):
                self._prober.burst(path)
            if message.epoch:
                self._stream.mark(message.epoch, message.seq, now)
            self._reporter.poll = message.poll or self._reporter.poll
            return bool(message.poll)
        if isinstance(message, Verdict):
            self._evidence.condemn(int.from_bytes(message.dead))
        else:
            self._outbox.counters.misdirected += 1
        return False
