"""The owner's end of a line to a testbed's supervisor."""

import socket
import threading
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from npc._base.errors import NpcError, TestbedError
from npc.protocol._plan import Plan


class Order(NamedTuple):
    """What a lab is built from."""

    plan: Plan
    datapath: str
    framework: str
    events_file: Path | None
    apps: tuple[str, ...] = ()


class Line:
    def __init__(self) -> None:
        self._socket, self.far_end = socket.socketpair()
        self._socket.setblocking(True)
        self.far_end.setblocking(True)
        self._connection = Connection(self._socket.dup().detach())
        self._lock = threading.Lock()
        self._ticket = 0

    def call(self, name: str, *arguments: Any) -> Any:
        with self._lock:
            self._ticket += 1
            try:
                self._connection.send((self._ticket, name, arguments))
                ticket = None
                while ticket != self._ticket:  # an interrupted call leaves its answer behind
                    ticket, result = self._connection.recv()
            except (EOFError, OSError):
                raise TestbedError("the testbed is no longer running") from None
        if isinstance(result, NpcError):
            raise result
        return result

    def close(self) -> None:
        self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()
        with self._lock:
            self._connection.close()


class Remote:
    """Stands for the object at a line's far end. Cast it to that object's class, and call its methods."""

    def __init__(self, line: Line) -> None:
        self._line = line

    def __getattr__(self, method: str) -> Any:
        return partial(self._line.call, method)
