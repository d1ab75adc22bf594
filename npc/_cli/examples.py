"""`npc examples`."""

from pathlib import Path

import click

import npc
from npc._base.errors import InputError
from npc._base.files import write_atomically


@click.command()
@click.argument("directory", type=Path, default="examples")
def command(directory: Path) -> None:
    """Copy the examples into a directory [examples]."""
    package = Path(npc.__file__).parent
    source = package / "_examples"
    if not source.is_dir():  # in a checkout
        source = package.parent / "examples"
    files = sorted(file for file in source.rglob("*") if file.is_file() and file.suffix != ".pyc")
    copies = {directory / file.relative_to(source): file.read_bytes() for file in files}
    try:
        for copy, content in copies.items():
            if copy.exists() and copy.read_bytes() != content:
                raise InputError(f"{copy} exists and differs from the example: name another directory")
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    for copy, content in copies.items():
        if not copy.exists():
            write_atomically(copy, content)
        click.echo(copy)
