"""Link- and node-disjoint paths as flows. Every answer here is exact."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count

import networkx as nx

from npc._base.words import counted, listing
from npc.protocol._detour import Route
from npc.topo.formats.graph import Graph

_RESOLUTION = 10**12  # the network simplex is exact only on integers


@dataclass(frozen=True)
class Cut:
    """Things that together separate two nodes, each of which only one path may use."""

    links: tuple[int, ...] = ()
    nodes: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()

    def describe(self, graph: Graph) -> str:
        kinds = (
            ("node", len(self.nodes), [graph.title(node) for node in self.nodes]),
            ("group", len(self.groups), list(self.groups)),
            ("link", len(self.links), graph.link_titles(self.links)),
        )
        return " and ".join(
            f"{counted(many, kind)}: {listing(names, 12)}" for kind, many, names in kinds if many
        )

    def __len__(self) -> int:
        return len(self.links) + len(self.nodes) + len(self.groups)


class Flows:
    """A link is one unit of capacity each way. With `split`, so is every node but the two ends."""

    def __init__(self, graph: Graph, source: str, target: str, split: bool = False) -> None:
        self._graph, self._source, self._target = graph, source, target
        self._relays = [node for node in graph.nodes if node not in (source, target)] if split else []
        self._exits: dict[str, Hashable] = {node: (node, "out") for node in self._relays}

    def _arcs(self) -> Iterator[tuple[Hashable, str, int]]:
        for index, (a, b, _, _) in enumerate(self._graph.edges):
            yield self._exits.get(a, a), b, index
            yield self._exits.get(b, b), a, index

    def least_cut(self, capacities: Mapping[int, int] | None = None) -> Cut:
        """Without `capacities`, its size is the number of disjoint paths."""
        network: nx.DiGraph[Hashable] = nx.DiGraph()
        network.add_nodes_from(self._graph.nodes)
        network.add_edges_from(self._exits.items(), capacity=1)
        for tail, head, index in self._arcs():
            capacity = capacities[index] if capacities else 1
            if self._relays and (tail, head) != (self._source, self._target):
                capacity = 2  # so that the cut names nodes wherever it can
            before = network.get_edge_data(tail, head, {"capacity": 0})["capacity"]
            network.add_edge(tail, head, capacity=before + capacity)
        _, (near, _) = nx.minimum_cut(network, self._source, self._target, flow_func=nx.flow.edmonds_karp)
        return Cut(
            links=tuple(index for tail, head, index in self._arcs() if tail in near and head not in near),
            nodes=tuple(node for node, out in self._exits.items() if node in near and out not in near),
        )

    def shortest(self, n: int, without: Collection[int] = ()) -> list[Route] | None:
        """The n disjoint routes of least total length, by minimum-cost flow; None if there are fewer."""
        weights = self._weights()
        network: nx.MultiDiGraph[Hashable] = nx.MultiDiGraph()
        network.add_node(self._source, demand=-n)
        network.add_node(self._target, demand=n)
        for node, out in self._exits.items():
            network.add_edge(node, out, key=-1, capacity=1, weight=0)
        for tail, head, index in self._arcs():
            if index not in without:
                network.add_edge(tail, head, key=index, capacity=1, weight=weights[index])
        try:
            _, flow = nx.network_simplex(network)
        except nx.NetworkXUnfeasible:
            return None
        return self._routes(
            n, (arc for arc in self._arcs() if arc[2] not in without and flow[arc[0]][arc[1]][arc[2]])
        )

    def growing(self) -> Iterator[list[Route]]:
        """As `shortest` for n = 1, 2 and so on, each from the one before by Suurballe's method.

        networkx cannot go on from a flow, and takes fifty times as long for all the demands of a network.
        """
        arcs, weights = list(self._arcs()), self._weights()
        every = [(tail, head, weights[index]) for tail, head, index in arcs]
        residual: defaultdict[Hashable, list[tuple[Hashable, int, int, bool]]] = defaultdict(list)
        for number, (tail, head, weight) in enumerate(
            [*every, *((*ends, 0) for ends in self._exits.items())]
        ):
            residual[tail].append((head, weight, number, False))
            residual[head].append((tail, -weight, number, True))  # which is open once the arc is used
        used: set[int] = set()
        potential: defaultdict[Hashable, int] = defaultdict(int)
        for n in count(1):
            reached: dict[Hashable, tuple[int, int, Hashable]] = {}  # how far, by which arc, and from where
            queue: list[tuple[int, int, Hashable, Hashable]] = [(0, -1, self._source, None)]
            while queue and self._target not in reached:
                far, number, node, before = heapq.heappop(queue)
                if node not in reached:
                    reached[node] = far, number, before
                    for head, weight, number, backward in residual[node]:
                        if head not in reached and (number in used) == backward:
                            heapq.heappush(
                                queue, (far + weight + potential[node] - potential[head], number, head, node)
                            )
            if self._target not in reached:
                return
            for node, (far, _, _) in reached.items():
                potential[node] += far - reached[self._target][0]
            node = self._target
            while node != self._source:
                _, number, node = reached[node]
                used ^= {number}
            yield self._routes(n, (arcs[number] for number in sorted(used) if number < len(arcs)))

    def _weights(self) -> list[int]:
        """The 1 prefers fewer links, and keeps the flow free of cycles where lengths are 0."""
        scale = _RESOLUTION / (max(edge.length for edge in self._graph.edges) or 1)
        return [round(edge.length * scale) + 1 for edge in self._graph.edges]

    def _routes(self, n: int, used: Iterable[tuple[Hashable, str, int]]) -> list[Route]:
        leaving = defaultdict(list)
        for _, head, index in used:
            leaving[self._graph.edges[index].beyond(head)].append(index)
        return [self._follow(leaving) for _ in range(n)]

    def _follow(self, leaving: Mapping[str, list[int]]) -> Route:
        route, node = [], self._source
        while node != self._target:
            route.append(leaving[node].pop(0))
            node = self._graph.edges[route[-1]].beyond(node)
        return tuple(route)
