"""The JSON API: what can be seen, and the few changes that can be made. See docs/watching.md."""

import secrets
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal

from pydantic import ConfigDict, Field, ValidationError
from typing_extensions import Self

from npc._base.errors import InputError, NpcError
from npc._show.schedule import notes
from npc._web.map import describe_network
from npc._web.sampler import Sampler
from npc.coding import Schedule
from npc.protocol._plan import Frozen, explain
from npc.protocol._status import in_force
from npc.protocol._view import Direction
from npc.topo.faults.changes import LinkState, SwitchState

if TYPE_CHECKING:
    from npc.testbed import Testbed, Traffic

VERSION = 1
_MOST_EVENTS = 1000  # in one answer


class _Change(Frozen):
    """A request's body."""

    model_config = ConfigDict(strict=True)

    def apply(self, api: "Api") -> dict[str, Any] | None:
        raise NotImplementedError


class _OnLink(_Change):
    percent: float | None = None
    size: int | None = None
    mbit: float | None = None
    direction: Direction | None = None

    @property
    def details(self) -> dict[str, Any]:
        return {"percent": self.percent, "size": self.size, "mbit": self.mbit, "direction": self.direction}


class _Link(_OnLink):
    a: str
    b: str
    state: LinkState
    which: int | None = None

    def apply(self, api: "Api") -> None:
        api.bed.link(self.a, self.b, self.state, self.which, **self.details)


class _Path(_OnLink):
    path: int
    fault: LinkState
    on: int | None = None

    def apply(self, api: "Api") -> None:
        api.bed.path(self.path, self.fault, on=self.on, **self.details)


class _Switch(_Change):
    name: str
    state: SwitchState

    def apply(self, api: "Api") -> None:
        api.bed.switch(self.name, self.state)


class _Agent(_Change):
    host: str
    action: Literal["pause", "resume"]

    def apply(self, api: "Api") -> None:
        api.bed.agent(self.host, self.action)


class _Restore(_Change):
    def apply(self, api: "Api") -> None:
        bed = api.bed
        for switch in bed.switch_faults():
            bed.switch(switch, "up")
        for path in bed._plan.numbers:
            bed.path(path, "up")
        for fault in bed.faults():
            if in_force(fault):
                bed.link(fault["link"][0], fault["link"][1], "up")
        for host, agent in bed.status()["agents"].items():
            if agent["paused"]:
                bed.agent(host, "resume")


class _Priorities(_Change):
    protect: list[int] | None = None
    demand: list[float] | None = None

    def apply(self, api: "Api") -> dict[str, Any]:
        plan = api.bed._plan
        schedule = Schedule.build(plan.n, plan.t, self.protect, self.demand, plan.rates)
        api.bed.set_priorities(self.protect, self.demand)
        return {"notes": notes(schedule, self.demand)}


class _Traffic(_Change):
    rate: int = Field(ge=0, le=10_000)

    def apply(self, api: "Api") -> dict[str, Any]:
        return {"stopped": api.set_traffic(self.rate)}


CHANGES: dict[str, type[_Change]] = {
    "link": _Link,
    "switch": _Switch,
    "path": _Path,
    "agent": _Agent,
    "restore": _Restore,
    "priorities": _Priorities,
    "traffic": _Traffic,
}


class Api:
    def __init__(self, bed: "Testbed") -> None:
        self.bed, self.sampler = bed, Sampler(bed)
        self._run = secrets.token_hex(4)  # tells a page that another testbed has taken this port
        self._changing = threading.Lock()
        self._traffic: Traffic | None = None
        self._rate = 0
        network = {"run": self._run, **describe_network(bed._plan)}
        self.views: dict[str, Callable[[Mapping[str, str]], dict[str, Any]]] = {
            "network": lambda _: network,
            "state": lambda _: self._state(),
            "history": lambda _: {"history": self.sampler.latest().history},
            "events": lambda query: self._events(query.get("after", "0")),
        }

    def __enter__(self) -> Self:
        self.sampler.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.sampler.stop()
        with self._changing, suppress(NpcError):
            self.set_traffic(0)

    def change(self, name: str, body: bytes) -> dict[str, Any]:
        """Once it returns, the change has taken effect and `state` shows it."""
        try:
            change = CHANGES[name].model_validate_json(body or b"{}")
        except ValidationError as error:
            raise InputError(explain(error)) from None
        with self._changing:
            self.sampler.latest()  # raises once the testbed is gone
            answer = change.apply(self)
            self.sampler.sample()
        return answer or {}

    def set_traffic(self, rate: int) -> dict[str, int] | None:
        """Returns what the receiving program made of the traffic that this replaces."""
        traffic, self._traffic, self._rate = self._traffic, None, 0
        flows = traffic.stop() if traffic else []
        if rate:
            self._traffic, self._rate = self.bed.traffic(rate), rate
        keys = ("sent", "delivered", "lost", "duplicated", "reordered", "corrupt")
        return {key: sum(getattr(flow, key) for flow in flows) for key in keys} if flows else None

    def _state(self) -> dict[str, Any]:
        sample = self.sampler.latest()
        return {
            "run": self._run,
            "time": sample.time,
            "age": sample.age,
            "totals": sample.totals,
            "decoding": sample.decoding,
            "traffic": self._rate,
            "events": len(sample.events),
            "status": sample.status,
            "roles": sample.roles,
            "faults": sample.faults,
        }

    def _events(self, after: str) -> dict[str, Any]:
        if not (after.isascii() and after.isdecimal() and len(after) < 16):
            raise InputError("after is the number of events to skip: a whole number, 0 or more")
        events = self.sampler.latest().events
        first = min(int(after), len(events))
        some = events[first : first + _MOST_EVENTS]
        return {"events": some, "next": first + len(some)}
