"""Paths that share no link and no shared-risk group.

The problem is NP-hard. A small graph is searched exhaustively, and any other by a bounded heuristic.
"""

import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from npc.protocol._detour import Detours, Route
from npc.topo.formats.graph import Graph
from npc.topo.planning.flow import Cut, Flows

_EFFORT = 15_000  # flows solved in one search, times the graph's links
_MAX_STEPS = 200_000  # of the exhaustive search


class _TooLarge(Exception):
    pass


class GroupSearch:
    def __init__(self, graph: Graph, source: str, target: str) -> None:
        self._edges, self._ends = graph.edges, (source, target)
        self._steps = 0
        self._flows = Flows(graph, source, target)
        self._detours = Detours(dict(enumerate(graph.edges)), source, target, "srlg")
        self._members = defaultdict(list)
        for index, edge in enumerate(graph.edges):
            for group in edge.srlgs:
                self._members[group].append(index)

    def small_cut(self) -> Cut:
        """A cut of groups and links, not always the smallest. No more paths exist than it has members."""
        sizes = [max((len(self._members[group]) for group in edge.srlgs), default=1) for edge in self._edges]
        candidates = [
            self._flows.least_cut().links,
            self._flows.least_cut({index: 10**6 // size for index, size in enumerate(sizes)}).links,
            *(tuple(i for i, edge in enumerate(self._edges) if end in edge[:2]) for end in self._ends),
        ]
        return min(map(self._cover, candidates), key=len)

    def _cover(self, links: Sequence[int]) -> Cut:
        groups = []
        while shared := Counter(group for index in links for group in self._edges[index].srlgs).most_common(
            1
        ):
            group, count = shared[0]
            if count == 1:
                break
            groups.append(group)
            links = [index for index in links if group not in self._edges[index].srlgs]
        return Cut(links=tuple(links), groups=tuple(groups))

    def most(self, limit: int) -> tuple[list[Route], bool]:
        """Up to `limit` routes, and whether it is proven that there are neither more nor shorter ones."""
        routes, proven = self._complete([], limit), False
        for n in range(max(1, len(routes)), limit + 1):
            found = self._search(n, routes if len(routes) == n else None)
            if found is None:
                break
            routes, proven = found
        if proven and len(routes) == limit:
            return routes, True
        try:
            return self._exhaustive(limit), True
        except _TooLarge:
            return routes, False

    def _step(self, count: int = 1) -> None:
        self._steps += count
        if self._steps > _MAX_STEPS:
            raise _TooLarge

    def _exhaustive(self, limit: int) -> list[Route]:
        claims = {route: {*route, *self._detours.groups(route)} for route in self._every_route()}
        lengths = {route: self._length([route]) for route in claims}

        def best_with(chosen: list[Route], candidates: list[Route]) -> list[Route]:
            options = [chosen]
            for place, route in enumerate(candidates if len(chosen) < limit else ()):
                self._step(1 + (len(candidates) - place) // 8)
                rest = [other for other in candidates[place + 1 :] if claims[route].isdisjoint(claims[other])]
                options.append(best_with([*chosen, route], rest))
            return min(options, key=lambda routes: (-len(routes), sum(lengths[route] for route in routes)))

        return best_with([], list(claims))

    def _every_route(self) -> Iterator[Route]:
        source, target = self._ends
        leaving = defaultdict(list)
        for index, edge in enumerate(self._edges):
            leaving[edge.a].append((index, edge.b))
            leaving[edge.b].append((index, edge.a))
        stack: list[tuple[Route, tuple[str, ...]]] = [((), (source,))]
        while stack:
            route, nodes = stack.pop()
            if nodes[-1] == target:
                yield route
                continue
            self._step(len(leaving[nodes[-1]]) + len(route) // 8)
            stack += [((*route, i), (*nodes, far)) for i, far in leaving[nodes[-1]] if far not in nodes]

    def _search(self, n: int, best: list[Route] | None) -> tuple[list[Route], bool] | None:
        """Start from the link-disjoint optimum. Where routes share a group, give it to each in turn."""
        queue: list[tuple[float, int, frozenset[int]]] = [(0, 0, frozenset())]
        seen, order, bound = set(), itertools.count(1), None
        for _ in range(min(300, max(8, _EFFORT // len(self._edges)))):
            if not queue or (best is not None and queue[0][0] >= self._length(best)):
                break
            *_, without = heapq.heappop(queue)
            routes = self._flows.shortest(n, without)
            if routes is None:
                continue
            length = self._length(routes)
            bound = length if bound is None else bound
            rivals = self._rivals(routes)
            for option in [self._repair(routes, first) for first in rivals[1][:3]] if rivals else [routes]:
                if len(option) == n and (best is None or self._length(option) < self._length(best)):
                    best = option
            if rivals:
                group, sharing = rivals
                members = set(self._members[group])
                used = members.intersection(itertools.chain(*sharing))
                for owner in sharing:
                    for barred in without | (members - set(owner)), without | (used - set(owner)):
                        if barred not in seen:
                            seen.add(barred)
                            heapq.heappush(queue, (length, -next(order), barred))
                for index in sorted(used):
                    if (barred := without | {index}) not in seen:
                        seen.add(barred)
                        heapq.heappush(queue, (length, -next(order), barred))
        return None if best is None or bound is None else (best, self._length(best) <= bound * (1 + 1e-9))

    def _rivals(self, routes: Sequence[Route]) -> tuple[str, list[Route]] | None:
        """The group that most routes share, and those routes."""
        users = defaultdict(list)
        for route in routes:
            for group in sorted(self._detours.groups(route)):
                users[group].append(route)
        return max(((g, r) for g, r in users.items() if len(r) > 1), key=lambda u: len(u[1]), default=None)

    def _repair(self, routes: Sequence[Route], first: Route) -> list[Route]:
        """Keep `first` and the routes that go with it, and replace the rest."""
        kept, taken = [first], self._detours.groups(first)
        for route in routes:
            if route != first and taken.isdisjoint(groups := self._detours.groups(route)):
                kept.append(route)
                taken |= groups
        return max(self._complete(kept, len(routes)), self._complete([first], len(routes)), key=len)

    def _complete(self, routes: list[Route], n: int) -> list[Route]:
        while len(routes) < n and (route := self._detours.find(None, routes, ())):
            routes.append(route)
        return routes

    def _length(self, routes: Sequence[Route]) -> float:
        return sum(self._edges[index].length for route in routes for index in route)
