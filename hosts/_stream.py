"""Delivers one connection's packets once and in order.

Invariants:
- Only the sender's newest run is delivered.
- A gap is waited for from the moment it is known, so waits overlap and never add up.
- A packet that comes after its gap was given up is still delivered, once, and counted as late.
"""

from collections import deque

from npc.hosts._outbox import NEVER, Outbox
from npc.protocol._wire import FIRST_SEQ, SYMBOL, WRAP, distance

_HEADER = SYMBOL.size
_MOST_HELD = 8192  # packets
_MOST_SKIPPED = 4096  # numbers remembered
_CLOCK_STEP = 2.0  # seconds of silence after which a run that seems older is believed: a clock was set back


class Stream:
    def __init__(self, outbox: Outbox, hold: float, short_hold: float) -> None:
        """A gap is waited for `hold` seconds, or `short_hold` while packets are being lost anyway."""
        self._outbox, self._hold, self._short_hold = outbox, hold, short_hold
        self._epoch: int | None = None
        self._heard = self._gave_up = -NEVER
        # Packets are numbered without wrapping here.
        self._next = self._end = self._owed_from = FIRST_SEQ
        self._held: dict[int, bytes] = {}
        self._gaps: deque[tuple[float, int]] = deque()  # (known since, the number it ends at)
        self._skipped: dict[int, None] = {}

    @property
    def deadline(self) -> float:
        if not self._gaps:
            return NEVER
        since = self._gaps[0][0]
        return since + (self._short_hold if since < self._gave_up + self._hold else self._hold)

    def accept(self, symbol: bytes, now: float) -> bool:
        """True if the packet was new."""
        _, epoch, seq = SYMBOL.unpack_from(symbol)
        if epoch != self._epoch and not self._start_run(epoch, seq, now):
            self._outbox.counters.stale += 1
            return False
        self._heard = now
        packet = symbol[_HEADER:]
        if seq == self._next & WRAP and not self._gaps:
            self._next = self._end = self._next + 1
            self._outbox.output.user.append(packet)
            self._outbox.counters.delivered += 1
            return True
        number = self._next + distance(seq, self._next)
        if number < self._next:
            return self._accept_late(number, packet)
        held = self._held
        if number in held:
            return False
        held[number] = packet
        if number >= self._end:
            if number > self._end:
                self._gaps.append((now, number))
            self._end = number + 1
        if number == self._next:
            self._release()
        while len(held) > _MOST_HELD:
            self._give_up(now)
        return True

    def mark(self, epoch: int, seq: int, now: float) -> None:
        """The sender has sent everything before `seq`. This reveals losses that no later packet would."""
        if epoch == self._epoch or self._start_run(epoch, seq, now):
            self._heard = now
            if (number := self._next + distance(seq, self._next)) > self._end:
                self._gaps.append((now, number))
                self._end = number

    def wait_afresh(self, now: float) -> None:
        self._gaps = deque((now, end) for _, end in self._gaps)

    def advance(self, now: float) -> None:
        while self.deadline <= now or len(self._gaps) > _MOST_HELD:
            self._give_up(now)

    def _start_run(self, epoch: int, seq: int, now: float) -> bool:
        if self._epoch is None:
            # Whatever left before this first sight may have gone to an earlier run of this agent.
            self._next, self._owed_from = seq - min((seq - FIRST_SEQ) & WRAP, _MOST_HELD), seq
        elif distance(epoch, self._epoch) < 0 and now < self._heard + _CLOCK_STEP:
            return False
        else:
            while self._gaps:
                self._give_up(now)
            self._next = self._owed_from = FIRST_SEQ
        self._epoch, self._end, self._gave_up = epoch, self._next, -NEVER
        self._skipped.clear()
        return True

    def _accept_late(self, number: int, packet: bytes) -> bool:
        if number not in self._skipped:
            return False
        del self._skipped[number]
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
        while self._gaps and self._gaps[0][1] <= self._next:
            self._gaps.popleft()

    def _give_up(self, now: float) -> None:
        """Skip what is missing in the oldest gap."""
        end = self._gaps[0][1]
        if end - self._next > len(self._held):
            arrived = sorted(number for number in self._held if number < end)
        else:
            arrived = [number for number in range(self._next, end) if number in self._held]
        for stop in (*arrived, end):
            missing = range(max(self._next, self._owed_from), stop)
            if missing:
                self._gave_up = now
                self._outbox.counters.skipped += len(missing)
                self._skipped.update(dict.fromkeys(missing[-_MOST_SKIPPED:]))
            self._next = max(self._next, stop)
            self._release()
        if len(self._skipped) > 2 * _MOST_SKIPPED:
            self._skipped = dict.fromkeys(list(self._skipped)[-_MOST_SKIPPED:])
