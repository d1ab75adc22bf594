"""The agent's logic is one source, which runs compiled or not."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from npc._base import built
from npc.hosts import agent

TESTS = Path(__file__).parents[2]


def test_the_tests_run_the_compiled_agent():
    assert Path(agent.__file__).is_relative_to(built.directory()), "run `npc compile`"


def test_a_changed_source_is_not_run_from_an_old_build(tmp_path, monkeypatch):
    for package in built.PACKAGES:
        shutil.copytree(built.source_of(package), tmp_path / package)
    monkeypatch.setattr(built, "source_of", tmp_path.joinpath)
    monkeypatch.setattr(built, "directory", built.directory.__wrapped__)
    assert len(built.compiled_first("hosts", ["source"])) == 2
    with (tmp_path / "protocol/_timing.py").open("a") as file:
        file.write("TICK = 1\n")
    assert built.compiled_first("hosts", ["source"]) == ["source"]


def test_the_source_alone_gives_the_same_frames():
    script = """
from zlib import crc32
from npc.hosts import agent
from support.load import Flow
from support.simulation import Simulation
sim = Simulation(n=5, t=2, pairs=3, bw=5, hops=1)
sim.drop(1), sim.drop(4)
flows = [Flow(sim, host, 2000, 0.4, size) for host, size in (("a1", 1500), ("a2", 300), ("b3", 900))]
sim.run(1)
assert sim.decoded and sim.count("queue_full") and all(flow.is_in_order for flow in flows)
print(agent.__file__.endswith(".py"), crc32(b"".join(frame for *_, frame in sim.frames)))
"""
    compiled, plain = (
        subprocess.check_output(
            [sys.executable, "-Bc", script], cwd=TESTS, env=os.environ | {"NPC_NATIVE": on}
        )
        for on in "10"
    )
    assert plain == compiled.replace(b"False", b"True") != compiled
