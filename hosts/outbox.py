"""Where the state machines leave what is to be sent, and what they count."""

from dataclasses import dataclass, field
from typing import Any

from npc.protocol._codec import Codec
from npc.protocol._plan import Host, Plan
from npc.protocol._wire import WRAP, largest_frame

EVERYONE = 0  # as a pair number: all the hosts on the LAN
NEVER = float("inf")


@dataclass(slots=True)
class Counters:
    """Since the agent started. docs/reference.md says what each one means."""

    sent: int = 0
    protection_sent: int = 0
    delivered: int = 0
    rebuilt: int = 0
    overtaken: int = 0
    skipped: int = 0
    late: int = 0
    no_roles: int = 0
    queue_full: int = 0
    oversize: int = 0
    malformed: int = 0
    misdirected: int = 0
    stale: int = 0
    unverified: int = 0


@dataclass(slots=True)
class Output:
    paths: list[tuple[int, bytes]] = field(default_factory=list)  # (path, frame), in sending order
    lan: list[tuple[int, bytes]] = field(default_factory=list)  # (pair or EVERYONE, frame)
    control: list[tuple[int, bytes]] = field(default_factory=list)  # (path whose port to use, frame)
    user: list[bytes] = field(default_factory=list)


class Outbox:
    def __init__(self, plan: Plan, host: Host, codec: Codec, first_count: int) -> None:
        self.codec = codec
        self.counters = Counters()
        self.output = Output()
        self.carried_full: set[int] = set()  # the paths that were given a frame of the largest size
        self._largest, self._first_path = largest_frame(plan.n), host.paths[0]
        self._counts = dict.fromkeys(host.paths, first_count)
        self._others = {path: plan.pair_of(path) for path in plan.numbers if path not in host.paths}
        self._owners: dict[int, tuple[int, ...]] = {}

    def take(self) -> Output:
        output, self.output = self.output, Output()
        return output

    def on_path(self, kind: int, path: int, fields: tuple[Any, ...], payload: bytes = b"") -> bytes:
        """Send a frame whose first field, the path's count, is filled in here."""
        count = self._counts[path] = (self._counts[path] + 1) & WRAP
        frame = self.codec.pack(kind, path, (count,) + fields, payload)  # noqa: RUF005 (quicker)
        self.output.paths.append((path, frame))
        if len(frame) == self._largest:
            self.carried_full.add(path)
        return frame

    def on_lan(self, kind: int, pair: int, fields: tuple[Any, ...], payload: bytes = b"") -> None:
        self.output.lan.append((pair, self.codec.pack(kind, self._first_path, fields, payload)))

    def to_owners(self, paths: int, frame: bytes) -> None:
        """Send a frame over the LAN to the other hosts that own any path in the mask."""
        owners = self._owners.get(paths)
        if owners is None:
            pairs = {pair for path, pair in self._others.items() if paths >> (path - 1) & 1}
            everyone = len(pairs) > 1 and pairs == set(self._others.values())
            if len(self._owners) >= 4096:
                self._owners.clear()
            owners = self._owners[paths] = (EVERYONE,) if everyone else tuple(sorted(pairs))
        for pair in owners:
            self.output.lan.append((pair, frame))
