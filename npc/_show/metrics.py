"""Prometheus's text format, for a testbed and for a tunnel's end. Every metric is declared here."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest, start_http_server
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from npc.protocol._events import EVENT_NAMES, Event
from npc.protocol._status import LinkFault, Roles, Status, schedule_of
from npc.protocol._view import DIRECTIONS

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_Rows = Iterable[tuple[Any, ...]]  # the labels' values, then the metric's


def _family(name: str, about: str, labels: str, rows: _Rows) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"npc_{name}", about, labels=labels.split())
    for *values, value in rows:
        family.add_metric([str(each) for each in values], float(value))
    return family


def _gauge(name: str, about: str, value: float) -> Metric:
    return _family(name, about, "", [(value,)])


def of_code(n: int, t: int, margin: int, schedule: int, events: Mapping[str, int]) -> Iterator[Metric]:
    yield _gauge("paths", "n, the number of paths.", n)
    yield _gauge("protection_paths", "t, the protection paths in each round.", t)
    yield _gauge("margin", "Further path failures that can be survived; negative past t.", margin)
    yield _gauge("schedule", "The number of the schedule in force.", schedule)
    yield _family("events_total", "The events so far.", "event", [(e, events.get(e, 0)) for e in EVENT_NAMES])


def of_paths(paths: Sequence[Mapping[str, Any]], shares: Mapping[int, float]) -> Iterator[Metric]:
    states = [(p["path"], state, p["state"] == state) for p in paths for state in ("up", "degraded", "down")]
    yield _family("path_state", "1 for the state that the path is in.", "path state", states)
    yield _family(
        "path_working_ratio", "The part of the cycle in which it carries data.", "path", shares.items()
    )
    ways = [(path["path"], way, path[way]) for path in paths for way in DIRECTIONS]
    for name, about, key, scale in (
        ("loss_ratio", "Recent frames that went missing.", "loss", 0.01),
        ("frames_received_total", "Frames that the path delivered.", "received", 1),
        ("frames_missed_total", "Frames that it dropped, known once a later one arrives.", "missed", 1),
        ("delay_seconds", "One way, with its queue.", "delay_ms", 0.001),
    ):
        rows = [(path, way, w[key] * scale) for path, way, w in ways if w.get(key) is not None]
        yield _family(f"path_{name}", about, "path direction", rows)
    rates = [(path, way, w["rate_basis"], w["rate_mbit"] * 1e6) for path, way, w in ways if w["rate_mbit"]]
    yield _family(
        "path_rate_bits_per_second", "As given, as learned, or at least.", "path direction basis", rates
    )


def of_agents(
    running: Mapping[str, bool],
    counters: Mapping[str, Mapping[str, int]],
    connections: Sequence[Mapping[str, Any]],
) -> Iterator[Metric]:
    yield _family("agent_up", "1 while it runs.", "host", running.items())
    for name in next(iter(counters.values()), ()):
        rows = [(host, each[name]) for host, each in counters.items()]
        yield _family(f"agent_{name}_total", f"The agent's counter `{name}`, since it started.", "host", rows)
    for figure, fate in {"decoded": "arrived through the code alone", "lost": "never arrived"}.items():
        net = [(row["from"], row["to"], row[figure]) for row in connections]
        yield _family(
            f"{figure}_packets", f"Packets that {fate}. A net figure, which can dip.", "sender receiver", net
        )


def of_testbed(
    status: Status, roles: Roles, faults: Iterable[LinkFault], events: Iterable[Event], age: float
) -> Iterator[Metric]:
    counts: Counter[str] = Counter(event["event"] for event in events)
    yield from of_code(status["n"], status["t"], status["margin"], status["schedule"], counts)
    yield _gauge("links_down", "Links that have no carrier.", sum(fault["down"] for fault in faults))
    yield _gauge("controller_up", "1 while the controller runs.", status["controller"]["running"])
    yield _gauge("sample_age_seconds", "How old these figures are.", age)
    switches = [(switch["name"], switch["state"] == "up") for switch in status["switches"]]
    yield _family("switch_up", "1 while the controller has the switch.", "switch", switches)
    schedule, agents = schedule_of(roles), status["agents"]
    shares = {k: float(schedule.share(k)) * (k in roles["active"]) for k in range(1, schedule.n + 1)}
    yield from of_paths(status["paths"], shares)
    lans = [(host, host not in status["lans_down"]) for host in agents]
    yield _family("lan_up", "0 while the host is cut off from its neighbours.", "host", lans)
    counters = {host: agent["counters"] for host, agent in agents.items() if agent["running"]}
    yield from of_agents({host: host in counters for host in agents}, counters, status["connections"])


class _Collector(Collector):
    def __init__(self, metrics: Callable[[], Iterable[Metric]]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return self._metrics()


def exposition(metrics: Iterable[Metric]) -> bytes:
    return generate_latest(_Collector(lambda: metrics))  # type: ignore[arg-type,unused-ignore]


def serve(address: str, port: int, metrics: Callable[[], Iterable[Metric]]) -> None:
    """Until the process ends."""
    registry = CollectorRegistry()
    registry.register(_Collector(metrics))
    start_http_server(port, address, registry)
