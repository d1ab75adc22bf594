"""How many bytes may be on their way, on one path or in one connection, so that no long queue forms.

Invariants:
- The window grows by what is taken in, the more slowly the nearer the delay is to the target.
- A delay that stands above the target cuts it to the rate of that time, times the round trip that is wanted.
- While the machine has time to spare, such a queue is a link's, and small steps then hold it at the target.
- Losses do not move it. The code repairs them, and a later frame acknowledges the earlier ones.
"""

from collections import deque
from math import exp
from typing import NamedTuple

from npc.hosts.delay import Delay
from npc.hosts.outbox import NEVER
from npc.protocol._timing import (
    AMBIENT_FACTOR,
    HEADROOM,
    JITTER_FACTOR,
    NO_RECEIPT,
    OVERRUN,
    PEAK_MEMORY,
    QUEUE_MEMORY,
    RECEIPT_PAUSE,
    STANDING,
    TICK,
)

_ONSET = 1.25
_HOLDING = 0.8
_FORGET = 3  # seconds beyond the silence, after which a receipt is no longer expected


class Bounds(NamedTuple):
    frame: int  # the largest one's size
    first: float  # bytes before any receipt
    least: float
    small: float  # below this, a smaller window would not make a slow machine prompt, only idle
    target: float  # seconds of queueing
    round_trip: float  # as planned


class Leeway(NamedTuple):
    """What spares a window from delays that are not of its making."""

    light: bool = True  # the site is not loaded, so silence alone should not stop its usual traffic
    slack: float = 0.0  # seconds added to a small window's target, for a slow machine
    extra: float = 0.0  # and to any window's, for queues that other windows keep in check
    prompt: bool = False  # a standing queue is likely a link's, as when the machine has time to spare


