"""Shared backup paths, by a heuristic: a planner with an integer program would need somewhat less.

Each demand works on one path and has t backups. Demands that no one failure strikes together share their
backups' capacity. So a link needs as much spare as the t worst failures send over it. At t=1 each demand in
turn moves its backup to where it adds least (successive survivable routing, after Liu, Tipper and
Siripongwutikorn).
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from math import inf

import numpy as np

from npc._cost.routes import Routed, length_of
from npc.protocol._detour import Route
from npc.topo.formats.graph import Graph

_PASSES = 3
_MOST_CELLS = 30_000_000  # failures times links
_PREFER_SHORT = 1e-6  # among backups that add as little


class TooLarge(Exception):
    pass


class Sharing:
    def __init__(self, graph: Graph, demands: Sequence[Routed], t: int, disjoint: str) -> None:
        self._graph, self._demands, self._t, self._disjoint = graph, demands, t, disjoint
        self._struck: list[list[int]] = [[index] for index in range(len(graph.edges))]  # by each failure
        self._failure: dict[Hashable, int] = {}
        self._leaving = defaultdict(list)
        for index, edge in enumerate(graph.edges):
            for name in {"node": edge[:2], "srlg": edge.srlgs}.get(disjoint, ()):
                if self._failure.setdefault(name, len(self._struck)) == len(self._struck):
                    self._struck.append([])
                self._struck[self._failure[name]].append(index)
            self._leaving[edge.a].append((index, edge.b))
            self._leaving[edge.b].append((index, edge.a))
        if len(self._struck) * len(graph.edges) > _MOST_CELLS:
            raise TooLarge
        self._lengths = np.array([edge.length for edge in graph.edges], dtype=float)
        self._load = np.zeros((len(self._struck), len(graph.edges)))  # that each failure moves to each link
        self._backed = np.zeros(len(graph.edges))  # all that could be moved there
        self.routes = [list(demand.copies) for demand in demands]  # the working path first
        for demand, routes in zip(demands, self.routes, strict=True):
            self._book(demand, routes, 1)

    def improve(self, working: Callable[[str], None]) -> None:
        for turn in range(_PASSES if self._t == 1 else 0):
            for place, demand in enumerate(self._demands):
                working(
                    f"sharing backups, pass {turn + 1} of {_PASSES}: {place} of {len(self._demands)} demands"
                )
                self._book(demand, self.routes[place], -1)
                spare = self._load.max(axis=0)
                options = [
                    self._option(demand, path, spare)
                    for path in dict.fromkeys((demand.shortest, demand.copies[0]))
                ]
                self.routes[place] = min(options)[1]
                self._book(demand, self.routes[place], 1)

    @property
    def capacity(self) -> float:
        """Working and spare, times the links' lengths."""
        worst = np.sort(self._load, axis=0)[-self._t :].sum(axis=0)
        paths = zip(self._demands, self.routes, strict=True)
        working = sum(demand.volume * length_of(self._graph, routes[:1]) for demand, routes in paths)
        return working + float(np.minimum(worst, self._backed) @ self._lengths)

    def rivals(self, place: int) -> set[int]:
        """The links whose failure would send any demand over one of this demand's backup links."""
        backups = [index for route in self.routes[place][1:] for index in route]
        load = self._load[: len(self._lengths), backups]
        return set(np.flatnonzero((load > 1e-12 * load.max()).any(axis=1)).tolist())

    def _failures(self, demand: Routed, path: Route) -> list[int]:
        edges = [self._graph.edges[index] for index in path]
        names = {group for edge in edges for group in edge.srlgs if self._disjoint == "srlg"}
        if self._disjoint == "node":
            names = {node for edge in edges for node in edge[:2]} - {demand.source, demand.target}
        return [*path, *(self._failure[name] for name in names)]

    def _book(self, demand: Routed, routes: Sequence[Route], sign: int) -> None:
        backups = [index for route in routes[1:] for index in route]
        self._load[np.ix_(self._failures(demand, routes[0]), backups)] += sign * demand.volume
        self._backed[backups] += sign * demand.volume

    def _option(self, demand: Routed, path: Route, spare: np.ndarray) -> tuple[float, list[Route]]:
        """What it adds to work on this path, with the best backup for it."""
        failures = self._failures(demand, path)
        added = np.maximum(self._load[failures].max(axis=0) + demand.volume - spare, 0)
        costs = ((added + _PREFER_SHORT * demand.volume) * self._lengths).tolist()
        barred = {index for failure in failures for index in self._struck[failure]}
        queue: list[tuple[float, str, Route]] = [
            (demand.volume * length_of(self._graph, [path]), demand.source, ())
        ]
        reached = set()
        while queue:
            cost, node, backup = heapq.heappop(queue)
            if node == demand.target:
                return cost, [path, backup]
            if node not in reached:
                reached.add(node)
                for index, far in self._leaving[node]:
                    if index not in barred and far not in reached:
                        heapq.heappush(queue, (cost + costs[index], far, (*backup, index)))
        return inf, []
