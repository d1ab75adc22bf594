"""How near the bound, the sum of the rates less the t largest, TCP comes on unequal paths."""

import time
from collections.abc import Iterator, Sequence
from statistics import median

from npc._bench.capacity import MBIT, bare_goodputs, goodputs
from npc._bench.checks import check, check_copy, decoding
from npc._bench.row import Row
from npc._traffic.iperf import Iperf
from npc.coding._unequal import bound
from npc.testbed import Testbed

_NETWORKS = (((20, 10, 10, 5), 1), ((30, 20, 12, 7, 3), 2))  # the fastest paths come first
_LEARNING, _RECOVERY, _SECONDS = 5, 3, 2


def _cases(n: int, t: int) -> Iterator[tuple[int, int, str]]:
    return ((pairs, cuts, f"pairs {pairs}, {cuts} cut") for pairs in (1, n) for cuts in (0, t))


def _cut(bed: Testbed, cuts: int) -> None:
    for path in range(1, cuts + 1):
        bed.path(path, "down")


def _bound_in_use(bed: Testbed, rates: Sequence[float]) -> float:
    """A lone pair drops its cut paths from the schedule, and protects the others against t more failures."""
    roles = bed.roles()
    return bound([rates[path - 1] for path in roles["active"]], roles["t"])


def unequal(repeats: int) -> Iterator[Row]:
    bare = bare_goodputs(repeats)
    for rates, t in _NETWORKS:
        most = [one / MBIT * bound(rates, t) for one in bare]
        for pairs, cuts, case in _cases(len(rates), t):
            with Testbed(t=t, pairs=pairs, bw=rates, adapt=False) as bed:
                _cut(bed, cuts)
                ours = goodputs(bed, cuts, repeats)
            measure = f"TCP on {','.join(map(str, rates))} at t={t}, {case}, to the bound"
            yield Row.ratio(measure, ours, most, "Mbit/s", ("at least", 0.93))


def learning(repeats: int) -> Iterator[Row]:
    efficiency = median(bare_goodputs(repeats)) / MBIT
    for rates, t in _NETWORKS:
        for pairs, cuts, case in _cases(len(rates), t):
            samples = [_learn(rates, t, pairs, cuts) for _ in range(repeats)]
            ours, most, medians, tails = map(list, zip(*samples, strict=True))
            measure = f"TCP on {','.join(map(str, rates))}, not told, {case}, to the bound"
            yield Row.ratio(measure, ours, [efficiency * each for each in most], "Mbit/s", ("at least", 0.85))
            behind = f"99th percentile {median(tails):.0f} ms"
            yield Row(
                "Light UDP beside it: the worst connection's median", medians, ("under", 30), "ms", behind
            )


def _learn(rates: Sequence[float], t: int, pairs: int, cuts: int) -> tuple[float, float, float, float]:
    with Testbed(n=len(rates), t=t, pairs=pairs) as bed:
        for path, mbit in enumerate(rates, 1):
            bed.path(path, "rate", mbit=mbit)
        _cut(bed, cuts)
        senders = bed._plan.hosts_at("a")
        with decoding(bed, cuts, expected=pairs > 1):
            running = Iperf(bed, senders)
            time.sleep(_LEARNING)
            light, since = bed.traffic(100, 200, senders), time.time()
            time.sleep(_SECONDS)
            flows = light.stop()
            goodput = sum(each.mbit(since, since + _SECONDS) for each in running.stop())
        check(all(flow.flawless for flow in flows), "light traffic was harmed")
        check_copy(bed, 200_000)
        typical, tail = (1000 * max(flow.delay[rank] for flow in flows) for rank in ("p50", "p99"))
        return goodput, _bound_in_use(bed, rates), typical, tail


def fall(repeats: int) -> Iterator[Row]:
    efficiency, lost = median(bare_goodputs(repeats)) / MBIT, 0
    for pairs, cuts, case in _cases(4, 1):
        samples = [_fall_and_return(pairs, cuts) for _ in range(repeats)]
        lost += sum(harmed for _, harmed in samples)
        for phase, name in enumerate((f"One of 4 paths falls to a fifth, {case}", "It returns")):
            ours, most = zip(*(phases[phase] for phases, _ in samples), strict=True)
            measure = f"{name}: TCP after {_RECOVERY} s, to the bound"
            yield Row.ratio(measure, list(ours), [efficiency * m for m in most], "Mbit/s", ("at least", 0.85))
    yield Row(
        "Packets lost after the encoder or of light UDP, in all of them", [lost], ("at most", 0), "packets"
    )


def _fall_and_return(pairs: int, cuts: int) -> tuple[list[tuple[float, float]], int]:
    """Goodput and its bound after each change, and the packets that came to harm."""
    with Testbed(n=4, t=1, pairs=pairs, bw=MBIT) as bed:
        _cut(bed, cuts)
        senders, phases = bed._plan.hosts_at("a"), []
        with decoding(bed, cuts, expected=pairs > 1):
            running, light = Iperf(bed, senders), bed.traffic(50, 200, senders)
            time.sleep(1)
            for mbit in (MBIT / 5, MBIT):
                bed.path(4, "rate", mbit=mbit)
                since = time.time() + _RECOVERY
                time.sleep(_RECOVERY + 1)
                phases.append((since, _bound_in_use(bed, [MBIT] * 3 + [mbit])))
            flows, connections = light.stop(), running.stop()
        check_copy(bed, 200_000)
        harmed = bed.status()["lost"] + sum(f.lost + f.reordered + f.duplicated + f.corrupt for f in flows)
    return [
        (sum(each.mbit(since, since + 1) for each in connections), most) for since, most in phases
    ], harmed
