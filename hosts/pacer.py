"""Paces a site's rounds to the link rate.

A round occupies every path for as long as its longest frame, since protection frames are that long.
Each host of a site keeps this same account from what it hears, so no path is offered more than it carries.
"""

from npc.protocol._timing import PACER_CATCH_UP, PACER_USE


class Pacer:
    def __init__(self, mbit: float, reserved: float) -> None:
        """`reserved` bytes a second of each path are left for probes."""
        self._seconds_per_byte = 1 / (mbit * 1e6 / 8 * PACER_USE - reserved)
        self.ready_at = 0.0  # when the next round may be opened

    def charge(self, size: float, now: float) -> None:
        self.ready_at = max(self.ready_at, now - PACER_CATCH_UP) + size * self._seconds_per_byte
