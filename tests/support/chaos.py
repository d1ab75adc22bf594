"""Random faults of every kind, anywhere in a simulation, and what the controller must make of each."""

from collections.abc import Callable
from typing import NamedTuple

from support.simulation import Simulation

LINK_KINDS = ("cut", "blackhole", "loss", "mtu")
SWITCH_KINDS = ("crash", "drop", "flush", "refuse", "mute")
KINDS = (*LINK_KINDS, *SWITCH_KINDS, "lan", "pause")
STEP = 0.05  # seconds between checks
REPORT_TIME = 4


class Fault(NamedTuple):
    kind: str
    place: str
    paths: tuple[int, ...]  # that it fails
    is_reported: Callable[[], bool]
    repair: Callable[[], None]


class Chaos:
    def __init__(self, seed, **network):
        self.sim = Simulation(seed, controller=True, **network)
        self.plan, self.random, self.switches = self.sim.plan, self.sim.random, self.sim.switches
        self.faults, self.history, self.challenges = [], [], 0
        for host in self.plan.hosts:
            self._send(host)

    def run(self, count):
        """Strike this many faults, at most t paths' worth at a time, and hold each until it is reported."""
        while len(self.history) < count:
            for _ in range(self.random.randint(1, self.plan.t)):
                if len(self.history) < count and (fault := self._strike()):
                    self.faults.append(fault)
                    self.history.append(fault)
                    self.sim.run(self.random.uniform(0, 0.1))
            self._await_reports()
            self._challenge_margin()
            for _ in range(self.random.randint(bool(self.faults), len(self.faults))):
                self._repair(self.random.choice(self.faults))
        while self.faults:
            self._repair(self.faults[0])
        self._send = lambda host: None
        self.sim.run(0.2)
        self.sim.assert_flawless()
        self._check_accusations()

    def _send(self, host):
        """Lone packets and bursts, so that rounds are of every fullness."""
        for _ in range(self.random.choice((1, 1, 1, self.plan.n))):
            self.sim.send(host, self.random.choice((60, 1500, None)))
        self.sim.at(self.sim.now + self.random.expovariate(40 / self.plan.pairs), lambda: self._send(host))

    def _view(self):
        return self.sim.controller.view()

    def _last(self, prefix, **subject):
        """The name of the last event of this family about the subject."""
        events = [
            e for e in self.sim.events if e["event"].startswith(prefix) and subject.items() <= e.items()
        ]
        return events[-1]["event"] if events else None

    def _strike(self):
        taken = {path for fault in self.faults for path in fault.paths}
        if len(taken) >= self.plan.t:
            return None
        path = self.random.choice([k for k in self.plan.numbers if k not in taken])
        host = self.plan.hosts[f"{self.random.choice('ab')}{self.plan.pair_of(path)}"]
        kind = self.random.choice(KINDS)
        paths = host.paths if kind in ("lan", "pause") else (path,)
        if kind == "pause" and self.plan.pairs == 1 and not self.faults:  # it fails nobody else
            return self._on_host(kind, host)
        if len(taken) + len(paths) > self.plan.t or taken.intersection(paths):
            return None
        if kind in LINK_KINDS:
            return self._on_link(kind, path)
        return self._on_switch(kind, path) if kind in SWITCH_KINDS else self._on_host(kind, host)

    def _on_link(self, kind, path):
        sim, step = self.sim, self.random.randrange(len(self.sim.route(path)))
        link, ends = sim.route(path)[step], self.plan.hops(path, sim.route(path))[step]
        ways = ("ab", "ba") if kind == "cut" else self.random.choice([("ab",), ("ba",), ("ab", "ba")])
        ports = [(end.node, end.number) for way, end in zip(("ab", "ba"), ends, strict=True) if way in ways]
        if kind == "cut":
            sim.carrier(link, up=False)
        elif kind == "mtu":
            self.switches.mtu |= dict.fromkeys(ports, self.random.randint(100, 1525))
        else:
            self.switches.loss |= dict.fromkeys(ports, self.random.uniform(0.3, 0.9) if kind == "loss" else 1)

        def is_reported():
            seen = [getattr(self._view().paths[path - 1], way) for way in ways]
            if kind == "mtu":
                return all(way.narrow for way in seen) and self._last("path", path=path) != "path_up"
            states = ("down", "degraded") if kind == "loss" else ("down",)
            names = [f"path_{state}" for state in states]
            return all(way.state in states for way in seen) and self._last("path", path=path) in names

        def repair():
            if kind == "cut":
                sim.carrier(link, up=True)
            for port in ports:
                self.switches.loss.pop(port, None), self.switches.mtu.pop(port, None)

        return Fault(kind, f"link {step + 1}", (path,), is_reported, repair)

    def _on_switch(self, kind, path):
        sim, name = self.sim, self.random.choice(self.plan.nodes(path)[1:-1])
        links = [index for index, link in enumerate(self.plan.links) if name in link.nodes]
        before = len(sim.events)
        if kind == "crash":
            for link in links:
                sim.carrier(link, up=False)
            del self.switches.tables[name]
            sim.controller.switch_lost(name)
        if kind in ("drop", "refuse", "mute"):
            self.switches.faults[name] = kind
        if kind in ("flush", "refuse"):
            self.switches.flush(name)
        cause = {"crash": "not connected", "flush": "lost its", "refuse": "refuses", "mute": "not answer"}

        def is_reported():
            if kind == "drop":
                return self._view().paths[path - 1].ab.state == "down" == self._view().paths[path - 1].state
            said = [e.get("cause", "") for e in sim.events[before:] if e.get("switch") == name]
            state = self._view().switches[name]
            return any(cause[kind] in each for each in said) and state == (
                "up" if kind == "flush" else "down"
            )

        def repair():
            self.switches.faults.pop(name, None)
            for link in links if kind == "crash" else ():
                sim.carrier(link, up=True)
            if kind in ("crash", "mute"):
                sim.connect(name)
            self._wait(lambda: self._view().switches[name] == "up" and sim.tables.get(name, [0, 0])[1], 1)

        return Fault(kind, name, (path,), is_reported, repair)

    def _on_host(self, kind, host):
        sim, name = self.sim, host.name
        if kind == "pause":
            sim.stalled[name] = float("inf")

            def is_reported():
                return self._view().agents[name] == "down" and self._last("agent", host=name) == "agent_down"

            return Fault(kind, name, host.paths, is_reported, lambda: sim.resume(name))
        ways = {(name, way) for way in self.random.choice([["in"], ["out"], ["in", "out"]])}
        sim.lan_loss |= dict.fromkeys(ways, self.random.choice([1, 1, 0.8]))

        def repair():
            for way in ways:
                del sim.lan_loss[way]

        return Fault(kind, name, host.paths, lambda: self._last("lan", host=name) == "lan_down", repair)

    def _wait(self, condition, seconds):
        end = self.sim.now + seconds
        while not condition():
            assert self.sim.now < end, ([f[:3] for f in self.faults], self.sim.events[-8:])
            self.sim.run(STEP)

    def _await_reports(self):
        self._wait(lambda: all(fault.is_reported() for fault in self.faults), REPORT_TIME)
        self._check_margin()

    def _check_margin(self):
        """Against the faults in force, and the schedules that the running agents follow."""
        running = [a for name, a in self.sim.agents.items() if self.sim.stalled.get(name, 0) <= self.sim.now]
        in_use = {path for agent in running for path in agent.assignment.active}
        failed = {k for fault in self.faults if fault.kind not in ("flush", "mute") for k in fault.paths}
        margin = self._view().margin
        if any(fault.kind == "lan" for fault in self.faults):
            assert margin <= 0
        else:
            assert margin <= self.plan.t - len(failed & in_use)

    def _challenge_margin(self):
        """Take the controller at its word: cut that many more paths, whichever, even if that is past t."""
        self.sim.run(STEP)
        self._check_margin()
        margin = self._view().margin
        if margin > 0 and self.random.random() < 0.5:
            self.challenges += 1
            links = {self.sim.middle(k) for k in self.random.sample(self.plan.numbers, margin)}
            links -= self.switches.cut
            self.switches.cut |= links  # silently, and too briefly for a verdict
            self.sim.run(0.05)
            self.switches.cut -= links
            self.sim.run(0.05)

    def _repair(self, fault):
        fault.repair()
        self.faults.remove(fault)
        self.sim.run(self.random.uniform(0.03, 0.15))

    def _check_accusations(self):
        """Nothing is reported that was not at fault. Of two hosts, neither can tell whose LAN port it is."""
        struck = {(fault.kind, fault.place) for fault in self.history}
        paths = {path for fault in self.history if fault.kind not in ("lan", "pause") for path in fault.paths}
        for event in self.sim.events:
            match event["event"]:
                case "agent_down":
                    assert ("pause", event["host"]) in struck, event
                case "lan_down":
                    suspects = (
                        self.plan.hosts_at(event["host"][0]) if self.plan.pairs == 2 else [event["host"]]
                    )
                    assert any(("lan", host) in struck for host in suspects) or self._alone(event), event
                case "switch_down":
                    assert any((kind, event["switch"]) in struck for kind in SWITCH_KINDS), event
                case "path_down":
                    assert event["path"] in paths, event

    def _alone(self, event):
        """All of its neighbours have been at fault, which can leave it with nobody to reach."""
        others = set(self.plan.hosts_at(event["host"][0])) - {event["host"]}
        return others <= {fault.place for fault in self.history}
