"""Positions for the nodes that a file gives none."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping

from npc.topo.formats.graph import Point


def interpolate(edges: Iterable[tuple[str, str]], known: Mapping[str, Point]) -> dict[str, Point]:
    """Put each other node at the mean of its neighbours, if links join it to a known one."""
    neighbours, places = neighbours_of(edges), dict(known)
    free, queue = [], deque(known)
    while queue:
        node = queue.popleft()
        for other in neighbours[node]:
            if other not in places:
                places[other] = places[node]
                free.append(other)
                queue.append(other)
    for _ in range(30):
        for node in free:
            xs, ys = zip(*(places[other] for other in neighbours[node]), strict=True)
            places[node] = (sum(xs) / len(xs), sum(ys) / len(ys))
    return places


def neighbours_of(edges: Iterable[tuple[str, str]]) -> defaultdict[str, list[str]]:
    neighbours = defaultdict(list)
    for a, b in edges:
        neighbours[a].append(b)
        neighbours[b].append(a)
    return neighbours
