"""Applies faults, and makes sure by the kernel's evidence that each took effect."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

from npc._base.errors import NpcError, TestbedError
from npc._base.processes import wait_until
from npc._baselines import SchemeBed
from npc._experiments.timeline import Step, own_switches
from npc.protocol._events import Event
from npc.protocol._status import LinkFault
from npc.protocol._view import DIRECTIONS
from npc.topo.faults.changes import Change

_REPORTS = ("link_down", "path_down", "path_degraded", "switch_down", "agent_down", "lan_down")
_SOUND: LinkFault = {
    "index": -1,
    "link": [],
    "down": False,
    "loss": [0, 0],
    "mtu": [None, None],
    "rate": [None, None],
    "dropped": 0,
}
_PATIENCE = 3  # seconds for a silent fault to meet a frame
_RETURN = 20  # seconds for a path to carry frames again


class NoEffect(NpcError):
    def __init__(self, change: Change, reason: str) -> None:
        super().__init__(f"`{change}` took no effect: {reason}")


@dataclass
class Applied:
    change: Change
    time: float
    links: dict[int, list[str]]  # that it changed, with their ends
    paths: Collection[int] = ()  # that cross what it struck, if that is a switch or a link
    until: float = float("inf")  # when it was repaired or replaced
    dropped: int | None = None  # frames, by a silent fault

    def report_ms(self, events: list[Event]) -> float | None:
        """The time until the controller's first word of it."""
        for event in events:
            if self.time <= event["time"] <= self.until and event["event"] in _REPORTS and self._is_in(event):
                return float(round((event["time"] - self.time) * 1000, 3))
        return None

    def _is_in(self, event: Event) -> bool:
        subject = event.get("host" if self.change.verb == "agent" else self.change.verb)
        if event["event"] == "lan_down":
            return [event["host"], f"lan{event['host'][0]}"] in self.links.values()
        silent = event["event"].startswith("path") and event["path"] in self.paths
        return silent or (subject,) == self.change.target or event.get("link") in self.links.values()


def _drops(links: dict[int, LinkFault], index: int) -> list[tuple[float, int | None]]:
    """The loss and the MTU from each end of a link."""
    row = links.get(index, _SOUND)
    return list(zip(row["loss"], row["mtu"], strict=True))


def _condition(links: dict[int, LinkFault], index: int) -> object:
    row = links.get(index, _SOUND)
    return row["down"], row["rate"], _drops(links, index)


class Injector:
    def __init__(self, bed: SchemeBed, patient: bool = False) -> None:
        """If `patient`, a silent fault is kept until it has dropped a frame."""
        self._bed, self._patient = bed, patient
        self._links = self._look()
        self._silent: list[tuple[Applied, int]] = []  # in force, with what their links had dropped before
        self._open: list[Applied] = []
        self._aimed: dict[int, Change] = {}  # by path: what was struck in place of a drawn switch
        self.applied: list[Applied] = []

    def apply_drawn(self, step: Step) -> None:
        """A random change, fitted to its path's present route. A repair lasts until it has had its effect."""
        change = step.change
        if change.verb == "switch" and change.is_repair:
            change = self._aimed.pop(step.path).repair()
        elif change.verb == "switch":
            switches = own_switches(self._bed.routes(), step.path)
            if switches and change.target[0] not in switches:
                change = change._replace(target=(switches[0],))
            change = self._aimed[step.path] = (
                change if switches else Change("path", (step.path,), "blackhole")
            )
        elif change.verb == "path" and change.which:
            change = change._replace(which=min(change.which, len(self._bed.routes()[step.path - 1]) - 1))
        self.apply(change)
        if (
            change.is_repair
            and change.verb in ("switch", "agent")
            and step.path
            and self._bed.scheme == "npc"
        ):
            self._wait_until_carrying(step.path)

    def apply(self, *changes: Change) -> None:
        """Several at once must be different paths' cuts or repairs."""
        first = changes[0]
        if first.verb in ("controller", "agent"):
            self._restart(first)
            return
        if first.verb == "switch" and not self._cuts_links(first):
            self._inside_switch(first)
            return
        if self._patient:
            self._wait_for_drops(first)
        before, moment = self._links, self._bed.strike(*changes)
        self._links = after = self._look()
        changed = {
            index: (after.get(index) or before[index])["link"]
            for index in before.keys() | after.keys()
            if _condition(before, index) != _condition(after, index)
        }
        if len(changed) < len(changes):
            raise NoEffect(first, "there was nothing to repair" if first.is_repair else "it was so already")
        for fault, earlier in list(self._silent):
            if fault.links.keys() & changed.keys() and not self._still_drops(fault, before):
                self._close(fault, earlier)
        silent = not first.is_repair and any(_drops(after, i) != _drops(before, i) for i in changed)
        paths = self._crossing(*first.target) if silent and first.verb == "link" else ()
        for change in changes:
            self._record(Applied(change, moment, changed, paths))
        if silent:
            self._silent.append((self.applied[-1], sum(before.get(i, _SOUND)["dropped"] for i in changed)))

    def finish(self) -> None:
        self._links = self._look()
        for fault, earlier in list(self._silent):
            self._close(fault, earlier)

    def _restart(self, change: Change) -> None:
        def is_done() -> bool:
            if change.verb == "controller":
                return self._bed.controller_runs() == change.is_repair
            agent = self._bed.status()["agents"][change.target[0]]
            return (agent["running"] and (change.state == "stop" or not agent["paused"])) == change.is_repair

        if is_done():
            raise NoEffect(change, "it was so already")
        self._record(Applied(change, self._bed.strike(change), {}))
        if not is_done():
            raise NoEffect(change, "the process did not follow")

    def _cuts_links(self, change: Change) -> bool:
        """Or restores them."""
        return change.takes_carrier or self._bed.switch_faults().get(change.target[0]) == "down"

    def _inside_switch(self, change: Change) -> None:
        (name,) = change.target
        if self._bed.switch_faults().get(name, "up") == change.state != "flush":
            raise NoEffect(change, "there was nothing to repair" if change.is_repair else "it was so already")
        paths = self._crossing(name) if change.state == "drop" else ()
        self._record(Applied(change, self._bed.strike(change), {}, paths))

    def _crossing(self, *nodes: str) -> list[int]:
        return [path for path, route in enumerate(self._bed.routes(), 1) if set(nodes) <= set(route)]

    def _wait_until_carrying(self, path: int) -> None:
        def received() -> list[int]:
            row = self._bed.status()["paths"][path - 1]
            return [row[direction]["received"] for direction in DIRECTIONS]

        before = received()
        wait_until(lambda: all(map(int.__gt__, received(), before)), f"path {path} to work again", _RETURN)

    def _record(self, applied: Applied) -> None:
        for earlier in self._open:
            same = earlier.change[:2] == applied.change[:2] or earlier.links.keys() & applied.links.keys()
            if same and applied.change.is_repair:
                earlier.until = applied.time
        self._open = [
            each for each in (*self._open, applied) if each.until > applied.time and not each.change.is_repair
        ]
        self.applied.append(applied)

    def _still_drops(self, fault: Applied, before: dict[int, LinkFault]) -> bool:
        """No direction in which its link dropped frames has changed."""
        return all(
            not any(was) or was == now
            for index in fault.links
            for was, now in zip(_drops(before, index), _drops(self._links, index), strict=True)
        )

    def _dropped(self, fault: Applied, links: dict[int, LinkFault]) -> int:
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

    def _look(self) -> dict[int, LinkFault]:
        return {row["index"]: row for row in self._bed.faults()}
