import itertools
import json
import re
import time
from pathlib import Path

import pytest
from click.testing import CliRunner

from npc._cli import _npc

ROOT = Path(__file__).parents[3]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_verify_reports_the_papers_undecodable_set(npc):
    run = npc("verify -n 11 -t 5 --coefficients paper --json")
    assert run.returncode == 1
    assert {"round": 1, "paths": [3, 4, 6, 9, 11]} in json.loads(run.stdout)["undecodable"]
    run = npc("verify -n 11 -t 5 --json")
    report = json.loads(run.stdout)
    assert (run.returncode, report["checked"], report["undecodable"]) == (0, 11 * 1023, [])


def test_verify_says_when_it_samples(npc):
    assert re.search("Sampled 50 of the .* with seed 7", npc("verify -n 64 -t 4 --limit 50 --seed 7").stdout)


def test_a_long_run_shows_progress_apart_from_the_json(monkeypatch):
    monkeypatch.setattr(time, "monotonic", itertools.count().__next__)
    run = CliRunner().invoke(_npc, "verify --json")
    assert json.loads(run.stdout)["checked"] == 16
    assert "of 16 failure sets" in run.stderr


def test_schedule_as_json(npc):
    report = json.loads(npc("schedule -n 3 -t 1 --demand 9,1,1 --json").stdout)
    assert (report["n"], report["t"], report["rounds"]) == (3, 1, [[2], [3]])
    assert report["shares"] == [1, 0.5, 0.5] and "capped" in report["notes"][0]


@pytest.mark.parametrize(
    "line",
    ["schedule -t 4", "schedule --protect 1,x,1,1", "schedule --demand 1,1,,1", "verify -q 6 --json"],
)
def test_bad_input_gives_one_line_and_status_2(npc, line):
    run = npc(line)
    assert (run.returncode, run.stdout, len(run.stderr.splitlines())) == (2, "", 1)


@pytest.mark.parametrize("block", blocks("paper.md", "console"), ids=lambda block: block.split("\n")[0])
def test_the_docs_show_what_the_commands_print(block):
    command, _, shown = block.partition("\n")
    printed = CliRunner().invoke(_npc, command.removeprefix("$ npc ")).stdout
    assert re.fullmatch(".*".join(map(re.escape, shown.split("...\n"))), printed, re.DOTALL), printed


def test_the_librarys_docs_run(python):
    run = python("-m", "doctest", "-v", "-o", "ELLIPSIS", str(ROOT / "docs" / "library.md"))
    assert run.returncode == 0 and re.search(r"^[1-9]\d* passed", run.stdout, re.MULTILINE), run.stdout


def test_the_example_runs(python):
    run = python(str(ROOT / "examples" / "library.py"))
    assert run.returncode == 0, run.stderr
    assert "received: Any two of the five paths may fail, and every byte still arrives." in run.stdout
    assert "paths [2, 4, 5] are missing" in run.stdout


def test_coding_with_isal_loads_nothing_heavy(python):
    script = "import sys, npc.coding as c; c.Code(3, 1).encode([b'a', b'b']); print(*sys.modules)"
    loaded = set(python("-c", script).stdout.split())
    assert "npc.coding._isal" in loaded and not loaded & {"numpy", "galois"}
