"""Real graphs in Mininet: rerouting, and failures of nodes, shared risks and parallel links."""

import json
from pathlib import Path

import pytest

from support.network import assert_broken, assert_flawless, npc, wait_for_decoding

RHINE = {
    "topology": str(Path(__file__).parents[2] / "examples/rhine.csv"),
    "source": "Cologne",
    "target": "Frankfurt",
}


@pytest.mark.alone
def test_rerouting_on_germany50_restores_protection(testbed):
    bed = testbed(
        topology="topohub:sndlib/germany50",
        source="Wuerzburg",
        target="Karlsruhe",
        n=3,
        t=1,
        distance_delay=True,
    )
    for path, fault in ((1, "down"), (2, "blackhole"), (3, "down")):
        before = bed.status()  # with nothing under way: a packet counts as decoded until its own frame comes
        traffic = bed.traffic(rate=60, size=100)  # fifty switches leave a slow machine little capacity
        traffic.wait_for(10)
        bed.path(path, fault)
        bed.wait_event("path_down", path=path)
        if path < 3:
            nodes = bed.wait_event("rerouted", path=path)["nodes"]
            assert bed.wait_event("path_up", path=path)["margin"] == 1
            assert (
                bed.status()["paths"][path - 1]["nodes"][1:-1]
                == nodes
                != before["paths"][path - 1]["nodes"][1:-1]
            )
        traffic.wait_for(40)
        if path == 1:  # the new route must survive this
            bed.controller("stop")
            bed.controller("start")
        assert_flawless(traffic)
        assert bed.status()["decoded"] > before["decoded"]
    assert_broken(bed, 3)


def test_a_shared_relay_and_a_shared_risk_lose_nothing_at_the_advised_t(testbed):
    plan = json.loads(
        npc(
            "plan",
            "--topology",
            RHINE["topology"],
            "--from",
            "Cologne",
            "--to",
            "Frankfurt",
            "-n",
            3,
            "--json",
        ).stdout
    )
    (relay,) = [risk for risk in plan["risks"] if risk["kind"] == "node"]
    assert len(relay["paths"]) == plan["advised_t"] == 2
    bed = testbed(**RHINE, n=3, t=plan["advised_t"], adapt=False)
    traffic = bed.traffic(rate=100)
    for fail, name in ((bed.switch, relay["switch"]), (bed.srlg, "valley")):
        fail(name, "down")
        assert sorted(bed.wait_event("path_down")["path"] for _ in range(2)) == relay["paths"]
        wait_for_decoding(bed, 100)
        fail(name, "up")
        bed.wait_until(lambda: all(path["state"] == "up" for path in bed.status()["paths"]))
    assert_flawless(traffic)


def test_one_parallel_link_is_cut_alone_and_labels_stay_text(tmp_path):
    label = "$(touch pwned); `touch pwned`"
    (tmp_path / "net.csv").write_text(f"source,target\n{label},B\n{label},B\n{label},B\n")
    script = "link s1 s2 down 2\na2 ping -c1 b2\nstatus\nstatus --json"
    done = npc("up", "--topology", "net.csv", "--from", label, "--to", "B", input=script, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    status = json.loads(done.stdout.splitlines()[-1])
    assert [path["state"] for path in status["paths"]].count("down") == 1
    assert " 0% packet loss" in done.stdout and status["decoded"] == 2
    assert f"s1      up     {label}" in done.stdout
    assert not (tmp_path / "pwned").exists()
