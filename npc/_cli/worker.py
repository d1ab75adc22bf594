"""`npc worker`."""

import os
import sys
import tempfile
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import NoReturn

import click

from npc._base.errors import NpcError, exit_status
from npc._base.files import create_secret
from npc._base.words import printable


def _say(text: str) -> None:
    with suppress(OSError):  # its ssh connection has ended
        click.echo(printable(text), err=True)


def _troubles() -> str:
    from npc._cli.doctor import examine

    return "; ".join(check.remedy for check in examine() if check.required and not check.ok)


@click.command()
@click.argument("address", metavar="ADDRESS:PORT")
@click.option("--key", required=True, metavar="FILE", help="A copy of the server's.")
@click.option("--name", metavar="NAME", help="Of this machine in the results [its host name].")
@click.option(
    "--wait",
    type=click.IntRange(0),
    default=60,
    metavar="SECONDS",
    help="For a server that is not there [60].",
)
def command(address: str, key: str, name: str | None, wait: int) -> NoReturn:
    """Take runs from `npc run --serve`, until its sweep ends."""
    from npc._base.prerequisites import require_extra

    require_extra("cluster", "distributed", "cryptography")
    from npc._experiments.cluster.ssh import END_OF_KEY
    from npc._experiments.cluster.worker import Worker, with_doctor

    status = 0
    with tempfile.TemporaryDirectory(prefix="npc-key-") as scratch:
        file = Path(scratch, "key") if key == "-" else Path(key)
        if key == "-":
            create_secret(file, "".join(takewhile(lambda line: line.strip() != END_OF_KEY, sys.stdin)))
        try:
            Worker(address, file, name, with_doctor(_troubles), _say).run(wait, 0 if key == "-" else None)
        except NpcError as error:
            _say(f"npc: {error}")
            status = exit_status(error)
    os._exit(status)  # Python would wait for the thread of a run, whose testbed ends with this process
