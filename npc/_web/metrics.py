"""A sample in Prometheus's text format. Every metric is declared here."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from npc._web.sampler import Sample
from npc.protocol._events import EVENT_NAMES
from npc.protocol._status import Figure, schedule_of
from npc.protocol._view import DIRECTIONS

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_Rows = Iterable[tuple[Any, ...]]  # the labels' values, then the metric's


def _family(name: str, about: str, labels: str, rows: _Rows) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"npc_{name}", about, labels=labels.split())
    for *values, value in rows:
        family.add_metric([str(each) for each in values], float(value))
    return family


def _network(sample: Sample) -> Iterator[Metric]:
    status, events = sample.status, Counter(event["event"] for event in sample.events)
    for name, about, value in (
        ("paths", "n, the number of paths.", status["n"]),
        ("protection_paths", "t, the protection paths in each round.", status["t"]),
        ("margin", "Further path failures that can be survived; negative past t.", status["margin"]),
        ("schedule", "The number of the schedule in force.", status["schedule"]),
        ("links_down", "Links that have no carrier.", sum(fault["down"] for fault in sample.faults)),
        ("controller_up", "1 while the controller runs.", status["controller"]["running"]),
        ("sample_age_seconds", "How old these figures are.", sample.age),
    ):
        yield _family(name, about, "", [(value,)])
    switches = [(switch["name"], switch["state"] == "up") for switch in status["switches"]]
    yield _family("switch_up", "1 while the controller has the switch.", "switch", switches)
    yield _family("events_total", "The controller's events.", "event", [(e, events[e]) for e in EVENT_NAMES])


def _paths(sample: Sample) -> Iterator[Metric]:
    paths, roles = sample.status["paths"], sample.roles
    states = [(p["path"], state, p["state"] == state) for p in paths for state in ("up", "degraded", "down")]
    yield _family("path_state", "1 for the state that the path is in.", "path state", states)
    schedule = schedule_of(roles)
    shares = [(k, schedule.share(k) * (k in roles["active"])) for k in range(1, schedule.n + 1)]
    yield _family("path_working_ratio", "The part of the cycle in which it carries data.", "path", shares)
    ways = [(path["path"], way, path[way]) for path in paths for way in DIRECTIONS]
    for name, about, values in (
        ("path_loss_ratio", "Recent frames that went missing.", [w["loss"] * 0.01 for *_, w in ways]),
        ("path_frames_received_total", "Frames that the path delivered.", [w["received"] for *_, w in ways]),
        (
            "path_frames_missed_total",
            "Frames that it dropped, known once a later one arrives.",
            [w["missed"] for *_, w in ways],
        ),
    ):
        rows = [(path, way, value) for (path, way, _), value in zip(ways, values, strict=True)]
        yield _family(name, about, "path direction", rows)
    rates = [(path, way, w["rate_basis"], w["rate_mbit"] * 1e6) for path, way, w in ways if w["rate_mbit"]]
    yield _family(
        "path_rate_bits_per_second", "As given, as learned, or at least.", "path direction basis", rates
    )
    delays = [(path, way, w["delay_ms"] / 1e3) for path, way, w in ways if w["delay_ms"] is not None]
    yield _family("path_delay_seconds", "One way, with its queue.", "path direction", delays)


def _hosts(sample: Sample) -> Iterator[Metric]:
    agents = sample.status["agents"]
    yield _family("agent_up", "1 while it runs.", "host", [(h, a["running"]) for h, a in agents.items()])
    lans = [(host, host not in sample.status["lans_down"]) for host in agents]
    yield _family("lan_up", "0 while the host is cut off from its neighbours.", "host", lans)
    running = {host: agent["counters"] for host, agent in agents.items() if agent["running"]}
    for name in next(iter(running.values()), ()):
        rows = [(host, counters[name]) for host, counters in running.items()]
        yield _family(f"agent_{name}_total", f"The agent's counter `{name}`, since it started.", "host", rows)
    figures: dict[Figure, str] = {"decoded": "arrived through the code alone", "lost": "never arrived"}
    for figure, fate in figures.items():
        net = [(row["from"], row["to"], row[figure]) for row in sample.status["connections"]]
        yield _family(
            f"{figure}_packets", f"Packets that {fate}. A net figure, which can dip.", "sender receiver", net
        )


class _Collector(Collector):
    def __init__(self, sample: Sample) -> None:
        self._sample = sample

    def collect(self) -> Iterator[Metric]:
        for part in (_network, _paths, _hosts):
            yield from part(self._sample)


def exposition(sample: Sample) -> bytes:
    return generate_latest(_Collector(sample))  # type: ignore[arg-type,unused-ignore]
