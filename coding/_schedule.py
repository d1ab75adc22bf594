"""Schedules: which t paths protect in each round of a cycle."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Self

from npc._base.errors import InputError
from npc.coding._checks import check_size, checked_round
from npc.coding._demand import Weight, protection_rounds
from npc.coding._spread import spread

MAX_ROUNDS = 1024


@dataclass(frozen=True)
class Schedule:
    """One cycle. `rounds` holds each round's t protection paths, sorted; the other n-t paths are working."""

    n: int
    t: int
    rounds: tuple[tuple[int, ...], ...]

    def __post_init__(self) -> None:
        check_size(self.n, self.t)
        if not 1 <= len(self.rounds) <= MAX_ROUNDS:
            raise InputError(f"a cycle has 1 to {MAX_ROUNDS} rounds, not {len(self.rounds)}")
        rounds = tuple(checked_round(self.n, self.t, protecting) for protecting in self.rounds)
        object.__setattr__(self, "rounds", rounds)

    @classmethod
    def rotating(cls, n: int, t: int) -> Self:
        """NPS-T: each round's protection paths are the next t, wrapping until all have had equal turns."""
        check_size(n, t)
        m = n // math.gcd(n, t)
        return cls(n, t, tuple(tuple((j * t + i) % n + 1 for i in range(t)) for j in range(m)))

    @classmethod
    def from_protect(cls, n: int, t: int, protect: Sequence[int]) -> Self:
        """NPS-T2: path i protects in protect[i-1] rounds, spread evenly through sum(protect)/t rounds."""
        check_size(n, t)
        return cls(n, t, spread(protect, t, _cycle_length(n, t, protect)))

    @classmethod
    def from_demand(cls, n: int, t: int, weights: Sequence[Weight]) -> Self:
        """NPS-T2: the cycle of at most max(64, n) rounds whose working shares are nearest the weights.

        No share passes a whole path, and a path of positive weight works in at least one round.
        Equal weights give the rotating schedule.
        """
        check_size(n, t)
        return cls.from_protect(n, t, protection_rounds(n, t, weights))

    @classmethod
    def build(
        cls, n: int, t: int, protect: Sequence[int] | None = None, demand: Sequence[Weight] | None = None
    ) -> Self:
        """The schedule that `--protect` or `--demand` asks for; with neither, the rotating one."""
        if protect is not None and demand is not None:
            raise InputError("protect and demand each decide the whole schedule: give only one of them")
        if protect is not None:
            return cls.from_protect(n, t, protect)
        if demand is None:
            return cls.rotating(n, t)
        if len(demand) == n and not any(demand):
            raise InputError("every weight in demand is 0: give at least one path a positive weight")
        return cls.from_demand(n, t, demand)

    @cached_property
    def protect(self) -> tuple[int, ...]:
        """The paper's p_i: how many rounds of the cycle each path protects in."""
        counts = Counter(path for protecting in self.rounds for path in protecting)
        return tuple(counts[path] for path in range(1, self.n + 1))

    def share(self, path: int) -> Fraction:
        """The paper's d_i/m: the part of the cycle in which a path carries data."""
        if not 1 <= path <= self.n:
            raise InputError(f"there is no path {path}: paths count from 1 to {self.n}")
        return 1 - Fraction(self.protect[path - 1], len(self.rounds))

    @property
    def capacity(self) -> Fraction:
        """The normalized capacity, (n-t)/n."""
        return Fraction(self.n - self.t, self.n)


def _cycle_length(n: int, t: int, protect: Sequence[int]) -> int:
    if len(protect) != n:
        raise InputError(f"protect needs {n} counts, one for each path, not {len(protect)}")
    for path, count in enumerate(protect, 1):
        if not isinstance(count, int) or count < 0:
            raise InputError(
                f"path {path} must protect in a whole number of rounds, 0 or more, not {count!r}"
            )
    total = sum(protect)
    if t == 0:
        if total:
            raise InputError("with t = 0 no path protects: leave out protect, or raise t")
        return 1
    if total == 0 or total % t:
        raise InputError(
            f"every round has t = {t} protection paths, so protect must sum to a positive multiple of {t}, "
            f"not {total}"
        )
    m, most = total // t, max(protect)
    if most > m:
        raise InputError(
            f"path {list(protect).index(most) + 1} cannot protect in {most} rounds of a cycle of "
            f"{total}/{t} = {m}: lower its count or raise the others"
        )
    if m > MAX_ROUNDS:
        raise InputError(
            f"protect makes a cycle of {m} rounds, and the most is {MAX_ROUNDS}: use smaller counts"
        )
    return m
