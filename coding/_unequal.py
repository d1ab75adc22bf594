"""Cycles for paths of unequal rates.

Whatever survives any t failures must fit the paths that are left when the t fastest have failed. Rounds at
the rate of the next fastest path reach that bound, if each slower path takes part in as many as it can carry.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import inf

from npc._base.errors import InputError
from npc.coding._demand import SHORT_CYCLE, Weight, apportion, ideal_shares

Rounds = tuple[tuple[int, ...], ...]
LONGEST_CYCLE = 32768  # rounds; enough for rates that are 20,000 times apart, on 255 paths
_ALIKE = Fraction(995, 1000)  # a path this near the rounds' rate sets it, which spares a long cycle
_MOST_LOSS = 0.01  # of the bound, to whole numbers of rounds


def bound(rates: Sequence[float], t: int) -> float:
    """The sum of the rates, less the t largest."""
    return sum(sorted(rates)[: len(rates) - t])


def duties(n: int, t: int, rates: Sequence[float]) -> list[Fraction]:
    """The part of the rounds that each path can take part in."""
    if len(rates) != n:
        raise InputError(f"bw takes one rate or {n}, one for each path, not {len(rates)}")
    for path, rate in enumerate(rates, 1):
        if not 0 < rate < inf:
            raise InputError(f"the rate of path {path} must be a finite number above 0, not {rate}")
    exact = [Fraction(str(rate)) for rate in rates]
    pace = sorted(exact)[-1 - t]
    pace = min(rate for rate in exact if rate >= _ALIKE * pace)
    if min(exact) * LONGEST_CYCLE < pace:
        raise InputError(f"the rates are more than {LONGEST_CYCLE:,} times apart, which no cycle can follow")
    return [min(rate / pace, Fraction(1)) for rate in exact]


def count_turns(t: int, duty: Sequence[Fraction], weights: Sequence[Weight]) -> tuple[list[int], list[int]]:
    """In how many rounds of a short cycle each path takes part, and in how many of those it works."""
    n, capacity = len(duty), float(sum(duty) - t)
    ratios = [each.as_integer_ratio() for each in duty]
    ideal = [float(share) for share in ideal_shares(n, t, weights, duty)[0]]
    best: tuple[list[int], list[int]] = ([], [])
    best_error = inf
    for m in range(t + 1, LONGEST_CYCLE + 1):
        if best_error < (1e-9 if m <= SHORT_CYCLE else inf):
            break
        turns = [m * above // below for above, below in ratios]
        data = sum(turns) - t * m
        loss = 1 - data / m / capacity
        if loss <= _MOST_LOSS and all(turns):
            shares = ideal_shares(n, t, weights, [Fraction(count, m) for count in turns])[0]
            working = apportion([float(share * m) for share in shares], [int(w > 0) for w in weights], data)
            error = loss + max(abs(count / m - share) for count, share in zip(working, ideal, strict=True))
            if error < best_error - 1e-9:
                best, best_error = (turns, working), error
    return best


def rests(rounds: Rounds, working: Sequence[int]) -> Rounds:
    """Each round's resting paths, if path i works in working[i-1] of the rounds that it does not protect."""
    resting: list[list[int]] = [[] for _ in rounds]
    for path, count in enumerate(working, 1):
        free = [index for index, protecting in enumerate(rounds) if path not in protecting]
        for place, index in enumerate(free, path):  # evenly, and each path from another start
            if (place + 1) * count // len(free) == place * count // len(free):
                resting[index].append(path)
    return tuple(map(tuple, resting))
