"""Graphviz's DOT, through pydot."""

import contextlib
import io
import re
from itertools import accumulate, product
from typing import Any

from npc._base.errors import InputError
from npc.topo.formats.records import Attributes, Records

START = re.compile(
    r"(?:\s|//[^\n]*\n|#[^\n]*\n|/\*(?:[^*]|\*(?!/))*\*/)*(strict\s+)?(di)?graph\b[^{}\[\]]{0,300}\{", re.I
)
_MAX_SIZE, _MAX_DEPTH = (
    500_000,
    8,
)  # pydot reads some 20 kB a second, and half as much with each further brace
_NODE = re.compile(r'"((?:[^"\\]|\\.)*)"|<(.*)>$|[^:]*', re.S)


def read_dot(text: str, records: Records) -> None:
    import pydot

    braces = re.findall(r"[{}]", re.sub(r'"(?:[^"\\]|\\.)*"', "", text))
    if (
        len(text) > _MAX_SIZE
        or max(accumulate(1 if each == "{" else -1 for each in braces), default=0) > _MAX_DEPTH
    ):
        raise InputError(
            f"DOT is read up to {_MAX_SIZE // 1000} kB and {_MAX_DEPTH} braces deep; convert it with gv2gml"
        )
    with contextlib.redirect_stdout(io.StringIO()) as complaint:
        graphs = pydot.graph_from_dot_data(text)
    if not graphs:
        place = re.search(r"line:(\d+)", complaint.getvalue())
        raise InputError("it is not valid DOT" + (f", from line {place[1]}" if place else ""))
    if len(graphs) > 1:
        raise InputError(f"it holds {len(graphs)} graphs; keep exactly one")
    top = graphs[0].obj_dict
    records.directed, records.drawn = top["type"].casefold() == "digraph", True
    _Walk(records, bool(top["strict"])).graph(top, {})


def _plain(text: Any) -> str:
    """Without its quotes, or a node's port."""
    found = _NODE.match(str(text))
    assert found
    return (found[1] if found[1] is not None else found[2] or found[0]).replace('\\"', '"')


class _Walk:
    def __init__(self, records: Records, strict: bool) -> None:
        self._records, self._strict = records, strict
        self._seen: set[object] = set()
        self._walked: dict[int, list[str]] = {}

    def graph(self, graph: Any, defaults: Attributes) -> list[str]:
        """Returns its nodes. A statement such as `edge [weight=2]` holds for the ones after it."""
        if id(graph["edges"]) in self._walked:  # in the middle of a chain of edges
            return self._walked[id(graph["edges"])]
        members = self._walked[id(graph["edges"])] = []
        statements = [
            (kind, each)
            for kind in ("nodes", "edges", "subgraphs")
            for same in graph[kind].values()
            for each in same
        ]
        for kind, statement in sorted(statements, key=lambda pair: pair[1].get("sequence") or 0):
            about = {name: _plain(value) for name, value in statement["attributes"].items() if value}
            if kind == "subgraphs":
                members += self.graph(statement, defaults)
            elif kind == "edges":
                tails, heads = (self._end(end, defaults) for end in statement["points"])
                members += (*tails, *heads)
                for a, b in product(dict.fromkeys(tails), dict.fromkeys(heads)):
                    self._link(a, b, defaults | about)
            elif statement["name"].casefold() == "edge":
                defaults = defaults | about
            elif statement["name"].casefold() not in ("node", "graph"):
                members.append(self._node(_plain(statement["name"]), about))
        return members

    def _end(self, end: Any, defaults: Attributes) -> list[str]:
        return [self._node(_plain(end), {})] if isinstance(end, str) else self.graph(end, defaults)

    def _node(self, name: str, about: Attributes) -> str:
        if "pos" in about:
            about["pos"] = about["pos"].rstrip("!").split(",")[:2]
        if "label" in about:
            about["label"] = re.sub(r"\\[nlr]", " ", about["label"].replace("\\N", name))
        self._records.mention(name, about)
        return name

    def _link(self, a: str, b: str, about: Attributes) -> None:
        ends = (a, b) if self._records.directed else frozenset((a, b))
        if not (self._strict and ends in self._seen) and about.get("style") != "invis":
            self._seen.add(ends)
            self._records.add_link(a, b, about)
