"""Schedules for unequal rates, judged by counting their rounds."""

import json

import pytest
from click.testing import CliRunner
from hypothesis import example, given, settings
from hypothesis import strategies as st

from npc._cli import schedule as schedule_command
from npc._cli import verify as verify_command
from npc.coding import InputError, Schedule, verify

RATE = st.floats(0.5, 10_000) | st.floats(0.5, 50) | st.sampled_from([5, 9.99, 10, 20])


@st.composite
def networks(draw):
    rates = draw(st.lists(RATE, min_size=1, max_size=12))
    weights = st.lists(st.integers(0, 20), min_size=len(rates), max_size=len(rates)).filter(any)
    return rates, draw(st.integers(0, len(rates) - 1)), draw(st.none() | weights)


@given(networks())
@example(([10_000, 10_000, 0.5], 1, None))
@example(([100] * 3 + [0.19 * k + 0.5 for k in range(60)], 2, None))
@settings(max_examples=120, deadline=None)
def test_any_rates_get_t_protecting_paths_no_overload_and_the_bound(network):
    rates, t, weights = network
    n, schedule = len(rates), Schedule.from_rates(len(rates), t, rates, weights)
    turns, working = dict.fromkeys(range(1, n + 1), 0), dict.fromkeys(range(1, n + 1), 0)
    for index, protecting in enumerate(schedule.rounds):
        taking_part = set(turns).difference(schedule.resting[index] if schedule.resting else ())
        assert len(set(protecting)) == t and set(protecting) < taking_part
        for path in taking_part:
            turns[path] += 1
            working[path] += path not in protecting
    # The agents pace the rounds to the slowest path that is in all of them.
    m = len(schedule.rounds)
    pace = min(rates[path - 1] for path in turns if turns[path] == m)
    assert all(pace * turns[path] / m <= rates[path - 1] * (1 + 1e-9) for path in turns)
    carried, bound = pace * sum(working.values()) / m, sum(sorted(rates)[: n - t])
    assert 0.98 * bound <= carried <= bound * (1 + 1e-9)
    assert schedule.throughput(rates) == pytest.approx(carried)
    assert all(working[path] for path in turns if not weights or weights[path - 1])


def test_priorities_share_the_data_as_far_as_the_rates_allow():
    def data(**priorities):
        schedule = Schedule.build(4, 1, bw=[20, 10, 10, 5], **priorities)
        return [round(10 * float(schedule.share(path)), 1) for path in range(1, 5)]

    assert data() == [6.7, 6.7, 6.7, 5]
    assert data(demand=[10, 1, 1, 1]) == [10, 5, 5, 5]
    assert data(demand=[2, 1, 1, 1]) == [10, 5, 5, 5]
    assert data(demand=[3, 3, 3, 1]) == [7.5, 7.5, 7.5, 2.5]
    assert data(protect=[1, 0, 0, 0]) == [0, 10, 10, 5]


def test_rates_that_differ_only_among_the_t_fastest_keep_the_papers_schedule():
    assert Schedule.build(5, 2, bw=[90, 10, 10, 40, 10]) == Schedule.rotating(5, 2)


def test_a_slow_paths_turns_are_spread_through_the_cycle():
    schedule, so_far = Schedule.from_rates(4, 1, [10, 10, 10, 8.3]), 0
    for count, resting in enumerate(schedule.resting, 1):
        so_far += 4 not in resting
        assert abs(so_far - count * schedule.turns[3] / len(schedule.rounds)) < 2


def test_every_failure_set_of_such_a_schedule_is_decoded():
    result = verify(Schedule.from_rates(5, 2, [30, 20, 12, 7, 3]))
    assert result.checked == result.total > 15 and not result.undecodable


@pytest.mark.parametrize("resting", [[(1,)], [(2, 3)], [(4,)], [(2, 2)], [(2,), (3,)]])
def test_impossible_rests_are_refused(resting):
    with pytest.raises(InputError, match="resting"):
        Schedule(3, 1, ((1,),), tuple(resting))


@pytest.mark.parametrize("rates", [[1, 2], [1, 0, 1], [1, -1, 1], [1, float("nan"), 1], [1e9, 1e9, 1]])
def test_impossible_rates_are_refused(rates):
    with pytest.raises(InputError, match="rate"):
        Schedule.build(3, 1, bw=rates)


@pytest.mark.parametrize("module", [schedule_command, verify_command])
def test_the_commands_set_the_load_beside_the_rates_and_the_bound(module):
    report = json.loads(CliRunner().invoke(module.command, ["--bw", "20,10,10,5", "--json"]).output)
    assert report["load_mbit"] == [10, 10, 10, 5]
    assert report["capacity_mbit"] == report["bound_mbit"] == 25
