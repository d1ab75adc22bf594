"""One pair of agents on bare veths, with no switch and no controller. A further veth carries plain IP."""

from npc._base.processes import run, wait_on
from npc._lab.launcher import Launcher
from npc._lab.line import Order
from npc.protocol._status import AgentAnswer
from npc.topo.faults.changes import Change
from npc.topo.network.emulation import LabNet
from npc.topo.network.nodes import ProtectedHost, Wire

PLAIN = {"a1": "10.1.0.1", "b1": "10.1.0.2"}  # on the spare veth


class DirectLab:
    def __init__(self, order: Order) -> None:
        self._plan = plan = order.plan
        self._launcher = Launcher(plan)
        self._net = LabNet()
        hosts = [
            self._net.addHost(name, cls=ProtectedHost, ip=host.ipv4) for name, host in plan.hosts.items()
        ]
        for port in (0, *plan.numbers):
            self._net.addLink(*hosts, port, port, cls=Wire)

    def start(self) -> dict[str, int]:
        self._net.build()
        pids = {name: int(self._net[name].pid) for name in self._plan.hosts}
        daemons = [self._launcher.agent(name, pid, "--fixed") for name, pid in pids.items()]
        for name, pid in pids.items():
            run("ip", "address", "add", f"{PLAIN[name]}/24", "dev", f"{name}-eth0", pid=pid)
        for agent in daemons:
            agent.start()

        def hearing() -> bool:
            return all(status and not any(p["silent"] for p in status["paths"]) for status in self.agents())

        wait_on(daemons, hearing, "the agents to hear each other")
        return pids

    def agents(self) -> list[AgentAnswer]:
        """Empty for one that does not run."""
        return [answer or {} for answer in self._launcher.ask(self._plan.hosts).values()]

    def apply(self, change: Change) -> None:
        """Only a path's `down` and `up`."""
        run("ip", "link", "set", f"b1-eth{change.target[0]}", change.state, pid=int(self._net["b1"].pid))
