import json
import os
import re
import shlex
from pathlib import Path
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from npc._cli.plan import command
from npc._files import make_directory, write_atomically
from npc.coding._errors import InputError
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


def test_writing_replaces_the_content_and_nothing_else(tmp_path):
    (tmp_path / "file").touch(0o600)
    (tmp_path / "link").symlink_to("file")
    write_atomically(tmp_path / "link", "é")
    assert (tmp_path / "file").read_bytes() == "é".encode()
    assert (tmp_path / "file").stat().st_mode & 0o777 == 0o600
    assert sorted(os.listdir(tmp_path)) == ["file", "link"]
    with pytest.raises(InputError, match="is a file"):
        make_directory(tmp_path / "file/below")
    with pytest.raises(InputError, match="cannot write"):
        write_atomically(tmp_path, "")


def test_what_sudo_creates_goes_to_the_user(tmp_path, monkeypatch):
    owners = {}
    monkeypatch.setenv("SUDO_UID", "1234")
    monkeypatch.setenv("SUDO_GID", "567")
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setattr(os, "chown", lambda path, *ids, **_: owners.update({os.stat(path).st_ino: ids}))
    write_atomically(tmp_path / "a/b/file", b"")
    assert owners == {(tmp_path / name).stat().st_ino: (1234, 567) for name in ("a", "a/b", "a/b/file")}
