"""Asks the testbed how it is, once for all clients."""

import threading
import time
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from npc._base.errors import NpcError, TestbedError
from npc.protocol._events import Event
from npc.protocol._status import FIGURES, Figure, LinkFault, Roles, Status, in_force

if TYPE_CHECKING:
    from npc.testbed import Testbed

_PERIOD = 0.5  # seconds
_REMEMBERED = 240  # periods
_SENDER: tuple[Figure, ...] = ("sent", "dropped")  # it counts these, and the receiver the others


@dataclass(frozen=True)
class Sample:
    time: float
    status: Status
    roles: Roles
    faults: list[LinkFault]
    events: list[Event]
    totals: dict[str, int]
    decoding: list[str]  # the hosts that decoded packets in the last period
    history: list[dict[str, float]]
    _taken: float = field(default_factory=lambda: time.monotonic())

    @property
    def age(self) -> float:
        return round(time.monotonic() - self._taken, 3)


class Totals:
    """Adds up the connections' figures, keeping what an agent had counted when it stopped."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[dict[str, int], dict[str, int]]] = {}  # host: its counters and figures
        self._earlier_runs: Counter[str] = Counter(dict.fromkeys(FIGURES, 0))

    def update(self, status: Status) -> dict[str, int]:
        incoming = {row["to"]: row for row in status["connections"]}
        for outgoing in status["connections"]:
            host = outgoing["from"]
            if counters := status["agents"][host].get("counters"):
                before, figures = self._last.get(host, ({}, {}))
                if any(counters[name] < count for name, count in before.items()):  # it has restarted
                    self._earlier_runs.update(figures)
                figures = {name: (outgoing if name in _SENDER else incoming[host])[name] for name in FIGURES}
                self._last[host] = counters, figures
        totals = self._earlier_runs.copy()
        for _, figures in self._last.values():
            totals.update(figures)
        return dict(totals)


class Sampler:
    def __init__(self, bed: "Testbed") -> None:
        self._bed, self._totals = bed, Totals()
        self._history: deque[dict[str, float]] = deque(maxlen=_REMEMBERED)
        self._decoded: dict[str, int] = {}
        self._decoding: list[str] = []
        self._latest: Sample | str = "the dashboard has not started"
        self._lock, self._stopped = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        self.sample(periodic=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join()
        self._latest = "the testbed is no longer running"

    def latest(self) -> Sample:
        """Raises TestbedError if the testbed could not be asked."""
        latest = self._latest
        if isinstance(latest, str):
            raise TestbedError(latest)
        return latest

    def sample(self, periodic: bool = False) -> None:
        with self._lock:
            bed = self._bed
            try:
                status, now = bed.status(), time.time()
                roles, faults, events = bed.roles(), bed.faults(), bed.events()
            except (NpcError, OSError) as error:
                self._latest = str(error)
                return
            totals = self._totals.update(status)
            if periodic:
                self._history.append({"time": now, **totals})
                decoded = {row["to"]: row["decoded"] for row in status["connections"]}
                rising = [host for host, count in self._decoded.items() if decoded[host] > count]
                # With no fault, a packet counts as decoded only until its slower original arrives.
                troubled = any(path["state"] != "up" for path in status["paths"]) or any(
                    map(in_force, faults)
                )
                self._decoding = rising if troubled else []
                self._decoded = decoded
            history = list(self._history)
            self._latest = Sample(now, status, roles, faults, events, totals, self._decoding, history)

    def _run(self) -> None:
        took = 0.0
        # A large or busy network is asked less often, so that watching takes little from it.
        while not self._stopped.wait(max(_PERIOD - took, min(2 * took, 2))):
            began = time.monotonic()
            self.sample(periodic=True)
            took = time.monotonic() - began
