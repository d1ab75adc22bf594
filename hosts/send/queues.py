"""The queues before the encoder: FQ-CoDel (RFC 8290). This is the one place where overload costs packets.

Invariants:
- A flow's packets leave in their order. Flows are served round robin, and a new one goes first.
- Only a standing queue drops. Unlike the RFC's, a queue that is draining does not count as one, however long
  it is: so a burst, or what gathered while the agent was paused, is late and not lost.
- TCP needs an early drop to slow down. Any other flow is *steady*: it may be a call or a video that cannot,
  so its queue may stand for long enough to ride out a link's stall. The lighter it is, the longer that is.
- In a standing queue, or one that has overflowed, no packet waits much longer than two intervals, whether or
  not its sender slows down.
"""

from collections import deque
from itertools import groupby, repeat
from math import sqrt
from typing import Final

from npc.hosts.outbox import NEVER, Counters
from npc.hosts.send.ip import Classifier, is_tcp, marked
from npc.protocol._plan import INNER_MTU

TARGET: Final = 0.005  # seconds of standing delay that are accepted (RFC 8289)
INTERVAL: Final = 0.1  # seconds for which the target may be exceeded (RFC 8289)
STEADY_TARGET: Final = 0.25  # the target for flows other than TCP
STEADY_PACKETS: Final = 100  # such a flow may also queue this many before its first drop, as in Linux's fq
MOST_QUEUED: Final = 8192  # packets: room for a burst at any rate, and a bound on memory
_MOST_FLOWS: Final = 1024  # flows with their own queue; further ones are hashed into as many shared queues
_DRAINING: Final = 0.9  # a queue that is given less than this share of what it sends is a passing burst
# Seconds of sending that a flow gets at a time, so runs of TCP segments stay whole.
_QUANTUM_TIME: Final = 0.001


class _Flow:
    __slots__ = (
        "before",
        "count",
        "deficit",
        "dropping",
        "due",
        "is_tcp",
        "key",
        "overflowed",
        "packets",
        "served",
        "times",
    )

    def __init__(self, key: bytes | int, tcp: bool, deficit: int) -> None:
        self.key, self.is_tcp, self.deficit = key, tcp, deficit
        self.packets: deque[bytes] = deque()
        self.times: deque[float] = deque()
        self.due = NEVER  # while the delay is above the target: when to check it again, or to drop next
        self.dropping, self.count, self.overflowed = False, 0, False
        self.before: int | None = None  # how many packets waited at the last check
        self.served = 0  # how many have been sent since


