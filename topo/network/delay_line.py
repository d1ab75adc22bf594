"""A delay line for kernels without netem. Its arguments are INTERFACE:INTERFACE:MS, one for each link."""

import select
import socket
import sys
import time
from collections import deque
from contextlib import suppress

from npc._base.linux import ignore_outgoing, receive_stamped, stamp_arrivals
from npc.topo.network.ovs import enlarge

_ALL_PROTOCOLS = 3
_MOST_WAITING = 50_000  # frames in one direction


def _open(interface: str) -> socket.socket:
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    ignore_outgoing(sock)
    stamp_arrivals(sock)
    enlarge(sock)
    sock.bind((interface, _ALL_PROTOCOLS))
    sock.setblocking(False)
    return sock


class _Line:
    def __init__(self, source: socket.socket, sink: socket.socket, delay: float) -> None:
        self._source, self._sink, self._delay = source, sink, delay
        self.waiting: deque[tuple[float, bytes]] = deque()

    def take(self) -> None:
        """Delays count from the kernel's time of arrival, so our own lateness does not add to them."""
        offset = time.monotonic() - time.time() + self._delay
        with suppress(OSError):
            for _ in range(64):
                frame, arrival = receive_stamped(self._source, 2048)
                if len(self.waiting) < _MOST_WAITING:
                    self.waiting.append((arrival / 1e9 + offset, frame))

    def release(self, now: float) -> None:
        while self.waiting and self.waiting[0][0] <= now:
            with suppress(OSError):  # the link is down
                self._sink.send(self.waiting.popleft()[1])


def _main(specifications: list[str]) -> None:
    arrivals = select.epoll()  # first: select() needs its descriptor to be a low one
    lines = {}
    for specification in specifications:
        first, second, milliseconds = specification.split(":")
        one, other, delay = _open(first), _open(second), float(milliseconds) / 1000
        lines[one], lines[other] = _Line(one, other, delay), _Line(other, one, delay)
    with arrivals:
        by_fd = {sock.fileno(): line for sock, line in lines.items()}
        for fd in by_fd:
            arrivals.register(fd, select.EPOLLIN)
        while True:
            due = min((line.waiting[0][0] for line in by_fd.values() if line.waiting), default=None)
            # epoll's own timeout is in whole milliseconds
            select.select([arrivals], [], [], None if due is None else max(0, due - time.monotonic()))
            for fd, _ in arrivals.poll(0):
                by_fd[fd].take()
            now = time.monotonic()
            for line in by_fd.values():
                line.release(now)


if __name__ == "__main__":
    _main(sys.argv[1:])
