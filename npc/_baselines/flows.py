"""The baselines' flow tables and groups, as lines for ovs-ofctl."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from npc._baselines.edges import choices, edge, host_port, mac, macs_of
from npc.protocol._plan import SITES, Host, Plan, Site

PROBE_TYPE = 0x88CC  # LLDP's
PROBE_MAC = "02:00:00:00:00:ff"


class Tables:
    def __init__(self) -> None:
        self.flows: defaultdict[str, list[str]] = defaultdict(list)
        self.groups: defaultdict[str, list[str]] = defaultdict(list)

    def flow(self, switch: str, priority: int, match: str, actions: str) -> None:
        self.flows[switch].append(f"priority={priority},{match},actions={actions}")

    def first_live(self, switch: str, buckets: Sequence[tuple[int, str]]) -> str:
        """A fast-failover group of (watched port, action). Returns the action that uses it."""
        number = len(self.groups[switch]) + 1
        listed = ",".join(f"bucket=watch_port:{port},actions={action}" for port, action in buckets)
        self.groups[switch].append(f"group_id={number},type=ff,{listed}")
        return f"group:{number}"


def _crossings(plan: Plan) -> Iterator[tuple[str, int, int, Site]]:
    """(switch, port in, port out, site ahead) for each way through each switch between the sites."""
    for number in plan.numbers:
        for (_, entry), (exit_, _) in pairwise(plan.hops(number)):
            if entry.node not in map(edge, SITES):
                yield entry.node, entry.number, exit_.number, "b"
                yield entry.node, exit_.number, entry.number, "a"


def _senders(plan: Plan) -> Iterator[tuple[Host, str, str, list[int]]]:
    """(host, its edge switch, the match of what it sends, its paths)."""
    for host in plan.hosts.values():
        yield host, edge(host.site), f"dl_dst={mac(plan.hosts[host.peer])}", choices(plan, host)


def bare(plan: Plan) -> Tables:
    """Each path is a wire."""
    tables = Tables()
    for switch, port_in, port_out, _ in _crossings(plan):
        tables.flow(switch, 1, f"in_port={port_in}", f"output:{port_out}")
    return tables


def _delivering(plan: Plan) -> Tables:
    tables = bare(plan)
    for host in plan.hosts.values():
        tables.flow(edge(host.site), 9, f"dl_dst={mac(host)}", f"output:{host_port(host)}")
    return tables


def rerouting(plan: Plan) -> Tables:
    """The controller adds the flows that choose a path."""
    tables = _delivering(plan)
    for site in SITES:
        tables.flow(edge(site), 9, f"dl_type={PROBE_TYPE:#x}", "controller")
    return tables


def failover(plan: Plan) -> Tables:
    """With crankback: the switch before a cut returns the packet to its edge, which tries the next path."""
    tables = _delivering(plan)
    for switch, port_in, port_out, site in _crossings(plan):
        group = tables.first_live(switch, [(port_out, f"output:{port_out}"), (port_in, "in_port")])
        tables.flow(switch, 2, f"in_port={port_in},dl_dst={macs_of(site)}", group)
    for host, switch, match, paths in _senders(plan):
        for tried, port_in in enumerate([host_port(host), *paths[:-1]]):
            buckets = [(path, f"output:{path}") for path in paths[tried:]]
            if not tried:  # when all seem dead, BFD may be wrong: better the own path than none
                buckets.append((port_in, f"output:{paths[0]}"))
            group = tables.first_live(switch, buckets)
            tables.flow(switch, 2, f"in_port={port_in},{match}", group)
    return tables


def duplication(plan: Plan) -> Tables:
    tables = _delivering(plan)
    for _, switch, match, paths in _senders(plan):
        tables.flow(switch, 2, match, ",".join(f"output:{path}" for path in paths[:2]))
    return tables


def subflow_address(host: Host, path: int) -> str:
    return f"10.{path}.{host.pair}.1"


def multipath(plan: Plan) -> Tables:
    """A host of site A has an address for each further path, which steers that subflow both ways."""
    tables = _delivering(plan)
    for host, switch, match, paths in _senders(plan):
        tables.flow(switch, 2, match, f"output:{paths[0]}")
        field = "nw_src" if host.site == "a" else "nw_dst"
        for path in paths[1:]:
            tables.flow(switch, 3, f"{match},ip,{field}={subflow_address(host, path)}", f"output:{path}")
    return tables
