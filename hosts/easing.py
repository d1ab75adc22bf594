"""Keeps a site from leaping ahead when a limit ends in silence.

Whoever set the limit may be dead, or only too busy to speak. So the site goes on at its recent rate, and
speeds up from there.

It starts with some room, since its limit binds the neighbours too. On a slow machine their notices come late
all the time, so at any moment one host or another has just started.
"""

from math import expm1

from npc.hosts.outbox import NEVER
from npc.protocol._timing import EASING_GROWTH, EASING_RATE, EASING_ROOM, EASING_TIME, MOST_LAG, TICK


class Easing:
    def __init__(self, head: int) -> None:
        self._rate, self._head = 0.0, head  # rounds a second lately, and the newest round at the last tick
        self._from, self._from_rate, self._since = 0, 0.0, -NEVER

    def tick(self, head: int) -> None:
        if head - self._head < 64 * MOST_LAG:  # or it has taken up another host's count
            self._rate += ((head - self._head) / TICK - self._rate) / 8
        else:
            self.stop()
        self._head = head

    def start(self, head: int, now: float) -> None:
        self._from, self._from_rate, self._since = head + EASING_ROOM, max(self._rate, EASING_RATE), now

    def stop(self) -> None:
        self._since = -NEVER

    def limit(self, now: float) -> int | None:
        """The last round that may be filled."""
        if now >= self._since + EASING_TIME:
            return None
        return self._from + int(self._from_rate * EASING_GROWTH * expm1((now - self._since) / EASING_GROWTH))
