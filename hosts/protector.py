"""Sends the protection frames of the rounds in which this host protects.

Invariants:
- Every symbol that arrives is covered once on each of this host's protection paths in its round.
- A round is closed when it is full, or else after the flush time. Only a neighbour that has announced a
  backlog is waited for longer, and only once.
- A symbol that comes after its round was closed gets a further frame. The code is linear, so the
  receiver can use the two together, and no delay on the LAN can leave a packet unprotected.
- A symbol on a path outside the schedule is covered alone, so that no other packet depends on it.
"""

from dataclasses import dataclass

from npc.coding._masks import mask_of, paths_of
from npc.coding._partial import encoder
from npc.hosts.outbox import NEVER, Outbox
from npc.protocol._codec import PROTECTION
from npc.protocol._plan import Host, Plan
from npc.protocol._timing import BACKLOG_PATIENCE, MOST_OPEN
from npc.protocol._wire import digest_of, distance


@dataclass(slots=True)
class _Open:
    serial: int
    protecting: int
    cycle_length: int
    opened: float
    symbols: dict[int, bytes]
    cover: int = 0


class Protector:
    def __init__(self, plan: Plan, host: Host, outbox: Outbox) -> None:
        self._n, self._outbox = plan.n, outbox
        self._own = mask_of(host.paths)
        self._flush = plan.flush_ms / 1000
        self._paths_of_pair = {other.pair: mask_of(other.paths) for other in plan.hosts.values()}
        self._open: dict[tuple[int, int], _Open] = {}  # oldest first
        self._backlogs: dict[int, int] = {}  # pair: the round in which it announced one
        self.active = mask_of(plan.numbers)
        self.deadline = NEVER

    def note_backlog(self, pair: int, serial: int, backlog: bool) -> None:
        if backlog:
            self._backlogs.setdefault(pair, serial)
        else:
            self._backlogs.pop(pair, None)

    def add(
        self,
        serial: int,
        protecting: int,
        cycle_length: int,
        symbols: dict[int, bytes],
        cover: int,
        now: float,
    ) -> None:
        """`cover` is the mask of the symbols' paths."""
        key, working = (serial, protecting), self.active & ~protecting
        round_ = self._open.get(key)
        if cover & ~working or (round_ is None and cover == working):
            self._protect(serial, protecting, cycle_length, symbols, cover)
            return
        if round_ and round_.cover & cover:  # a repeated copy, or a sender that restarted
            self._close(key)
            round_ = None
        if round_ is None:
            round_ = self._open[key] = _Open(serial, protecting, cycle_length, now, {})
        round_.symbols.update(symbols)
        round_.cover |= cover
        if not working & ~round_.cover:
            self._close(key)
        elif len(self._open) > MOST_OPEN:
            self._close(next(iter(self._open)))

    def advance(self, now: float) -> None:
        self.deadline = NEVER
        due = []
        for key, round_ in self._open.items():
            if now < round_.opened + self._flush:
                self.deadline = min(self.deadline, round_.opened + self._flush)
                break
            awaited = self._awaited(round_)
            if awaited and now < round_.opened + BACKLOG_PATIENCE:
                self.deadline = min(self.deadline, round_.opened + BACKLOG_PATIENCE)
                continue
            for pair in awaited:
                del self._backlogs[pair]
            due.append(key)
        for key in due:
            self._close(key)

    def _awaited(self, round_: _Open) -> list[int]:
        empty = self.active & ~round_.protecting & ~round_.cover
        return [
            pair
            for pair, since in self._backlogs.items()
            if self._paths_of_pair[pair] & empty and distance(round_.serial, since) > 0
        ]

    def _close(self, key: tuple[int, int]) -> None:
        round_ = self._open.pop(key)
        self._protect(*key, round_.cycle_length, round_.symbols, round_.cover)

    def _protect(
        self, serial: int, protecting: int, cycle_length: int, symbols: dict[int, bytes], cover: int
    ) -> None:
        outbox, width = self._outbox, self._outbox.codec.width
        covered = list(map(symbols.__getitem__, paths_of(cover)))
        fields = (
            serial,
            cycle_length,
            width,
            protecting.to_bytes(width),
            cover.to_bytes(width),
            digest_of(covered),
        )
        for path in paths_of(protecting & self._own):
            outbox.on_path(PROTECTION, path, fields, encoder(self._n, protecting, path, cover)(covered))
            outbox.counters.protection_sent += 1
