"""Where to draw things. In every result x grows to the east or right, and y to the north or top."""

import cmath
import math
from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence

from npc.protocol._plan import Plan
from npc.topo.formats.graph import Point
from npc.topo.formats.interpolation import interpolate, neighbours_of

_Neighbours = Mapping[str, Sequence[str]]
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_MAX_STRESS_NODES = 400


def positions(plan: Plan) -> dict[str, Point]:
    """Every switch's and host's position by name: longitude and latitude if `plan.geographic`."""
    ends = [(link.a.node, link.b.node) for link in plan.links]
    places = place(
        [switch.name for switch in plan.switches],
        [(edge.a, edge.b) for edge in plan.trunks.values()],
        {switch.name: switch.position for switch in plan.switches if switch.position is not None},
    )
    neighbours = neighbours_of(ends)
    source, target = neighbours["a1"][0], neighbours["b1"][0]
    if source == target or len({plan.nodes(k)[1] for k in plan.numbers}) > 1:  # chains
        for name, host in plan.hosts.items():
            xs, ys = zip(*(places[switch] for switch in neighbours[name]), strict=True)
            places[name] = (xs[0] + (-1 if host.site == "a" else 1), sum(ys) / len(ys))
        return places
    # Each site is a column of hosts beside its end switch, on the side away from the other site.
    step = _extent(places.values()) / 8
    east = math.copysign(step, places[target][0] - places[source][0])
    for name, host in plan.hosts.items():
        x, y = places[source if host.site == "a" else target]
        row = ((plan.pairs + 1) / 2 - host.pair) * step * min(0.5, 6 / plan.pairs)
        places[name] = (x - east if host.site == "a" else x + east, y + row)
    return places


def east_west_scale(latitudes: Sequence[float]) -> float:
    """How much shorter a degree of longitude is than one of latitude, in the middle of a map."""
    return max(0.2, math.cos(math.radians((min(latitudes) + max(latitudes)) / 2)))


def place(
    nodes: Sequence[str], edges: Iterable[tuple[str, str]], known: Mapping[str, Point]
) -> dict[str, Point]:
    """A distinct position for every node. The `known` ones stay, unless they coincide."""
    edges = list(edges)
    places = interpolate(edges, known) if len(set(known.values())) > 1 else _lay_out(nodes, edges, known)
    extent = _extent(places.values())
    corner = (min(x for x, _ in places.values()), min(y for _, y in places.values()) - extent / 10)
    taken: Counter[tuple[int, int]] = Counter()
    result = {}
    for node in sorted(nodes, key=lambda node: node not in known):
        x, y = places.get(node, corner)
        cell = (round(x / extent * 2000), round(y / extent * 2000))
        shift = cmath.rect(extent / 40 * math.sqrt(taken[cell]), taken[cell] * _GOLDEN_ANGLE)
        taken[cell] += 1
        result[node] = (x + shift.real, y + shift.imag)
    return result


def _extent(points: Iterable[Point]) -> float:
    return max(max(axis) - min(axis) for axis in zip(*points, strict=True)) or 1.0


def _hop_counts(start: str, nodes: Sequence[str], neighbours: _Neighbours) -> list[int]:
    hops, queue = {start: 0}, deque([start])
    while queue:
        node = queue.popleft()
        for other in neighbours[node]:
            if other not in hops:
                hops[other] = hops[node] + 1
                queue.append(other)
    apart = max(hops.values()) + 2
    return [hops.get(node, apart) for node in nodes]


def _lay_out(
    nodes: Sequence[str], edges: Sequence[tuple[str, str]], known: Mapping[str, Point]
) -> dict[str, Point]:
    """Make distances on the page follow hop counts: pivot MDS, then stress majorisation if small."""
    import numpy as np

    neighbours, small = neighbours_of(edges), len(nodes) <= _MAX_STRESS_NODES
    pivots = nodes if small else nodes[:: len(nodes) // 50]
    hops = np.array([_hop_counts(pivot, nodes, neighbours) for pivot in pivots], dtype=float).T
    squares = hops**2 - (hops**2).mean(axis=0)
    vectors = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)[0]
    points = np.zeros(len(nodes), dtype=complex) if len(nodes) < 2 else vectors[:, 0] + 1j * vectors[:, 1]
    if small and len(nodes) > 1:
        hops = np.maximum(hops, hops.T)
        points = points * hops.max() + 0.01 * np.exp(1j * _GOLDEN_ANGLE * np.arange(len(nodes)))
        weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
        for _ in range(150):
            apart = points[:, None] - points
            wanted = points + hops * apart / np.maximum(abs(apart), 1e-9)
            points = (points + (weights * wanted).sum(axis=1) / weights.sum(axis=1)) / 2
    anchor = next(iter(known), None)
    if anchor is not None:
        points += complex(*known[anchor]) - points[nodes.index(anchor)]
    return {node: (float(point.real), float(point.imag)) for node, point in zip(nodes, points, strict=True)}
