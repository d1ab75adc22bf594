"""Plans that users have stored open whole. Keep the file of every released version."""

import json
from pathlib import Path

import pytest

from npc.protocol._plan import Plan


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_plan_of_version_1(tmp_path, encoding):
    stored = (Path(__file__).parent / "data/plan-1.json").read_text()
    (tmp_path / "plan.json").write_text(stored, encoding)
    plan = Plan.load(tmp_path / "plan.json")
    assert plan.model_dump(mode="json") == json.loads(stored)
    assert (plan.n, plan.t, plan.hosts["b1"].paths) == (3, 2, (1, 2))
