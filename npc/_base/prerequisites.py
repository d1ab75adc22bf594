"""What a machine needs to run a testbed, and how to get it."""

import functools
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from npc._base.errors import PrerequisiteError
from npc._base.linux import can_buffer
from npc._base.processes import search_path

NAMESPACES = ("unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child")
_BUFFER = 64 << 20  # the most that an agent or a switch asks for
_PACKAGES = {  # Debian's and Ubuntu's, with the commands that we use
    "mininet": ("mnexec",),
    "openvswitch-switch": ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl"),
    "iproute2": ("ip", "tc"),
    "nftables": ("nft",),
    "net-tools": ("ifconfig",),
    "mount": ("mount",),
    "procps": ("sysctl",),
    "util-linux": ("unshare", "nsenter"),
    "iputils-ping": ("ping",),
}


class Check(NamedTuple):
    name: str
    ok: bool
    remedy: str
    required: bool = True


def installed(*commands: str) -> bool:
    return all(shutil.which(command, path=search_path()) for command in commands)


def require_tool(command: str) -> None:
    """For tools that are packaged under their own name."""
    require_package(command, command)


def require_package(package: str, command: str) -> None:
    if not installed(command):
        raise PrerequisiteError(f"{package} is not installed: run `sudo apt-get install {package}`")


def require_extra(extra: str, *modules: str) -> None:
    if missing := [module for module in modules if not find_spec(module)]:
        raise PrerequisiteError(
            f"{missing[0]} is not installed: use ./run, or `pip install 'npc-testbed[{extra}]'`"
        )


def works(*argv: str) -> bool:
    environment = {**os.environ, "PATH": search_path()}
    return installed(argv[0]) and not subprocess.run(argv, capture_output=True, env=environment).returncode


def has_kernel_datapath() -> bool:
    return Path("/sys/module/openvswitch").exists() or works("modprobe", "--quiet", "openvswitch")


@functools.cache
def has_egress_hook() -> bool:
    chain = "add chain netdev t c { type filter hook egress device lo priority 0; }"
    return works("unshare", "--net", "nft", f"add table netdev t; {chain}")


def buffer_check() -> Check:
    sizes = " ".join(f"net.core.{name}mem_max={_BUFFER}" for name in "rw")
    remedy = (
        "socket buffers stay small in a user namespace, so heavy load or a paused agent loses packets: "
        f"run `sudo sysctl {sizes}` outside it"
    )
    return Check("socket buffers", can_buffer(_BUFFER), remedy, required=False)


@functools.cache
def has_netem() -> bool:
    return works("unshare", "--net", "tc", "qdisc", "add", "dev", "lo", "root", "netem")


def required_checks() -> list[Check]:
    root = os.geteuid() == 0
    checks = [Check("root", root, f"a testbed needs root: use ./run, or `sudo {sys.executable} -m npc ...`")]
    for package, commands in _PACKAGES.items():
        remedy = f"{package} is not installed: use ./run, or `sudo apt-get install {package}`"
        checks.append(Check(package, installed(*commands), remedy))
    checks.append(Check("TUN", Path("/dev/net/tun").exists(), "/dev/net/tun is missing: `sudo modprobe tun`"))
    if root and installed("unshare"):
        remedy = "cannot create namespaces: use a virtual machine, or start the container with --privileged"
        checks.append(Check("namespaces", works(*NAMESPACES, "true"), remedy))
    return checks


@functools.cache
def _warn_once() -> None:
    if not (check := buffer_check()).ok:
        print(f"npc: {check.remedy}", file=sys.stderr)


def require(datapath: str) -> str:
    """Raise for the first thing that is missing. Returns the datapath to use: "kernel" or "user"."""
    for check in required_checks():
        if not check.ok:
            raise PrerequisiteError(check.remedy)
    _warn_once()
    if datapath != "user" and has_kernel_datapath():
        return "kernel"
    if datapath == "kernel":
        raise PrerequisiteError("this kernel has no openvswitch module: use --datapath user")
    return "user"
