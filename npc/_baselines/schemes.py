"""The schemes' names and settings."""

from typing import NamedTuple

BFD_MS = 10  # between hellos; three missed ones condemn a path
PROBE_MS = 50  # the same for the rerouting controller's probes
RTO_MIN_MS = 30  # MPTCP's shortest retransmission timeout, for Linux's 200


class Scheme(NamedTuple):
    title: str
    lab: str  # its class in `_labs`


SCHEMES = {
    "none": Scheme("No protection", "Unprotected"),
    "reroute": Scheme("Controller rerouting", "Rerouting"),
    "failover": Scheme("Fast failover", "Failover"),
    "failover-bfd": Scheme("Fast failover + BFD", "FailoverWithBfd"),
    "duplicate": Scheme("Duplication (1+1)", "Duplication"),
    "mptcp": Scheme("MPTCP", "Mptcp"),
    "npc": Scheme("Protection code", "Coded"),
}
