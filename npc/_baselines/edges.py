"""The baselines' network: the same paths, with an OpenFlow switch at each site in place of the agents.

a1 ─┐       ┌─ p1s1 ── p1s2 ─┐       ┌─ b1
    ├ edgea ┤                ├ edgeb ┤
a2 ─┘       └─ p2s1 ── p2s2 ─┘       └─ b2

On an edge switch, port K is path K.
"""

from npc.protocol._plan import SITES, Host, Link, Path, Plan, Port, Site, Switch

_FIRST_HOST_PORT = 500
_MOST_CHOICES = 8  # paths for one connection, which is Linux's limit on MPTCP subflows


def edge(site: Site) -> str:
    return f"edge{site}"


def host_port(host: Host) -> int:
    return _FIRST_HOST_PORT + host.pair


def mac(host: Host) -> str:
    return f"02:00:00:00:0{host.site}:{host.pair:02x}"


def macs_of(site: Site) -> str:
    return f"02:00:00:00:0{site}:00/ff:ff:ff:ff:ff:00"


def choices(plan: Plan, host: Host) -> list[int]:
    """A connection's paths, best first: its own, then the following ones."""
    return [(host.paths[0] - 1 + step) % plan.n + 1 for step in range(min(plan.n, _MOST_CHOICES))]


def with_edges(plan: Plan) -> Plan:
    """Every link keeps its index, and every path its middle link."""
    links, access = list(plan.links), {}
    for name, host in plan.hosts.items():
        access[name] = len(links)
        near, far = Port(node=name, number=host.paths[0]), Port(node=edge(host.site), number=host_port(host))
        links.append(Link(a=near, b=far, length=0))
    for number, path in enumerate(plan.paths, 1):
        for site, index in zip(SITES, (path.links[0], path.links[-1]), strict=True):
            end = "a" if links[index].a.node in plan.hosts else "b"
            links[index] = links[index].model_copy(update={end: Port(node=edge(site), number=number)})
    last = max(switch.dpid for switch in plan.switches)
    edges = [
        Switch(name=edge(site), dpid=dpid, id=edge(site), label=edge(site))
        for dpid, site in enumerate(SITES, last + 1)
    ]
    paths = [
        Path(pair=p.pair, links=(access[f"a{p.pair}"], *p.links, access[f"b{p.pair}"])) for p in plan.paths
    ]
    settings = {name: getattr(plan, name) for name in Plan.model_fields}
    return Plan(**settings | {"switches": (*plan.switches, *edges), "links": links, "paths": paths})
