import itertools
import random
from concurrent.futures import ThreadPoolExecutor

import galois
import numpy as np
import pytest

from npc.coding import Code, InputError, Schedule, UndecodableError
from npc.coding._field import WIRE

pytestmark = pytest.mark.usefixtures("backend")


@pytest.fixture(scope="module")
def gf():
    return galois.GF(2**8, irreducible_poly=0x11D, primitive_element=2)


def without(symbols, failed):
    return [None if path in failed else symbol for path, symbol in enumerate(symbols, 1)]


def test_every_product_is_as_in_galois(gf):
    expected = gf.elements[:, None] * gf.elements[None, :]
    assert [list(row) for row in WIRE.products] == expected.tolist()


@pytest.mark.parametrize(("n", "t"), [(2, 1), (4, 1), (5, 2), (8, 7), (11, 5), (64, 4), (255, 9)])
@pytest.mark.parametrize("length", [1, 15, 33, 1500])
def test_galois_finds_that_a_round_satisfies_the_parity_check(gf, n, t, length):
    rng = random.Random(n * length)
    protecting = rng.sample(range(1, n + 1), t)
    data = [rng.randbytes(length) for _ in range(n - t)]
    symbols = Code(n, t).encode(data, protecting)
    assert [symbol for symbol in without(symbols, protecting) if symbol is not None] == data
    check = gf(2) ** np.outer(range(t), range(n))
    products = check[:, :, None] * gf([list(symbol) for symbol in symbols])[None, :, :]
    assert not np.bitwise_xor.reduce(np.asarray(products), axis=1).any()


@pytest.mark.parametrize("n", range(1, 13))
def test_every_failure_set_decodes(n):
    """For every t. The sets take the rounds in turn, since a set's solve is the same in each."""
    rng = random.Random(n)
    for t in range(n):
        code, data = Code(n, t), [rng.randbytes(40) for _ in range(n - t)]
        rounds = itertools.cycle([(p, code.encode(data, p)) for p in Schedule.rotating(n, t).rounds])
        for size in range(t + 1):
            for failed in itertools.combinations(range(1, n + 1), size):
                protecting, symbols = next(rounds)
                assert code.decode(without(symbols, failed), protecting) == data


@pytest.mark.parametrize(("n", "t", "length"), [(255, 254, 9), (255, 128, 70), (8, 2, 65_537), (3, 1, 0)])
def test_extreme_sizes(n, t, length):
    rng, code = random.Random(t), Code(n, t)
    data = [rng.randbytes(length) for _ in range(n - t)]
    assert code.decode(without(code.encode(data), range(n - t + 1, n + 1))) == data


def test_one_protection_path_carries_xor_of_any_buffers():
    assert Code(4, 1).encode([b"\1", bytearray(b"\2"), memoryview(b"\7")]) == [b"\4", b"\1", b"\2", b"\7"]


def test_too_much_missing_is_a_named_error():
    code = Code(5, 2)
    with pytest.raises(UndecodableError, match=r"paths \[1, 3, 5\] are missing"):
        code.decode(without(code.encode([b"a", b"b", b"c"]), {1, 3, 5}))


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: Code(256, 1), "1 to 255"),
        (lambda: Code(4, 4), "0 to 3"),
        (lambda: Code(4.0, 1), "whole number"),
        (lambda: Code(3, 1).encode([b"a"]), "2 data symbols"),
        (lambda: Code(3, 1).encode([b"a", b"bc"]), "one length"),
        (lambda: Code(3, 1).encode(["a", "b"]), "must be bytes"),
        (lambda: Code(3, 1).encode([5, 5]), "must be bytes"),
        (lambda: Code(3, 1).encode([b"a", b"b"], [0]), "from 1 to 3"),
        (lambda: Code(3, 2).encode([b"a"], [1, 1]), "2 different"),
        (lambda: Code(3, 1).decode([b"a", b"b"]), "give None"),
        (lambda: Code(3, 1).decode([b"a", None, b"bc"]), "one length"),
    ],
)
def test_bad_input_is_refused(call, reason):
    with pytest.raises(InputError, match=reason):
        call()


def test_threads_share_a_code():
    code = Code(8, 2)

    def round_trips(seed):
        rng = random.Random(seed)
        data = [rng.randbytes(1500 if seed % 2 else 30_000) for _ in range(6)]
        failures = [rng.sample(range(1, 9), 2) for _ in range(100)]
        return all(code.decode(without(code.encode(data), failed)) == data for failed in failures)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(round_trips, range(8)))
