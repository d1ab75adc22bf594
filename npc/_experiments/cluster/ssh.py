"""Starts workers through the user's own `ssh`.

Each reaches the server back through its ssh connection, gets the key on its input, and ends when that closes.
"""

import random
import shlex
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

from npc._base.errors import InputError, TestbedError
from npc._base.prerequisites import require_package
from npc._base.words import printable
from npc._experiments.cluster.server import Server
from npc._experiments.sweep import Say

END_OF_KEY = "."
_PORTS = range(20000, 32000)  # below those that Linux gives out


def hosts_of(text: str) -> list[str]:
    hosts = [host.strip() for host in text.split(",")]
    if wrong := [
        host
        for host in hosts
        if not host or host[0] == "-" or len(host.split()) > 1 or not host.isprintable()
    ]:
        raise InputError(
            f"--ssh takes hosts as ssh does, with commas between them, not {printable(wrong[0])!r}"
        )
    require_package("openssh-client", "ssh")
    return hosts


def _command(remote: str | None, *arguments: str) -> str:
    """For the login shell there, whichever that is."""
    if remote:
        return f"{remote} {shlex.join(arguments)}"
    script = (
        'if command -v npc >/dev/null; then set -- "$(command -v npc)" "$@"; '
        'elif [ -x "$0" ]; then set -- "$0" -m npc "$@"; '
        "else echo there is no npc on its PATH: name it with --remote >&2; exit 2; fi; "
        '[ "$(id -u)" = 0 ] || set -- sudo -n "$@"; exec "$@"'
    )
    return shlex.join(["sh", "-c", script, sys.executable, *arguments])


def _listen(
    host: str, process: "subprocess.Popen[str]", lines: IO[str], endings: list[str], say: Say
) -> None:
    last = ""
    for line in lines:
        last = line.strip().removeprefix("npc: ") or last
    if process.wait():
        say(f"{host}: {last or f'ssh ended with status {process.returncode}'}")
    endings.append(host)


def _end(process: "subprocess.Popen[str]") -> None:
    with suppress(subprocess.TimeoutExpired):
        process.wait(5)
    process.terminate()
    process.wait()


@contextmanager
def workers_on(
    hosts: Sequence[str], server: Server, key: str, remote: str | None, alone: bool, say: Say
) -> Iterator[None]:
    """They are `alone` if no other worker can join."""
    endings: list[str] = []

    def check() -> None:
        if alone and len(endings) == len(hosts):
            raise TestbedError("no worker is left")

    server.check = check
    with ExitStack() as processes, ExitStack() as inputs:
        for host, port in zip(hosts, random.sample(_PORTS, len(hosts)), strict=True):
            command = _command(remote, "worker", f"127.0.0.1:{port}", "--key", "-", f"--name={host}")
            forward = ["-o", "ExitOnForwardFailure=yes", "-R", f"127.0.0.1:{port}:{server.nearby}"]
            process = subprocess.Popen(
                ["ssh", "-T", *forward, "--", host, command],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
            )
            assert process.stdin and process.stdout
            processes.callback(_end, process)
            inputs.enter_context(suppress(BrokenPipeError))
            inputs.callback(process.stdin.close)
            threading.Thread(
                target=_listen, args=(host, process, process.stdout, endings, say), daemon=True
            ).start()
            with suppress(BrokenPipeError):
                print(key.strip(), END_OF_KEY, sep="\n", file=process.stdin, flush=True)
        yield
