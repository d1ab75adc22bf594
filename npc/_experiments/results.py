"""Results on disk: where they go, where they came from, and tables that a spreadsheet can open."""

import csv
import functools
import io
import json
import os
import platform
import re
import subprocess
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timezone
from importlib import metadata
from itertools import chain, count
from pathlib import Path
from typing import Any
from zlib import crc32

from npc._base.built import source_of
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


@functools.cache
def code_version() -> str:
    """With a check of the source, since checkouts of one release can differ."""
    digest, roots = (
        0,
        [Path(__file__).parents[1], *map(source_of, ("coding", "controller", "hosts", "protocol", "topo"))],
    )
    files = {file for root in roots for file in root.rglob("*.py") if "_examples" not in file.parts}
    for file in files:
        digest ^= crc32(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{metadata.version('npc-testbed')}+{digest:08x}"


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
    write_table(file, list(rows).__iter__)


def write_table(file: Path, rows: Callable[[], Iterable[Mapping[str, Any]]]) -> None:
    """As CSV, each row starting with the format's version. `rows` is called twice, so that none is kept."""
    header = list(dict.fromkeys(chain(["version"], chain.from_iterable(rows()))))

    def lines() -> Iterator[bytes]:
        filled = ([row.get("version", 1), *map(row.get, header[1:])] for row in rows())
        for cells in chain([header], filled):
            csv.writer(text := io.StringIO()).writerow(map(_inert, cells))
            yield text.getvalue().encode(errors="backslashreplace")

    write_atomically(file, lines())


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe, after a semicolon or tab too."""
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return cell
    return re.sub(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@])""", r"\1'", cell)
