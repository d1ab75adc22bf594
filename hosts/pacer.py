"""Paces a site's rounds to the link rate.

A round occupies every path for as long as its longest frame, since protection frames are that long.
Each host of a site keeps this same account from what it hears, so no path is offered more than it carries.
"""

from npc.protocol._timing import MOST_LAG, PACER_CATCH_UP, PACER_DEBT, PACER_STEP, PACER_USE


class Pacer:
    def __init__(self, mbit: float, reserved: float, full: int) -> None:
        """`reserved` bytes a second of each path are left for probes. The largest frame has `full` bytes."""
        self._seconds_per_byte = 1 / (mbit * 1e6 / 8 * PACER_USE - reserved)
        self.full, self._round_time = full, full * self._seconds_per_byte
        self._longest: dict[int, int] = {}  # in the latest rounds
        self._ready_at = 0.0  # when the next round may be opened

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

    def charge(self, size: float, now: float) -> None:
        ready_at = max(self._ready_at, now - PACER_CATCH_UP) + size * self._seconds_per_byte
        self._ready_at = min(ready_at, max(self._ready_at, now + PACER_DEBT + 2 * self._round_time))
