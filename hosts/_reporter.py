"""Decides when an agent reports to the controller, and through which of its ports."""

from npc.coding._masks import mask_of
from npc.hosts._monitor import PathMonitor
from npc.hosts._outbox import Outbox
from npc.hosts._sender import Sender
from npc.protocol._assignment import Assignment
from npc.protocol._wire import WRAP
from npc.protocol.layers import NPC, Report

_HEARTBEAT_TICKS = 10


class Reporter:
    def __init__(self, t: int, outbox: Outbox, sender: Sender, monitors: dict[int, PathMonitor]) -> None:
        self._ports = t + 1
        self._outbox, self._sender, self._monitors = outbox, sender, monitors
        self._number = self._silent = 0
        self._ticks = _HEARTBEAT_TICKS
        self.assignment: Assignment | None = None
        self.poll = 0

    def tick(self) -> None:
        self._ticks += 1
        if self._ticks >= _HEARTBEAT_TICKS or self._silent_now() != self._silent:
            self.report()

    def report(self) -> None:
        monitors, codec = self._monitors, self._outbox.codec
        self._number, self._ticks, self._silent = (self._number + 1) & WRAP, 0, self._silent_now()
        report = Report(
            epoch=self._sender.epoch,
            number=self._number,
            schedule=self.assignment.number if self.assignment else 0,
            digest=self.assignment.digest if self.assignment else 0,
            poll=self.poll,
            seq=self._sender.seq,
            width=codec.width,
            silent=self._silent.to_bytes(codec.width),
            loss=[monitor.loss for monitor in monitors.values()],
        )
        frame = bytes(NPC(site=codec.site, path=min(monitors)) / report)
        # Of t+1 ports that hear the far site, one works even if t have just failed.
        hearing = [path for path, monitor in monitors.items() if not monitor.silent]
        turn = self._number % max(1, len(hearing))
        ports = (hearing[turn:] + hearing[:turn])[: self._ports]
        self._outbox.output.control += [
            (path, frame) for path in (ports if len(ports) == self._ports else monitors)
        ]

    def _silent_now(self) -> int:
        return mask_of([path for path, monitor in self._monitors.items() if monitor.silent])
