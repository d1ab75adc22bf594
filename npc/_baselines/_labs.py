"""Each scheme as it is inside its testbed's namespaces."""

import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from npc._baselines import _eliminator, _flows
from npc._baselines._edges import choices, edge, host_port, mac
from npc._baselines._schemes import BFD_MS, RTO_MIN_MS
from npc._lab import Lab
from npc.coding._errors import InputError
from npc.protocol._plan import INNER_MTU, SITES, TUN, Host, Plan, Port
from npc.protocol._view import EVENTS_FILE
from npc.topo._faults import Faults
from npc.topo._network import OPENFLOW_PORT, Network
from npc.topo._system import RUN_DIR, Daemon, in_network_of, python, run, wait_until

_PATIENCE = 120  # seconds
_BFD_MAC = "00:23:20:00:00:01"  # Open vSwitch's
_OFCTL = ("ovs-ofctl", "-O", "OpenFlow13")


class _QuickFaults(Faults):
    """An experiment asks for evidence after every change, so it must not cost a process for each port."""

    def _has_carrier(self, port: Port) -> bool:
        if self._network.namespace(port):
            return super()._has_carrier(port)
        try:
            return Path("/sys/class/net", port.interface, "carrier").read_text() == "1\n"
        except OSError:  # it is set down
            return False


