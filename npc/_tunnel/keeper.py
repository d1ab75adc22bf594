"""Keeps an end's WireGuard interfaces, routes and firewall right, in a thread beside the packets' loop.

WireGuard alone would take 15 s to find that its peer has restarted, and would refuse for ever a peer whose
clock was set back. So machine A starts a silent path's session afresh if it may be void, and machine B does
if it has refused a handshake there.
"""

import select
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from math import inf

from npc._base.errors import NpcError
from npc._base.processes import run
from npc._tunnel.firewall import Firewall
from npc._tunnel.names import INNER_PORT, Names
from npc._tunnel.routing import Routing
from npc._tunnel.uplinks import Uplink
from npc._tunnel.wireguard import WireGuard
from npc.protocol._timing import HANDSHAKE_WAITS, UNHEARD

_NETLINK_NETFILTER = 12
# Links, addresses, routes and rules of both versions of IP; and nftables.
_NEWS = (
    (socket.NETLINK_ROUTE, 0x1 | 0x10 | 0x40 | 0x80 | 0x100 | 0x400 | 1 << 18),
    (_NETLINK_NETFILTER, 1 << 6),
)
_GATHER = 0.05  # seconds, for changes that come together
_STEP = 0.25


class Keeper:
    def __init__(self, names: Names, complain: Callable[[str], None]) -> None:
        self._names, self._config, self._complain = names, names.config, complain
        self._routing, self._firewall = Routing(names), Firewall(names)
        self._wireguards = {path: WireGuard(names, path) for path in names.config.paths}
        self._ending = threading.Event()
        self._retries: dict[int, tuple[float, int]] = {}  # of doubted sessions: when, and how many so far
        self._handshakes: dict[int, tuple[int, int]] = {}
        self._refused: set[int] = set()
        self._next_look, self._last_error = 0.0, ""
        self.sockets: dict[int, socket.socket] = {}
        # The two threads share these, and each replaces its own whole.
        self.uplinks: dict[int, Uplink] = {}
        self.hints: dict[int, str] = {}  # why a path is silent
        self.silent = frozenset(names.config.paths)

    @property
    def kind(self) -> str:
        return self._wireguards[1].kind

    def start(self, stack: ExitStack) -> None:
        """Clear what an earlier run has left, and set everything up. `stack` undoes it."""
        for _, interface in socket.if_nameindex():
            if self._names.is_wireguard(interface):
                with suppress(NpcError):  # it went with its wireguard-go
                    run("ip", "link", "delete", interface)
        self._routing.clear()
        watchers = [stack.enter_context(_watcher(*news)) for news in _NEWS]
        stack.callback(self._firewall.remove)
        self._firewall.install()
        stack.callback(self._routing.clear)
        self.uplinks = self._routing.update()
        for path, wireguard in self._wireguards.items():
            stack.callback(wireguard.stop)
            wireguard.start()
            self.sockets[path] = sock = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            self._tie(path)
            self._retries[path] = time.monotonic() + HANDSHAKE_WAITS[0], 1
            own, peer = self._names.inner(path)
            sock.bind((own, INNER_PORT))
            sock.connect((peer, INNER_PORT))
        thread = threading.Thread(target=self._run, args=[watchers], daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(self._ending.set)

    def add_routes(self) -> None:
        self._routing.add_routes()

    def _tie(self, path: int) -> None:
        """The socket takes only what has come through this WireGuard."""
        name = self._wireguards[path].name.encode()
        self.sockets[path].setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name)

    def _run(self, watchers: list[socket.socket]) -> None:
        changed = False
        while not self._ending.is_set():
            if select.select(watchers, (), (), _STEP)[0]:
                time.sleep(_GATHER)
                changed = True
                for watcher in watchers:
                    _drain(watcher)
            try:
                if changed:
                    self._follow(time.monotonic())
                    changed = False
                (self._call if self._config.site == "a" else self._listen)(time.monotonic())
            except (
                NpcError,
                OSError,
            ) as error:  # most often a race with another change, which the next try sees
                if str(error) == self._last_error and self._ending.wait(UNHEARD) is False:
                    self._complain(str(error))
                self._last_error = str(error)

    def _follow(self, now: float) -> None:
        if not self._firewall.is_installed():
            self._firewall.install()
        before, self.uplinks = self.uplinks, self._routing.update()
        present = {name for _, name in socket.if_nameindex()}
        for path, wireguard in self._wireguards.items():
            if wireguard.name not in present:
                wireguard.stop()
                wireguard.start()
                self._tie(path)
                self._retries[path] = now + HANDSHAKE_WAITS[0], 1
            elif (uplink := self.uplinks.get(path)) and uplink != before[path] and not uplink.trouble:
                wireguard.aim()
                self._retries[path] = now + (HANDSHAKE_WAITS[0] if wireguard.has_session() else 0), 0

    def _call(self, now: float) -> None:
        silent = self.silent
        for path, wireguard in self._wireguards.items():
            if len(silent) == len(self._wireguards):
                self._retries.setdefault(path, (now, 0))
            due, tries = self._retries.get(path, (inf, 0))
            if path not in silent:
                self._retries.pop(path, None)
                self._hint(path, "")
            elif now >= due and not self.uplinks[path].trouble:
                self._hint(path, self._no_handshake(path) if tries and not wireguard.has_session() else "")
                wireguard.renew()
                self._retries[path] = now + HANDSHAKE_WAITS[min(tries, len(HANDSHAKE_WAITS) - 1)], tries + 1

    def _no_handshake(self, path: int) -> str:
        config = self._config.paths[path]
        if not self.uplinks[path].routed:
            return f"{config.uplink} has no route to {config.address}: add one, or give this path a `gateway`"
        return (
            f"no handshake with {config.endpoint}: machine B's end is not running, "
            "its port cannot be reached, or a key is wrong"
        )

    def _listen(self, now: float) -> None:
        silent = self.silent
        for path in self._wireguards.keys() - silent:
            self._refused.discard(path)
            self._hint(path, "")
        if not silent:
            self._handshakes = {}
        if not silent or now < self._next_look:
            return
        before, self._handshakes = self._handshakes, self._firewall.handshakes()
        self._next_look = now + UNHEARD / 2
        for path in silent.intersection(before):
            (knocks, answers), (knocked, answered) = self._handshakes[path], before[path]
            if answers > answered:
                self._refused.discard(path)
                self._hint(path, "")
            elif knocks > knocked:
                if path in self._refused:
                    self._hint(
                        path, "its handshakes are refused, so a key is wrong: take both files from one `init`"
                    )
                self._refused.add(path)
                self._wireguards[path].renew()

    def _hint(self, path: int, hint: str) -> None:
        if hint != self.hints.get(path, ""):
            self.hints = self.hints | {path: hint}
            if hint:
                self._complain(f"path {path}: {hint}")


def _watcher(protocol: int, groups: int) -> socket.socket:
    sock = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, protocol)
    sock.bind((0, groups))
    return sock


def _drain(watcher: socket.socket) -> None:
    with suppress(OSError):  # nothing more, or more than its buffer held
        while watcher.recv(1):
            pass
