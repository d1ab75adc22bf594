"""The plots and the report of `npc compare`."""

import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from npc._base.files import write_atomically
from npc._compare.results import BEFORE, CASES, STEP, Comparison, Row
from npc._compare.tables import csv_files, is_outage, markdown, method, tables
from npc._experiments.measures import shown
from npc._experiments.results import write_csv, write_json
from npc._show.page import BLUE, GREEN, GREY, ORANGE, RED, Page, style

_WIDTH = 10  # inches


def write_results(results: Comparison, directory: Path) -> None:
    write_json(directory / "results.json", results.model_dump(mode="json"))
    for name, rows in csv_files(results).items():
        write_csv(directory / name, rows)


def write_report(results: Comparison, directory: Path) -> None:
    write_atomically(directory / "comparison.md", markdown(results))
    page, rows = (
        Page("Ways to survive a failure, side by side", directory),
        [r for r in results.rows if r.trials],
    )
    page.add("text", method(results))
    for problem in results.broken_promises():
        page.add("problem", problem)
    with style():
        if rows and results.settings.cases:
            page.plot("comparison", _overview(results, rows), "Bars are medians, and lines ranges.")
            caption = (
                "Delivery in the trial with the median gap. The fault starts at the red line, and stays."
            )
            page.plot("delivery", _delivery(results, rows), caption)
        if results.sweep:
            page.plot(
                "capacity", _capacity(results), "One pair's TCP goodput over n paths, against the paper's."
            )
    for caption, table in tables(results).items():
        page.add("heading", caption)
        page.table(*table)
    page.write(results.model_dump(include={"started", "machine", "versions"}))


def _colour(row: Row) -> str:
    return BLUE if row.scheme == "npc" else GREY


def _bar(axes: Axes, place: int, values: Sequence[float], colour: str) -> None:
    if values:
        median = float(statistics.median(values))
        axes.barh(place, median, 0.65, color=colour)
        axes.plot((min(values), max(values)), (place, place), color="black", linewidth=0.8)
        axes.annotate(
            shown(median), (max(values), place), (3, 0), textcoords="offset points", va="center", size=8
        )


def _overview(results: Comparison, rows: list[Row]) -> Figure:
    cases, with_capacity = results.settings.cases, bool(results.settings.bw)
    figure = Figure(figsize=(_WIDTH, 1.6 + 0.44 * len(rows)))
    panels = figure.subplots(2, len(cases) + with_capacity, sharey=True, squeeze=False)
    for line, measure, unit in zip(
        panels, ("lost", "longest_gap_ms"), ("packets lost", "longest gap, ms"), strict=True
    ):
        most = max(10, *(getattr(trial, measure) for row in rows for trial in row.trials))
        for axes, case in zip(line, cases, strict=False):
            axes.set_xscale("symlog", linthresh=1, linscale=0.3)
            for place, row in enumerate(rows):
                if is_outage(row.under(case)):
                    axes.barh(place, most * 8, 0.65, color=RED, alpha=0.18)
                    axes.annotate(
                        "no recovery", (0, place), (3, 0), textcoords="offset points", va="center", size=8
                    )
                else:
                    _bar(axes, place, [getattr(trial, measure) for trial in row.under(case)], _colour(row))
            ticks = [0, *(10**power for power in range(1, 7) if 10**power < most * 8)]
            axes.set_xticks(ticks, [f"{tick // 1000}k" if tick >= 1000 else str(tick) for tick in ticks])
            axes.set(xlim=(0, most * 8), xlabel=unit, title=CASES[case].title)
    if with_capacity:
        most = max([1, *(mbit for row in rows for mbit in row.healthy_mbit + row.one_cut_mbit)])
        for axes, title, name in zip(
            panels[:, -1], ("healthy", "one cut"), ("healthy_mbit", "one_cut_mbit"), strict=True
        ):
            for place, row in enumerate(rows):
                _bar(axes, place, getattr(row, name), _colour(row))
            axes.set(xlim=(0, most * 1.25), xlabel="TCP Mbit/s", title=f"Capacity, {title}")
    panels[0, 0].set_yticks(range(len(rows)), [row.title for row in rows])
    panels[0, 0].set_ylim(len(rows) - 0.5, -0.5)
    return figure


def _delivery(results: Comparison, rows: list[Row]) -> Figure:
    cases, rate = results.settings.cases, results.settings.rate
    figure = Figure(figsize=(_WIDTH, 0.9 + 0.7 * len(rows)))
    panels = figure.subplots(len(rows), len(cases), sharex=True, sharey=True, squeeze=False)
    for line, row in zip(panels, rows, strict=True):
        for axes, case in zip(line, cases, strict=True):
            if trials := sorted(row.under(case), key=lambda trial: trial.longest_gap_ms):
                series = trials[len(trials) // 2].series
                axes.stairs(
                    series, [k * STEP - BEFORE for k in range(len(series) + 1)], fill=True, color=_colour(row)
                )
            axes.axvline(0, color=RED, linewidth=1)
            axes.set(
                ylim=(0, 1.5 * rate), yticks=(0, rate), title=CASES[case].title if row is rows[0] else ""
            )
        line[0].set_ylabel(row.title, rotation=0, ha="right", va="center")
    figure.supxlabel("packets/s delivered, by seconds from the fault", size=9)
    return figure


def _capacity(results: Comparison) -> Figure:
    figure = Figure(figsize=(6, 3.6))
    axes, widest = figure.subplots(), max(point.n for point in results.sweep)
    colours = (BLUE, ORANGE, GREEN, RED, GREY)
    for index, t in enumerate(sorted({point.t for point in results.sweep})):
        points, colour = [point for point in results.sweep if point.t == t], colours[index % len(colours)]
        lengths = range(t + 1, widest + 1)
        axes.plot(lengths, [(n - t) / n for n in lengths], color=colour, linewidth=1, label=f"(n-t)/n, t={t}")
        medians = [statistics.median(point.share) for point in points]
        sizes: Any = [point.n for point in points]
        axes.plot(sizes, medians, "o", color=colour, label=f"measured, t={t}")
        axes.vlines(sizes, [min(p.share) for p in points], [max(p.share) for p in points], color=colour)
    axes.set(xlabel="paths, n", ylabel="share of n bare paths' goodput", ylim=(0, 1))
    axes.locator_params("x", integer=True)
    figure.legend(loc="outside right center")
    return figure
