"""The schemes' names and settings."""

from typing import NamedTuple

BFD_MS = 10  # between hellos; three missed ones condemn a path
PROBE_MS = 50  # the same for the rerouting controller's probes
RTO_MIN_MS = 30  # MPTCP's shortest retransmission timeout, for Linux's 200
MPTCP_TUNING = f"rto_min {RTO_MIN_MS}ms quickack 1"  # of its routes
MPTCP_SETTINGS = (
    "net.mptcp.enabled=1",
    "net.mptcp.stale_loss_cnt=1",  # use another subflow after one timeout, not four
    # The usual first buffer can fill up behind a gap before the resent data comes, and then takes none.
    "net.ipv4.tcp_rmem=4096 4194304 16777216",
)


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
