"""The parity-check matrix H, and the one solve that serves encoding and decoding.

A round's n symbols c satisfy H c = 0, and any t columns of H are independent. So any t symbols follow from
the others: the protection paths' when encoding, the failed paths' when decoding.
"""

import functools
from collections.abc import Iterable, Sequence

from npc.coding._field import WIRE, Field, Row
from npc.coding._masks import paths_of


def power_rows(field: Field[Row], n: int, t: int) -> list[list[int]]:
    """The paper's matrix: alpha^(i j) in row j and column i."""
    return [[field.power(i * j) for i in range(n)] for j in range(t)]


def parity_check(field: Field[Row], n: int, t: int) -> list[Row]:
    """H, for q >= n-1 or t <= 1. Where the powers of alpha run out, (1,0,...,0) and (0,...,0,1) follow."""
    if t == 1:
        return [field.row([1] * n)]
    rows = power_rows(field, min(n, field.q - 1), t)
    return [field.row([*row, int(j == 0), int(j == t - 1)][:n]) for j, row in enumerate(rows)]


def eliminate(field: Field[Row], rows: Iterable[Row], columns: Sequence[int]) -> dict[int, tuple[int, Row]]:
    """Gauss-Jordan elimination for the unknowns in `columns`, using the earliest rows that suffice.

    Maps each pivot column to the index of the row that gave it and to that row, reduced: 1 in its own
    column and 0 in every other pivot column.
    """
    pivots: dict[int, tuple[int, Row]] = {}
    for index, row in enumerate(rows):
        if len(pivots) == len(columns):
            break
        for column, (_, other) in pivots.items():
            if row[column]:
                row = field.subtract(row, row[column], other)
        pivot = next((column for column in columns if row[column]), None)
        if pivot is None:
            continue
        row = field.divide(row, row[pivot])
        for column, (origin, other) in pivots.items():
            if other[pivot]:
                pivots[column] = origin, field.subtract(other, other[pivot], row)
        pivots[pivot] = index, row
    return pivots


@functools.lru_cache(maxsize=16)
def _wire_check(n: int, t: int) -> list[bytes]:
    return parity_check(WIRE, n, t)


@functools.lru_cache(maxsize=2048)
def solve(n: int, unknown: int) -> dict[int, bytes]:
    """For each of the t paths in the mask `unknown`, its symbol as a combination of the other paths'.

    Byte K-1 of a row is the coefficient of path K. (In GF(2^8), moving a term across changes no sign.)
    """
    columns = [path - 1 for path in paths_of(unknown)]
    pivots = eliminate(WIRE, _wire_check(n, len(columns)), columns)
    return {column + 1: row for column, (_, row) in pivots.items()}
