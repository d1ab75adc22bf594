"""The goodput of UDP that is offered faster than the network carries it."""

from collections.abc import Sequence
from statistics import mean

from npc.testbed import Delivery, Testbed

MIX = [36] * 7 + [548] * 4 + [1472]  # payloads, for IP packets of 64, 576 and 1500 bytes
_HEADERS = 42  # of UDP, IP and Ethernet
_MOST = 40_000  # packets a second, in all: about what one process can send and check
_STEPS = 100  # of a timeline, in a second


def flood(bed: Testbed, mbit: float, sizes: Sequence[int], seconds: float, seed: int = 0) -> list[Delivery]:
    """Site A's hosts offer `mbit` of Ethernet frames between them."""
    senders = bed._plan.hosts_at("a")
    rate = min(mbit * 1e6 / 8 / (mean(sizes) + _HEADERS), _MOST) / len(senders)
    traffic = bed.traffic(rate, list(sizes), senders, seed=seed)
    traffic.wait_for(round(rate * seconds))
    return traffic.stop(linger=0.3)


def mbit_of(flows: Sequence[Delivery], since: float, until: float) -> float:
    """Of payload, between these seconds of the flood."""
    window = slice(round(since * _STEPS), round(until * _STEPS))
    size = sum(sum(f.timeline[window]) * f.payload_bytes / f.delivered for f in flows if f.delivered)
    return size * 8e-6 / (until - since)
