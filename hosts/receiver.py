"""Collects rounds from the paths and from the neighbours, and rebuilds this host's missing packets.

Invariants:
- A data frame on an own path goes to the stream at once; decoding only ever adds packets.
- A protection frame is passed to the hosts whose paths it covers. That is how one whose path is dead
  learns of a round. If it cannot solve the round alone, it asks the LAN for the rest, once.
- Neighbours answer with what they have of that round, and go on as more of it arrives.
- Rounds are forgotten oldest first, by age and by the number of frames kept.
"""

from collections import deque
from itertools import islice

from npc.coding._masks import mask_of
from npc.hosts.outbox import EVERYONE, Outbox
from npc.hosts.round import Round, Unverified
from npc.hosts.stream import Stream
from npc.protocol._codec import WANT
from npc.protocol._plan import Host, Plan
from npc.protocol._timing import LATEST_ROUNDS, MOST_KEPT
from npc.protocol._wire import distance

Key = tuple[int, int]  # a round's serial number and protection paths


class _Sharing:
    __slots__ = ("asked", "frames", "wanted_by")

    def __init__(self) -> None:
        self.frames: list[tuple[int, bytes]] = []  # from own paths: (paths whose owners have it, frame)
        self.wanted_by = 0  # the paths of the neighbours that asked
        self.asked = False


class Receiver:
    def __init__(self, plan: Plan, host: Host, outbox: Outbox, stream: Stream, keep: float) -> None:
        self._n, self._outbox, self._stream, self._keep = plan.n, outbox, stream, keep
        self._own = mask_of(host.paths)
        self._t, self._alone = plan.t, plan.pairs == 1
        self._siblings = {k: mask_of(other.paths) for other in plan.hosts.values() for k in other.paths}
        self._rounds: dict[Key, Round] = {}
        self._sharing: dict[Key, _Sharing] = {}
        self._begun: deque[tuple[float, Key]] = deque()
        self._frames = 0  # in all the rounds
        self._incomplete: dict[Key, None] = {}

    @property
    def newest(self) -> int:
        """The serial number of the latest of the last few rounds that were seen."""
        serials = [serial for _, (serial, _) in islice(reversed(self._begun), LATEST_ROUNDS)]
        return max(serials, key=lambda serial: distance(serial, serials[0]), default=0)

    def data(self, key: Key, path: int, symbol: bytes, frame: bytes, now: float) -> None:
        bit = 1 << (path - 1)
        round_ = self._rounds.get(key)
        if round_ is None or (
            round_.known & bit and round_.symbols[path] != symbol
        ):  # or its sender restarted
            round_ = self._begin(key, now)
        round_.symbols[path] = symbol
        round_.known |= bit
        round_.frames += 1
        self._frames += 1
        if bit & self._own:
            self._stream.accept(symbol, now)
            if round_.solved & bit:
                round_.solved ^= bit
                self._outbox.counters.overtaken += 1
            if not self._alone:
                self._share(key, 0, frame)
        if round_.covered:
            self._review(key, round_)

    def protection(
        self, key: Key, path: int, cover: int, digest: int, symbol: bytes, frame: bytes, now: float
    ) -> None:
        round_ = self._rounds.get(key) or self._begin(key, now)
        round_.equations[path, cover] = (digest, symbol)
        round_.covered |= cover
        round_.frames += 1
        self._frames += 1
        if not self._alone and self._own >> (path - 1) & 1:
            self._share(key, cover, frame)
        self._review(key, round_)

    def want(self, key: Key, path: int, now: float) -> None:
        if key not in self._rounds:
            self._begin(key, now)
        sharing = self._sharing_of(key)
        sharing.wanted_by |= self._siblings[path]
        for holders, frame in sharing.frames:
            if not holders & self._siblings[path]:
                self._outbox.to_owners(self._siblings[path], frame)

    def advance(self, now: float) -> bool:
        """Call after a batch of frames, so that nothing is solved for that was about to be read.

        True if the batch showed that the peer has sent a packet which has not come.
        """
        missing = False
        for key in self._incomplete:
            round_ = self._rounds.get(key)
            if round_ and round_.covered & self._own & ~round_.known:
                self._complete(key, round_, now)
                missing = True
        self._incomplete.clear()
        begun, expired = self._begun, now - self._keep
        while begun and (self._frames > MOST_KEPT or len(begun) > MOST_KEPT or begun[0][0] < expired):
            self._forget(begun.popleft()[1])
        return missing

    def _begin(self, key: Key, now: float) -> Round:
        if key in self._rounds:
            self._forget(key)
        self._begun.append((now, key))
        round_ = self._rounds[key] = Round(key[1])
        return round_

    def _review(self, key: Key, round_: Round) -> None:
        if round_.covered & self._own & ~round_.known:
            self._incomplete[key] = None
        elif self._alone and len(round_.equations) >= self._t and not round_.solved:
            self._forget(key)  # a lone sender protects a round once, and no neighbour will ask for it

    def _forget(self, key: Key) -> None:
        if round_ := self._rounds.pop(key, None):
            self._frames -= round_.frames
            self._sharing.pop(key, None)

    def _sharing_of(self, key: Key) -> _Sharing:
        sharing = self._sharing.get(key)
        if sharing is None:
            sharing = self._sharing[key] = _Sharing()
        return sharing

    def _share(self, key: Key, cover: int, frame: bytes) -> None:
        sharing = self._sharing_of(key)
        sharing.frames.append((cover, frame))
        if cover | sharing.wanted_by:
            self._outbox.to_owners(cover | sharing.wanted_by, frame)

    def _complete(self, key: Key, round_: Round, now: float) -> None:
        outbox = self._outbox
        try:
            found = round_.solve(self._n)
        except Unverified:
            outbox.counters.unverified += 1
            return
        for path, symbol in found.items():
            if self._own >> (path - 1) & 1 and self._stream.accept(symbol, now):
                outbox.counters.rebuilt += 1
            else:
                round_.solved &= ~(1 << (path - 1))
        if round_.covered & self._own & ~round_.known and not self._alone:
            sharing = self._sharing_of(key)
            if not sharing.asked:
                sharing.asked = True
                fields = (key[0], outbox.codec.width, key[1].to_bytes(outbox.codec.width))
                outbox.on_lan(WANT, EVERYONE, fields)
