"""The usual ways to survive a failure, on the same paths as the code. See docs/comparison.md.

with open_scheme("failover", n=4, pairs=1) as bed:
    traffic = bed.traffic(rate=5000)
    moment = bed.strike(("path", 1, "down"))
"""

from npc._baselines._bed import SchemeBed, open_scheme, require_scheme
from npc._baselines._iperf import Goodput, Iperf, tcp_goodput
from npc._baselines._schemes import SCHEMES

__all__ = [
    "SCHEMES",
    "Goodput",
    "Iperf",
    "SchemeBed",
    "open_scheme",
    "require_scheme",
    "tcp_goodput",
]
