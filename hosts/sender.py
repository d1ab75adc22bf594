"""Puts a host's packets into its working slots.

    flow queues -> symbols -> slots, as far as the windows, the neighbours and the pacer allow -> paths

Invariants:
- A slot (a round and a path) is used at most once, and rounds are used in rising order.
- A packet waits only here, before it has a slot. Then it leaves at once, with a copy to its round's
  protectors.
- A host with a backlog skips none of its slots, and keeps its neighbours from running far ahead. So busy
  hosts fill the same rounds. An idle host passes by saying nothing.
- A host with no path in the schedule is *apart*: it works in every round, and is protected on its own.
"""

from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

from npc.coding._masks import mask_of
from npc.hosts.ip import too_big
from npc.hosts.outbox import NEVER, Outbox
from npc.hosts.pacer import Pacer
from npc.hosts.packer import Packer
from npc.hosts.protector import Protector
from npc.hosts.queues import FlowQueues
from npc.hosts.site import Filled, Site
from npc.hosts.slow_paths import take
from npc.hosts.throttle import Throttle
from npc.protocol._assignment import Assignment
from npc.protocol._codec import DATA, PACKED
from npc.protocol._frames import NoticeFrame
from npc.protocol._plan import INNER_MTU, Host, Plan, frame_time_at
from npc.protocol._timing import (
    LEAD,
    LONGEST_TURN,
    MOST_LAG,
    PACER_STEP,
    QUANTUM_TIME,
    QUEUE_INTERVAL,
    QUEUE_TARGET,
    REPAIR_DECAY,
    THIN_TARGET,
)
from npc.protocol._wire import WRAP


class _Round(NamedTuple):
    protecting: int
    packed: bytes  # the same mask, for the wire
    slots: list[int]  # this host's working paths, last first
    protectors: tuple[int, ...]  # the other pairs among them


def _least(first: int | None, second: int | None) -> int | None:
    return second if first is None or (second is not None and second < first) else first


