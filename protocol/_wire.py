"""What all frames share: the integrity check, wrapping counters and masks."""

import struct
from collections.abc import Iterable
from operator import itemgetter
from zlib import crc32

from scapy.fields import StrLenField
from scapy.packet import Packet

from npc.protocol._plan import INNER_MTU
from npc.protocol.layers import CHECK, LAYERS, NPC, VERSION, Protection, Symbol

WRAP = 0xFFFFFFFF
FIRST_SEQ = WRAP - 99  # every connection crosses the wrap at once, so that a fault there cannot hide
INTACT = crc32(CHECK.pack(crc32(b"")))  # the CRC of any bytes followed by their CRC
_PADDED = 46  # Ethernet pads shorter payloads to this


class MalformedFrame(Exception):
    """A peer's frame cannot be used. It is counted and dropped, never shown as an error."""


def layout(*layers: type[Packet], width: int = 0) -> struct.Struct:
    """The layers' fields as one struct, with masks of `width` bytes."""
    fields = [field for layer in layers for field in layer.fields_desc]
    return struct.Struct(
        "!" + "".join(f"{width}s" if isinstance(f, StrLenField) else f.fmt[1:] for f in fields)
    )


HEADER = layout(NPC)
SYMBOL = layout(Symbol)
_symbol_header = itemgetter(slice(SYMBOL.size))


def checked(frame: bytes) -> bytes:
    """The frame without Ethernet's padding, if its version, length and check are right."""
    if len(frame) < HEADER.size + CHECK.size:
        raise MalformedFrame("truncated")
    version, _, length, _, _ = HEADER.unpack_from(frame)
    if version != VERSION:
        raise MalformedFrame("unknown version")
    if length != len(frame):
        if not length < len(frame) <= _PADDED:
            raise MalformedFrame("false length")
        frame = frame[:length]
    if crc32(frame) != INTACT:
        raise MalformedFrame("wrong check")
    return frame


def dissect(frame: bytes, width: int) -> NPC:
    """Parse a frame with scapy. Its second layer is complete and its masks are `width` bytes."""
    packet = NPC(checked(frame))
    body = packet.payload
    if type(body) is not LAYERS.get(packet.kind):
        raise MalformedFrame("unknown kind, or truncated")
    for field in body.fields_desc:
        if field.name not in body.fields and field.name != "rounds":
            raise MalformedFrame("truncated")
        if (
            isinstance(field, StrLenField)
            and field.name != "rounds"
            and len(body.fields[field.name]) != width
        ):
            raise MalformedFrame("made for another number of paths")
    if getattr(body, "width", width) != width:
        raise MalformedFrame("made for another number of paths")
    return packet


def distance(value: int, origin: int) -> int:
    """How far a wrapping 32-bit counter is ahead of `origin`; negative if it is behind."""
    return ((value - origin + 0x80000000) & WRAP) - 0x80000000


def mask_width(n: int) -> int:
    return (n + 7) // 8


def largest_frame(n: int) -> int:
    """The size of a protection frame for packets of the full MTU, without its Ethernet header."""
    return layout(NPC, Protection, Symbol, width=mask_width(n)).size + INNER_MTU + CHECK.size


def digest_of(symbols: Iterable[bytes]) -> int:
    """Names the symbols that a protection frame covers, so that a solution can be verified."""
    return crc32(b"".join(map(_symbol_header, symbols)))
