"""NPS-T2 on rate-limited links."""

import statistics

import pytest

from npc.coding import Schedule
from support.network import assert_broken, assert_flawless, decoded, wait_for_decoding

MBIT, SIZE = 4, 1472
PATH_RATE = MBIT * 1e6 / 8 / (SIZE + 42)  # such packets a second on a bare path


def usual_rate(flow):
    """The median of five half seconds. In a mean, one stall of the machine would pass for a smaller share."""
    return statistics.median(sum(flow.timeline[start : start + 50]) / 0.5 for start in range(50, 300, 50))


@pytest.mark.alone
def test_saturated_connections_get_their_shares_before_and_after_t_cuts(testbed):
    protect = (5, 3, 2, 2, 0)
    schedule = Schedule.from_protect(5, 2, protect)
    bed = testbed(n=5, t=2, bw=MBIT, protect=protect)
    for cuts in ((), (2, 5)):
        for path in cuts:
            bed.path(path, "down")
        traffic = bed.traffic(rate=1.5 * PATH_RATE, size=SIZE, senders=["a1", "a2", "a3", "a4", "a5"])
        traffic.wait_for(int(4.5 * PATH_RATE))  # three seconds
        goodputs = [usual_rate(flow) / PATH_RATE for flow in traffic.stop(linger=0.3)]
        assert goodputs == pytest.approx([float(schedule.share(path)) for path in range(1, 6)], rel=0.1)
    assert_broken(bed, 2)
    assert decoded(bed) > 1000 and bed.status()["lost"] == 0


def test_changing_priorities_under_traffic_and_a_cut_loses_nothing(testbed):
    bed = testbed(n=4, t=1, bw=10, demand=(1, 2, 3, 3))
    traffic = bed.traffic(rate=100)
    bed.path(2, "blackhole")
    for change in ({"protect": (3, 1, 0, 0)}, {"demand": (4, 1, 4, 3)}, {}):
        bed.set_priorities(**change)
        wanted = Schedule.build(4, 1, **change)
        assert bed.roles()["rounds"] == [list(paths) for paths in wanted.rounds]
        assert {agent["schedule"] for agent in bed.status()["agents"].values()} == {bed.roles()["schedule"]}
        wait_for_decoding(bed, 50)
    assert_broken(bed, 1)
    assert_flawless(traffic)
