"""Flow control: how much a host may send, by its peer's receipts.

There is a window for the connection, and one for each of the host's paths.
- The connection's follows packets up to their delivery, decoded or not. So it feels every agent and switch on
  their way, and no failure within t stops it.
- A path's follows all its frames, and limits the whole site's rounds. A path that stays silent limits
  nothing, and a slow one mostly limits itself.
- Receipts only pace. When they stop, sending goes on at the last good rate.
"""

import struct

from npc.coding._masks import mask_of
from npc.hosts.blind import BlindPacer
from npc.hosts.delay import Delay
from npc.hosts.meter import Meter
from npc.hosts.outbox import NEVER, Outbox
from npc.hosts.site import BLIND, SEEING, Site
from npc.hosts.slow_paths import SlowPaths
from npc.hosts.window import Bounds, Leeway, Window
from npc.protocol._assignment import Assignment
from npc.protocol._frames import ReceiptFrame
from npc.protocol._plan import Host, Plan
from npc.protocol._timing import (
    ASSUMED_MBIT,
    CROWDED,
    DELAY_TARGET,
    FIRST_FRAMES,
    FIRST_MBIT,
    FIRST_TIME,
    LEAD_TIME,
    LEAST_FRAMES,
    LOADED,
    LONG_PATH_TARGET,
    PACER_CATCH_UP,
    RECEIPT_PAUSE,
    SILENT_TICKS,
    SLOW_MACHINE,
    SMALL_WINDOW,
    STRAINED,
    TICK,
    UNPROVEN_FRAMES,
)
from npc.protocol._wire import AGE_UNITS, FIRST_SEQ, OLDEST, MalformedFrame, distance, largest_frame, micros


def _first_window(rate: float, frame: int, trip: float) -> float:
    """`rate` is in bytes a second, and 0 if it is not given."""
    given = min(max(rate * FIRST_TIME, FIRST_FRAMES[0] * frame), FIRST_FRAMES[1] * frame)
    return given + (rate or FIRST_MBIT * 1e6 / 8) * trip


