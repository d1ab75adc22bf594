"""The single failures that take several paths at once, and the t that covers them."""

from collections import defaultdict
from typing import Literal, NamedTuple

from npc.protocol._detour import Detours
from npc.protocol._plan import Plan

_Kind = Literal["node", "srlg"]


class Risk(NamedTuple):
    kind: _Kind
    name: str  # a switch's or a shared-risk group's
    paths: tuple[int, ...]


def risks(plan: Plan) -> list[Risk]:
    """Every relay and group that a path uses, worst first. A topology's two end switches are no relays."""
    users: defaultdict[tuple[_Kind, str], list[int]] = defaultdict(list)
    for k, path in enumerate(plan.paths, 1):
        for relay in plan.nodes(k)[2:-2]:
            users["node", relay].append(k)
        for group in dict.fromkeys(group for index in path.links for group in plan.links[index].srlgs):
            users["srlg", group].append(k)
    found = [Risk(kind, name, tuple(paths)) for (kind, name), paths in users.items()]
    return sorted(found, key=lambda risk: -len(risk.paths))


def advised_t(plan: Plan) -> int:
    """The least t that covers any one link, relay or group. No t covers one that takes all n paths."""
    covered = [len(risk.paths) for risk in risks(plan) if len(risk.paths) < plan.n]
    return max(covered, default=min(1, plan.n - 1))


def reroutable(plan: Plan) -> tuple[int, int]:
    """How many of the paths' links between switches have a way round them, and how many there are."""
    edges = plan.trunks
    routes = [path.links[1:-1] for path in plan.paths]
    total = sum(map(len, routes))
    if total == len(edges):
        return 0, total
    detours = Detours(edges, plan.nodes(1)[1], plan.nodes(1)[-2], plan.disjoint)
    return sum(
        detours.find(None, routes[:k] + routes[k + 1 :], (index,)) is not None
        for k, route in enumerate(routes)
        for index in route
    ), total
