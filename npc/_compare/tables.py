"""A comparison as tables: in plain text, in Markdown and for CSV."""

import re
import statistics
from collections.abc import Callable, Sequence
from typing import Any

from npc._base.words import counted, printable
from npc._compare.results import CASES, DURING, Comparison, Row, Trial
from npc._experiments.measures import shown

Table = tuple[list[str], list[list[str]]]


def spread(values: Sequence[float | None]) -> str:
    """The median, and the range if there is one."""
    if not (known := [value for value in values if value is not None]):
        return "-"
    low, middle, high = (shown(float(pick(known))) for pick in (min, statistics.median, max))
    return middle if low == high else f"{middle} ({low} to {high})"


def is_outage(trials: Sequence[Trial]) -> bool:
    return bool(trials) and not any(trial.recovered for trial in trials)


def _by_case(results: Comparison, measure: str) -> Table:
    def cell(trials: list[Trial]) -> str:
        if measure != "report_ms" and is_outage(trials):
            return "no recovery"
        return spread([getattr(trial, measure) for trial in trials])

    return _grid(results, cell)


def _grid(results: Comparison, cell: Callable[[list[Trial]], str]) -> Table:
    cases = results.settings.cases
    rows = [[row.title, *(cell(row.under(case)) for case in cases)] for row in _measured(results)]
    return ["Scheme", *(CASES[case].title for case in cases)], rows


def _measured(results: Comparison) -> list[Row]:
    return [row for row in results.rows if not row.skipped]


def _costs(results: Comparison) -> Table:
    def cells(row: Row) -> list[str]:
        trials = row.under(results.settings.cases[0]) if results.settings.cases else []
        delays = ([getattr(trial, f"delay_{rank}_ms") for trial in trials] for rank in ("p50", "p99"))
        return [row.title, *map(spread, (row.healthy_mbit, row.one_cut_mbit, *delays))]

    header = ["Scheme", "Healthy, Mbit/s", "One path cut, Mbit/s", "Median delay, ms", "99th percentile, ms"]
    return header, [cells(row) for row in _measured(results)]


def _with_capacity(results: Comparison, table: Table) -> Table:
    header, rows = table
    if results.settings.bw:
        header.append("Capacity, Mbit/s")
        for cells, row in zip(rows, _measured(results), strict=True):
            cells.append(shown(statistics.median(row.healthy_mbit)) if row.healthy_mbit else "-")
    return table


def headline(results: Comparison) -> dict[str, Table]:
    """Loss beside the gap, since a scheme that resends turns the one into the other."""

    def cell(trials: list[Trial]) -> str:
        if not trials or is_outage(trials):
            return "no recovery" if trials else "-"
        lost = statistics.median(trial.lost for trial in trials)
        gap = statistics.median(trial.longest_gap_ms for trial in trials)
        return f"{shown(float(lost))} lost, {gap:.0f} ms"

    return {"Packets lost, and the longest gap in delivery": _with_capacity(results, _grid(results, cell))}


def tables(results: Comparison) -> dict[str, Table]:
    """By their captions."""
    found = {
        "Packets lost": _with_capacity(results, _by_case(results, "lost")),
        "Longest gap in delivery, ms": _by_case(results, "longest_gap_ms"),
        "TCP goodput of all connections, and one-way delay across the first kind of fault": _costs(results),
    }
    if mixed := [[row.title, spread(row.mix_mbit)] for row in results.rows if row.mix_mbit]:
        found["UDP goodput of 64, 576 and 1500-byte packets, 7:4:1"] = ["Scheme", "Healthy, Mbit/s"], mixed
    header, rows = _by_case(results, "report_ms")
    if reporting := [cells for cells in rows if set(cells[1:]) - {"-"}]:
        found["Time until the controller's report, ms"] = header, reporting
    if results.sweep:
        rows = [[str(p.n), str(p.t), shown((p.n - p.t) / p.n), spread(p.share)] for p in results.sweep]
        found["Goodput as a share of n bare paths'"] = ["n", "t", "(n-t)/n", "Measured"], rows
    return found


def method(results: Comparison, ranges: bool = True) -> str:
    settings, machine, versions = results.settings, results.machine, results.versions
    datapath = next((row.datapath for row in results.rows if row.datapath), "no")
    pairs = settings.network.get("pairs") or 1
    sentences = [
        f"{settings.n} paths and {counted(pairs, 'pair')};"
        f" {settings.rate:g} packets/s of {settings.size} bytes in all; each fault lasts {DURING} s;"
        f" median{' (range)' * ranges} of {settings.repeats}."
    ]
    if settings.bw:
        rates = ", ".join(
            f"{mbit:g}" for mbit in (settings.bw if isinstance(settings.bw, list) else [settings.bw])
        )
        sentences.append(
            f"Capacity: {settings.n} {results.congestion} TCP connections on {rates} Mbit/s paths."
        )
    if options := [
        f"{key}={value}" for key, value in settings.network.items() if key not in ("n", "t", "pairs", "bw")
    ]:
        sentences.append(f"Options: {', '.join(options)}.")
    if any(row.scheme == "mptcp" for row in _measured(results)):
        sentences.append("MPTCP carries the packets as messages over TCP, and resends what is lost.")
    if any(row.t == 1 and row.under("two-cuts") for row in results.rows):
        then = ", which then depends on the controller re-planning in time" * (pairs < settings.n)
        sentences.append(f"Two cuts are beyond t=1{then}.")
    sentences += [f"{row.title} is left out: {row.skipped}." for row in results.rows if row.skipped]
    sentences.append(
        f"{machine.get('processor')}, {machine.get('cores')} cores, load {machine.get('load')} at the start;"
        f" Linux {versions.get('linux', '').partition('-')[0]}; Open vSwitch {versions.get('openvswitch')},"
        f" {datapath} datapath."
    )
    return printable(" ".join(sentences + ["The comparison was interrupted."] * (not results.complete)))


def markdown(results: Comparison, everything: bool = True) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", text)

    parts = []
    for caption, (header, rows) in (tables if everything else headline)(results).items():
        lines = [f"| {' | '.join(map(escaped, cells))} |" for cells in (header, ["---"] * len(header), *rows)]
        parts += [f"**{caption}**", "\n".join(lines)]
    return "\n\n".join([*parts, escaped(method(results, everything))]) + "\n"


def csv_files(results: Comparison) -> dict[str, list[dict[str, Any]]]:
    trials, capacity, mix = [], [], []
    for row in results.rows:
        identity = {"scheme": row.scheme, "n": results.settings.n, "t": row.t, "datapath": row.datapath}
        for trial in row.trials:
            paths = " ".join(map(str, trial.paths))
            trials.append(identity | trial.model_dump(exclude={"series"}) | {"paths": paths})
        for cut, windows in enumerate((row.healthy_mbit, row.one_cut_mbit)):
            capacity += [identity | {"paths_cut": cut, "goodput_mbit": mbit} for mbit in windows]
        mix += [identity | {"goodput_mbit": mbit} for mbit in row.mix_mbit]
    sweep = [{"n": point.n, "t": point.t, "share": share} for point in results.sweep for share in point.share]
    return {"results.csv": trials, "capacity.csv": capacity, "mix.csv": mix, "sweep.csv": sweep}
