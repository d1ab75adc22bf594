"""Applies faults, and makes sure by the kernel's evidence that each took effect."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from npc._baselines import SchemeBed
from npc._experiments._timeline import Change
from npc.coding._errors import NpcError
from npc.protocol._events import Event
from npc.topo._system import TestbedError, wait_until

_REPORTS = ("link_down", "path_down", "path_degraded", "switch_down", "agent_down")
_SOUND = {"down": False, "loss": [0, 0], "dropped": 0}
_PATIENCE = 3  # seconds for a silent fault to meet a frame


class NoEffect(NpcError):
    def __init__(self, change: Change, reason: str) -> None:
        super().__init__(f"`{change}` took no effect: {reason}")


@dataclass
class Applied:
    change: Change
    time: float
    links: dict[int, list[str]]  # that it changed, with their ends
    until: float = float("inf")  # when it was repaired or replaced
    dropped: int | None = None  # frames, by a silent fault

    def report_ms(self, events: list[Event]) -> float | None:
        """The time until the controller's first word of it."""
        for event in events:
            if self.time <= event["time"] <= self.until and event["event"] in _REPORTS and self._is_in(event):
                return float(round((event["time"] - self.time) * 1000, 3))
        return None

    def _is_in(self, event: Event) -> bool:
        subject = event.get({"agent": "host"}.get(self.change.verb, self.change.verb))
        return (subject,) == self.change.target or event.get("link") in self.links.values()


class Injector:
    def __init__(self, bed: SchemeBed, patient: bool = False) -> None:
        """If `patient`, a silent fault is kept until it has dropped a frame."""
        self._bed, self._patient = bed, patient
        self._links = self._look()
        self._silent: list[tuple[Applied, int]] = []  # in force, with what their links had dropped before
        self._open: list[Applied] = []
        self.applied: list[Applied] = []

    def apply(self, *changes: Change) -> None:
        """Several at once must be different paths' cuts or repairs."""
        first = changes[0]
        if first.verb in ("controller", "agent"):
            self._restart(first)
            return
        if self._patient:
            self._wait_for_drops(first)
        before, moment = self._links, self._bed.strike(*(change.call for change in changes))
        self._links = after = self._look()
        changed = {
            index: (after.get(index) or before[index])["link"]
            for index in before.keys() | after.keys()
            if any(
                before.get(index, _SOUND)[key] != after.get(index, _SOUND)[key] for key in ("down", "loss")
            )
        }
        if len(changed) < len(changes):
            raise NoEffect(first, "there was nothing to repair" if first.is_repair else "it was so already")
        for fault, earlier in list(self._silent):
            if fault.links.keys() & changed.keys() and not self._still_drops(fault, before):
                self._close(fault, earlier)
        for change in changes:
            self._record(Applied(change, moment, changed))
        if not first.is_repair and any(after[i]["loss"] != before.get(i, _SOUND)["loss"] for i in changed):
            self._silent.append((self.applied[-1], sum(before.get(i, _SOUND)["dropped"] for i in changed)))

    def finish(self) -> None:
        self._links = self._look()
        for fault, earlier in list(self._silent):
            self._close(fault, earlier)

    def _restart(self, change: Change) -> None:
        def runs() -> bool:
            status = self._bed.status()
            return bool(
                (status["agents"][change.target[0]] if change.target else status["controller"])["running"]
            )

        if runs() == change.is_repair:
            raise NoEffect(change, "it was so already")
        self._record(Applied(change, self._bed.strike(change.call), {}))
        if runs() != change.is_repair:
            raise NoEffect(change, "the process did not follow")

    def _record(self, applied: Applied) -> None:
        for earlier in self._open:
            same = earlier.change[:2] == applied.change[:2] or earlier.links.keys() & applied.links.keys()
            if same and applied.change.is_repair:
                earlier.until = applied.time
        self._open = [
            each for each in (*self._open, applied) if each.until > applied.time and not each.change.is_repair
        ]
        self.applied.append(applied)

    def _still_drops(self, fault: Applied, before: dict[int, dict[str, Any]]) -> bool:
        """No direction in which its link dropped frames has changed."""
        return all(
            not was or was == now
            for index in fault.links
            for was, now in zip(before[index]["loss"], self._links.get(index, _SOUND)["loss"], strict=True)
        )

    def _dropped(self, fault: Applied, links: dict[int, dict[str, Any]]) -> int:
        return sum(links.get(index, _SOUND)["dropped"] for index in fault.links)

    def _close(self, fault: Applied, earlier: int) -> None:
        self._silent.remove((fault, earlier))
        fault.dropped = self._dropped(fault, self._links) - earlier
        if not fault.dropped:
            raise NoEffect(fault.change, "it dropped no frame; send traffic over it, or make it last longer")

    def _wait_for_drops(self, change: Change) -> None:
        for fault, earlier in self._silent:
            if fault.change.target == change.target:
                with suppress(TestbedError):  # `_close` says it better
                    wait_until(lambda: self._dropped(fault, self._look()) > earlier, "a drop", _PATIENCE)  # noqa: B023

    def _look(self) -> dict[int, dict[str, Any]]:
        return {row["index"]: row for row in self._bed.faults()}
