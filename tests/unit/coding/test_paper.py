"""The paper's claims and their corrections, as docs/paper.md gives them."""

import itertools
import math

import pytest

from npc.coding import Schedule, verify
from npc.coding._any_field import field_of, prime_power_from
from npc.coding._matrix import eliminate


def first_round(n, t):
    return Schedule(n, t, Schedule.rotating(n, t).rounds[:1])


@pytest.mark.parametrize(
    ("q", "n", "t", "undecodable", "sets", "example"),
    [
        (256, 11, 5, 2, 462, (3, 4, 6, 9, 11)),
        (256, 12, 6, 8, 924, None),
        (256, 16, 8, 60, 12_870, None),
        (16, 10, 4, 5, 210, (2, 3, 5, 10)),
    ],
)
def test_the_rows_of_h_fail_as_coefficients_but_not_as_a_parity_check(q, n, t, undecodable, sets, example):
    found = [paths for _, paths in verify(first_round(n, t), q, "paper").undecodable]
    assert (len(found), math.comb(n, t)) == (undecodable, sets)
    assert all(len(paths) == t and min(paths) <= t < max(paths) for paths in found)
    assert example is None or example in found
    assert verify(first_round(n, t), q).undecodable == ()


def test_no_linear_code_over_gf5_protects_8_paths_against_4_failures():
    """Its 4 x 4 coefficients would need every square submatrix invertible.

    Scaling makes the first row and column ones. The 2 x 2 minors then leave 2, 3, 4 for each other row.
    """
    n, t, q = 8, 4, 5
    assert q >= n - t + 1

    def survives_all(matrix):
        return all(
            len(eliminate(field_of(q), rows, columns)) == len(rows)
            for size in range(2, len(matrix) + 1)
            for rows in itertools.combinations(matrix, size)
            for columns in itertools.combinations(range(n - t), size)
        )

    rows = [[1, *rest] for rest in itertools.permutations([2, 3, 4])]
    assert all(survives_all([[1] * 4, row]) for row in rows)  # t = 2 is possible: n = q+1 = 6
    assert not any(survives_all([[1] * 4, *others]) for others in itertools.product(rows, repeat=3))


@pytest.mark.parametrize("q", [2, 3, 4, 5, 7, 8, 9])
def test_q_of_n_minus_1_serves_every_t(q):
    for n in (q, q + 1):
        for t in range(1, n):
            result = verify(first_round(n, t), q)
            assert result.checked == result.total > 0 and result.undecodable == ()


def test_the_papers_bound_is_reached_at_t_2():
    for n in range(3, 19):
        assert verify(first_round(n, 2), prime_power_from(n - 2 + 1)).undecodable == ()


@pytest.mark.parametrize("coefficients", ["parity-check", "paper"])
def test_gf2_serves_t_1(coefficients):
    result = verify(Schedule.rotating(40, 1), 2, coefficients)
    assert (result.checked, result.undecodable) == (40 * 40, ())


def test_a_cycle_wraps_unless_t_divides_n():
    assert Schedule.rotating(6, 2).rounds == ((1, 2), (3, 4), (5, 6))
    assert Schedule.rotating(5, 2).rounds == ((1, 2), (3, 4), (1, 5), (2, 3), (4, 5))
    assert Schedule.rotating(5, 2).protect == (2,) * 5


@pytest.mark.parametrize("q", [5, 16, 256])
def test_exponents_repeat_mod_q_minus_1(q):
    field = field_of(q)
    element = field.row([1])
    for _ in range(q - 1):
        element = field.divide(element, field.power(1))
    assert list(element) == [1] != list(field.divide(element, field.power(1)))


def test_equal_sums_recover_one_loss_and_the_code_recovers_t():
    field = field_of(256)
    assert len(eliminate(field, [field.row([1, 1, 1])] * 3, range(3))) == 1
    result = verify(Schedule.from_protect(6, 3, [0, 1, 2, 2, 3, 4]))
    assert (result.checked, result.undecodable) == (4 * (6 + 15 + 20), ())


def test_t_may_pass_half_of_n():
    result = verify(Schedule.rotating(5, 4))
    assert (result.checked, result.undecodable) == (5 * 30, ())
