"""Paces a site's rounds to the rate of its paths, or a slow path's frames to its own.

A round occupies every path for as long as its longest frame, since protection frames are that long.
Each host of a site keeps this same account from what it hears, so no path is offered more than it carries.
"""

from npc.protocol._timing import MOST_LAG, PACER_CATCH_UP, PACER_DEBT, PACER_STEP, PACER_USE, PROBE_RATE

_ETHERNET = 14  # bytes of a header, which a link's rate counts


class Pacer:
    def __init__(self, mbit: float, largest: int) -> None:
        """`largest` is the size of the largest frame."""
        self.full = largest + _ETHERNET
        self._seconds_per_byte = self._round_time = 0.0
        self.set_rate(mbit)
        self._longest: dict[int, int] = {}  # in the latest rounds
        self._ready_at = 0.0  # when the next round may be opened

    def set_rate(self, mbit: float) -> None:
        self._seconds_per_byte = 1 / (mbit * 1e6 / 8 * PACER_USE - PROBE_RATE)
        self._round_time = self.full * self._seconds_per_byte

    @property
    def next_step(self) -> float:
        """When a host with a backlog may open one."""
        return (self._ready_at // PACER_STEP + 1) * PACER_STEP + 1e-6

    def rounds(self, now: float, backlog: bool) -> int:
        """How many full rounds may be opened."""
        until = now // PACER_STEP * PACER_STEP if backlog else now
        spare = until - max(self._ready_at, now - PACER_CATCH_UP)
        return 1 + int(spare / self._round_time) if spare >= 0 else 0

    def note(self, serial: int, size: int, now: float) -> None:
        """A frame of `size` bytes was sent in this round."""
        longest = self._longest.get(serial, 0)
        if size > longest:
            if len(self._longest) >= 2 * MOST_LAG:
                self._longest = dict(list(self._longest.items())[MOST_LAG:])
            self._longest[serial] = size
            self.charge(size - longest, now)

    def charge_frames(self, size: int, now: float) -> None:
        """Their `size` lacks their Ethernet headers."""
        self.charge(size * self.full / (self.full - _ETHERNET), now)

    def charge(self, size: float, now: float) -> None:
        ready_at = max(self._ready_at, now - PACER_CATCH_UP) + size * self._seconds_per_byte
        self._ready_at = min(ready_at, max(self._ready_at, now + PACER_DEBT + 2 * self._round_time))