class MeasuredLab(Lab):
    """The protection code, and what an experiment asks of every scheme."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.faults = _QuickFaults(self.network)

    def strike(self, faults: Sequence[Sequence[Any]]) -> float:
        routes = [self.route(k) for k in self.plan.numbers if ("path", k, "down") in faults]
        ports = [self.plan.links[route[len(route) // 2]].a for route in routes]
        moment = time.time()
        if len(ports) > 1:  # as nearly at once as the kernel allows
            self.network.batch("ip", [(port, f"link set {port.interface} down") for port in ports])
        for name, *arguments in faults:
            getattr(self, name)(*arguments)
        return moment

    def settle(self) -> None:
        def whole() -> bool:
            view = self._view()
            return view.ready and len(view.active) == self.plan.n

        self._wait(whole, "every path to be in use again")

    def wire_bytes(self) -> int:
        total = 0
        for number in self.plan.numbers:
            route = self.route(number)
            for port in self.plan.hops(number, route)[len(route) // 2]:
                table = Path(f"/proc/{self.network.pid(port.node)}/net/dev").read_text()
                rows = (line.replace(":", " ").split() for line in table.splitlines())
                total += next(int(row[9]) for row in rows if row[0] == port.interface)
        return total


class Unprotected(MeasuredLab):
    """Plain IP, each pair on its first path. No agent, and no controller: the flows are fixed."""

    _tables: Callable[[Plan], _flows.Tables] = staticmethod(_flows.bare)

    def __init__(self, plan: Plan, datapath: str, framework: str, _events_file: Path | None) -> None:
        self.plan, self._datapath, self._framework = plan, datapath, framework
        self._daemons: list[Daemon] = []
        self.network = Network(plan, datapath)
        self.faults = _QuickFaults(self.network)
        (RUN_DIR / EVENTS_FILE).touch()

    def start(self) -> dict[str, int]:
        self.network.start()
        self._install([switch.name for switch in self.plan.switches])
        self._unshape_access()
        for host in self.plan.hosts.values():
            interface = host.interface(host.paths[0])
            # The userspace datapath neither fills in checksums nor cuts segments.
            self._in(host, "ethtool", "-K", interface, "tx", "off", "tso", "off", "gso", "off")
            self._ip(host, f"link set {interface} address {mac(host)}")
            self._configure(host, interface)
        self._begin()
        self.settle()
        for pair in range(1, self.plan.pairs + 1):
            ping = ("ping", "-q", "-c1", "-i0.05", f"-w{_PATIENCE}", self.plan.hosts[f"b{pair}"].ipv4)
            self._in(self.plan.hosts[f"a{pair}"], *ping)
        self.network.ovs.enlarge_buffers()  # it opens its sending socket on first use
        return {name: self.network.pid(name) for name in self.network.net}

    def settle(self) -> None:
        def ports_live() -> bool:
            ports = [port for link in self.plan.links for port in (link.a, link.b)]
            wanted = {port.interface for port in ports if port.node not in self.plan.hosts}
            shown = "".join(run(*_OFCTL, "dump-ports-desc", switch.name) for switch in self.plan.switches)
            described = (text.partition(")") for text in shown.split("(")[1:])
            return wanted <= {name for name, _, state in described if "LIVE" in state}

        self._wait(ports_live, "every port to be live")

    def route(self, path: int) -> tuple[int, ...]:
        return self.plan.paths[path - 1].links

    def switch(self, name: str, state: str) -> list[int]:
        changed = super().switch(name, state)
        self._restore_flows()
        return changed

    def path(self, number: int, fault: str, *arguments: Any, **keywords: Any) -> list[int]:
        dead = set(self.faults._dead_switches)
        changed = super().path(number, fault, *arguments, **keywords)
        if dead != self.faults._dead_switches:
            self._restore_flows()
        return changed

    def status(self) -> dict[str, Any]:
        return {"version": 1, "agents": {}, "datapath": self._datapath, "framework": None}

    def controller(self, action: str) -> None:
        raise InputError("this scheme has no controller")

    def _lacks_agents(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("only the scheme npc has agents and roles")

    agent = roles = set_priorities = _lacks_agents

    def _configure(self, host: Host, interface: str) -> None:
        peer = self.plan.hosts[host.peer]
        addresses = self._give_addresses(host, interface)
        self._ip(host, *(f"neighbour add {a} lladdr {mac(peer)} dev {interface}" for a in addresses))

    def _begin(self) -> None:
        """Start whatever watches the paths."""

    def _give_addresses(self, host: Host, interface: str) -> list[str]:
        """Returns the peer's."""
        peer = self.plan.hosts[host.peer]
        commands = [f"link set {interface} mtu {INNER_MTU} up", f"address add {host.ipv4}/24 dev {interface}"]
        if has_ipv6 := Path("/proc/sys/net/ipv6").exists():
            quiet = ("addr_gen_mode=1", "accept_ra=0", "disable_ipv6=0")
            self._in(host, "sysctl", "-qw", *(f"net.ipv6.conf.{interface}.{setting}" for setting in quiet))
            commands.append(f"address add {host.ipv6}/64 dev {interface} nodad")
        self._ip(host, *commands)
        return [peer.ipv4, peer.ipv6] if has_ipv6 else [peer.ipv4]

    def _install(self, switches: Sequence[str]) -> None:
        tables = self._tables(self.plan)
        for switch in switches:
            if groups := tables.groups[switch]:
                run(*_OFCTL, "add-groups", switch, "-", lines=[f"add_or_mod {group}" for group in groups])
            run(*_OFCTL, "add-flows", switch, "-", lines=tables.flows[switch])

    def _restore_flows(self) -> None:
        """A switch that fails or returns forgets its tables."""
        names = [switch.name for switch in self.plan.switches]
        self._install([name for name in names if "priority" not in run(*_OFCTL, "dump-flows", name)])

    def _unshape_access(self) -> None:
        """The rate is the paths'. A host's link to its edge switch is inside the site, like the LAN."""
        if self.plan.bw and edge("a") in self.network.net:
            ports = []
            for host in self.plan.hosts.values():
                ports.append(Port(node=host.name, number=host.paths[0]))
                ports.append(Port(node=edge(host.site), number=host_port(host)))
            self.network.batch("tc", [(port, f"qdisc del dev {port.interface} root") for port in ports])

    def _let_pass(self, destination: str) -> None:
        """Frames for this address pass a rate-limited path's queue, lest load be taken for a cut."""
        for port in self._path_ends() if self.plan.bw else ():
            device = f"dev {port.interface}"
            queues = json.loads(run("tc", "-json", "qdisc", "show", *device.split()))
            shaper = next(queue for queue in queues if queue["kind"] == "tbf")
            settings = shaper["options"]
            limit = int(settings["rate"] * settings["lat"] / 1e6 + settings["burst"])
            unlimited = "htb rate 100gbit burst 1mb cburst 1mb quantum 1600"
            commands = [
                f"qdisc add {device} parent {shaper['handle']}1 handle 2: htb default 2",
                f"class add {device} parent 2: classid 2:1 {unlimited} prio 0",
                f"class add {device} parent 2: classid 2:2 {unlimited} prio 1",
                f"qdisc add {device} parent 2:2 bfifo limit {limit}",
                f"filter add {device} parent 2: u32 match ether dst {destination} flowid 2:1",
            ]
            run("tc", "-batch", "-", lines=commands)

    def _path_ends(self) -> list[Port]:
        return [Port(node=edge(site), number=path) for site in SITES for path in self.plan.numbers]

    def _in(self, host: Host, *argv: str) -> str:
        return run(*argv, pid=self.network.pid(host.name))

    def _ip(self, host: Host, *commands: str) -> None:
        run("ip", "-batch", "-", lines=commands, pid=self.network.pid(host.name))

    def _wait(self, condition: Callable[[], bool], what: str) -> None:
        def holds() -> bool:
            self.network.check()
            for daemon in self._daemons:
                daemon.check()
            return condition()

        wait_until(holds, what, _PATIENCE, step=0.02)


