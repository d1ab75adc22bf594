"""iperf3, which is started here and nowhere else. Its receivers count."""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import IO, Any

from npc._base.errors import TestbedError
from npc._base.linux import tcp_states
from npc._base.prerequisites import require_tool
from npc._base.processes import wait_until
from npc._base.words import known
from npc._traffic.ends import CONGESTION, Bed, End

_PORT = 5201
_PATIENCE = 60  # seconds for iperf3 to listen, to connect or to end


@dataclass(frozen=True)
class Goodput:
    """One connection. Moments are `time.time()` values."""

    sender: str
    receiver: str
    congestion: str
    intervals: list[tuple[float, float, int]] = field(repr=False)  # from, to, bytes; a tenth of a second each

    def mbit(self, since: float = 0, until: float = float("inf")) -> float:
        """The mean over that time. An interval that is partly inside counts in proportion."""
        inside = [
            (min(to, until) - max(start, since), size / (to - start)) for start, to, size in self.intervals
        ]
        seconds = sum(overlap for overlap, _ in inside if overlap > 0)
        return (
            sum(overlap * rate for overlap, rate in inside if overlap > 0) * 8e-6 / seconds if seconds else 0
        )


class _Test:
    """A server and its client, which is started once the server listens."""

    def __init__(self, client: End, server: End, port: int) -> None:
        require_tool("iperf3")
        self._client, self._server, self._port = client, server, port
        self._processes: dict[str, tuple[subprocess.Popen[Any], IO[bytes]]] = {}
        self._start(server, "--server", "--one-off")

    def connect(self, address: str, *options: str) -> None:
        self._wait(lambda states: "listening" in states)
        self._start(self._client, "--client", address, *options)

    def wait_connected(self) -> None:
        """One socket controls the test, and one carries it."""
        self._wait(lambda states: states.count("established") >= 2)

    def interrupt(self, host: str) -> None:
        self._processes[host][0].terminate()

    def report(self, host: str) -> dict[str, Any]:
        process, output = self._processes[host]
        wait_until(lambda: process.poll() is not None, f"iperf3 in {host} to end", _PATIENCE)
        output.seek(0)
        text = output.read().decode(errors="replace")
        try:
            return dict(json.JSONDecoder().raw_decode(text, text.index("{"))[0])
        except ValueError:
            return {"error": text.strip() or f"it ended with status {process.returncode}"}

    def close(self) -> None:
        for process, output in self._processes.values():
            process.kill()
            process.wait()
            output.close()

    def _start(self, end: End, *options: str) -> None:
        argv = ["iperf3", *options, "--port", str(self._port), "--json", "--interval", "0.1"]
        output = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        self._processes[end.name] = end.popen(argv, stdout=output, stderr=output), output

    def _wait(self, condition: Callable[[list[str]], bool]) -> None:
        """For the states of the server's sockets."""

        def holds() -> bool:
            for host, (process, _) in reversed(self._processes.items()):
                if process.poll() is not None:
                    raise TestbedError(f"iperf3 failed in {host}: {self.report(host).get('error')}")
            return condition(tcp_states(self._port, self._server.net))

        wait_until(holds, f"iperf3 to connect {self._client.name} to {self._server.name}", _PATIENCE)


def iperf_once(client: End, server: End, address: str, port: int, options: Sequence[str]) -> list[float]:
    """One test of a set length: the Mbit/s received and sent. `address` leads to the server."""
    with closing(_Test(client, server, port)) as test:
        test.connect(address, "--connect-timeout", "3000", *options)
        report = test.report(client.name)
    if "error" in report:
        raise TestbedError(f"iperf3: {report['error'].splitlines()[0]}")
    return [report["end"][side]["bits_per_second"] / 1e6 for side in ("sum_received", "sum_sent")]


class Iperf:
    """Bulk TCP from each sender to its peer, all at once, until `stop`. Connections start in site A."""

    def __init__(self, bed: Bed, senders: Sequence[str], congestion: str = CONGESTION) -> None:
        self._congestion, hosts = congestion, bed._plan.hosts
        self._senders = [hosts[known(sender, hosts, "host")] for sender in senders]
        self._tests: list[_Test] = []
        with ExitStack() as stack:
            for host in self._senders:
                client, server = (bed._end(f"{site}{host.pair}") for site in "ab")
                port = next(port for port in range(_PORT, 65536) if not tcp_states(port, server.net))
                test = stack.enter_context(closing(_Test(client, server, port)))
                reverse = ["--reverse"] * (host.site == "b")
                test.connect(bed.address(server.name), "--time", "0", "--congestion", congestion, *reverse)
                self._tests.append(test)
            for test in self._tests:
                test.wait_connected()
            self.close = stack.pop_all().close

    def stop(self) -> list[Goodput]:
        """Only the receivers are interrupted: each reports what it has, even if its path is dead."""
        try:
            moments = []
            for host, test in zip(self._senders, self._tests, strict=True):
                moments.append(time.time())
                test.interrupt(host.peer)
            return [
                self._goodput(host.name, host.peer, test.report(host.peer), stopped)
                for host, test, stopped in zip(self._senders, self._tests, moments, strict=True)
            ]
        finally:
            self.close()

    def _goodput(self, sender: str, receiver: str, report: dict[str, Any], stopped: float) -> Goodput:
        sums = [interval["sum"] for interval in report.get("intervals", [])]
        if not sums:
            raise TestbedError(f"iperf3 measured nothing in {receiver}: {report.get('error')}")
        origin = stopped - sums[-1]["end"]
        intervals = [
            (origin + s["start"], origin + s["end"], s["bytes"]) for s in sums if s["end"] > s["start"]
        ]
        return Goodput(sender, receiver, self._congestion, intervals)


def tcp_goodput(
    bed: Bed,
    senders: Sequence[str] | None = None,
    seconds: float = 3,
    warm_up: float = 1,
    congestion: str = CONGESTION,
) -> list[float]:
    """Mbit/s at each sender's peer, over the same `seconds`. By default every host of site A sends."""
    running = Iperf(bed, senders or bed._plan.hosts_at("a"), congestion)
    since = time.time() + warm_up
    time.sleep(warm_up + seconds)
    return [connection.mbit(since, since + seconds) for connection in running.stop()]
