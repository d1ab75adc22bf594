"""A host's packet sockets: its paths and its site's LAN. Nothing here ever blocks."""

import ctypes
import socket
import struct
from collections.abc import Callable
from typing import Any

from npc.coding._errors import PrerequisiteError
from npc.hosts._outbox import EVERYONE, Output
from npc.protocol._plan import LINK_MTU, SITES, Host, Plan
from npc.protocol._wire import BROADCAST_MAC, ethernet, host_mac
from npc.protocol.layers import CONTROL_MAC, ETHERTYPE, PATH_MAC

_SO_ATTACH_FILTER, _SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 26, 32, 33
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_BUFFER = 8 << 20
_LAN = 0  # its port number


def _exclude(sock: socket.socket, interface: str) -> None:
    """Attach a classic BPF program that drops the frames from one interface."""
    load_ifindex, jump_if_equal, give = (0x20, 0, 0, 0xFFFFF008), 0x15, 0x06
    steps = [load_ifindex, (jump_if_equal, 0, 1, socket.if_nametoindex(interface)), (give, 0, 0, 0)]
    steps.append((give, 0, 0, 0xFFFF))
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    sock.setsockopt(
        socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(steps), ctypes.addressof(program))
    )


class Inlet:
    """Receives our frames, without their Ethernet header."""

    def __init__(self, interface: str | None = None) -> None:
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(ETHERTYPE))
        if interface:
            self.socket.bind((interface, ETHERTYPE))
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER)
        self.socket.setblocking(False)
        self._dropped = 0

    def read(self, most: int) -> list[bytes]:
        frames: list[bytes] = []
        try:
            while len(frames) < most:
                frames.append(self.socket.recv(LINK_MTU))
        except OSError:  # nothing more, or the interface went down
            pass
        return frames

    @property
    def dropped(self) -> int:
        self._dropped += struct.unpack("II", self.socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1]
        return self._dropped


def _outlet(interface: str, io: str) -> Callable[[Any], object]:
    """Each interface has its own socket, so that a full queue on one holds up no other."""
    send: Callable[[Any], object]
    if io == "scapy":
        from scapy.arch.linux import L2Socket

        wrapper = L2Socket(iface=interface, type=0, promisc=False, nofilter=1)
        sock, send = wrapper.outs, wrapper.send
    else:
        sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        sock.bind((interface, 0))
        send = sock.send
    sock.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _BUFFER)
    sock.setblocking(False)
    return send


class Ports:
    def __init__(self, plan: Plan, host: Host) -> None:
        ports = host.paths if plan.pairs == 1 else (_LAN, *host.paths)
        if missing := {host.interface(port) for port in ports} - set(dict(socket.if_nameindex()).values()):
            raise PrerequisiteError(
                f"there is no interface {min(missing)}: run the agent in host {host.name}"
            )
        self._outlets = {port: _outlet(host.interface(port), plan.io) for port in ports}
        # One socket for all paths keeps frames in the order of their arrival.
        self.paths = Inlet()
        self.lan = Inlet(host.interface(_LAN)) if _LAN in ports else None
        if self.lan:
            _exclude(self.paths.socket, host.interface(_LAN))
        site = SITES.index(host.site)
        source = host_mac(site, host.pair)
        self._to_path, self._to_controller = ethernet(PATH_MAC, source), ethernet(CONTROL_MAC, source)
        self._to_pair = {pair: ethernet(host_mac(site, pair), source) for pair in range(1, plan.pairs + 1)}
        self._to_pair[EVERYONE] = ethernet(BROADCAST_MAC, source)
        self.refused = 0

    def send(self, output: Output) -> None:
        frames = [(path, self._to_path + frame) for path, frame in output.paths]
        frames += [(_LAN, self._to_pair[pair] + frame) for pair, frame in output.lan]
        frames += [(path, self._to_controller + frame) for path, frame in output.control]
        for port, frame in frames:
            try:
                self._outlets[port](frame)
            except OSError:  # the interface is down or its queue is full
                self.refused += 1

    @property
    def dropped(self) -> int:
        return self.paths.dropped + (self.lan.dropped if self.lan else 0)
