"""What a run measures, and how the figures of several flows become one."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

Figures = dict[str, float]


class Measure(NamedTuple):
    meaning: str
    kinds: tuple[str, ...] = ()  # the traffic that gives it; none if the run as a whole does
    combine: Callable[[Iterable[float]], float] = sum
    exact: bool = True  # a count


_PACKETS, _BULK = ("udp", "ping"), ("udp", "tcp", "file")
MEASURES = {
    "sent": Measure("Packets sent", _PACKETS),
    "delivered": Measure("Packets that arrived intact", _PACKETS),
    "lost": Measure("Packets that did not", _PACKETS),
    "duplicated": Measure("Further copies", _PACKETS),
    "reordered": Measure("Packets that came after a later one", _PACKETS),
    "corrupt": Measure("Damaged packets, and files with the wrong hash", (*_PACKETS, "file")),
    "failed": Measure("Commands and file copies that failed", ("command", "file")),
    "goodput_mbit": Measure("Payload delivered, in Mbit/s", _BULK, exact=False),
    "delay_p50_ms": Measure("Median one-way delay", ("udp",), max, False),
    "delay_p95_ms": Measure("95th percentile of one-way delay", ("udp",), max, False),
    "delay_p99_ms": Measure("99th percentile of one-way delay", ("udp",), max, False),
    "delay_max_ms": Measure("Longest one-way delay", ("udp",), max, False),
    "rtt_p50_ms": Measure("Median round trip", ("ping",), max, False),
    "rtt_max_ms": Measure("Longest round trip", ("ping",), max, False),
    "longest_gap_ms": Measure("Longest time without a delivery", (*_BULK, "ping"), max, False),
    "wire_overhead": Measure("Bytes on the paths for each byte of payload, less 1", exact=False),
    "faults": Measure("Faults applied, repairs aside"),
    "report_ms": Measure("Longest time from a fault to the controller's report", exact=False),
    "unreported": Measure("Faults that the controller did not report before their repair"),
    "decoded": Measure("Packets that the agents say they rebuilt"),
    "memory_growth_mb": Measure("Most that an agent grew, from the first fault to the end", exact=False),
}


def combine(flows: Iterable[Mapping[str, float]]) -> Figures:
    """Counts and rates add up. Of times, the worst flow's stands."""
    flows = list(flows)
    return {
        name: round(measure.combine(values), 3)
        for name, measure in MEASURES.items()
        if (values := [flow[name] for flow in flows if name in flow])
    }


def shown(value: Any) -> str:
    """A figure to three digits, or a parameter as it would be written in a scenario."""
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return "-" if value is None else str(value)


def title_of(measure: str) -> str:
    """For a plot's axis."""
    start, _, end = measure.rpartition("_")
    if unit := {"ms": "ms", "mbit": "Mbit/s", "mb": "MB"}.get(end):
        return f"{start.replace('_', ' ').capitalize()} ({unit})"
    return (
        f"Packets {measure}" if "udp" in MEASURES[measure].kinds else measure.replace("_", " ").capitalize()
    )
