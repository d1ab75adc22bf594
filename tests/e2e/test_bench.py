"""`npc bench` measures and reports. Whether the targets are met is its own business, not a test's."""

import csv
import json

import pytest

from support.network import npc


@pytest.mark.alone
def test_rows_carry_their_samples_targets_and_verdicts(tmp_path):
    done = npc("bench", "coding", "tunnel", "--repeats", 1, "--json", "--out", tmp_path)
    results = json.loads(done.stdout)
    rows = results["rows"]
    assert [row["target"] for row in rows] == ["at least 10", "at least 10", "at least 1.25", "at least 1"]
    for row in rows:
        assert row["samples"] == [row["median"]] and row["median"] > 0
        assert row["met"] == (row["median"] >= float(row["target"].split()[-1]))
    assert done.returncode == (not all(row["met"] for row in rows))
    assert json.loads((tmp_path / "results.json").read_text()) == results
    assert len(list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))) == 4
