import itertools
import math
import random
import sys

import galois
import numpy as np
import pytest

from npc.coding import InputError, PrerequisiteError, Schedule, parity_check_matrix, verify
from npc.coding._any_field import field_of, is_prime_power


def test_prime_powers_are_as_in_galois():
    assert [q for q in range(-2, 1100) if is_prime_power(q)] == list(
        filter(galois.is_prime_power, range(2, 1100))
    )


@pytest.mark.parametrize("q", [2, 7, 9, 16, 256, 1031])
def test_arithmetic_is_as_in_galois(q):
    field, gf, rng = field_of(q), galois.GF(q), random.Random(q)
    row, other = ([rng.randrange(q) for _ in range(500)] for _ in range(2))
    for factor in rng.sample(range(1, q), min(q - 1, 15)):
        difference = field.subtract(field.row(row), factor, field.row(other))
        assert list(difference) == (gf(row) - gf(factor) * gf(other)).tolist()
        assert (gf(list(field.divide(field.row(row), factor))) * gf(factor)).tolist() == row
    assert field.power(q + 3) == gf.primitive_element ** (q + 3)


def test_galois_finds_the_same_undecodable_sets():
    gf, schedule = galois.GF(7), Schedule.rotating(7, 3)
    matrix, expected = gf.primitive_element ** np.outer(range(3), range(7)), []
    for number, protecting in enumerate(schedule.rounds, 1):
        for size in (1, 2, 3):
            for failed in itertools.combinations(range(1, 8), size):
                rows = [j for j, path in enumerate(protecting) if path not in failed]
                lost = [path - 1 for path in failed if path not in protecting]
                if lost and np.linalg.matrix_rank(matrix[np.ix_(rows, lost)]) < len(lost):
                    expected.append((number, failed))
    assert list(verify(schedule, 7, "paper").undecodable) == expected != []


def test_two_columns_extend_the_powers_of_alpha():
    assert parity_check_matrix(6, 3, 5) == [[1, 1, 1, 1, 1, 0], [1, 2, 4, 3, 0, 0], [1, 4, 1, 4, 0, 1]]


@pytest.mark.parametrize("n", range(2, 13))
def test_every_failure_set_of_every_round_decodes(n):
    for t in range(n):
        schedule = Schedule.rotating(n, t)
        result = verify(schedule)
        assert result.checked == len(schedule.rounds) * sum(math.comb(n, k) for k in range(1, t + 1))
        assert not result.sampled and result.undecodable == ()


def test_a_sample_is_seeded_and_finds_its_part_of_the_undecodable_sets():
    schedule, calls = Schedule.rotating(11, 5), []
    whole = verify(schedule, 7, "paper")
    sample = verify(schedule, 7, "paper", limit=3751, seed=1, progress=lambda *call: calls.append(call))
    assert (sample.total, sample.checked, sample.sampled) == (3 * 3751, 3751, True)
    assert calls == [(done, 3751) for done in range(1, 3752)]
    assert set(sample.undecodable) < set(whole.undecodable) and len(whole.undecodable) > 500
    assert len(set(sample.undecodable)) == pytest.approx(len(whole.undecodable) / 3, rel=0.2)
    assert sample == verify(schedule, 7, "paper", limit=3751, seed=1)
    assert sample != verify(schedule, 7, "paper", limit=3751, seed=2)


@pytest.mark.parametrize(
    ("n", "t", "options", "reason"),
    [
        (11, 3, {"q": 12}, "not a prime power.* is 11$"),
        (11, 3, {"q": 9}, "too small.* is 11$"),
        (11, 3, {"q": 8, "coefficients": "paper"}, "too small.* is 9$"),
        (11, 1, {"q": 1}, "not a prime power.* is 2$"),
        (4, 1, {"q": 2**127 - 1}, "largest field"),
        (4, 1, {"coefficients": "Paper"}, "parity-check or paper"),
        (4, 1, {"limit": 0}, "at least 1"),
    ],
)
def test_refusals(n, t, options, reason):
    with pytest.raises(InputError, match=reason):
        verify(Schedule.rotating(n, t), **options)


def test_without_galois_only_the_wires_field_is_there(monkeypatch):
    monkeypatch.setitem(sys.modules, "galois", None)
    field_of.cache_clear()
    assert verify(Schedule.rotating(4, 2)).checked == 20
    with pytest.raises(PrerequisiteError, match="pip install galois"):
        verify(Schedule.rotating(4, 2), 16)
