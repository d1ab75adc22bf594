"""Tables as people and spreadsheets write them: edge lists, CSV and shared-risk files."""

import ast
import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from npc._base.errors import InputError
from npc._base.words import listing, printable
from npc.topo.formats.records import DELAY, KM, MAX_LINKS, SRLG, WEIGHT, Attributes, Records, key

_ENDS = (
    ("source", "target"),
    ("source", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("sitea", "siteb"),
)
_AMOUNTS = (*KM, *WEIGHT, *DELAY)
_GROUP = ("group", "name", *SRLG)
_MEMBER = ("link", "k")
_MAX_TITLE_ROWS = 20
_MAX_LINE = 4000
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' ]*(e[-+]?\d+)?\s*(km)?", re.IGNORECASE)
_SPACED = re.compile(r"[^\s,;|]+ +[^\s,;|]+ +(\{|[\d.]+(,\d+)?( |$))")  # "A B 1,5" is not a CSV row
_WORD = re.compile(r'"([^"]*)"|(#.*)|(\{.*)|(\S+)')


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def read_edge_list(text: str) -> Records:
    """One link a row: two nodes, then a length and shared-risk groups, or the columns of a header."""
    rows, delimiter = _split(text)
    records = Records()
    names, rows = _heading(rows, records.notes)
    a, b = _end_columns(names) or (0, 1)
    amounts = [column for column, name in enumerate(names) if name in _AMOUNTS]
    marks = {column: _decimal_mark([row.cell(column) for row in rows], delimiter) for column in amounts}
    spellings: dict[str, str] = {}
    for row in rows:
        if [key(cell) for cell in row.cells] == names:
            continue  # the header again, where two files were joined
        if len(row.cells) > len(names):
            raise InputError(
                f"line {row.line} has more than {len(names)} columns; quote a cell with '{delimiter}'"
            )
        about: Attributes = dict(zip(names, row.cells, strict=False))
        if row.cell(2).startswith("{"):
            about = _python_attributes(row)
        else:
            about.update({names[column]: _plain_number(row, column, marks[column]) for column in amounts})
        records.add_link(row.cell(a), row.cell(b), about, row.line)
        for node in row.cell(a), row.cell(b):
            if (first := spellings.setdefault(node.casefold(), node)) != node:
                raise InputError(
                    f"line {row.line}: '{node}' and '{first}' differ only in case; use one spelling"
                )
            if node not in records.nodes:
                records.add_node(node, {})
    arcs = Counter((link.a, link.b) for link in records.links)
    records.directed = len(arcs) > 2 and all(arcs[to, start] == count for (start, to), count in arcs.items())
    return records


def read_group_rows(text: str) -> Iterator[tuple[int, str, str, str, str]]:
    """Each row's line number, group, two nodes, and place in a bundle of parallel links or ""."""
    rows, _ = _split(text)
    columns: Sequence[int | None] = (0, 1, 2, 3)
    width = 4
    for place, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        names = [key(cell) for cell in row.cells]
        group, ends = _column(names, _GROUP), _end_columns(names)
        if group is not None and len(names) >= 3 and (ends or group == 0):
            columns, rows = (group, *(ends or (1, 2)), _column(names, _MEMBER)), rows[place + 1 :]
            width = len(names)
            break
    else:
        rows = rows[next((place for place, row in enumerate(rows) if len(row.cells) > 1), 0) :]
    if not rows:
        raise InputError("it names no groups; write one link a line, as GROUP,NODE,NODE")
    for row in rows:
        name, a, b, member = map(row.cell, columns)
        if not (name and a and b) or len(row.cells) > width:
            raise InputError(f"line {row.line}: expected GROUP,NODE,NODE, one link a line")
        yield row.line, name, a, b, member


def _split(text: str) -> tuple[list[_Row], str]:
    if text.count("\n") > 4 * MAX_LINKS:
        raise InputError(f"it has more lines than the limit of {4 * MAX_LINKS:,}")
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.lstrip().casefold().startswith(("#", "%", "//", "sep="))
    ]
    for number, line in lines:
        if len(line) > _MAX_LINE:
            raise InputError(f"line {number} is longer than the limit of {_MAX_LINE:,} characters")
    votes = Counter(_first_delimiter(line.strip()) for _, line in lines[-200:])
    # A header settles it, whatever the labels below it hold.
    top = [line for _, line in lines[:_MAX_TITLE_ROWS]]
    headed = [mark for mark in "\t;,|" if any(_end_columns([*map(key, line.split(mark))]) for line in top)]
    delimiter = max(headed or "\t;,| ", key=lambda candidate: votes[candidate])
    rows = [row for row in _rows(lines, delimiter) if row.cells]
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [_Row(row.line, row.cells[margin:]) for row in rows], delimiter


