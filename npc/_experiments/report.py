"""The report of `npc run`."""

import heapq
from pathlib import Path

from matplotlib.figure import Figure

from npc._base.files import write_atomically
from npc._experiments.load import label
from npc._experiments.measures import MEASURES, shown
from npc._experiments.results import write_table
from npc._experiments.run import Run
from npc._experiments.store import Results
from npc._experiments.summary import MOST_ROWS, Summary, complaints, latex
from npc._experiments.sweep_plot import sweep_figure
from npc._show.page import BLUE, GREEN, RED, Page, style

_MOST_DETAILED = 16  # runs; those that did not pass come first
_MOST_LABELLED = 10  # faults in a plot
_METHOD = (
    "Means over the repeats, with their 95% confidence intervals. Where no packet was lost, the loss "
    "rate is under the last figure with 95% confidence, if packets are lost independently."
)


def write_report(results: Results, directory: Path) -> Summary:
    page, summary = Page(results["name"], directory), Summary(results["runs"])
    unfinished = "" if results["complete"] else f" It was interrupted after {summary.runs}."
    page.add(
        "text" if results["passed"] else "problem",
        f"{summary.passed} of {results['planned']} runs passed.{unfinished}",
    )
    if summary.warning:
        page.add("problem", summary.warning)
    if summary.has_repeats or "sent" in summary.measured:
        page.table(*summary.mean_table())
        page.add("text", _METHOD)
    page.table(*summary.run_table(), folded="Each run" * summary.has_repeats)
    if summary.runs > MOST_ROWS:
        page.add("text", f"These tables end after {MOST_ROWS} rows. summary.csv and results.csv have all.")
    with style():
        if summary.runs > 1 and (figure := sweep_figure(summary)):
            page.plot("sweep", figure, "Means over the repeats, with their 95% confidence intervals.")
        chosen = heapq.nsmallest(
            _MOST_DETAILED, results["runs"], lambda run: (run["outcome"] == "passed", run["repeat"])
        )
        for run in sorted(chosen, key=lambda run: run["run"]):
            _describe(page, run)
    if len(chosen) < summary.runs:
        page.add("text", f"The other {summary.runs - len(chosen)} runs are in results.json.")
    page.add("heading", "Scenario")
    page.add("code", results["scenario"] + "".join(f"\n# --set {setting}" for setting in results["set"]))
    if summary.machines:
        page.add("heading", "Where the runs were made")
        page.table(*summary.machine_table())
    page.write(results)
    write_table(directory / "summary.csv", summary.cells)
    write_atomically(directory / "summary.tex", latex(results["name"], summary.mean_table(None)))
    return summary


def _describe(page: Page, run: Run) -> None:
    page.add("heading", f"Run {run['run']}: {label(run['parameters'])} {run['outcome']}")
    for complaint in complaints(run):
        page.add("problem", complaint)
    if run["error"]:
        return
    page.add("text", f"Scheme {run['scheme']}, seed {run['seed']}, {run['datapath']} datapath.")
    if any(traffic["series"] for traffic in run["traffic"]):
        caption = "Delivery at the receiving programs. Red lines are faults, and green ones repairs."
        page.plot(f"delivery-{int(run['run'])}", _delivery(run), caption)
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
