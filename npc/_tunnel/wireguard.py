"""A path's WireGuard interface: the kernel's where it has that, and wireguard-go's otherwise.

Keys reach `wg` through its input, and never as arguments.
"""

import os
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

from npc._base.errors import NpcError, PrerequisiteError
from npc._base.linux import OWN_GROUP, set_buffers, sockets_of
from npc._base.prerequisites import installed, require_package
from npc._base.processes import PATIENCE, run, wait_until
from npc._tunnel.names import Names

_QUEUE = 8192  # packets. Flow control keeps far fewer there, unless wireguard-go is not scheduled
_BUFFER = 16 << 20


def key_pair() -> tuple[str, str]:
    require_package("wireguard-tools", "wg")
    private = run("wg", "genkey").strip()
    return private, run("wg", "pubkey", lines=[private]).strip()


def daemon_listens(name: str) -> bool:
    """Its socket's file is there a moment sooner, and `wg` would then delete that as a dead daemon's."""
    with socket.socket(socket.AF_UNIX) as sock:
        return sock.connect_ex(str(_control(name))) == 0


def _control(name: str) -> Path:
    return Path(f"/var/run/wireguard/{name}.sock")


class WireGuard:
    def __init__(self, names: Names, path: int) -> None:
        self._names, self._path, self._config = names, path, names.config.paths[path]
        self.name = names.wireguard(path)
        self._daemon: subprocess.Popen[bytes] | None = None

    @property
    def kind(self) -> str:
        return "wireguard-go" if self._daemon else "kernel"

    def start(self) -> None:
        try:
            run("ip", "link", "add", self.name, "type", "wireguard")
        except NpcError:
            self._start_daemon()
        own, peer = self._names.inner(self._path)
        if (ipv6 := Path("/proc/sys/net/ipv6/conf", self.name, "disable_ipv6")).exists():
            ipv6.write_text("1")  # or its chatter would cross a metered link
        self.renew()
        link = f"link set {self.name} mtu {self._config.inner_mtu} txqueuelen {_QUEUE} up"
        try:
            run(
                "ip", "-batch", "-", lines=[f"address add {own} peer {peer} scope link dev {self.name}", link]
            )
        except NpcError as error:
            raise self._explained(error) from None
        self.renew()  # wireguard-go opens its port only once it is up, and fails in silence

    def stop(self) -> None:
        if self._daemon:
            self._daemon.kill()
            self._daemon.wait()
            _control(self.name).unlink(missing_ok=True)
            self._daemon = None
        else:
            with suppress(NpcError):
                run("ip", "link", "delete", self.name)

    def renew(self) -> None:
        """Forget the session, and the time of the peer's last handshake. Machine A also takes a new port."""
        lines = ["[Interface]", f"PrivateKey = {self._config.private_key.get_secret_value()}"]
        lines.append(f"FwMark = {self._names.table(self._path)}")
        if self._names.config.site == "b":
            lines.append(f"ListenPort = {self._config.port}")
        self._configure("setconf", lines)
        self._enlarge_buffers()

    def aim(self) -> None:
        """Keep the session, and forget the address that packets were last sent from."""
        self._configure("addconf", [])

    def has_session(self) -> bool:
        return run("wg", "show", self.name, "latest-handshakes").split()[1:] not in ([], ["0"])

    def _configure(self, verb: str, lines: list[str]) -> None:
        peer = ["[Peer]", f"PublicKey = {self._config.peer_key.get_secret_value()}"]
        peer.append(f"AllowedIPs = {self._names.inner(self._path)[1]}/32")
        if self._names.config.site == "a":
            peer.append(f"Endpoint = {self._config.endpoint}")
        try:
            run("wg", verb, self.name, "/dev/stdin", lines=lines + peer)
        except NpcError as error:
            raise self._explained(error) from None

    def _explained(self, error: NpcError) -> NpcError:
        if "in use" not in str(error):
            return error
        return PrerequisiteError(
            f"another program has UDP port {self._config.port}: give path {self._path} another"
        )

    def _start_daemon(self) -> None:
        if not installed("wireguard-go"):
            raise PrerequisiteError("this kernel has no WireGuard: run `sudo apt-get install wireguard-go`")
        _control(self.name).unlink(missing_ok=True)
        self._daemon = daemon = subprocess.Popen(
            ["setpriv", "--pdeathsig", "TERM", "wireguard-go", "--foreground", self.name],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={"GOMAXPROCS": str(_threads(len(self._names.config.path))), **os.environ},
            **OWN_GROUP,
        )
        wait_until(
            lambda: daemon_listens(self.name) or daemon.poll() is not None, "wireguard-go to start", PATIENCE
        )
        if daemon.returncode is not None:
            raise PrerequisiteError(f"wireguard-go cannot make {self.name}: try `wireguard-go -f test0`")

    def _enlarge_buffers(self) -> None:
        """Before 2023 wireguard-go kept Linux's default, which a burst overflows on all paths at once."""
        for sock in sockets_of(self._daemon.pid) if self._daemon else ():
            with sock:
                if sock.type == socket.SOCK_DGRAM:
                    set_buffers(sock, receive=_BUFFER, send=_BUFFER)


def _threads(paths: int) -> int:
    """Its share of the processors: idle threads of Go's spin, at the other paths' cost."""
    return max(1, len(os.sched_getaffinity(0)) // paths)
