"""What a machine needs to run a testbed, and how to get it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from npc._base.errors import PrerequisiteError
from npc._base.processes import search_path

NAMESPACES = ("unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child")
_PACKAGES = {  # Debian's and Ubuntu's, with the commands that we use
    "mininet": ("mnexec",),
    "openvswitch-switch": ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl"),
    "iproute2": ("ip", "tc"),
    "nftables": ("nft",),
    "net-tools": ("ifconfig",),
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
    if not installed(command):
        raise PrerequisiteError(f"{command} is not installed: run `sudo apt-get install {command}`")


def works(*argv: str) -> bool:
    environment = {**os.environ, "PATH": search_path()}
    return installed(argv[0]) and not subprocess.run(argv, capture_output=True, env=environment).returncode


def has_kernel_datapath() -> bool:
    return Path("/sys/module/openvswitch").exists() or works("modprobe", "--quiet", "openvswitch")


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


def require(datapath: str) -> str:
    """Raise for the first thing that is missing. Returns the datapath to use: "kernel" or "user"."""
    for check in required_checks():
        if not check.ok:
            raise PrerequisiteError(check.remedy)
    if datapath != "user" and has_kernel_datapath():
        return "kernel"
    if datapath == "kernel":
        raise PrerequisiteError("this kernel has no openvswitch module: use --datapath user")
    return "user"
