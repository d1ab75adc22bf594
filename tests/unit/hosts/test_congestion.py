"""One path's congestion control on a modelled link, with no agent around it."""

from collections import deque
from math import inf
from statistics import mean, median

import pytest

from npc.hosts.congestion.path import Path
from npc.hosts.congestion.rate_samples import RateSampler
from npc.topo.links.channel import Channel
from npc.topo.links.profiles import link_model, with_options

FRAME, STEP, ACK_EVERY = 1500, 0.002, 5


class Link:
    """A sender with a backlog, or one that offers `mbit`. Its receiver acknowledges every 10 ms."""

    def __init__(self, seed=0, ceiling=inf, mbit=inf, **options):
        self.now, self.mbit, self.delay = 0.0, mbit, options.setdefault("delay", 20) / 1000
        self.channel = Channel(link_model("plain", **options), "ab", seed, 1, self.now)
        self.path = Path(0, FRAME, 2 * self.delay, ceiling * 1e6 / 8)
        self.arrivals, self.neighbour = [], None  # when each frame arrived, and how long it had taken
        self._steps = self._sent = self._expected = self._missed = self._waiting = 0
        self._on_link, self._acks = deque(), deque()
        self.stalled_until = 0.0  # until then, the link holds back all that it is given

    def change(self, **options):
        self.channel.change(with_options(self.channel.model, **options))

    def run(self, seconds):
        """Returns the Mbit/s that arrived meanwhile, and the median delay beyond the link's own."""
        first = len(self.arrivals)
        for _ in range(round(seconds / STEP)):
            self.now, self._steps = self.now + STEP, self._steps + 1
            if self.neighbour:
                self.neighbour.step(self.now)
            self._receive()
            self._send()
        delays = [delay - self.delay for _, delay in self.arrivals[first:]]
        return len(delays) * FRAME * 8e-6 / seconds, median(delays)

    def _receive(self):
        while self._on_link and self._on_link[0][0] <= self.now:
            arrival, sent_at, number = self._on_link.popleft()
            self._missed, self._expected = self._missed + number - self._expected, number + 1
            self.arrivals.append((arrival, arrival - sent_at))
        if self.arrivals and self._steps % ACK_EVERY == 0:
            age = self.now - self.arrivals[-1][0]
            self._acks.append((self.now + self.delay, self._expected, self._missed, self.now, age))

    def _send(self):
        path, backlog = self.path, self._waiting >= 1
        path.advance(backlog, self.now)
        while self._acks and self._acks[0][0] <= self.now:
            _, count, missed, clock, age = self._acks.popleft()
            path.on_ack(count & 0xFFFF, missed & 0xFFFF, clock, age, backlog, self.now)
        self._waiting = min(self._waiting + self.mbit * 1e6 / 8 / FRAME * STEP, 1000)
        count = min(path.room(peer_answers=False), int(self._waiting))
        for number in range(self._sent, self._sent + count):
            if (arrival := self.channel.carry(max(self.now, self.stalled_until), FRAME)) is not None:
                self._on_link.append((arrival, self.now, number))
        self._sent, self._waiting = self._sent + count, self._waiting - count
        path.on_sent(self._sent, count * FRAME, 0, self.now)


class Cubic:
    """A TCP download (RFC 9438) that shares the link."""

    def __init__(self, link):
        self._link, self._flight, self.delivered = link, deque(), 0
        self._cwnd, self._peak, self._since, self._reno = 10.0, None, 0.0, 0.0

    def step(self, now):
        while self._flight and self._flight[0][0] <= now:
            _, sent_at, is_lost = self._flight.popleft()
            self.delivered += not is_lost
            if is_lost and sent_at > self._since:
                self._peak, self._since = self._cwnd, now
                self._cwnd = self._reno = max(0.7 * self._cwnd, 2)
            elif self._peak is None:
                self._cwnd += 1
            else:
                self._reno += 0.53 / self._cwnd
                cubic = 0.4 * (now - self._since - (0.75 * self._peak) ** (1 / 3)) ** 3 + self._peak
                self._cwnd = max(self._cwnd + max(min(cubic / self._cwnd - 1, 0.5), 0), self._reno)
        while len(self._flight) < self._cwnd:
            arrival = self._link.channel.carry(now, FRAME)
            self._flight.append(
                ((arrival or now + self._link.delay) + self._link.delay, now, arrival is None)
            )


@pytest.mark.parametrize(("bw", "delay"), [(1, 5), (20, 1), (20, 20), (50, 100)])
def test_it_finds_the_rate_and_keeps_a_deep_queue_short(bw, delay):
    link = Link(bw=bw, delay=delay, queue=1000)
    link.run(3)
    mbit, queue = link.run(4)
    assert mbit > 0.95 * bw
    assert queue < 0.03 + delay / 2000 + 0.04 / bw
    assert (link.path.rate.basis, link.path.rate.mbit) == ("learned", pytest.approx(bw, rel=0.05))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("flaw", [{"jitter": 20}, {"loss": 1}, {"loss": 8}, {"loss": 2, "burst": 4}], ids=str)
