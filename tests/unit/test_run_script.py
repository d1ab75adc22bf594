"""`./run` where it cannot go on. CI's own use of it, and .ci/vm, show it at work."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]


@pytest.fixture
def run(tmp_path):
    copy = tmp_path / "my work"
    copy.mkdir()
    for name in ("run", "pyproject.toml", "constraints.txt"):
        shutil.copy(CHECKOUT / name, copy)

    def call(*arguments, **variables):
        environment = {"PATH": os.defpath, "NPC_HOME": str(tmp_path / "home")} | variables
        return subprocess.run([copy / "run", *arguments], env=environment, capture_output=True, text=True)

    return call


@pytest.mark.parametrize(
    ("arguments", "variables", "complaint"),
    [
        (["--version"], {"NPC_PYTHON": "/bin/false"}, "is not Python 3.10 or later: set NPC_PYTHON"),
        (["--version"], {"NPC_HOME": "/dev/null"}, "set NPC_HOME"),
        (["demo"], {"OSTYPE": "darwin24"}, "vagrant up"),
        (["setup", "everything"], {}, "setup takes"),
    ],
)
def test_it_gives_one_line_and_status_2(run, arguments, variables, complaint):
    done = run(*arguments, **variables)
    assert (done.returncode, done.stdout) == (2, "")
    (line,) = done.stderr.splitlines()
    assert complaint in line


def test_a_failed_installation_names_its_cause_and_is_not_taken_for_done(run, tmp_path):
    done = run("--version", PIP_NO_INDEX="1", PIP_CONFIG_FILE=os.devnull)
    assert (done.returncode, done.stdout) == (2, "")
    assert "cannot install Ryu (ERROR: No matching distribution" in done.stderr.splitlines()[-1]
    assert not list(tmp_path.glob("home/*/installed"))


def test_every_version_is_pinned_without_a_url():
    lines = [line for line in (CHECKOUT / "constraints.txt").read_text().splitlines() if line[:1].isalnum()]
    assert "ryu==4.34" in lines
    assert all(line.count("==") == 1 and "/" not in line for line in lines)
