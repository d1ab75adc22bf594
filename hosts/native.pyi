from collections.abc import Callable
from typing import Any

def receive(fd: int, most: int) -> list[bytes]:
    """The frames that wait on a packet socket, in one system call."""

def send(frames: list[tuple[int, bytes]], ways: dict[int, tuple[int, bytes]]) -> int:
    """Send each frame through its key's descriptor, behind its header. Returns how many were refused."""

def read_packets(fd: int, most: int) -> list[bytes]:
    """Ordinary packets from a TUN interface with offloads. The last one's segments may pass `most`."""

def write_packets(fd: int, packets: list[bytes]) -> int:
    """Write to such an interface, joining runs of TCP segments. Returns how many packets were refused."""

# These two need ISA-L's CRC, and are absent without it. `layouts` holds, at each kind's number, a byte for
# each field: its size, plus 64 if it must equal the masks' size, or plus 128 for a mask.
def pack(
    layouts: tuple[bytes, ...],
    version: int,
    site: int,
    kind: int,
    path: int,
    fields: tuple[Any, ...],
    payload: bytes = ...,
) -> bytes:
    """As `Codec.pack`."""

def unpack(
    layouts: tuple[bytes, ...],
    slots: tuple[tuple[object, ...], ...],
    version: int,
    otherwise: Callable[[bytes], Any],
    frame: bytes,
) -> Any:
    """As `Codec.unpack` for a flawless frame. Any other goes to `otherwise`.

    `slots` holds, at each kind's number, its class and then the descriptors of its fields and its payload.
    """
