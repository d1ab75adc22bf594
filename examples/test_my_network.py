"""Your own end-to-end test: `sudo $(which pytest) test_my_network.py`. npc supplies the fixture."""


def test_a_cut_loses_nothing(testbed):
    bed = testbed(n=4, t=1)
    traffic = bed.traffic(rate=200)
    bed.link("p1s1", "p1s2", "down")
    bed.wait_event("link_down", path=1)
    traffic.wait_for(100)
    assert all(flow.flawless for flow in traffic.stop())
    assert bed.status()["decoded"] > 0
