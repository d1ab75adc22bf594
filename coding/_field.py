"""What linear algebra needs of a finite field, and the wire's field GF(2^8)."""

import functools
from collections.abc import Iterable, Sequence
from typing import Protocol, TypeVar

Row = TypeVar("Row", bound=Sequence[int])
POLYNOMIAL = 0x11D


class Field(Protocol[Row]):
    """GF(q). An element is an integer below q whose base-p digits are its polynomial's coefficients."""

    q: int

    def power(self, exponent: int) -> int:
        """That power of alpha, the field's primitive element."""

    def row(self, elements: Iterable[int]) -> Row: ...

    def divide(self, row: Row, divisor: int) -> Row: ...

    def subtract(self, row: Row, factor: int, other: Row) -> Row:
        """row - factor * other"""


class WireField:
    """GF(2^8) with alpha = 2. A row is `bytes`, so that a whole row is multiplied by one `translate`."""

    q = 256

    def __init__(self) -> None:
        powers = [1]
        while len(powers) < 255:
            doubled = powers[-1] << 1
            powers.append(doubled ^ POLYNOMIAL if doubled > 255 else doubled)
        self._powers = bytes(powers)
        self._logs = {element: exponent for exponent, element in enumerate(powers)}

    @functools.cached_property
    def products(self) -> list[bytes]:
        """products[a][b] is a * b."""
        logs = bytes(self._logs.get(element, 255) for element in range(256))
        powers = self._powers
        return [bytes(256), *(logs.translate(powers[log:] + powers[:log] + b"\0") for log in logs[1:])]

    def power(self, exponent: int) -> int:
        return self._powers[exponent % 255]

    def row(self, elements: Iterable[int]) -> bytes:
        return bytes(elements)

    def divide(self, row: bytes, divisor: int) -> bytes:
        return row.translate(self.products[self._powers[-self._logs[divisor]]])

    def subtract(self, row: bytes, factor: int, other: bytes) -> bytes:
        product = other.translate(self.products[factor])
        return (int.from_bytes(row, "big") ^ int.from_bytes(product, "big")).to_bytes(len(row), "big")


WIRE = WireField()
