"""What the senders of one site know of each other: the current round, and who is likely to fill it.

Each tells the others in a notice after it has sent. Notices wake only a host that waits for something; any
other reads them when it next has work. Only efficiency depends on them, and never delivery.
"""

from collections import deque
from dataclasses import dataclass
from math import exp
from typing import NamedTuple

from npc.coding._masks import mask_of
from npc.hosts.easing import Easing
from npc.hosts.outbox import NEVER, Outbox
from npc.protocol._codec import NOTICE
from npc.protocol._frames import NoticeFrame
from npc.protocol._plan import Host, Plan
from npc.protocol._timing import (
    BACKLOG_PATIENCE,
    CLOCK_DRIFT,
    CLOCK_STEP,
    JOINERS,
    LIMIT_PATIENCE,
    MOST_LAG,
    PACE_MEMORY,
    SAME_COUNT,
    TICK,
)
from npc.protocol._wire import WRAP, distance, micros

SEEING, BLIND = 1, 2  # a backlog with receipts, and one that is sent at the last good rate


class Filled(NamedTuple):
    """A host's slots in the rounds from `first` to `last`. All were full but the last, which had `size`."""

    first: int
    last: int
    size: int


@dataclass(slots=True)
class Member:
    paths: int  # a mask
    serial: int = 0  # the last round that it filled or passed
    pace: float = 0.0  # sendings a second
    backlog: int = 0  # or SEEING, or BLIND
    limit: int | None = None
    heard: float = -NEVER  # when its last notice left, by this host's clock
    clock: int = 0  # the same, by its own


