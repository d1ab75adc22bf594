"""A plan as a running Mininet network.

site A                          site B
 a1 ──── p1s1 ── p1s2 ──── b1
 a2 ──── p2s1 ── p2s2 ──── b2
  └ lana              lanb ┘
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import partial
from typing import Any

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController
from mininet.topo import Topo

from npc._base.errors import InputError
from npc._base.prerequisites import has_netem
from npc._base.processes import Daemon, python, run
from npc.protocol._plan import LINK_MTU, SITES, Plan, Port
from npc.topo.network.habits import PairedNet
from npc.topo.network.nodes import Lan, ProtectedHost, Wire, namespace_of
from npc.topo.network.ovs import OpenVSwitch

OPENFLOW_PORT = 6653  # on the testbed's own loopback, whoever holds it outside
_BURST, _QUEUE = 0.025, 0.2  # seconds of a rate-limited link's traffic: its token bucket, its queue
_USUAL_MBIT = 100  # a link that had no limit is taken to have had this rate's queue


def _delay_line(link: int) -> tuple[str, str]:
    return f"delay{link}a", f"delay{link}b"


class PlanTopo(Topo):  # type: ignore[misc]
    def build(self, plan: Plan, delay_lines: Collection[int] = ()) -> None:
        for switch in plan.switches:
            self.addSwitch(switch.name, **self.sopts, dpid=f"{switch.dpid:016x}")
        for host in plan.hosts.values():
            self.addHost(host.name, cls=ProtectedHost, ip=host.ipv4)
        for index, link in enumerate(plan.links):
            via = _delay_line(index) if index in delay_lines else None
            self.addLink(link.a.node, link.b.node, link.a.number, link.b.number, cls=Wire, via=via)
        if plan.pairs > 1:
            for site in SITES:
                lan = self.addSwitch(f"lan{site}", cls=Lan, dpid=f"{site:f>16}")
                for pair in range(1, plan.pairs + 1):
                    self.addLink(f"{site}{pair}", lan, 0, pair, cls=Wire)


class OwnController(RemoteController):  # type: ignore[misc]
    def checkListening(self) -> None:
        """It starts beside the network, so it need not be listening yet."""


class LabNet(PairedNet):
    """A testbed's Mininet. It starts once, and ends with its namespaces."""

    _started = False

    def __init__(self, topo: Any = None, controller: Any = None, pairs: int = 0) -> None:
        Mininet.inited = True  # or it would raise limits of the whole machine
        super().__init__(topo, [(f"a{k}", f"b{k}") for k in range(1, pairs + 1)], controller=controller)

    def start(self) -> None:
        if not self._started:
            self._started = True
            super().start()

    def stop(self) -> None:
        raise InputError("to end the network, type `exit`")


class Network:
    """Build it inside the testbed's namespaces. It is never stopped: it ends with them."""

    def __init__(self, plan: Plan, datapath: str) -> None:
        self.plan = plan
        self.ovs = OpenVSwitch()
        delayed = [index for index, link in enumerate(plan.links) if link.delay_ms]
        netem = bool(delayed) and has_netem()
        delay_lines = [] if netem else delayed
        ends = [
            (port, link, mbit)
            for link, mbit in zip(plan.links, plan.link_rates(), strict=True)
            for port in (link.a, link.b)
        ]
        self._netem_ports = {port: link.delay_ms for port, link, _ in ends if netem and link.delay_ms}
        self._planned_rates = {port: mbit for port, _, mbit in ends if mbit}
        self.changed_rates: dict[Port, float] = {}  # by faults
        self.net = LabNet(
            PlanTopo(plan, delay_lines, sopts={"cls": OVSSwitch, "datapath": datapath}),
            controller=partial(OwnController, ip="127.0.0.1", port=OPENFLOW_PORT),
            pairs=plan.pairs,
        )
        lines = [":".join((*_delay_line(index), str(plan.links[index].delay_ms))) for index in delay_lines]
        self.daemons = list(self.ovs.daemons)
        if lines:
            self.daemons.append(Daemon("delay-line", python("npc.topo.network.delay_line", *lines)))
            self.daemons[-1].start()

    def start(self) -> None:
        self.net.start()
        self.tune()

    def tune(self) -> None:
        """Set rates, delays and buffers. Needed again whenever Open vSwitch has taken over a port."""
        delay = "qdisc replace dev {} root handle 1: netem delay {:.3f}ms limit 100000"
        self.batch("tc", [(port, delay.format(port.interface, ms)) for port, ms in self._netem_ports.items()])
        self.shape(self._planned_rates | self.changed_rates)
        self.ovs.enlarge_buffers()

    def planned_rate(self, port: Port) -> float | None:
        return self._planned_rates.get(port)

    def shape(self, ports: Iterable[Port]) -> None:
        """Limit those that have a rate. A link that slows down keeps its buffer, as a real one does."""
        commands = []
        for port in ports:
            planned = self._planned_rates.get(port)
            if mbit := self.changed_rates.get(port, planned):
                rate, room = mbit * 1e6 / 8, max(mbit, planned or _USUAL_MBIT) * 1e6 / 8
                burst, limit = (
                    int(rate * _BURST) + 2 * LINK_MTU,
                    min(int(room * _QUEUE) + 2 * LINK_MTU, 2**31),
                )
                bucket = f"tbf rate {int(rate * 8)}bit burst {burst} limit {limit}"
                commands.append((port, f"qdisc replace dev {port.interface} {self._parent(port)} {bucket}"))
        self.batch("tc", commands)

    def unshape(self, port: Port) -> None:
        self.batch("tc", [(port, f"qdisc del dev {port.interface} {self._parent(port)}")])

    def _parent(self, port: Port) -> str:
        return "parent 1:1" if port in self._netem_ports else "root"

    def pid(self, node: str) -> int:
        return int(self.net[node].pid)

    def pids(self) -> dict[str, int]:
        """A process in each node."""
        return {name: self.pid(name) for name in self.net}

    def namespace(self, port: Port) -> int | None:
        return namespace_of(self.net[port.node])

    def batch(self, tool: str, commands: Iterable[tuple[Port, str]]) -> None:
        """Run `ip` or `tc` commands, each in its port's namespace."""
        by_namespace = defaultdict(list)
        for port, command in commands:
            by_namespace[self.namespace(port)].append(command)
        for pid, lines in by_namespace.items():
            run(tool, "-batch", "-", lines=lines, pid=pid)
