"""`npc up`."""

import sys
from pathlib import Path

import click

from npc._cli._network import network_options
from npc._cli._watch import Watch, keep_serving, watch_options, watching
from npc.protocol._plan import middle
from npc.topo.planning.options import NetworkOptions


@click.command()
@network_options
@click.option("--script", type=Path, metavar="FILE", help="Run this file's lines and exit.")
@click.option("--events", type=Path, metavar="FILE", help="Append the events to it, as JSON Lines.")
@watch_options
def command(network: NetworkOptions, script: Path | None, events: Path | None, watch: Watch) -> int:
    """Start a protected network, and give Mininet's prompt."""
    from npc._base.text import read_text
    from npc._show.schedule import notes
    from npc.protocol._assignment import given_schedule
    from npc.testbed import Testbed

    bed = Testbed(events_file=events, **network.model_dump(exclude_unset=True))
    lines = read_text(script).splitlines() if script else None
    plan = bed._plan
    with bed, watching(bed, watch):
        for note in notes(given_schedule(plan), network.demand):
            click.echo(note, err=True)
        if lines is None and not sys.stdin.isatty():
            lines = sys.stdin.buffer.read().decode("utf-8-sig", "replace").splitlines()
            if watch.web and not lines and Path("/dev/stdin").is_char_device():  # /dev/null, as under nohup
                keep_serving()
        if lines is None:
            near, far = middle(plan.hops(1))
            click.echo(f"{plan.n} paths, protected against {plan.t} failure{'s' * (plan.t != 1)}. Try:")
            click.echo(f"  link {near.node} {far.node} down\n  a1 ping -c3 b1\n  status\n  help")
        return bed._prompt(lines, str(script or "input"))
