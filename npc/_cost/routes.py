"""Each demand's paths: the shortest, those of duplication, and the set on which the code is cheapest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from npc.protocol._detour import Route
from npc.topo.formats.graph import Graph
from npc.topo.planning.flow import Flows
from npc.topo.planning.srlg import GroupSearch

_MOST_PATHS = 255
_CLEARLY = 1 - 1e-9  # cheaper: on a tie, fewer paths are better


@dataclass(frozen=True)
class Routed:
    source: str
    target: str
    volume: float
    shortest: Route
    copies: Sequence[Route]  # t+1 of them, the shortest first
    coded: Sequence[Route]
    exact: bool


def length_of(graph: Graph, routes: Iterable[Route]) -> float:
    return sum(graph.edges[index].length for route in routes for index in route)


def route(graph: Graph, source: str, target: str, volume: float, t: int, disjoint: str) -> Routed | int:
    """A demand that cannot be protected gives the number of paths that it has."""
    sets: list[list[Route]] = []
    best: list[Route] = []
    least, exact = float("inf"), True
    for n, routes in enumerate(Flows(graph, source, target, split=disjoint == "node").growing(), 1):
        # Each further path adds more than the one before, so once the cost rises it keeps rising.
        if n > _MOST_PATHS or (n > t and length_of(graph, routes) / (n - t) >= _CLEARLY * least):
            break
        if disjoint == "srlg" and _share_a_group(graph, routes):
            routes, proven = GroupSearch(graph, source, target).most(n)
            exact &= proven
            if len(routes) < n:
                break
        sets.append(sorted(routes, key=lambda each: (length_of(graph, [each]), each)))
        if n > t and (cost := length_of(graph, routes) / (n - t)) < _CLEARLY * least:
            best, least = sets[-1], cost
    return Routed(source, target, volume, sets[0][0], sets[t], best, exact) if best else len(sets)


def _share_a_group(graph: Graph, routes: Sequence[Route]) -> bool:
    groups = [group for each in routes for group in {g for index in each for g in graph.edges[index].srlgs}]
    return len(set(groups)) < len(groups)