class FlowQueues:
    def __init__(self, counters: Counters, all_back_off: bool = False) -> None:
        """With `all_back_off`, every flow is treated as TCP is."""
        self._all_back_off = all_back_off
        self._counters, self._flow_of = counters, Classifier().flow_of
        self.target, self.interval, self.quantum = TARGET, INTERVAL, INNER_MTU
        self.overloaded_at = -NEVER  # when a packet was last dropped or marked here
        self.steady_dropped_at = -NEVER  # when a flow other than TCP last lost one
        self._flows: dict[bytes | int, _Flow] = {}
        self._new: deque[_Flow] = deque()
        self._old: deque[_Flow] = deque()
        # Packets are sorted into flows only once some of them have to wait.
        self._unsorted: list[bytes] = []
        self._unsorted_at = 0.0
        self.waiting = 0

    def fit(self, rtt: float, rate: float) -> None:
        """Scale the target and the interval to the paths, whose `rate` is in bytes a second.

        Cubic keeps a path full only if half a round trip may queue before it backs off. That delays no other
        flow. A slow link also needs room for a few packets (RFC 8290, section 5.2.2).
        """
        self.target = TARGET + rtt / 2 + min(4 * INNER_MTU / (rate or NEVER), INTERVAL)
        self.interval = max(INTERVAL, rtt + self.target)
        self.quantum = max(INNER_MTU, int(rate * _QUANTUM_TIME))

    def steady_delay(self, now: float) -> float:
        """The longest that a packet other than TCP's has been waiting."""
        self._sort()
        oldest = [flow.times[0] for flow in self._flows.values() if flow.times and not flow.is_tcp]
        return now - min(oldest, default=now)

    def standing(self, now: float) -> set[bytes | int]:
        """The names of the flows whose oldest packet has waited longer than the target."""
        self._sort()
        return {
            name for name, flow in self._flows.items() if flow.times and now - flow.times[0] > self.target
        }

    def remove(self, name: bytes) -> list[bytes]:
        """Take all of one flow's packets out."""
        self._sort()
        if (flow := self._flows.get(name)) is None:
            return []
        packets, self.waiting = list(flow.packets), self.waiting - len(flow.packets)
        flow.packets.clear()
        flow.times.clear()
        return packets

    def add(self, packets: list[bytes], now: float) -> None:
        self._sort()
        self._unsorted, self._unsorted_at = packets, now
        self.waiting += len(packets)
        if self.waiting > MOST_QUEUED:
            self._sort()
        while self.waiting > MOST_QUEUED:
            longest = max(self._flows.values(), key=lambda flow: len(flow.packets))
            longest.overflowed = True
            for _ in range(min(self.waiting - MOST_QUEUED, max(1, len(longest.packets) // 2))):
                self._drop(longest, now)

    def clear(self) -> None:
        self._unsorted, self._flows, self.waiting = [], {}, 0
        self._new.clear()
        self._old.clear()

    def take(self, size: int, now: float) -> list[bytes]:
        """Dequeue packets of at least `size` bytes in all, or as many as there are."""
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
            self._codel(flow, now)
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
            flow = flows.get(name) or flows.get(shared := hash(name) % _MOST_FLOWS)
            if flow is None:
                key = name if len(flows) < _MOST_FLOWS else shared
                flow = flows[key] = _Flow(key, self._all_back_off or is_tcp(name), self.quantum)
                self._new.append(flow)
            flow.packets.extend(run)
            flow.times.extend(repeat(self._unsorted_at, len(flow.packets) - len(flow.times)))

    def _codel(self, flow: _Flow, now: float) -> None:
        """Drop or mark at the head of one flow, as CoDel does (RFC 8289)."""
        packets, times = flow.packets, flow.times
        is_short = len(packets) <= STEADY_PACKETS or now - times[0] < STEADY_TARGET
        if len(packets) <= 1 or now - times[0] < self.target:
            flow.due, flow.dropping, flow.overflowed = NEVER, False, flow.overflowed and len(packets) > 1
        elif is_short and not (flow.is_tcp or flow.dropping):
            flow.due = NEVER
        elif flow.due == NEVER:
            flow.due, flow.before = now + self.interval / 2, None
        elif now >= flow.due and not flow.dropping:
            if flow.before is None or flow.before - len(packets) > (1 - _DRAINING) * flow.served:
                flow.due, flow.before, flow.served = now + self.interval / 2, len(packets), 0
            else:
                flow.due, flow.dropping, flow.count = now, True, flow.count // 2
        if not (flow.dropping or flow.overflowed):
            return
        while len(packets) > 1 and now - times[0] > 2 * self.interval:
            self._drop(flow, now)
        if flow.dropping and len(packets) > 1 and now >= flow.due:
            flow.count += 1
            flow.due = now + self.interval / sqrt(flow.count)
            if packet := marked(packets[0]):
                packets[0], self.overloaded_at = packet, now
                self._counters.marked += 1
            else:
                self._drop(flow, now)

    def _drop(self, flow: _Flow, now: float) -> None:
        self.overloaded_at = now
        if not flow.is_tcp:
            self.steady_dropped_at = now
        flow.packets.popleft()
        flow.times.popleft()
        self.waiting -= 1
        self._counters.queue_full += 1
