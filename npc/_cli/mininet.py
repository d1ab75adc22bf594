"""`npc mininet`."""

import shlex
import sys
import sysconfig
from pathlib import Path

import click

from npc._base.errors import InputError
from npc._base.files import write_atomically

_TITLE = "# For `mn --custom`, written by `npc mininet`."
_CUSTOM = """{title} Version 1.
# mn runs on the system's Python, which has to be shown where npc is installed.
import os
import site
import sys

if not os.path.exists({python!a}):
    sys.exit("npc has moved: run `npc mininet` again")
if sys.version_info[:2] != {version}:
    sys.exit("npc is installed for another Python than mn's: run " + {mn!a} + " instead")
sys.path.insert(0, {packages!a})
site.addsitedir({packages!a})
sys.executable = {python!a}  # for the controller and the agents
sys.dont_write_bytecode = True  # as root

from npc._mininet_custom import *
"""


@click.command()
@click.argument("file", type=Path, default="mn_npc.py")
def command(file: Path) -> None:
    """Write the file that stock `mn --custom` needs [mn_npc.py]."""
    try:
        if file.is_file() and not file.read_bytes().startswith(_TITLE.encode()):
            raise InputError(f"{file} is a file of yours: name another")
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    text = _CUSTOM.format(
        title=_TITLE,
        python=sys.executable,
        version=tuple(sys.version_info[:2]),
        packages=sysconfig.get_path("purelib"),
        mn=str(Path(sys.executable).with_name("mn")),
    )
    write_atomically(file, text)
    click.echo(f"Wrote {file}. Try: sudo mn --custom {shlex.quote(str(file))} --topo npc,n=4,t=1", err=True)
