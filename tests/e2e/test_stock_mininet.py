"""Stock `mn` and users' own scripts, on a private copy of the machine: `mn` cleans up by killing by name."""

import json
import os
import re
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import pexpect
import pytest

from npc._base.prerequisites import NAMESPACES

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_topo.py"
MN = shutil.which("mn", path=f"/usr/local/bin:{os.defpath}")  # the system's, not the one beside our Python

# /tmp is hidden last, and whatever of this installation lies in it is put back.
PRIVATE_MACHINE = r"""
set -e
mount -n -t tmpfs run /run
mount -n -t sysfs sysfs /sys
mkdir /run/openvswitch /run/tmp
for kept; do
    mkdir -p "/run$kept"
    mount -n --bind "$kept" "/run$kept"
done
mount -n --rbind /run/tmp /tmp
ip link set lo up
export HOME=/run OVS_DBDIR=/run/openvswitch OVS_LOGDIR=/run/openvswitch
ovsdb-tool create
ovsdb-server --remote=punix:/run/openvswitch/db.sock --detach -vconsole:off
ovs-vsctl --no-wait init
ovs-vswitchd --detach -vconsole:off
start_controller() {
    "$NPC" controller "$@" >events &
    export CONTROLLER=$!
    until [ -n "$(ss -Hltn 'sport = 6653')" ]; do kill -0 $!; sleep 0.05; done
}
"$NPC" mininet
set +e
"""


class Terminal(pexpect.spawn):
    def until(self, pattern):
        self.expect(pattern)
        assert "Caught exception" not in self.before
        return self.before

    def type(self, line):
        self.sendline(line)
        return self.until("mininet> ")


@pytest.fixture
def terminal(tmp_path):
    """Runs a script of shell on the private machine."""
    places = {tmp_path, Path(sys.prefix), Path(sys.base_prefix), EXAMPLE.parents[1]}
    kept = sorted(str(place) for place in places if place.is_relative_to("/tmp"))
    variables = {"PYTHON": sys.executable, "NPC": str(Path(sys.executable).with_name("npc")), "MN": MN}
    variables |= {"PATH": f"{os.defpath}:/usr/sbin:/sbin", "TERM": "dumb"}
    shutil.copy(EXAMPLE, tmp_path)
    with ExitStack() as stack:

        def start(script):
            argv = [*NAMESPACES[1:], "bash", "-c", PRIVATE_MACHINE + script, "bash", *kept]
            options = {"env": os.environ | variables, "cwd": tmp_path, "encoding": "utf-8", "timeout": 200}
            child = stack.enter_context(Terminal(NAMESPACES[0], argv, **options))
            child.logfile_read = sys.stdout
            return child

        yield start


def test_stock_mn_with_a_remote_controller_survives_a_cut(terminal, tmp_path):
    mn = terminal("""
        start_controller -n 3 -t 1
        "$MN" --custom mn_npc.py --topo npc,n=3,t=1,bw=20 --controller remote
        echo left: $(pgrep -f 'npc [a]gent') $(ovs-vsctl list-br) $(find /tmp -name 'npc-mininet-*').
    """)
    assert "npc controller --plan" not in mn.until("mininet> ")
    assert mn.type("pingall").count(" 0% dropped (2/2 received)") == 3
    assert "actions=output" in mn.type("sh ovs-ofctl dump-flows p1s1")
    mn.type("link p1s1 p1s2 down")
    assert "50 packets transmitted, 50 received" in mn.type("a1 ping -q -c 50 -i 0.01 -s 1472 -M do b1")
    assert int(mn.type("py net.status()['b1']['counters']['rebuilt']").split()[-1]) >= 50
    assert re.search(r"Results: \['[\d.]+ [KM]bits/sec", mn.type("py net.iperf(seconds=1)"))
    mn.sendline("exit")
    assert "left: ." in mn.until(pexpect.EOF)
    events = [json.loads(line) for line in (tmp_path / "events").read_text().splitlines()]
    cut = next(event for event in events if event["event"] == "link_down")
    assert (cut["link"], cut["path"]) == (["p1s1", "p1s2"], 1)


def test_a_controller_for_another_network_is_pointed_out_and_the_remedy_works(terminal):
    mn = terminal("""
        start_controller -n 3 -t 2 --pairs 1
        "$MN" --custom mn_npc.py --topo npc,n=3,t=1,pairs=1 --controller remote
    """)
    remedy = re.search(r"not started for this network .* `(npc controller .*)`", mn.until("mininet> "))[1]
    assert "1 packets transmitted, 0 received" in mn.type("a1 ping -c 1 -W 0.2 b1")
    mn.type("sh kill $CONTROLLER; while ss -Hltn | grep -q :6653; do sleep 0.05; done")
    mn.type(f'sh "$NPC" {remedy.removeprefix("npc ")} >events &')
    assert "bytes from 10.0.1.2" in mn.type("a1 ping -c 1 -i 0.2 -w 100 b1")


def test_own_topo_as_a_script(terminal):
    output = terminal('"$PYTHON" own_topo.py').until(pexpect.EOF)
    assert "300 packets transmitted, 300 received, 0% packet loss" in output
    assert "The controller saw s1 - s3 fail on path 2" in output


def test_own_topo_under_stock_mn(terminal):
    mn = terminal('"$MN" --custom mn_npc.py,own_topo.py --topo diamond,t=2')
    mn.until("mininet> ")
    mn.type("link s1 s2 down")
    mn.type("link s4 s5 down")
    assert "20 packets transmitted, 20 received" in mn.type("h1 ping -q -c 20 -i 0.01 -s 1472 -M do h2")
    mn.type("link s1 s3 down")
    assert "2 packets transmitted, 0 received" in mn.type("h1 ping -q -c 2 -i 0.01 -W 0.2 h2")


def test_a_bad_topo_is_one_line_and_no_clean_up(terminal):
    output = terminal('"$MN" --custom mn_npc.py --topo npc,n=2,t=2; echo status $?').until(pexpect.EOF)
    assert output.splitlines()[1:] == [
        "npc: t must be less than n, but t is 2 and n is 2; lower -t or raise -n",
        "status 2",
    ]
