"""Reading a topology. A file's content tells its format, so its name does not matter."""

import dataclasses
import difflib
import importlib.resources
import json
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from npc._base.errors import InputError, PrerequisiteError
from npc._base.text import read_text
from npc._base.words import printable
from npc.topo.formats.bracketed import read_gml, read_sndlib
from npc.topo.formats.graph import Graph
from npc.topo.formats.records import Records, key, to_graph
from npc.topo.formats.tabular import read_edge_list, read_group_rows
from npc.topo.formats.xml import read_xml

_TOPOHUB = "topohub:"


def read_graph(source: str, srlg_file: str | None = None) -> Graph:
    """The graph in a file or at `topohub:NAME`, with the shared-risk groups of `srlg_file` added."""
    notes: list[str] = []
    if source.casefold().startswith(_TOPOHUB):
        graph = _read_topohub(source[len(_TOPOHUB) :])
    else:
        text = read_text(source, notes=notes)
        try:
            graph = to_graph(printable(Path(source).name), _parse(text))
        except InputError as error:
            raise InputError(printable(f"{source}: {error}")) from None
        except RecursionError:
            raise InputError(printable(f"{source}: it is nested too deeply")) from None
    if srlg_file is not None:
        graph = _add_groups(graph, srlg_file, read_text(srlg_file, notes=notes))
    return dataclasses.replace(graph, notes=(*graph.notes, *notes))


def _parse(text: str) -> Records:
    start = text.lstrip()
    if not start:
        raise InputError("it is empty")
    if start.startswith("<"):
        return read_xml(start)
    if start.startswith(("{", "[")):
        return _node_link(_load_json(text))
    if re.search(r"^[ \t]*(\?SNDlib|NODES[ \t]*\([ \t]*$)", text, re.IGNORECASE | re.MULTILINE):
        return read_sndlib(text)
    if re.search(r"\bgraph\s*\[", text, re.IGNORECASE):
        return read_gml(text)
    if re.match(r"(strict\s+)?(di)?graph\b[^\n{]*\{", start):
        raise InputError("Graphviz files are not read; convert it with gv2gml")
    return read_edge_list(text)


def _load_json(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"it is not valid JSON: {error}") from None


def _node_link(document: Any) -> Records:
    """The node-link form of networkx and D3."""
    top = _fields(document, "the top level")
    nodes, links = top.get("nodes"), top.get("links") or top.get("edges")
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise InputError('node-link JSON needs the lists "nodes" and "links" (or "edges")')
    records = Records(directed=top.get("directed") is True)
    unnamed = {}  # D3 refers to a node without an id by its place in the list
    for place, node in enumerate(nodes):
        about = _fields({"id": node} if isinstance(node, str | int) else node, f"node {place + 1}")
        if "id" not in about:
            unnamed[str(place)] = about["id"] = about.get("name", place)
        records.add_node(about["id"], about)
    for number, link in enumerate(links, 1):
        about = _fields(link, f"link {number}")
        ends = about.get("source", about.get("from")), about.get("target", about.get("to"))
        a, b = (unnamed.get(str(end), end) if isinstance(end, int) else end for end in ends)
        records.add_link(a, b, about)
    return records


def _fields(value: Any, what: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"in node-link JSON, {what} must be an object")
    return {key(name): item for name, item in value.items()}


def _read_topohub(wanted: str) -> Graph:
    try:
        import topohub
    except ImportError:
        raise PrerequisiteError(
            "topohub: names need the topohub package; run `pip install topohub`"
        ) from None
    data = Path(str(importlib.resources.files(topohub))) / "data"
    names = sorted(file.relative_to(data).as_posix().removesuffix(".json") for file in data.rglob("*.json"))
    folded = {name.casefold(): name for name in names}
    name = wanted if wanted in names else folded.get(wanted.casefold())
    if name is None:
        close = [each for each in folded if each.endswith(f"/{wanted.casefold()}")]
        close = close or difflib.get_close_matches(wanted.casefold(), folded, n=3)
        hint = " or ".join(_TOPOHUB + folded[each] for each in close[:3])
        remedy = f"did you mean {hint}?" if hint else "names look like topohub:sndlib/germany50"
        raise InputError(f"topohub has no network '{printable(wanted)}'; {remedy}")
    records = _node_link(_load_json(read_text(data / f"{name}.json")))
    if not name.startswith("sndlib/"):
        records.geographic = not name.startswith("gabriel/")
    graph = to_graph(name, records)
    if name.startswith("sndlib/") and not graph.geographic:
        note = "The coordinates are not geographic, so topohub's distances are only weights."
        return dataclasses.replace(graph, unit="weight", delays_ms=None, notes=(*graph.notes, note))
    return graph


def _add_groups(graph: Graph, file: str, text: str) -> Graph:
    edges, bundles = list(graph.edges), defaultdict(list)
    for index, edge in enumerate(edges):
        bundles[frozenset(edge[:2])].append(index)
    spellings = {group.casefold(): group for edge in edges for group in edge.srlgs}
    try:
        for line, group, a, b, member in read_group_rows(text):
            try:
                bundle = _pick(bundles[frozenset((graph.find(a), graph.find(b)))], a, b, member)
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None
            name = spellings.setdefault(group.casefold(), group)
            for index in bundle:
                edges[index] = edges[index]._replace(srlgs=tuple(dict.fromkeys((*edges[index].srlgs, name))))
    except InputError as error:
        raise InputError(printable(f"{file}: {error}")) from None
    return dataclasses.replace(graph, edges=tuple(edges))


def _pick(bundle: list[int], a: str, b: str, member: str) -> list[int]:
    if not bundle:
        raise InputError(f"no link joins {a} and {b}")
    member = re.sub(r"[.,]0+$", "", member)
    if not member:
        return bundle
    if member not in map(str, range(1, len(bundle) + 1)):
        raise InputError(f"the links between {a} and {b} count from 1 to {len(bundle)}, so not '{member}'")
    return [bundle[int(member) - 1]]
