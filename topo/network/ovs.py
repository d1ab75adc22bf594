"""The testbed's own Open vSwitch daemons."""

import ctypes
import math
import os
import socket
from contextlib import suppress
from pathlib import Path

from npc._base.linux import set_buffers
from npc._base.processes import RUN_DIR, Daemon, run, wait_on

_AGENTS_PER_SHARE = 8
_PIDFD_GETFD = 438  # the same system call number on every architecture


def enlarge(sock: socket.socket) -> None:
    set_buffers(sock, receive=32 << 20, send=64 << 20)


class OpenVSwitch:
    def __init__(self) -> None:
        quiet = ["--pidfile", "-vsyslog:off", "-vconsole:warn"]
        database, address = RUN_DIR / "conf.db", RUN_DIR / "db.sock"
        run("ovsdb-tool", "create", str(database))
        self._database = Daemon(
            "ovsdb-server", ["ovsdb-server", str(database), f"--remote=punix:{address}", *quiet]
        )
        self._database.start()
        wait_on([self._database], address.exists, "ovsdb-server")
        threads = ("other_config:n-handler-threads=1", "other_config:n-revalidator-threads=1")
        patiently = ("ovs-vsctl", "--retry", "--timeout=60", "--no-wait")
        run(*patiently, "init", "--", "set", "Open_vSwitch", ".", *threads)
        self._switch = Daemon("ovs-vswitchd", ["ovs-vswitchd", *quiet])
        self._switch.start()
        self.daemons = [self._database, self._switch]

    def keep_up_with(self, agents: int) -> None:
        """One thread forwards for all the agents, so its share of the machine must not fall as they multiply.

        Each step of niceness is worth a factor of 1.25.
        """
        steps = round(math.log(max(agents / _AGENTS_PER_SHARE, 1), 1.25))
        pid = self._switch.pid
        with suppress(PermissionError):  # in a user namespace
            os.setpriority(os.PRIO_PROCESS, pid, os.getpriority(os.PRIO_PROCESS, pid) - steps)

    def enlarge_buffers(self) -> None:
        """Give the userspace datapath's packet sockets room; it has no setting for that.

        By default each holds about 90 frames. One thread serves all switches, so whenever it is not
        scheduled for a moment, every path would lose frames at once, which no real network does.
        """
        libc = ctypes.CDLL(None)
        process = os.pidfd_open(self._switch.pid)
        try:
            for entry in Path(f"/proc/{self._switch.pid}/fd").iterdir():
                with suppress(OSError):
                    is_socket = os.readlink(entry).startswith("socket:")
                    if is_socket and (fd := libc.syscall(_PIDFD_GETFD, process, int(entry.name), 0)) >= 0:
                        with socket.socket(fileno=fd) as borrowed:
                            if borrowed.family == socket.AF_PACKET:
                                enlarge(borrowed)
        finally:
            os.close(process)
