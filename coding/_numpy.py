"""A matrix times symbols over GF(2^8), by numpy: the same bytes as ISA-L gives, more slowly."""

from collections.abc import Sequence

import numpy as np

from npc.coding._field import WIRE


class Matrix:
    def __init__(self, rows: Sequence[bytes]) -> None:
        self._rows = rows

    def times(self, symbols: Sequence[bytes]) -> list[bytes]:
        return [_combine(row, symbols) for row in self._rows]

    times_packets = times


def _combine(row: bytes, symbols: Sequence[bytes]) -> bytes:
    total = np.zeros(max(map(len, symbols)), np.uint8)
    for coefficient, symbol in zip(row, symbols, strict=True):
        product = symbol if coefficient == 1 else symbol.translate(WIRE.products[coefficient])
        total[: len(product)] ^= np.frombuffer(product, np.uint8)
    return total.tobytes()
