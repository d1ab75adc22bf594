"""`npc tunnel init`, the files that it writes, and how an uplink is found."""

import re
import subprocess
import sys

import pytest
from click.testing import CliRunner

from npc._base.errors import InputError
from npc._cli.tunnel import command
from npc._tunnel.config import load
from npc._tunnel.uplinks import Uplink, survey
from support.ends import config

PATHS = ["--path", "eth1=198.51.100.7", "--path", "wwan0=[2001:db8::7]:443"]


def init(directory, *arguments):
    return CliRunner().invoke(command, ["init", str(directory), *arguments], catch_exceptions=False)


def keys(file):
    return re.findall(r'_key = "(.*)"', file.read_text())


def test_both_files_are_short_secret_and_have_fresh_keys_for_each_path(tmp_path):
    for name in ("one", "other"):
        assert "ports 51821, 443" in init(tmp_path / name, *PATHS, "--behind-b", "default").output
    files = sorted(tmp_path.glob("*/*"))
    assert [file.stat().st_mode & 0o777 for file in files] == [0o600] * 4
    assert len({key for file in files for key in keys(file)}) == 16
    assert all(len(file.read_text().splitlines()) < 25 for file in files)
    a, b = map(load, files[:2])
    assert (a.addresses[0], b.addresses[0]) == ("10.99.0.1/30", "10.99.0.2/30")
    assert a.routes == b.networks == ("0.0.0.0/0", "::/0") and b.is_gateway and not a.is_gateway
    assert not any(key in repr(a) for key in keys(files[0]))
    before = files[0].read_text()
    with pytest.raises(InputError, match="its keys would be lost"):
        init(tmp_path / "one", *PATHS)
    assert files[0].read_text() == before


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (PATHS[:2], "t=1 needs from 2 to 16 paths"),
        ([*PATHS, "--path", "eth2"], "UPLINK=ADDRESS"),
        ([*PATHS, "--path", "eth2=example.org"], "needs an IP address"),
        ([*PATHS, "--path", "eth2=0.0.0.0"], "not an address at which"),
        ([*PATHS, "--path", "eth2=198.51.100.7:70000"], "port from 1 to 65535"),
        ([*PATHS, "--path", "eth2=198.51.100.8:443"], "a port of its own"),
        ([*PATHS, "--path", 'e"; x=198.51.100.7'], "path 3, uplink: this is not an interface's name"),
        ([*PATHS, "--path", "\U0001f4a5=198.51.100.7"], "path 3, uplink: this is not an interface's name"),
        ([*PATHS, "--bw", "1,2,3"], "one rate, or 2"),
        ([*PATHS, "--bw", "nan"], "--bw takes"),
        ([*PATHS, "--behind-a", "192.168.1.5/24"], "no bit of a host set"),
        ([*PATHS, "--subnet", "10.0.0.1/32"], "two addresses"),
        ([*PATHS, "--subnet", "198.51.100.0/24"], "among the protected addresses"),
        ([*PATHS, "--interface", "eth0"], "npc0 to npc99"),
    ],
)
def test_a_wrong_wish_is_named_and_writes_nothing(tmp_path, arguments, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        init(tmp_path, *arguments)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("pattern", "replacement", "complaint"),
    [
        ("version = 1", "version = 2", "of version 1"),
        ('(private_key = ".{42}).', r"\1", "path 1, private_key: this is not a WireGuard key"),
        ('peer_key = "(.*)"', r"peer_key = \1", "is not TOML (at line"),
        ('peer_key = "(.*)"', r'\g<0>\n"\1" = 1', "Extra inputs"),
        ("t = 1", "t = 2", "t must be less"),
        ('uplink = "eth1"', "", "path 1 needs an uplink"),
        ('uplink = "eth1"', r"\g<0>\nmbit = 5", "for every path, or for none"),
        ("t = 1", 't = 1\nmetrics = "198.51.100.9:9469"', "only on the loopback"),
    ],
)
def test_a_wrong_file_is_named_without_its_keys(tmp_path, pattern, replacement, complaint):
    init(tmp_path, *PATHS)
    file = tmp_path / "a.toml"
    secrets = keys(file)
    file.write_text(re.sub(pattern, replacement, file.read_text(), count=1))
    with pytest.raises(InputError, match=re.escape(complaint)) as raised:
        load(file)
    assert not any(key[:20] in str(raised.value) for key in secrets)


@pytest.mark.parametrize("verb", ["up", "status"])
def test_a_file_that_others_can_read_is_refused(tmp_path, verb):
    init(tmp_path, *PATHS)
    (tmp_path / "a.toml").chmod(0o640)
    with pytest.raises(InputError, match=r"others can read .*a\.toml \(mode 0640\).*chmod 600"):
        CliRunner().invoke(command, [verb, str(tmp_path / "a.toml")], catch_exceptions=False)


def test_an_end_loads_nothing_of_the_testbed():
    script = "import sys, npc._cli.tunnel, npc._tunnel.demo, npc._show.metrics; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    roots = {name.partition(".")[0] for name in modules.split()}
    assert "scapy" in roots and not roots & {
        "mininet",
        "ryu",
        "os_ken",
        "networkx",
        "matplotlib",
        "yaml",
        "rich",
    }


def link(flags=("UP", "LOWER_UP"), **address):
    own = {"family": "inet6", "local": "fd00::2", "scope": "global", **address}
    return [{"ifname": "up1", "ifindex": 7, "flags": list(flags), "addr_info": [own]}]


@pytest.mark.parametrize(
    ("links", "trouble"),
    [
        ([], "there is no interface up1"),
        (link(["UP"]), "up1 has no carrier"),
        (link([]), "up1 is switched off"),
        (link(tentative=True), "up1 has no IPv6 address"),
        (link(scope="link"), "up1 has no IPv6 address"),
        (link(family="inet"), "up1 has no IPv6 address"),
    ],
)
def test_an_uplink_that_cannot_be_used_says_why(links, trouble):
    assert survey(config("a").path[0], links, []).trouble == trouble


def test_an_uplinks_gateway_is_that_of_its_best_route_in_any_table_but_ours():
    def gateway(*routes, links=link()):  # noqa: B008
        found = survey(config("a").path[0], links, routes)
        assert found._replace(gateway=None, routed=True) == Uplink("", 7, ("fd00::2",))
        return found.gateway if found.routed else "none"

    other = {"dst": "default", "dev": "up2", "gateway": "fe80::2"}
    own = {"dst": "default", "dev": "up1", "gateway": "fe80::1", "metric": 600, "table": "100"}
    assert gateway(other, own, own | {"metric": 700, "gateway": "fe80::3"}) == "fe80::1"
    assert gateway(own, own | {"dst": "2001:db8::/32", "metric": 900, "gateway": "fe80::4"}) == "fe80::4"
    assert gateway({"dst": "default", "nexthops": [other, own]}) == "fe80::1"
    assert gateway(own, {"dst": "2001:db8::/64", "dev": "up1"}) is None
    assert gateway(other, own | {"dst": "2001:db8::1", "protocol": "110"}) == "none"
    assert gateway(other, links=link(["UP", "LOWER_UP", "POINTOPOINT"])) is None
