import itertools
import random

import pytest

from npc.coding import Code, InputError
from npc.coding._field import WIRE
from npc.coding._masks import mask_of, paths_of
from npc.coding._matrix import eliminate, solve
from npc.coding._partial import decoder, encoder

pytestmark = pytest.mark.usefixtures("backend")


class Round:
    def __init__(self, rng, n, t):
        self.n, self.protectors = n, sorted(rng.sample(range(1, n + 1), t))
        self.protecting = mask_of(self.protectors)
        self.working = [path for path in range(1, n + 1) if path not in self.protectors]
        longest = rng.choice([10, 40, 1510, 1536, 3000])
        self.data = {
            path: rng.randbytes(rng.choice([longest, rng.randint(10, longest)])) for path in self.working
        }

    def protection(self, path, cover):
        return encoder(self.n, self.protecting, path, cover)([self.data[k] for k in paths_of(cover)])[0]

    def solve(self, equations, known):
        """The solved paths, after checking everything that a Solution promises."""
        solution = decoder(self.n, self.protecting, tuple(equations), known)
        if solution is None:
            return set()
        used = [equations[index] for index in solution.used]
        covered = {path for _, cover in used for path in paths_of(cover)}
        assert solution.inputs == tuple(sorted(covered & set(paths_of(known))))
        assert solution.solved == tuple(sorted(covered - set(paths_of(known)))) != ()
        symbols = [self.protection(*equation) for equation in used] + [self.data[k] for k in solution.inputs]
        length = max(map(len, symbols))
        assert solution.apply(symbols) == [self.data[path].ljust(length, b"\0") for path in solution.solved]
        return set(solution.solved)


def some(rng, paths):
    return rng.sample(paths, rng.randint(0, len(paths)))


def test_masks():
    assert mask_of([3, 1, 255]) == 0b101 | 1 << 254
    assert paths_of(0b101 | 1 << 254) == (1, 3, 255)
    assert paths_of(0) == ()


def test_a_partial_round_encodes_as_a_whole_one_padded_with_zeros():
    for seed in range(500):
        rng = random.Random(seed)
        n = rng.choice([2, 3, 4, 8, 12, 64])
        sent = Round(rng, n, rng.randint(1, min(n - 1, 6)))
        cover = some(rng, sent.working)
        length = max((len(sent.data[path]) for path in cover), default=0)
        padded = [(sent.data[path] if path in cover else b"").ljust(length, b"\0") for path in sent.working]
        whole = Code(n, len(sent.protectors)).encode(padded, sent.protectors)
        for path in sent.protectors:
            assert sent.protection(path, mask_of(cover)) == whole[path - 1], seed


def test_any_t_failures_are_solved_however_the_protectors_split_their_covers():
    for seed in range(1500):
        rng = random.Random(seed)
        n = rng.choice([2, 3, 4, 5, 8, 11, 12, 16, 64] * 10 + [255])
        t = rng.randint(1, min(n - 1, 8))
        sent = Round(rng, n, t)
        carrying = rng.choice([sent.working, some(rng, sent.working)])
        failed = set(rng.sample(range(1, n + 1), rng.choice([t, rng.randint(0, t)])))
        equations = []
        for path in set(sent.protectors) - failed:
            fragments = [0] * rng.randint(1, 3)
            for covered in carrying:
                fragments[rng.randrange(len(fragments))] |= mask_of([covered])
            equations += [(path, cover) for cover in fragments]
        rng.shuffle(equations)
        assert sent.solve(equations, mask_of(set(carrying) - failed)) == failed & set(carrying), seed


def test_as_much_is_solved_as_any_subset_of_the_equations_determines_in_full():
    partly = 0
    for seed in range(600):
        rng = random.Random(seed)
        sent = Round(rng, 9, 3)
        known = mask_of(rng.sample(sent.working, rng.randint(0, 3)))
        equations = [
            (rng.choice(sent.protectors), mask_of(rng.sample(sent.working, rng.randint(1, 4))))
            for _ in range(rng.randint(0, 5))
        ]
        rows, expected = solve(9, sent.protecting), set()
        for size in range(len(equations) + 1):
            for subset in itertools.combinations(equations, size):
                unknown = sorted({path for _, cover in subset for path in paths_of(cover & ~known)})
                matrix = [bytes(rows[p][k - 1] * (k in paths_of(c)) for k in unknown) for p, c in subset]
                if len(eliminate(WIRE, matrix, range(len(unknown)))) == len(unknown):
                    expected.update(unknown)
        assert sent.solve(equations, known) == expected, seed
        partly += bool(expected) and any(cover & ~known & ~mask_of(expected) for _, cover in equations)
    assert partly > 20


@pytest.mark.parametrize(("path", "cover"), [(2, 0b1100), (1, 0b0011), (1, 0b10000)])
def test_an_impossible_equation_is_refused(path, cover):
    with pytest.raises(InputError):
        encoder(4, 0b0001, path, cover)
    with pytest.raises(InputError):
        decoder(4, 0b0001, ((path, cover),), 0)
