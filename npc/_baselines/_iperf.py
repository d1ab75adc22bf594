"""TCP goodput by iperf3, as its receivers count it."""

import json
import subprocess
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from npc._baselines._bed import SchemeBed
from npc._traffic import CONGESTION
from npc.protocol._linux import tcp_states
from npc.testbed import Testbed
from npc.topo._prerequisites import require_tool
from npc.topo._system import TestbedError, wait_until
from npc.topo._words import known

_PORT = 5201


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


class _Connection:
    """It starts in site A, whichever end sends."""

    def __init__(self, bed: Testbed, sender: str, congestion: str) -> None:
        host = bed._plan.hosts[known(sender, bed.hosts, "host")]
        self._bed, self._host, self._congestion = bed, host, congestion
        self._client, self._server = f"a{host.pair}", f"b{host.pair}"
        self._processes: dict[str, tuple[subprocess.Popen[Any], IO[bytes]]] = {}
        self._port = next(port for port in range(_PORT, 65536) if not self._sockets(port))
        self._stopped = 0.0
        self._start(self._server, "--server", "--one-off")

    def connect(self) -> None:
        self._wait(lambda: "listening" in self._sockets(self._port))
        options = ["--time", "0", "--congestion", self._congestion, *["--reverse"] * (self._host.site == "b")]
        self._start(self._client, "--client", self._bed.address(self._server), *options)

    def wait_connected(self) -> None:
        """One socket controls the test, and one carries it."""
        self._wait(lambda: self._sockets(self._port).count("established") >= 2)

    def interrupt(self) -> None:
        """Only the receiver: it reports what it has, even if its path is dead."""
        self._stopped = time.time()
        self._processes[self._host.peer][0].terminate()

    def result(self) -> Goodput:
        report = self._report(self._host.peer)
        self.close()
        sums = [interval["sum"] for interval in report.get("intervals", [])]
        if not sums:
            raise TestbedError(f"iperf3 measured nothing in {self._host.peer}: {report.get('error')}")
        origin = self._stopped - sums[-1]["end"]
        intervals = [
            (origin + s["start"], origin + s["end"], s["bytes"]) for s in sums if s["end"] > s["start"]
        ]
        return Goodput(self._host.name, self._host.peer, self._congestion, intervals)

    def close(self) -> None:
        for process, output in self._processes.values():
            process.kill()
            process.wait()
            output.close()

    def _start(self, node: str, *options: str) -> None:
        wrapper = self._bed.tcp_wrapper if isinstance(self._bed, SchemeBed) else ()
        argv = [*wrapper, "iperf3", *options, "--port", str(self._port), "--json", "--interval", "0.1"]
        output = tempfile.TemporaryFile()  # noqa: SIM115
        process = self._bed.popen(node, argv, stdout=output, stderr=subprocess.DEVNULL, process_group=0)
        self._processes[node] = process, output

    def _report(self, node: str) -> dict[str, Any]:
        process, output = self._processes[node]
        wait_until(lambda: process.poll() is not None, "iperf3 to end", 30)
        output.seek(0)
        try:
            return dict(json.JSONDecoder().raw_decode(output.read().decode(errors="replace"))[0])
        except ValueError:
            return {"error": f"it ended with status {process.returncode}"}

    def _sockets(self, port: int) -> list[str]:
        """The states of the server's sockets."""
        return tcp_states(port, self._bed._running.path(Path(f"/proc/{self._bed._pid(self._server)}/net")))

    def _wait(self, condition: Any) -> None:
        def holds() -> bool:
            for node, (process, _) in reversed(self._processes.items()):
                if process.poll() is not None:
                    raise TestbedError(f"iperf3 failed in {node}: {self._report(node).get('error')}")
            return bool(condition())

        wait_until(holds, f"iperf3 to connect {self._client} to {self._server}", 30)


class Iperf:
    """Bulk TCP from each sender to its peer, all at once, until `stop`. Any `Testbed` will do."""

    def __init__(self, bed: Testbed, senders: Sequence[str], congestion: str = CONGESTION) -> None:
        require_tool("iperf3")
        self._connections: list[_Connection] = []
        try:
            for sender in senders:
                self._connections.append(_Connection(bed, sender, congestion))
                self._connections[-1].connect()
            for connection in self._connections:
                connection.wait_connected()
        except BaseException:
            self.close()
            raise

    def stop(self) -> list[Goodput]:
        try:
            for connection in self._connections:
                connection.interrupt()
            return [connection.result() for connection in self._connections]
        finally:
            self.close()

    def close(self) -> None:
        for connection in self._connections:
            connection.close()


def tcp_goodput(
    bed: Testbed,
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
