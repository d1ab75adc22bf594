"""Overload of a link, the switches or an agent costs packets before the encoder, and nowhere else."""

import pytest

from support.load import Flow
from support.simulation import Simulation

FULL = 1500 / 1551  # of a link's rate is left for packets


def flood(sim, mbit, seconds, site="a"):
    """Three times what n paths of this rate carry, and a light flow beside it on each connection."""
    hosts = sim.plan.hosts_at(site)
    rate = 3 * mbit * 1e6 / 8 / 1500 * (sim.plan.n - sim.plan.t) / len(hosts)
    return [Flow(sim, h, rate, seconds) for h in hosts], [Flow(sim, h, 50, seconds, 100) for h in hosts]


def assert_only_the_floods_lost(sim, floods, lights):
    assert sim.count("delivered") == sim.count("sent")
    assert sim.count("skipped") == sim.switches.overflowed == 0
    assert sim.count("queue_full") == sum(flow.sent - len(flow.arrivals) for flow in floods) > 0
    assert all(flow.is_in_order for flow in floods)
    assert all(flow.is_whole for flow in lights)


def limited(mbit, **options):
    sim = Simulation(hops=1, **options)
    for path in sim.plan.numbers:
        sim.limit(path, mbit)
    return sim


@pytest.mark.parametrize("told", [True, False], ids=["told", "untold"])
@pytest.mark.parametrize(
    ("n", "t", "pairs", "mbit", "delay"),
    [(4, 1, 4, 10, 0), (4, 1, 1, 10, 0), (6, 2, 6, 5, 0), (6, 2, 2, 10, 20), (4, 1, 4, 1, 0)],
)
def test_a_flood_through_t_cuts_fills_the_links_and_no_queue(n, t, pairs, mbit, delay, told):
    sim = limited(mbit, n=n, t=t, pairs=pairs, delay=delay, bw=mbit if told else None, adapt=False)
    start = sim.now
    floods, lights = flood(sim, mbit, 2)
    for path in range(1, t + 1):
        sim.at(start + 0.4, sim.drop, path)
    sim.run(0.5)
    early = [sim.count(name) for name in ("protection_sent", "data_sent")]
    sim.run(2.5)
    assert_only_the_floods_lost(sim, floods, lights)
    assert sim.decoded > 0
    shares = [flow.mbit(start + 1, start + 2) for flow in floods]
    assert sum(shares) + 0.04 * pairs > (0.93 if told else 0.85) * (n - t) * mbit * FULL
    assert min(shares) > 0.88 * max(shares)
    assert sim.count("protection_sent") - early[0] < 1.2 * t / (n - t) * (sim.count("data_sent") - early[1])
    assert max(flow.median_delay(start + 1) for flow in lights) < 0.04 + delay / 1000 + 0.1 / mbit


@pytest.mark.parametrize("pairs", [1, 4])
@pytest.mark.parametrize("bw", [None, 10])
def test_floods_both_ways_make_no_healthy_path_look_bad_and_end_within_a_second(pairs, bw):
    sim = limited(5, pairs=pairs, bw=bw, controller=True, adapt=False)
    (floods, lights), (back, light_back) = flood(sim, 5, 1.5), flood(sim, 5, 1.5, "b")
    sim.drop(2)
    sim.run(2.5)
    assert_only_the_floods_lost(sim, floods + back, lights + light_back)
    after = [Flow(sim, host, 100, 0.2, 100) for host in sim.plan.hosts]
    sim.run(0.3)
    assert all(flow.is_whole and flow.longest_delay() < 0.01 for flow in after)
    assert [(event["event"], event.get("path")) for event in sim.events[1:]] == [("path_down", 2)]


@pytest.mark.parametrize("pairs", [1, 5])
def test_it_holds_with_t_paths_dead_each_way_and_no_controller(pairs):
    sim = limited(5, n=5, t=2, pairs=pairs, adapt=False)
    start = sim.now
    floods, lights = flood(sim, 5, 2)
    for path, direction in ((1, "ab"), (2, "ab"), (2, "ba"), (3, "ba")):
        sim.at(start + 0.3, sim.drop, path, 1, direction)
    for path in sim.plan.numbers:
        sim.at(start + 0.8, sim.limit, path, 2.5)
    sim.run(3)
    assert_only_the_floods_lost(sim, floods, lights)
    assert sim.decoded > 0
    assert sum(flow.mbit(start + 1.3, start + 2) for flow in floods) > 0.85 * 3 * 2.5 * FULL


