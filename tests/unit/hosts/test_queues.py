"""The flow queues, the packing of what they hand out, and what they read in a packet."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrFragment, fragment6

from npc.hosts.outbox import Counters
from npc.hosts.send.ip import Classifier, marked
from npc.hosts.send.queues import MOST_QUEUED, FlowQueues
from support.load import Flow, udp
from support.simulation import Simulation

V4, V6 = IP(src="10.0.1.1", dst="10.0.1.2"), IPv6(src="fd00::1", dst="fd00::2")


def tcp(ecn):
    return bytes(IP(src="10.0.1.1", dst="10.0.1.2", tos=ecn) / TCP()).ljust(1500)


def serve(arrivals, seconds):
    """One packet leaves each millisecond. `arrivals(ms)` gives those that come."""
    counters, left = Counters(), []
    queues = FlowQueues(counters)
    for ms in range(round(seconds * 1000)):
        queues.add(arrivals(ms), ms / 1000)
        left += [(ms, packet) for packet in queues.take(1, ms / 1000)]
    return counters, left


def test_flows_differ_by_addresses_protocol_and_ports_alone():
    flow_of = Classifier().flow_of
    different = [net / kind(sport=port) for net in (V4, V6) for kind in (TCP, UDP) for port in (1, 2)]
    different += [V4 / ICMP(), IP(src="10.0.1.1", dst="10.0.1.3") / UDP(sport=1)]
    assert len({flow_of(bytes(packet)) for packet in different}) == len(different)
    optional = IP(src=V4.src, dst=V4.dst, ttl=3, tos=9, options=[IPOption_NOP()] * 4)
    assert flow_of(bytes(optional / UDP(sport=1) / b"x")) == flow_of(bytes(V4 / UDP(sport=1)))
    assert flow_of(bytes(V6 / IPv6ExtHdrDestOpt() / UDP(sport=1))) == flow_of(bytes(V6 / UDP(sport=1)))


def test_fragments_stay_in_the_flow_of_their_datagram():
    flow_of, body = Classifier().flow_of, UDP(sport=7) / random.Random(0).randbytes(4000)
    for network, parts in (
        (V4, fragment(V4 / body)),
        (V6, fragment6(V6 / IPv6ExtHdrFragment() / body, 1280)),
    ):
        assert len(parts) > 2
        assert {flow_of(bytes(part)) for part in parts} == {flow_of(bytes(network / UDP(sport=7)))}


@settings(derandomize=True, max_examples=300)
@given(st.sampled_from([b"\x45", b"\x4f", b"\x60", b""]), st.binary(max_size=80))
def test_any_bytes_have_a_flow_and_keep_their_length(first, rest):
    assert isinstance(Classifier().flow_of(first + rest), bytes)
    assert len(marked(first + rest) or first + rest) == len(first + rest)


@pytest.mark.parametrize("ecn", [1, 2, 3])
def test_a_mark_changes_the_two_bits_and_the_checksum(ecn):
    for ident in range(0, 65536, 331):
        four = IP(marked(bytes(IP(src=V4.src, dst=V4.dst, id=ident, tos=0xB8 | ecn) / UDP())))
        assert bytes(four) == bytes(IP(src=V4.src, dst=V4.dst, id=ident, tos=0xBB) / UDP())
    six = IPv6(src=V6.src, dst=V6.dst, tc=0xB8 | ecn, fl=0xFFFFF) / UDP()
    assert marked(bytes(six)) == bytes(IPv6(src=V6.src, dst=V6.dst, tc=0xBB, fl=0xFFFFF) / UDP())
    assert marked(bytes(V4 / UDP())) is marked(bytes(V6 / UDP())) is None


def test_a_light_flow_passes_a_heavy_one_and_heavy_ones_share_by_bytes():
    def arrivals(ms):
        return [udp(1, 1500), udp(2, 500), udp(2, 500), udp(2, 500), *[udp(3, 100, ms)] * (ms % 50 == 0)]

    _, left = serve(arrivals, 2)
    waits = [ms - int.from_bytes(packet[24:28], "big") for ms, packet in left if len(packet) == 100]
    assert waits[1:] == [0] * 39
    large, small = (sum(size for _, packet in left if len(packet) == size) for size in (1500, 500))
    assert large == pytest.approx(small, rel=0.02)


@pytest.mark.parametrize("spread", [1, 40])
def test_a_burst_loses_nothing_however_long_it_takes(spread):
    counters, left = serve(lambda ms: [udp(1, 1500)] * (2000 // spread if ms < spread else ms % 2), 5)
    assert counters.queue_full == 0
    assert len(left) == 2000 + (5000 - spread + 1) // 2


@pytest.mark.parametrize("ecn", [0, 2])
def test_a_standing_queue_is_dropped_from_or_marked_ever_more_often(ecn):
    packet = tcp(ecn)
    counters, left = serve(lambda ms: [packet] * (60 if ms == 0 else 1), 1)
    signals = counters.marked if ecn else counters.queue_full
    assert 20 < signals < 35
    assert counters.marked + counters.queue_full == signals
    marks = [ms for ms, packet in left if packet[1] == 3]
    assert len(marks) == counters.marked
    assert not ecn or (marks[0] >= 100 and marks[1] - marks[0] > 2 * (marks[-1] - marks[-2]))


@pytest.mark.parametrize("ecn", [0, 2])
def test_a_flood_is_gone_soon_after_it_ends(ecn):
    _, left = serve(lambda ms: [udp(1, 1500, ecn=ecn)] * 5 * (ms < 1000), 2)
    assert 1000 < left[-1][0] < 1250


def test_memory_is_bounded_and_each_flow_keeps_its_order_among_thousands():
    chance, counters, numbers = random.Random(1), Counters(), {}
    queues = FlowQueues(counters)
    for step in range(30):
        queues.add([udp(chance.randrange(3000), 40, step * 1000 + k) for k in range(1000)], step / 1000)
        assert queues.waiting <= MOST_QUEUED
        for packet in queues.take(20_000, step / 1000):
            assert numbers.get(packet[20:22], b"") < packet[24:28]
            numbers[packet[20:22]] = packet[24:28]
    assert counters.queue_full == 30_000 - 15_000 - queues.waiting > 0


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    sizes=st.lists(
        st.integers(1, 1500) | st.integers(1475, 1500) | st.integers(1, 64), min_size=1, max_size=80
    ),
    cut=st.sets(st.integers(1, 5), min_size=2, max_size=2),
    pairs=st.sampled_from([1, 5]),
    bw=st.sampled_from([None, 20, (20, 30, 9, 20, 14)]),
)
def test_any_sizes_survive_packing_and_t_erasures(sizes, cut, pairs, bw):
    sim = Simulation(n=5, t=2, pairs=pairs, bw=bw, hops=1)
    for path in cut:
        sim.drop(path)
    for host in sim.plan.hosts_at("a"):
        sim.offer(host, [b"\0" + sim.random.randbytes(size - 1) for size in sizes])
    sim.run(0.3)
    sim.assert_flawless()
    if bw == 20:
        assert sim.count("data_sent", "a1") <= 1 + (sum(sizes) + 2 * len(sizes)) / 1478


def test_small_packets_that_wait_share_symbols():
    sim = Simulation(bw=2, hops=1)
    flow = Flow(sim, "a1", 10_000, 0.05, 60)
    sim.run(0.5)
    assert flow.is_whole
    assert sim.count("data_sent") < flow.sent / 15


def test_what_a_flood_leaves_behind_does_not_wait_as_a_burst_would():
    packet = bytes(V4 / UDP(sport=1))
    counters, left = serve(lambda ms: [packet] * 4000 * (ms < 100), 1)
    assert left[-1][0] < 100 + 250 and len(left) + counters.queue_full == 400_000


def test_a_flow_that_may_not_back_off_is_allowed_a_longer_queue_than_tcp():
    for queued, is_dropped_from in ((200, False), (300, True)):
        counters, _ = serve(lambda ms, queued=queued: [udp(1, 1500)] * (queued if ms == 0 else 1), 1)
        assert (counters.queue_full > 0) == is_dropped_from


def call_served_in_fits(seconds, slow_until):
    """A packet comes every 20 ms, and until `slow_until` one leaves every 100. Returns drops and waits."""
    counters, waits = Counters(), []
    queues = FlowQueues(counters)
    for ms in range(0, 1000 * seconds, 20):
        queues.add([udp(1, 200, ms)], ms / 1000)
        room = 10_000 if ms >= 1000 * slow_until else ms % 100 == 0
        waits += [ms - int.from_bytes(packet[24:28], "big") for packet in queues.take(room, ms / 1000)]
    return counters.queue_full, waits


def test_a_light_flow_rides_out_seconds_of_poor_service_and_is_trimmed_if_that_lasts():
    dropped, waits = call_served_in_fits(3, slow_until=2)
    assert (dropped, len(waits)) == (0, 150) and max(waits) > 1000
    dropped, waits = call_served_in_fits(6, slow_until=6)
    assert dropped > 0 and max(waits[-20:]) <= 200
