"""Paths of unequal rates, given or learned, and the fault that changes one."""

import json

import pytest

from npc._traffic.iperf import Iperf
from npc.testbed import Testbed
from support.network import assert_broken, assert_flawless, npc, wait_for_decoding


def limits(bed, interface):
    """In Mbit/s, by the kernel."""
    shown = json.loads(bed.run("c0", f"tc -json qdisc show dev {interface}").stdout)
    return [queue["options"]["rate"] / 125_000 for queue in shown if queue["kind"] == "tbf"]


def rests(bed, path):
    """The part of the cycle from a to b in which the path rests."""
    roles = bed.roles()
    return sum(path in paths for paths in roles["resting"]) / len(roles["rounds"])


@pytest.mark.parametrize("options", [{}, {"pairs": 1, "adapt": False, "io": "scapy"}], ids=str)
def test_each_path_gets_its_rate_and_its_part_of_the_rounds_and_a_cut_loses_nothing(options):
    with Testbed(bw=[20, 10, 10, 5], **options) as bed:
        assert [limits(bed, f"p{path}s1-eth2") for path in (1, 2, 3, 4)] == [[20], [10], [10], [5]]
        assert [rests(bed, path) for path in (1, 2, 3, 4)] == [0, 0, 0, 0.5]
        traffic = bed.traffic(rate=40)
        bed.path(1, "down")
        wait_for_decoding(bed)
        bed.set_priorities(demand=[3, 3, 3, 1])
        assert any(4 in protecting for protecting in bed.roles()["rounds"]) and rests(bed, 4) == 0.5
        wait_for_decoding(bed)
        assert_flawless(traffic)
        assert_broken(bed, 1)


@pytest.mark.alone
@pytest.mark.parametrize("options", [{"bw": 5}, {"pairs": 1}], ids=str)
def test_a_path_that_slows_down_unannounced_is_learned_used_and_taken_at_its_word_again(options):
    with Testbed(**options) as bed:
        for path in () if "bw" in options else (1, 2, 3, 4):
            bed.path(path, "rate", mbit=5)
        load, light = Iperf(bed, bed._plan.hosts_at("a")), bed.traffic(rate=20, size=200)
        bed.path(4, "rate", mbit=1, direction="ab")
        assert limits(bed, "p4s1-eth2") == [1] and limits(bed, "p4s2-eth1") == [5]
        assert bed.faults()[-1]["rate"][0] == 1
        bed.wait_until(lambda: rests(bed, 4) > 0.5, timeout=60)
        way = bed.status()["paths"][3]["ab"]
        assert way["rate_basis"] == "learned" and 0.7 < way["rate_mbit"] < 1.2 and way["delay_ms"] > 1
        if "bw" in options:
            bed.path(1, "down")
            wait_for_decoding(bed, 100)
            assert_broken(bed, 1)
        bed.path(4, "up")
        assert limits(bed, "p4s1-eth2") == [5] * ("bw" in options)
        bed.wait_until(lambda: rests(bed, 4) == 0, timeout=60)
        assert_flawless(light)
        assert all(connection.mbit() > 0 for connection in load.stop())
        assert bed.status()["lost"] == 0
        assert all(len(event["active"]) == 4 for event in bed.events() if event["event"] == "schedule")


def test_a_scenario_takes_a_rate_for_each_path_and_the_fault(tmp_path):
    (tmp_path / "slow.yaml").write_text(
        "version: 1\nnetwork: {bw: [8, 4, 2], delay: [1, 2, 9]}\nduration: 1.5\n"
        "traffic: [{kind: udp, rate: 50}]\n"
        "faults: [{at: 0.2, do: path 2 rate 1.5}, {at: 0.4, do: path 1 down}, {at: 1, do: path 2 up}]\n"
        "expect: {lost: 0, decoded: {min: 1}}\n"
    )
    done = npc("run", tmp_path / "slow.yaml", "--out", tmp_path / "out")
    assert done.returncode == 0, done.stdout + done.stderr
    (run,) = json.loads((tmp_path / "out/results.json").read_text())["runs"]
    assert (run["network"]["n"], run["network"]["bw"]) == (3, [8, 4, 2])
