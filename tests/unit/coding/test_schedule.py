import itertools
import math
import random
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from npc._show.schedule import notes, table
from npc.coding import InputError, Schedule
from npc.coding._demand import ideal_shares

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)


def shares(schedule):
    return [schedule.share(path) for path in range(1, schedule.n + 1)]


def check_even_spread(n, t, protect):
    schedule, m = Schedule.from_protect(n, t, protect), sum(protect) // t
    assert len(schedule.rounds) == m
    assert all(len(set(protecting)) == t for protecting in schedule.rounds)
    assert schedule.protect == tuple(protect)
    for path, p in enumerate(protect, 1):
        so_far = list(itertools.accumulate(path in protecting for protecting in schedule.rounds))
        assert so_far[-1] == p
        assert all(abs(count * m - r * p) < m for r, count in enumerate(so_far, 1)), (t, protect)


def test_every_small_request_is_met_exactly_and_spread_evenly():
    for n, m in itertools.product(range(2, 7), range(1, 10)):
        for protect in itertools.combinations_with_replacement(range(m + 1), n):
            if sum(protect) % m == 0 and 0 < sum(protect) < n * m:
                check_even_spread(n, sum(protect) // m, protect)


def test_large_requests_are_met_exactly_and_spread_evenly():
    for seed in range(300):
        rng = random.Random(seed)
        n, m = rng.randint(2, 24), rng.choice([rng.randint(1, 100)] * 30 + [1024])
        t = rng.randint(1, n - 1)
        protect = [m] * t + [0] * (n - t)
        for _ in range(3 * n):
            giver, taker = rng.sample(range(n), 2)
            moved = rng.randint(0, min(protect[giver], m - protect[taker]))
            protect[giver], protect[taker] = protect[giver] - moved, protect[taker] + moved
        check_even_spread(n, t, protect)


@pytest.mark.parametrize("n", [*range(1, 17), 64, 255])
def test_rotation_is_fair_and_is_what_equal_weights_give(n):
    for t in range(n) if n <= 16 else (1, 4, n - 1):
        schedule = Schedule.rotating(n, t)
        assert len(schedule.rounds) == n // math.gcd(n, t)
        assert set(shares(schedule)) == {schedule.capacity} == {Fraction(n - t, n)}
        assert Schedule.from_demand(n, t, [0.1] * n) == Schedule.from_demand(n, t, [0] * n) == schedule


@seeded
@given(st.lists(st.integers(0, 9) | st.floats(0, 1e308), min_size=1, max_size=20), st.data())
def test_any_demand_gets_a_short_cycle_near_its_ideal(weights, data):
    n = len(weights)
    t = data.draw(st.integers(0, n - 1))
    schedule, (ideal, _) = Schedule.from_demand(n, t, weights), ideal_shares(n, t, weights)
    assert schedule.t == t and len(schedule.rounds) <= 64
    assert sum(ideal) == sum(shares(schedule)) == n - t
    starved = sum(weight > 0 and share < 1 / 64 for weight, share in zip(weights, ideal, strict=True))
    for weight, wanted, share in zip(weights, ideal, shares(schedule), strict=True):
        assert share > 0 or weight == 0
        assert abs(share - wanted) <= Fraction(1 + starved, 64)


@pytest.mark.parametrize(
    ("t", "weights", "expected"),
    [
        (2, [4, 3, 2, 1], "4/5 3/5 2/5 1/5"),
        (1, [10, 1, 1, 1], "1 2/3 2/3 2/3"),
        (1, [100, 10, 1, 1], "1 1 1/2 1/2"),
        (1, [1, 0, 0, 0], "1 2/3 2/3 2/3"),
        (2, [1, 1, 1, 0], "2/3 2/3 2/3 0"),
        (2, [0.333, 0.333, 0.334], "1/3 1/3 1/3"),
        (1, [1e6, 1], "63/64 1/64"),
    ],
)
def test_shares_follow_the_weights(t, weights, expected):
    assert shares(Schedule.from_demand(len(weights), t, weights)) == list(map(Fraction, expected.split()))


def test_a_schedules_own_shares_give_it_back():
    schedule = Schedule.from_protect(5, 2, [0, 1, 7, 4, 2])
    assert Schedule.from_demand(5, 2, shares(schedule)) == schedule


def test_rounds_are_sorted_and_frozen():
    assert {Schedule(3, 2, [[3, 1]])} == {Schedule(3, 2, ((1, 3),))}


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: Schedule(4, 1, ()), "1 to 1024 rounds"),
        (lambda: Schedule(4, 2, ((1, 1),)), "2 different"),
        (lambda: Schedule(4, 1, ((5,),)), "from 1 to 4"),
        (lambda: Schedule.build(4, 1).share(0), "no path 0"),
        (lambda: Schedule.build(2, 1, [1, 1], [1, 1]), "only one"),
        (lambda: Schedule.build(3, 1, [1, 1]), "needs 3 counts"),
        (lambda: Schedule.build(2, 1, [2, -1]), "path 2"),
        (lambda: Schedule.build(2, 1, [0, 0]), "positive multiple"),
        (lambda: Schedule.build(2, 0, [1, 0]), "no path protects"),
        (lambda: Schedule.build(3, 2, [1, 1, 1]), "multiple of 2"),
        (lambda: Schedule.build(3, 2, [1, 4, 1]), "path 2 cannot protect in 4 rounds"),
        (lambda: Schedule.build(2, 1, [1024, 1]), "the most is 1024"),
        (lambda: Schedule.build(3, 1, demand=[1, 1]), "needs 3 weights"),
        (lambda: Schedule.build(2, 1, demand=[0, 0]), "positive weight"),
        (lambda: Schedule.build(2, 1, demand=[1, -1]), "path 2"),
        (lambda: Schedule.build(2, 1, demand=[math.nan, 1]), "finite"),
        (lambda: Schedule.build(2, 1, demand=[math.inf, 1]), "finite"),
    ],
)
def test_impossible_requests_are_refused_with_the_reason(call, reason):
    with pytest.raises(InputError, match=reason):
        call()


@pytest.mark.parametrize(
    ("n", "t", "demand", "expected"),
    [
        (4, 2, None, []),
        (3, 1, [0.1, 0.7, 0.8], []),
        (4, 0, None, ["no protection"]),
        (5, 3, None, ["past n/2"]),
        (4, 1, [9, 9, 1, 1], ["paths 1, 2 is capped"]),
        (3, 1, [1, 0, 0], ["path 1 is capped", "goes to paths 2, 3"]),
        (3, 1, [1, 1, 0], ["No working round for path 3"]),
    ],
)
def test_notes(n, t, demand, expected):
    lines = notes(Schedule.build(n, t, demand=demand), demand)
    assert all(part in line for part, line in zip(expected, lines, strict=True))


@pytest.mark.parametrize(
    "schedule",
    [Schedule.rotating(n, t) for n, t in [(1, 0), (20, 1), (64, 4), (180, 10), (255, 2)]]
    + [Schedule.from_protect(2, 1, [24, 1000]), Schedule.from_protect(3, 1, [0, 500, 500])],
)
def test_the_table_shows_every_role_within_80_columns(schedule):
    lines = table(schedule).splitlines()
    assert max(map(len, lines)) <= 80
    shown = dict.fromkeys(range(1, schedule.n + 1), "")
    for line in lines:
        if line.startswith("path "):
            shown[int(line.split()[1])] += "".join(letter for letter in line if letter in "xy")
    for path, roles in shown.items():
        assert roles == "".join("xy"[path in protecting] for protecting in schedule.rounds)
