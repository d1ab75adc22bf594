"""The program behind a capture. Its argument lists, for each path, a file and the sockets that feed it.

It records until its input closes, which happens however its owner ends, and then prints its counts. Files
grow by whole frames in the order of arrival, so they can be read at any time.
"""

import bisect
import errno
import json
import os
import select
import signal
import socket
import sys
import time
from contextlib import suppress

from npc._base.linux import new_drops, receive_stamped
from npc._capture.pcap import record

_PAUSE = 0.05  # seconds between readings


class _Path:
    def __init__(self, file: int, *taps: int) -> None:
        self._file = file
        self._taps = [socket.socket(fileno=tap) for tap in taps]
        self._waiting: list[tuple[int, bytes]] = []
        self.frames = 0

    def save(self, until: int) -> None:
        """Write the frames that arrived before this time."""
        for tap in self._taps:
            self._read(tap, until)
        self._waiting.sort(key=lambda frame: frame[0])
        count = bisect.bisect_left(self._waiting, (until,))
        data = b"".join([record(*frame) for frame in self._waiting[:count]])
        del self._waiting[:count]
        size = os.fstat(self._file).st_size
        try:
            while data:
                data = data[os.write(self._file, data) :]
        except OSError:
            os.ftruncate(self._file, size)
            raise
        self.frames += count

    def dropped(self) -> int:
        return sum(map(new_drops, self._taps))

    def _read(self, tap: socket.socket, until: int) -> None:
        arrival = 0
        while arrival < until:
            try:
                frame, arrival = receive_stamped(tap, 2048)
            except BlockingIOError:
                return
            except OSError as error:
                if error.errno != errno.ENETDOWN:  # said once for each cut; earlier frames still wait
                    raise
                continue
            self._waiting.append((arrival, frame))


def _main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # its owner's end is its signal
    paths = [_Path(*fds) for fds in json.loads(sys.argv[1])]
    closed, failure = False, None
    try:
        while not closed:
            closed = bool(select.select([sys.stdin], [], [], _PAUSE)[0])
            now = time.time_ns()
            for path in paths:
                path.save(now)
    except OSError as error:
        failure = error.strerror
    counts = {"frames": sum(path.frames for path in paths), "dropped": sum(path.dropped() for path in paths)}
    with suppress(BrokenPipeError):
        os.write(sys.stdout.fileno(), json.dumps(counts | {"error": failure}).encode())


if __name__ == "__main__":
    _main()
