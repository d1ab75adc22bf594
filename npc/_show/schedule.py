"""A schedule as text: the paper's table of connections against rounds, and advice on it."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from npc._show.columns import columns
from npc.coding import Schedule
from npc.coding._demand import Weight, ideal_shares
from npc.coding._unequal import bound

_NUMBERED_ROUNDS = 18  # a longer cycle takes one character a round
_ROUNDS_ACROSS = 40  # and is cut into blocks of this many


def table(schedule: Schedule, active: Sequence[int] | None = None) -> str:
    """A line for each path, with x for data and y for protection, in at most 80 columns.

    The paths outside `active` are not in use.
    """
    m, active = len(schedule.rounds), active or range(1, schedule.n + 1)
    key = "x data, y protection" + ", . rest" * bool(schedule.resting)
    lines = [f"n={schedule.n}, t={schedule.t}: a cycle of {m} round{'s' * (m > 1)} ({key})"]
    for start in range(0, m, _ROUNDS_ACROSS):
        lines += ["", *_block(schedule, active, range(start, min(m, start + _ROUNDS_ACROSS)))]
    if not schedule.resting:
        return "\n".join([*lines, "", f"normalized capacity {_ratio(len(active) - schedule.t, schedule.n)}"])
    frames = sum(schedule.turns[path - 1] for path in active)
    return "\n".join([*lines, "", f"data in {_ratio(frames - schedule.t * m, frames)} of the frames"])


def rate_figures(schedule: Schedule, rates: Sequence[float]) -> dict[str, Any]:
    """In Mbit/s, before headers."""
    loads = schedule.loads(rates)
    data = [
        load * float(schedule.share(k)) * len(schedule.rounds) / turns
        for k, (load, turns) in enumerate(zip(loads, schedule.turns, strict=True), 1)
    ]
    return {
        "bw": list(rates),
        "load_mbit": [round(each, 6) for each in loads],
        "data_mbit": [round(each, 6) for each in data],
        "capacity_mbit": round(schedule.throughput(rates), 6),
        "bound_mbit": round(bound(rates, schedule.t), 6),
    }


def rates_text(figures: dict[str, Any], t: int) -> str:
    each = zip(figures["bw"], figures["load_mbit"], figures["data_mbit"], strict=True)
    rows = [(f"path {k}", *(f"{mbit:.4g}" for mbit in row)) for k, row in enumerate(each, 1)]
    largest = "the largest" if t == 1 else f"the {t} largest"
    rule = "the sum of the rates" + f" less {largest}" * (t > 0)
    total = (
        f"{figures['capacity_mbit']:.5g} Mbit/s of data. The bound, {rule}, is {figures['bound_mbit']:.5g}."
    )
    return f"{columns(('Mbit/s', 'rate', 'load', 'data'), rows)}\n\n{total}"


def _block(schedule: Schedule, active: Sequence[int], rounds: range) -> list[str]:
    m = len(schedule.rounds)
    group, width = (1, len(str(m))) if m <= _NUMBERED_ROUNDS else (10, 10)
    groups = [rounds[at : at + group] for at in range(0, len(rounds), group)]

    def line(label: str, cells: list[str], share: str) -> str:
        text = f"{label:<{len(f'path {schedule.n}')}}  {' '.join(cell.ljust(width) for cell in cells)}"
        return f"{text}  {share}" if rounds.stop == m else text.rstrip()

    def role(path: int, index: int) -> str:
        if path in schedule.rounds[index]:
            return "y"
        return (
            "-"
            if path not in active
            else "."
            if schedule.resting and path in schedule.resting[index]
            else "x"
        )

    lines = [line("round", [str(group[0] + 1) for group in groups], "share")]
    for path in range(1, schedule.n + 1):
        cells = ["".join(role(path, index) for index in group) for group in groups]
        share = _ratio(int(schedule.share(path) * m), m) if path in active else "unused"
        lines.append(line(f"path {path}", cells, share))
    return lines


def _ratio(part: int, whole: int) -> str:
    return f"{part:>{len(str(whole))}}/{whole} = {part / whole:.0%}"


def notes(schedule: Schedule, demand: Sequence[Weight] | None = None) -> list[str]:
    """What the user may not expect of this schedule, a sentence each. `demand` is what it was built from."""
    n, t, lines = schedule.n, schedule.t, []
    if t == 0:
        lines.append("t=0 is no protection: a failed path loses its packets.")
    if t > n // 2:
        lines.append(
            f"t={t} is past n/2: it works, but protection takes more of the capacity than data does."
        )
    if demand is not None:
        room = [Fraction(max(1, turns), len(schedule.rounds)) for turns in schedule.turns]
        if capped := ideal_shares(n, t, [Fraction(str(weight)) for weight in demand], room)[1]:
            lines.append(f"The share of {_paths(capped)} is capped at a whole path; the others get the rest.")
        if unasked := [path for path, weight in enumerate(demand, 1) if not weight and schedule.share(path)]:
            lines.append(
                f"Despite a weight of 0, capacity that no other path can take goes to {_paths(unasked)}."
            )
    if idle := [path for path in range(1, n + 1) if not schedule.share(path)]:
        lines.append(f"No working round for {_paths(idle)}: a connection with no other path cannot send.")
    return lines


def _paths(paths: Sequence[int]) -> str:
    return f"path{'s' * (len(paths) > 1)} {', '.join(map(str, paths))}"
