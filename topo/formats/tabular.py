"""Tables as people and spreadsheets write them: edge lists, CSV and shared-risk files."""

import ast
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from npc._base.errors import InputError
from npc._base.words import caseless, listing, printable
from npc.topo.formats.amounts import NAMES as _AMOUNTS
from npc.topo.formats.records import MAX_LINKS, SRLG, Attributes, Records, key

_ENDS = (
    ("source", "target"),
    ("source", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("sitea", "siteb"),
    ("origin", "destination"),
    ("fromnode", "tonode"),
    ("fromnodeid", "tonodeid"),
    ("sourcenode", "targetnode"),
    ("nodea", "nodez"),
    ("aend", "zend"),
)
_GROUP = ("group", "name", *SRLG)
_MEMBER = ("link", "k")
_MAX_TITLE_ROWS = 20
_MAX_LINE = 20_000
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' ]*(e[-+]?\d+)?\s*(km|m|mi)?", re.IGNORECASE)
_SPACED = re.compile(r"[^\s,;|]+ +[^\s,;|]+ +(\{|[\d.]+(,\d+)?( |$))")  # "A B 1,5" is not a CSV row
_WORD = re.compile(r'"([^"]*)"|(#.*)|(\{.*)|(\S+)')


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def read_edge_list(text: str, records: Records) -> None:
    """One link a row: two nodes, then a length and shared-risk groups, or the columns of a header."""
    rows, delimiter = split(text)
    names, rows = _heading(rows, records)
    a, b = end_columns(names) or (0, 1)
    amounts = [column for column, name in enumerate(names) if name in _AMOUNTS]
    marks = {column: decimal_mark([row.cell(column) for row in rows], delimiter) for column in amounts}
    spellings: dict[str, str] = {}
    for row in rows:
        if [key(cell) for cell in row.cells] == names:
            continue  # the header again, where two files were joined
        if len(row.cells) > len(names):
            remedy = f"name them in a header, or quote a cell with '{delimiter}'"
            raise InputError(f"line {row.line} has more than {len(names)} columns; {remedy}")
        about: Attributes = dict(zip(names, row.cells, strict=False))
        if row.cell(2).startswith("{"):
            about = _python_attributes(row)
        else:
            about.update({names[column]: plain_number(row, column, marks[column]) for column in amounts})
        records.join(row.cell(a), row.cell(b), about, row.line)
        for node in row.cell(a), row.cell(b):
            if (first := spellings.setdefault(caseless(node), node)) != node:
                raise InputError(
                    f"line {row.line}: '{node}' and '{first}' differ only in case; use one spelling"
                )


def read_group_rows(text: str) -> Iterator[tuple[int, str, str, str, str]]:
    """Each row's line number, group, two nodes, and place in a bundle of parallel links or ""."""
    rows, _ = split(text)
    columns: Sequence[int | None] = (0, 1, 2, 3)
    width = 4
    for place, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        names = [key(cell) for cell in row.cells]
        group, ends = column_of(names, _GROUP), end_columns(names)
        if group is not None and len(names) >= 3 and (ends or group == 0):
            columns, rows = (group, *(ends or (1, 2)), column_of(names, _MEMBER)), rows[place + 1 :]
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


def split(text: str) -> tuple[list[Row], str]:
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
    headed = [mark for mark in "\t;,|" if any(end_columns([*map(key, line.split(mark))]) for line in top)]
    delimiter = max(headed or "\t;,| ", key=lambda candidate: votes[candidate])
    rows = [row for row in _rows(lines, delimiter) if row.cells]
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [Row(row.line, row.cells[margin:]) for row in rows], delimiter


def _first_delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "x", line).partition(" #")[0]
    if found := None if _SPACED.match(bare) else re.search(r"[\t;,|]", bare):
        return found[0]
    return " " if " " in bare else ""


