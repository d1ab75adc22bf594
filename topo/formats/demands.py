"""How much traffic is wanted between which nodes."""

import re
from collections import defaultdict
from itertools import combinations

from npc._base.errors import InputError
from npc._base.guesses import guessed
from npc._base.text import read_text
from npc._base.words import printable
from npc.topo.formats.adjacency import matrix_in
from npc.topo.formats.amounts import number_in
from npc.topo.formats.bracketed import read_sndlib
from npc.topo.formats.graph import Graph
from npc.topo.formats.hints import Hints
from npc.topo.formats.published import read_repetita_demands
from npc.topo.formats.records import Records, key
from npc.topo.formats.tabular import column_of, decimal_mark, end_columns, named_header, plain_number, split
from npc.topo.formats.xml import read_xml

MAX_DEMANDS = 500_000
_VOLUME = (
    "demand",
    "volume",
    "value",
    "demandvalue",
    "traffic",
    "bw",
    "bandwidth",
    "gbps",
    "mbps",
    "rate",
    "amount",
)
Demands = dict[tuple[str, str], float]  # by the ids of two nodes


def read_demands(source: str, graph: Graph, hints: Hints, notes: list[str]) -> Demands:
    """`source` is "uniform", "file" for the topology's own, or a file's name. Both directions add up."""
    if source == "uniform":
        if len(graph.nodes) * (len(graph.nodes) - 1) > 2 * MAX_DEMANDS:
            raise InputError(
                f"{graph.name} has more than {MAX_DEMANDS:,} pairs of nodes; list some in --demands FILE"
            )
        return dict.fromkeys(combinations(graph.nodes, 2), 1.0)
    if source == "file" and not graph.demands:
        raise InputError(f"{graph.name} has no demands of its own; use --demands uniform, or name a table")
    records = Records(hints=hints, demands=list(graph.demands) if source == "file" else [])
    try:
        if source != "file":
            _parse(
                read_text(source, notes=records.notes, encoding=hints.encoding, remedy="give --encoding"),
                graph,
                records,
            )
        return _total(records, graph)
    except InputError as error:
        raise InputError(printable(str(error) if source in str(error) else f"{source}: {error}")) from None
    finally:
        notes += records.notes
        guessed(*records.notes)


def _total(records: Records, graph: Graph) -> Demands:
    order, demands = (
        {node: place for place, node in enumerate(graph.nodes)},
        defaultdict[tuple[str, str], float](float),
    )
    for a, b, volume, where in records.demands:
        if (number := number_in(volume)) is None or number < 0:
            raise InputError(f"{where}: a demand must be a number from 0 to 1e15, not '{volume[:30]}'")
        try:
            source, target = sorted((graph.find(a), graph.find(b)), key=order.__getitem__)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if number and source != target:
            demands[source, target] += number
    if not demands:
        raise InputError("it has no demand between two nodes")
    return dict(demands)


def _parse(text: str, graph: Graph, records: Records) -> None:
    if text.lstrip().startswith("<"):
        return read_xml(text, records)
    if re.search(r"^DEMANDS[ \t]*\(", text, re.M):
        return read_sndlib(text, records)
    if re.search(r"^DEMANDS( +\d+)?[ \t]*$", text, re.M):
        return read_repetita_demands(text, records)
    rows, delimiter = split(text)
    if (matrix := matrix_in(rows)) and (
        matrix.labelled or (matrix.is_likely and len(matrix.names) == len(graph.nodes))
    ):
        names = matrix.names if matrix.labelled else list(graph.nodes)
        if not matrix.labelled:
            records.notes.append(
                "The demands' matrix is taken to be in the order of the nodes; otherwise name its rows."
            )
        for i, j, volume in matrix.entries():
            records.add_demand(names[i], names[j], volume, f"row {i + 1}")
        return None
    rows = rows[named_header(rows) or 0 :]
    header = [key(cell) for cell in rows[0].cells] if rows else []
    a, b = end_columns(header) or (0, 1)
    others = [column for column in range(max(len(header), 3)) if column not in (a, b)]
    column = named if (named := column_of(header, _VOLUME)) is not None else others[0]
    if end_columns(header) or named is not None:
        if named is None and len(header) > 3:
            raise InputError("name the column of the demands `demand`")
        rows = rows[1:]
    mark = decimal_mark([row.cell(column) for row in rows], delimiter)
    if not (sized := any(row.cell(column) for row in rows)):
        records.notes.append("The demands have no amounts, so each counts as 1.")
    for row in rows:
        records.add_demand(
            row.cell(a), row.cell(b), plain_number(row, column, mark) if sized else 1, f"line {row.line}"
        )
    return None
