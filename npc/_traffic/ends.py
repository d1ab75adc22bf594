"""What traffic needs of the network that it runs on."""

import socket
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from npc.protocol._plan import Plan

CONGESTION = "cubic"  # for all our TCP, whatever the machine's default


class End(NamedTuple):
    """A host, as one end of a program's TCP connections."""

    name: str
    popen: Callable[..., "subprocess.Popen[Any]"]  # starts a program there, from a list of words
    net: Path  # its /proc/PID/net


class Hosts(Protocol):
    """Those of a running `Testbed`, or the two machines of a tunnel."""

    _stream: int | None

    def address(self, host: str, ipv6: bool = False) -> str: ...

    def popen(self, node: str, command: str | Sequence[str], **options: Any) -> "subprocess.Popen[Any]": ...

    def socket(self, node: str, family: int = ..., kind: int = ..., protocol: int = ...) -> socket.socket: ...

    def _end(self, host: str) -> End: ...


class Bed(Hosts, Protocol):
    _plan: Plan
