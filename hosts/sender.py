"""Puts a host's packets into its working slots.

Invariants:
- A slot (a round and a path) is used at most once, and rounds are used in rising order.
- A packet leaves as soon as it has a slot. It waits only for the pacer, and only to open a new round.
- A host with a backlog skips none of its slots. An idle host passes by saying nothing.
- Every packet is copied to its round's protectors. The first of a round goes to the whole LAN, which is
  how hosts agree on the current round. Only efficiency depends on that agreement.
- A host with no path in the schedule is *apart*: it works in every round, and is protected on its own.
"""

from collections import Counter, deque
from typing import NamedTuple

from npc.coding._masks import mask_of
from npc.hosts.outbox import EVERYONE, NEVER, Outbox
from npc.hosts.pacer import Pacer
from npc.hosts.protector import Protector
from npc.protocol._assignment import Assignment
from npc.protocol._codec import DATA
from npc.protocol._plan import INNER_MTU, Host, Plan
from npc.protocol._timing import MOST_LAG, QUEUE_LIMITS, QUEUE_TIME, SAME_COUNT
from npc.protocol._wire import FIRST_SEQ, SYMBOL, WRAP, distance


class _Round(NamedTuple):
    protecting: int
    packed: bytes  # the same mask, for the wire
    slots: tuple[int, ...]  # this host's working paths


