"""Reading captures with tshark and our dissector."""

import subprocess

from npc._capture import DISSECTOR


def tshark(file, fields, only=""):
    """For each frame that passes the display filter `only`, the fields that it has."""
    command = ["tshark", "-n", "-X", f"lua_script:{DISSECTOR}", "-r", str(file), "-Y", only, "-T", "fields"]
    done = subprocess.run([*command, *(f"-e{name}" for name in fields)], capture_output=True, text=True)
    assert done.returncode == 0 and "Lua" not in done.stderr, done.stderr
    rows = (zip(fields, line.split("\t"), strict=True) for line in done.stdout.splitlines())
    return [{name: value for name, value in row if value} for row in rows]
