"""Spreading each path's protection rounds evenly through a cycle.

This is proportionate-fair scheduling of n tasks on t processors, by the PD2 rule of Anderson and Srinivasan.
After any r of the m rounds, path i has protected r p_i / m times, rounded up or down.
"""

from collections.abc import Sequence
from typing import NamedTuple


class _Turn(NamedTuple):
    """A path's next protection round. Turns sort by urgency."""

    deadline: int
    slack: bool  # its window does not overlap the next turn's
    cascade: int  # minus the round until which a delay would force the following turns to be late too
    path: int
    release: int  # the first round it may take
    number: int


def spread(protect: Sequence[int], t: int, m: int) -> tuple[tuple[int, ...], ...]:
    """m rounds of t paths each, path i in protect[i-1] of them. Needs sum(protect) = t m and none above m."""

    def turn(path: int, number: int) -> _Turn:
        p = protect[path - 1]
        d = m - p
        deadline = _ceiling(number * m, p)
        cascade = _ceiling(_ceiling(deadline * d, m) * m, d) if 0 < d <= p else 0
        if not d:
            deadline = 0  # it protects in every round
        return _Turn(deadline, number * m % p == 0, -cascade, path, (number - 1) * m // p, number)

    turns = {path: turn(path, 1) for path, p in enumerate(protect, 1) if p}
    rounds = []
    for now in range(m):
        chosen = sorted([waiting for waiting in turns.values() if waiting.release <= now])[:t]
        rounds.append(tuple(taken.path for taken in chosen))
        for taken in chosen:
            turns[taken.path] = turn(taken.path, taken.number + 1)
    return tuple(rounds)


def _ceiling(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)
