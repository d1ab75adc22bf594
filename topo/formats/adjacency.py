"""Tables with a row for each node: adjacency matrices and adjacency lists."""

from collections.abc import Iterator
from typing import NamedTuple

from npc._base.errors import InputError
from npc._base.words import caseless
from npc.topo.formats.amounts import number_in
from npc.topo.formats.records import Records
from npc.topo.formats.tabular import Row

_NO_LINK = ("", "-", "inf", "infinity", "\u221e", "nan", "na", "-1")


class Matrix(NamedTuple):
    names: list[str]
    values: list[list[float]]  # 0 where there is no link
    labelled: bool

    def entries(self) -> Iterator[tuple[int, int, float]]:
        return ((i, j, value) for i, row in enumerate(self.values) for j, value in enumerate(row) if value)

    @property
    def is_symmetric(self) -> bool:
        return all(self.values[j][i] == value for i, j, value in self.entries())

    @property
    def is_plain(self) -> bool:
        return all(value == 1 for _, _, value in self.entries())

    @property
    def is_likely(self) -> bool:
        """A few links with a length make a square too."""
        hollow = all(i != j for i, j, _ in self.entries())
        triangular = len({i < j for i, j, _ in self.entries()}) == 1
        small = len(self.names) > 2 and (self.is_plain or (hollow and (self.is_symmetric or triangular)))
        return self.labelled or len(self.names) > 4 or small


def matrix_in(rows: list[Row]) -> Matrix | None:
    """With names above it, beside it, both or neither."""
    table, top = [row.cells for row in rows], rows[0].cells if rows else []
    size = len(table) - 1
    above, beside = [*map(caseless, top[-size:])], [caseless(cells[0]) for cells in table[1:]]
    if size > 1 and len(top) <= size + 1 and sorted(above) == sorted(set(beside)) and len(above) == size:
        table = [table[1 + beside.index(name)] for name in above]
        names, body, labelled = [cells[0] for cells in table], [cells[1:] for cells in table], True
    elif size > 1 and len(top) == size and None in map(number_in, top):
        names, body, labelled = top, table[1:], size > 3
    elif table and all(number_in(cells[0]) is None and cells[0] not in _NO_LINK for cells in table):
        names, body, labelled = [cells[0] for cells in table], [cells[1:] for cells in table], False
    else:
        names, body, labelled = list(map(str, range(len(table)))), table, False
    if len(set(names)) < len(names) or not len(names) - labelled <= max(map(len, body), default=-1) <= len(
        names
    ):
        return None
    if len(names) > 2000:
        return None
    values = []
    for cells in body:
        numbers = [0.0 if cell.casefold() in _NO_LINK else number_in(cell) for cell in cells]
        if any(number is None or number < 0 for number in numbers):
            return None
        values.append([number or 0.0 for number in numbers] + [0.0] * (len(names) - len(cells)))
    return Matrix(names, values, labelled)


def read_matrix(rows: list[Row], records: Records) -> None:
    if not (matrix := matrix_in(rows)):
        raise InputError(
            "it is not a square of numbers, with or without the nodes' names above and beside it"
        )
    for name in matrix.names:
        records.add_node(name, {})
    meaning = None if matrix.is_plain else "length" if records.hints.length_unit else "weight"
    once = matrix.is_symmetric and records.hints.opposite != "two"
    for i, j, value in matrix.entries():
        if i <= j or not once:
            records.add_link(matrix.names[i], matrix.names[j], {meaning: value} if meaning else {})
    if meaning == "weight":
        records.notes.append(
            "Its numbers are taken as weights; otherwise give --length-unit km, m, mi or hops."
        )
    records.directed = True


def _neighbours(rows: list[Row]) -> dict[str, list[str]]:
    return {
        row.cells[0].removesuffix(":"): [cell for cell in row.cells[1:] if cell not in (":", "")]
        for row in rows
    }


def looks_like_adjacency(rows: list[Row]) -> bool:
    """Each node has one row, and every other cell names a node."""
    lists = _neighbours(rows)
    widths = {len(others) for others in lists.values()}
    if len(lists) < len(rows) or max(widths, default=0) < 2:
        return False
    if all(row.cells[0].endswith(":") for row in rows):
        return True
    if any(node in others or not lists.keys() >= set(others) for node, others in lists.items()):
        return False
    return len(widths) > 1 or all(node in lists[other] for node, others in lists.items() for other in others)


def read_adjacency(rows: list[Row], records: Records) -> None:
    for row in rows:
        ((node, others),) = _neighbours([row]).items()
        records.mention(node)
        for other in others:
            records.join(node, other, {}, row.line)
    records.directed = True
