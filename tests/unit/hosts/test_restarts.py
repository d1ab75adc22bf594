"""Agents that restart, and outages that last."""

import gc
import tracemalloc

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from npc.protocol._codec import DATA, PROTECTION
from support.simulation import Simulation


def in_order_without_repeats(sim, sender):
    arrived = set(sim.delivered(sender))
    return sim.delivered(sender) == [packet for packet in sim.sent[sender] if packet in arrived]


@settings(max_examples=20, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    pairs=st.sampled_from([1, 2, 4]), seed=st.integers(0, 2**32), first_round=st.sampled_from([None, None, 7])
)
def test_any_agent_may_restart_alone(pairs, seed, first_round):
    sim = Simulation(seed, n=4, t=2, pairs=pairs, delay="0,3,0,30", first_round=first_round, hops=1)
    victim = sim.random.choice(list(sim.plan.hosts))
    sim.drop(sim.random.randint(1, 4))
    sim.traffic(1.2, rate=100)
    sim.run(sim.random.uniform(0.05, 0.2))
    del sim.agents[victim]
    sim.run(0.1)
    sim.start_agent(victim)
    sim.run(0.1)
    resumed = {host: len(packets) for host, packets in sim.sent.items()}
    sim.run(1.6)
    for sender, host in sim.plan.hosts.items():
        assert in_order_without_repeats(sim, sender)
        if first_round is not None:
            continue  # both runs are forced into the same rounds: nothing wrong may come of it, but loss may
        tail = sim.sent[sender][resumed[sender] :]
        assert sim.delivered(sender)[-len(tail) :] == tail
        if (
            pairs == 4 and host.pair != sim.plan.hosts[victim].pair
        ):  # to the others it is one more failed path
            assert sim.delivered(sender) == sim.sent[sender]


def test_frames_of_an_earlier_run_are_not_delivered_in_a_later_one():
    sim = Simulation(pairs=1, first_round=0)
    old = []
    sim.tamper = lambda frame: old.append(frame) or []
    sim.traffic(0.02, rate=1000, senders=["a1"])
    sim.run(0.1)
    sim.tamper, first = None, len(sim.sent["a1"])
    sim.start_agent("a1")
    sim.run(0.1)
    sim.agents["b1"].from_paths(old, sim.now)
    sim.traffic(0.02, rate=1000, senders=["a1"])
    sim.run(1)
    assert sim.delivered("a1") == sim.sent["a1"][first:]
    assert sim.count("stale") >= first


def test_a_round_that_mixes_two_runs_is_refused_not_solved():
    sim = Simulation(pairs=1, first_round=0)
    sim.tamper = lambda frame: [frame] if frame[1] == DATA and frame[5] == 2 else []
    sim.offer("a1", [sim.random.randbytes(1500) for _ in range(3)])
    sim.run(0.01)
    sim.start_agent("a1")  # the same round and slots again; path 2 still holds the old run's packet
    sim.tamper = lambda frame: [frame] if frame[1] == PROTECTION or frame[5] == 3 else []
    sim.offer("a1", [sim.random.randbytes(1500) for _ in range(3)])
    sim.run(1)
    assert sim.count("unverified") == 1
    assert sim.delivered("a1") == [sim.sent["a1"][0], sim.sent["a1"][4]]


def test_a_sender_whose_clock_was_set_back_is_believed_in_the_end():
    sim = Simulation(pairs=1)
    now, sim.now = sim.now, sim.now - 500
    sim.start_agent("a1")
    sim.now = now
    sim.run(2.1)
    sim.send("a1")
    sim.run(0.01)
    sim.assert_flawless()


@pytest.mark.parametrize(("pairs", "bw"), [(1, None), (2, 1)])
def test_a_minute_with_every_path_down_leaves_memory_flat_and_traffic_resumes(pairs, bw):
    sim = Simulation(n=2, t=1, pairs=pairs, bw=bw, hops=1)
    sim.drop(1), sim.drop(2)

    def load(seconds):
        for _ in range(seconds * 10):
            sim.agents["a1"].from_user([bytes(1000)] * 40, sim.now)
            sim.run(0.1)

    def held():
        sim.frames.clear()
        gc.collect()  # scapy's packets are cycles: how many lie around depends on the tests that ran before
        return tracemalloc.get_traced_memory()[0]

    def most_held(seconds):
        """Tables are pruned in batches, so one instant tells little."""
        return max(load(2) or held() for _ in range(seconds // 2))

    load(40)
    tracemalloc.start()
    try:
        earlier, later = most_held(10), most_held(10)
    finally:
        tracemalloc.stop()
    assert later < earlier + 100_000  # ten seconds' packets would be 4 MB
    sim.run(2)
    sim.drop(1, 0), sim.drop(2, 0)
    sim.traffic(0.2, rate=50, senders=["a1"])
    sim.run(1)
    assert sim.delivered("a1") == sim.sent["a1"] != []
    assert sim.count("skipped") + sim.count("queue_full") == 60 * 400
