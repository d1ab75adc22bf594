"""One host's whole protocol, with no I/O and no clock.

Feed it packets and frames, call `advance`, send what it returns, and come back by `deadline`.
Every frame is checked here; the state machines behind this file trust what they are given.
"""

from dataclasses import asdict

from npc.coding._masks import mask_of, paths_of
from npc.hosts.compiled import make_codec
from npc.hosts.evidence import Evidence, Findings
from npc.hosts.inquest import Inquest
from npc.hosts.lan_watch import LanWatch
from npc.hosts.monitor import PathMonitor
from npc.hosts.outbox import Outbox, Output
from npc.hosts.pacer import Pacer
from npc.hosts.prober import PROBE_RATE, Prober, full_ticks
from npc.hosts.protector import Protector
from npc.hosts.receiver import Receiver
from npc.hosts.reporter import Reporter
from npc.hosts.sender import Sender
from npc.hosts.stream import Stream
from npc.protocol._assignment import Assembler, Assignment
from npc.protocol._codec import CONTROL_KINDS, HELLO, RELAY
from npc.protocol._frames import (
    AnswerFrame,
    AskFrame,
    DataFrame,
    Frame,
    HelloFrame,
    ProbeFrame,
    ProtectionFrame,
    RelayFrame,
    WantFrame,
)
from npc.protocol._plan import INNER_MTU, SITES, Host, Plan
from npc.protocol._status import AgentAnswer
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
        for raw in frames:
            try:
                if raw[1:2] in CONTROL_KINDS:
                    self._from_controller(raw, now)
                    continue
                frame = unpack(raw)
                monitor = monitors.get(frame.path)
                if monitor is None or frame.site != far_site:
                    self._from_switch(frame)
                    continue
                if type(frame) is DataFrame:
                    self._data(frame, raw, now)
                    batch[frame.path] = frame.serial
                elif type(frame) is ProtectionFrame:
                    self._protection(frame, raw, now)
                    batch[frame.path] = frame.serial
                elif type(frame) is ProbeFrame:
                    self._stream.mark(frame.epoch, frame.seq, now)
                    monitor.hear_probe()
                    batch.setdefault(frame.path, None)
                else:
                    self._from_switch(frame)
                    continue
                monitor.hear(frame.count)
                if len(raw) == largest:
                    monitor.hear_full()
            except MalformedFrame:
                counters.malformed += 1
        self._evidence.hear(batch, now)

    def from_lan(self, frames: list[bytes], now: float) -> None:
        counters = self._outbox.counters
        for raw in frames:
            try:
                if raw[1:2] in CONTROL_KINDS:
                    counters.misdirected += 1
                    continue
                frame = self._outbox.codec.unpack(raw)
                if not 1 <= frame.path <= self._n or frame.path in self._monitors:
                    counters.misdirected += 1
                elif type(frame) is DataFrame and frame.site in (0, 1):
                    self._data(frame, raw, now)
                elif type(frame) is ProtectionFrame and frame.site == 1 - self._site:
                    self._protection(frame, raw, now)
                elif frame.site == self._site:
                    self._from_neighbour(frame, raw, now)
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

    def status(self) -> AgentAnswer:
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

    def _data(self, frame: DataFrame, raw: bytes, now: float) -> None:
        """From the far site, or a neighbour's copy."""
        path, serial, symbol = frame.path, frame.serial, frame.payload
        protecting, size = self._protecting(frame.protecting), len(symbol) - _HEADER
        if not 0 <= size <= INNER_MTU or size != symbol[0] << 8 | symbol[1] or protecting >> (path - 1) & 1:
            raise MalformedFrame("a false size, or data on a protection path")
        if frame.site != self._site:
            self._receiver.data((serial, protecting), path, symbol, raw, now)
            return
        self._sender.hear(serial, path, len(symbol), now)
        self._protector.note_backlog(self._plan.pair_of(path), serial, bool(frame.backlog))
        if protecting & self._own:
            self._protector.add(serial, protecting, frame.cycle_length, {path: symbol}, 1 << (path - 1), now)

    def _protection(self, frame: ProtectionFrame, raw: bytes, now: float) -> None:
        path, symbol = frame.path, frame.payload
        protecting, cover = self._protecting(frame.protecting), int.from_bytes(frame.cover)
        if not cover or cover & protecting or cover >> self._n or not protecting >> (path - 1) & 1:
            raise MalformedFrame("an impossible cover")
        if not 0 <= len(symbol) - _HEADER <= INNER_MTU:
            raise MalformedFrame("a false size")
        self._receiver.protection((frame.serial, protecting), path, cover, frame.digest, symbol, raw, now)

    def _from_neighbour(self, frame: Frame, raw: bytes, now: float) -> None:
        path = frame.path
        if type(frame) is WantFrame:
            self._receiver.want((frame.serial, self._protecting(frame.protecting)), path, now)
        elif type(frame) is HelloFrame:
            self._lan.hear(self._plan.pair_of(path), frame.epoch, frame.number, bool(frame.reply))
        elif type(frame) is AskFrame:
            self._inquest.answer(path, frame.number, frame.serial, frame.known, frame.possible, now)
        elif type(frame) is AnswerFrame:
            heard, finished, failed = map(int.from_bytes, (frame.heard, frame.finished, frame.failed))
            self._inquest.hear(path, frame.number, Findings(heard, finished, failed))
        elif type(frame) is RelayFrame and not frame.target:
            self._reporter.to_controller(raw)
        elif type(frame) is RelayFrame and frame.target in self._monitors:
            if self._from_controller(frame.payload, now):
                self._reporter.answer_through.add(self._plan.pair_of(path))
        else:
            self._outbox.counters.misdirected += 1

    def _from_switch(self, frame: Frame) -> None:
        """What the controller sends through one port: a test of that link, or a message for a neighbour."""
        outbox = self._outbox
        if type(frame) is HelloFrame and frame.path in self._monitors:
            reply = outbox.codec.pack(HELLO, frame.path, (self._sender.epoch, frame.number, True))
            outbox.output.control.append((frame.path, reply))
        elif (
            type(frame) is RelayFrame and 1 <= frame.target <= self._n and frame.target not in self._monitors
        ):
            outbox.on_lan(RELAY, self._plan.pair_of(frame.target), (frame.target,), frame.payload)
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
