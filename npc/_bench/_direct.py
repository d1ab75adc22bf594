"""One pair of agents on bare veths, with no switch and no controller. A further veth carries plain IP."""

from pathlib import Path
from typing import Any

from npc._agents import PLAN_FILE, ask_agent, make_agent
from npc._bench._speed import PLAIN
from npc.protocol._plan import Plan
from npc.topo._changes import Change
from npc.topo._network import modest_mininet
from npc.topo._nodes import ProtectedHost, Wire
from npc.topo._system import run, wait_on


class DirectLab:
    def __init__(self, plan: Plan, _datapath: str, _framework: str, _events_file: Path | None) -> None:
        self._plan = plan
        self._net = modest_mininet()
        hosts = [
            self._net.addHost(name, cls=ProtectedHost, ip=host.ipv4) for name, host in plan.hosts.items()
        ]
        for port in (0, *plan.numbers):
            self._net.addLink(*hosts, port, port, cls=Wire)

    def start(self) -> dict[str, int]:
        self._net.build()
        pids = {name: int(self._net[name].pid) for name in self._plan.hosts}
        PLAN_FILE.write_text(self._plan.model_dump_json())
        self._agents = [make_agent(name, pid, "--fixed") for name, pid in pids.items()]
        for name, pid in pids.items():
            run("ip", "address", "add", f"{PLAIN[name]}/24", "dev", f"{name}-eth0", pid=pid)
        for agent in self._agents:
            agent.start()

        def hearing() -> bool:
            return all(status and not any(p["silent"] for p in status["paths"]) for status in self.agents())

        wait_on(self._agents, hearing, "the agents to hear each other")
        return pids

    def agents(self) -> list[Any]:
        return [ask_agent(name) for name in self._plan.hosts]

    def apply(self, change: Change) -> None:
        """Only a path's `down` and `up`."""
        run("ip", "link", "set", f"b1-eth{change.target[0]}", change.state, pid=int(self._net["b1"].pid))
