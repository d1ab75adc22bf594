import pytest

from npc._traffic.iperf import Goodput


def test_goodput_counts_a_share_of_an_interval():
    goodput = Goodput("a1", "b1", "cubic", [(10, 11, 1_000_000), (11, 12, 0)])
    assert [goodput.mbit(), goodput.mbit(10.75, 11.75), goodput.mbit(20, 21)] == pytest.approx([4, 2, 0])