class Sender:
    def __init__(
        self,
        plan: Plan,
        host: Host,
        outbox: Outbox,
        site: Site,
        protector: Protector,
        throttle: Throttle,
        pacer: Pacer | None,
        epoch: int,
    ) -> None:
        self._paths, self._own, self._alone = host.paths, mask_of(host.paths), plan.pairs == 1
        self._outbox, self._site, self._protector = outbox, site, protector
        self._throttle, self._pacer, self._rates, self._slow = throttle, pacer, plan.rates, throttle.slow
        self._frame_time = frame_time_at(max(self._rates[k - 1] for k in host.paths)) if plan.bw else 0.0
        self._turns = 1.0  # its paths' part in a round, on average
        self._fast_slots = True  # it has some on a path that is not slow
        self._overhead = outbox.codec.overhead
        self._queues = FlowQueues(outbox.counters)
        self._packer = Packer(self._queues, epoch, scarce=pacer is not None)
        self._cycle: list[_Round] = []
        self._active = 0  # the paths in the schedule
        self._apart_cost = 0.0  # how much of a further round a symbol on another path takes
        self._serial = site.head  # the round being filled
        self._round = _Round(0, b"", [], ())
        self._free: list[int] = []
        self._backlog = 0  # unless it is that, the neighbours expect it in every round
        self.waiting = False  # packets were left over in the last call
        self.epoch = epoch
        self.deadline = NEVER

    @property
    def seq(self) -> int:
        return self._packer.seq & WRAP

    def assign(self, assignment: Assignment) -> None:
        mine = [path for path in self._paths if path in assignment.active] or self._paths
        turns = Counter(path for paths in assignment.rounds for path in paths)
        self._active = mask_of(assignment.active)
        self._apart_cost = max(turns.values(), default=0) / len(assignment.rounds)
        cycle = []
        for protecting, resting in zip_longest(map(mask_of, assignment.rounds), assignment.resting):
            slots = [k for k in reversed(mine) if not protecting >> (k - 1) & 1 and k not in (resting or ())]
            packed = protecting.to_bytes(self._outbox.codec.width, "big")
            cycle.append(_Round(protecting, packed, slots, self._outbox.owners(protecting)))
        self._cycle = cycle if any(round_.slots for round_ in cycle) else []
        self._free = []
        self._throttle.assign(assignment)
        self._fast_slots = any(path not in self._slow.of for round_ in cycle for path in round_.slots)
        rests = sum(path in self._paths for resting in assignment.resting for path in resting)
        self._turns = max(len(self._paths) - rests / len(cycle), 1 / len(cycle))
        if self._pacer:
            self._pacer.set_rate(
                min(self._rates[k - 1] for k in assignment.active if k not in assignment.slow)
            )
        if not self._cycle:
            self._outbox.counters.no_roles += self._queues.waiting + len(self._packer.left)
            self._queues.clear()
            self._packer.clear()

    def offer(self, packets: list[bytes], now: float) -> None:
        counters = self._outbox.counters
        if not self._cycle:
            counters.no_roles += len(packets)
            return
        if max(map(len, packets), default=0) > INNER_MTU:
            answers = [too_big(packet, INNER_MTU) for packet in packets if len(packet) > INNER_MTU]
            counters.oversize += len(answers)
            self._outbox.output.user += [answer for answer in answers if answer]
            packets = [packet for packet in packets if len(packet) <= INNER_MTU]
        self._queues.add(packets, now)

    def hear(self, notice: NoticeFrame, now: float) -> None:
        member, filled = self._site.hear(notice, now)
        if filled and self._pacer and self._cycle:
            self._pace(self._pacer, member.paths, filled, member.heard)

    def tick(self) -> None:
        """Scale the queues to the time that a round takes."""
        window, queues = self._throttle.connection, self._queues
        turn = min(INNER_MTU * len(self._paths) / (window.rate or 1), LONGEST_TURN)
        queues.target = (
            QUEUE_TARGET
            + 2 * max(turn, self._frame_time)
            + min(2 * self._throttle.lateness, 2 * LONGEST_TURN)
        )
        thin = min(THIN_TARGET[0] * self._throttle.lateness, THIN_TARGET[1])
        queues.thin_target = max(thin, queues.thin_target * REPAIR_DECAY)
        queues.interval = max(QUEUE_INTERVAL, window.round_trip, 4 * queues.target)
        queues.quantum = max(INNER_MTU, int(window.rate * QUANTUM_TIME))

    def advance(self, now: float) -> None:
        site, throttle, filled = self._site, self._throttle, None
        easing, self.deadline = self.deadline < NEVER, NEVER
        if self._queues.waiting or self.waiting:
            filled = self._send(now)
            self.waiting = bool(self._queues.waiting or self._packer.left)
        elif not (
            easing
            or self._backlog
            or throttle.tight
            or self._protector.fed
            or site.me.limit is not None
            or site.owes_notice
        ):
            return
        self._backlog = throttle.backlog(self.waiting, now)
        site.me.serial = self._serial
        limit = self._limit(now)
        site.tell(filled, self._backlog, None if self._alone else limit, now)

    def _own_limit(self, now: float) -> int | None:
        """The last round that this host's paths allow."""
        rounds, eased = self._throttle.rounds(now), self._site.easing.limit(now)
        if eased is not None:
            self.deadline = min(self.deadline, now + PACER_STEP)
        return _least(
            eased, None if rounds is None else self._site.head + max(0, rounds - self._protector.owed)
        )

    def _limit(self, now: float) -> int | None:
        """The last round that the neighbours may fill."""
        protected = self._protector.rounds(len(self._cycle), now)
        limit = _least(self._own_limit(now), None if protected is None else self._site.head + protected)
        if self._backlog and self._cycle:
            cycle, serial = self._cycle, self._serial + (not self._free)
            while not cycle[(serial & WRAP) % len(cycle)].slots:
                serial += 1
            serial += int(min(max(self._throttle.lead / INNER_MTU / self._turns, LEAD[0]), LEAD[1]))
            limit = _least(limit, serial)
        return limit

    def _send(self, now: float) -> Filled | None:
        site, throttle, packer, pacer = self._site, self._throttle, self._packer, self._pacer
        limit = site.limit(now)
        if not self._backlog:
            oldest = int(min(site.oldest_open(now), limit))
            if self._serial < oldest:
                self._serial, self._free = oldest - 1, []
        elif site.head - self._serial > MOST_LAG:
            self._serial, self._free = site.head, []
        if self._protector.closed == self._serial & WRAP:
            self._free = []
        filled = None
        while waiting := self._queues.waiting + len(packer.left):
            most, own = min(throttle.symbols(now), waiting + 1), self._own_limit(now)
            last = limit if own is None else min(limit, own)
            opening = pacer.rounds(now, self.waiting) if pacer else most
            if self._slow.of:
                self._slow.allow(throttle.tight, self.waiting, now)
            if most <= 0 or not (slots := self._count_slots(most, last, opening)):
                self.deadline = min(site.limit_ends, throttle.ready_at(now) if most <= 0 else NEVER)
                if pacer and not opening and most > 0:
                    self.deadline = min(self.deadline, pacer.next_step)
                if self._slow.of:
                    self.deadline = min(self.deadline, self._slow.deadline)
                break
            before = packer.seq
            symbols = packer.pack(slots, now)
            self._outbox.counters.sent += packer.seq - before
            part = self._fill(symbols, bool(self._queues.waiting or packer.left), now)
            filled = part._replace(first=filled.first) if filled else part
            site.reach(part.last, now)
            throttle.charge(packer.seq, sum(map(len, symbols)) + self._overhead * len(symbols), now)
            throttle.charge_paths(now)
            if pacer:
                self._pace(pacer, self._own, part, now)
        return filled

    def _count_slots(self, most: int, last: float, opening: int) -> int:
        """Up to the round `last`, in whole rounds until there are `most`, of which `opening` may be new."""
        cycle, head = self._cycle, self._site.head
        count, serial = len(self._free), self._serial
        allowed = self._slow.allowed.copy()
        while count < most and serial < last and (self._fast_slots or any(allowed.values())):
            serial += 1
            own = cycle[(serial & WRAP) % len(cycle)].slots
            slots = len(take(own, allowed) if allowed else own)
            if slots and serial > head and (opening := opening - 1) < 0:
                break
            count += slots
        return count

    def _fill(self, symbols: list[bytes], backlog: bool, now: float) -> Filled:
        """This does `Outbox.on_path`'s work by itself, for speed."""
        outbox, cycle, length, width = self._outbox, self._cycle, len(self._cycle), self._outbox.codec.width
        pack, counts, loads, lan = outbox.codec.pack, outbox.counts, outbox.loads, outbox.lan
        send, protect, own = outbox.output.paths.append, self._protector.add, self._own
        serial, free, (protecting, packed, slots, protectors) = self._serial, self._free, self._round
        first, filling, cover, longest = serial + (not free), {}, 0, 0
        for symbol in symbols:
            while not free:
                serial, longest = serial + 1, 0
                protecting, packed, slots, protectors = cycle[(serial & WRAP) % length]
                if self._slow.of:
                    offered, slots = slots, self._slow.grant(slots)
                    self._protector.passed = serial & WRAP, mask_of(offered) & ~mask_of(slots)
                turn = serial // length % (len(slots) or 1)  # so that short rounds, too, use all the paths
                free = slots[turn:] + slots[:turn] if turn else slots.copy()
            path = free.pop()
            count = counts[path] = counts[path] + 1
            fields = (count & WRAP, serial & WRAP, length, width, packed, backlog)
            frame = pack(PACKED if symbol[0] > 127 else DATA, path, fields, symbol)
            send((path, frame))
            loads[path] += len(frame)
            if len(symbol) > longest:
                longest = len(symbol)
            for pair in protectors:
                lan[pair].append(frame)
            if protecting & own:
                filling[path], cover = symbol, cover | 1 << (path - 1)
                if not free:
                    protect(serial & WRAP, protecting, length, filling, cover, now)
                    filling, cover = {}, 0
        if filling:
            protect(serial & WRAP, protecting, length, filling, cover, now)
        self._serial, self._free, self._round = serial, free, _Round(protecting, packed, slots, protectors)
        outbox.counters.data_sent += len(symbols)
        return Filled(first, serial, longest)

    def _pace(self, pacer: Pacer, paths: int, filled: Filled, now: float) -> None:
        """Account for the rounds that the owner of these paths has filled."""
        cycle, apart = self._cycle, not paths & self._active
        for serial in range(filled.first, filled.last + 1):
            size = pacer.full if serial < filled.last else min(filled.size + self._overhead, pacer.full)
            if apart:
                pacer.charge(size * paths.bit_count() * self._apart_cost, now)
            if apart or paths & self._active & ~cycle[(serial & WRAP) % len(cycle)].protecting:
                pacer.note(serial, size, now)
