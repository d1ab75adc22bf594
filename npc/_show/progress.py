"""Progress on stderr: a line that keeps changing on a terminal, and lines that stay."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.status import Status
from rich.text import Text

from npc._base.words import printable

_PATIENCE = (2, 15)  # seconds before the first line in a log, and between the further ones


@contextmanager
def progress(slow: bool = False) -> Iterator[tuple[Callable[[str], None], Callable[[str], None]]]:
    """Gives the function for each. Meanwhile SIGTERM acts as Ctrl-C, so a report is still written.

    Work that may be `slow` without any line that stays is also shown in a log, now and then.
    """
    console = Console(stderr=True, force_terminal=sys.stderr.isatty(), highlight=False, soft_wrap=True)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    latest, done = [""], threading.Event()

    def say(text: str) -> None:
        console.print(Text(printable(text)))

    def show(status: Status) -> None:
        due = time.monotonic() + _PATIENCE[0]
        while not done.wait(0.2):
            status.update(Text(printable(latest[0])))
            if slow and not console.is_terminal and time.monotonic() > due:
                say(latest[0])
                due += _PATIENCE[1]

    try:
        with console.status("", refresh_per_second=2) as status:
            threading.Thread(target=show, args=[status], daemon=True).start()
            yield lambda text: latest.__setitem__(0, text), say
    finally:
        done.set()
        signal.signal(signal.SIGTERM, previous)
