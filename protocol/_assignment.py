"""A numbered schedule as the controller assigns it, and its way through `Roles` frames."""

from dataclasses import dataclass
from functools import cached_property
from zlib import crc32

from npc.coding._masks import mask_of, paths_of
from npc.protocol._wire import MalformedFrame, mask_width
from npc.protocol.layers import NPC, Roles

_ROOM = 1400  # for masks in one frame


@dataclass(frozen=True)
class Assignment:
    n: int
    number: int
    active: tuple[int, ...]  # the paths in use; in each round, those that do not protect work
    rounds: tuple[tuple[int, ...], ...]

    @cached_property
    def _masks(self) -> list[bytes]:
        return [mask_of(paths).to_bytes(mask_width(self.n)) for paths in (self.active, *self.rounds)]

    @cached_property
    def digest(self) -> int:
        return crc32(b"".join(self._masks))

    @cached_property
    def frames(self) -> list[bytes]:
        active, *rounds = self._masks
        step = _ROOM // len(active)
        common = Roles(
            schedule=self.number,
            digest=self.digest,
            cycle_length=len(rounds),
            width=len(active),
            active=active,
        )
        frames = []
        for first in range(0, len(rounds), step):
            common.first, common.rounds = first, b"".join(rounds[first : first + step])
            frames.append(bytes(NPC(path=0) / common))
        return frames


class Assembler:
    """Collects the frames of one schedule, in any order."""

    def __init__(self, n: int, t: int) -> None:
        self._n, self._t = n, t
        self._name: tuple[int, int] | None = None
        self._rounds: dict[int, tuple[int, ...]] = {}

    def add(self, roles: Roles) -> Assignment | None:
        """The schedule, once it is whole. Raises MalformedFrame if it does not fit this network."""
        if self._name != (roles.schedule, roles.digest):
            self._name, self._rounds = (roles.schedule, roles.digest), {}
        for index, at in enumerate(range(0, len(roles.rounds), roles.width), roles.first):
            self._rounds[index] = paths_of(int.from_bytes(roles.rounds[at : at + roles.width]))
        if any(index not in self._rounds for index in range(roles.cycle_length)):
            return None
        active = paths_of(int.from_bytes(roles.active))
        rounds = tuple(self._rounds[index] for index in range(roles.cycle_length))
        self._name = None
        if not rounds or len(active) <= self._t or active[-1] > self._n:
            raise MalformedFrame("a schedule for another network")
        if any(len(paths) != self._t or not set(paths) <= set(active) for paths in rounds):
            raise MalformedFrame("a schedule for another network")
        assignment = Assignment(self._n, roles.schedule, active, rounds)
        if assignment.digest != roles.digest:
            raise MalformedFrame("a schedule with a wrong digest")
        return assignment
