"""What the controller's decisions ask of the world."""

from typing import Any, NamedTuple

from npc.protocol._events import EventName
from npc.protocol._plan import Port


class Forward(NamedTuple):
    """Make this a switch's whole table for path frames. A port that leads to None drops them."""

    switch: str
    table: dict[int, int | None]
    host_ports: tuple[int, ...]  # control frames from these go to the controller


class PacketOut(NamedTuple):
    port: Port
    frame: bytes  # with its Ethernet header


class Announce(NamedTuple):
    name: EventName
    details: dict[str, Any]


Action = Forward | PacketOut | Announce
