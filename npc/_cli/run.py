"""`npc run`."""

import json
from pathlib import Path

import click


@click.command()
@click.argument("scenario", type=Path, required=False, metavar="SCENARIO.yaml")
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Replace a value, as in n=8.")
@click.option("--out", type=Path, metavar="DIR", help="Where the results go [results/NAME-TIME].")
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
@click.option("--check", is_flag=True, help="Only check the scenario. Needs no root.")
@click.option("--schema", is_flag=True, help="Print the JSON Schema of scenarios.")
def command(
    scenario: Path | None,
    settings: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    check: bool,
    schema: bool,
) -> int:
    """Run a scenario: traffic, faults and expectations."""
    from npc._base.words import printable
    from npc._experiments.load import load
    from npc._experiments.results import choose_directory
    from npc._experiments.scenario import json_schema
    from npc._experiments.sweep import Sweep, check_prerequisites, complaints, summary
    from npc._show.columns import columns
    from npc._show.progress import progress

    if schema:
        click.echo(json.dumps(json_schema(), indent=1))
        return 0
    if scenario is None:
        raise click.UsageError("Name a scenario, such as examples/scenarios/cut.yaml.")
    experiment = load(scenario, settings)
    if check:
        count = sum(point.scenario.repeats for point in experiment.points)
        verdict = f"{experiment.name}: valid, {count} run{'s' * (count != 1)}"
        click.echo(
            json.dumps({"version": 1, "name": experiment.name, "planned": count}) if as_json else verdict
        )
        return 0
    check_prerequisites(experiment)
    directory = choose_directory(out, scenario.stem)
    sweep = Sweep(experiment, directory)
    runs = sweep.results["runs"]
    try:
        with progress() as (working, finished):
            sweep.run(working, finished)
    finally:
        if runs:
            from npc._experiments.report import write_report

            write_report(sweep.results, directory)
            click.echo(json.dumps(sweep.results) if as_json else columns(*summary(runs)))
            for run in runs:
                for complaint in complaints(run):
                    click.echo(printable(f"run {run['run']}: {complaint}"), err=True)
            click.echo(printable(f"Report and results: {directory / 'report.html'}"), err=True)
    return 0 if sweep.results["passed"] else 1
