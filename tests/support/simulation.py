"""Real agents and a real controller, joined in memory by fake switches and a virtual clock."""

import heapq
import itertools
import random
import struct
from collections import defaultdict

from npc.controller._actions import Announce, Forward, PacketOut
from npc.controller._core import Controller
from npc.hosts._agent import Agent
from npc.hosts._outbox import EVERYONE
from npc.protocol._assignment import Assignment
from npc.protocol._plan import Port
from npc.protocol._wire import ethernet
from npc.protocol.layers import CONTROL_MAC
from npc.topo._options import NetworkOptions
from npc.topo._planner import make_plan

CONTROL = ethernet(CONTROL_MAC, CONTROL_MAC)
WIRE_TIME = 20e-6


class Simulation:
    """With `controller=False` the agents get the plan's schedule and the switches their tables directly."""

    def __init__(self, seed=0, controller=False, first_round=None, **options):
        self.plan = plan = make_plan(NetworkOptions.parse(**options))
        self.random = random.Random(seed)
        self.now = 1000.0
        self.agents, self.tables, self.events = {}, {}, []
        self.sent, self.received, self.arrivals = defaultdict(list), defaultdict(list), defaultdict(list)
        self.frames = []  # (host, path, time, frame) for each frame put on a path
        self.lan_frames = 0

        self.loss = {}  # Port: the chance that a path frame leaving it is dropped
        self.cut = set()  # links without carrier
        self.duplicate = self.lan_jitter = 0.0
        self.stalled = {}  # host: until when it is not scheduled
        self.tamper = None  # frame -> frames to deliver instead

        self._queue, self._order, self._timers = [], itertools.count(), {}
        self._links = {p: i for i, link in enumerate(plan.links) for p in (link.a, link.b)}
        self._free_at = defaultdict(float)
        self._backlog = defaultdict(list)
        self._first_round, self._fixed = first_round, not controller
        self.controller = self._view = None
        self.start_controller()
        if not controller:
            self.controller = None
        for name in plan.hosts:
            self.start_agent(name)
        self.at(self.now, self._tick)
        self.run(0.5 + 4 * max(link.delay_ms for link in plan.links) / 1000)

    def at(self, time, function, *arguments):
        heapq.heappush(self._queue, (time, next(self._order), function, arguments))

    def run(self, seconds):
        end = self.now + seconds
        while self._queue and self._queue[0][0] <= end:
            time, _, function, arguments = heapq.heappop(self._queue)
            self.now = max(self.now, time)
            function(*arguments)
        self.now = end

    # Users.

    def send(self, host, size=None):
        size = self.random.randint(8, 1500) if size is None else size
        packet = (struct.pack("!Q", len(self.sent[host])) + self.random.randbytes(size))[:size]
        self.sent[host].append(packet)
        self._feed(host, "from_user", packet)

    def traffic(self, seconds, rate=200, senders=None, size=None):
        """Poisson arrivals from now on; `run` lets them happen."""
        for host in senders or self.plan.hosts:
            time = self.random.expovariate(rate)
            while time < seconds:
                self.at(self.now + time, self.send, host, size)
                time += self.random.expovariate(rate)

    def delivered(self, sender):
        return self.received[self.plan.hosts[sender].peer]

    def assert_flawless(self):
        assert any(self.sent.values())
        for host in self.plan.hosts:
            assert len(self.delivered(host)) == len(self.sent[host]), host
            assert self.delivered(host) == self.sent[host], host
        assert self.count("skipped") == self.count("unverified") == 0

    def count(self, name, host=None):
        return sum(a.status()["counters"][name] for h, a in self.agents.items() if host in (None, h))

    @property
    def decoded(self):
        return self.count("rebuilt") - self.count("overtaken")

    def happened(self, name, **details):
        return [e for e in self.events if e["event"] == name and details.items() <= e.items()]

    # Faults.

    def route(self, path):
        return (
            self.controller.view().paths[path - 1].links
            if self.controller
            else self.plan.paths[path - 1].links
        )

    def drop(self, path, chance=1.0, direction=None):
        route = self.route(path)
        for name, port in zip(("ab", "ba"), self.plan.hops(path, route)[len(route) // 2], strict=True):
            if direction in (None, name):
                self.loss[port] = chance

    def carrier(self, link, up):
        (self.cut.discard if up else self.cut.add)(link)
        for port in (self.plan.links[link].a, self.plan.links[link].b):
            if self.controller and port.node in self.tables:
                self.controller.ports_changed(port.node, [(port.number, not up)])

    def middle(self, path):
        route = self.route(path)
        return route[len(route) // 2]

    def start_agent(self, name):
        epoch = int(self.now * 1000) + list(self.plan.hosts).index(name)
        self.agents[name] = agent = Agent(self.plan, self.plan.hosts[name], epoch, self._first_round)
        if self._fixed:
            agent.assign(Assignment(self.plan.n, 1, tuple(self.plan.numbers), self.plan.rounds))
        self._advance(name)

    def stop_controller(self):
        self._view, self.controller = self.controller.view(), None

    def start_controller(self, remember=True):
        self.controller = Controller(self.plan, self._view if remember else None, int(self.now * 10_000))
        for switch in self.plan.switches:
            self.connect(switch.name)
        self._control()

    def connect(self, switch):
        ports = [(p.number, i in self.cut) for p, i in self._links.items() if p.node == switch]
        self.controller.switch_connected(switch, ports)

    def where(self, host, path):
        """Ask the flow tables where a frame goes: the nodes it visits."""
        port, nodes = Port(node=host, number=path), [host]
        while port:
            far = self.plan.links[self._links[port]].ends_from(port.node)[1]
            nodes.append(far.node)
            out = self.tables[far.node].table.get(far.number) if far.node in self.tables else None
            port = out and Port(node=far.node, number=out)
            assert len(nodes) < 100, "a forwarding loop"
        return nodes

    # The machinery.

    def _tick(self):
        self._control()
        self.at(self.now + 0.01, self._tick)

    def _control(self):
        for action in self.controller.advance(self.now) if self.controller else ():
            if isinstance(action, Forward):
                self.tables[action.switch] = action
            elif isinstance(action, Announce):
                self.events.append({"time": self.now, "event": action.name, **action.details})
            elif isinstance(action, PacketOut):
                self._transmit(action.port, action.frame[len(CONTROL) :], control=True)

    def _transmit(self, port, frame, control=False):
        index = self._links[port]
        if index in self.cut or (not control and self.random.random() < self.loss.get(port, 0)):
            return
        link = self.plan.links[index]
        serialising = (len(frame) + 14) * 8 / (self.plan.bw * 1e6) if self.plan.bw else 0
        self._free_at[port] = max(self.now, self._free_at[port]) + serialising
        arrival = self._free_at[port] + WIRE_TIME + link.delay_ms / 1000
        self.at(arrival, self._arrive, link.ends_from(port.node)[1], frame, control)

    def _arrive(self, port, frame, control):
        if port.node in self.plan.hosts:
            for copy in self.tamper(frame) if self.tamper and not control else [frame]:
                self._feed(port.node, "from_paths", copy)
                if self.random.random() < self.duplicate:
                    self.at(
                        self.now + self.random.uniform(0, 0.01), self._feed, port.node, "from_paths", copy
                    )
        elif switch := self.tables.get(port.node):
            if control and port.number in switch.host_ports and self.controller:
                self.controller.packet_in(port.node, port.number, CONTROL + frame)
            elif not control and (out := switch.table.get(port.number)):
                self._transmit(Port(node=port.node, number=out), frame)

    def _feed(self, name, method, item):
        if name in self.agents:
            self._backlog[name].append((method, item))
            self._advance(name)

    def _wake(self, name, deadline):
        if self._timers.get(name) == deadline and name in self.agents:
            del self._timers[name]
            self._advance(name)

    def _advance(self, name):
        agent, host = self.agents[name], self.plan.hosts[name]
        deadline = self.stalled.get(name, 0)
        if self.now >= deadline:
            backlog = self._backlog.pop(name, [])
            for method in ("from_lan", "from_paths", "from_user"):
                if items := [item for kind, item in backlog if kind == method]:
                    getattr(agent, method)(items, self.now)
            self._emit(host, agent.advance(self.now))
            deadline = agent.deadline
            assert deadline > self.now, "the agent would spin"
        if self._timers.get(name) != deadline:
            self._timers[name] = deadline
            self.at(deadline, self._wake, name, deadline)

    def _emit(self, host, output):
        self.received[host.name] += output.user
        self.arrivals[host.name] += [self.now] * len(output.user)
        for path, frame in output.paths:
            self.frames.append((host.name, path, self.now, frame))
            self._transmit(Port(node=host.name, number=path), frame)
        for path, frame in output.control:
            self._transmit(Port(node=host.name, number=path), frame, control=True)
        for pair, frame in output.lan:
            self.lan_frames += 1
            for other in range(1, self.plan.pairs + 1):
                if other != host.pair and pair in (EVERYONE, other):
                    for _ in range(1 + (self.random.random() < self.duplicate)):
                        delay = WIRE_TIME + self.random.uniform(0, self.lan_jitter)
                        self.at(self.now + delay, self._feed, f"{host.site}{other}", "from_lan", frame)
