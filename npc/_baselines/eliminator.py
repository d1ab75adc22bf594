"""One end of a 1+1 connection: `python -m npc._baselines.eliminator TUN LOCAL PEER`.

The edge switch makes the two copies, but OpenFlow cannot tell a second copy from a first. So this tunnel
numbers each packet, and its far end delivers the first copy of each number, as PRP and IEEE 802.1CB do.
"""

import os
import select
import socket
import struct
import sys
from contextlib import suppress

from npc._base.linux import attach_tun, set_buffers

PORT = 4700
_NUMBER = struct.Struct("!Q")
_WINDOW = 1 << 16
_BATCH = 128


class Eliminator:
    def __init__(self) -> None:
        self._latest = [-1] * _WINDOW

    def is_first(self, number: int) -> bool:
        """A copy that is a whole window late counts as a second one."""
        if self._latest[number % _WINDOW] >= number:
            return False
        self._latest[number % _WINDOW] = number
        return True


def _main(interface: str, local: str, peer: str) -> None:
    tun = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    attach_tun(tun, interface)
    wire = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    set_buffers(wire, receive=8 << 20)
    wire.bind((local, PORT))
    eliminator, number = Eliminator(), 0
    while True:
        ready = select.select([tun, wire.fileno()], [], [])[0]
        with suppress(OSError):  # nothing more to read, or the host's link is down
            for _ in range(_BATCH * (tun in ready)):
                packet, number = os.read(tun, 2048), number + 1
                wire.sendto(_NUMBER.pack(number) + packet, (peer, PORT))
        with suppress(OSError):
            for _ in range(_BATCH * (wire.fileno() in ready)):
                copy = wire.recv(2048)
                if len(copy) > _NUMBER.size and eliminator.is_first(_NUMBER.unpack_from(copy)[0]):
                    os.write(tun, copy[_NUMBER.size :])


if __name__ == "__main__":
    _main(*sys.argv[1:])
