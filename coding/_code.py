"""Encoding and decoding whole rounds over GF(2^8)."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from npc._base.errors import InputError, UndecodableError
from npc.coding._backend import Matrix, backend
from npc.coding._checks import check_size, checked_round
from npc.coding._masks import mask_of, paths_of
from npc.coding._matrix import solve

Symbol = bytes | bytearray | memoryview
_MAX_LENGTH = 2**31 - 1  # ISA-L takes a length as a C int


@dataclass(frozen=True)
class Code:
    """A code for n paths that survives the failure of any t. It may be shared between threads.

    `protecting` names a round's t protection paths, as in `Schedule.rounds`; the default is paths 1 to t.
    All the symbols of a round have one length.
    """

    n: int
    t: int

    def __post_init__(self) -> None:
        check_size(self.n, self.t)

    def encode(self, data: Sequence[Symbol], protecting: Iterable[int] | None = None) -> list[bytes]:
        """The round's n symbols in path order: `data` on the n-t working paths, protection on the rest."""
        protection = self._protection(protecting)
        if len(data) != self.n - self.t:
            raise InputError(f"a round carries n-t = {self.n - self.t} data symbols, not {len(data)}")
        symbols = _checked(data)
        if protection:
            results = _solver(self.n, protection, protection).times(symbols)
            for path, symbol in zip(paths_of(protection), results, strict=True):
                symbols.insert(path - 1, symbol)
        return symbols

    def decode(
        self, symbols: Sequence[Symbol | None], protecting: Iterable[int] | None = None
    ) -> list[bytes]:
        """The round's n-t data symbols, from its n symbols in path order with None for each missing one.

        Raises UndecodableError if more than t are missing.
        """
        protection = self._protection(protecting)
        if len(symbols) != self.n:
            raise InputError(f"a round has {self.n} symbols, not {len(symbols)}; give None for a missing one")
        missing = [path for path, symbol in enumerate(symbols, 1) if symbol is None]
        if len(missing) > self.t:
            raise UndecodableError(f"the symbols of paths {missing} are missing, and at most {self.t} may be")
        present = [path for path, symbol in enumerate(symbols, 1) if symbol is not None]
        held = dict(zip(present, _checked([symbol for symbol in symbols if symbol is not None]), strict=True))
        if lost := mask_of(missing) & ~protection:
            inputs, spare = present[: self.n - self.t], present[self.n - self.t :]
            results = _solver(self.n, mask_of(missing + spare), lost).times([held[path] for path in inputs])
            held.update(zip(paths_of(lost), results, strict=True))
        return [held[path] for path in _others(self.n, protection)]

    def _protection(self, protecting: Iterable[int] | None) -> int:
        if protecting is None:
            return (1 << self.t) - 1
        return mask_of(checked_round(self.n, self.t, protecting))


def _checked(symbols: Sequence[Symbol]) -> list[bytes]:
    try:
        checked = [
            symbol if isinstance(symbol, bytes) else memoryview(symbol).tobytes() for symbol in symbols
        ]
    except TypeError:
        raise InputError("every symbol must be bytes, or another buffer") from None
    lengths = set(map(len, checked))
    if len(lengths) > 1:
        raise InputError(f"symbols of {min(lengths)} and {max(lengths)} bytes: pad a round to one length")
    if max(lengths) > _MAX_LENGTH:
        raise InputError("a symbol must be under 2 GiB: split the data into more rounds")
    return checked


def _others(n: int, mask: int) -> tuple[int, ...]:
    return paths_of(((1 << n) - 1) & ~mask)


@functools.lru_cache(maxsize=256)
def _solver(n: int, unknown: int, wanted: int) -> Matrix:
    """What gives the `wanted` ones of t `unknown` symbols from the other n-t."""
    rows, known = solve(n, unknown), _others(n, unknown)
    return backend()([bytes(rows[path][other - 1] for other in known) for path in paths_of(wanted)])
