"""A testbed disturbs nothing, and nothing outlives it."""

import os
import signal
import socket
import subprocess
import uuid
from contextlib import suppress
from pathlib import Path

import pytest

from npc._base.linux import OWN_GROUP
from npc._base.processes import wait_until
from npc.testbed import Testbed, TestbedError
from support.network import NPC, assert_broken, assert_flawless, decoded, wait_for_decoding


@pytest.fixture
def marked(monkeypatch):
    """Lists the processes that descend from what this test starts, by a mark in their environment."""
    mark = uuid.uuid4().hex
    monkeypatch.setenv("NPC_TEST_MARK", mark)

    def processes():
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if mark.encode() in (process / "environ").read_bytes():
                    found.append(process)
        return found

    return processes


def machine():
    settings = [Path("/proc/sys/net/core", name).read_text() for name in ("rmem_max", "wmem_max")]
    return socket.if_nameindex(), Path("/proc/mounts").read_text(), list(Path("/run/npc").glob("*")), settings


def networks_of(processes):
    found = set()
    for process in processes:
        with suppress(OSError):  # it has just ended
            found.add(os.readlink(process / "ns/net"))
    return found


@pytest.mark.parametrize("end", ["ctrl-c", "kill-9", "kill-9 while starting"])
def test_nothing_outlives_the_command(marked, tmp_path, end):
    script = tmp_path / "script"
    script.write_text("a1 sleep 1000 &\nsh echo ready\nb1 sleep 1000\n")
    before = machine()
    command = [*NPC, "up", "-n", "2", "--script", script]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **OWN_GROUP
    ) as up:
        try:
            if end == "kill-9 while starting":
                wait_until(lambda: len(marked()) > 8, "the first nodes", 60)
            else:
                assert "ready\n" in iter(up.stdout.readline, "")
                assert len(networks_of(marked())) == 6  # the machine's, the switches' and four hosts'
                assert machine() == before
        finally:
            os.killpg(up.pid, signal.SIGINT) if end == "ctrl-c" else up.kill()
        errors = up.communicate()[1]
    assert "Traceback" not in errors
    assert up.returncode == (130 if end == "ctrl-c" else -9)
    wait_until(lambda: not marked(), "every process to end", 20)
    assert machine() == before


def test_nothing_outlives_an_exception(marked):
    with pytest.raises(ZeroDivisionError), Testbed(n=2, pairs=1) as bed:
        bed.traffic()
        bed.popen("a1", "setsid sleep 1000 & sleep 1000")
        assert len(marked()) > 10
        raise ZeroDivisionError
    assert marked() == []
    with pytest.raises(TestbedError, match="not running"):
        bed.status()


def test_two_run_at_once_while_something_else_holds_the_openflow_port(testbed):
    with socket.socket() as holder:
        with suppress(OSError):  # then something else holds it already
            holder.bind(("127.0.0.1", 6653))
            holder.listen()
        first, second = testbed(n=2), testbed(n=2)
    streams = [bed.traffic() for bed in (first, second)]
    first.link("p1s1", "p1s2", "down")
    wait_for_decoding(first)
    for traffic in streams:
        assert_flawless(traffic)
    assert_broken(first, 1)
    assert (second.faults(), decoded(second)) == ([], 0)
    assert "unreachable" in first.run("a1", "ip route get 10.0.2.2").stderr
    assert first.run("c0", "ip route").stdout == ""
