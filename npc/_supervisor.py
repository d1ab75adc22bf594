"""The init process of a testbed's namespaces: it holds the `Lab` and answers `Testbed`'s calls.

It has two lines to its owner. One is for calls. The other is for the prompt, which needs the main thread.
"""

import os
import pkgutil
import select
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from npc.coding._errors import NpcError
from npc.topo._namespace import furnish
from npc.topo._system import TestbedError


def _end_with_owner(line: Connection) -> NoReturn:
    """The line closes however the owner ends, and our end is the end of everything inside."""
    watch = select.poll()
    watch.register(line, select.POLLRDHUP)
    watch.poll()
    os._exit(0)


def _serve(line: Connection, perform: Callable[..., Any]) -> NoReturn:
    try:
        while True:
            ticket, *request = line.recv()
            try:
                line.send((ticket, perform(*request)))
            except NpcError as error:
                line.send((ticket, error))
            except (Exception, SystemExit) as error:  # Mininet raises the one and exits with the other
                failure = TestbedError(f"the testbed failed: {' '.join(repr(error).split())}")
                failure.add_note(traceback.format_exc())
                line.send((ticket, failure))
    finally:
        os._exit(0)


class _Supervisor:
    def __init__(self) -> None:
        self._lab: Any = None
        self._lock = threading.RLock()  # the prompt and the owner take turns

    def call(self, name: str, arguments: tuple[Any, ...]) -> Any:
        with self._lock:
            return getattr(self._lab, name)(*arguments)

    def on_main_thread(self, name: str, arguments: tuple[Any, ...]) -> Any:
        if name == "start":
            furnish()
            lab_class, *rest = arguments
            self._lab = pkgutil.resolve_name(lab_class)(*rest)
            return self._lab.start()
        from npc._prompt import run_prompt

        return run_prompt(self._lab, self._lock, *arguments)


def _main() -> None:
    calls, console = (Connection(int(fd)) for fd in sys.argv[1:])
    for line in (calls, console):
        os.set_inheritable(line.fileno(), False)
    signal.signal(signal.SIGINT, lambda *_: None)  # the owner decides; ignoring it would be inherited
    supervisor = _Supervisor()
    threading.Thread(target=_end_with_owner, args=(calls,)).start()
    threading.Thread(target=_serve, args=(calls, supervisor.call)).start()
    _serve(console, supervisor.on_main_thread)


if __name__ == "__main__":
    _main()
