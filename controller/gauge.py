"""What an agent's recent samples say of one path, in one direction.

A busy machine makes queues too. A link differs from it in carrying the same from one moment to the next.
"""

from collections import deque
from math import inf
from typing import NamedTuple

from npc.protocol._timing import CLEAR, FULL, OUTGROWN, OVERRUN, OVERRUN_MEMORY, SAMPLE_AGE, SAMPLES, STEADY
from npc.protocol._view import Basis, Rate


class Reading(NamedTuple):
    mbit: float
    queue: float  # seconds
    busy: float  # the share of the time in which a frame was waiting
    backlog: bool  # its host had packets waiting
    strained: bool  # and was short of processor time


class Gauge:
    """Each judgement needs the last few samples to agree. Ask only while it is fresh."""

    def __init__(self, given: float | None, rate: Rate | None = None) -> None:
        self._given = Rate(mbit=given, basis="given") if given else None
        self.rate = rate or self._given  # for display
        self._readings: deque[Reading] = deque(maxlen=SAMPLES[1])
        self._heard = -inf
        self._overrun = self._long = -inf  # when its queue last became long, and last was

    def hear(self, reading: Reading, now: float) -> None:
        if reading.queue >= OVERRUN:
            self._overrun, self._long = now if now > self._long + OVERRUN_MEMORY else self._overrun, now
        if now >= self._heard + SAMPLE_AGE or not reading.mbit:
            self.clear()
        if reading.mbit:
            self._readings.append(reading)
            self._heard = now
        if self.is_fresh(now):
            self._update_rate()

    def learn(self) -> float:
        """What it carries is its rate."""
        self.rate = self._as_rate("learned")
        return self.mbit

    def clear(self) -> None:
        self._readings.clear()

    def is_fresh(self, now: float) -> bool:
        return len(self._readings) >= SAMPLES[0] and now < self._heard + SAMPLE_AGE

    def is_overrun(self, now: float) -> bool:
        """Its queue has just become long, and may have overflowed."""
        return now < self._overrun + OVERRUN_MEMORY

    def may_explain_loss(self, since: float, now: float) -> bool:
        """It is overrun, or loaded and the samples that would say so are still to come."""
        return self.is_overrun(now) or now < min(since, self._heard) + SAMPLE_AGE

    @property
    def mbit(self) -> float:
        return sum(reading.mbit for reading in self._latest) / SAMPLES[0]

    @property
    def is_full(self) -> bool:
        return all(reading.busy >= FULL for reading in self._latest)

    @property
    def is_at_its_rate(self) -> bool:
        """It is full, and it is the link that holds it back. A strained host needs more to show that."""
        needed = SAMPLES[self._is_strained]
        readings = list(self._readings)[-needed:]
        rates = [reading.mbit for reading in readings if reading.busy >= FULL]
        return len(rates) == needed and max(rates) <= STEADY * min(rates)

    @property
    def has_backlog(self) -> bool:
        return all(reading.backlog for reading in self._latest)

    def exceeds(self, mbit: float) -> bool:
        return all(reading.mbit > OUTGROWN * mbit for reading in self._latest)

    def is_held_up_by(self, other: "Gauge") -> bool:
        """It has more to send, and little of the other's queue."""
        both = zip(self._latest, other._latest, strict=True)
        return self.has_backlog and all(
            mine.queue < CLEAR[other._is_strained] * its.queue and mine.busy < FULL * its.busy
            for mine, its in both
        )

    @property
    def _is_strained(self) -> bool:
        return any(reading.strained for reading in self._readings)

    @property
    def _latest(self) -> list[Reading]:
        return list(self._readings)[-SAMPLES[0] :]

    def _update_rate(self) -> None:
        given, rate = self._given, self.rate
        if self.is_at_its_rate and not self._is_strained:
            self.rate = given if given and OUTGROWN * self.mbit > given.mbit else self._as_rate("learned")
        elif not rate or self.exceeds(rate.mbit):
            self.rate = given or (self._as_rate("at least") if rate or self.has_backlog else None)

    def _as_rate(self, basis: Basis) -> Rate:
        return Rate(mbit=float(f"{self.mbit:.2g}"), basis=basis)
