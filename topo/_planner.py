"""From what a user asks for to a plan: parallel chains, or disjoint paths through a topology."""

from collections.abc import Sequence

from npc.coding import Schedule
from npc.coding._errors import InputError
from npc.protocol._plan import Link, Path, Plan, Port, Switch
from npc.topo._options import NetworkOptions

_DEFAULT_CHAINS = 4


def make_plan(options: NetworkOptions) -> Plan:
    """The network that `options` describe. Raises InputError if they contradict each other."""
    if options.topology is not None:
        raise InputError("--topology is not built yet")
    if options.source is not None or options.target is not None:
        raise InputError("--from and --to name nodes of a topology; add --topology SOURCE")
    n = options.n or _DEFAULT_CHAINS
    switches: list[Switch] = []
    links: list[Link] = []
    paths = []
    for k, pair in enumerate(assign_pairs(options, n), 1):
        near, first = Port(node=f"a{pair}", number=k), len(links)
        for hop in range(1, options.hops + 1):
            name = f"p{k}s{hop}"
            switches.append(
                Switch(name=name, dpid=len(switches) + 1, id=name, label=name, position=(hop, -k))
            )
            links.append(Link(a=near, b=Port(node=name, number=1)))
            near = Port(node=name, number=2)
        links.append(Link(a=near, b=Port(node=f"b{pair}", number=k)))
        paths.append(Path(pair=pair, links=tuple(range(first, len(links)))))
    return assemble(options, switches, links, paths)


def assign_pairs(options: NetworkOptions, n: int) -> list[int]:
    """Each path's pair: contiguous blocks, as even as possible."""
    pairs = options.pairs or n
    if pairs > n:
        raise InputError(
            f"--pairs {pairs} needs at least {pairs} paths, but n is {n}; lower --pairs or raise -n"
        )
    return [index * pairs // n + 1 for index in range(n)]


def assemble(
    options: NetworkOptions,
    switches: Sequence[Switch],
    links: Sequence[Link],
    paths: Sequence[Path],
    geographic: bool = False,
) -> Plan:
    """Add the schedule, each path's `--delay` and the settings to a wired network."""
    n = len(paths)
    if options.t >= n:
        raise InputError(f"t must be less than n, but t is {options.t} and n is {n}; lower -t or raise -n")
    if len(options.delay) not in (0, 1, n):
        raise InputError(f"--delay takes one value or {n}, one for each path, not {len(options.delay)}")
    delayed = list(links)
    delays = options.delay * n if len(options.delay) == 1 else options.delay
    for path, delay in zip(paths, delays, strict=False):
        middle = path.links[len(path.links) // 2]
        delayed[middle] = links[middle].model_copy(update={"delay_ms": links[middle].delay_ms + delay})
    return Plan(
        t=options.t,
        switches=tuple(switches),
        links=tuple(delayed),
        paths=tuple(paths),
        rounds=Schedule.build(n, options.t, options.protect, options.demand).rounds,
        disjoint=options.disjoint,
        geographic=geographic,
        bw=options.bw,
        flush_ms=options.flush,
        adapt=options.adapt,
        io=options.io,
    )
