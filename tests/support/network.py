"""Checks that end-to-end tests share."""

import subprocess
import sys

NPC = [sys.executable, "-m", "npc"]


def npc(*arguments, **options):
    return subprocess.run(
        [*NPC, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options
    )


def assert_flawless(traffic):
    flows = traffic.stop(linger=5)
    assert [flow for flow in flows if not flow.flawless] == []
    return flows


def decoded(bed):
    return bed.status()["decoded"]


def wait_for_decoding(bed, packets=10):
    before = decoded(bed)
    bed.wait_until(lambda: decoded(bed) >= before + packets)


def assert_broken(bed, count):
    """The kernel shows this many links without carrier or dropping everything."""
    assert (
        sum(fault["down"] or (100 in fault["loss"] and fault["dropped"] > 0) for fault in bed.faults())
        == count
    )


def wait_until_carrying(bed, paths):
    """Until frames cross these paths again, both ways, by the agents' counts."""

    def counts():
        rows = bed.status()["paths"]
        return [rows[path - 1][direction]["received"] for path in paths for direction in ("ab", "ba")]

    before = counts()
    bed.wait_until(lambda: all(now > then + 3 for now, then in zip(counts(), before, strict=True)))
