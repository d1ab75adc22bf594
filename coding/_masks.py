"""Sets of paths as bit masks: path K is bit K-1."""

import functools
from collections.abc import Iterable


def mask_of(paths: Iterable[int]) -> int:
    mask = 0
    for path in paths:
        mask |= 1 << (path - 1)
    return mask


@functools.lru_cache(maxsize=4096)
def paths_of(mask: int) -> tuple[int, ...]:
    """The paths in a mask, ascending."""
    return tuple([path for path, bit in enumerate(reversed(f"{mask:b}"), 1) if bit == "1"])
