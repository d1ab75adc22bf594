"""What an agent and a large testbed take."""

import time
from collections.abc import Iterator
from itertools import pairwise
from typing import Literal

from npc._bench.checks import check_copy, check_intact, decoding
from npc._bench.row import Row
from npc._traffic.iperf import tcp_goodput
from npc.testbed import Testbed


def agent(repeats: int) -> Iterator[Row]:
    for pairs in (1, 4):
        with Testbed(n=4, t=1, pairs=pairs, adapt=False) as bed:

            def figures(name: Literal["cpu", "rss"], bed: Testbed = bed) -> list[float]:
                return [status[name] for status in bed.status()["agents"].values()]

            idle = []
            for _ in range(repeats):
                before, since = figures("cpu"), time.monotonic()
                time.sleep(2)
                busiest = max(now - then for now, then in zip(figures("cpu"), before, strict=True))
                idle.append(100 * busiest / (time.monotonic() - since))
            bed.path(1, "down")
            sizes = []
            for _ in range(repeats + 1):
                with decoding(bed, 1):
                    tcp_goodput(bed, seconds=3, warm_up=0)
                sizes.append(max(figures("rss")) / 1e6)
            check_copy(bed, 5_000_000)
        yield Row(f"An idle agent, pairs {pairs}", idle, ("under", 2), "% of a core")
        yield Row(f"The largest agent under load, pairs {pairs}", sizes[1:], ("under", 100), "MB")
        growth = [later - earlier for earlier, later in pairwise(sizes)]
        yield Row("Its growth in each further 3 s of load", growth, ("under", 1), "MB")


def scale(repeats: int) -> Iterator[Row]:
    for n, t, pairs in ((4, 1, 4), (64, 4, 1), (32, 4, 32)):
        seconds, flows = [], []
        for _ in range(repeats):
            since = time.monotonic()
            with Testbed(n=n, t=t, pairs=pairs, adapt=False) as bed:
                seconds.append(time.monotonic() - since)
                rate = 320 // pairs
                traffic = bed.traffic(rate)
                with decoding(bed, t):
                    for cut in range(t):
                        bed.path(1 + cut * n // t, "down")
                    traffic.wait_for(2 * rate)
                flows += traffic.stop(linger=3)
        yield Row(f"Start of ({n},{t}), pairs {pairs}", seconds, ("under", 60 if n > 4 else 2), "s")
        check_intact(flows)
        lost = float(sum(flow.lost for flow in flows))
        yield Row(f"Lost there with {t} cut, in all repeats", [lost], ("at most", 0), "packets")
