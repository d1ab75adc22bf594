"""`npc trace`."""

import json
from pathlib import Path

import click

from npc._base.errors import InputError
from npc._capture import DISSECTOR


@click.command()
@click.argument("captures", nargs=-1, type=Path, metavar="DIR|FILE...")
@click.option("--missing", is_flag=True, help="Show only the rounds that lack a frame.")
@click.option("--limit", type=click.IntRange(0), metavar="N", help="Show at most N rounds; count them all.")
@click.option("--rebuilt", type=Path, metavar="FILE", help="Write the rebuilt packets to this pcap file.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--dissector", is_flag=True, help="Print where the Wireshark dissector is, and exit.")
def command(
    captures: tuple[Path, ...],
    missing: bool,
    limit: int | None,
    rebuilt: Path | None,
    as_json: bool,
    dissector: bool,
) -> None:
    """Explain a capture from `npc up --pcap DIR`, round by round."""
    if dissector:
        click.echo(DISSECTOR)
        return
    if not captures:
        raise click.UsageError("Name the directory that `npc up --pcap` wrote, or capture files.")

    from npc._base.files import write_atomically
    from npc._capture.explain import LEGEND, round_data, round_text, summary_text
    from npc._capture.pcap import RAW_IP, file_header, record
    from npc._capture.read import capture_files, read_frames
    from npc._capture.trace import Trace

    files, trace, shown = capture_files(captures), Trace(), 0
    if rebuilt and rebuilt.resolve() in [file.resolve() for file in files]:
        raise InputError(f"{rebuilt} is one of the captures being read: give --rebuilt another name")
    warnings: list[str] = []
    rounds, records = [], [file_header(RAW_IP)]
    for round_ in trace.rounds(read_frames(files, warnings)):
        if rebuilt:
            packets = [packet for slot in round_.slots for packet in slot.rebuilt if packet]
            records += [record(round(round_.time * 1e9), packet) for packet in packets]
        if (missing and round_.complete) or shown == limit:
            continue
        if as_json:
            rounds.append(round_data(round_))
        else:
            click.echo(f"{LEGEND}\n" * (not shown) + round_text(round_, trace.start or 0))
        shown += 1
    if rebuilt:
        write_atomically(rebuilt, b"".join(records))
    result = {"version": 1, "summary": trace.summary(), "warnings": warnings, "rounds": rounds}
    click.echo(json.dumps(result) if as_json else summary_text(trace.summary()))
    for warning in warnings:
        click.echo(f"npc: {warning}", err=True)
