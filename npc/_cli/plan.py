"""`npc plan`: the paths, their risks and a drawing, without building anything."""

import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from npc._cli._network import network_options
from npc._files import write_atomically
from npc.coding._errors import InputError
from npc.topo._graph import counted
from npc.topo._options import NetworkOptions

_MAX_RISKS = 12


@click.command()
@network_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--out", type=Path, metavar="FILE", help="Draw the network in FILE.svg or FILE.png.")
@click.option(
    "--save", type=Path, metavar="FILE", help="Write the plan for `npc controller` and `npc agent`."
)
def command(network: NetworkOptions, as_json: bool, out: Path | None, save: Path | None) -> None:
    """Show a network's paths and risks. Needs no root.

    With --topology but neither --from nor --to, list the best-connected pairs of nodes.
    """
    from npc.topo._planner import find_routing, make_plan, plan_routing
    from npc.topo._summary import summarise_graph, summarise_plan

    kind = out.suffix[1:].lower() if out else ""
    if out and kind not in ("svg", "png"):
        raise InputError(f"--out draws SVG or PNG; end {out} with .svg or .png")
    inputs = {Path(file).resolve() for file in (network.topology, network.srlg) if file}
    if save and save.resolve() in inputs:
        raise InputError(f"--save would overwrite the input {save}; name another file")
    if network.topology is not None and network.source is None and network.target is None and not save:
        from npc.topo._read import read_graph

        graph = read_graph(network.topology, network.srlg)
        summary, describe = summarise_graph(graph), _describe_pairs
        if out:
            from npc._drawing import draw_graph

            write_atomically(out, draw_graph(graph, kind))
    else:
        routing = None if network.topology is None else find_routing(network)
        plan = plan_routing(network, routing) if routing else make_plan(network)
        summary, describe = summarise_plan(plan, routing, network.distance_delay), _describe_plan
        if save:
            write_atomically(save, plan.model_dump_json())
        if out:
            from npc._drawing import draw_plan

            write_atomically(out, draw_plan(plan, routing, kind))
    text = json.dumps(summary) if as_json else "\n".join(describe(summary))
    click.echo(text.encode(sys.stdout.encoding, "replace"))
    for file in filter(None, (out, save)):
        click.echo(f"Wrote {file}", err=True)


def _table(rows: Sequence[Sequence[object]], align: str) -> Iterator[str]:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (f"{cell!s:{side}{width}}" for cell, side, width in zip(row, align, widths, strict=True))
        yield f"  {'  '.join(cells)}".rstrip()


def _describe_topology(topology: dict[str, Any]) -> Iterator[str]:
    loops = f" ({counted(topology['self_loops'], 'self-loop')}, not used)" if topology["self_loops"] else ""
    groups = f", {counted(topology['srlgs'], 'shared-risk group')}" if topology["srlgs"] else ""
    links = counted(topology["links"], "link")
    yield f"{topology['name']}: {topology['nodes']} nodes, {links}{loops}{groups}"
    yield from topology["notes"]


def _describe_pairs(summary: dict[str, Any]) -> Iterator[str]:
    yield from _describe_topology(summary["topology"])
    yield "The best-connected pairs" + (":" if summary["exact"] else " among the nodes with most links:")
    yield ""
    rows = [
        (*pair["from"].values(), *pair["to"].values(), pair["link_disjoint"], pair["node_disjoint"])
        for pair in summary["best_pairs"]
    ]
    yield from _table([("--from", "", "--to", "", "link-disjoint", "node-disjoint"), *rows], "<<<<>>")
    yield ""
    if rows[0][4] == 1:
        yield "No two nodes have a second path, so nothing here can be protected."
    else:
        yield "Add --from and --to, each with an id or a label, to see the paths."


def _describe_plan(summary: dict[str, Any]) -> Iterator[str]:
    n, t, topology = summary["n"], summary["t"], summary["topology"]
    ends = summary["paths"][0]["labels"]
    if topology:
        yield from _describe_topology(topology)
        paths = counted(n, f"{summary['disjoint']}-disjoint path")
        total = f"{_length(summary['total_length'], summary['unit'])} in all"
        quality = "the least possible" if summary["exact"] else "heuristic: shorter or more paths may exist"
        yield f"{paths} from {ends[0]} to {ends[-1]}, {total} ({quality})"
    else:
        yield f"{counted(n, 'parallel chain')} of {counted(len(ends), 'switch', 'switches')}"
    yield ""
    yield from _table([("path", "hosts", "length", "delay", "route"), *_path_rows(summary)], "><>><")
    yield ""
    rate = f", {summary['capacity_mbit']:g} Mbit/s before headers" if summary["capacity_mbit"] else ""
    yield f"Capacity at t = {t}: {n - t} of {counted(n, 'path')} ({summary['capacity']:.0%}{rate})."
    if t == 0:
        yield "With t = 0 nothing is protected."
    elif t > n // 2:
        yield "With t above n/2, protection takes more capacity than the traffic."
    if topology:
        yield from _describe_risks(summary)
        yield f"The end switches, {ends[0]} (s1) and {ends[-1]} (s2), are not protected."
        yield _describe_spares(summary["spare"])
        if any(path["emulated_delay_ms"] < (path["delay_ms"] or 0) for path in summary["paths"]):
            yield "The testbed emulates these delays only with --distance-delay on."


def _describe_spares(spare: dict[str, int]) -> str:
    if not spare["links"]:
        return "Rerouting: no spare link gives a path a new route."
    links = counted(spare["links"], "spare link")
    switches = counted(spare["switches"], "spare switch", "spare switches")
    return (
        f"Rerouting: a way round {spare['reroutable_links']} of the paths' "
        f"{counted(spare['path_links'], 'link')}, over {links} and {switches}."
    )


def _length(length: float, unit: str) -> str:
    if unit == "hops":
        return counted(round(length), "hop")
    return f"{length:.2f} km" if unit == "km" else f"weight {length:g}"


def _path_rows(summary: dict[str, Any]) -> Iterator[tuple[object, ...]]:
    for path in summary["paths"]:
        stops = zip(path["labels"], path["switches"], strict=True)
        yield (
            path["path"],
            f"a{path['pair']} b{path['pair']}",
            _length(path["length"], summary["unit"]),
            "-" if path["delay_ms"] is None else f"{path['delay_ms']:.2f} ms",
            " - ".join(f"{label} ({switch})" if summary["topology"] else switch for label, switch in stops),
        )


def _describe_risks(summary: dict[str, Any]) -> Iterator[str]:
    risks, t, advised = summary["risks"], summary["t"], summary["advised_t"]
    if not risks:
        yield f"No single relay or shared-risk group takes more than {counted(t, 'path')}."
        return
    yield f"Single failures that take more than {counted(t, 'path')}:"
    rows = [
        (
            f"node {risk['label']} ({risk['switch']})" if risk["switch"] else f"srlg {risk['label']}",
            f"path{'s' * (len(risk['paths']) > 1)} {', '.join(map(str, risk['paths']))}",
            f"needs t = {risk['t']}" if risk["t"] else "no t covers it",
        )
        for risk in risks
    ]
    yield from _table(rows[:_MAX_RISKS], "<<<")
    if len(rows) > _MAX_RISKS:
        yield f"  and {len(rows) - _MAX_RISKS} more; --json lists them all"
    if advised > t:
        which = "each of them" if all(risk["t"] for risk in risks) else "those that leave a path"
        yield f"Advice: -t {advised} covers {which}, at a capacity of {1 - advised / summary['n']:.0%}."
