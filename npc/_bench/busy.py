"""Takes half of every processor away, to show how the testbed does on a slow machine."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from npc._base.processes import python

_PERIOD = 0.004


@contextmanager
def half_busy() -> Iterator[None]:
    with ExitStack() as stack:
        for core in os.sched_getaffinity(0):
            process = stack.enter_context(subprocess.Popen(python(__name__, core, os.getpid())))
            stack.callback(process.kill)
        yield


def _occupy(core: int, parent: int) -> None:
    """Ahead of all the testbed's processes, for half of each period."""
    os.sched_setaffinity(0, {core})
    os.nice(-40)
    while os.getppid() == parent:
        start, used = time.monotonic(), time.process_time()
        while time.process_time() < used + _PERIOD / 2:
            pass
        time.sleep(max(_PERIOD / 8, start + _PERIOD - time.monotonic()))


if __name__ == "__main__":
    _occupy(*map(int, sys.argv[1:]))
