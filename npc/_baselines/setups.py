"""Each scheme as it is inside its testbed's namespaces."""

from npc._base.linux import tcp_states
from npc._base.processes import RUN_DIR, Daemon, python, run
from npc._baselines import eliminator, flows
from npc._baselines.edges import choices, edge, mac
from npc._baselines.measured import Measured
from npc._baselines.schemes import BFD_MS, MPTCP_SETTINGS, MPTCP_TUNING
from npc._baselines.unprotected import OFCTL, Unprotected
from npc._lab.bare import controller_listens
from npc._lab.coded import CodedLab
from npc.protocol._plan import SITES, TUN, Host
from npc.protocol._view import EVENTS_FILE
from npc.topo.network.emulation import OPENFLOW_PORT

_BFD_MAC = "00:23:20:00:00:01"  # Open vSwitch's


class Coded(Measured, CodedLab):
    def settle(self) -> None:
        def whole() -> bool:
            view = self.view()
            return view.ready and len(view.active) == self.plan.n

        def kept_out() -> bool:
            return any(path.state == "up" and path.recovering for path in self.view().paths)

        self._wait(lambda: whole() or kept_out(), "every path to work again")
        if not whole():  # a new controller does not hold earlier trials against a path
            self.controller("stop")
            self.controller("start")
        self._wait(whole, "every path to be in use again")


class Rerouting(Unprotected):
    _tables = staticmethod(flows.rerouting)
    _controller: Daemon

    def start(self) -> dict[str, int]:
        (plan_file := RUN_DIR / "plan.json").write_text(self.plan.model_dump_json())
        arguments = (self._order.framework, OPENFLOW_PORT, plan_file, RUN_DIR / EVENTS_FILE)
        self._controller = Daemon("controller", python("npc._baselines.rerouting", *arguments))
        self._daemons.append(self._controller)
        self.controller("start")
        return super().start()

    def _begin(self) -> None:
        self._let_pass(flows.PROBE_MAC)

    def controller(self, action: str) -> None:
        if self._restart(self._controller, action):
            self._wait(controller_listens, "the controller")

    def settle(self) -> None:
        def on_own_paths() -> bool:
            tables = {site: run(*OFCTL, "dump-flows", edge(site)) for site in SITES}
            return all(
                f"{mac(self.plan.hosts[host.peer])} actions=output:{host.paths[0]}\n" in tables[host.site]
                for host in self.plan.hosts.values()
            )

        def all_reported_up() -> bool:
            return "path_down" not in {event["path"]: event["event"] for event in self.events()}.values()

        def all_connected() -> bool:
            return tcp_states(OPENFLOW_PORT).count("established") == len(self.plan.switches)

        super().settle()
        self._wait(
            lambda: all_connected() and all_reported_up() and on_own_paths(), "the controller's routes"
        )


class Failover(Unprotected):
    _tables = staticmethod(flows.failover)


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
    _tables = staticmethod(flows.duplication)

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
        program = python(eliminator.__name__, TUN, local, remote)
        self._launch(Daemon(host.name, program, network_of=self.network.pid(host.name)))


class Mptcp(Unprotected):
    """Connections must start in site A, whose hosts open a subflow on every path."""

    _tables = staticmethod(flows.multipath)

    def _configure(self, host: Host, interface: str) -> None:
        super()._configure(host, interface)
        peer, further = self.plan.hosts[host.peer], choices(self.plan, host)[1:]
        self._in(host, "sysctl", "-qw", *MPTCP_SETTINGS)
        commands = [f"mptcp limits set subflows {len(further)}"]
        tuning = f"dev {interface} {MPTCP_TUNING}"
        commands.append(f"route add {peer.ipv4} {tuning}")
        for address in (flows.subflow_address(host, path) for path in further):
            if host.site == "a":
                commands += [
                    f"address add {address} dev {interface}",
                    f"mptcp endpoint add {address} subflow",
                ]
            else:
                commands.append(f"route add {address} via {peer.ipv4} {tuning}")
        for command in commands:  # `ip mptcp` does not work in a batch
            self._in(host, "ip", *command.split())
