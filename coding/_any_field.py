"""Any field GF(p^r), for analysis. All but the wire's come from galois, with its Conway polynomials."""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any

from npc._base.errors import PrerequisiteError
from npc.coding._field import WIRE, Field

MAX_ORDER = 2**32
_MAX_TABLES = 1024


def is_prime_power(q: int) -> bool:
    if q < 2:
        return False
    prime = next((divisor for divisor in range(2, math.isqrt(q) + 1) if q % divisor == 0), q)
    while q % prime == 0:
        q //= prime
    return q == 1


def prime_power_from(least: int) -> int:
    return next(filter(is_prime_power, itertools.count(least)))


@functools.lru_cache(maxsize=32)
def field_of(q: int) -> Field[Any]:
    if q == WIRE.q:
        return WIRE
    try:
        import galois
    except ImportError:
        raise PrerequisiteError(
            f"GF({q}) needs the galois package: run `pip install galois`, or use q = 256"
        ) from None
    if q > _MAX_TABLES:
        return _LargeField(galois.GF(q))
    gf = galois.GF(q, compile="python-calculate")  # compiling would take longer than filling the tables
    field = _SmallField(gf)
    gf.compile("auto")  # the class is shared with whoever else uses galois in this process
    return field


class _SmallField:
    """Arithmetic by tables of logarithms, which for short rows is far quicker than galois's arrays."""

    def __init__(self, gf: Any) -> None:
        self.q: int = gf.order
        powers = gf([gf.primitive_element**exponent for exponent in range(self.q - 1)])
        self._powers: list[int] = powers.tolist()
        self._logs = {element: exponent for exponent, element in enumerate(self._powers)}
        self._one_minus = dict(zip([0, *self._powers], [1, *(gf(1) - powers).tolist()], strict=True))
        self._minus_one = int(-gf(1))

    def power(self, exponent: int) -> int:
        return self._powers[exponent % (self.q - 1)]

    def row(self, elements: Iterable[int]) -> list[int]:
        return list(elements)

    def divide(self, row: list[int], divisor: int) -> list[int]:
        return [self._over(element, divisor) for element in row]

    def subtract(self, row: list[int], factor: int, other: list[int]) -> list[int]:
        return [self._minus(a, self._times(factor, b)) for a, b in zip(row, other, strict=True)]

    def _times(self, a: int, b: int) -> int:
        return a and b and self._powers[self._logs[a] + self._logs[b] - (self.q - 1)]

    def _over(self, a: int, b: int) -> int:
        return a and self._powers[self._logs[a] - self._logs[b]]

    def _minus(self, a: int, b: int) -> int:
        return self._times(a, self._one_minus[self._over(b, a)]) if a else self._times(self._minus_one, b)


class _LargeField:
    def __init__(self, gf: Any) -> None:
        self.q: int = gf.order
        self._gf = gf

    def power(self, exponent: int) -> int:
        return int(self._gf.primitive_element**exponent)

    def row(self, elements: Iterable[int]) -> list[int]:
        return list(elements)

    def divide(self, row: list[int], divisor: int) -> list[int]:
        return list((self._gf(row) / self._gf(divisor)).tolist())

    def subtract(self, row: list[int], factor: int, other: list[int]) -> list[int]:
        return list((self._gf(row) - self._gf(factor) * self._gf(other)).tolist())