def _rows(lines: Sequence[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in lines:
            yield Row(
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
            yield Row(lines[start][0], _trim(cells))
            start = reader.line_num
    except csv.Error:
        raise InputError(f"line {lines[start][0]} opens a quote that is not closed") from None


def _trim(cells: list[str]) -> list[str]:
    cells = [printable(unicodedata.normalize("NFC", cell)) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def column_of(names: list[str], wanted: Sequence[str]) -> int | None:
    return next((names.index(name) for name in wanted if name in names), None)


def end_columns(names: list[str]) -> tuple[int, int] | None:
    return next(((names.index(a), names.index(b)) for a, b in _ENDS if a in names and b in names), None)


def _heading(rows: list[Row], records: Records) -> tuple[list[str], list[Row]]:
    """The columns' names, and the rows below the header and any titles."""
    wish, notes = records.hints.header, records.notes
    place = None if wish is False else named_header(rows)
    if place is None and len(rows) > 1 and wish is not False:
        counts, named = _is_counts(rows), {cell for row in rows[1:] for cell in row.cells[:2]}
        if counts and not wish and len(named.intersection(rows[0].cells)) == 2:
            notes.append(f"Line {rows[0].line} is taken as a link; if it is counts, give --header on.")
        elif counts:
            notes += [f"Line {rows[0].line} is taken as counts; if it is a link, give --header off."] * (
                not wish
            )
            rows, wish = rows[1:], False
        elif wish or _stands_apart(rows):
            notes += [f"Line {rows[0].line} is taken as a header; if it is a link, give --header off."] * (
                not wish
            )
            place = 0
    if place is not None:
        names = [key(cell) for cell in rows[place].cells]
        ends, known = end_columns(names) or (0, 1), ("", *_AMOUNTS, *SRLG)
        if unused := [
            rows[place].cells[i] for i, name in enumerate(names) if i not in ends and name not in known
        ]:
            notes.append(f"Columns not used: {listing(unused)}.")
        return names, rows[place + 1 :]
    mentions = Counter(cell.casefold() for row in rows for cell in row.cells[:2])
    measured = 2 * sum(len(row.cells) > 2 for row in rows) > len(rows)
    for place, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        well_formed = _NUMERIC.fullmatch(row.cell(2)) or row.cell(2).startswith("{")
        joined = any(mentions[cell.casefold()] > 1 for cell in row.cells[:2])
        if len(row.cells) > 1 and (
            well_formed or joined or wish is False or (len(row.cells) == 2 and not measured)
        ):
            if place:
                notes.append(
                    f"The text above line {row.line} is taken as a title; --header off takes links too."
                )
            if any(row.cell(3) and row.cell(2)[:1] != "{" for row in rows[place:]):
                notes.append("The fourth column is taken as shared-risk groups; otherwise add a header.")
            records.lengths_are = "With no header, the third column is"
            return ["source", "target", "length", "srlg"], rows[place:]
    raise InputError("it is not GraphML, GML or another format of docs/topologies.md, nor a list of links")


def named_header(rows: list[Row]) -> int | None:
    """The row that names its columns as we know them."""
    for place, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        names, below = [key(cell) for cell in row.cells], rows[place + 1 :]
        measures = column_of(names[2:], (*_AMOUNTS, *SRLG)) is not None
        fits = end_columns(names) or (measures and (not below or len(below[0].cells) <= len(names)))
        # A title may read like a header.
        if fits and not any(end_columns([key(cell) for cell in lower.cells]) for lower in below[:2]):
            return place
    return None


def _is_counts(rows: list[Row]) -> bool:
    """The first row gives the numbers of nodes and links, or one of them."""
    nodes, links = len({cell for row in rows[1:] for cell in row.cells[:2]}), len(rows) - 1
    return [*rows[0].cells] in (
        [str(nodes), str(links)],
        [str(links), str(nodes)],
        [str(nodes)],
        [str(links)],
    )


def _stands_apart(rows: list[Row]) -> bool:
    """The first row is as wide as the rest, but has words above numbers or would join nothing."""
    top, rest = rows[0].cells, rows[1:]
    if len(top) < 2 or len(top) != max(len(row.cells) for row in rest) or any(map(_NUMERIC.fullmatch, top)):
        return False
    mentions = Counter(cell for row in rest for cell in row.cells[:2])
    above_numbers = any(
        all(_NUMERIC.fullmatch(row.cell(column)) for row in rest) for column in range(len(top))
    )
    others_joined = all(mentions[row.cell(0)] > 1 or mentions[row.cell(1)] > 1 for row in rest)
    return not (mentions[top[0]] or mentions[top[1]]) and (above_numbers or others_joined)


def _python_attributes(row: Row) -> Attributes:
    """The third column as networkx writes it: {'weight': 3}."""
    try:
        return {str(name): value for name, value in ast.literal_eval(row.cell(2)).items()}
    except (SyntaxError, ValueError, TypeError, AttributeError, RecursionError, MemoryError):
        raise InputError(f"line {row.line}: expected attributes like {{'weight': 3}}") from None


def decimal_mark(cells: Sequence[str], delimiter: str) -> str:
    """The mark that a column's unambiguous numbers use, or "" if they do not tell."""
    marks = set()
    for cell in cells:
        last = re.search(r"([.,])\d+(?=[^\d.,]*$)", cell)
        if last and cell.count(last[1]) == 1 and not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}\D*", cell):
            marks.add(last[1])
    if not marks and delimiter != ";" and not any("," in cell for cell in cells):
        return "."
    return marks.pop() if len(marks) == 1 else ""


def plain_number(row: Row, column: int, mark: str) -> str:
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
