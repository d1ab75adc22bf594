"""One of a host's paths, as its sender sees it: how much room it has, and what is known of it.

This joins the path's rate samples, its congestion controller and its pacers. It is the only place that
estimates a path's rate and round-trip time; the scheduler, the reports and the time-outs all read them here.
"""

from math import ceil, inf
from typing import Final

from npc.hosts.congestion.bbr import CWND_GAIN, UP_GAIN, Bbr
from npc.hosts.congestion.pacer import CATCH_UP, Pacer
from npc.hosts.congestion.rate_samples import LEAST_INTERVAL, RateSampler
from npc.protocol._timing import ACK_DELAY, KEEP, TICK
from npc.protocol._view import Rate

INITIAL_FRAMES: Final = 10  # the congestion window before the rate is known (RFC 6928)
INITIAL_RATE: Final = 2.5e6 / 8  # bytes a second until then: enough for a video to start on a long path
LOSS_FRAMES: Final = 300  # frames over which `loss` is averaged, for users' schedulers
UNLIMITED: Final = 1 << 30  # frames


class Path:
    def __init__(self, first_count: int, frame: int, rtt: float, ceiling: float = inf) -> None:
        """`rtt` is a first guess. `ceiling` is the path's given rate, in bytes a second."""
        self._frame = frame
        # A given rate already bounds the estimate, so short samples do no harm and bring news sooner.
        self._samples = RateSampler(first_count, LEAST_INTERVAL if ceiling == inf else 0.0)
        self.bbr = Bbr(frame, INITIAL_FRAMES * frame, INITIAL_RATE if ceiling == inf else ceiling, ceiling)
        self.srtt, self.rttvar = rtt, 0.0  # smoothed, and its variation, as in RFC 9002
        self._latest_rtt = rtt
        self._ceiling = Pacer(ceiling, frame) if ceiling < inf else None
        self._pacer, self._cwnd = Pacer(0.0, frame), 0.0
        self._refilled = 0.0
        self._missed: int | None = None  # the receiver's count of missed frames, as last acknowledged
        self._awaited_since = inf  # since when an acknowledgement has been awaited
        self.lost, self.loss = 0, 0.0  # frames in all, and their share of the recent ones
        self.lost_at = -inf  # when it was last found to have lost a frame
        self._most_delivered = 0.0  # the highest rate that it has shown; probes show none
        self.is_silent = False  # an acknowledgement is overdue, so the path may be dead
        self._outage_ended = -inf  # when an overdue acknowledgement last came
        self._apply_model(TICK)
        self._pacer.tokens = self._pacer.depth

    @property
    def is_measured(self) -> bool:
        return self.bbr.min_rtt < inf

    @property
    def position(self) -> int:
        """The number of the first frame that may still be on its way."""
        return self._samples.position

    @property
    def min_rtt(self) -> float:
        return self.bbr.min_rtt if self.is_measured else self.srtt

    @property
    def longest_rtt(self) -> float:
        """The round-trip time that is rarely exceeded."""
        return self.srtt + 4 * self.rttvar

    @property
    def timeout(self) -> float:
        """How long an acknowledgement is waited for: the probe timeout of RFC 9002."""
        return self.longest_rtt + TICK + ACK_DELAY

    @property
    def rate(self) -> Rate:
        bbr = self.bbr
        if self._ceiling and not (bbr.full_bw_reached and bbr.max_bw < 0.9 * self._ceiling.rate):
            return Rate(mbit=self._ceiling.rate * 8e-6, basis="given")
        if bbr.full_bw_reached:
            return Rate(mbit=bbr.max_bw * 8e-6, basis="learned")
        return Rate(mbit=min(bbr.max_bw, self._most_delivered) * 8e-6, basis="at least")

    @property
    def burst(self) -> int:
        """Frames of room that a path may keep unused, and still lose none of its rate."""
        pacer = self._ceiling if self._ceiling and self._ceiling.rate < self._pacer.rate else self._pacer
        return int(min(pacer.quantum, self._cwnd / 2) / self._frame)

    def room(self, peer_answers: bool) -> int:
        """How many frames may be sent now.

        A silent path has no limit but its given rate, so that it holds up no other. But if the peer does not
        answer on any path, perhaps just its acknowledgements are being lost. The path then keeps its pacing
        rate, and ignores its window.
        """
        room = self._ceiling.tokens if self._ceiling else inf
        if not (self.is_silent and peer_answers):
            window = inf if self.is_silent else self._cwnd - self._samples.inflight
            room = min(room, self._pacer.tokens, window)
        return max(0, ceil(room / self._frame)) if room < inf else UNLIMITED

    def room_for_protection(self, backlog: bool) -> int:
        """How many protection frames may be sent now. They cannot wait, so they may exceed `room`.

        A path with plenty of room sets no limit, unless a neighbour has a `backlog` that would flood it.
        """
        tokens = min(self._pacer.tokens, self._ceiling.tokens if self._ceiling else inf)
        if self.is_silent or (not backlog and tokens > 0 and 2 * self._samples.inflight < self._cwnd):
            return UNLIMITED
        room = min(1.5 * self._cwnd - self._samples.inflight, tokens + self.bbr.max_bw * CATCH_UP)
        return max(0, ceil(room / self._frame))

    def advance(self, backlog: bool, now: float) -> None:
        """Call before each use. `backlog` tells whether packets have been waiting since the last call."""
        elapsed, self._refilled = now - self._refilled, now
        is_unused = self._pacer.refill(elapsed, elapsed if backlog else 0.0)
        # A path with this much in flight is full, even if it leaves tokens unused.
        if is_unused and self._samples.inflight < self._cwnd * UP_GAIN / CWND_GAIN:
            self._samples.mark_app_limited()
        if self._ceiling:
            self._ceiling.refill(elapsed, CATCH_UP)
        self.is_silent = now > self._awaited_since + self.timeout
        if self.is_silent and self._most_delivered:
            # No acknowledgement will end BBR's search for a higher rate, so keep to the measured one.
            self._pacer.rate = self.bbr.max_bw

    def on_sent(self, end: int, size: int, overhead: int, now: float) -> None:
        """The frames before number `end` have left. Probes and acknowledgements are `overhead`."""
        self._pacer.charge(size + overhead)
        if self._ceiling:
            self._ceiling.charge(size + overhead)
        if end > self._samples.end:
            self._samples.on_sent(end, size, now)
            if self._awaited_since == inf:
                self._await(now)

    def on_ack(self, count: int, missed: int, clock: float, age: float, backlog: bool, now: float) -> None:
        """Take in this path's entry of an acknowledgement.

        `count` is the frame that the receiver expects next, and `missed` its total of missed frames, both cut
        to 16 bits. The acknowledgement left at `clock`, by the receiver's clock, `age` after the last frame
        came.
        """
        samples = self._samples
        position = samples.end - ((samples.end - count) & 0xFFFF)
        if position <= samples.position:
            return
        # The count of missed frames falls when one turns out to be only late, which is no new loss.
        lost = 0 if self._missed is None else (missed - self._missed) & 0xFFFF
        self._missed = missed
        sample = samples.on_ack(position, 0 if lost > 0x7FFF else lost, clock - age, age, now)
        if sample.acked:
            self._most_delivered = max(self._most_delivered, sample.delivery_rate)
        self.lost += sample.lost
        self.loss += (sample.loss - self.loss) * min(1.0, sample.frames / LOSS_FRAMES)
        if sample.lost:
            self.lost_at = now
        if self.is_measured:
            self.rttvar += (abs(self.srtt - sample.rtt) - self.rttvar) / 4
            # Jitter is as in RFC 3550. Unlike `rttvar`, it stays low while a queue grows.
            self.bbr.jitter += (abs(self._latest_rtt - sample.rtt) - self.bbr.jitter) / 16
        self._latest_rtt = sample.rtt
        is_idle = not (sample.acked or samples.inflight)  # such samples are rare, so each counts in full
        self.srtt += (sample.rtt - self.srtt) / (1 if is_idle or not self.is_measured else 8)
        if self.is_silent:
            self._outage_ended = now
        if sample.since >= self._outage_ended:  # an outage or a stall says nothing about congestion
            self.bbr.on_ack(sample, samples.inflight, now)
        self._apply_model(ACK_DELAY if backlog else TICK)
        self._await(now)
        self.is_silent = False

    def expect_ack(self, since: float) -> None:
        """Await the acknowledgement of a frame that was sent at the time `since`, however small it is."""
        if self._awaited_since == inf:
            self._awaited_since = since

    def tick(self, now: float) -> None:
        self._samples.forget(now - KEEP - self.timeout)

    def _await(self, since: float) -> None:
        """Start the time-out, unless so little is in flight that the receiver may delay its answer."""
        self._awaited_since = since if self._samples.inflight > 2 * self._frame else inf

    def _apply_model(self, ack_delay: float) -> None:
        rtt, self._pacer.is_gentle = self.min_rtt + ack_delay, self.bbr.has_overflowed
        self._cwnd, self._pacer.rate = self.bbr.cwnd(rtt), self.bbr.pacing_rate(rtt)