class Sender:
    def __init__(
        self,
        plan: Plan,
        host: Host,
        outbox: Outbox,
        protector: Protector,
        pacer: Pacer | None,
        epoch: int,
        first_round: int,
    ) -> None:
        self._paths, self._outbox, self._protector, self._pacer = host.paths, outbox, protector, pacer
        self._own = mask_of(host.paths)
        self._alone = plan.pairs == 1
        # A copy needs time to reach a protector in another host before that one closes the round.
        self._join_time = plan.flush_ms / 1000 * (1 if self._alone else 0.75)
        self._overhead = outbox.codec.overhead
        self._queue: deque[bytes] = deque()
        packets = (plan.bw or NEVER) * 1e6 / 8 / INNER_MTU * len(host.paths) * QUEUE_TIME
        self._queue_limit = int(min(max(packets, QUEUE_LIMITS[0]), QUEUE_LIMITS[1]))
        self._cycle: list[_Round] = []
        self._apart = 0  # the paths outside the schedule
        self._apart_cost = 0.0  # how much of a further round a symbol on one of them takes
        self._backlog = False  # what the neighbours were last told

        # Rounds are numbered without wrapping here, and wrapped on the wire.
        self._serial = self._head = first_round - 1  # the round being filled; the newest one known
        self._round = _Round(0, b"", ())
        self._free: tuple[int, ...] = ()
        self._opened: deque[tuple[float, int]] = deque(maxlen=MOST_LAG)
        self._longest: dict[int, int] = {}

        self.epoch = epoch
        self.seq = FIRST_SEQ

    @property
    def deadline(self) -> float:
        return self._pacer.ready_at if self._pacer and self._queue else NEVER

    def assign(self, assignment: Assignment) -> None:
        mine = [path for path in self._paths if path in assignment.active] or self._paths
        turns = Counter(path for paths in assignment.rounds for path in paths)
        self._apart = ~mask_of(assignment.active)
        self._apart_cost = max(turns.values(), default=0) / len(assignment.rounds)
        width = self._outbox.codec.width
        cycle = [
            _Round(mask_of(paths), mask_of(paths).to_bytes(width), tuple(k for k in mine if k not in paths))
            for paths in assignment.rounds
        ]
        self._cycle = cycle if any(round_.slots for round_ in cycle) else []
        self._free = ()
        if not self._cycle:
            self._outbox.counters.no_roles += len(self._queue)
            self._queue.clear()

    def offer(self, packets: list[bytes], now: float) -> None:
        counters = self._outbox.counters
        if not self._cycle:
            counters.no_roles += len(packets)
            return
        if max(map(len, packets), default=0) > INNER_MTU:
            counters.oversize += sum(len(packet) > INNER_MTU for packet in packets)
            packets = [packet for packet in packets if len(packet) <= INNER_MTU]
        if not self._queue:
            self._pass_closed_rounds(now)
        room = self._queue_limit - len(self._queue)
        self._queue.extend(packets[:room])
        counters.queue_full += max(0, len(packets) - room)

    def hear(self, serial: int, path: int, size: int, now: float) -> None:
        """A neighbour sent a symbol of `size` bytes in this round."""
        ahead = distance(serial, self._head)
        if abs(ahead) > SAME_COUNT:
            # Hosts start counting anywhere, and the highest number wins. "Ahead" on a circle is no order:
            # three hosts could chase each other round it, back into slots that they have used.
            ahead = serial - (self._head & WRAP)
        self._note(self._head + ahead, size, now)
        if self._pacer and self._apart >> (path - 1) & 1:
            self._pacer.charge((size + self._overhead) * self._apart_cost, now)

    def advance(self, now: float) -> None:
        queue = self._queue
        if queue and self._head - self._serial > MOST_LAG:
            self._serial, self._free = self._head, ()
        while queue:
            while not self._free:
                self._next_round()
            if self._pacer and self._serial > self._head and now < self._pacer.ready_at:
                return
            self._fill(now)

    def _next_round(self) -> None:
        self._serial += 1
        cycle, position = divmod(self._serial & WRAP, len(self._cycle))
        self._round = self._cycle[position]
        slots = self._round.slots
        first = cycle % (len(slots) or 1)  # so that short rounds, too, use all of the host's paths
        self._free = slots[first:] + slots[:first]

    def _pass_closed_rounds(self, now: float) -> None:
        opened = self._opened
        while opened and opened[0][0] + self._join_time <= now:
            opened.popleft()
        oldest = opened[0][1] if opened else self._head + 1
        if self._serial < oldest:
            self._serial, self._free = oldest - 1, ()

    def _note(self, serial: int, size: int, now: float) -> bool:
        """Record a symbol in a round. True if the other senders need to know."""
        size += self._overhead
        longest = self._longest.get(serial, 0)
        if not longest:
            if len(self._longest) >= 2 * MOST_LAG:
                self._longest = dict(list(self._longest.items())[MOST_LAG:])
            if serial > self._head:
                self._head = serial
                self._opened.append((now, serial))
        elif size <= longest or not self._pacer:
            return False
        self._longest[serial] = size
        if self._pacer:
            self._pacer.charge(size - longest, now)
        return True

    def _fill(self, now: float) -> None:
        """Send as many packets as this host has slots left in the current round."""
        queue, outbox, epoch, seq = self._queue, self._outbox, self.epoch, self.seq
        slots, self._free = self._free[: len(queue)], self._free[len(queue) :]
        serial, (protecting, packed, _) = self._serial & WRAP, self._round
        backlog = self._pacer is not None and len(queue) > len(slots)
        fields = (serial, len(self._cycle), len(packed), packed, backlog)
        symbols, frames, cover, longest = {}, [], 0, 0
        for path in slots:
            packet = queue.popleft()
            symbol = symbols[path] = SYMBOL.pack(len(packet), epoch, seq) + packet
            frames.append(outbox.on_path(DATA, path, fields, symbol))
            seq, cover = (seq + 1) & WRAP, cover | 1 << (path - 1)
            if len(symbol) > longest:
                longest = len(symbol)
        self.seq = seq
        outbox.counters.sent += len(slots)

        news = self._note(self._serial, longest, now) or backlog != self._backlog
        self._backlog = backlog
        if self._pacer and cover & self._apart:
            self._pacer.charge((longest + self._overhead) * len(slots) * self._apart_cost, now)
            news = True
        if not self._alone:
            for frame in frames:
                if news:
                    outbox.output.lan.append((EVERYONE, frame))
                else:
                    outbox.to_owners(protecting, frame)
        if protecting & self._own:
            self._protector.add(serial, protecting, len(self._cycle), symbols, cover, now)
