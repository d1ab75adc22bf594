"""How near the paper's (n-t)/n the wire comes, on rate-limited links."""

from collections.abc import Iterator

from npc._baselines import open_scheme
from npc._bench.busy import half_busy
from npc._bench.checks import check, check_copy, check_intact, decoding
from npc._bench.row import Row, Target
from npc._traffic.iperf import tcp_goodput
from npc.testbed import Testbed

_MBIT = 10
_TARGET: Target = ("at least", 0.95)
_MIX = [36] * 7 + [548] * 4 + [1472]  # IP packets of 64, 576 and 1500 bytes


def _goodputs(bed: Testbed, cuts: int, repeats: int) -> list[float]:
    samples = []
    for _ in range(repeats):
        with decoding(bed, cuts):
            samples.append(sum(tcp_goodput(bed, seconds=4, warm_up=1.5)))
    check_copy(bed, 500_000)
    check(bed.status()["lost"] == 0, "packets were lost")
    return samples


def capacity(repeats: int) -> Iterator[Row]:
    with open_scheme("none", n=1, bw=_MBIT) as plain:
        bare = [sum(tcp_goodput(plain, seconds=4, warm_up=1.5)) for _ in range(repeats)]
    for n, t, pairs in ((4, 1, 1), (4, 1, 4), (8, 2, 1), (8, 2, 8)):
        bound = [(n - t) * one for one in bare]
        with Testbed(n=n, t=t, pairs=pairs, bw=_MBIT, adapt=False) as bed:
            for cuts in (0, t):
                for path in range(1, cuts + 1):
                    bed.path(path, "down")
                measure = f"TCP at ({n},{t}), pairs {pairs}, {cuts} cut, to {n - t} bare paths"
                yield Row.ratio(measure, _goodputs(bed, cuts, repeats), bound, "Mbit/s", _TARGET)
            if pairs == 8:
                with half_busy():
                    slowed = _goodputs(bed, t, repeats)
                yield Row.ratio("The same with half of each core taken", slowed, bound, "Mbit/s", _TARGET)


def mix(repeats: int) -> Iterator[Row]:
    def goodput(bed: Testbed, rate: int, seed: int) -> float:
        traffic = bed.traffic(rate, _MIX, bed._plan.hosts_at("a"), seed=seed)
        traffic.wait_for(3 * rate)
        flows = traffic.stop(linger=0.3)
        check_intact(flows)
        return sum(sum(f.timeline[100:300]) / 2 * f.payload_bytes / f.delivered for f in flows) * 8e-6

    with open_scheme("none", n=1, bw=_MBIT) as plain:
        bare = [3 * goodput(plain, 3400, seed) for seed in range(repeats)]
    with Testbed(n=4, t=1, pairs=1, bw=_MBIT) as bed:
        ours = [goodput(bed, 10_000, seed) for seed in range(repeats)]
    yield Row.ratio("UDP of mixed sizes at (4,1), to 3 bare paths", ours, bare, "Mbit/s", None)
