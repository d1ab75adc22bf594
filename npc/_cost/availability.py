"""The chance that a demand is not served, when links fail independently and nodes do not fail.

Everything here is a chance of being down: one of being up would drown in its nines.
"""

import math
from collections.abc import Collection, Iterable, Sequence

from npc.protocol._detour import Route

HOURS_A_YEAR = 8766


def link_outage(km: float, cuts: float, repair_hours: float) -> float:
    """`cuts` is for each km and year."""
    down = km * cuts * repair_hours / HOURS_A_YEAR
    return down / (1 + down)


def more_than(t: int, chances: Iterable[float]) -> float:
    exactly, more = [1.0] + [0.0] * t, 0.0
    for chance in chances:
        more += exactly[t] * chance
        exactly = [
            now * (1 - chance) + one_less * chance
            for now, one_less in zip(exactly, [0.0, *exactly], strict=False)
        ]
    return more


def of_paths(routes: Sequence[Route], t: int, outages: Sequence[float]) -> float:
    """For the code and for duplication, exactly: more than t of these link-disjoint paths are down."""
    return more_than(t, (more_than(0, (outages[index] for index in route)) for route in routes))


def of_shared(routes: Sequence[Route], rivals: Collection[int], t: int, outages: Sequence[float]) -> float:
    """At most: its working path is down, and so are more than t of the links that its backups depend on."""
    working = [outages[index] for index in routes[0]]
    others = [outages[index] for index in {*rivals}.union(*routes[1:]).difference(routes[0])]
    return max(
        0.0, more_than(t, working + others) - math.prod(1 - each for each in working) * more_than(t, others)
    )
