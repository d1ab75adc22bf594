"""Learns the paths' rates in one direction, and decides when the schedule should follow them.

A path's rate is what it carries while a queue stands on it. The rounds' *pace* is the rate of the (t+1)-th
fastest path, and a path well below that is *slow*.

Invariants:
- A path is learned only if its queue holds up another path that has little.
- A slow path is offered more than its rate, and lets the rest pass. So an error upwards costs nothing, and
  the path shows it when its rate has risen.
- A path that turns slow or recovers changes the plan at once. Mere corrections come ever more rarely.
"""

from collections.abc import Collection, Mapping, Sequence
from math import inf

from npc.controller.gauge import Gauge
from npc.protocol._timing import CORRECTIONS, OFFERED, RETRIES, RISE, SLOW
from npc.protocol._view import Pace


class _Backoff:
    def __init__(self, waits: tuple[float, float]) -> None:
        self._least, self._most = waits
        self._wait, self._due = self._least, 0.0

    def allows(self, now: float) -> bool:
        if now < self._due:
            return False
        self._due, self._wait = now + self._wait, min(2 * self._wait, self._most)
        return True

    def reset(self) -> None:
        self._wait, self._due = self._least, 0.0


class Learner:
    def __init__(
        self, t: int, given: Sequence[float], gauges: Mapping[int, Gauge], pace: Pace | None
    ) -> None:
        """`given` is empty if no rates are. `pace` is what an earlier run planned for."""
        self._t, self.gauges = t, gauges
        self._given = dict(zip(gauges, given or [inf] * len(gauges), strict=True))
        self.planned = pace  # None while the given rates hold
        self._learned = {k: mbit for k, mbit in pace.slow.items() if mbit < self._given[k]} if pace else {}
        self._pace = pace.mbit if pace else inf
        self._tried = 0  # the path without which a higher pace was last tried
        self._corrections, self._retries = _Backoff(CORRECTIONS), _Backoff(RETRIES)

    def forget(self, path: int) -> None:
        self._learned.pop(path, None)

    def review(self, active: Collection[int], now: float) -> None:
        fresh = {path: self.gauges[path] for path in active if self.gauges[path].is_fresh(now)}
        slow = (
            self.planned.slow if self.planned else self._slow(active, self._given, self._ceiling(active, {}))
        )
        fast = {path: gauge for path, gauge in fresh.items() if path not in slow}
        busy = [gauge.mbit for gauge in fast.values() if gauge.has_backlog]
        jammed = any(gauge.is_full for gauge in fast.values())
        urgent = False
        if busy and self._learned:
            self._measure_pace(max(busy), any(gauge.is_at_its_rate for gauge in fast.values()))
        for path, gauge in fresh.items():
            if path in self._learned:
                urgent |= self._follow(
                    path,
                    gauge,
                    unbound=bool(busy) and (not jammed if path in fast else self._keeps_pace(gauge)),
                )
            if gauge.is_at_its_rate and any(other.is_held_up_by(gauge) for other in fresh.values()):
                urgent |= self._suspect(path, path in fast, active, now)
        self._decide(active, urgent, now)

    def _measure_pace(self, mbit: float, is_a_links: bool) -> None:
        """A dip that is not a link's does not end any path's being slow."""
        slow = {k: rate for k, rate in self._learned.items() if self.planned and k in self.planned.slow}
        self._pace = mbit if is_a_links or not slow else max(mbit, OFFERED[0] * max(slow.values()))
        if slow.get(self._tried, inf) < SLOW[0] * mbit:
            self._retries.reset()

    def _follow(self, path: int, gauge: Gauge, unbound: bool) -> bool:
        """True if the path has recovered. `unbound`: it is in every round, and another sets the pace."""
        if gauge.is_at_its_rate:
            self._learned[path] = gauge.learn()
        elif unbound or (gauge.exceeds(self._learned[path]) and RISE * gauge.mbit >= self._limit(path)):
            self.forget(path)
            return True
        elif gauge.exceeds(self._learned[path]):
            self._learned[path] = RISE * gauge.mbit
            return True
        return False

    def _keeps_pace(self, gauge: Gauge) -> bool:
        """A slow path whose learned rate is just under the pace could show no rise beyond that."""
        return not gauge.is_full and gauge.mbit >= SLOW[1] * self._pace

    def _limit(self, path: int) -> float:
        return min(self._given[path], self._pace)

    def _suspect(self, path: int, fast: bool, active: Collection[int], now: float) -> bool:
        """A full path holds up another. True if the rounds should try a higher pace without it."""
        mbit = self.gauges[path].mbit
        if mbit >= SLOW[0] * self._given[path]:
            return False
        self._learned[path] = self.gauges[path].learn()
        ceiling, tried = self._ceiling(active, self._learned), self.planned
        if not fast or mbit >= SLOW[0] * ceiling:
            return False
        if tried and mbit >= SLOW[0] * tried.mbit and not self._retries.allows(now):
            return False  # the others were no faster when they were last tried
        self._tried = path
        self._pace = ceiling if ceiling < inf else max(OFFERED[1] * mbit, tried.mbit if tried else 0)
        return True

    def _ceiling(self, active: Collection[int], learned: Mapping[int, float]) -> float:
        return sorted(learned.get(path, self._given[path]) for path in active)[-1 - self._t]

    def _slow(self, active: Collection[int], rates: Mapping[int, float], pace: float) -> dict[int, float]:
        """The t+1 fastest never are, and one that is given less than the pace always is."""
        before = self.planned.slow if self.planned else {}
        ceiling = self._ceiling(active, self._learned)
        return {
            path: rates[path]
            for path in sorted(active, key=rates.__getitem__)[: -1 - self._t]
            if rates[path] < SLOW[path in before] * pace or self._given[path] < ceiling
        }

    def _decide(self, active: Collection[int], urgent: bool, now: float) -> None:
        old = self.planned
        if not self._learned:
            self.planned, self._pace = None, inf
            return
        pace = min(self._pace, self._ceiling(active, self._learned))
        if pace == inf:  # what was learned is of paths that are not in use
            return
        new = Pace(mbit=pace, slow=self._slow(active, self._given | self._learned, pace))
        if urgent or not old or new.slow.keys() != old.slow.keys():
            self._corrections.reset()
            self.planned = new
        elif not new.slow or (not _still_fits(old, new) and self._corrections.allows(now)):
            self.planned = new


def _still_fits(old: Pace, new: Pace) -> bool:
    """Each slow path is offered enough to show a rise, and not so much that the plan would mislead."""
    least, usual, most = OFFERED
    for path, mbit in new.slow.items():
        offered = usual * old.slow[path] / old.mbit * new.mbit
        if offered > most * mbit or offered < min(least * mbit, new.mbit):
            return False
    return True
