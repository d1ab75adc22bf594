"""Measures each of a host's paths on the way out, from its window: its load, its queue and its delay."""

from collections.abc import Mapping
from typing import NamedTuple

from npc.hosts.delay import Delay
from npc.hosts.outbox import NEVER
from npc.hosts.window import Window
from npc.protocol._timing import LEAST_LOAD, SAMPLE_TICKS, TICK

_HEADERS = 1.009  # a link's rate counts Ethernet's header, and a window does not


class Sample(NamedTuple):
    kbit: int  # a second
    queue: int  # tenths of a ms, which three quarters of its readings reach


class _Tally:
    def __init__(self, window: Window) -> None:
        self.taken, self.arrival, self.read = window.taken, window.arrival, window.arrival
        self.queues: list[float] = []
        self.broken = False  # what was lost in a silence would count as carried


class Meter:
    def __init__(self, windows: Mapping[int, Window]) -> None:
        self._windows = windows
        self._tallies: dict[int, _Tally] = {}
        self._ticks = self._waited = 0
        self.back = Delay(0.0)  # of the receipts
        self.restart()

    def restart(self) -> None:
        self._tallies = {path: _Tally(window) for path, window in self._windows.items()}
        self._ticks = self._waited = 0

    def tick(self, waiting: bool, now: float) -> None:
        self._ticks, self._waited = self._ticks + 1, self._waited + waiting
        for path, window in self._windows.items():
            tally = self._tallies[path]
            tally.broken |= now > window.silent_at + TICK
            if window.arrival != tally.read:
                tally.read = window.arrival
                tally.queues.append(window.queueing)

    def samples(self) -> tuple[list[Sample], bool] | None:
        """For each path, and whether packets were mostly waiting. None if it is too soon, or all is idle."""
        if self._ticks < SAMPLE_TICKS:
            return None
        found = [self._sample(self._tallies[path], window) for path, window in self._windows.items()]
        backlog = 2 * self._waited > self._ticks
        self.restart()
        return (found, backlog) if backlog or max(each.kbit for each in found) >= LEAST_LOAD else None

    def delays(self) -> dict[int, float]:
        """Seconds, one way. The clocks' offset follows from the quickest way out being as long as back."""
        least = min(window.delay.least for window in self._windows.values())
        offset = (least - self.back.least) / 2
        return {
            path: max(0.0, window.delay.least + window.queueing - offset)
            for path, window in self._windows.items()
            if max(window.delay.least, self.back.least) < NEVER
        }

    def _sample(self, tally: _Tally, window: Window) -> Sample:
        if tally.broken or not tally.queues:
            return Sample(0, 0)
        span = self._ticks * TICK
        between = window.arrival - tally.arrival  # by the far clock, so it does not matter when receipts came
        seconds = between if span / 2 < between < span + 1 else span
        queue = sorted(tally.queues)[len(tally.queues) // 4]
        return Sample(
            int((window.taken - tally.taken) * _HEADERS / seconds / 125), min(int(queue * 1e4), 0xFFFF)
        )
