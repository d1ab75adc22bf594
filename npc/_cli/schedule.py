"""`npc schedule`: the paper's table of connections against rounds."""

import functools
import json
from collections.abc import Callable
from typing import Any, TypeVar

import click

from npc._show.schedule import notes, rate_figures, rates_text, table
from npc.coding import Schedule
from npc.coding._checks import check_size

_Result = TypeVar("_Result")


def _list_of(number: "click.ParamType[Any]") -> Callable[[click.Context, click.Parameter, str | None], Any]:
    def parse(context: click.Context, option: click.Parameter, text: str | None) -> Any:
        return None if text is None else [number.convert(item, option, context) for item in text.split(",")]

    return parse


def schedule_options(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Add the options of `Schedule.build` to a command, which receives `schedule`, `demand` and `rates`."""

    @functools.wraps(function)
    def command(
        n: int | None, t: int, protect: list[int] | None, bw: list[float] | None, **arguments: Any
    ) -> _Result:
        rates = bw or []
        n = n if n is not None else len(rates) if len(rates) > 1 else 4
        check_size(n, t)
        rates = rates * n if len(rates) == 1 else rates
        schedule = Schedule.build(n, t, protect, arguments["demand"], rates)
        return function(schedule=schedule, rates=rates, **arguments)

    options = [
        click.option("-n", type=int, metavar="N", help="Paths [4, or as many as --bw lists]."),
        click.option("-t", default=1, metavar="T", help="Path failures to survive [1]."),
        click.option(
            "--protect",
            metavar="P1,P2,...",
            callback=_list_of(click.INT),
            help="Each path's protection rounds in a cycle.",
        ),
        click.option(
            "--demand",
            metavar="W1,W2,...",
            callback=_list_of(click.FLOAT),
            help="Weights for the paths' shares of the data.",
        ),
        click.option(
            "--bw",
            metavar="MBIT[,MBIT...]",
            callback=_list_of(click.FLOAT),
            help="One rate for all paths, or each one's.",
        ),
    ]
    for option in reversed(options):
        option(command)
    return command


@click.command()
@schedule_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(schedule: Schedule, demand: list[float] | None, rates: list[float], as_json: bool) -> None:
    """Show which paths protect in each round of a cycle.

    The roles rotate evenly (the paper's NPS-T) unless --protect or --demand sets priorities (NPS-T2). With
    unequal rates in --bw, the slower paths rest in some rounds.
    """
    n, t = schedule.n, schedule.t
    figures = rate_figures(schedule, rates) if rates else {}
    advice = notes(schedule, demand)
    if not as_json:
        click.echo("\n".join([table(schedule), *(["", rates_text(figures, t)] if rates else []), *advice]))
        return
    report = {
        "n": n,
        "t": t,
        "rounds": schedule.rounds,
        "protect": schedule.protect,
        "shares": [float(schedule.share(path)) for path in range(1, n + 1)],
        "capacity": float(schedule.capacity),
        "notes": advice,
    }
    click.echo(json.dumps(report | ({"resting": schedule.resting, **figures} if rates else {})))
