"""Rations the working slots of a host's slow paths: those that do not set the pace of the rounds.

Invariants:
- A slow path lets its working slots pass while its window is full or its given rate is used up. So it holds
  up no other path, however wrong the schedule is about its rate.
- It cannot let a protecting turn pass. Those slow the site down, before they take all of the path.
"""

from collections.abc import Mapping

from npc.hosts.outbox import NEVER
from npc.hosts.pacer import Pacer
from npc.hosts.window import Window
from npc.protocol._assignment import Assignment
from npc.protocol._plan import Host, Plan
from npc.protocol._timing import LEAST_DATA_SHARE
from npc.protocol._wire import largest_frame

_PLENTY = 1 << 20  # slots
_MOST_CREDIT = 2.0  # frames


class _Ration:
    def __init__(self, protects: float, works: bool, pacer: Pacer | None) -> None:
        self.protects, self.works, self.pacer = protects, works, pacer  # the first is a share of the rounds
        self.credit = 0.0  # frames of data that it may send even if its window is full
        self.granted = 0  # since it was last charged


class SlowPaths:
    def __init__(self, plan: Plan, host: Host) -> None:
        self._plan, self._own, self._frame = plan, host.paths, largest_frame(plan.n)
        self.of: dict[int, _Ration] = {}
        self.has_all = False  # the host has no other path
        self.allowed: dict[int, int] = {}  # slots that each may still take in this turn
        self.deadline = NEVER  # when a given rate allows more

    def assign(self, assignment: Assignment) -> None:
        self.has_all = set(self._own) <= set(assignment.slow)
        self.of, self.allowed, rates, length = {}, {}, self._plan.rates, len(assignment.rounds)
        for path in set(self._own).intersection(assignment.slow):
            protects = sum(path in protecting for protecting in assignment.rounds)
            works = protects + sum(path in resting for resting in assignment.resting) < length
            self.of[path] = _Ration(
                protects / length, works, Pacer(rates[path - 1], self._frame) if rates else None
            )

    @property
    def is_spent(self) -> bool:
        return not any(self.allowed.values())

    def allow(self, tight: Mapping[int, Window], backlog: bool, now: float) -> None:
        self.deadline = NEVER
        for path, ration in self.of.items():
            slots, window = _PLENTY if ration.works else 0, tight.get(path)
            if window:
                slots = min(slots, max(int(-(-window.room // self._frame)), int(ration.credit)))
            if ration.pacer and slots:
                slots = min(slots, ration.pacer.rounds(now, backlog))
                self.deadline = self.deadline if slots else min(self.deadline, ration.pacer.next_step)
            self.allowed[path] = slots

    def grant(self, slots: list[int]) -> list[int]:
        """Those of one round's slots that may be used."""
        granted = take(slots, self.allowed)
        for path in granted:
            if path in self.of:
                self.of[path].granted += 1
        return granted

    def charge(self, path: int, size: int, now: float) -> None:
        ration = self.of[path]
        credit = ration.credit + size / self._frame * LEAST_DATA_SHARE - ration.granted
        ration.credit, ration.granted = min(max(credit, 0.0), _MOST_CREDIT), 0
        if ration.pacer:
            ration.pacer.charge_frames(size, now)

    def room(self, path: int, window: Window) -> float:
        """The bytes that a path in every round may be given, before this one has too much to protect."""
        protects = self.of[path].protects
        return (window.room + window.size / 2) / protects if protects else NEVER


def take(slots: list[int], allowed: dict[int, int]) -> list[int]:
    """The slots that `allowed` does not forbid. It is left with the rest."""
    taken = [path for path in slots if allowed.get(path, 1) > 0]
    for path in taken:
        if path in allowed:
            allowed[path] -= 1
    return taken
