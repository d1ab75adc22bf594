"""Protection in your own Mininet scripts. See docs/mininet.md.

with ProtectedNet(protect(MyTopo(), "h1", "h2", t=1)) as net:
    CLI(net)
"""

import os
import re
import shlex
import socket
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mininet.log import info, output, warn
from mininet.net import Mininet
from mininet.node import OVSSwitch
from typing_extensions import Self

from npc._base.errors import InputError, PrerequisiteError, TestbedError
from npc._base.prerequisites import has_netem, require
from npc._base.processes import Daemon, run, wait_on, wait_until
from npc._lab.launcher import Launcher
from npc.controller.launch import choose_framework
from npc.protocol._events import Event, from_lines
from npc.protocol._plan import LINK_MTU
from npc.protocol._status import AgentAnswer
from npc.protocol._view import EVENTS_FILE, VIEW_FILE, View
from npc.topo.network.emulation import OwnController
from npc.topo.network.topos import PlannedTopo, ProtectedTopo, protect

__all__ = ["ProtectedNet", "ProtectedTopo", "ProtectionController", "protect"]

_REMOTE_PATIENCE = 8  # seconds for a controller that already runs to give every agent its roles


class ProtectionController(OwnController):
    """`npc controller`, started and stopped with the network. Without `port`, it takes a free one."""

    def __init__(self, name: str, port: int | None = None, framework: str | None = None, **params: Any):
        self.framework = choose_framework(framework)
        if port is None:
            with socket.create_server(("127.0.0.1", 0)) as probe:
                port = probe.getsockname()[1]
        super().__init__(name, port=port, **params)


