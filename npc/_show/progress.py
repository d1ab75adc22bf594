"""Progress on stderr: a line that keeps changing on a terminal, and lines that stay."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

from npc._base.words import printable


@contextmanager
def progress() -> Iterator[tuple[Callable[[str], None], Callable[[str], None]]]:
    """Gives the function for each. Meanwhile SIGTERM acts as Ctrl-C, so a report is still written."""
    console = Console(stderr=True, force_terminal=sys.stderr.isatty(), highlight=False, soft_wrap=True)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with console.status("", refresh_per_second=2) as status:
            yield (
                lambda text: status.update(Text(printable(text))),
                lambda text: console.print(Text(printable(text))),
            )
    finally:
        signal.signal(signal.SIGTERM, previous)
