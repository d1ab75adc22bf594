"""`npc verify`: does the code survive every failure set?"""

import json
import sys
import time

import click

from npc._cli.schedule import schedule_options
from npc._show.schedule import rate_figures, rates_text
from npc.coding import Schedule, Verification, verify
from npc.coding._verify import LIMIT, Coefficients


class _Progress:
    """Silent for a short run. Then one line that updates on a terminal, or a line now and then in a log."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._due = 0.0

    def __call__(self, done: int, count: int) -> None:
        if done == 1:  # timed from here, since loading galois alone can take seconds
            self._due = time.monotonic() + 1
        elif time.monotonic() >= self._due:
            self._due = time.monotonic() + (0.2 if self._terminal else 5)
            self._show(f"checked {done:,} of {count:,} failure sets ({done / count:.0%})")

    def _show(self, line: str) -> None:
        click.echo(f"\r\x1b[K{line}" if self._terminal else line, nl=not self._terminal, err=True)

    def clear(self) -> None:
        if self._terminal:
            self._show("")


@click.command()
@schedule_options
@click.option("-q", default=256, metavar="Q", help="The field's size, a prime power [256, as on the wire].")
@click.option(
    "--coefficients",
    type=click.Choice(["parity-check", "paper"]),
    default="parity-check",
    help="Solve H c = 0, as the testbed does, or take the rows of H as they are [parity-check].",
)
@click.option(
    "--limit",
    default=LIMIT,
    metavar="COUNT",
    help=f"With more failure sets than this, check a random sample of this many [{LIMIT}].",
)
@click.option("--seed", default=0, metavar="SEED", help="For the sample and the data [0].")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(
    schedule: Schedule,
    demand: list[float] | None,
    rates: list[float],
    q: int,
    coefficients: Coefficients,
    limit: int,
    seed: int,
    as_json: bool,
) -> int:
    """Check that a code decodes after any t failures.

    Encodes each round of the cycle, fails every set of 1 to t paths in turn, solves for the lost data and
    compares it with what was sent. Lists the undecodable sets, and exits with 1 if there are any. With
    --bw it also sets each path's load beside its rate, and the total beside the bound.
    """
    n, t, progress = schedule.n, schedule.t, _Progress()
    figures = rate_figures(schedule, rates) if rates else {}
    try:
        result = verify(schedule, q, coefficients, limit=limit, seed=seed, progress=progress)
    finally:
        progress.clear()
    if as_json:
        asked = {"n": n, "t": t, "q": q, "coefficients": coefficients, "seed": seed}
        counts = {"total": result.total, "checked": result.checked, "sampled": result.sampled}
        undecodable = [failure._asdict() for failure in result.undecodable]
        click.echo(json.dumps({**asked, **counts, **figures, "undecodable": undecodable}))
    else:
        m = len(schedule.rounds)
        click.echo(f"n={n}, t={t}, GF({q}), {coefficients} coefficients, {m} round{'s' * (m > 1)}")
        for number, paths in result.undecodable:
            click.echo(f"round {number}: {{{','.join(map(str, paths))}}} is undecodable")
        click.echo(_summary(result, t, seed))
        if rates:
            click.echo(f"\n{rates_text(figures, t)}")
    return 1 if result.undecodable else 0


def _summary(result: Verification, t: int, seed: int) -> str:
    if t == 0:
        return "t=0 is no protection, so there is no failure set to check."
    sets = f"failure sets of {'1 path' if t == 1 else f'1 to {t} paths'}"
    found = f"{len(result.undecodable):,} undecodable" if result.undecodable else "none undecodable"
    if not result.sampled:
        return f"Checked all {result.total:,} {sets}: {found}."
    total = f"{result.total:,}" if result.total < 10**15 else f"{result.total:.2e}"
    return (
        f"Sampled {result.checked:,} of the {total} {sets}, with seed {seed}: {found}.\n"
        "A sample proves nothing about the other sets; raise --limit to check more."
    )
