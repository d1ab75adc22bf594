"""`npc demo`."""

import json

import click

from npc._cli._network import network_options
from npc.coding._errors import InputError
from npc.topo._options import NetworkOptions


@click.command()
@network_options
@click.option("--json", "as_json", is_flag=True, help="Print only JSON.")
def command(network: NetworkOptions, as_json: bool) -> int:
    """Cut a link under traffic, with the code and without."""
    from npc._demo import cut_under_traffic
    from npc.testbed import Testbed

    def say(text: str) -> None:
        if not as_json:
            click.echo(text)

    if network.t == 0:
        raise InputError("the demo compares a protected network with t=0, so -t must be at least 1")
    options = network.model_dump(exclude_unset=True)
    with Testbed(**options) as bed:
        coded = cut_under_traffic(bed, say)
    say("\nThe same cut with no protection, and no help from the controller.")
    with Testbed(**options | {"t": 0, "adapt": False, "protect": None, "demand": None}) as bed:
        plain = cut_under_traffic(bed, say)
    passed = coded["flawless"] and coded["decoded"] > 0 and plain["lost"] > 0
    say(f"\nWith t={network.t}: {coded['lost']} packets lost, {coded['decoded']} decoded.")
    say(f"With t=0: {plain['lost']} packets lost.")
    say("Now try it yourself: npc up" if passed else "That is not what should happen: run `npc doctor`.")
    if as_json:
        click.echo(json.dumps({"version": 1, "passed": passed, "protected": coded, "unprotected": plain}))
    return 0 if passed else 1
