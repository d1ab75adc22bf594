"""Delivery over time, in even bins."""

import math
from collections.abc import Iterable


def rates(
    arrivals: Iterable[tuple[float, float, float]], start: float, end: float, step: float
) -> list[float]:
    """Amount a second in each whole `step` from `start` to `end`.

    An arrival is (from, to, amount), and is spread evenly over its time.
    """
    bins = [0.0] * int((end - start) / step + 1e-6)
    for since, until, amount in arrivals:
        first, last = (since - start) / step, (until - start) / step
        for index in range(max(0, math.floor(first)), min(len(bins), math.floor(last) + 1)):
            share = (min(last, index + 1) - max(first, index)) / (last - first) if last > first else 1
            bins[index] += amount * share
    return [amount / step for amount in bins]
