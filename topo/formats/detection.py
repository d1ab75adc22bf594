"""Tells a file's format by its content, and names those that are not read."""

import re
from collections.abc import Callable
from functools import partial

from npc._base.errors import InputError
from npc.topo.formats import adjacency, dot, published
from npc.topo.formats.bracketed import read_gml, read_sndlib
from npc.topo.formats.hints import Format
from npc.topo.formats.records import Records, key
from npc.topo.formats.structured import read_containerlab, read_json
from npc.topo.formats.tabular import end_columns, read_edge_list, split
from npc.topo.formats.xml import read_xml

_READERS: dict[Format, Callable[[str, Records], None]] = {
    "edges": read_edge_list,
    "adjacency": lambda text, records: adjacency.read_adjacency(split(text)[0], records),
    "matrix": lambda text, records: adjacency.read_matrix(split(text)[0], records),
    "inet": published.read_inet,
    "graphml": read_xml,
    "gexf": read_xml,
    "gml": read_gml,
    "dot": dot.read_dot,
    "sndlib": lambda text, records: (read_xml if text.lstrip()[0] == "<" else read_sndlib)(text, records),
    "json": read_json,
    "gnpy": read_json,
    "p4": read_json,
    "containerlab": read_containerlab,
    "repetita": published.read_repetita,
    "brite": published.read_brite,
    "caida": published.read_caida,
    "rocketfuel": published.read_rocketfuel,
    "rocketfuel-latencies": partial(published.read_rocketfuel, latencies=True),
}
_SIGNS: tuple[tuple[str, Format], ...] = (
    (r"^[ \t]*(\?SNDlib|NODES[ \t]*\([ \t]*$)", "sndlib"),
    (r"\bgraph\s*\[", "gml"),
    (r"^NODES( +\d+)?[ \t]*\nlabel\s", "repetita"),
    (r"^Topology:[ \t]*\(|^Nodes:[ \t]*\(", "brite"),
    (r"^topology:[ \t]*(#.*)?$", "containerlab"),
    (r"^\d+[ \t]+@\S+.{0,80}->", "rocketfuel"),
)
_NOT_READ = {
    r"^DEMANDS( +\d+)?[ \t]*$": "REPETITA's demands; give it to `npc cost --demands`, and its .graph here",
    r"^\*(vertices|network)\b": "a Pajek file, which is not read; convert it with networkx",
    r"^%%MatrixMarket": "a Matrix Market file, which is not read; convert it with scipy",
    r"^p (edge|sp|min|max|col) \d": "a DIMACS file, which is not read; write its links as a table",
    r"^NODE_COORD_SECTION": "a TSPLIB file, which has no links",
    r"^((from|import) (mininet|networkx|p4utils)|#!/)": "a program; have it write GraphML",
    r"^[ \t]*\$ns\b|^set ns ": "an ns-2 script, which is not read; write its links as a table",
    r"^(network|module) \w+\s*\{": "an OMNeT++ file, which is not read; write its links as a table",
    r"^traffic:": "a scenario; give it to `npc run`",
    r"^(nodes|links|lab):[ \t]*(\[|$)": "YAML, of which only containerlab's is read",
}
_SHAPES: dict[Format, str] = {
    "inet": "Inet's format",
    "matrix": "an adjacency matrix",
    "adjacency": "an adjacency list",
}


def parse(name: str, text: str, records: Records) -> None:
    if not text.strip():
        raise InputError("it is empty")
    _READERS[records.hints.format or _format_of(name, text, records)](text, records)


def _format_of(name: str, text: str, records: Records) -> Format:
    start, flags = text.lstrip()[0], re.IGNORECASE | re.MULTILINE
    if start in "<{[":
        return "graphml" if start == "<" else "json"
    if dot.START.match(text[:100_000]):
        return "dot"
    if known := next((kind for sign, kind in _SIGNS if re.search(sign, text, flags)), None):
        return known
    if other := next((kind for sign, kind in _NOT_READ.items() if re.search(sign, text, flags)), None):
        raise InputError(f"it is {other}")
    lines = [words for _, words in published.words_by_line(text)]
    if (
        lines
        and all(len(words) == 3 for words in lines)
        and 2 * sum(",+" in words[0] for words in lines) >= len(lines)
    ):
        return "rocketfuel-latencies" if "latenc" in name.casefold() else "rocketfuel"
    if lines and all(published.CAIDA_LINE.fullmatch("".join(words)) for words in lines):
        if "|-1" not in text:
            records.notes.append(
                "It is read as CAIDA's relationships; if the last column is a length, give --format edges."
            )
        return "caida"
    shape = _shape_of(text)
    if shape in _SHAPES:
        records.notes.append(f"It is read as {_SHAPES[shape]}; if each row is a link, give --format edges.")
    return shape


def _shape_of(text: str) -> Format:
    if published.looks_like_inet(text):
        return "inet"
    rows = split(text)[0]
    if (matrix := adjacency.matrix_in(rows)) and matrix.is_likely:
        return "matrix"
    if (
        len(rows) > 2
        and not rows[0].cells[0]
        and len(rows[0].cells) > 3
        and not end_columns([*map(key, rows[0].cells)])
    ):
        return "matrix" if any(row.cells[0] in rows[0].cells[1:] for row in rows[1:]) else "edges"
    return "adjacency" if adjacency.looks_like_adjacency(rows) else "edges"
