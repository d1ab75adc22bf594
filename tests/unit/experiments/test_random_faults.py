import zlib
from typing import get_args

import pytest

from npc._experiments.scenario import FaultKind, RandomFaults
from npc._experiments.timeline import random_timeline
from npc.topo.faults.changes import STATES, parse_change
from npc.topo.planning.options import NetworkOptions
from npc.topo.planning.planner import make_plan


def chains(n, **options):
    return make_plan(NetworkOptions.parse(n=n, **options))


@pytest.mark.parametrize(("n", "t"), [(2, 1), (5, 2), (8, 4), (3, 3)])
def test_at_most_t_paths_fail_and_none_soon_after_a_repair(n, t):
    steps = random_timeline(RandomFaults(count=500, interval=0.01, pause=0.3), chains(n), t, seed=n)
    broken, repaired, most = set(), {}, 0
    assert [step.at for step in steps] == sorted(step.at for step in steps)
    for at, change, *_ in steps:
        assert (change.target in broken) == change.is_repair
        broken ^= {change.target}
        if change.is_repair:
            repaired[change.target] = at
        else:
            assert all(at - then > 0.2999 for other, then in repaired.items() if other != change.target)
        most = max(most, len(broken - {()}))
    assert (most, broken, sum(step.counts for step in steps)) == (t, set(), 500)
    assert {step.change.state for step in steps} == {"down", "blackhole", "loss", "up", "stop", "start"}


def test_the_seed_decides():
    one, same, other = (random_timeline(RandomFaults(count=20), chains(4), 1, seed) for seed in (1, 1, 2))
    assert one == same != other


def test_only_the_listed_kinds_are_drawn():
    steps = random_timeline(RandomFaults(count=9, kinds=["controller"]), chains(4), 1, 1)
    assert [str(step.change) for step in steps] == ["controller stop", "controller start"] * 9


def test_a_seed_gives_the_faults_that_it_gave_in_the_first_release():
    steps = random_timeline(RandomFaults(count=300), chains(5), 2, 7)
    assert zlib.crc32(repr([(round(step.at, 6), str(step.change)) for step in steps]).encode()) == 3683302819


@pytest.mark.parametrize("pairs", [1, 3, 5])
def test_faults_of_every_kind_strike_everywhere_and_never_more_than_t_paths(pairs):
    plan = chains(5, pairs=pairs)
    settings = RandomFaults(count=2000, kinds=list(get_args(FaultKind)), where="anywhere")
    broken, places = {}, set()
    for _, change, _, path in random_timeline(settings, plan, 2, seed=1):
        assert parse_change(str(change).split(), plan) == change
        if change.is_repair:
            del broken[change.target]
            continue
        places.add((change.verb, change.state, change.which))
        host = plan.hosts.get(change.target[0]) if change.target and pairs > 1 else None
        broken[change.target] = host.paths if host else [path] * (change.verb in ("path", "switch"))
        failed = [k for paths in broken.values() for k in paths]
        assert len(set(failed)) == len(failed) <= 2
        assert () not in broken or change.state not in ("flush", "refuse", "mute")
    assert broken == {}
    drawn = set(STATES["path"]) - {"up", "rate"}
    assert places >= {("path", state, on) for state in drawn for on in (1, 2, 3)}
    assert places >= {("switch", state, None) for state in STATES["switch"] if state != "up"}
    assert ("agent", "pause", None) in places and (("link", "down", None) in places) == (pairs > 1)