def _first_delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "x", line).partition(" #")[0]
    if found := None if _SPACED.match(bare) else re.search(r"[\t;,|]", bare):
        return found[0]
    return " " if " " in bare else ""


def _rows(lines: Sequence[tuple[int, str]], delimiter: str) -> Iterator[_Row]:
    if delimiter == " ":
        for number, line in lines:
            yield _Row(
                number, _trim([quoted or braces or word for quoted, _, braces, word in _WORD.findall(line)])
            )
        return
    # A quoted cell may go on for several lines; one that is never closed would swallow the rest.
    reader = csv.reader((f"{line}\n" for _, line in lines), delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            if (
                reader.line_num > start + 1
                and sum(line.count('"') for _, line in lines[start : reader.line_num]) % 2
            ):
                raise csv.Error
            yield _Row(lines[start][0], _trim(cells))
            start = reader.line_num
    except csv.Error:
        raise InputError(f"line {lines[start][0]} opens a quote that is not closed") from None


def _trim(cells: list[str]) -> list[str]:
    cells = [printable(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _column(names: list[str], wanted: Sequence[str]) -> int | None:
    return next((names.index(name) for name in wanted if name in names), None)


def _end_columns(names: list[str]) -> tuple[int, int] | None:
    return next(((names.index(a), names.index(b)) for a, b in _ENDS if a in names and b in names), None)


def _heading(rows: list[_Row], notes: list[str]) -> tuple[list[str], list[_Row]]:
    """The columns' names, and the rows below the header and any titles."""
    for place, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        names = [key(cell) for cell in row.cells]
        below = rows[place + 1 :]
        if (_end_columns(names) or _column(names[2:], (*_AMOUNTS, *SRLG)) is not None) and (
            not below or len(below[0].cells) <= len(names) or _end_columns(names)
        ):
            if any(_end_columns([key(cell) for cell in lower.cells]) for lower in below[:2]):
                continue  # a title that reads like a header
            ends = _end_columns(names) or (0, 1)
            known = ("", *_AMOUNTS, *SRLG)
            if unused := [
                row.cells[i] for i, name in enumerate(names) if i not in ends and name not in known
            ]:
                notes.append(f"Columns not used: {listing(unused)}.")
            return names, below
    mentions = Counter(cell.casefold() for row in rows for cell in row.cells[:2])
    measured = 2 * sum(len(row.cells) > 2 for row in rows) > len(rows)
    for place, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        well_formed = _NUMERIC.fullmatch(row.cell(2)) or row.cell(2).startswith("{")
        joined = any(mentions[cell.casefold()] > 1 for cell in row.cells[:2])
        if len(row.cells) > 1 and (well_formed or joined or (len(row.cells) == 2 and not measured)):
            if place:
                notes.append(f"The text above line {row.line} is taken as a title.")
            return ["source", "target", "length", "srlg"], rows[place:]
    raise InputError(
        "it is not GraphML, GML, SNDlib or node-link JSON, nor a list of links with two nodes on each line"
    )


def _python_attributes(row: _Row) -> Attributes:
    """The third column as networkx writes it: {'weight': 3}."""
    try:
        return {str(name): value for name, value in ast.literal_eval(row.cell(2)).items()}
    except (SyntaxError, ValueError, TypeError, AttributeError, RecursionError, MemoryError):
        raise InputError(f"line {row.line}: expected attributes like {{'weight': 3}}") from None


def _decimal_mark(cells: Sequence[str], delimiter: str) -> str:
    """The mark that a column's unambiguous numbers use, or "" if they do not tell."""
    marks = set()
    for cell in cells:
        last = re.search(r"([.,])\d+(?=[^\d.,]*$)", cell)
        if last and cell.count(last[1]) == 1 and not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}\D*", cell):
            marks.add(last[1])
    if not marks and delimiter != ";" and not any("," in cell for cell in cells):
        return "."
    return marks.pop() if len(marks) == 1 else ""


def _plain_number(row: _Row, column: int, mark: str) -> str:
    """The cell with a decimal point and no marks between thousands."""
    cell = re.sub(r"(?<=\d)['\u2019 ](?=\d{3}(\D|$))", "", row.cell(column))
    if not mark:
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}\D*", cell):
            plain = re.sub(r"[.,]", "", cell)
            raise InputError(
                f"line {row.line}: '{cell}' is ambiguous; write {plain}, or add a fourth decimal"
            )
        return cell
    thousands = "," if mark == "." else "."
    return re.sub(rf"(?<=\d)[{thousands}](?=\d{{3}}(\D|$))", "", cell).replace(mark, ".")
