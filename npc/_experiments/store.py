"""A sweep's results in its directory. Each run is appended to `runs.jsonl`, from which the rest is made.

Invariants:
- A run that `add` has returned from outlives a crash, and is stored once.
- Memory holds eight bytes for each run.
"""

import fcntl
import json
import os
from array import array
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from npc._base.errors import InputError
from npc._base.files import write_atomically
from npc._experiments.measures import MEASURES
from npc._experiments.results import write_table
from npc._experiments.run import Run

JOURNAL, REPLACED = "runs.jsonl", "runs.replaced.jsonl"
Results = dict[str, Any]  # as in results.json, but "runs" may be anything that can be iterated again
_LAST_SNAPSHOT = 1024


def _line(data: Any) -> bytes:
    return json.dumps(data, separators=(",", ":")).encode() + b"\n"


def _header(data: Any, file: Path) -> Results:
    if not isinstance(data, dict) or data.get("kind") != "run" or not isinstance(data.get("planned"), int):
        raise InputError(f"{file} does not hold results of `npc run`")
    if data.get("version") != 1:
        raise InputError(f"{file} is not of version 1: upgrade npc")
    return data


class Journal:
    """Its runs, in the order of their numbers. A last line that a crash has cut short does not count."""

    def __init__(self, file: Path) -> None:
        self.file, self.count, self.passed = file, 0, 0
        try:
            with file.open("rb") as lines:
                self._scan(lines)
        except OSError as error:
            raise InputError(f"cannot read {file}: {error.strerror}") from None

    def _scan(self, lines: BinaryIO) -> None:
        line = lines.readline()
        try:
            self.header, self.size = _header(json.loads(line), self.file), len(line)
            self._offsets = array("q", [0]) * (self.header["planned"] + 1)
            for line in lines:
                if line.endswith(b"\n"):
                    self.note(json.loads(line), len(line))
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, MemoryError, OverflowError, RecursionError):
            raise InputError(
                f"{self.file} is damaged in line {self.count + 1 + hasattr(self, 'size')}"
            ) from None

    def note(self, run: Run, size: int) -> None:
        """It has been appended."""
        if run["run"] not in self:
            self._offsets[run["run"]] = self.size
            self.count, self.passed = self.count + 1, self.passed + (run["outcome"] == "passed")
        self.size += size

    def __contains__(self, number: int) -> bool:
        return bool(self._offsets[number])

    def __iter__(self) -> Iterator[Run]:
        with self.file.open("rb") as lines:
            for offset in filter(None, self._offsets):
                lines.seek(offset)
                yield json.loads(lines.readline())

    @property
    def results(self) -> Results:
        planned = self.header["planned"]
        return self.header | {
            "complete": self.count == planned,
            "passed": self.passed == planned,
            "runs": self,
        }


def read_results(place: Path) -> Results:
    """From a directory of results, or either of the files in it that hold them all."""
    file = place
    if place.is_dir():
        file = place / (JOURNAL if (place / JOURNAL).exists() else "results.json")
    if file.suffix == ".jsonl":
        return Journal(file).results
    try:
        results = _header(json.loads(file.read_bytes()), file)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise InputError(
            f"{file} is not JSON: name the results.json of `npc run`, or its directory"
        ) from None
    return results


class Store:
    def __init__(self, directory: Path, header: Results, resume: bool) -> None:
        """`header` describes the sweep. Without `resume`, it replaces an earlier one."""
        self._directory, file = directory, directory / JOURNAL
        self.remark = ""
        self._lock = os.open(directory, os.O_RDONLY)
        try:
            with suppress(OSError):  # a file system that has no locks
                self._take_lock()
            if resume and (file.exists() or (directory / "results.json").exists()):
                self._go_on(file, header)
            else:
                self._begin(file, header, resume)
            self.journal = Journal(file)
            os.truncate(file, self.journal.size)
            self._file = file.open("ab", buffering=0)
        except BaseException as error:
            os.close(self._lock)
            if isinstance(error, OSError):
                raise InputError(f"cannot write {file}: {error.strerror}") from None
            raise

    def _take_lock(self) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another sweep is writing to {self._directory}: give another --out") from None

    def _begin(self, file: Path, header: Results, resume: bool) -> None:
        if resume:
            self.remark = f"{self._directory} has no results yet, so the sweep starts with its first run"
        with suppress(InputError):
            if 0 < (earlier := Journal(file)).count < earlier.header["planned"]:
                file.replace(file.with_name(REPLACED))
                self.remark = (
                    f"an unfinished sweep is kept as {file.with_name(REPLACED)}; --resume would have gone on"
                )
        write_atomically(file, _line(header))

    def _go_on(self, file: Path, header: Results) -> None:
        earlier = read_results(self._directory)
        changed = [
            what
            for key, what in (("scenario", "its text"), ("set", "--set"), ("files", "a file that it names"))
            if earlier.get(key, header[key] if key == "files" else None)
            != header[key]  # released ones list none
        ]
        if changed or earlier["planned"] != header["planned"]:
            what = changed[0] if changed else "the number of runs"
            raise InputError(f"the scenario has changed ({what}), so {self._directory} cannot be resumed")
        if not file.exists():
            rest = {key: value for key, value in earlier.items() if key not in ("runs", "complete", "passed")}
            write_atomically(file, b"".join(map(_line, [rest, *earlier.get("runs", ())])))

    def close(self) -> None:
        self._file.close()
        os.close(self._lock)

    def add(self, run: Run) -> bool:
        """False if that run is stored already."""
        journal, line = self.journal, _line(run)
        if run["run"] in journal:
            return False
        try:
            if self._file.write(line) < len(line):
                raise InputError(f"cannot write {journal.file}: the disk is full")
            os.fdatasync(self._file.fileno())
        except OSError as error:
            raise InputError(f"cannot write {journal.file}: {error.strerror}") from None
        journal.note(run, len(line))
        if journal.count.bit_count() == 1 and journal.count <= _LAST_SNAPSHOT:
            export(journal.results, self._directory)
        return True


def as_json(results: Results) -> Iterator[bytes]:
    """results.json, in pieces."""
    yield _line({key: value for key, value in results.items() if key != "runs"})[:-2] + b',"runs":['
    for index, run in enumerate(results["runs"]):
        yield b"," * bool(index) + _line(run)[:-1]
    yield b"]}\n"


def export(results: Results, directory: Path) -> None:
    def identity(run: Run) -> dict[str, Any]:
        cells = {
            "run": run["run"],
            "name": results["name"],
            **{k: run[k] for k in ("repeat", "seed", "scheme")},
        }
        return cells | dict(run["parameters"]) | {key: run["network"][key] for key in ("n", "t", "pairs")}

    def runs() -> Iterator[dict[str, Any]]:
        for run in results["runs"]:
            figures = {name: run["measures"].get(name) for name in MEASURES}
            setup = {"datapath": run["datapath"], "npc": results["versions"]["npc"], "error": run["error"]}
            yield (
                identity(run)
                | {"outcome": run["outcome"]}
                | figures
                | setup
                | {"machine": run.get("machine", {}).get("name")}
            )

    def flows() -> Iterator[dict[str, Any]]:
        for run in results["runs"]:
            for number, traffic in enumerate(run["traffic"], 1):
                for flow in traffic["flows"]:
                    cells = {key: value for key, value in flow.items() if key != "output"}
                    yield identity(run) | {"traffic": number, "kind": traffic["kind"]} | cells

    write_atomically(directory / "results.json", as_json(results))
    write_table(directory / "results.csv", runs)
    write_table(directory / "flows.csv", flows)