def test_jitter_and_loss_are_not_congestion(flaw, seed):
    link = Link(seed, **flaw)
    link.run(3)
    assert link.run(5)[0] > 0.8 * 20 * (1 - flaw.get("loss", 0) / 100)


@pytest.mark.parametrize("jitter", [80, 250])
def test_light_traffic_keeps_its_rate_when_heavy_jitter_sets_in_on_a_short_path(jitter):
    def carried(seed):
        link = Link(seed, mbit=1, delay=1, bw=100, queue=1000)
        link.run(1)
        link.change(jitter=jitter)
        link.run(2)
        return link.run(6)[0]

    assert mean(map(carried, range(6))) > 0.9


@pytest.mark.parametrize("queue", [150, 2000])
def test_it_follows_a_link_that_falls_to_a_tenth_and_returns(queue):
    link = Link(queue=queue)
    link.run(2)
    link.change(bw=2)
    link.run(3)
    mbit, delay = link.run(2)
    assert mbit > 0.9 * 2 and delay < 0.08
    link.change(bw=20)
    link.run(3)
    assert link.run(1)[0] > 0.9 * 20


def test_a_short_queue_overflows_only_while_it_probes():
    link = Link(queue=5)
    link.run(2)
    before = link.channel.overflowed
    mbit, _ = link.run(10)
    assert mbit > 0.85 * 20
    assert link.channel.overflowed - before < 0.01 * mbit * 1e6 / 8 / FRAME * 10


@pytest.mark.parametrize(("queue", "least", "most"), [(5, 0, 0.005), (150, 0.015, 0.03)])
def test_a_late_sender_makes_up_for_lost_time_only_if_the_queue_holds_the_burst(queue, least, most):
    link = Link(queue=queue)
    link.run(2)
    link.path.advance(True, link.now + 0.02)
    burst = link.path.room(peer_answers=False) * FRAME * 8 / 20e6  # seconds of the link's time
    assert least < burst < most


@pytest.mark.parametrize("queue", [20, 100, 400])
@pytest.mark.parametrize("head_start", [0, 2])
def test_it_and_a_cubic_flow_each_get_a_quarter_of_a_shared_link(queue, head_start):
    link = Link(queue=queue)
    if head_start:
        link.run(head_start)
    link.neighbour = cubic = Cubic(link)
    link.run(5)
    before = cubic.delivered
    assert link.run(20)[0] > 5
    assert (cubic.delivered - before) * FRAME * 8e-6 / 20 > 5


def test_a_shapers_burst_is_not_taken_for_the_rate_of_a_very_short_path():
    """It sends 10 Mbit/s, a frame every 1.2 ms, but for ten frames that pass at a hundred times that."""
    samples, now, rates = RateSampler(0), 1.0, []
    for number in range(1, 200):
        now += 0.000012 if 100 <= number < 110 else 0.0012
        samples.on_sent(number, FRAME, now)
        rates.append(samples.on_ack(number, 0, now, 0, now + 1e-5).delivery_rate * 8e-6)
    assert 10 < max(rates) < 14


def test_a_route_that_gets_longer_is_not_taken_for_a_queue():
    link = Link()
    link.run(2)
    link.change(delay=120)
    link.run(4)
    assert link.run(2)[0] > 0.9 * 20


def test_a_given_rate_is_the_start_and_the_ceiling():
    link = Link(ceiling=10)
    assert link.run(0.3)[0] > 7
    assert link.run(3)[0] == pytest.approx(10, rel=0.01)
    assert link.path.rate.basis == "given"


def test_light_traffic_neither_lowers_the_rate_nor_claims_to_know_it():
    link = Link(mbit=0.5)
    link.run(3)
    assert link.path.rate.basis == "at least"
    link.mbit = inf
    link.run(2)
    link.mbit, link._waiting = 0.5, 0
    link.run(15)
    link.mbit = inf
    assert link.run(0.3)[0] > 12


@pytest.mark.parametrize("stall", [0.3, 1.5])
def test_a_stall_is_not_taken_for_a_slow_link(stall):
    link = Link(mbit=1, delay=1, queue=1000)
    link.run(1)
    before, link.stalled_until = link.path.bbr.max_bw, link.now + stall
    assert link.run(stall + 0.15)[1] > stall / 4
    assert link.path.bbr.max_bw >= before


def test_a_burst_of_acknowledgements_shows_no_more_than_was_sent():
    samples = RateSampler(0)
    for number in range(1, 11):
        samples.on_sent(number, 1000, number / 100)
    samples.on_ack(1, 0, 5.0, 0, 0.1)
    samples.on_sent(11, 1000, 0.11)
    sample = samples.on_ack(11, 2, 5.001, 0.004, 0.124)
    assert sample.delivery_rate == pytest.approx(8000 / 0.1)
    assert (sample.rtt, sample.frames, sample.lost, samples.inflight) == (pytest.approx(0.01), 10, 2, 0)
