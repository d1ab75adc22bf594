import json
import re
import shlex
from pathlib import Path
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from npc._cli.plan import command
from npc.protocol._plan import Plan

ROOT = Path(__file__).parents[3]
RHINE = ("--topology", ROOT / "examples/rhine.csv")
ENDS = ("--from", "Cologne", "--to", "Frankfurt")


def plan(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).stdout


def test_json_for_chains():
    result = json.loads(plan("-n", 3, "--bw", 10, "--json"))
    assert (result["version"], result["n"], result["t"], result["capacity_mbit"]) == (1, 3, 1, 20)
    assert result["paths"][2]["nodes"] == ["p3s1", "p3s2"]


def test_the_advised_t_leaves_no_risk():
    result = json.loads(plan(*RHINE, *ENDS, "--json"))
    assert {risk["id"] for risk in result["risks"]} == {"Koblenz", "Mainz", "valley"}
    assert json.loads(plan(*RHINE, *ENDS, "-t", result["advised_t"], "--json"))["risks"] == []


def test_without_endpoints_it_lists_pairs():
    assert json.loads(plan(*RHINE, "--json"))["best_pairs"][0]["link_disjoint"] == 4
    assert re.search(r"Koblenz .* 4 +\d\n", plan(*RHINE))


def test_a_heuristic_answer_says_so(tmp_path):
    (tmp_path / "ducts").write_text("duct,Wuerzburg,Stuttgart\nduct,Wuerzburg,Fulda\n")
    large = ("--topology", "topohub:sndlib/germany50", "--from", "Wuerzburg", "--to", "Karlsruhe", "-n", 3)
    assert "heuristic" in plan(*large, "--srlg", tmp_path / "ducts", "--disjoint", "srlg")
    small = (*RHINE, *ENDS, "--srlg", ROOT / "examples/rhine-risks.csv")
    assert "the least possible" in plan(*small, "--disjoint", "srlg")


def test_a_saved_plan_loads(tmp_path):
    plan(*RHINE, *ENDS, "--save", tmp_path / "new/plan.json")
    assert Plan.load(tmp_path / "new/plan.json").switches[1].label == "Frankfurt"


def test_drawings_show_labels_as_text(tmp_path):
    label = r"$\x$ <b>&東京"
    (tmp_path / "net").write_text(f"A,{label}\nA,B\nB,{label}\n", "utf-8")
    plan("--topology", tmp_path / "net", "--from", "A", "--to", label, "--out", tmp_path / "net.svg")
    assert {"A", "B", label, "path 2: 2 hops"} <= set(
        ElementTree.parse(tmp_path / "net.svg").getroot().itertext()
    )


@pytest.mark.parametrize("arguments", [(), RHINE])
def test_png(tmp_path, arguments):
    plan(*arguments, "--out", tmp_path / "net.PNG")
    assert (tmp_path / "net.PNG").read_bytes().startswith(b"\x89PNG")


def test_the_manual_s_output_is_real(monkeypatch):
    monkeypatch.chdir(ROOT)
    manual = Path("docs/topologies.md").read_text("utf-8")
    shown = re.findall(r"^\$ npc plan (.*)\n([^`]+)```", manual, re.MULTILINE)
    assert shown
    for arguments, output in shown:
        assert plan(*shlex.split(arguments)) == output