@pytest.mark.parametrize("pairs", [1, 4])
def test_without_acknowledgements_sending_goes_on_at_the_last_good_rate(pairs):
    sim = limited(5, pairs=pairs)
    start = sim.now
    floods, lights = flood(sim, 2, 3.2)
    for path in sim.plan.numbers:
        sim.at(start + 1, sim.drop, path, 1, "ba")
    sim.run(4)
    assert_only_the_floods_lost(sim, floods, lights)
    assert sum(flow.mbit(start + 2.7, start + 3.2) for flow in floods) > 0.85 * 3 * 5 * FULL


def test_light_traffic_needs_no_acknowledgements():
    sim = Simulation()
    for path in sim.plan.numbers:
        sim.drop(path, direction="ba")
    flow = Flow(sim, "a1", 500, 2, 1000)
    sim.run(2.1)
    assert flow.is_whole
    assert flow.longest_delay(sim.now - 0.8) < 0.003


@pytest.mark.parametrize("pause", [0.1, 0.15])
def test_a_site_keeps_sending_when_every_notice_comes_too_late(pause):
    sim = Simulation(n=8, t=1)
    senders = sim.plan.hosts_at("a")
    sim.drop(1)

    def one_turn(host):
        sim.stalled[host] = 0
        sim.resume(host)
        sim.stalled[host] = sim.now + pause

    for index, host in enumerate(senders):
        for _ in range(30):
            sim.send(host, 1400)
        for turn in range(int(4 / pause)):
            sim.at(sim.now + (turn + index / 8) * pause, one_turn, host)
    sim.traffic(3, 10, senders, 1400)
    sim.run(4)
    sim.assert_flawless()
    assert sim.decoded > 0


@pytest.mark.parametrize("cut", [False, True], ids=["healthy", "cut"])
@pytest.mark.parametrize("slow", ["a3", "b1", "b3"])
def test_a_slow_agent_slows_the_senders_even_if_it_only_protects(slow, cut):
    sim = limited(100)
    sim.drop(1, cut)
    sim.slow[slow] = 0.001
    for agent in sim.agents.values():
        agent.processor_wait = 0.003
    floods, lights = [Flow(sim, "a1", 8000, 2)], [Flow(sim, "a1", 50, 2, 100)]
    sim.run(1)
    sim.longest_backlog = 0  # from when the senders have learnt of it
    sim.run(3)
    assert_only_the_floods_lost(sim, floods, lights)
    assert sim.count("delivered") > 400
    assert sim.longest_backlog < 1000  # which it works off within the hold
    assert (sim.decoded > 0) == cut


@pytest.mark.parametrize("pairs", [1, 4])
def test_one_slow_link_among_fast_ones_does_not_overflow(pairs):
    sim = limited(50, pairs=pairs, adapt=False)
    sim.limit(3, 5)
    sim.drop(1)
    floods, lights = [Flow(sim, "a1", 8000, 1)], [Flow(sim, "a1", 50, 1, 100)]
    sim.run(2)
    assert_only_the_floods_lost(sim, floods, lights)


@pytest.mark.parametrize("pairs", [1, 4])
@pytest.mark.parametrize("paused", ["a1", "b1", "switches"])
def test_a_pause_makes_packets_late_and_not_lost(pairs, paused):
    sim = Simulation(pairs=pairs, bw=10)
    flow = Flow(sim, "a1", 400, 2)
    sim.run(0.3)
    if paused == "switches":
        sim.switches.pause(0.15)
    else:
        sim.stalled[paused] = sim.now + 1
    sim.run(3)
    assert flow.is_whole
    assert flow.longest_delay() > 0.1


@pytest.mark.parametrize("pairs", [1, 4])
def test_a_silent_cut_under_steady_traffic_holds_nothing_up_even_after_a_bad_moment(pairs):
    sim = Simulation(pairs=pairs)
    flow = Flow(sim, "a1", 5000, 1.2, 1000)
    sim.run(0.7)
    sim.switches.pause(0.04)
    sim.run(0.25)
    sim.drop(1)
    sim.run(0.4)
    assert flow.is_whole
    assert sim.decoded > 0
    assert flow.longest_delay(sim.now - 0.4) < 0.01


def test_a_long_path_is_filled():
    sim = limited(50, pairs=1, delay=40)
    start = sim.now
    floods, lights = flood(sim, 25, 1.5)
    sim.run(2.5)
    assert_only_the_floods_lost(sim, floods, lights)
    assert floods[0].mbit(start + 1, start + 1.5) > 0.9 * 3 * 50 * FULL


def test_a_route_that_gets_longer_is_not_taken_for_a_queue():
    sim = Simulation(pairs=1)
    flow = Flow(sim, "a1", 2000, 3, 1000)
    sim.run(0.5)
    for port, (link, far, delay) in sim.switches.ends.items():
        sim.switches.ends[port] = link, far, delay + 0.012
    sim.run(3)
    assert flow.is_in_order
    assert flow.longest_delay(sim.now - 1.2) < 0.04