class Rerouting(Unprotected):
    _tables = staticmethod(_flows.rerouting)

    def start(self) -> dict[str, int]:
        plan = RUN_DIR / "plan.json"
        plan.write_text(self.plan.model_dump_json())
        arguments = (self._framework, OPENFLOW_PORT, plan, RUN_DIR / EVENTS_FILE)
        self._controller = Daemon("controller", python("npc._baselines._routing_main", *arguments))
        self._daemons.append(self._controller)
        self.controller("start")
        return super().start()

    def _begin(self) -> None:
        self._let_pass(_flows.PROBE_MAC)

    def controller(self, action: str) -> None:
        if self._restart(self._controller, action):
            listening = f":{OPENFLOW_PORT:04X} 00000000:0000 0A"
            self._wait(lambda: listening in Path("/proc/net/tcp").read_text(), "the controller")

    def settle(self) -> None:
        def on_own_paths() -> bool:
            flows = {site: run(*_OFCTL, "dump-flows", edge(site)) for site in SITES}
            return all(
                f"{mac(self.plan.hosts[host.peer])} actions=output:{host.paths[0]}\n" in flows[host.site]
                for host in self.plan.hosts.values()
            )

        def all_reported_up() -> bool:
            return "path_down" not in {event["path"]: event["event"] for event in self.events()}.values()

        def all_connected() -> bool:
            established = f":{OPENFLOW_PORT:04X} 01 "
            return Path("/proc/net/tcp").read_text().count(established) == len(self.plan.switches)

        super().settle()
        self._wait(
            lambda: all_connected() and all_reported_up() and on_own_paths(), "the controller's routes"
        )

    def status(self) -> dict[str, Any]:
        controller = {"running": self._controller.running}
        return super().status() | {"framework": self._framework, "controller": controller}


class Failover(Unprotected):
    _tables = staticmethod(_flows.failover)


class FailoverWithBfd(Failover):
    """One session spans each whole path. A port is live only while its session is up."""

    def _begin(self) -> None:
        timers = ("bfd:enable=true", f"bfd:min_tx={BFD_MS}", f"bfd:min_rx={BFD_MS}")
        self._let_pass(_BFD_MAC)
        ends = self._path_ends()
        changes = [word for port in ends for word in ("--", "set", "Interface", port.interface, *timers)]
        run("ovs-vsctl", "--timeout=30", *changes)

    def settle(self) -> None:
        def at_full_speed() -> bool:
            """A session that is not up says hello once a second, and takes a moment to leave that pace."""
            shown = run("ovs-appctl", "bfd/show")
            marks = (
                "Local Session State: up",
                f"TX Interval: Approx {BFD_MS}ms",
                f"RX Interval: Approx {BFD_MS}ms",
            )
            return all(shown.count(mark) == 2 * self.plan.n for mark in marks)

        self._wait(at_full_speed, "every BFD session")
        super().settle()


class Duplication(Unprotected):
    _tables = staticmethod(_flows.duplication)

    def _configure(self, host: Host, interface: str) -> None:
        peer = self.plan.hosts[host.peer]
        local, remote = (f"10.1.{end.pair}.{SITES.index(end.site) + 1}" for end in (host, peer))
        self._ip(
            host,
            f"address add {local}/24 dev {interface}",
            f"neighbour add {remote} lladdr {mac(peer)} dev {interface}",
            f"tuntap add {TUN} mode tun",
            f"link set {TUN} txqueuelen 4096",
        )
        self._give_addresses(host, TUN)
        program = python(_eliminator.__name__, TUN, local, remote)
        self._daemons.append(Daemon(host.name, [*in_network_of(self.network.pid(host.name)), *program]))
        self._daemons[-1].start()


class Mptcp(Unprotected):
    """Connections must start in site A, whose hosts open a subflow on every path."""

    _tables = staticmethod(_flows.multipath)

    def _configure(self, host: Host, interface: str) -> None:
        super()._configure(host, interface)
        peer, further = self.plan.hosts[host.peer], choices(self.plan, host)[1:]
        # Use another subflow after one timeout, not four.
        self._in(host, "sysctl", "-qw", "net.mptcp.enabled=1", "net.mptcp.stale_loss_cnt=1")
        commands = [f"mptcp limits set subflows {len(further)}"]
        tuning = f"dev {interface} rto_min {RTO_MIN_MS}ms quickack 1"
        commands.append(f"route add {peer.ipv4} {tuning}")
        for address in (_flows.subflow_address(host, path) for path in further):
            if host.site == "a":
                commands += [
                    f"address add {address} dev {interface}",
                    f"mptcp endpoint add {address} subflow",
                ]
            else:
                commands.append(f"route add {address} via {peer.ipv4} {tuning}")
        for command in commands:  # `ip mptcp` does not work in a batch
            self._in(host, "ip", *command.split())
