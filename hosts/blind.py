"""Paces a connection while its receipts have stopped."""

from npc.hosts.outbox import NEVER
from npc.hosts.window import Window
from npc.protocol._plan import INNER_MTU
from npc.protocol._timing import BLIND_SHARE, HEADROOM, PACER_CATCH_UP, PACER_STEP, QUEUE_MEMORY


class BlindPacer:
    def __init__(self, window: Window, assumed_rate: float) -> None:
        self._window, self._assumed_rate = window, assumed_rate
        self._waiting_since, self._held_back = NEVER, -NEVER
        self._spent = 0.0  # the time up to which the rate has been used

    @property
    def has_good_rate(self) -> bool:
        """The connection was sending all it could when it was last heard."""
        return self._window.silent_at < self._held_back + QUEUE_MEMORY

    def hear(self, waiting: bool, now: float) -> None:
        """A receipt has come, while packets were or were not waiting for slots."""
        self._waiting_since = (
            min(self._waiting_since, now) if waiting and now < self._window.silent_at else NEVER
        )
        if now > self._waiting_since + 2 * HEADROOM:  # for long enough to have measured its rate
            self._held_back = now

    def applies(self, now: float) -> bool:
        return now >= self._window.silent_at and (self._window.room <= 0 or self.has_good_rate)

    def room(self, now: float) -> float:
        return (now - max(self._spent, now - PACER_CATCH_UP)) * self._rate()

    def ready_at(self, now: float) -> float:
        return max(now, self._spent) + PACER_STEP / 2

    def charge(self, size: int, now: float) -> None:
        self._spent = max(self._spent, now - PACER_CATCH_UP) + size / self._rate()

    def _rate(self) -> float:
        if self.has_good_rate:
            return max(BLIND_SHARE * self._window.rate, INNER_MTU / HEADROOM)
        return max(2 * self._window.rate, self._assumed_rate)  # it may need more than it took