class Site:
    """Rounds are numbered without wrapping here, and wrapped on the wire."""

    def __init__(self, plan: Plan, host: Host, outbox: Outbox, first_round: int) -> None:
        self._outbox, self._alone = outbox, plan.pairs == 1
        self._flush = plan.flush_ms / 1000
        # A copy needs time to reach a protector in another host before that one closes the round.
        self._join_time = self._flush * (1 if self._alone else 0.75)
        members = {name: Member(mask_of(plan.hosts[name].paths)) for name in plan.hosts_at(host.site)}
        self._members = {k: members[name] for name in members for k in plan.hosts[name].paths}
        self.me = members[host.name]
        self._active: dict[int, Member] = {}  # by its paths: each one that may have sent lately
        self._limiting: dict[int, Member] = {}
        self.head = self.me.serial = first_round - 1  # the newest round known
        self._heads: deque[tuple[float, int]] = deque(maxlen=MOST_LAG)  # when it moved, and from where
        self.easing = Easing(self.head)
        self.owes_notice = False  # a neighbour counts rounds from a lower start
        self._sent_at, self._gap = -NEVER, PACE_MEMORY

    def hear(self, notice: NoticeFrame, now: float) -> tuple[Member, Filled | None]:
        member = self._members[notice.path]
        # It may have waited in the socket. The neighbour's clock tells for how long.
        elapsed = distance(notice.clock, member.clock) / 1e6
        left = member.heard + elapsed * (1 + CLOCK_DRIFT)
        member.heard, member.clock = min(left, now) if left > now - CLOCK_STEP else now, notice.clock
        ahead = distance(notice.serial, self.head)
        if abs(ahead) > SAME_COUNT:
            # Hosts start counting anywhere, and the highest number wins. "Ahead" on a circle is no order:
            # three hosts could chase each other round it, back into slots that they have used.
            ahead = notice.serial - (self.head & WRAP)
        serial = member.serial = self.head + ahead
        in_step = ahead > -2 * MOST_LAG
        self.owes_notice |= ahead < -SAME_COUNT
        member.pace, member.backlog = float(notice.pace), notice.backlog if in_step else 0
        self._active[member.paths] = member
        if notice.limited and in_step:
            member.limit, self._limiting[member.paths] = serial + distance(notice.limit, serial), member
        elif member.limit is not None:
            member.limit = None
            self._limiting.pop(member.paths, None)
        self.reach(serial, member.heard)
        if not notice.size:
            return member, None
        first = serial - min(max(distance(notice.serial, notice.first), 0), MOST_LAG)
        return member, Filled(first, serial, notice.size)

    def reach(self, serial: int, now: float) -> None:
        if serial > self.head:
            self._heads.append((now, self.head))
            self.head = serial

    def tell(self, filled: Filled | None, backlog: int, limit: int | None, now: float) -> None:
        """Note what this host has done, and tell the neighbours if it is news to them."""
        me = self.me
        if filled:
            self._gap += (min(now - self._sent_at, PACE_MEMORY) - self._gap) / 4
            me.pace, self._sent_at = min(1 / max(self._gap, 1e-6), 0xFFFF), now
        elif backlog == me.backlog and self._still_holds(limit, now) and not self.owes_notice:
            return
        self.owes_notice = False
        me.backlog, me.limit, me.heard = backlog, limit, now
        self._active[me.paths] = me
        if not self._alone:
            passed = me.serial if backlog else self.head
            first, last, size = filled or (passed, passed, 0)
            pace = int(me.pace) if filled or now < self._sent_at + self._flush else 0
            plans = (pace, backlog, limit is not None, (limit or 0) & WRAP)
            fields = (micros(now), first & WRAP, last & WRAP, size, *plans)
            self._outbox.notice = self._outbox.lan_frame(NOTICE, fields)

    def limit(self, now: float) -> float:
        """The last round that the neighbours allow. One without receipts binds only the likes of itself."""
        limit = NEVER
        for member in list(self._limiting.values()):
            if now >= member.heard + LIMIT_PATIENCE:
                del self._limiting[member.paths]
                if now < member.heard + 2 * LIMIT_PATIENCE:
                    self.easing.start(self.head, now)
            elif member.limit is not None and (member.backlog != BLIND or self.me.backlog == BLIND):
                limit = min(limit, float(member.limit))
        return limit

    @property
    def limit_ends(self) -> float:
        """When the next of their limits lapses."""
        return min((member.heard for member in self._limiting.values()), default=NEVER) + LIMIT_PATIENCE

    def senders(self, now: float) -> list[tuple[Member, float]]:
        """The hosts that may fill a round, each with the times that it should send within the flush time."""
        found = []
        for member in list(self._active.values()):
            idle = now - member.heard
            if idle >= BACKLOG_PATIENCE:
                del self._active[member.paths]
            elif member.backlog:
                found.append((member, NEVER))
            elif idle < PACE_MEMORY:  # the longer its silence, the less its pace says
                found.append((member, member.pace * self._flush * exp(-idle * member.pace / 8)))
        return found

    def has_backlog(self, now: float) -> bool:
        return any(
            member.backlog > 0 and now < member.heard + LIMIT_PATIENCE for member in self._active.values()
        )

    def oldest_open(self, now: float) -> int:
        """The first round that its protectors are likely to keep open for a host that begins to send."""
        heads = self._heads
        while heads and heads[0][0] + self._join_time <= now:
            heads.popleft()
        oldest, total, most, own = self.head + 1, 0.0, 0.0, 0.0
        for member, expected in self.senders(now):
            if expected == NEVER:
                oldest = min(oldest, member.serial + 1) if member.backlog == SEEING else oldest
            else:
                total, most = total + expected, max(most, expected)
                own = expected if member is self.me else own
        if heads and max(own, total - most) >= JOINERS[0]:
            oldest = min(oldest, heads[0][1] + 1)
        return max(oldest, self.head - MOST_LAG)

    def _still_holds(self, limit: int | None, now: float) -> bool:
        """The last notice will do: it is fresh, and its limit leaves between half and twice the room."""
        told = self.me.limit
        if (self.me.backlog or told is not None) and now >= self.me.heard + TICK * 0.9:
            return False
        if limit is None or told is None:
            return limit == told
        return limit == told or (limit - self.head) / 2 <= told - self.head <= 2 * (limit - self.head)
