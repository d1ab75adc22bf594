"""The choice of what multiplies symbols: ISA-L where it is installed, numpy otherwise."""

import functools
from collections.abc import Callable, Sequence
from typing import Protocol


class Matrix(Protocol):
    """Coefficients in GF(2^8): a row for each result and a column for each symbol."""

    def times(self, symbols: Sequence[bytes]) -> list[bytes]:
        """For symbols that the caller has checked to be of one length. Thread-safe."""

    def times_packets(self, symbols: Sequence[bytes]) -> list[bytes]:
        """For short symbols of any lengths, which count as zero-padded to the longest. One thread only."""


@functools.cache
def backend() -> Callable[[Sequence[bytes]], Matrix]:
    try:
        from npc.coding import _isal
    except (OSError, AttributeError):  # there is no such library, or it lacks the functions
        from npc.coding import _numpy

        return _numpy.Matrix
    return _isal.Matrix
