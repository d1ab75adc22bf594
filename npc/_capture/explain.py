"""A traced round in words, and as plain data."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import IPv6

from npc._capture.trace import Piece, Slot, Terms, TracedRound

LEGEND = (
    "xK is the data on path K and yK the protection on it. Sums are in GF(2^8), where + is XOR.\n"
    "A working path with nothing to send is not listed. Times and cycles count from the capture's start.\n"
)


def round_text(round_: TracedRound, start: float) -> str:
    sites = "a > b" if round_.site == "a" else "b > a"
    lines = [f"{round_.time - start:.6f} s  {sites}  cycle {round_.cycle}, round {round_.round}"]
    width = len(str(round_.slots[-1].path))
    for slot, name in _named(round_.slots):
        sender = slot.sender or f"{round_.site}?"
        lines.append(f"  path {slot.path:<{width}}  {sender:<{width + 1}}  {_slot_text(slot, name)}")
    for slot in round_.slots:
        if slot.fate == "rebuilt":
            lines.append(f"  solved: x{slot.path} = {_sum(slot.terms)}, which is {_symbol_text(slot.pieces)}")
    if unsolved := [
        f"x{slot.path}" for slot in round_.slots if (slot.role, slot.fate) == ("data", "missing")
    ]:
        why = "too few equations arrived" if round_.verified else "the solution fails the protectors' digest"
        lines.append(f"  LOST: {', '.join(unsolved)}, as {why}")
    return "\n".join(lines) + "\n"


def summary_text(summary: dict[str, Any]) -> str:
    lines = [
        f"{summary['rounds']} rounds: {summary['arrived']} packets arrived, "
        f"{summary['rebuilt']} were rebuilt and {summary['lost']} were lost."
    ]
    if summary["missing"]:
        counts = ", ".join(f"{row['frames']} on path {row['path']}" for row in summary["missing"])
        lines.append(f"Frames missing from these rounds: {counts}.")
    return "\n".join(lines)


def round_data(round_: TracedRound) -> dict[str, Any]:
    slots = []
    for slot, name in _named(round_.slots):
        row: dict[str, Any] = {
            "path": slot.path,
            "symbol": name,
            "role": slot.role,
            "fate": slot.fate,
            "sender": slot.sender,
        }
        if slot.terms:
            row["terms"] = {symbol: factor for factor, symbol in slot.terms}
        if _is_plain(slot.pieces):
            row |= _piece_data(slot.pieces[0], slot.fate)
        elif slot.pieces:
            row["size"] = sum(len(piece.data) for piece in slot.pieces)
            row["pieces"] = [{"part": piece.part, **_piece_data(piece, slot.fate)} for piece in slot.pieces]
        slots.append(row)
    return vars(round_) | {"slots": slots}


def _is_plain(pieces: list[Piece]) -> bool:
    return len(pieces) == 1 and pieces[0].part == "whole"


def _piece_data(piece: Piece, fate: str) -> dict[str, Any]:
    return {"size": len(piece.data)} | ({"packet": piece.data.hex()} if fate == "rebuilt" else {})


def _named(slots: list[Slot]) -> Iterator[tuple[Slot, str]]:
    earlier: Counter[int] = Counter()
    for slot in slots:
        yield slot, f"{'x' if slot.role == 'data' else 'y'}{slot.path}" + "'" * earlier[slot.path]
        earlier[slot.path] += 1


def _slot_text(slot: Slot, name: str) -> str:
    if slot.fate != "arrived":
        return f"{name} MISSING" + " (protection)" * (slot.role == "protection")
    return f"{name} = {_symbol_text(slot.pieces) if slot.role == 'data' else _sum(slot.terms)}"


def _sum(terms: Terms) -> str:
    return " + ".join(name if factor == 1 else f"{factor}*{name}" for factor, name in terms) or "0"


def _symbol_text(pieces: list[Piece]) -> str:
    if _is_plain(pieces):
        return _packet_text(pieces[0].data)
    lines = [
        f"the last {len(data)} bytes of a packet"
        if part == "last"
        else _packet_text(data) + (" (its first part)" if part == "first" else "")
        for data, part in pieces
    ]
    return (
        "".join(["packed:", *(f"\n      {line}" for line in lines)]) if pieces else "a damaged packed symbol"
    )


def _packet_text(packet: bytes) -> str:
    """Only numbers and scapy's own names, so that no packet's content reaches the terminal."""
    version = packet[0] >> 4 if packet else 0
    if len(packet) < {4: 20, 6: 40}.get(version, len(packet) + 1):
        return f"{len(packet)} bytes that are not IP"
    try:
        ip = (IP if version == 4 else IPv6)(packet[:128])
    except Exception:  # scapy fails on some damaged headers, in no one way
        return f"{len(packet)} bytes of damaged IP"
    inner, source, target = ip.payload, ip.src, ip.dst
    kind = inner.name if inner and inner.name != "Raw" else ip.name
    if isinstance(inner, UDP | TCP):
        form = "{}:{}" if version == 4 else "[{}]:{}"
        source, target = form.format(source, inner.sport), form.format(target, inner.dport)
    elif isinstance(inner, ICMP):
        kind = inner.sprintf("ICMP %type%") + (f" {inner.seq}" if inner.type in (0, 8) else "")
    return f"{kind} {source} > {target}, {len(packet)} bytes"
