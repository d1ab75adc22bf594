"""The TUN interface through which a host's programs use their connection."""

import fcntl
import os
import socket
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import cast

from npc._base.errors import PrerequisiteError
from npc._base.linux import attach_tun, transmitted
from npc.hosts.compiled import native
from npc.protocol._plan import INNER_MTU, TUN, Host

_TUNSETOFFLOAD, _CHECKSUMS_AND_TCP_SEGMENTATION = 0x400454D0, 0x01 | 0x02 | 0x04
_QUEUE = 16384  # packets that wait in the kernel while the agent is busy


def _create(host: Host) -> None:
    """The interface outlives the agent, so programs keep their sockets when it restarts."""

    def ip(*commands: str) -> None:
        done = subprocess.run(
            ["ip", "-batch", "-"], input="\n".join(commands), text=True, capture_output=True
        )
        if done.returncode:
            raise PrerequisiteError(f"cannot set up {TUN}: {done.stderr.splitlines()[0]}")

    ip(f"tuntap add {TUN} mode tun", f"link set {TUN} mtu {INNER_MTU} txqueuelen {_QUEUE} multicast off")
    addresses = [f"address add {host.ipv4}/24 dev {TUN}"]
    settings = Path("/proc/sys/net/ipv6/conf", TUN)
    if settings.exists():  # no link-local address and no router solicitations: only users' packets flow
        for name, value in {
            "addr_gen_mode": 1,
            "accept_ra": 0,
            "keep_addr_on_down": 1,
            "disable_ipv6": 0,
        }.items():
            (settings / name).write_text(str(value))
        addresses.append(f"address add {host.ipv6}/64 dev {TUN} nodad")
    ip(f"link set {TUN} up", *addresses)


class Tun:
    def __init__(self, host: Host) -> None:
        if TUN not in dict(socket.if_nameindex()).values():
            _create(host)
        self.fd = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        try:
            attach_tun(self.fd, TUN, virtio_header=bool(native))
            fcntl.ioctl(self.fd, _TUNSETOFFLOAD, _CHECKSUMS_AND_TCP_SEGMENTATION if native else 0)
        except OSError as error:
            raise PrerequisiteError(
                f"cannot use {TUN} ({error.strerror}): stop the other agent here"
            ) from None
        self.refused = 0

    def read(self, most: int) -> list[bytes]:
        if native:
            return cast(list[bytes], native.read_packets(self.fd, most))
        packets: list[bytes] = []
        with suppress(BlockingIOError):
            while len(packets) < most:
                packets.append(os.read(self.fd, INNER_MTU + 1))
        return packets

    def write(self, packets: list[bytes]) -> None:
        if native:
            self.refused += native.write_packets(self.fd, packets)
            return
        for packet in packets:
            try:
                os.write(self.fd, packet)
            except OSError:
                self.refused += 1

    @property
    def dropped(self) -> int:
        """Packets that the kernel dropped because the agent was not reading, or not quickly enough."""
        return transmitted(TUN).dropped
