"""The best-connected pairs of a graph: where protection has the most paths to work with."""

from collections import Counter
from typing import NamedTuple

import networkx as nx

from npc.topo.formats.graph import Graph
from npc.topo.planning.flow import Flows

_EFFORT = 150_000  # maximum flows, times the graph's links


class Pair(NamedTuple):
    source: str
    target: str
    link_disjoint: int
    node_disjoint: int


def best_pairs(graph: Graph, count: int = 10) -> tuple[list[Pair], bool]:
    """The pairs with the most link-disjoint paths, and whether no other pair can have more.

    Gusfield's flow tree needs one maximum flow for each node, not for each pair. A node has no more
    paths than links, so the tree grows from the highest degree down and can stop early.
    """
    network: nx.Graph[str] = nx.Graph()
    for (a, b), links in Counter((min(e.a, e.b), max(e.a, e.b)) for e in graph.edges).items():
        network.add_edge(a, b, capacity=links)
    degrees = Counter(node for edge in graph.edges for node in (edge.a, edge.b))
    nodes = [node for node, _ in degrees.most_common()]
    residual = nx.flow.build_residual_network(network, "capacity")
    parent = dict.fromkeys(nodes, nodes[0])
    paths: dict[str, dict[str, int]] = {nodes[0]: {}}
    best: list[tuple[int, str, str]] = []
    exact = True
    for place, node in enumerate(nodes[1:], 1):
        if len(best) == count and best[-1][0] >= degrees[node]:
            break
        if place > max(count, _EFFORT // len(graph.edges)):
            exact = False
            break
        above = parent[node]
        flow, (near, _) = nx.minimum_cut(
            network, node, above, flow_func=nx.flow.edmonds_karp, residual=residual
        )
        parent.update({other: node for other in near if other not in paths and parent[other] == above})
        paths[node] = {other: min(int(flow), value) for other, value in paths[above].items()}
        paths[node][above] = int(flow)
        for other, value in paths[node].items():
            paths[other][node] = value
        best += [(value, other, node) for other, value in paths[node].items() if value]
        best = sorted(best, key=lambda pair: -pair[0])[:count]
    pairs = [Pair(a, b, value, len(Flows(graph, a, b, split=True).least_cut())) for value, a, b in best]
    return sorted(pairs, key=lambda pair: (-pair.link_disjoint, -pair.node_disjoint)), exact