class ProtectedNet(Mininet):  # type: ignore[misc]
    """A `Mininet` that runs an agent in each protected host. `topo` is a ProtectedTopo or from `protect`."""

    def __init__(self, topo: Any, controller: Any = ProtectionController, **options: Any) -> None:
        if not isinstance(topo, PlannedTopo):
            raise InputError("this topology is not protected: use npc's, or pass yours through protect()")
        self._datapath = require("auto")
        if any(link.get("delay") for _, _, link in topo.links(withInfo=True)) and not has_netem():
            raise PrerequisiteError("Mininet delays links with netem, which this kernel lacks: use `npc up`")
        self._plan, self._agents = topo.plan, topo.agents
        self._programs: list[Daemon] = []
        self._files = tempfile.TemporaryDirectory(prefix="npc-mininet-")
        self._directory = Path(self._files.name)
        self._directory.chmod(0o755)  # a controller that is not root's may want the plan
        self._launcher = Launcher(self._plan, self._directory)
        super().__init__(topo, controller=controller, **options)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Returns once every agent has its roles, or with a warning if a remote controller gives none."""
        if self._programs:  # `mn --test all` starts twice
            return
        try:
            self._start()
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        while self._programs:
            self._programs.pop().kill()
        if self._directory.exists():
            self._launcher.close()
            self._files.cleanup()
            super().stop()

    def events(self) -> list[Event]:
        """All that the network's own controller has reported."""
        if not (self._directory / EVENTS_FILE).exists():
            raise TestbedError("no controller runs with this network; a remote one prints its own events")
        return from_lines((self._directory / EVENTS_FILE).read_text())

    def status(self) -> dict[str, AgentAnswer | None]:
        """Each protected host's schedule number and counters, or None where the agent does not run."""
        answers = self._launcher.ask(self._agents.values())
        return {host: answers[agent] for host, agent in self._agents.items()}

    def ping(self, hosts: Sequence[Any] | None = None, timeout: str | None = None) -> float:
        """Without `hosts`, each connection's two: hosts of different pairs have no route to each other."""
        if hosts:
            return float(super().ping(hosts, timeout))
        output("*** Ping: testing each connection\n")
        losses = [self.ping(pair, timeout or "5") for pair in self._pairs()]
        return sum(losses) / len(losses)

    def pingFull(self, hosts: Sequence[Any] | None = None, timeout: str | None = None) -> list[Any]:
        ping = super().pingFull
        return [result for pair in ([hosts] if hosts else self._pairs()) for result in ping(pair, timeout)]

    def pingPair(self) -> float:
        return self.ping(self._pairs()[0])

    def pingPairFull(self) -> list[Any]:
        return self.pingFull(self._pairs()[0])

    def iperf(
        self,
        hosts: Sequence[Any] | None = None,
        l4Type: str = "TCP",
        udpBw: str = "10M",
        fmt: str | None = None,
        seconds: float = 5,
        port: int = 5001,
    ) -> list[str]:
        """As Mininet's, which for TCP waits for a line that iperf 2.1 no longer prints."""
        client, server = hosts or self._pairs()[0]
        if l4Type != "TCP":
            return list(super().iperf([client, server], l4Type, udpBw, fmt, seconds, port))
        output(f"*** Iperf: testing TCP bandwidth between {client} and {server}\n")
        command = ["iperf", "-p", str(port), *(["-f", fmt] if fmt else [])]
        with server.popen([*command, "-s"], text=True) as listener:
            try:
                next((line for line in listener.stdout if "listening" in line), None)
                sent = client.cmd(*command, "-t", seconds, "-c", server.IP())
                if not re.search(r"[1-9][\d.]* \w+/sec", sent):
                    warn(f"*** {client} sent nothing to {server}: {sent.strip()}\n")
                    return []
                received = next((line for line in listener.stdout if "/sec" in line), "")
            finally:
                listener.kill()
        result = [self._parseIperf(received), self._parseIperf(sent)]
        output(f"*** Results: {result}\n")
        return result

    def _pairs(self) -> list[list[Any]]:
        nodes = {agent: self[host] for host, agent in self._agents.items()}
        return [[nodes[f"a{pair}"], nodes[f"b{pair}"]] for pair in range(1, self._plan.pairs + 1)]

    def _start(self) -> None:
        if not self.built:
            self.build()
        self._fit_switches()
        own = next((each for each in self.controllers if isinstance(each, ProtectionController)), None)
        if own:
            options = ("--listen", own.ip, "--port", own.port, "--events", os.devnull)
            self._launch(self._launcher.controller(own.framework, *options))
            wait_on(self._programs, lambda: (self._directory / VIEW_FILE).exists(), "the controller")
        wait_for_switches, self.waitConn = self.waitConn, False  # type: ignore[has-type]
        super().start()
        info("*** Starting agents\n")
        for host, agent in self._agents.items():
            self._launch(self._launcher.agent(agent, self[host].pid))
        wait_on(self._programs, lambda: all(self.status().values()), "the agents")
        if own:
            wait_on(self._programs, lambda: View.read(self._directory).ready, "the agents' roles")
        else:
            self._await_remote_controller()
        if wait_for_switches:
            self.waitConnected(wait_for_switches)

    def _fit_switches(self) -> None:
        """Make room for our header on the links between switches, and use a datapath that exists here."""
        links = [self._plan.links[index] for index in self._plan.trunks]
        ports = [self[port.node].intfs[port.number] for link in links for port in (link.a, link.b)]
        run("ip", "-batch", "-", lines=[f"link set dev {port} mtu {LINK_MTU}" for port in ports])
        for switch in self.switches:
            if isinstance(switch, OVSSwitch) and switch.datapath == "kernel":
                switch.datapath = self._datapath

    def _await_remote_controller(self) -> None:
        """An agent refuses a schedule that was made for another network; a controller ignores strangers."""

        def without_roles() -> list[str]:
            return [host for host, status in self.status().items() if not (status and status["schedule"])]

        def refused() -> bool:
            return any(status and status["counters"]["malformed"] for status in self.status().values())

        with suppress(TestbedError):
            wait_until(lambda: refused() or not without_roles(), "roles", _REMOTE_PATIENCE, step=0.05)
        plan = self._plan
        network = f"this network (n={plan.n}, t={plan.t}, pairs={plan.pairs})"
        remedy = f"`npc controller --plan {shlex.quote(str(self._launcher.plan_file))}`"
        if refused():
            warn(f"*** The controller was not started for {network}. In its place, run {remedy}\n")
        elif hosts := without_roles():
            warn(f"*** No controller for {network} gave roles to {', '.join(hosts)}. Run {remedy}\n")

    def _launch(self, program: Daemon) -> None:
        self._programs.append(program)
        program.start()
