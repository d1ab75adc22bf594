"""What can go wrong inside a switch, done to a running Open vSwitch bridge."""

from collections.abc import Callable
from contextlib import suppress

from npc._base.errors import TestbedError
from npc._base.processes import run, wait_until
from npc.topo.network.emulation import OPENFLOW_PORT

_VSCTL = ("ovs-vsctl", "--timeout=30")
_OFCTL = ("ovs-ofctl", "-O", "OpenFlow13")
_TOP = "priority=65535"
_RECONNECT = 5  # seconds; a switch tries every second


class SwitchFaults:
    """A switch has one fault at a time. `session` gives its TCP port towards the controller."""

    def __init__(self, session: Callable[[str], int | None]) -> None:
        self._session = session
        self.of: dict[str, str] = {}

    def set(self, name: str, fault: str) -> None:
        if self.of.get(name) == fault != "flush":
            return
        self._repair(name)
        match fault:
            case "up":
                return
            case "down":  # it loses its flows too. The bridge stays, as removing one stalls all
                run(*_VSCTL, "del-controller", name)
            case "drop":
                run(*_OFCTL, "add-flow", name, f"{_TOP},actions=drop")
            case "flush":
                run(*_OFCTL, "del-flows", name)
            case "refuse":
                full = ("--id=@t", "create", "Flow_Table", "flow_limit=0", "overflow_policy=refuse")
                run(*_VSCTL, "--", *full, "--", "set", "Bridge", name, "flow_tables:0=@t")
                run(*_OFCTL, "del-flows", name)
            case "mute":
                self._mute(name)
        self.of[name] = fault

    def _repair(self, name: str) -> None:
        match self.of.pop(name, None):
            case "down":
                target = f'target="tcp:127.0.0.1:{OPENFLOW_PORT}"'
                create = ("--id=@c", "create", "Controller", target, "max_backoff=1000")
                run(*_VSCTL, "--", *create, "--", "set", "Bridge", name, "controller=@c")
            case "drop":
                run(*_OFCTL, "--strict", "del-flows", name, _TOP)
            case "refuse":
                run(*_VSCTL, "clear", "Bridge", name, "flow_tables")
            case "mute":
                self._unmute(name)

    def _mute(self, name: str) -> None:
        """Its session stays open and carries nothing. It goes on forwarding."""
        port = wait_until(lambda: self._session(name), f"{name} to have a controller to ignore", _RECONNECT)
        run(*_VSCTL, "set", "Controller", name, "inactivity_probe=0")  # or it would open another session
        rules = f"type filter hook input priority 0; tcp sport {port} drop; tcp dport {port} drop"
        run("nft", "-f", "-", lines=[f"table ip mute-{name} {{", f"chain fault {{ {rules}; }}", "}"])

    def _unmute(self, name: str) -> None:
        """By a new session, as TCP would take as long again to resend on the old one."""
        old = self._session(name)
        run(*_VSCTL, "clear", "Controller", name, "inactivity_probe")
        run("ovs-appctl", "bridge/reconnect", name)
        with suppress(TestbedError):
            wait_until(lambda: not old or self._session(name) != old, "a new session", _RECONNECT)
        run("nft", "delete", "table", "ip", f"mute-{name}")
