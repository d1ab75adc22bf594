"""`./run` where it cannot go on. CI's own use of it, and .ci/vm, show it at work."""

import os
import shutil
import subprocess
from functools import partial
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


def with_fake_tools(run, tmp_path, absent):
    """apt and Python are scripts that note what they are asked."""
    tools = tmp_path / "bin"
    tools.mkdir()
    absent |= {"apt-get", "apt-cache", "sudo"}
    for folder in ("/usr/bin", "/usr/sbin"):
        for tool in Path(folder).iterdir():
            if tool.name not in absent and not (tools / tool.name).is_symlink():
                (tools / tool.name).symlink_to(tool)
    scripts = {
        "sudo": 'exec "$@"',
        "apt-get": 'echo "$*" >>"$NOTES"',
        "apt-cache": "case $2 in chromium) echo Candidate: none;; vagrant*) ;; *) echo Candidate: 1;; esac",
        "fake-python": """echo "$*" >>"$NOTES"
            case $* in *"show ryu") exit 1;; *"-m venv"*) ryu=$5/lib/python3/site-packages/ryu/app
                mkdir -p "$5/bin" "$ryu"; touch "$ryu/wsgi.py"; ln -s "$0" "$5/bin/python";;
            *"install --only-shell"*) mkdir "$PLAYWRIGHT_BROWSERS_PATH";; esac""",
    }
    for name, script in scripts.items():
        (tools / name).write_text(f"#!/bin/sh\n{script}\n")
        (tools / name).chmod(0o755)
    notes = tmp_path / "notes"
    variables = {"PATH": str(tools), "NPC_PYTHON": str(tools / "fake-python"), "NOTES": str(notes)}
    return partial(run, **variables), notes


def test_where_chromium_is_a_snap_and_vagrant_is_not_offered_ci_takes_playwrights_browser(run, tmp_path):
    """As on Ubuntu 24.04."""
    run, notes = with_fake_tools(run, tmp_path, {"chromium", "vagrant"})
    done = run("setup", "ci")
    assert done.returncode == 0, done.stderr
    assert "going on without vagrant" in done.stderr
    asked = notes.read_text().splitlines()
    assert not [line for line in asked if "--yes" in line and ("chromium" in line or "vagrant" in line)]
    assert asked[-2:] == [
        f"-I -m playwright {step} chromium" for step in ("install-deps", "install --only-shell")
    ]
    assert "browser" not in run("setup", "ci").stderr


def test_a_tunnel_installs_nothing_of_the_testbed(run, tmp_path):
    run, notes = with_fake_tools(run, tmp_path, {"wg", "mnexec", "ovs-vswitchd", "iperf3", "kcptun-client"})
    run("tunnel", "init", "--help")
    apt, _, *pip = [
        line for line in notes.read_text().splitlines() if " install " in line or "-m venv" in line
    ]
    assert apt.endswith("install wireguard-tools")
    assert len(pip) == 2 and "scapy" in pip[0] and "--no-deps --editable" in pip[1]
    assert not [word for word in ("ryu", "mininet", "os-ken", "matplotlib") if word in "".join(pip)]
