"""Checking a code over any field: encode a round, fail some paths, solve, and compare with what was sent."""

import functools
import itertools
import math
import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple

from npc._base.errors import InputError
from npc.coding._any_field import MAX_ORDER, field_of, is_prime_power, prime_power_from
from npc.coding._checks import check_size
from npc.coding._field import Field, Row
from npc.coding._matrix import eliminate, parity_check, power_rows
from npc.coding._schedule import Schedule

Coefficients = Literal["parity-check", "paper"]
LIMIT = 100_000


class FailureSet(NamedTuple):
    round: int
    paths: tuple[int, ...]


@dataclass(frozen=True)
class Verification:
    total: int  # the failure sets of 1 to t paths, counted once in each round
    checked: int
    undecodable: tuple[FailureSet, ...]  # by round, then size, then paths

    @property
    def sampled(self) -> bool:
        return self.checked < self.total


def parity_check_matrix(n: int, t: int, q: int = 256) -> list[list[int]]:
    """H over GF(q): t rows of n elements, any t columns independent. Needs q >= n-1 unless t <= 1."""
    check_size(n, t)
    _check_order(n, t, q, "parity-check")
    return [list(row) for row in parity_check(field_of(q), n, t)]


def verify(
    schedule: Schedule,
    q: int = 256,
    coefficients: Coefficients = "parity-check",
    *,
    limit: int = LIMIT,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Verification:
    """Try every failure set of up to t paths in every round, or a seeded sample of `limit` if there are more.

    "paper" takes the rows of H as the protection paths' coefficients, as the paper does. `progress` is called
    after each set with the number checked and the number to check.
    """
    n, t = schedule.n, schedule.t
    if coefficients not in ("parity-check", "paper"):
        raise InputError(f"coefficients must be parity-check or paper, not {coefficients!r}")
    if limit < 1:
        raise InputError(f"the limit must be at least 1 failure set, not {limit}")
    _check_order(n, t, q, coefficients)
    field, rng = field_of(q), random.Random(seed)
    matrix = power_rows(field, n, t) if coefficients == "paper" else parity_check(field, n, t)

    @functools.lru_cache(maxsize=1)
    def encoded(number: int) -> _Round[Sequence[int]]:
        protecting = schedule.rounds[number - 1]
        rows = matrix if coefficients == "paper" else _generator(field, matrix, protecting)
        resting = schedule.resting[number - 1] if schedule.resting else ()
        return _Round(field, rows, protecting, resting, [rng.randrange(q) for _ in range(n)])

    total = len(schedule.rounds) * sum(math.comb(n, size) for size in range(1, t + 1))
    checked, undecodable = 0, []
    for failure in _every_set(schedule) if total <= limit else _sample(schedule, limit, rng):
        if not encoded(failure.round).survives(failure.paths):
            undecodable.append(failure)
        checked += 1
        if progress:
            progress(checked, min(total, limit))
    return Verification(total, checked, tuple(undecodable))


def _check_order(n: int, t: int, q: int, coefficients: Coefficients) -> None:
    if t <= 1:
        least, rule = 2, ""
    elif coefficients == "paper":
        least, rule = n - t + 1, "the paper's bound is q >= n-t+1"
    else:
        least, rule = n - 1, "the construction needs q >= n-1"
    which = "the paper allows" if coefficients == "paper" else "that works"
    remedy = f"the smallest q {which} for n={n}, t={t} is {prime_power_from(least)}"
    if isinstance(q, int) and q > MAX_ORDER:
        raise InputError(f"q={q} is above the largest field supported, 2^32; {remedy}")
    if not isinstance(q, int) or not is_prime_power(q):
        raise InputError(f"q={q!r} is not a prime power, so there is no such field; {remedy}")
    if q < least:
        raise InputError(f"q={q} is too small: {rule}; {remedy}")


def _generator(field: Field[Row], check: Sequence[Row], protecting: Sequence[int]) -> list[Row]:
    """Each protection path's coefficients, from solving H c = 0 for the protection symbols."""
    pivots = eliminate(field, check, [path - 1 for path in protecting])
    zero = field.row([0] * len(check[0]))
    return [field.subtract(zero, 1, pivots[path - 1][1]) for path in protecting]


class _Round(Generic[Row]):
    """One encoded round: row j of `rows` has the j-th protection path's coefficient for each working path."""

    def __init__(
        self,
        field: Field[Row],
        rows: Sequence[Sequence[int]],
        protecting: Sequence[int],
        resting: Sequence[int],
        data: Sequence[int],
    ) -> None:
        self._field, self._rows, self._protecting = field, rows, protecting
        self._data = {
            path: symbol for path, symbol in enumerate(data, 1) if path not in (*protecting, *resting)
        }
        self._columns = {path: field.row(row[path - 1] for row in rows) for path in self._data}
        zero = field.row([0] * len(rows))
        self._protection = field.subtract(zero, 1, self._without(zero, self._data))

    def _without(self, symbols: Row, paths: Iterable[int]) -> Row:
        """Protection symbols, less what these working paths put into them."""
        for path in paths:
            symbols = self._field.subtract(symbols, self._data[path], self._columns[path])
        return symbols

    def survives(self, failed: Sequence[int]) -> bool:
        lost = [path for path in failed if path in self._data]
        rest = self._without(self._protection, self._data.keys() - lost)
        equations = (
            self._field.row([*(row[other - 1] for other in lost), symbol])
            for path, row, symbol in zip(self._protecting, self._rows, rest, strict=True)
            if path not in failed
        )
        pivots = eliminate(self._field, equations, range(len(lost)))
        solved = {lost[column]: row[-1] for column, (_, row) in pivots.items()}
        return solved == {path: self._data[path] for path in lost}


def _every_set(schedule: Schedule) -> Iterable[FailureSet]:
    for number in range(1, len(schedule.rounds) + 1):
        for size in range(1, schedule.t + 1):
            for paths in itertools.combinations(range(1, schedule.n + 1), size):
                yield FailureSet(number, paths)


def _sample(schedule: Schedule, count: int, rng: random.Random) -> Iterable[FailureSet]:
    """Uniformly, without repeats, and in the order of `_every_set`."""
    paths, sizes = range(1, schedule.n + 1), range(1, schedule.t + 1)
    weights = list(itertools.accumulate(math.comb(schedule.n, size) for size in sizes))
    drawn: set[tuple[int, int, bytes]] = set()
    while len(drawn) < count:
        [size] = rng.choices(sizes, cum_weights=weights)
        drawn.add((rng.randint(1, len(schedule.rounds)), size, bytes(sorted(rng.sample(paths, size)))))
    return (FailureSet(number, tuple(failed)) for number, _, failed in sorted(drawn))
