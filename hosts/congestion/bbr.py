"""The congestion controller of one path: BBR (draft-ietf-ccwg-bbr, "the draft"), under the draft's names.

BBR models a path by the highest rate that it has lately delivered, `max_bw`, and by its least round-trip
time, `min_rtt`. It paces at that rate, so jitter and random loss do not slow it down.

    STARTUP ──> DOWN ──> CRUISE ──> UP
                 ^ ^───────┘         │      STARTUP and UP send faster, until the rate stops growing.
                 └───────────────────┘      DOWN sends more slowly, to empty the queue that they made.

A standing queue, or loss well above the usual, also leads to DOWN. Either may be somebody else's doing:
cross traffic, a longer route, a noisy radio. So DOWN is also a test. What is still there after three
slow round trips was not caused by this sender: it becomes the path's new normal, and the rate that was given
up is taken back. That test takes the place of the draft's Drain, its ProbeRTT and its bounds on the bytes in
flight.

Here a *round* is a round trip, as in the draft. Sizes are in bytes, times in seconds and rates in bytes
a second.
"""

from enum import Enum
from math import inf
from typing import Final

from npc.hosts.congestion.rate_samples import RateSample

# From the draft.
STARTUP_GAIN: Final = 2.77
UP_GAIN: Final = 1.25  # also the growth that shows a path not to be full
CWND_GAIN: Final = 2.0
PATIENT_ROUNDS: Final = 3  # rounds without such growth end STARTUP or UP; DOWN's test takes as many
BETA: Final = 0.7  # a rate that was not in full use is cut to no less than this share
LOSS_THRESH: Final = 0.02
LOSS_COUNT: Final = 6  # lost frames beyond the allowance that signal congestion; fewer are noise
MIN_RTT_LIFE: Final = 10.0
LOSSY_PROBE_WAIT: Final = 2.0  # the time in CRUISE after STARTUP or UP has overflowed the link
MIN_CWND_FRAMES: Final = 4
# From BBR's first version (Linux's tcp_bbr.c). The draft cruises for seconds: too long for a radio link.
DOWN_GAIN: Final = 0.75
CRUISE_ROUNDS: Final = 6
# Ours.
GENTLE_GAIN: Final = 1.04  # takes three rounds of 40 ms to fill a queue of 5 ms
QUEUE_LIMIT: Final = 0.015  # the standing queue that is tolerated, on top of a quarter of `min_rtt`
JITTER_GAIN: Final = 4  # delay within this many times the jitter is no queue; RFC 6298 has the same margin


class State(Enum):
    """Each state's value is its pacing gain."""

    STARTUP = STARTUP_GAIN
    DOWN = DOWN_GAIN
    CRUISE = 1.0
    UP = UP_GAIN


class WindowedMax:
    """The highest value of this period and the one before."""

    def __init__(self, value: float) -> None:
        self._old = self._new = value

    @property
    def value(self) -> float:
        return max(self._old, self._new)

    def add(self, value: float) -> None:
        self._new = max(self._new, value)

    def advance(self) -> None:
        self._old, self._new = self._new, 0.0


