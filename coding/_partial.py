"""Encoding and decoding for the agents, whose rounds need not be full.

A protection symbol combines only the working paths in its *cover*; the rest count as zero. Sets of paths are
masks. Symbols are `bytes` of any lengths, and count as zero-padded to the longest. For one thread only.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

from npc._base.errors import InputError
from npc.coding._backend import backend
from npc.coding._field import WIRE
from npc.coding._masks import mask_of, paths_of
from npc.coding._matrix import eliminate, solve

Equation = tuple[int, int]  # a protection path, and the cover of one symbol that it carried
Apply = Callable[[list[bytes]], list[bytes]]  # multiplies symbols by a matrix
Product = Callable[[Sequence[bytes]], Apply]  # makes that from the matrix's rows


class Solution(NamedTuple):
    """`apply` takes the used equations' symbols, then the inputs' symbols, and returns the solved paths'."""

    solved: tuple[int, ...]  # paths, ascending
    used: tuple[int, ...]  # indexes of equations, ascending
    inputs: tuple[int, ...]  # the known paths that the used equations cover, ascending
    apply: Apply


def plain_product(rows: Sequence[bytes]) -> Apply:
    return backend()(rows).times_packets


@functools.lru_cache(maxsize=4096)
def encoder(n: int, protecting: int, path: int, cover: int, product: Product = plain_product) -> Apply:
    """What makes protection path `path`'s symbol, as a list of one, from the covered ones in path order."""
    _check(n, protecting, path, cover)
    if not cover:
        return lambda symbols: [b""]
    row = solve(n, protecting)[path]
    coefficients = bytes([row[covered - 1] for covered in paths_of(cover)])
    return list if coefficients == b"\1" else product([coefficients])


@functools.lru_cache(maxsize=2048)
def decoder(
    n: int, protecting: int, equations: tuple[Equation, ...], known: int, product: Product = plain_product
) -> Solution | None:
    """How to solve for as many paths outside `known` as possible, or None if there is none.

    Every path that a used equation covers is either an input or solved, so its whole cover can be checked.
    """
    for path, cover in equations:
        _check(n, protecting, path, cover)
    usable = [index for index, (_, cover) in enumerate(equations) if cover & ~known]
    while usable:
        columns = [path - 1 for path in paths_of(_covered(equations, usable) & ~known)]
        pivots = eliminate(WIRE, (_row(n, protecting, equations, index) for index in usable), columns)
        free = [column for column in columns if column not in pivots]
        if not free:
            return _solution(n, equations, known, usable, pivots, product)
        # An equation that covers an undetermined path is of no use, and without it others may fall too.
        tied = [column for column, (_, row) in pivots.items() if any(row[other] for other in free)]
        undetermined = mask_of(column + 1 for column in free + tied)
        usable = [index for index in usable if not equations[index][1] & undetermined]
    return None


def _check(n: int, protecting: int, path: int, cover: int) -> None:
    if (protecting | cover) >> n or cover & protecting or path not in paths_of(protecting):
        raise InputError(f"path {path} cannot cover {cover:#x} when {protecting:#x} of {n} paths protect")


def _covered(equations: Sequence[Equation], indexes: Sequence[int]) -> int:
    return functools.reduce(operator.or_, (equations[index][1] for index in indexes))


def _row(n: int, protecting: int, equations: Sequence[Equation], index: int) -> bytes:
    """An equation as terms that sum to zero: a column for each path, then one for each equation's symbol."""
    path, cover = equations[index]
    coefficients, row = solve(n, protecting)[path], bytearray(n + len(equations))
    for covered in paths_of(cover):
        row[covered - 1] = coefficients[covered - 1]
    row[n + index] = 1
    return bytes(row)


def _solution(
    n: int,
    equations: Sequence[Equation],
    known: int,
    usable: list[int],
    pivots: dict[int, tuple[int, bytes]],
    product: Product,
) -> Solution:
    solved = tuple(sorted(column + 1 for column in pivots))
    used = tuple(sorted(usable[origin] for origin, _ in pivots.values()))
    inputs = paths_of(_covered(equations, used) & known)
    columns = [n + index for index in used] + [path - 1 for path in inputs]
    rows = [bytes(map(pivots[path - 1][1].__getitem__, columns)) for path in solved]
    return Solution(solved, used, inputs, list if rows == [b"\1"] else product(rows))
