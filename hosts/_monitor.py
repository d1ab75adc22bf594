"""Watches what arrives on one path.

Time is counted in ticks, so an agent that was not scheduled for a while does not blame the path.
"""

from collections import deque

from npc.protocol._wire import WRAP, distance

TICK = 0.03  # seconds between probes
_SILENT_TICKS = 3
_WINDOW_TICKS = 50
_RESTARTED = 1 << 22  # a count this far from the last one starts a new run


class PathMonitor:
    __slots__ = ("_expected", "_quiet", "_seen", "_sporadic", "_window", "missed", "received")

    def __init__(self) -> None:
        self.received = self.missed = 0
        self._expected: int | None = None
        self._sporadic = 0  # missed, outages aside
        self._seen, self._quiet = 0, _SILENT_TICKS
        self._window: deque[tuple[int, int]] = deque([(0, 0)], maxlen=_WINDOW_TICKS)

    @property
    def silent(self) -> bool:
        return self._quiet >= _SILENT_TICKS and self.received == self._seen

    @property
    def loss(self) -> int:
        """The percentage of recent frames that went missing. One or two alone count as none."""
        received, missed = self.received - self._window[0][0], self._sporadic - self._window[0][1]
        return round(100 * missed / (missed + received)) if missed > 2 else 0

    def hear(self, count: int) -> None:
        if count != self._expected and self._expected is not None:
            gap = distance(count, self._expected)
            if -_RESTARTED < gap < 0:  # repeated, or overtaken on a new route
                return
            if 0 < gap < _RESTARTED:
                self.missed += gap
                self._sporadic += 0 if self.silent else gap
        self._expected = (count + 1) & WRAP
        self.received += 1

    def tick(self) -> None:
        self._quiet = self._quiet + 1 if self.received == self._seen else 0
        self._seen = self.received
        self._window.append((self.received, self._sporadic))
