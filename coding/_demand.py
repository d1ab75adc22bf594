"""The priority function of NPS-T2: from weights to each path's protection rounds in a short cycle."""

import math
from collections.abc import Sequence
from fractions import Fraction

from npc._base.errors import InputError

Weight = float | Fraction
SHORT_CYCLE = 64


def ideal_shares(
    n: int, t: int, weights: Sequence[Weight], caps: Sequence[Fraction] | None = None
) -> tuple[list[Fraction], list[int]]:
    """Shares of the rounds in proportion to the weights, and the paths whose share is capped.

    Each path has room for all the rounds, or for its part in `caps`, and protection takes t of that in all.
    What a capped path cannot carry goes to the others. Paths of weight 0 split what nobody else can carry.
    """
    if len(weights) != n:
        raise InputError(f"demand needs {n} weights, one for each path, not {len(weights)}")
    for path, weight in enumerate(weights, 1):
        if not 0 <= weight < math.inf:
            raise InputError(f"the weight of path {path} must be a finite number, 0 or more, not {weight}")
    exact, room = [Fraction(weight) for weight in weights], caps or [Fraction(1)] * n
    capacity, total, capped = sum(room, Fraction(-t)), sum(exact, Fraction()), set()
    for index in sorted(range(n), key=lambda index: exact[index] / room[index], reverse=True):
        if exact[index] * capacity <= total * room[index]:
            break
        capped.add(index)
        capacity, total = capacity - room[index], total - exact[index]
    if not total:
        exact = list(room)
        total = sum((room[index] for index in range(n) if index not in capped), Fraction())
    shares = [room[index] if index in capped else exact[index] * capacity / total for index in range(n)]
    return shares, sorted(index + 1 for index in capped)


def protection_rounds(n: int, t: int, weights: Sequence[Weight]) -> list[int]:
    """The p_i of the shortest cycle, up to max(64, n) rounds, whose worst share is nearest its ideal."""
    shares = [float(share) for share in ideal_shares(n, t, weights)[0]]
    least = [int(weight > 0) for weight in weights]
    best, best_error = [], math.inf
    for m in range(max(1, math.ceil(sum(least) / (n - t))), max(SHORT_CYCLE, n) + 1):
        ideal = [share * m for share in shares]
        working = apportion(ideal, least, (n - t) * m)
        error = max(map(abs, map(float.__sub__, ideal, working))) / m
        if error < best_error - 1e-9:
            best, best_error = [m - rounds for rounds in working], error
        if error < 1e-9:
            break
    return best


def apportion(ideal: list[float], least: list[int], total: int) -> list[int]:
    """Whole numbers near `ideal` that sum to `total`, by largest remainders, each at least its `least`."""
    counts = [int(amount) or floor for amount, floor in zip(ideal, least, strict=True)]
    excess = [count - amount for count, amount in zip(counts, ideal, strict=True)]
    short = total - sum(counts)
    for index in sorted(range(len(counts)), key=excess.__getitem__)[: max(short, 0)]:
        counts[index] += 1
    for _ in range(-short):
        index = max((i for i, count in enumerate(counts) if count > least[i]), key=excess.__getitem__)
        counts[index] -= 1
        excess[index] -= 1
    return counts
