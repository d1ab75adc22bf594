"""The ordinary UDP program behind `Traffic`. It knows nothing of agents.

It reads its settings as a line of JSON, sends until a second line says how long to linger, and prints what
arrived. Arrivals carry the kernel's time, so the figures do not depend on when this program got to run.
"""

import json
import mmap
import random
import select
import socket
import struct
import sys
import time
from array import array
from collections import Counter
from contextlib import suppress
from itertools import pairwise
from typing import Any
from zlib import crc32

from npc._base.linux import receive_stamped, set_buffers, stamp_arrivals

_CHECK, _NUMBER_AND_TIME = struct.Struct("!I"), struct.Struct("!Id")
HEADER_SIZE = _CHECK.size + _NUMBER_AND_TIME.size
PROGRESS = struct.Struct("QQ")  # sent and delivered, for each flow
_SO_NO_CHECK = 11
_COLLECT = 0.01  # seconds between readings
_BIN = 0.01
_MOST_UNSENT = 64 << 20  # bytes that wait for a stalled stream; further messages are lost


class _Flow:
    def __init__(self, index: int, source: int, sink: int) -> None:
        self._index = index  # seeds the check, so another connection's packet counts as corrupt
        self._source, self._sink = socket.socket(fileno=source), socket.socket(fileno=sink)
        self._tune()
        self._sink.setblocking(False)
        self._seen = bytearray()
        self._highest = -1
        self._arrivals, self._delays = array("d"), array("d")
        self._counts: Counter[str] = Counter(duplicated=0, reordered=0, corrupt=0, payload_bytes=0)

    def _tune(self) -> None:
        self._source.setsockopt(socket.SOL_SOCKET, _SO_NO_CHECK, 1)  # or damage would look like loss
        set_buffers(self._sink, receive=32 << 20)
        stamp_arrivals(self._sink)

    @property
    def progress(self) -> tuple[int, int]:
        return len(self._seen), len(self._arrivals)

    def send(self, filling: bytes) -> None:
        body = _NUMBER_AND_TIME.pack(len(self._seen), time.time()) + filling
        self._seen.append(0)
        self._transmit(_CHECK.pack(crc32(body, self._index)) + body)

    def _transmit(self, packet: bytes) -> None:
        try:
            self._source.send(packet)
        except OSError:  # no route: the packet is lost
            return

    def collect(self) -> None:
        with suppress(BlockingIOError):
            while True:
                packet, arrival = receive_stamped(self._sink, 65536)
                self._judge(packet, arrival / 1e9)

    def _judge(self, packet: bytes, arrival: float) -> None:
        if len(packet) < HEADER_SIZE or _CHECK.unpack_from(packet)[0] != crc32(packet[4:], self._index):
            self._counts["corrupt"] += 1
            return
        number, sent_at = _NUMBER_AND_TIME.unpack_from(packet, _CHECK.size)
        if number >= len(self._seen):
            self._counts["corrupt"] += 1
        elif self._seen[number]:
            self._counts["duplicated"] += 1
        else:
            self._seen[number] = 1
            self._counts["reordered"] += number < self._highest
            self._counts["payload_bytes"] += len(packet)
            self._highest = max(self._highest, number)
            self._arrivals.append(arrival)
            self._delays.append(arrival - sent_at)

    def result(self, started: float, ended: float) -> dict[str, Any]:
        moments, delays = list(self._arrivals) or [started], sorted(self._delays)
        if self._highest < len(self._seen) - 1:
            moments.append(ended)
        bins = Counter(int((arrival - started) / _BIN) for arrival in self._arrivals)
        quantiles = {"p50": 0.5, "p95": 0.95, "p99": 0.99, "max": 1} if delays else {}
        return {
            **dict(zip(("sent", "delivered"), self.progress, strict=True)),
            **self._counts,
            "started": started,
            "ended": ended,
            "longest_gap": max([0, *(later - earlier for earlier, later in pairwise(moments))]),
            "delay": {name: delays[round(q * (len(delays) - 1))] for name, q in quantiles.items()},
            "timeline": [bins[index] for index in range(max([int((ended - started) / _BIN), *bins]) + 1)],
        }


class _StreamFlow(_Flow):
    """The same packets as messages in a byte stream. A message arrives when it can be read."""

    def _tune(self) -> None:
        self._source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._source.setblocking(False)
        self._unsent, self._unread = bytearray(), bytearray()

    def fileno(self) -> int:
        return self._sink.fileno()

    def _transmit(self, packet: bytes) -> None:
        if len(self._unsent) < _MOST_UNSENT:
            self._unsent += len(packet).to_bytes(2, "big") + packet
        self._push()

    def _push(self) -> None:
        with suppress(OSError):
            del self._unsent[: self._source.send(self._unsent) if self._unsent else 0]

    def collect(self) -> None:
        self._push()
        with suppress(OSError):
            self._unread += self._sink.recv(1 << 17)
        now = time.time()
        while len(self._unread) >= (end := 2 + int.from_bytes(self._unread[:2], "big")):
            self._judge(bytes(self._unread[2:end]), now)
            del self._unread[:end]


def _main() -> None:
    settings = json.loads(sys.stdin.readline())
    kind = _StreamFlow if settings["stream"] else _Flow
    flows = [kind(index, *fds) for index, fds in enumerate(settings["flows"])]
    streams: list[Any] = flows if settings["stream"] else []
    shared = mmap.mmap(settings["progress"], 0)
    sizes, chance = settings["sizes"], random.Random(settings["seed"])
    noise = chance.randbytes(max(sizes) + 4096)

    def collect() -> int:
        """Returns how many packets are still missing."""
        for flow in flows:
            flow.collect()
        shared[:] = b"".join(PROGRESS.pack(*flow.progress) for flow in flows)
        return sum(sent - delivered for sent, delivered in (flow.progress for flow in flows))

    total = (settings["count"] or float("inf")) * len(flows)
    interval = 1 / (settings["rate"] * len(flows))
    started = ended = time.time()
    start, turn, collected = time.monotonic(), 0, 0.0
    while True:
        now = time.monotonic()
        for _ in range(64):
            if turn >= total or start + turn * interval > now:
                break
            offset = chance.getrandbits(12)
            flows[turn % len(flows)].send(noise[offset : offset + chance.choice(sizes) - HEADER_SIZE])
            turn, ended = turn + 1, time.time()
        if now >= collected + _COLLECT:
            collected = now
            collect()
        pause = min(_COLLECT, start + turn * interval - time.monotonic()) if turn < total else _COLLECT
        ready = select.select([sys.stdin, *streams], [], [], max(0, pause))[0]
        if sys.stdin in ready:
            break
        for stream in ready:
            stream.collect()

    linger = float(sys.stdin.readline() or 0)
    missing, changed = collect(), time.monotonic()
    while time.monotonic() < changed + (linger if missing else min(linger, 0.1)):  # 0.1 s for duplicates
        time.sleep(_COLLECT)
        if (still := collect()) != missing:
            missing, changed = still, time.monotonic()
    json.dump([flow.result(started, ended) for flow in flows], sys.stdout)


if __name__ == "__main__":
    _main()
