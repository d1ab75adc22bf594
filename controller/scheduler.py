"""The schedules in force: one for each direction, on the same paths and under one number."""

from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from math import inf

from npc.coding import Schedule
from npc.controller.contact import Contact
from npc.controller.gauge import Gauge, Reading
from npc.controller.learner import Learner
from npc.controller.roles import Condition, arrange, share_out, shares_of
from npc.protocol._assignment import Assignment
from npc.protocol._plan import Host, Plan, frame_time_at
from npc.protocol._view import DIRECTIONS, Cycle, Direction, Pace, Priorities, View
from npc.protocol._wire import SAMPLE
from npc.protocol.layers import Survey


def _direction(sender: Host) -> Direction:
    return "ab" if sender.site == "a" else "ba"


class Scheduler:
    def __init__(self, plan: Plan, view: View | None) -> None:
        self._plan = plan
        self.priorities = view.priorities if view else Priorities(rounds=plan.rounds, demand=plan.demand)
        self.learners = {way: self._learner(way, view) for way in DIRECTIONS}
        self._shares: dict[int, Fraction] = shares_of(Schedule(plan.n, plan.t, self.priorities.rounds))
        self._situation: object = None
        self._arranged_for: dict[Direction, object] = {}
        self.for_rates = False  # nothing else had changed at the last review
        self._surveyed = False  # since the last review
        self._digests: set[int] = set()  # that were given out under this number
        self.number, self.active = (view.schedule, view.active) if view else (1, tuple(plan.numbers))
        first = None if view else arrange(plan, self.priorities, self._shares, None)
        self.cycles = {way: first or view.cycle(way) for way in DIRECTIONS}  # type: ignore[union-attr]
        self._assignments = self._assign()

    @property
    def paces(self) -> dict[Direction, Pace]:
        return {way: learner.planned for way, learner in self.learners.items() if learner.planned}

    def of(self, host: Host) -> Assignment:
        return self._assignments[_direction(host)]

    def gauges_of(self, sender: Host) -> Mapping[int, Gauge]:
        return self.learners[_direction(sender)].gauges

    def is_followed_by(self, contact: Contact) -> bool:
        return contact.follows(self.of(contact.host))

    def is_foreign(self, contact: Contact) -> bool:
        """It follows a schedule of an earlier controller that left no view, and this number would not do."""
        same = contact.schedule == self.number and contact.digest not in self._digests
        return same or contact.schedule > self.number

    def renumber(self, after: int) -> None:
        self.number, self._digests = after % 0xFFFFFFFF + 1, set()
        self._assignments = self._assign()

    def hear(self, contact: Contact, survey: Survey, now: float) -> None:
        if self.is_followed_by(contact):
            samples = SAMPLE.iter_unpack(bytes(survey.payload))
            self.measure(contact.host, samples, bool(survey.backlog), bool(survey.strained), now)

    def measure(
        self, sender: Host, samples: Iterable[tuple[int, ...]], backlog: bool, strained: bool, now: float
    ) -> None:
        gauges = self.gauges_of(sender)
        for path, (kbit, queue, busy) in zip(sender.paths, samples, strict=True):
            # Frames that are stored and forwarded at their given rate are late without any queue.
            given = self._plan.rates[path - 1] if self._plan.bw else inf
            waits = queue / 1e4 > len(self._plan.paths[path - 1].links) * frame_time_at(given)
            gauges[path].hear(Reading(kbit / 1e3, queue / 1e4, waits * busy / 100, backlog, strained), now)
        self._surveyed = True

    def replan(self, conditions: Mapping[int, Condition], apart: Collection[int], now: float) -> bool:
        """True if the agents must be told. Of a fixed schedule, only the slow paths change."""
        plan, situation = self._plan, (self.priorities, conditions, apart)
        if situation == self._situation and not self._surveyed:
            return False
        if situation != self._situation:
            wanted = Schedule(plan.n, plan.t, self.priorities.rounds)
            self._shares = share_out(plan, wanted, conditions, apart) if plan.adapt else shares_of(wanted)
        self.for_rates = situation == self._situation
        self._situation, self._surveyed = situation, False
        active, cycles = tuple(self._shares), dict(self.cycles)
        for way, learner in self.learners.items():
            learner.review(active, now)
            pace = learner.planned if learner.planned and learner.planned.slow else None
            if self._arranged_for.get(way) != (needs := (self.priorities, self._shares, pace)):
                cycles[way], self._arranged_for[way] = arrange(plan, *needs), needs
        if (active, cycles) == (self.active, self.cycles):
            return False
        same_roles = active == self.active and all(_alike(cycles[way], self.cycles[way]) for way in cycles)
        for way, learner in self.learners.items():
            for gauge in learner.gauges.values() if cycles[way] != self.cycles[way] else ():
                gauge.clear()
        self.active, self.cycles = active, cycles
        if same_roles:
            self._assignments = self._assign()
        else:
            self.renumber(self.number)
        return True

    def _learner(self, way: Direction, view: View | None) -> Learner:
        plan = self._plan
        gauges = {
            k: Gauge(
                plan.rates[k - 1] if plan.bw else None, getattr(view.paths[k - 1], way).rate if view else None
            )
            for k in plan.numbers
        }
        return Learner(plan.t, plan.rates, gauges, view.paces.get(way) if view else None)

    def _assign(self) -> dict[Direction, Assignment]:
        assignments = {
            way: Assignment(self._plan.n, self.number, self.active, cycle.rounds, cycle.resting, cycle.slow)
            for way, cycle in self.cycles.items()
        }
        self._digests.update(each.digest for each in assignments.values())
        return assignments


def _alike(one: Cycle, other: Cycle) -> bool:
    return (one.rounds, one.resting) == (other.rounds, other.resting)
