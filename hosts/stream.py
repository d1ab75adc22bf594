"""Delivers one connection's packets once and in order.

Invariants:
- Only the sender's newest run is delivered.
- A gap is waited for from the moment it is known, so waits overlap and never add up.
- A packet that comes after its gap was given up is still delivered, once, and counted as late.
"""

from collections import deque
from typing import NamedTuple

from npc.hosts.outbox import NEVER, Outbox
from npc.protocol._timing import CLOCK_STEP, MOST_HELD, MOST_SKIPPED
from npc.protocol._wire import FIRST_SEQ, SYMBOL, WRAP, distance

_HEADER = SYMBOL.size


class Gap(NamedTuple):
    known: float  # since when
    end: int  # the number of the packet after it
    possible: float  # when the sender was last heard before it


class Stream:
    """It gives up a gap by itself only for want of room. How long to wait is the `Inquest`'s business."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._epoch: int | None = None
        self._heard = -NEVER
        # Packets are numbered without wrapping here.
        self._next = self._end = self._owed_from = FIRST_SEQ
        self._held: dict[int, bytes] = {}
        self._skipped: dict[int, float] = {}  # number: since when it has been missed
        self.gaps: deque[Gap] = deque()
        self.slowest_repair = 0.0  # the longest that a missing packet took to come

    def accept(self, symbol: bytes, now: float) -> bool:
        """True if the packet was new."""
        _, epoch, seq = SYMBOL.unpack_from(symbol)
        if epoch != self._epoch and not self._start_run(epoch, seq, now):
            self._outbox.counters.stale += 1
            return False
        before, self._heard = self._heard, now
        packet = symbol[_HEADER:]
        if seq == self._next & WRAP and not self.gaps:
            self._next = self._end = self._next + 1
            self._outbox.output.user.append(packet)
            self._outbox.counters.delivered += 1
            return True
        number = self._next + distance(seq, self._next)
        if number < self._next:
            return self._accept_late(number, packet, now)
        held = self._held
        if number in held:
            return False
        held[number] = packet
        if number >= self._end:
            if number > self._end:
                self._open_gap(Gap(now, number, before))
            self._end = number + 1
        if number == self._next:
            self.slowest_repair = max(self.slowest_repair, now - self.gaps[0].known)
            self._release()
        while len(held) > MOST_HELD:
            self._skip_oldest()
        return True

    def mark(self, epoch: int, seq: int, now: float) -> None:
        """The sender has sent everything before `seq`. This reveals losses that no later packet would."""
        if epoch == self._epoch or self._start_run(epoch, seq, now):
            before, self._heard = self._heard, now
            if (number := self._next + distance(seq, self._next)) > self._end:
                self._open_gap(Gap(now, number, before))
                self._end = number

    def wait_afresh(self, now: float) -> None:
        self.gaps = deque(gap._replace(known=now) for gap in self.gaps)

    def give_up(self, known: float) -> None:
        """Skip what has been missing since that time or longer."""
        while self.gaps and self.gaps[0].known <= known:
            self._skip_oldest()

    def _open_gap(self, gap: Gap) -> None:
        if len(self.gaps) >= MOST_HELD:
            self._skip_oldest()
        self.gaps.append(gap)

    def _start_run(self, epoch: int, seq: int, now: float) -> bool:
        if self._epoch is None:
            # Whatever left before this first sight may have gone to an earlier run of this agent.
            self._next, self._owed_from = seq - min((seq - FIRST_SEQ) & WRAP, MOST_HELD), seq
        elif distance(epoch, self._epoch) < 0 and now < self._heard + CLOCK_STEP:
            return False
        else:
            while self.gaps:
                self._skip_oldest()
            self._next = self._owed_from = FIRST_SEQ
        self._epoch, self._end = epoch, self._next
        self._skipped.clear()
        return True

    def _accept_late(self, number: int, packet: bytes, now: float) -> bool:
        if number not in self._skipped:
            return False
        self.slowest_repair = max(self.slowest_repair, now - self._skipped.pop(number))
        self._outbox.output.user.append(packet)
        self._outbox.counters.delivered += 1
        self._outbox.counters.late += 1
        return True

    def _release(self) -> None:
        held, user, first = self._held, self._outbox.output.user, self._next
        while self._next in held:
            user.append(held.pop(self._next))
            self._next += 1
        self._outbox.counters.delivered += self._next - first
        while self.gaps and self.gaps[0].end <= self._next:
            self.gaps.popleft()

    def _skip_oldest(self) -> None:
        known, end, _ = self.gaps[0]
        if end - self._next > len(self._held):
            arrived = sorted(number for number in self._held if number < end)
        else:
            arrived = [number for number in range(self._next, end) if number in self._held]
        for stop in (*arrived, end):
            missing = range(max(self._next, self._owed_from), stop)
            if missing:
                self._outbox.counters.skipped += len(missing)
                self._skipped.update(dict.fromkeys(missing[-MOST_SKIPPED:], known))
            self._next = max(self._next, stop)
            self._release()
        if len(self._skipped) > 2 * MOST_SKIPPED:
            self._skipped = dict(list(self._skipped.items())[-MOST_SKIPPED:])
