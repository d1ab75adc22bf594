"""Our frames from capture files, in the order of time. What cannot be used is left out, with a warning."""

import heapq
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from scapy.error import Scapy_Exception
from scapy.utils import RawPcapNgReader, RawPcapReader

from npc._base.errors import InputError
from npc._capture.pcap import ETHERNET
from npc.coding._masks import paths_of
from npc.protocol._ethernet import ETHERTYPE, host_mac
from npc.protocol._pieces import IS_PACKED, SIZE
from npc.protocol._wire import SYMBOL, MalformedFrame, checked, dissect, layout
from npc.protocol.layers import LAYERS, NPC, Data, Kind, Packed, Probe, Protection

_SUFFIXES = (".pcap", ".pcapng", ".pcap.gz", ".pcapng.gz")
_ETHERNET_SIZE, _PCAP_RECORD = 14, 16
_WIDTH_AT = layout(NPC).size + layout(Data).size - 2  # in data and protection frames alike


class Frame(NamedTuple):
    time: float
    site: str
    path: int
    host: str | None  # its sender, if the Ethernet address tells
    body: Data | Protection | Probe
    symbol: bytes


def capture_files(names: Sequence[Path]) -> list[Path]:
    """The files themselves, and the captures in the directories."""
    files = []
    for name in names:
        try:
            found = [f for f in sorted(name.iterdir()) if f.name.lower().endswith(_SUFFIXES)]
        except NotADirectoryError:
            found = [name]
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror}") from None
        if not found:
            raise InputError(f"{name} holds no .pcap file: make a capture with `npc up --pcap DIR`")
        files += found
    return list(dict.fromkeys(files))


def read_frames(files: Sequence[Path], warnings: list[str]) -> Iterator[Frame]:
    """Data, protection and probe frames. Raises InputError at the end if there were none."""
    logging.getLogger("scapy.runtime").setLevel(logging.ERROR)  # we say what is wrong, and in which file
    empty = True
    streams = (_frames(file, section, warnings) for file in files for section in range(_sections(file)))
    for frame in heapq.merge(*streams, key=lambda frame: frame.time):
        empty = False
        yield frame
    if empty:
        reason = warnings[0] if warnings else f"{files[0]} holds none of npc's frames"
        raise InputError(f"nothing to explain: {reason}; make a capture with `npc up --pcap DIR`")


class _Record(NamedTuple):
    time: float
    link_type: int
    data: bytes
    length: int  # on the wire
    section: int


def _sections(file: Path) -> int:
    """pcapng files may be joined end to end, and the time then starts anew with each."""
    sections = 1
    for record in _records(file, []) if file.is_file() else ():
        if record.section < 0:
            break
        sections = record.section + 1
    return sections


def _frames(file: Path, wanted: int, warnings: list[str]) -> Iterator[Frame]:
    skipped: Counter[str] = Counter()
    for time, link_type, data, length, section in _records(file, [] if wanted else warnings):
        if max(section, 0) != wanted:
            continue
        if link_type != ETHERNET:
            skipped["not captured as Ethernet"] += 1
        elif data[12:_ETHERNET_SIZE] != ETHERTYPE.to_bytes(2, "big"):
            skipped["not npc's"] += 1
        elif len(data) < length:
            skipped["captured only in part"] += 1
        else:
            try:
                if frame := _parse(time, data):
                    yield frame
            except MalformedFrame as error:
                skipped[str(error)] += 1
    warnings += [f"{file}: skipped {n} frame{'s' * (n > 1)} ({why})" for why, n in skipped.items()]


def _records(file: Path, warnings: list[str]) -> Iterator[_Record]:
    """Those of a plain pcap file are in section -1."""
    try:
        reader: Any = RawPcapReader(str(file))
    except OSError as error:
        warnings.append(f"cannot read {file}: {error.strerror}")
        return
    except (Scapy_Exception, EOFError):
        warnings.append(f"{file} is not a pcap or pcapng file")
        return
    count, whole, section = 0, False, 0

    def begin_section() -> None:
        """scapy would keep the interfaces of the section before, and with them its unit of time."""
        nonlocal section
        section, reader.interfaces = section + 1, []
        type(reader)._read_block_shb(reader)

    reader._read_block_shb = begin_section
    with reader, suppress(Exception):  # scapy fails on damage in many ways, and the warning covers all
        end = reader.f.tell()
        for data, about in reader:
            if isinstance(reader, RawPcapNgReader):
                time = (((about.tshigh or 0) << 32) + (about.tslow or 0)) / about.tsresol
                yield _Record(time, about.linktype, data, about.wirelen, section)
            elif about.caplen <= about.wirelen and reader.f.tell() - end == _PCAP_RECORD + about.caplen:
                time = about.sec + about.usec / (1e9 if reader.nano else 1e6)
                yield _Record(time, reader.linktype, data, about.wirelen, -1)
            else:
                break
            count, end = count + 1, reader.f.tell()
        reader.f.seek(end)
        whole = _only_blocks_follow(reader) if isinstance(reader, RawPcapNgReader) else not reader.f.read(1)
    if not whole:
        warnings.append(f"{file} is cut off or damaged after {count} frames")


def _only_blocks_follow(reader: Any) -> bool:
    """A pcapng file may end with blocks that hold no frame. Each has its length at both ends."""
    while head := reader.f.read(8):
        length = int.from_bytes(head[4:], "little" if reader.endian == "<" else "big")
        if not 12 <= length <= 1 << 24 or not reader.f.read(length - 8).endswith(head[4:]):
            return False
    return True


def _parse(time: float, data: bytes) -> Frame | None:
    frame = checked(data[_ETHERNET_SIZE:])
    if frame[1] in LAYERS and frame[1] not in (Kind.DATA, Kind.PACKED, Kind.PROTECTION, Kind.PROBE):
        return None
    header = dissect(frame, int.from_bytes(frame[_WIDTH_AT : _WIDTH_AT + 1], "big"))
    body, site, path = header.payload, header.site, header.path
    assert isinstance(body, Data | Protection | Probe)
    if site > 1 or not path:
        raise MalformedFrame("unknown sender")
    symbol = body.payload.original or b""
    if not isinstance(body, Probe):
        _check_round(path, body, symbol)
    host = f"{'ab'[site]}{data[11]}" if data[6:12].hex(":") == host_mac(site, data[11]) else None
    return Frame(time, "ab"[site], path, host, body, symbol)


def _check_round(path: int, body: Data | Protection, symbol: bytes) -> None:
    protecting = int.from_bytes(body.protecting, "big")
    if len(symbol) < SYMBOL.size:
        raise MalformedFrame("false size")
    if isinstance(body, Data):
        stated, packed = SYMBOL.unpack_from(symbol)[0], isinstance(body, Packed)
        if len(symbol) - SYMBOL.size != ((stated ^ IS_PACKED) & (IS_PACKED | SIZE) if packed else stated):
            raise MalformedFrame("false size")
        fits = path not in paths_of(protecting) and not protecting >> 255
    else:
        cover = int.from_bytes(body.cover, "big")
        fits = path in paths_of(protecting) and not cover & protecting and not (cover | protecting) >> 255
    if not fits:
        raise MalformedFrame("impossible roles")
