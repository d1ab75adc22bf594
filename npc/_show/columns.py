"""A table as plain text."""

from collections.abc import Iterable, Sequence


def columns(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Plain columns; those that hold whole numbers are flush right."""
    rows = list(rows)
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    lines = [""] * len(cells)
    for index in range(len(header)):
        width = max(len(row[index]) for row in cells)
        align = str.rjust if rows and isinstance(rows[0][index], int) else str.ljust
        lines = [line + align(row[index], width) + "  " for line, row in zip(lines, cells, strict=True)]
    return "\n".join(line.rstrip() for line in lines)
