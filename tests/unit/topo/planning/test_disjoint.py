import itertools
import random
from pathlib import Path

import networkx as nx
import pytest

from npc._base.errors import InputError
from npc.protocol._detour import Edge
from npc.topo.formats.graph import Graph, Node
from npc.topo.formats.read import read_graph
from npc.topo.planning.disjoint import find_paths
from npc.topo.planning.survey import best_pairs

EXAMPLES = Path(__file__).parents[4] / "examples"


def random_graph(seed, nodes=7, links=13):
    """With parallel links, links of no length, and overlapping groups."""
    rng = random.Random(seed)
    names = [str(node) for node in range(nodes)]
    ends = [*itertools.pairwise(rng.sample(names, nodes))]
    ends += [rng.sample(names, 2) for _ in range(links - len(ends))]
    edges = [Edge(a, b, rng.randrange(9), tuple(g for g in "wxyz" if rng.random() < 0.17)) for a, b in ends]
    edges[0] = edges[0]._replace(srlgs=("w",))
    return Graph("random", {name: Node(name, name) for name in names}, tuple(edges))


def multigraph(graph):
    network = nx.MultiGraph()
    network.add_edges_from((edge.a, edge.b, index, {}) for index, edge in enumerate(graph.edges))
    return network


def claims(graph, route, disjoint):
    """What a route from node 0 to node 1 keeps from the others."""
    edges = [graph.edges[index] for index in route]
    nodes = {node for edge in edges for node in edge[:2]} - {"0", "1"}
    groups = {group for edge in edges for group in edge.srlgs}
    return set(route) | {"link": set(), "node": nodes, "srlg": groups}[disjoint]


def length(graph, routes):
    return sum(graph.edges[index].length for route in routes for index in route)


def least_lengths(graph, disjoint):
    """For each n, by trying every set of paths."""
    routes = [[key for *_, key in path] for path in nx.all_simple_edge_paths(multigraph(graph), "0", "1")]
    least = {}

    def extend(candidates, n, total):
        least[n] = min(total, least.get(n, total))
        for place, (cost, taken) in enumerate(candidates):
            extend([c for c in candidates[place + 1 :] if taken.isdisjoint(c[1])], n + 1, total + cost)

    extend([(length(graph, [route]), claims(graph, route, disjoint)) for route in routes], 0, 0)
    return least


@pytest.mark.parametrize(
    ("disjoint", "heuristic"), [("link", False), ("node", False), ("srlg", False), ("srlg", True)]
)
def test_against_exhaustive_search(monkeypatch, disjoint, heuristic):
    if heuristic:
        monkeypatch.setattr("npc.topo.planning.srlg._MAX_STEPS", 0)
    optimal = 0
    for seed in range(60):
        graph = random_graph(seed)
        least = least_lengths(graph, disjoint)
        routing = find_paths(graph, "0", "1", disjoint)
        for one, other in itertools.combinations(routing.routes, 2):
            assert claims(graph, one, disjoint).isdisjoint(claims(graph, other, disjoint))
        for nodes in map(routing.nodes, routing.routes):
            assert nodes[-1] == "1" and len(set(nodes)) == len(nodes)
        best = (len(routing.routes), length(graph, routing.routes)) == max(least.items())
        assert best or (heuristic and not routing.exact)
        optimal += best

        cut, network = routing.cut, multigraph(graph)
        network.remove_nodes_from(cut.nodes)
        for index, edge in enumerate(graph.edges):
            if index in cut.links or set(edge.srlgs) & set(cut.groups):
                network.remove_edges_from([(edge.a, edge.b, index)])
        assert not nx.has_path(network, "0", "1")
    assert optimal >= 57


def test_the_trap_that_defeats_removing_shortest_paths():
    graph = read_graph(str(EXAMPLES / "trap.txt"))
    network = nx.Graph((edge.a, edge.b, {"weight": edge.length}) for edge in graph.edges)
    network.remove_edges_from(itertools.pairwise(nx.shortest_path(network, "S", "T", weight="weight")))
    assert not nx.has_path(network, "S", "T")

    routing = find_paths(graph, "S", "T", "link", 2)
    assert sorted(map(routing.nodes, routing.routes)) == [["S", "A", "T"], ["S", "B", "T"]]


@pytest.mark.parametrize(
    ("name", "source", "target", "n", "km"),
    [
        ("polska", "Gdansk", "Warsaw", 3, 1333.21),
        ("nobel-eu", "Berlin", "Munich", 4, 5427.56),
        ("germany50", "Wuerzburg", "Karlsruhe", 5, 2907.62),
        ("pdh", "N8", "N2", 8, 4995.80),
    ],
)
def test_sndlib_s_backbones(name, source, target, n, km):
    graph = read_graph(f"topohub:sndlib/{name}")
    routes = find_paths(graph, graph.find(source), graph.find(target), "link").routes
    assert (len(routes), round(length(graph, routes), 2)) == (n, km)


@pytest.mark.parametrize(
    ("disjoint", "cause"),
    [
        ("link", r"only 4 link-disjoint .* Frankfurt - Mainz \(x2\)"),
        ("node", "only 3 node-disjoint .* 3 nodes: Koblenz, Giessen, Mainz"),
        ("srlg", "only 3 srlg-disjoint .* 1 group: valley and 2 links"),
    ],
)
def test_too_few_paths_names_the_cut(disjoint, cause):
    with pytest.raises(InputError, match=cause):
        find_paths(read_graph(str(EXAMPLES / "rhine.csv")), "Cologne", "Frankfurt", disjoint, 5)


@pytest.mark.parametrize("seed", range(10))
def test_the_best_pairs_are_the_best_of_all(seed):
    graph = random_graph(seed, nodes=12, links=22)
    paths = {
        frozenset(ends): len(find_paths(graph, *ends, "link").cut)
        for ends in itertools.combinations(graph.nodes, 2)
    }
    pairs, exact = best_pairs(graph)
    assert exact
    assert [pair.link_disjoint for pair in pairs] == sorted(paths.values(), reverse=True)[:10]
    assert all(paths[frozenset(pair[:2])] == pair.link_disjoint for pair in pairs)
