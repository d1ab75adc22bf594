"""Writing the pcap format, with times in nanoseconds. The recorder has no time for scapy."""

import struct

ETHERNET, RAW_IP = 1, 101  # link types
_MAGIC, _VERSION, _LONGEST = 0xA1B23C4D, (2, 4), 65535
_RECORD = struct.Struct("<IIII")


def file_header(link_type: int) -> bytes:
    return struct.pack("<IHHiIII", _MAGIC, *_VERSION, 0, 0, _LONGEST, link_type)


def record(nanoseconds: int, frame: bytes) -> bytes:
    seconds, rest = divmod(nanoseconds, 10**9)
    return _RECORD.pack(seconds & 0xFFFFFFFF, rest, len(frame), len(frame)) + frame
