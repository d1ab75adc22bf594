"""Results on disk: where they go, where they came from, and tables that a spreadsheet can open."""

import csv
import io
import json
import os
import platform
import re
import subprocess
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime, timezone
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any

from npc._base.files import make_directory, write_atomically
from npc._base.processes import search_path

_NUMBER = re.compile(r"-?\d+(\.\d+)?", re.ASCII)


def choose_directory(wanted: Path | None, name: str) -> Path:
    """Without a wish, a new one under results/."""
    if wanted is None:
        stem = (
            f"{re.sub(r'[^A-Za-z0-9]+', '-', name).strip('-')[:40] or 'run'}-{datetime.now():%Y%m%d-%H%M%S}"
        )
        names = (Path("results", stem + f"-{k}" * (k > 1)) for k in count(1))
        wanted = next(path for path in names if not path.exists())
    make_directory(wanted)
    return wanted


def provenance() -> dict[str, Any]:
    versions = {"npc": metadata.version("npc-testbed"), "python": platform.python_version()}
    versions["linux"] = platform.release()
    for package in ("mininet", "ryu", "os-ken"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    for name, tool in (("openvswitch", "ovs-vswitchd"), ("iperf3", "iperf3")):
        with suppress(OSError):
            environment = {**os.environ, "PATH": search_path()}
            output = subprocess.run(
                [tool, "--version"], capture_output=True, text=True, env=environment
            ).stdout
            if found := re.search(r"\d+\.[\d.]+", output):
                versions[name] = found[0]
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    return {
        "started": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "versions": versions,
        "machine": {
            "processor": model[1] if model else platform.machine(),
            "cores": len(os.sched_getaffinity(0)),
            "load": round(os.getloadavg()[0], 2),
        },
    }


def write_json(file: Path, data: Any) -> None:
    write_atomically(file, json.dumps(data, separators=(",", ":")) + "\n")


def write_csv(file: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """Each row starts with the format's version."""
    table = [{"version": 1, **row} for row in rows]
    header = list(dict.fromkeys(["version", *(key for row in table for key in row)]))
    text = io.StringIO()
    lines: list[list[Any]] = [header, *([row.get(key) for key in header] for row in table)]
    csv.writer(text).writerows([_inert(cell) for cell in line] for line in lines)
    write_atomically(file, text.getvalue())


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe, after a semicolon or tab too."""
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return cell
    return re.sub(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@])""", r"\1'", cell)