def test_the_queue_does_not_creep_up_in_a_long_flood():
    sim = limited(1, pairs=1)
    floods, lights = flood(sim, 0.5, 35)
    sim.run(36)
    assert_only_the_floods_lost(sim, floods, lights)
    assert lights[0].longest_delay(sim.now - 10) < 0.13


def test_a_dead_path_is_decoded_under_load_without_a_request_for_each_round():
    sim = Simulation(bw=10, hops=1)
    sim.drop(1)
    flood(sim, 10, 1)
    sim.run(0.3)
    frames, decoded = sim.lan_kinds.copy(), sim.decoded
    sim.run(0.6)
    assert sim.decoded - decoded > 300
    assert (sim.lan_kinds - frames)["WANT"] < (sim.decoded - decoded) / 2  # for frames in longer queues


@pytest.mark.parametrize("pairs", [1, 4])
def test_switches_that_forward_in_fits_do_not_throttle_light_traffic(pairs):
    sim = Simulation(pairs=pairs)
    flows = [Flow(sim, host, 1000 // pairs, 3, 800) for host in sim.plan.hosts]
    for _ in range(60):
        sim.switches.pause(pause := sim.random.uniform(0.02, 0.07), turn=0.00001)
        sim.run(pause + 0.002)
    sim.run(1)
    assert all(flow.is_whole and 0.05 < flow.longest_delay() < 0.3 for flow in flows)


@pytest.mark.parametrize("pairs", [1, 4])
def test_links_with_short_queues_do_not_overflow(pairs):
    sim = limited(10, pairs=pairs)
    sim.switches.queue_time = 0.05
    sim.drop(1)
    sim.run(0.2)
    floods, lights = flood(sim, 10, 1)
    sim.run(2)
    assert_only_the_floods_lost(sim, floods, lights)


@pytest.mark.parametrize("bw", [None, 10])
@pytest.mark.parametrize("fault", ["past t", "dead peer", "dead neighbour"])
def test_a_flooded_connection_that_fails_holds_no_other_back(fault, bw):
    sim = limited(10, bw=bw, controller=True, adapt=False)
    start = sim.now
    floods, lights = flood(sim, 10, 2.5)
    sim.run(0.5)
    if fault == "past t":
        sim.drop(1), sim.drop(2)
    else:
        del sim.agents["b1" if fault == "dead peer" else "a1"]
    sim.run(3)
    assert not lights[0].is_whole
    for flow, light in zip(floods[2:], lights[2:], strict=True):
        assert flow.mbit(start + 1.5, start + 2.5) > (0.4 if fault == "past t" else 0.8) * 7.5 * FULL
        assert light.is_whole and light.longest_delay() < 0.15


@pytest.mark.parametrize("pairs", [1, 4])
def test_agents_that_wait_long_for_a_processor_drop_nothing_that_fits(pairs):
    sim = Simulation(pairs=pairs, hops=1)
    sim.drop(1)
    flows = [Flow(sim, host, 600, 2, 750) for host in sim.plan.hosts]
    for host, agent in sim.agents.items():
        time, agent.processor_wait = sim.now, 0.025
        while time < sim.now + 2:
            wait = sim.random.expovariate(1 / 0.025)
            sim.at(time, sim.stalled.__setitem__, host, time + wait)
            time += wait + 0.0015
    sim.run(3)
    assert all(flow.is_whole for flow in flows) and sim.decoded > 0


def pauses(sim, seconds, share, mean):
    """The start and length of each pause of a process that loses this share of its time."""
    time = sim.now
    while (time := time + sim.random.expovariate(share / (1 - share) / mean)) < sim.now + seconds:
        yield time, (length := sim.random.expovariate(1 / mean))
        time += length


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("share", "mean"), [(0.5, 0.03), (0.75, 0.015)])
@pytest.mark.parametrize(("pairs", "t", "rate"), [(1, 1, 600), (3, 2, 100)])
def test_a_machine_that_runs_in_fits_makes_light_traffic_late_and_drops_none(
    pairs, t, rate, share, mean, seed
):
    sim = Simulation(seed, controller=True, step=0.001, n=3, t=t, pairs=pairs, hops=1, adapt=False)
    sim.drop(1)
    flows = [Flow(sim, host, rate, 9, 750) for host in sim.plan.hosts]
    sim.run(1)
    for host in sim.agents:
        for start, length in pauses(sim, 8, share, mean):
            sim.at(start, sim.stalled.__setitem__, host, start + length)
    for start, length in pauses(sim, 8, share, mean):
        sim.at(start, sim.switches.pause, length, 0.00001)
    sim.run(10)
    assert sim.count("queue_full") == 0 and sim.decoded > 0
    assert all(flow.is_whole and flow.longest_delay() > 0.1 for flow in flows)
