"""The queues before the encoder: FQ-CoDel (RFC 8290). This is the one place where overload costs packets.

Invariants:
- A flow's packets leave in their order. Flows take turns, and one that has just begun goes first.
- Only a standing queue drops. Unlike the RFC's, a queue that is draining does not count as one, however long
  it is: so a burst, or what gathered while the agent was paused, is late and not lost.
- In a standing queue, or one that has overflowed, no packet waits much longer than two intervals, whether or
  not its sender slows down.
"""

from collections import deque
from itertools import groupby, repeat
from math import sqrt

from npc.hosts.ip import Classifier, marked
from npc.hosts.outbox import NEVER, Counters
from npc.protocol._plan import INNER_MTU
from npc.protocol._timing import (
    DRAINING,
    MOST_FLOWS,
    MOST_QUEUED,
    OVERDUE_INTERVALS,
    QUEUE_INTERVAL,
    QUEUE_TARGET,
    SPARSE,
    THIN_QUEUE,
)


class _Flow:
    __slots__ = (
        "before",
        "count",
        "deficit",
        "dropping",
        "due",
        "key",
        "overflowed",
        "packets",
        "served",
        "times",
    )

    def __init__(self, key: bytes | int, deficit: int) -> None:
        self.key, self.deficit = key, deficit
        self.packets: deque[bytes] = deque()
        self.times: deque[float] = deque()
        self.due = NEVER  # while the delay is above the target: the next look at it, or the next drop
        self.dropping, self.count, self.overflowed = False, 0, False
        self.before: int | None = None  # how many packets waited at the last look
        self.served = 0  # since then


def _is_sparse(packets: deque[bytes]) -> bool:
    return len(packets) < THIN_QUEUE and sum(map(len, packets)) <= min(SPARSE[0] * len(packets), SPARSE[1])


class FlowQueues:
    def __init__(self, counters: Counters) -> None:
        self._counters, self._flow_of = counters, Classifier().flow_of
        self.target, self.interval, self.quantum = QUEUE_TARGET, QUEUE_INTERVAL, INNER_MTU
        self.thin_target = 0.0  # for a queue of few packets
        self._flows: dict[bytes | int, _Flow] = {}
        self._new: deque[_Flow] = deque()
        self._old: deque[_Flow] = deque()
        # Packets are sorted into flows only once some of them have to wait.
        self._unsorted: list[bytes] = []
        self._unsorted_at = 0.0
        self.waiting = 0

    def add(self, packets: list[bytes], now: float) -> None:
        self._sort()
        self._unsorted, self._unsorted_at = packets, now
        self.waiting += len(packets)
        if self.waiting > MOST_QUEUED:
            self._sort()
        while self.waiting > MOST_QUEUED:
            fattest = max(self._flows.values(), key=lambda flow: len(flow.packets))
            fattest.overflowed = True
            for _ in range(min(self.waiting - MOST_QUEUED, max(1, len(fattest.packets) // 2))):
                self._drop(fattest)

    def clear(self) -> None:
        self._unsorted, self._flows, self.waiting = [], {}, 0
        self._new.clear()
        self._old.clear()

    def take(self, size: int, now: float) -> list[bytes]:
        """Packets of at least `size` bytes in all, or as many as there are."""
        if len(self._unsorted) == self.waiting and sum(map(len, self._unsorted)) <= size:
            taken, self._unsorted, self.waiting = self._unsorted, [], 0
            return taken
        self._sort()
        taken = []
        while size > 0 and (turns := self._new or self._old):
            flow = turns[0]
            if flow.deficit <= 0:
                flow.deficit += self.quantum
                self._old.append(turns.popleft())
                continue
            self._control(flow, now)
            packets, times, before = flow.packets, flow.times, len(taken)
            if not packets:
                turns.popleft()
                if turns is self._new:  # or a flow could stay new for ever, and starve the old ones
                    self._old.append(flow)
                else:
                    del self._flows[flow.key]
                continue
            left = turn = min(size, flow.deficit)
            while packets and left > 0:
                taken.append(packet := packets.popleft())
                left -= len(packet)
                came = times.popleft()
            size, flow.deficit = size - (turn - left), flow.deficit - (turn - left)
            flow.served += len(taken) - before
            if not packets or now - came < self.target:
                flow.due, flow.dropping = NEVER, False
        self.waiting -= len(taken)
        return taken

    def _sort(self) -> None:
        flows, packets, self._unsorted = self._flows, self._unsorted, []
        for name, run in groupby(packets, self._flow_of):
            flow = flows.get(name) or flows.get(shared := hash(name) % MOST_FLOWS)
            if flow is None:
                key = name if len(flows) < MOST_FLOWS else shared
                flow = flows[key] = _Flow(key, self.quantum)
                self._new.append(flow)
            flow.packets.extend(run)
            flow.times.extend(repeat(self._unsorted_at, len(flow.packets) - len(flow.times)))

    def _control(self, flow: _Flow, now: float) -> None:
        """CoDel (RFC 8289), at the head of one flow."""
        packets, times = flow.packets, flow.times
        target = self.target if len(packets) >= THIN_QUEUE else max(self.target, self.thin_target)
        if len(packets) <= 1 or now - times[0] < target or _is_sparse(packets):
            flow.due, flow.dropping = NEVER, False
        elif flow.due == NEVER:
            flow.due, flow.before = now + self.interval / 2, None
        elif now >= flow.due and not flow.dropping:
            if flow.before is None or flow.before - len(packets) > (1 - DRAINING) * flow.served:
                flow.due, flow.before, flow.served = now + self.interval / 2, len(packets), 0
            else:
                flow.due, flow.dropping, flow.count = now, True, flow.count // 2
        flow.overflowed &= len(packets) >= THIN_QUEUE
        if not (flow.dropping or flow.overflowed):
            return
        while len(packets) > 1 and now - times[0] > OVERDUE_INTERVALS * self.interval:
            self._drop(flow)
        if flow.dropping and len(packets) > 1 and now >= flow.due:
            flow.count += 1
            flow.due = now + self.interval / sqrt(flow.count)
            if packet := marked(packets[0]):
                packets[0] = packet
                self._counters.marked += 1
            else:
                self._drop(flow)

    def _drop(self, flow: _Flow) -> None:
        flow.packets.popleft()
        flow.times.popleft()
        self.waiting -= 1
        self._counters.queue_full += 1
