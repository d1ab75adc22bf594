"""Schedules: which t paths protect in each round of a cycle."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from typing_extensions import Self

from npc._base.errors import InputError
from npc.coding._checks import check_size, checked_rests, checked_round
from npc.coding._demand import Weight, protection_rounds
from npc.coding._spread import spread
from npc.coding._unequal import LONGEST_CYCLE, count_turns, duties, rests

MAX_ROUNDS = 1024


@dataclass(frozen=True)
class Schedule:
    """One cycle. `rounds` holds each round's t protection paths, sorted; the other n-t paths are working.

    On unequal paths, `resting` holds each round's paths that are too slow to take part in it.
    """

    n: int
    t: int
    rounds: tuple[tuple[int, ...], ...]
    resting: tuple[tuple[int, ...], ...] = ()

    def __post_init__(self) -> None:
        check_size(self.n, self.t)
        most = LONGEST_CYCLE if any(self.resting) else MAX_ROUNDS
        if not 1 <= len(self.rounds) <= most:
            raise InputError(f"a cycle has 1 to {most} rounds, not {len(self.rounds)}")
        rounds = tuple(checked_round(self.n, self.t, protecting) for protecting in self.rounds)
        object.__setattr__(self, "rounds", rounds)
        object.__setattr__(self, "resting", checked_rests(self.n, rounds, self.resting))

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
    def from_rates(
        cls, n: int, t: int, rates: Sequence[float], weights: Sequence[Weight] | None = None
    ) -> Self:
        """The cycle that carries the sum of the rates less the t largest, within 2%, and overloads no path.

        The data is shared by the weights, or evenly, as far as each path's rate allows.
        """
        check_size(n, t)
        duty, weights = duties(n, t, rates), [1] * n if weights is None else weights
        if min(duty) == 1:
            return cls.from_demand(n, t, weights)
        turns, working = count_turns(t, duty, weights)
        rounds = spread([every - some for every, some in zip(turns, working, strict=True)], t, max(turns))
        return cls(n, t, rounds, rests(rounds, working))

    @classmethod
    def build(
        cls,
        n: int,
        t: int,
        protect: Sequence[int] | None = None,
        demand: Sequence[Weight] | None = None,
        bw: Sequence[float] = (),
    ) -> Self:
        """The schedule that `--protect` or `--demand` asks for; with neither, the rotating one.

        On the unequal rates `bw`, the shares that `protect` leaves the paths are taken as their weights.
        """
        if protect is not None and demand is not None:
            raise InputError("protect and demand each decide the whole schedule: give only one of them")
        if protect is not None:
            equal = cls.from_protect(n, t, protect)
        elif demand is None:
            equal = cls.rotating(n, t)
        elif len(demand) == n and not any(demand):
            raise InputError("every weight in demand is 0: give at least one path a positive weight")
        else:
            equal = cls.from_demand(n, t, demand)
        return equal._on_rates(bw, demand)

    def _on_rates(self, rates: Sequence[float], demand: Sequence[Weight] | None = None) -> Self:
        """This schedule if the rates are alike, or else one with its shares or `demand` as the weights."""
        n, t = self.n, self.t
        if not rates or min(duties(n, t, rates)) == 1:
            return self
        return self.from_rates(n, t, rates, demand or [self.share(path) for path in range(1, n + 1)])

    @cached_property
    def protect(self) -> tuple[int, ...]:
        """The paper's p_i: how many rounds of the cycle each path protects in."""
        counts = Counter(path for protecting in self.rounds for path in protecting)
        return tuple(counts[path] for path in range(1, self.n + 1))

    @cached_property
    def turns(self) -> tuple[int, ...]:
        """How many rounds of the cycle each path takes part in, working or protecting."""
        counts = Counter(path for resting in self.resting for path in resting)
        return tuple(len(self.rounds) - counts[path] for path in range(1, self.n + 1))

    def loads(self, rates: Sequence[float]) -> tuple[float, ...]:
        """What each path carries, protection included, when the rounds go as fast as these rates allow."""
        pace = min(rate / turns for rate, turns in zip(rates, self.turns, strict=True) if turns)
        return tuple(pace * turns for turns in self.turns)

    def throughput(self, rates: Sequence[float]) -> float:
        """The data among those loads, in all."""
        return sum(self.loads(rates)) * float(self.capacity)

    def share(self, path: int) -> Fraction:
        """The paper's d_i/m: the part of the cycle in which a path carries data."""
        if not 1 <= path <= self.n:
            raise InputError(f"there is no path {path}: paths count from 1 to {self.n}")
        return Fraction(self.turns[path - 1] - self.protect[path - 1], len(self.rounds))

    @property
    def capacity(self) -> Fraction:
        """The normalized capacity: the part of the frames that carry data, (n-t)/n unless paths rest."""
        return 1 - Fraction(sum(self.protect), sum(self.turns))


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
