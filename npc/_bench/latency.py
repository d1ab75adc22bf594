"""How long packets take, and how long delivery pauses across a cut."""

import re
from collections.abc import Iterator
from statistics import median

from npc._baselines import open_scheme
from npc._bench.checks import check, decoding
from npc._bench.row import Row, Target, number
from npc.testbed import Testbed
from npc.topo.faults.changes import Change

_RATE = 5000
_FLUSH_MS = 2


def _dropped(bed: Testbed) -> int:
    return sum(row["dropped"] for row in bed.faults())


def _gaps(scheme: str, fault: str, pairs: int, repeats: int) -> list[float]:
    gaps = []
    with open_scheme(scheme, n=4, pairs=pairs, adapt=False) as bed:
        for _ in range(repeats):
            decoded, dropped = bed.decoded(), _dropped(bed)
            traffic = bed.traffic(_RATE, 1000, ["a1"])
            traffic.wait_for(_RATE // 10)
            bed.strike(Change("path", (1,), fault))
            traffic.wait_for(_RATE // 4)
            (flow,) = traffic.stop(linger=0.3)
            took = any(row["down"] for row in bed.faults()) or _dropped(bed) > dropped
            check(took, "a cut did not take effect")
            if decoded is not None:
                check(flow.flawless, "packets were lost")
                check(bed.status()["decoded"] > decoded, "nothing was decoded")
            else:
                check(flow.timeline[-2] > 0, f"{scheme} did not recover")
            gaps.append(flow.longest_gap * 1000)
            bed.path(1, "up")
            bed.settle()
    return gaps


def gap(repeats: int) -> Iterator[Row]:
    cases = (
        ("carrier loss, to fast failover", "down", "failover", 0.5),
        ("silent cut, to BFD", "blackhole", "failover-bfd", 0.15),
    )
    for title, fault, scheme, most in cases:
        theirs = _gaps(scheme, fault, 1, repeats)
        for pairs in (1, 4):
            ours = _gaps("npc", fault, pairs, repeats)
            yield Row.ratio(f"Longest gap, pairs {pairs}: {title}", ours, theirs, "ms", ("at most", most))


def _round_trip(bed: Testbed) -> float:
    output = bed.run("a1", ["ping", "-c", "40", "-i", "0.023", bed.address("b1")]).stdout
    times = [float(time) for time in re.findall(r"time=([\d.]+) ms\n", output)]
    check(len(times) == 40, "a ping was lost or damaged")
    return median(times)


def latency(repeats: int) -> Iterator[Row]:
    # The same eight switches: on the userspace datapath each one adds to every packet's time, on any path.
    with open_scheme("none", n=4, pairs=1) as bare:
        with open_scheme("none", n=1) as short:
            yield Row(
                "Idle round trip of a bare path among 4",
                [_round_trip(bare) for _ in range(repeats)],
                unit="ms",
            )
            yield Row(
                "The same with no other switches", [_round_trip(short) for _ in range(repeats)], unit="ms"
            )
        for pairs, cuts in ((1, 0), (4, 0), (4, 1)):
            with Testbed(n=4, t=1, pairs=pairs, flush=_FLUSH_MS) as bed:
                if cuts:
                    bed.path(1, "down")
                with decoding(bed, cuts):
                    trips = [(_round_trip(bed), _round_trip(bare)) for _ in range(repeats)]
            behind = " - ".join(number(median(column)) for column in zip(*trips, strict=True)) + " ms"
            target: Target = ("at most", 2 * (_FLUSH_MS + 1.5) if cuts else 0.5)
            measure = f"Idle round trip over a bare path's, pairs {pairs}, {cuts} cut"
            yield Row(measure, [ours - theirs for ours, theirs in trips], target, "ms", behind)
