"""The plot of a sweep's means."""

import math
from collections import defaultdict
from contextlib import suppress
from itertools import cycle

from matplotlib.figure import Figure

from npc._experiments.load import label
from npc._experiments.measures import shown, title_of
from npc._experiments.summary import Group, Summary
from npc._show.page import BLUE, GREEN, GREY, ORANGE, RED

_MOST_BARS, _MOST_PANELS = 60, 3
_LINES = list(zip((BLUE, RED, GREEN, ORANGE, GREY, "black"), "os^Dvx", strict=True))  # apart in grey too


def sweep_figure(summary: Summary) -> Figure | None:
    """Curves along a swept number, or else a bar for each combination."""
    names = sorted(summary.averaged, key=lambda name: name not in ("lost", "longest_gap_ms", "goodput_mbit"))
    if not (names := names[:_MOST_PANELS]):
        return None
    for key in sorted(
        summary.keys, key=lambda key: -len({group.parameters[key] for group in summary.groups})
    ):
        with suppress(ValueError):
            return _curves(_series(summary.groups, key), key, names)
    return _bars(summary.groups, names) if len(summary.groups) <= _MOST_BARS else None


def _series(groups: list[Group], key: str) -> dict[str, list[tuple[float, Group]]]:
    """Raises ValueError unless the key gives a few curves of three points or more."""
    series = defaultdict(list)
    for group in groups:
        others = {name: value for name, value in group.parameters.items() if name != key}
        series[label(others)[:60]].append((float(group.parameters[key]), group))
    if len(series) > len(_LINES) or max(map(len, series.values())) < 3:
        raise ValueError
    return {name: sorted(points, key=lambda point: point[0]) for name, points in series.items()}


def _curves(series: dict[str, list[tuple[float, Group]]], key: str, names: list[str]) -> Figure:
    figure = Figure(figsize=(0.4 + 3 * len(names), 2.6 + 0.3 * (len(series) > 1)))
    steps = sorted({x for points in series.values() for x, _ in points})
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        for (title, points), (colour, marker) in zip(series.items(), cycle(_LINES)):
            found = [group.estimate(name) or (math.nan, None) for _, group in points]
            means, margins = [mean for mean, _ in found], [margin or 0 for _, margin in found]
            look = {"color": colour, "marker": marker, "markersize": 4, "capsize": 2, "linewidth": 1}
            axes.errorbar([x for x, _ in points], means, margins, label=title, **look)
        if steps[0] > 0 and steps[-1] >= 50 * steps[0]:
            axes.set_xscale("log")
        if len(steps) <= 8:
            axes.set_xticks(steps, [f"{step:g}" for step in steps])
            axes.minorticks_off()
        top = axes.get_ylim()[1] if axes.dataLim.y1 > 0 else 1
        axes.set(xlabel=key, ylabel=title_of(name), ylim=(-0.04 * top, top))
    if len(series) > 1:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _bars(groups: list[Group], names: list[str]) -> Figure:
    figure = Figure(figsize=(9, 1 + 0.3 * len(groups)))
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, names, strict=True):
        for row, group in enumerate(groups):
            if found := group.estimate(name):
                axes.barh(row, found.mean, 0.6, xerr=found.margin or None, color=BLUE, capsize=2)
                end = found.mean + (found.margin or 0)
                axes.annotate(shown(found.mean), (end, row), (4, 0), textcoords="offset points", va="center")
        axes.set(xlabel=title_of(name), xlim=(0, max(1, 1.2 * axes.get_xlim()[1])))
    panels[0].set_yticks(
        range(len(groups)), [label(group.parameters)[:60] or "all repeats" for group in groups]
    )
    panels[0].set_ylim(len(groups) - 0.5, -0.5)
    return figure
