"""`npc agent`."""

import logging
import os
from pathlib import Path

import click

from npc._base.errors import InputError, PrerequisiteError


@click.command()
@click.argument("host")
@click.option("--plan", "plan_file", required=True, type=Path, metavar="FILE", help="From `npc plan --save`.")
@click.option("--io", type=click.Choice(["fast", "scapy"]), help="Instead of the plan's.")
@click.option("--status", type=Path, metavar="SOCKET", help="Serve the counters on this Unix socket.")
@click.option("--fixed", is_flag=True, help="Use the plan's schedule without waiting for a controller.")
def command(host: str, plan_file: Path, io: str | None, status: Path | None, fixed: bool) -> None:
    """Run one host's agent alone, inside that host."""
    from npc.hosts.loop import run_agent
    from npc.protocol._plan import Plan

    plan = Plan.load(plan_file)
    if host not in plan.hosts:
        raise InputError(f"the plan has no host {host!r}: use a1 to a{plan.pairs}, or b1 to b{plan.pairs}")
    if os.geteuid():
        raise PrerequisiteError("an agent needs root: run it with sudo")
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    run_agent(plan.model_copy(update={"io": io or plan.io}), plan.hosts[host], status, fixed)
