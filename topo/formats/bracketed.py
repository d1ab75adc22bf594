"""The two bracketed formats: GML and SNDlib's native text.

networkx reads GML too, but refuses many published files for their repeated labels and parallel edges.
"""

import html
import re
from collections.abc import Iterator
from typing import Any

from npc._base.errors import InputError
from npc.topo.formats.records import Attributes, Records

_Items = list[tuple[str, Any]]
_GML_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_GML_KEY = re.compile(r"[^\W\d][\w.-]*")
_ENTITY = re.compile(r"&#?\w{1,10};")
_MAX_DEPTH = 32
_SECTION = re.compile(r"(\w+)\s*\(\s*(\))?")
_SNDLIB_NODE = re.compile(r"([^\s()]+)\s*(?:\(\s*([^\s()]+)\s+([^\s()]+)\s*\))?")
_SNDLIB_LINK = re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)")


def read_gml(text: str, records: Records) -> None:
    graphs = [value for name, value in _gml_items(text) if name == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise InputError(f"it holds {len(graphs)} GML graphs; keep exactly one")
    records.directed, records.drawn = ("directed", "1") in graphs[0], True
    for name, value in graphs[0]:
        if name == "node" and isinstance(value, list):
            about = _gml_attributes(value)
            records.add_node(about.get("id"), about)
        elif name == "edge" and isinstance(value, list):
            about = _gml_attributes(value)
            records.add_link(about.get("source"), about.get("target"), about)


def _gml_items(text: str) -> _Items:
    """Keys and values, where a value is text or a list of the same."""
    stack: list[_Items] = [[]]
    name = None
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#":
            continue
        if name is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif name is None and _GML_KEY.fullmatch(token):
            name = token.casefold()
        elif name is None or token in ("]", '"') or len(stack) > _MAX_DEPTH:
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"line {line}: '{token[:30]}' is out of place in GML; check quotes and brackets")
        elif token == "[":
            inner: _Items = []
            stack[-1].append((name, inner))
            stack.append(inner)
            name = None
        else:
            stack[-1].append((name, _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))))
            name = None
    if name is not None or len(stack) > 1:
        raise InputError("its GML ends before the last ']'; is the file cut short?")
    return stack[0]


def _gml_attributes(items: _Items) -> Attributes:
    """A repeated key is a list, and the position under `graphics` is the node's own."""
    values: dict[str, list[str]] = {}
    for name, value in items:
        if name == "graphics" and isinstance(value, list):
            values.update((axis, [place]) for axis, place in value if axis in ("x", "y"))
        elif isinstance(value, str) and value != "_networkx_list_start":
            values.setdefault(name, []).append(value)
    return {name: each[0] if len(each) == 1 else each for name, each in values.items()}


def read_sndlib(text: str, records: Records) -> None:
    for number, section, line in _sndlib_lines(text):
        if section == "NODES" and (node := _SNDLIB_NODE.fullmatch(line)):
            records.add_node(node[1], {"x": node[2], "y": node[3]})
        elif section == "LINKS" and (link := _SNDLIB_LINK.match(line)):
            records.add_link(link[1], link[2], {}, number)
        elif section == "DEMANDS" and (demand := _SNDLIB_LINK.match(line)):
            volume = line[demand.end() :].split()[1:2]  # after the routing unit
            records.add_demand(demand[1], demand[2], "".join(volume), f"line {number}")
        elif section in ("NODES", "LINKS"):
            form = "NAME ( X Y )" if section == "NODES" else "NAME ( SOURCE TARGET ) ..."
            raise InputError(f"line {number}: expected {form} in SNDlib's {section}, not '{line[:40]}'")


def _sndlib_lines(text: str) -> Iterator[tuple[int, str, str]]:
    section, depth = "", 0
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("#")[0].strip()
        if depth <= 0:
            if opening := _SECTION.fullmatch(line):
                section, depth = opening[1].upper(), 0 if opening[2] else 1
        elif line:
            depth += line.count("(") - line.count(")")
            if line != ")":
                yield number, section, line
    if depth > 0:
        raise InputError(f"its {section} section lacks the closing ')'; is the file cut short?")
