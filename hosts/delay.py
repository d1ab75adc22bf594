"""Tells a queue from the one-way delay, without a common clock.

The delay is the far clock at a frame's arrival less this clock at its leaving. Its excess over the least one
seen is queueing, and the clocks' offset cancels out.
"""

from math import exp

from npc.hosts.outbox import NEVER
from npc.protocol._timing import CLOCK_DRIFT, DRAIN_EVERY, HEADROOM

_TRIPS_TO_DRAIN = 4  # in which a window that was cut must have emptied its own queue


class Delay:
    def __init__(self, round_trip: float) -> None:
        self.round_trip, self.queueing = round_trip, 0.0
        self.ambient = 0.0  # the usual queueing with next to nothing outstanding, which no window could cure
        self.jitter = 0.0  # from one measurement to the next; a link's queue changes smoothly
        self.least, self._least_seen, self._measured = NEVER, 0.0, 0.0
        self._excessive = NEVER  # since when the queueing has been over twice the target

    def measure(self, delay: float, trip: float, target: float, idle: bool, now: float) -> None:
        """`idle` tells that little was outstanding when the frame left."""
        elapsed, self._measured = now - self._measured, now
        self.least += CLOCK_DRIFT * elapsed
        if delay <= self.least:
            self.least, self._least_seen = delay, now
        if delay - self.least <= 2 * target:
            self._excessive = NEVER
        elif now > self._excessive + HEADROOM + _TRIPS_TO_DRAIN * trip:  # another's queue, or a new route
            self.least, self._excessive = delay, NEVER
        else:
            self._excessive = min(self._excessive, now)
        self.jitter += (min(abs(delay - self.least - self.queueing), HEADROOM / 2) - self.jitter) / 8
        self.queueing = delay - self.least
        self.round_trip += (trip - self.round_trip) / 4
        self.ambient *= exp(-elapsed / DRAIN_EVERY)
        if idle:
            self.ambient += (min(self.queueing, HEADROOM) - self.ambient) / 4

    def calls_for_draining(self, now: float) -> bool:
        """True now and then while a queue hides the least delay, whose allowance for drift would add up."""
        due = now > self._least_seen + DRAIN_EVERY
        self._least_seen = now if due else self._least_seen
        return due
