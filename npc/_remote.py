"""The owner's end of a line to a testbed's supervisor."""

import socket
import threading
from multiprocessing.connection import Connection
from typing import Any

from npc.coding._errors import NpcError
from npc.topo._system import TestbedError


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
