"""One iperf3 test of a set length, between two hosts."""

import json
import subprocess
from collections.abc import Callable, Sequence
from typing import Any

from npc.topo._prerequisites import require_tool
from npc.topo._system import TestbedError

Popen = Callable[..., "subprocess.Popen[str]"]  # starts a program in a host


def iperf_once(client: Popen, server: Popen, address: str, port: int, options: Sequence[str]) -> list[float]:
    """The Mbit/s received and sent. The client connects to `address`, which leads to the server."""
    require_tool("iperf3")
    iperf = ["iperf3", "--port", str(port)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with server([*iperf, "--server", "--one-off", "--forceflush"], **pipes) as listener:
        try:
            assert listener.stdout
            listener.stdout.readline()  # it prints once it listens
            argv = [*iperf, "--client", address, "--connect-timeout", "3000", "--json", *options]
            with client(argv, **pipes) as sender:
                try:
                    output, errors = sender.communicate(timeout=60)
                except subprocess.TimeoutExpired:
                    raise TestbedError(f"iperf3 lost its connection to {address}") from None
                finally:
                    sender.kill()
        finally:
            listener.kill()
    report: Any = json.loads(output) if output.startswith("{") else {"error": errors or "no report"}
    if "error" in report:
        raise TestbedError(f"iperf3: {report['error'].splitlines()[0]}")
    return [report["end"][side]["bits_per_second"] / 1e6 for side in ("sum_received", "sum_sent")]
