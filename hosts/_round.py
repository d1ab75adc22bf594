"""What a receiver knows of one round, and what follows from it."""

from npc.coding._masks import paths_of
from npc.coding._partial import decoder
from npc.protocol._wire import SYMBOL, digest_of


class Unverified(Exception):
    """The solution is not what the protectors covered: the round mixes frames of different runs."""


class Round:
    __slots__ = ("covered", "equations", "known", "protecting", "solved", "symbols")

    def __init__(self, protecting: int) -> None:
        self.protecting = protecting
        self.symbols: dict[int, bytes] = {}  # by working path
        self.equations: dict[tuple[int, int], tuple[int, bytes]] = {}  # (path, cover): (digest, symbol)
        self.known = self.covered = self.solved = 0  # masks of working paths

    def solve(self, n: int) -> dict[int, bytes]:
        """Add and return the symbols that can be solved for. Raises Unverified."""
        names = tuple(self.equations)
        solution = decoder(n, self.protecting, names, self.known)
        if solution is None:
            return {}
        used = [names[index] for index in solution.used]
        given = [self.equations[name][1] for name in used] + [self.symbols[path] for path in solution.inputs]
        found = {}
        for path, padded in zip(solution.solved, solution.apply(given), strict=True):
            found[path] = padded[: SYMBOL.size + SYMBOL.unpack_from(padded)[0]]
        symbols = self.symbols | found
        for name in used:
            if digest_of([symbols[path] for path in paths_of(name[1])]) != self.equations[name][0]:
                raise Unverified
        self.symbols = symbols
        for path in found:
            self.known |= 1 << (path - 1)
            self.solved |= 1 << (path - 1)
        return found