class Throttle:
    def __init__(self, plan: Plan, host: Host, outbox: Outbox, site: Site, epoch: int) -> None:
        self._site = site
        self._outbox, self._epoch, self._own = outbox, epoch, mask_of(host.paths)
        self._paced = bool(plan.bw)
        self._frame = frame = largest_frame(plan.n)
        rates = {path: plan.rates[path - 1] * 1e6 / 8 for path in host.paths} if plan.bw else {}
        delays = [plan.delay_ms(path.links) / 1000 for path in plan.paths]
        trip, count = 2 * max(delays), len(host.paths)
        firsts = {path: _first_window(rates.get(path, 0.0), frame, trip) for path in host.paths}
        small = SMALL_WINDOW[bool(plan.bw)] * frame
        target = DELAY_TARGET + (PACER_CATCH_UP if plan.bw else 0)  # the pacer itself may queue that much
        self._paths = {
            path: Window(
                Bounds(frame, first, LEAST_FRAMES * frame, small, target, trip), outbox.counts[path] + 1
            )
            for path, first in firsts.items()
        }
        self.slow, self.meter = SlowPaths(plan, host), Meter(self._paths)
        # A packet may take any path, or wait for its round to close.
        self._rates, self._path_target, self._even_target = rates, target, target + plan.flush_ms / 1000
        self._measures_delays = False
        target = self._even_target + max(delays) - min(delays)
        least, first = FIRST_FRAMES[0] * frame * count, sum(firsts.values())
        self.connection = Window(Bounds(frame, first, least, small * count, target, trip), FIRST_SEQ)
        self._blind = BlindPacer(self.connection, sum(rates.values()) or ASSUMED_MBIT * 1e6 / 8 * count)
        self._load, self._loaded = 0.0, False  # the share of recent ticks with a backlog in the site
        self._planned_trip, self._crowded_delay = trip, CROWDED[0] * target
        self._slack = 0.0
        self._found_links = False  # some are known to be slow, and no pacer spares the others a queue
        self._unproven = UNPROVEN_FRAMES * frame
        self.tight: dict[int, Window] = {}  # the paths that limit the site
        self._entries = struct.Struct(f"!{2 * count}H")
        self._peer_epoch = self._skew = 0
        # A decoded packet meets twice as many queues as others do, and a TCP that keeps no backlog loses its
        # share by that. So while such a connection is heavy and delayed, its host counts as busy.
        # Under a pacer the delay is of its steps, and says nothing.
        self._crowded_until = 0.0
        self.deadline = NEVER  # when a limit ends without a receipt

    def assign(self, assignment: Assignment) -> None:
        self.slow.assign(assignment)
        self._found_links = bool(assignment.slow) and not self._paced
        self.meter.restart()
        for path in self.slow.of:
            self._paths[path].forget_peak()

    def set_delays(self, delays: dict[int, float]) -> None:
        """As measured, for the paths that work. Receipts take the quickest."""
        least, most, firsts = min(delays.values()), max(delays.values()), 0.0
        self._planned_trip, self._measures_delays = least + most, True
        for path, window in self._paths.items():
            trip = delays.get(path, least) + least
            first = _first_window(self._rates.get(path, 0.0), self._frame, trip if self._paced else trip / 2)
            window.fit(first, max(self._path_target, LONG_PATH_TARGET * trip), trip)
            firsts += first
        self.connection.fit(
            firsts, self._even_target + max(most - least, LONG_PATH_TARGET * self._planned_trip), 2 * least
        )

    def symbols(self, now: float) -> int:
        """How many full symbols the connection may send."""
        room = self._blind.room(now) if self._blind.applies(now) else self.connection.room
        return int(-(-room // self._frame))

    def ready_at(self, now: float) -> float:
        """While `symbols` is not positive: when it will be, even with no receipt."""
        silent_at = self.connection.silent_at
        return silent_at if now < silent_at else self._blind.ready_at(now)

    def rounds(self, now: float) -> int | None:
        """How many more rounds the site may open, or None if the paths set no limit."""
        self.deadline = room = NEVER
        if not self.tight:
            return None
        for path, window in list(self.tight.items()):
            if now >= window.silent_at or (now >= window.queued_until and window.room > window.size / 2):
                del self.tight[path]
                if now >= window.silent_at > -NEVER and window.room <= 0 and path not in self.slow.of:
                    self._site.easing.start(self._site.head, now)
            else:
                room = min(room, self.slow.room(path, window) if path in self.slow.of else window.room)
                self.deadline = min(self.deadline, window.silent_at)
        return max(0, int(-(-room // self._frame))) if room < NEVER else None

    def charge(self, seq: int, size: int, now: float) -> None:
        """The connection has sent the packets before `seq`."""
        if self._blind.applies(now):
            self._blind.charge(size, now)
        self.connection.send(seq, size, now)

    def charge_paths(self, now: float) -> None:
        """For the frames that the outbox has been given since the last call."""
        outbox = self._outbox
        for path, size in outbox.loads.items():
            window = self._paths[path]
            window.send(outbox.counts[path] + 1, size, now)
            if path in self.slow.of:
                self.slow.charge(path, size, now)
            flight = window.sent - window.taken
            # One that has shown nothing lately may be dead, so it gets more room before it holds anyone up.
            trusted = now < window.carried + RECEIPT_PAUSE + window.round_trip or flight > self._unproven
            if 2 * flight > window.size and now < window.silent_at and trusted:
                self.tight[path] = window
        outbox.loads.clear()

    def hear(self, receipt: ReceiptFrame, direct: bool, waiting: bool, now: float) -> None:
        """It came on an own path, if `direct`. `waiting` tells whether packets are waiting for slots."""
        if len(receipt.payload) != self._entries.size:
            raise MalformedFrame("a receipt for another number of paths")
        if receipt.peer != self._epoch:
            return
        connection, doubted = self.connection, int.from_bytes(receipt.doubted, "big")
        self._blind.hear(waiting, now)
        if receipt.epoch != self._peer_epoch:
            self._peer_epoch, self._skew = receipt.epoch, receipt.clock - micros(now)
            for window in (connection, *self._paths.values()):
                window.forget_delay()
            self.meter.back = Delay(0.0)
            self.meter.restart()
        clock = now + distance(receipt.clock - self._skew, micros(now)) / 1e6
        if direct:
            self.meter.back.measure(now - clock, self._planned_trip, DELAY_TARGET, False, now)
        position = connection.end + distance(receipt.seq, connection.end)
        if receipt.age == OLDEST:
            connection.write_off(position, now)
        else:
            age = receipt.age / AGE_UNITS
            connection.take(position, clock - age, age, now)
            heavy = connection.rate * connection.queueing > CROWDED[1] * self._frame
            decoded = doubted == self._own and not self._paced
            self._crowded_until = (
                now + TICK if decoded and heavy and connection.queueing > self._crowded_delay else 0.0
            )
        entries = self._entries.unpack(receipt.payload)
        for path, count, units in zip(self._paths, entries[::2], entries[1::2], strict=True):
            # A tunnel's idle path shows nothing for long, so only the peer can tell that it is dead.
            may_be_dead = not self._measures_delays or bool(doubted >> (path - 1) & 1)
            self._hear_path(path, count, units, may_be_dead, clock, now)

    def _hear_path(
        self, path: int, count: int, units: int, may_be_dead: bool, clock: float, now: float
    ) -> None:
        window, age = self._paths[path], units / AGE_UNITS
        position, before = window.end - ((window.end - count) & 0xFFFF), window.taken
        if units < OLDEST and position > window.position:
            window.take(position, clock - age, age, now)
            if now < window.queued_until or (window.taken > before and window.room < window.size / 2):
                self.tight[path] = window
        elif may_be_dead and age > SILENT_TICKS * TICK and window.silent_at > -NEVER:  # and not slow
            window.silent_at = -NEVER
            self._site.easing.stop()

    def tick(self, processor_wait: float, waiting: bool, now: float) -> None:
        self.meter.tick(waiting, processor_wait > STRAINED, now)
        busy = self._site.has_backlog(now) or (waiting and self.slow.has_all)
        self._load += (busy - self._load) / 8
        self._loaded = self._load > LOADED[self._loaded]
        self._slack = min(SLOW_MACHINE[0] * processor_wait, SLOW_MACHINE[1])
        leeway = Leeway(not self._loaded, self._slack)
        self.connection.tick(leeway._replace(extra=2 * DELAY_TARGET) if self.slow.of else leeway, now)
        prompt = processor_wait <= STRAINED or self._found_links
        for path, window in self._paths.items():
            window.tick(leeway._replace(prompt=prompt or path in self.slow.of), now)

    @property
    def lead(self) -> float:
        """By how many of this connection's bytes a neighbour may run ahead of it."""
        return min(self.connection.size / 2, self.connection.rate * (LEAD_TIME + self._slack))

    @property
    def lateness(self) -> float:
        """By how much the connection's round trip is longer than planned."""
        return max(0.0, self.connection.round_trip - self._planned_trip)

    def backlog(self, waiting: bool, now: float) -> int:
        """What the neighbours are told. They should not wait for a connection that is stuck."""
        if (not waiting and now >= self._crowded_until) or (self.slow.has_all and self.slow.is_spent):
            return 0
        if now >= self.connection.silent_at:
            return BLIND if self._paced or self._blind.has_good_rate else 0
        return SEEING if self.connection.is_moving(now) else 0
