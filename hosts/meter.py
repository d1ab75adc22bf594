"""Measures each of a host's paths on the way out, from its window: its load, its queue and its delay."""

from collections.abc import Mapping
from typing import NamedTuple

from npc.hosts.delay import Delay
from npc.hosts.outbox import NEVER
from npc.hosts.window import Window
from npc.protocol._timing import LEAST_LOAD, SAMPLE_TICKS, TICK
from npc.protocol._wire import WRAP

_SMOOTHING = 0.3  # seconds, of the delay that is shown
_HEADERS = 1.009  # a link's rate counts Ethernet's header, and a window does not


class Sample(NamedTuple):
    kbit: int  # a second; 0 if that is not known
    queue: int  # tenths of a ms, on average
    busy: int  # percent of the time, at least


class Samples(NamedTuple):
    paths: list[Sample]
    backlog: bool  # for most of the time
    strained: bool  # likewise


class _Tally:
    def __init__(self, window: Window) -> None:
        self.taken, self.arrival, self.read = window.taken, window.arrival, window.arrival
        self.busy = window.busy
        self.queues: list[float] = []
        self.broken = False  # what was lost in a silence would count as carried


class Meter:
    def __init__(self, windows: Mapping[int, Window]) -> None:
        self._windows = windows
        self._tallies: dict[int, _Tally] = {}
        self._queues = dict.fromkeys(windows, 0.0)  # their recent means
        self._ticks = self._waited = self._strained = 0
        self.back = Delay(0.0)  # of the receipts
        self.restart()

    def restart(self) -> None:
        self._tallies = {path: _Tally(window) for path, window in self._windows.items()}
        self._ticks = self._waited = self._strained = 0

    def tick(self, waiting: bool, strained: bool, now: float) -> None:
        self._ticks, self._waited = self._ticks + 1, self._waited + waiting
        self._strained += strained
        for path, window in self._windows.items():
            tally = self._tallies[path]
            tally.broken |= now > window.silent_at + TICK
            if window.arrival != tally.read:
                tally.queues.append(window.queueing)
                lately = window.arrival - tally.read
                self._queues[path] += (window.queueing - self._queues[path]) * min(
                    max(lately / _SMOOTHING, 0.0), 1.0
                )
                tally.read = window.arrival

    def samples(self) -> Samples | None:
        """Since the last ones. None if it is too soon, or all is idle."""
        if self._ticks < SAMPLE_TICKS:
            return None
        found = [self._sample(self._tallies[path], window) for path, window in self._windows.items()]
        backlog, strained = 2 * self._waited > self._ticks, 2 * self._strained > self._ticks
        self.restart()
        return Samples(found, backlog, strained) if backlog or max(found).kbit >= LEAST_LOAD else None

    def delays(self, queued: bool = True) -> dict[int, float]:
        """Seconds, one way. The clocks' offset follows from the quickest way out being as long as back."""
        least = min(window.delay.least for window in self._windows.values())
        offset = (least - self.back.least) / 2
        return {
            path: max(0.0, window.delay.least + queued * self._queues[path] - offset)
            for path, window in self._windows.items()
            if max(window.delay.least, self.back.least) < NEVER
        }

    def _sample(self, tally: _Tally, window: Window) -> Sample:
        if not tally.queues:
            return Sample(0, 0, 0)
        span = self._ticks * TICK
        between = window.arrival - tally.arrival  # by the far clock, so it does not matter when receipts came
        seconds = between if span / 2 < between < span + 1 else span
        kbit = 0.0 if tally.broken else (window.taken - tally.taken) * _HEADERS / seconds / 125
        queue, busy = sum(tally.queues) / len(tally.queues), (window.busy - tally.busy) / seconds
        return Sample(int(min(kbit, WRAP)), int(min(queue * 1e4, 0xFFFF)), int(min(100 * busy, 100.0)))
