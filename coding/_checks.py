"""The checks on n, t and a round's protection paths, which codes and schedules share."""

from collections.abc import Iterable, Sequence

from npc._base.errors import InputError

MAX_PATHS = 255  # GF(2^8) has this many powers of alpha, one for each column of H


def check_size(n: int, t: int) -> None:
    if not isinstance(n, int) or not 1 <= n <= MAX_PATHS:
        raise InputError(f"n must be a whole number from 1 to {MAX_PATHS}, not {n!r}")
    if not isinstance(t, int) or not 0 <= t < n:
        raise InputError(
            f"t must be a whole number from 0 to {n - 1}, so that a path carries data, not {t!r}"
        )


def checked_round(n: int, t: int, protecting: Iterable[int]) -> tuple[int, ...]:
    """One round's protection paths, sorted."""
    paths = tuple(protecting)
    valid = {path for path in paths if isinstance(path, int) and 1 <= path <= n}
    if not len(paths) == len(valid) == t:
        raise InputError(f"a round needs {t} different protection paths from 1 to {n}, not {list(paths)}")
    return tuple(sorted(paths))


def checked_rests(
    n: int, rounds: Sequence[Sequence[int]], resting: Sequence[Sequence[int]]
) -> tuple[tuple[int, ...], ...]:
    """Each round's resting paths, sorted; nothing if there are none."""
    if not any(resting):
        return ()
    if len(resting) != len(rounds):
        raise InputError(f"resting needs {len(rounds)} sets of paths, one for each round, not {len(resting)}")
    for number, (protecting, paths) in enumerate(zip(rounds, resting, strict=True), 1):
        working = set(range(1, n + 1)).difference(protecting, paths)
        if not working or len(working) != n - len(protecting) - len(paths):
            raise InputError(
                f"in round {number}, the resting paths must be different paths from 1 to {n} that do not "
                f"protect, and must leave one to work, not {list(paths)}"
            )
    return tuple(tuple(sorted(paths)) for paths in resting)
