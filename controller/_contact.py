"""The controller's conversation with one agent."""

from typing import Any

from npc.coding._masks import mask_of
from npc.protocol._assignment import Assignment
from npc.protocol._plan import Host
from npc.protocol._view import Presence
from npc.protocol._wire import WRAP, distance
from npc.protocol.layers import NPC, Poll, Report

_TIMEOUT = 1.0  # seconds without a report; agents send one every 0.3 s
_RESEND = 0.1


class Contact:
    def __init__(self, host: Host, state: Presence, width: int, first_poll: int) -> None:
        self.host, self.state, self._width = host, state, width
        self.reachable = False  # some port of the host is up, on a connected switch
        self.ports: set[int] = set()  # the paths whose ports its latest report came through
        self.last_frame = b""
        self.epoch = self.seq = self.schedule = self._number = self._digest = 0
        self._heard = self._roles_due = self._poll_due = 0.0
        self._poll = self._answered = first_poll
        self._probe: set[int] = set()

    @property
    def listening(self) -> bool:
        """The agent has spoken to this run of the controller and should answer."""
        return self.reachable and self.state == "up" and self.epoch != 0

    def is_old(self, report: Report) -> bool:
        return report.epoch == self.epoch and distance(report.number, self._number) <= 0

    def hear(self, report: Report, now: float) -> None:
        self.state, self._heard = "up", now
        self.epoch, self._number, self.seq = report.epoch, report.number, report.seq
        self.schedule, self._digest = report.schedule, report.digest
        if report.poll == self._poll & WRAP:
            self._answered = self._poll
            self._probe.clear()

    def time_out(self, now: float) -> bool:
        """True at the moment at which the agent is found dead. Silence counts only while it could speak."""
        if not self.reachable:
            self._heard = now
        if self.state != "up" or now < self._heard + _TIMEOUT:
            return False
        self.state = "down"
        return True

    def follows(self, assignment: Assignment) -> bool:
        return (self.schedule, self._digest) == (assignment.number, assignment.digest)

    def ask(self, probe: int | None = None) -> int:
        """Ask for a report, after a burst of probes on one path. Returns a ticket for `has_answered`."""
        if probe:
            self._probe.add(probe)
        self._poll += 1
        self._poll_due = 0
        return self._poll

    def has_answered(self, ticket: int) -> bool:
        return self._answered >= ticket

    def hurry(self) -> None:
        self._roles_due = 0

    def due(self, assignment: Assignment, now: float) -> list[bytes]:
        """The frames to send now: each is repeated until the agent's report shows that it arrived."""
        frames = []
        if not self.follows(assignment) and now >= self._roles_due:
            self._roles_due = now + _RESEND
            frames += assignment.frames
        if self._answered != self._poll and now >= self._poll_due:
            self._poll_due = now + _RESEND
            frames.append(self.poll_frame(self._probe, poll=self._poll & WRAP))
        return frames

    def poll_frame(self, probe: set[int], **fields: Any) -> bytes:
        return bytes(
            NPC(path=0) / Poll(width=self._width, probe=mask_of(probe).to_bytes(self._width), **fields)
        )