class Bbr:
    def __init__(self, frame: int, initial_cwnd: float, bw: float, ceiling: float = inf) -> None:
        """`frame` is the largest frame's size, and `bw` the rate to start from.

        A path with a `ceiling` is never assumed to be faster than that, and skips STARTUP.
        """
        self._frame, self._initial_cwnd, self._ceiling = frame, initial_cwnd, ceiling
        self.state = self._first_state = State.STARTUP if ceiling == inf else State.UP
        self.full_bw_reached = False  # the path has shown that it carries no more than `max_bw`
        self._max_bw = WindowedMax(bw)  # a period is one cycle of the states
        self._bw_latest = WindowedMax(0.0)  # a period is one round
        self._extra_acked = WindowedMax(0.0)  # a period is one cycle
        self._acked_since = self._acked = 0.0
        self.min_rtt, self._min_rtt_stamp, self._round_min_rtt = inf, 0.0, inf
        self.jitter = 0.0  # the mean change from one round-trip time to the next, which the path sets
        self._queued_since = inf  # every sample since then has shown too long a queue
        # Cross traffic that fills the queue would starve a sender that gives way to delay. So delay is
        # ignored until `_shared_until`, or until the round-trip time is back at `_own_rtt`.
        self._shared_until = self._own_rtt = 0.0
        self.usual_loss = 0.0  # the share of frames that the path loses at any rate
        self._excess_loss = 0.0  # frames
        self._rounds = self._frames = self._lost = 0  # in this state
        self._full_bw = self._cruise_until = 0.0
        self._up_gain = UP_GAIN  # less after a short queue has overflowed
        # Why it is in DOWN, and what it was doing before.
        self._was_lossy = self._was_app_limited = False
        self._prior_state, self._prior_bw = self.state, bw
        self._down_since = self._bw_before_down = 0.0  # the rate is that of the last frame sent before DOWN

    @property
    def max_bw(self) -> float:
        return min(self._max_bw.value, self._ceiling)

    @property
    def has_overflowed(self) -> bool:
        return self._up_gain < UP_GAIN

    @property
    def min_cwnd(self) -> int:
        return MIN_CWND_FRAMES * self._frame

    def pacing_rate(self, rtt: float) -> float:
        """`rtt` is the least time from sending a frame until its acknowledgement is sure to have come."""
        if self.state is State.STARTUP:
            return STARTUP_GAIN * max(self.max_bw, self._initial_cwnd / min(rtt, self.min_rtt))
        gain = self._up_gain if self.state is State.UP else float(self.state.value)
        return max(gain * self.max_bw, self._frame / rtt)

    def cwnd(self, rtt: float) -> float:
        """The most bytes in flight. `rtt` is as for `pacing_rate`."""
        if self.state is State.DOWN:
            return max(self.max_bw * (rtt + QUEUE_LIMIT), self.min_cwnd)
        least = self.min_cwnd if self.full_bw_reached else self._initial_cwnd
        # `extra_acked` is never more than was in flight, so it cannot lift a window that jitter keeps shut.
        extra = max(self._extra_acked.value, self.max_bw * (self._queue_limit - QUEUE_LIMIT))
        return max(CWND_GAIN * self.max_bw * rtt + extra, least)

    def on_ack(self, sample: RateSample, inflight: float, now: float) -> None:
        if not (sample.acked or inflight):  # a probe on an idle path does what the draft's ProbeRTT does
            self.min_rtt, self._min_rtt_stamp = sample.rtt, now
        if sample.round_start:
            self._rounds += 1
            self._bw_latest.advance()
        self._bw_latest.add(sample.delivery_rate)
        # Count the usual loss as delivered, or a lossy path's rate would shrink for ever. DOWN does not,
        # because it must send less than the path carries in order to measure that loss.
        usual = 0.0 if self.state is State.DOWN else min(sample.loss, self.usual_loss)
        self._max_bw.add(sample.delivery_rate / (1 - usual))
        self._update_extra_acked(sample.acked, inflight, now)
        queued, lossy = self._is_queued(sample.rtt, now), self._is_lossy(sample)
        self._note_overflow(sample, lossy, now)
        is_ours = inflight > self.max_bw * self.min_rtt  # any less fits on the wire, and makes no queue
        if self.state is State.DOWN:
            self._check_down_done(sample, inflight, now)
        elif ((queued and is_ours) or lossy) and inflight + sample.acked > self.min_cwnd:
            self._start_down(sample, self._bw_latest.value, lossy, now)
        elif self.state is State.CRUISE:
            if self._rounds >= CRUISE_ROUNDS and now >= self._cruise_until:
                self._enter(State.UP)
        elif sample.round_start and self._is_full(sample):
            self._start_down(sample, self.max_bw, False, now)

    def _note_overflow(self, sample: RateSample, lossy: bool, now: float) -> None:
        """A queue of a few milliseconds overflows before its delay gives warning. It does so on equal paths
        in the same rounds, which the code cannot repair. So after such loss UP takes a small step, which
        doubles whenever the path carries it, as the draft's bound on the bytes in flight does.
        """
        if self.usual_loss >= LOSS_THRESH / 4:  # this path loses frames at any rate
            self._up_gain = UP_GAIN
        elif (
            lossy or (self.has_overflowed and sample.lost > 1)
        ) and sample.rtt <= self.min_rtt + self._tolerance:
            self._up_gain = GENTLE_GAIN
        if sample.lost and self.has_overflowed and self.state is State.UP:  # too little for `_is_lossy`
            self._cruise_until = now + LOSSY_PROBE_WAIT

    def _enter(self, state: State) -> None:
        self.state, self._rounds, self._frames, self._lost = state, 0, 0, 0
        self._full_bw, self._excess_loss, self._queued_since, self._round_min_rtt = 0.0, 0.0, inf, inf

    def _update_extra_acked(self, acked: float, inflight: float, now: float) -> None:
        """Track how far bursts of acknowledgements run ahead of the rate. The window grows by that much."""
        expected = self.max_bw * (now - self._acked_since)
        if self._acked <= expected:
            self._acked_since, self._acked, expected = now, 0.0, 0.0
        self._acked += acked
        self._extra_acked.add(min(self._acked - expected, inflight + acked))

    def _is_queued(self, rtt: float, now: float) -> bool:
        """Whether a queue stands on the path.

        The draft ignores delay, and so lets a link that slows down fill its whole buffer. As in CoDel (RFC
        8289), a queue counts only if it shows in every sample for a while, which slight jitter does not.
        """
        self.min_rtt = min(self.min_rtt, rtt)
        if rtt <= self._own_rtt:
            self._shared_until = 0.0
        if rtt <= self.min_rtt + self._tolerance or now < self._shared_until:
            self._queued_since = inf
        else:
            self._queued_since = min(self._queued_since, now)
        return now >= self._queued_since + self._tolerance

    @property
    def _frame_time(self) -> float:
        return self._frame / max(self.max_bw, self._frame)

    @property
    def _queue_limit(self) -> float:
        """A queue changes by a frame at a time. Delay that leaps further is a radio's or a busy machine's."""
        return max(QUEUE_LIMIT, JITTER_GAIN * (self.jitter - self._frame_time))

    @property
    def _tolerance(self) -> float:
        """The queueing delay that is accepted. As in CoDel, it allows for one frame's time on a slow link."""
        return self._queue_limit + self.min_rtt / 4 + self._frame_time

    def _is_lossy(self, sample: RateSample) -> bool:
        """Whether loss is well above the usual.

        The draft judges each round alone, and one percent of random loss fails that test every few rounds.
        This adds the excess up instead (Page's cumulative sum).
        """
        allowed = sample.frames * (LOSS_THRESH + self.usual_loss * UP_GAIN)
        self._excess_loss = max(0.0, self._excess_loss + sample.lost - allowed)
        return self._excess_loss > LOSS_COUNT

    def _is_full(self, sample: RateSample) -> bool:
        """Whether the rate has stopped growing.

        Rounds in which the path had too little to send, as when it waits for a slower one, do not count.
        """
        if self._bw_latest.value >= self._up_gain * self._full_bw:
            if self._full_bw:
                self._up_gain = min(2 * self._up_gain - 1, UP_GAIN)
            self._full_bw, self._rounds = self._bw_latest.value, 0
        elif sample.is_app_limited:
            self._rounds -= 1
        return self._rounds >= PATIENT_ROUNDS

    def _start_down(self, sample: RateSample, bw: float, lossy: bool, now: float) -> None:
        self._prior_state, self._prior_bw = self.state, self.max_bw
        self._down_since, self._bw_before_down = now, inf
        self._was_lossy, self._was_app_limited = lossy, sample.is_app_limited
        if lossy and self.state is not State.CRUISE:
            self._cruise_until = now + LOSSY_PROBE_WAIT
        # While a queue stands or overflows, what the link delivers is its rate, so older samples are void.
        self._max_bw = WindowedMax(min(bw, self._bw_latest.value))
        self._extra_acked.advance()
        self._enter(State.DOWN)

    def _is_drained(self, sample: RateSample, inflight: float) -> bool:
        """Whether the queue is gone.

        After STARTUP or UP it is enough that the bytes in flight fit on the wire: any queue left is cross
        traffic.
        """
        was_probing = self._prior_state is not State.CRUISE
        return sample.rtt <= self.min_rtt + self._tolerance / 2 or (
            was_probing and inflight <= self.max_bw * self.min_rtt
        )

    def _check_down_done(self, sample: RateSample, inflight: float, now: float) -> None:
        """Leave DOWN once the queue has drained, or the test has shown whose queue or loss it was."""
        if now - sample.rtt <= self._down_since:
            self._bw_before_down = sample.delivery_rate
        if self._rounds - sample.round_start > 1:  # all of these frames were sent slowly
            self._frames, self._lost = self._frames + sample.frames, self._lost + sample.lost
            self._round_min_rtt = min(self._round_min_rtt, sample.rtt)
        overflows = self._excess_loss > LOSS_COUNT  # even now, so the link delivers all that it can
        bw = min(self._bw_before_down, self._bw_latest.value if overflows else inf)
        persists = overflows or self._rounds > PATIENT_ROUNDS
        if persists and self._queued_since < inf and bw < BETA * self.max_bw:
            self._start_down(sample, bw, False, now)  # the link has slowed down further
            self._was_app_limited = False
            return
        is_cross_traffic = False
        if self._rounds > PATIENT_ROUNDS:
            # A link whose queue holds only this sender's frames would have gone on at its full rate.
            has_slowed = self._bw_latest.value < (1 + DOWN_GAIN) / 2 * min(self.max_bw, self._bw_before_down)
            is_cross_traffic = has_slowed and self._round_min_rtt > self.min_rtt + self._tolerance / 2
            if is_cross_traffic:
                self._shared_until, self._own_rtt = now + MIN_RTT_LIFE, self.min_rtt + self._tolerance / 2
            self.min_rtt, self._min_rtt_stamp = self._round_min_rtt, now
            self.usual_loss = self._lost / (self._frames + 1)
        elif (
            self._was_lossy
            or now > self._min_rtt_stamp + MIN_RTT_LIFE
            or not self._is_drained(sample, inflight)
        ):
            return
        if self._was_lossy and self.usual_loss > LOSS_THRESH:  # as the draft undoes a spurious loss
            self._max_bw.add(self._prior_bw)
            self._cruise_until = 0.0
            self._enter(self._prior_state)
        elif is_cross_traffic:
            self._max_bw.add(self._prior_bw)
            self._enter(self._first_state)
        elif self._was_app_limited:
            self._max_bw.add(BETA * self._prior_bw)
            self._enter(State.UP)
        else:
            self.full_bw_reached = True
            self._enter(State.CRUISE)