class Window:
    def __init__(self, bounds: Bounds, position: int) -> None:
        """Positions number what is sent, without wrapping. `position` is the first one's."""
        self._bounds, self._size, self._leeway = bounds, bounds.first, Leeway()
        self._spare = 0.0  # a size for a site that is not loaded, unless a queue stands at this moment
        self.end = self.position = position  # of the next to be sent, and of the first outstanding
        self.sent = self.taken = 0.0  # bytes
        self._log: deque[tuple[int, float, float, float]] = deque()  # `end`, `sent`, time, and outstanding
        self._before = (position, 0.0)  # the end and the bytes before the log's first entry
        self.delay = Delay(bounds.round_trip)
        # While the delay is over the target: since which arrival, and `taken` then.
        self._spell: tuple[float, float] | None = None
        self._standing = False  # that has lasted
        self._recent = self._heard = 0.0  # bytes taken in lately; when the last of them were
        self._usual = self._peak = 0.0  # the rate over a longer time, and the highest
        self._pause = 0.0  # that a slow receiver has lately made between receipts
        self._patience = NO_RECEIPT + bounds.round_trip
        self.rate = 0.0  # bytes a second
        self.arrival = 0.0  # of what was last taken in, by the far clock
        self.busy = 0.0  # seconds in which the bottleneck is known to have worked: a frame was waiting
        self.queued_until = -NEVER
        self.carried = -NEVER  # when a receipt last showed more than a frame
        self.silent_at = NEVER  # when what is outstanding is overdue

    @property
    def size(self) -> float:
        return max(self._size, self._spare)

    @property
    def room(self) -> float:
        return self.size - self.sent + self.taken

    @property
    def round_trip(self) -> float:
        return self.delay.round_trip

    @property
    def queueing(self) -> float:
        return self.delay.queueing

    def send(self, end: int, size: int, now: float) -> None:
        """Everything before `end` has left, which made `size` more bytes."""
        self.end, self.sent = end, self.sent + size
        self._log.append((end, self.sent, now, self.sent - self.taken))
        if self.silent_at == NEVER and self.sent - self.taken >= self._bounds.least:
            self.silent_at = now + self._patience

    def take(self, position: int, arrival: float, age: float, now: float) -> None:
        """All before `position` was taken in at `arrival` by the far clock, `age` before the receipt."""
        if not self.position < position <= self.end:
            return
        bounds, gained = self._bounds, self._move(position, now)
        _, _, left, flight = self._log[0]
        # On a slow link a large frame is later than a probe by its own time.
        own = min(bounds.frame / self.rate, HEADROOM) if now < self.queued_until and self.rate else 0.0
        if self._leeway.prompt and self._standing and self.queueing > OVERRUN:
            self.forget_peak()
        linked = now < self.queued_until and self._leeway.prompt and self._size < bounds.small
        linked &= self.rate > _HOLDING * self._peak  # a link's rate does not fall with the window
        target, trip = bounds.target + own / 2 if linked else self._target(own), max(now - left - age, 1e-5)
        # A link's queue is taken for another's only once the window has had its chance to empty it.
        foreign = NEVER if linked and flight > 2 * bounds.least else target
        self.delay.measure(arrival - left, trip, foreign, flight <= bounds.least + bounds.frame, now)
        self.busy += min(self.queueing, max(arrival - self.arrival, 0.0))
        self.arrival = arrival
        self._adapt(gained, flight if linked and not self._leeway.light else None, trip, target, now)

        self._pause *= exp((self._heard - now) / QUEUE_MEMORY)
        if self.queueing > target and age < RECEIPT_PAUSE:  # the silence before was a slow receiver's
            self._pause = max(self._pause, min(2 * (now - max(self._heard, left)) - NO_RECEIPT, QUEUE_MEMORY))
        self._heard, self.carried = now, now if gained > 1.5 * bounds.frame else self.carried
        lateness = self._leeway.slack + self._pause + own * bounds.least / bounds.frame
        self._patience = NO_RECEIPT + self.round_trip + lateness
        self._expect(now - max(age - TICK, 0.0))

    def write_off(self, position: int, now: float) -> None:
        """The receiver has stopped waiting for what came before `position`, which says nothing of queues."""
        if self.position < position <= self.end:
            gained = self._move(position, now)
            self._recent = self._recent * exp((self._heard - now) / HEADROOM) + gained
            self._size, self._heard = min(self._size + gained, self._bounds.first + self._recent), now
            self._expect(now)

    def is_moving(self, now: float) -> bool:
        """Little is outstanding, or something has lately been taken in."""
        return self.silent_at == NEVER or now < self.silent_at - self._pause

    def fit(self, first: float, target: float, trip: float) -> None:
        self._bounds = self._bounds._replace(first=first, target=target, round_trip=trip)
        self._patience = max(self._patience, NO_RECEIPT + trip)

    def forget_peak(self) -> None:
        """The link is known to have slowed down."""
        self._peak = self.rate

    def forget_delay(self) -> None:
        """The far clock may be another."""
        self.delay = Delay(self._bounds.round_trip)

    def tick(self, leeway: Leeway, now: float) -> None:
        log, first, self._leeway = self._log, self._bounds.first, leeway
        while log and log[0][2] < now - self._patience - _FORGET:
            self.position, self.taken = self._before = log.popleft()[:2]
        if self.size > first and self._heard + HEADROOM + self._patience < now < self.silent_at:
            self._size, self._spare = max(first, self.size / 2), 0.0  # what an idle sender knew goes stale

    def _target(self, own: float) -> float:
        bounds = self._bounds
        target = max(bounds.target + own + self._leeway.extra, AMBIENT_FACTOR * self.delay.ambient)
        if self._size < 2 * bounds.first:
            target = max(target, JITTER_FACTOR * self.delay.jitter)
        return target + (self._leeway.slack if self._size < bounds.small else 0.0)

    def _steer(self, flight: float, gained: float, trip: float, target: float) -> None:
        """A link's queue answers at once and in proportion, so the window need not leap and fall."""
        size = self._size + gained * min(max((target - self.queueing) / trip, -1.0), 1.0) / 2
        most = max(self.sent - self.taken + gained, flight) + gained / 2
        self._size = min(size, max(most, self._size if self.queueing < target / 4 else 0.0))
        self._spell, self._standing = None, self.queueing > target

    def _expect(self, since: float) -> None:
        self.silent_at = since + self._patience if self.sent - self.taken >= self._bounds.least else NEVER

    def _move(self, position: int, now: float) -> float:
        """Returns how many bytes that makes. The log then starts with the last of them."""
        log = self._log
        while log[0][0] < position:
            self._before = log.popleft()[:2]
        end, total, _, _ = log[0]
        taken = total - (total - self._before[1]) * (end - position) / (end - self._before[0])
        gained, self.position, self.taken = taken - self.taken, position, taken
        return gained if now < self.silent_at else min(gained, self._size)  # after a silence, most were lost

    def _adapt(self, gained: float, flight: float | None, trip: float, target: float, now: float) -> None:
        """`flight` is what was outstanding when the frame left, if the queue is a link's."""
        arrival, queueing, horizon = self.arrival, self.queueing, HEADROOM + 2 * self.round_trip
        self._recent = self._recent * exp((self._heard - now) / horizon) + gained
        self.rate = self._recent / horizon
        self._peak = max(self._peak * exp((self._heard - now) / PEAK_MEMORY), self.rate)
        # What is outstanding without any queue: a round trip, and the wait for a receipt that is in no hurry.
        empty = max(trip - queueing, 0.0) + max(min(now - self._heard, TICK) - RECEIPT_PAUSE, 0.0)
        before = self._size
        if flight is not None:
            self._steer(flight, gained, trip, target)
        elif queueing <= target:
            self._spell, self._standing = None, False
            growth = 1.0 if queueing < target / 4 else min(1.0, (target - queueing) / trip)
            self._size = min(self._size + growth * gained, self._bounds.first + self._recent)
        elif self._spell is None:
            self._spell = arrival, self.taken
            if now >= self.queued_until:  # until it is known what this is, it may not grow much
                self._size = min(self._size, max(_ONSET * (self.sent - self.taken), self._bounds.first))
        elif arrival >= self._spell[0] + STANDING[queueing > 3 * self._bounds.target]:
            rate = (self.taken - self._spell[1]) / (arrival - self._spell[0])  # the bottleneck never idled
            # Where the delay is not of this window's making, each cut lowers the rate, and so the next cut.
            size = max(rate * (empty + target), min(self._peak * (empty + target), self._bounds.first))
            self._size, self._spell = min(self._size, size), (arrival, self.taken)
            self.queued_until, self._standing = now + QUEUE_MEMORY, True
        if now < self.queued_until and queueing > target / 4:
            self.queued_until = now + QUEUE_MEMORY
            if self.delay.calls_for_draining(now):
                self._size = min(self._size, 0.8 * self.rate * empty)
        if now < self.queued_until and self._bounds.round_trip > HEADROOM:  # its answer to growth comes late
            self._size = min(self._size, max(before, _ONSET * self._peak * (empty + target / 2)))
        self._usual = self._usual * exp((self._heard - now) / QUEUE_MEMORY) + gained / QUEUE_MEMORY
        self._size = max(self._size, self._bounds.first if self._leeway.light else self._bounds.least)
        if not self._leeway.light or self._standing:
            self._spare = 0.0
        else:
            self._spare = self._bounds.first + self._usual * HEADROOM
