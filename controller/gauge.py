"""What an agent's recent samples say of one path, in one direction."""

from collections import deque
from typing import NamedTuple

from npc.protocol._timing import FULL_QUEUE, OUTGROWN, SAMPLE_AGE, SAMPLES
from npc.protocol._view import Rate


class Reading(NamedTuple):
    mbit: float
    queue: float  # seconds
    backlog: bool  # its host had packets waiting


class Gauge:
    """Each judgement needs all the last few samples to agree."""

    def __init__(self, given: float | None, rate: Rate | None = None) -> None:
        self._given = Rate(mbit=given, basis="given") if given else None
        self.rate = rate or self._given  # for display
        self._readings: deque[Reading] = deque(maxlen=SAMPLES)
        self._heard = 0.0

    def hear(self, reading: Reading, now: float) -> None:
        if (not self.is_fresh(now) and len(self._readings) == SAMPLES) or not reading.mbit:
            self.clear()
        if reading.mbit:
            self._readings.append(reading)
            self._heard = now
        if self.is_fresh(now):
            self._rate()

    def clear(self) -> None:
        self._readings.clear()

    def is_fresh(self, now: float) -> bool:
        return len(self._readings) == SAMPLES and now < self._heard + SAMPLE_AGE

    @property
    def mbit(self) -> float:
        return sum(reading.mbit for reading in self._readings) / len(self._readings)

    @property
    def is_full(self) -> bool:
        """A queue stands on it, so it carries all that it can."""
        return all(reading.queue >= FULL_QUEUE for reading in self._readings)

    @property
    def has_backlog(self) -> bool:
        return all(reading.backlog for reading in self._readings)

    def exceeds(self, mbit: float) -> bool:
        return all(reading.mbit > OUTGROWN * mbit for reading in self._readings)

    def is_held_up_by(self, other: "Gauge") -> bool:
        """It has more to send, and next to none of the other's queue. A slow machine would delay both."""
        queues = zip(self._readings, other._readings, strict=True)
        return self.has_backlog and all(4 * mine.queue < its.queue for mine, its in queues)

    def _rate(self) -> None:
        given, rate = self._given, self.rate
        if self.is_full and not (given and OUTGROWN * self.mbit > given.mbit):
            self.rate = Rate(
                mbit=float(f"{self.mbit:.2g}" if self.mbit < 10 else round(self.mbit)), basis="learned"
            )
        elif given:
            self.rate = given if self.is_full or not rate or self.exceeds(rate.mbit) else rate
        elif self.has_backlog and (not rate or self.exceeds(rate.mbit)):
            self.rate = Rate(mbit=float(f"{self.mbit:.2g}"), basis="at least")
