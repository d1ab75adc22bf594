"""Tells the peer what this host has taken in, for its flow control.

A receipt takes up to two of the host's own paths that work both ways. If there is none, it takes them all,
and t neighbours' too. So t failures in either direction do not stop receipts for longer than they stay
unnoticed.
"""

import struct

from npc.coding._masks import mask_of, paths_of
from npc.hosts.monitor import PathMonitor
from npc.hosts.outbox import NEVER, Outbox
from npc.hosts.stream import Stream
from npc.protocol._codec import RECEIPT
from npc.protocol._plan import Host, Plan
from npc.protocol._timing import RECEIPT_FRAMES, RECEIPT_PAUSE, RECEIPT_TICKS, TICK
from npc.protocol._wire import AGE_UNITS, OLDEST, WRAP, largest_frame, micros


def _age(then: float, now: float) -> int:
    return int(min((now - then) * AGE_UNITS, OLDEST))


class Receipts:
    def __init__(
        self,
        plan: Plan,
        host: Host,
        outbox: Outbox,
        stream: Stream,
        monitors: dict[int, PathMonitor],
        epoch: int,
    ) -> None:
        self._outbox, self._stream, self._monitors, self._epoch = outbox, stream, monitors, epoch
        self._own, self._t = mask_of(host.paths), plan.t
        self._neighbours = plan.neighbours(host.pair)
        self._entries = struct.Struct(f"!{2 * len(host.paths)}H")
        frame = largest_frame(plan.n) * 0.9
        self._some, self._many = RECEIPT_FRAMES[0] * frame, RECEIPT_FRAMES[1] * frame * len(host.paths)
        self._doubted = self._decoded = self._turn = self._ticks = 0
        self._sent_at, self._repeat = -NEVER, False
        self.doubted_by_peer = 0
        self.quickest: dict[int, float] = {}  # the paths' delays, where they are measured and not planned
        self.unreported = 0  # bytes
        self.hurried = False  # the peer has a backlog
        self.deadline = NEVER

    def advance(self, now: float) -> None:
        self.deadline = self._sent_at + RECEIPT_PAUSE if self.hurried and self.unreported else NEVER
        begins = self.unreported >= self._some and now > self._sent_at + TICK
        if begins or self.unreported >= self._many or now >= self.deadline:
            self._send(now)
            self._repeat = True  # the peer may be waiting for it, and it may get lost

    def tick(self, now: float, idle_beat: bool | None) -> None:
        """In a tunnel, the receipts that nothing calls for travel with its idle beats."""
        counters, before = self._outbox.counters, self._doubted
        self._doubted = mask_of(
            [k for k, monitor in self._monitors.items() if monitor.silent or monitor.loss]
        )
        self._decoded, self._ticks = counters.rebuilt - counters.overtaken, self._ticks + 1
        due = self.unreported >= self._some or (self._repeat and now >= self._sent_at + RECEIPT_PAUSE)
        if (
            due
            or self._doubted != before
            or (self._ticks >= RECEIPT_TICKS if idle_beat is None else idle_beat)
        ):
            self._send(now)

    def forward(self, frame: bytes) -> None:
        """A neighbour's receipt, to the far site."""
        self._on_paths(frame)

    def _good(self) -> tuple[int, ...]:
        return paths_of(self._own & ~self._doubted & ~self.doubted_by_peer)

    def _on_paths(self, frame: bytes, unsure: bool = False) -> int:
        """Returns how many it took."""
        good, self._turn = self._good(), self._turn + 1
        paths = good or paths_of(self._own)
        ways = min(len(paths), self._t + 1, 2 if good and not unsure else len(paths))
        if self.quickest and ways < len(paths):
            paths = tuple(sorted(paths, key=lambda path: self.quickest.get(path, NEVER))[:ways])
        for index in range(ways):
            self._outbox.aside(paths[(self._turn + index) % len(paths)], frame)
        return ways

    def _send(self, now: float) -> None:
        outbox, stream = self._outbox, self._stream
        entries: list[int] = []
        for monitor in self._monitors.values():
            entries += (monitor.expected or 0) & 0xFFFF, _age(monitor.heard, now)
        width = outbox.codec.width
        progress = (stream.epoch or 0, stream.next & WRAP, _age(stream.moved, now))
        fields = (self._epoch, micros(now), *progress, width, self._doubted.to_bytes(width, "big"))
        frame = outbox.codec.pack(RECEIPT, min(self._monitors), fields, self._entries.pack(*entries))
        # Decoding shows a failure before anything says where it is.
        unsure = not self._doubted and outbox.counters.rebuilt - outbox.counters.overtaken > self._decoded
        ways = self._on_paths(frame, unsure)
        if unsure or not self._good():
            for index in range(min(self._t + 1 - ways if self._good() else self._t, len(self._neighbours))):
                outbox.lan[self._neighbours[(self._turn + index) % len(self._neighbours)]].append(frame)
        self._sent_at, self._ticks, self.deadline = now, 0, NEVER
        self.unreported, self.hurried, self._repeat = 0, False, False
