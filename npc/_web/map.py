"""The network as the page draws it."""

from collections import Counter
from typing import Any

from npc._show.positions import east_west_scale, positions
from npc.protocol._assignment import given_schedule
from npc.protocol._plan import Plan


def describe_network(plan: Plan) -> dict[str, Any]:
    """In the result x grows to the east and y to the north, on one scale."""
    places = positions(plan)
    squeeze = east_west_scale([y for _, y in places.values()]) if plan.geographic else 1
    labels = {switch.name: switch.label for switch in plan.switches}
    nodes = [
        {
            "name": name,
            "label": labels.get(name, name),
            "kind": "host" if name in plan.hosts else "switch",
            "x": places[name][0] * squeeze,
            "y": places[name][1],
        }
        for name in (*plan.hosts, *labels)
    ]
    links = []
    parallel: Counter[frozenset[str]] = Counter()
    for link in plan.links:
        ends = frozenset((link.a.node, link.b.node))
        parallel[ends] += 1
        links.append({"a": link.a.node, "b": link.b.node, "which": parallel[ends]})
    capacity = float(given_schedule(plan).capacity)
    return {
        "n": plan.n,
        "t": plan.t,
        "capacity": capacity,
        "geographic": plan.geographic,
        "nodes": nodes,
        "links": links,
    }
