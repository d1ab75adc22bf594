"""The report of `npc run`."""

import statistics
from collections import defaultdict
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from npc._experiments.load import label
from npc._experiments.measures import MEASURES, shown
from npc._experiments.run import Run
from npc._experiments.sweep import complaints, summary
from npc._show.page import BLUE, GREEN, RED, Page, style

_MOST_DETAILED = 16  # runs; those that did not pass come first
_MOST_LABELLED = 10  # faults in a plot
_MOST_SWEPT = 60


def write_report(results: dict[str, Any], directory: Path) -> None:
    page, runs = Page(results["name"], directory), results["runs"]
    passed = sum(run["outcome"] == "passed" for run in runs)
    unfinished = "" if results["complete"] else f" It was interrupted after {len(runs)}."
    page.add(
        "text" if results["passed"] else "problem",
        f"{passed} of {results['planned']} runs passed.{unfinished}",
    )
    page.table(*summary(runs))
    with style():
        if len(runs) > 1 and (figure := _sweep(runs)):
            page.plot("sweep", figure, "Median and range over the repeats.")
        chosen = sorted(runs, key=lambda run: (run["outcome"] == "passed", run["repeat"]))[:_MOST_DETAILED]
        for run in sorted(chosen, key=lambda run: run["run"]):
            _describe(page, run)
    if len(chosen) < len(runs):
        page.add("text", f"The other {len(runs) - len(chosen)} runs are in results.json.")
    page.add("heading", "Scenario")
    page.add("code", results["scenario"] + "".join(f"\n# --set {setting}" for setting in results["set"]))
    page.write(results)


def _describe(page: Page, run: Run) -> None:
    page.add("heading", f"Run {run['run']}: {label(run['parameters'])} {run['outcome']}")
    for complaint in complaints(run):
        page.add("problem", complaint)
    if run["error"]:
        return
    page.add("text", f"Scheme {run['scheme']}, seed {run['seed']}, {run['datapath']} datapath.")
    if any(traffic["series"] for traffic in run["traffic"]):
        caption = "Delivery at the receiving programs. Red lines are faults, and green ones repairs."
        page.plot(f"delivery-{run['run']}", _delivery(run), caption)
    if run["checks"]:
        rows = [
            (
                c["measure"],
                c["traffic"] or "all",
                c["expected"],
                shown(c["value"]),
                "yes" if c["passed"] else "NO",
            )
            for c in run["checks"]
        ]
        page.table(("expectation", "traffic", "expected", "measured", "met"), rows)
    figures = [(name, shown(value), MEASURES[name].meaning) for name, value in run["measures"].items()]
    page.table(("measure", "value", "meaning"), figures, folded="All measures")
    if run["faults"]:
        changes = [
            (f"{f['at']:.3f}", f["do"], shown(f["dropped"]), shown(f["report_ms"])) for f in run["faults"]
        ]
        page.table(("seconds", "change", "frames dropped", "reported after, ms"), changes, folded="Faults")
    for flow in (flow for traffic in run["traffic"] for flow in traffic["flows"] if flow.get("output")):
        page.add("code", f"# the command in {flow['from']}\n{flow['output']}")


def _delivery(run: Run) -> Figure:
    shown_traffic = [(number, t) for number, t in enumerate(run["traffic"], 1) if t["series"]]
    figure = Figure(figsize=(9, 0.7 + 1.9 * len(shown_traffic)))
    panels = figure.subplots(len(shown_traffic), sharex=True, squeeze=False)[:, 0]
    few = len(run["faults"]) <= _MOST_LABELLED
    for axes, (number, traffic) in zip(panels, shown_traffic, strict=True):
        step, values = traffic["series"]["step"], traffic["series"]["values"]
        axes.stairs(values, [k * step for k in range(len(values) + 1)], baseline=None, color=BLUE, zorder=3)
        axes.set(ylabel=traffic["series"]["unit"], ylim=(0, 1.25 * max(values, default=0) or 1))
        axes.set_title(f"Traffic {number}: {traffic['kind']}", loc="left")
        for fault in run["faults"]:  # many become a strip along the bottom
            colour = GREEN if fault["repair"] else RED
            if few or not fault["repair"]:
                axes.axvline(fault["at"], ymax=1 if few else 0.08, color=colour, linewidth=1 if few else 0.4)
            if few and axes is panels[0]:
                place = {"xy": (fault["at"], 0.03), "xycoords": ("data", "axes fraction"), "xytext": (3, 0)}
                axes.annotate(
                    fault["do"][:30], **place, textcoords="offset points", rotation=90, color=colour, size=8
                )
    panels[-1].set(xlabel="seconds", xlim=(0, None))
    return figure


def _sweep(runs: list[Run]) -> Figure | None:
    groups = defaultdict(list)
    for run in runs:
        groups[label(run["parameters"])[:60] or "all repeats"].append(run["measures"])
    names = [
        n for n in ("lost", "longest_gap_ms", "goodput_mbit") if any(n in run["measures"] for run in runs)
    ]
    if not names or len(groups) > _MOST_SWEPT:
        return None
    figure = Figure(figsize=(9, 1 + 0.3 * len(groups)))
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, names, strict=True):
        for row, group in enumerate(groups.values()):
            if values := [figures[name] for figures in group if name in figures]:
                median = statistics.median(values)
                axes.barh(row, median, 0.6, color=BLUE)
                axes.plot((min(values), max(values)), (row, row), color="black", linewidth=1)
                axes.annotate(
                    shown(median), (max(values), row), (4, 0), textcoords="offset points", va="center"
                )
        axes.set(title=name, xlim=(0, max(1, 1.2 * axes.get_xlim()[1])))
    panels[0].set_yticks(range(len(groups)), list(groups))
    panels[0].set_ylim(len(groups) - 0.5, -0.5)
    return figure
