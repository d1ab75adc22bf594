import pytest

from npc._experiments._scenario import RandomFaults
from npc._experiments._timeline import random_timeline
from npc.topo._options import NetworkOptions
from npc.topo._planner import make_plan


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
