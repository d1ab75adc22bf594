"""X programs in a node, on the user's display.

Under `ssh -X` the display is a TCP port that no node can reach. Mininet relays it through process 1, which in
a testbed is the testbed's own.
"""

import errno
import os
import re
import select
import socket
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from npc._base.errors import PrerequisiteError, TestbedError
from npc._base.linux import in_namespace
from npc._base.prerequisites import installed

_FIRST_PORT = 6000  # of display 0
_FAILS_WITHIN = 1.0  # seconds, if it cannot open the display


def _copy(near: socket.socket, far: socket.socket) -> None:
    with near, far, suppress(OSError):
        watch = select.poll()
        for end in (near, far):
            watch.register(end, select.POLLIN)
        while True:
            source, sink = (near, far) if watch.poll()[0][0] == near.fileno() else (far, near)
            if not (data := source.recv(1 << 16)):
                return
            sink.sendall(data)


class Windows:
    def __init__(self, outside: Path) -> None:
        """`outside` is the network namespace in which the display can be reached."""
        self._outside = outside

    def open(self, node: Any, argv: Sequence[str]) -> list["subprocess.Popen[bytes]"]:
        """Without `argv`, only makes the display reachable."""
        if argv and not installed(argv[0]):
            raise PrerequisiteError(f"{argv[0]} is not installed: run `sudo apt-get install {argv[0]}`")
        environment = os.environ | {"DISPLAY": self._display_in(node)}
        authority = os.path.expanduser(f"~{os.environ.get('SUDO_USER', '')}/.Xauthority")
        if os.path.exists(authority):
            environment.setdefault("XAUTHORITY", authority)
        if not argv:
            return []
        with tempfile.TemporaryFile() as errors:
            quiet = dict.fromkeys(("stdin", "stdout"), subprocess.DEVNULL)
            program = node.popen(list(argv), env=environment, stderr=errors, **quiet)
            with suppress(subprocess.TimeoutExpired):
                if program.wait(_FAILS_WITHIN):
                    errors.seek(0)
                    said = " ".join(errors.read().decode(errors="replace").split()[-40:])
                    raise TestbedError(f"{argv[0]} ended with status {program.returncode}: {said}")
        return [program] if program.returncode is None else []

    def _display_in(self, node: Any) -> str:
        display = os.environ.get("DISPLAY", "")
        if not (parts := re.fullmatch(r"(.*):(\d{1,4})(\.\d+)?", display)):
            raise PrerequisiteError(
                "there is no DISPLAY for a window: log in with `ssh -X`, or `vagrant ssh -- -X`"
            )
        if parts[1] in ("", "unix") or parts[1].startswith("/"):
            return display
        address = (parts[1], _FIRST_PORT + int(parts[2]))
        try:
            self._connect(address).close()
        except OSError as error:
            raise PrerequisiteError(f"cannot reach the display {display}: {error.strerror}") from None
        try:
            inside = Path(f"/proc/{node.pid}/ns/net")
            listener = in_namespace(inside, lambda: socket.create_server(("127.0.0.1", address[1])))
            threading.Thread(target=self._relay, args=(listener, address), daemon=True).start()
        except OSError as error:
            if error.errno != errno.EADDRINUSE:  # by an earlier relay, or by the display itself
                raise
        return f"127.0.0.1:{parts[2]}{parts[3] or ''}"

    def _connect(self, address: tuple[str, int]) -> socket.socket:
        far = in_namespace(self._outside, lambda: socket.create_connection(address, timeout=5))
        far.settimeout(None)
        return far

    def _relay(self, listener: socket.socket, address: tuple[str, int]) -> None:
        while True:
            near = listener.accept()[0]
            try:
                threading.Thread(target=_copy, args=(near, self._connect(address)), daemon=True).start()
            except OSError:
                near.close()
