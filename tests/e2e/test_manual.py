"""The manual's commands run, and print what it says."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from support.network import npc

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.S)


def timeless(text):
    return re.sub(r"\d\d:\d\d:\d\d\.\d+|time \d+ms", "", text)


@pytest.mark.parametrize("session", blocks("tutorial.md", "console"), ids=lambda block: block.split("\n")[0])
def test_the_tutorial(session):
    command, *lines = session.splitlines()
    typed = [line.removeprefix("mininet> ") for line in lines if line.startswith("mininet> ")]
    done = npc(*shlex.split(command.removeprefix("$ ./run ")), input="\n".join(typed))
    assert done.returncode == 0, done.stderr
    printed = iter(timeless(done.stdout).splitlines())
    for line in lines:
        assert line.startswith("mininet> ") or timeless(line) in printed, done.stdout


def test_the_python_script():
    (script,) = blocks("python.md", "python")
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "path_down" in done.stdout
