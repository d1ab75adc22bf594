"""The controller's decisions, with no I/O and no clock.

Tell it what the switches said, call `advance` often, and carry out the actions that it returns.
"""

from typing import Any

from npc.coding import Schedule
from npc.controller._actions import Action, Announce, PacketOut
from npc.controller._contact import Contact
from npc.controller._fabric import Fabric
from npc.controller._health import RANK, DirectionHealth, PathHealth
from npc.controller._roles import replan
from npc.controller._routes import Routes
from npc.protocol._assignment import Assignment
from npc.protocol._events import EventName
from npc.protocol._plan import SITES, Plan, Port
from npc.protocol._view import PathState, PathView, Priorities, View
from npc.protocol._wire import MalformedFrame, dissect, ethernet, mask_width
from npc.protocol.layers import CONTROL_MAC, Report

_ETHERNET = ethernet(CONTROL_MAC, CONTROL_MAC)
_LONGEST_STEP = 0.1  # seconds; time in which the controller did not run is held against nobody
_PATH_EVENTS: dict[PathState, EventName] = {"up": "path_up", "degraded": "path_degraded", "down": "path_down"}


class Controller:
    def __init__(self, plan: Plan, view: View | None = None, first_poll: int = 0) -> None:
        """Resume from an earlier run's `view`. Start `first_poll` away from that run's, say from the time."""
        self._plan, self._width = plan, mask_width(plan.n)
        self._fabric, self._routes = Fabric(plan, view), Routes(plan, view)
        self._contacts = {
            name: Contact(host, view.agents[name] if view else "unknown", self._width, first_poll)
            for name, host in plan.hosts.items()
        }
        self._access: dict[tuple[str, int], tuple[Port, int]] = {}  # (host, path): (switch's port, link)
        self._health: dict[int, PathHealth] = {}
        for number, path in enumerate(plan.paths, 1):
            hops, a, b = plan.hops(number), self._contacts[f"a{path.pair}"], self._contacts[f"b{path.pair}"]
            self._access[a.host.name, number] = (hops[0][1], path.links[0])
            self._access[b.host.name, number] = (hops[-1][0], path.links[-1])
            old = view.paths[number - 1] if view else None
            ab, ba = (
                DirectionHealth(number, a, b, old.ab if old else None),
                DirectionHealth(number, b, a, old.ba if old else None),
            )
            self._health[number] = PathHealth(ab, ba, old.state if old else "up")
        self._behind = {(port.node, port.number): key for key, (port, _) in self._access.items()}
        self._wanted = Schedule(plan.n, plan.t, view.priorities.rounds if view else plan.rounds)
        self._planned_for: object = None
        self._actions: list[Action] = []
        self._ignored = view.ignored if view else 0
        self._now = 0.0  # seconds for which this controller has run
        self._last_call: float | None = None
        if view:
            self._assignment = Assignment(plan.n, view.schedule, view.active, view.rounds)
        else:
            self._assign(1, tuple(plan.numbers), plan.rounds)

    def switch_connected(self, switch: str, ports: list[tuple[int, bool]]) -> None:
        """`ports` holds (number, down) for each of its ports."""
        self._actions.append(self._routes.table(switch))
        if self._fabric.connect(switch, self._now):
            self._announce("switch_up", switch=switch)
        self.ports_changed(switch, ports)

    def switch_lost(self, switch: str) -> None:
        self._fabric.lose(switch)
        self._announce("switch_down", switch=switch)

    def ports_changed(self, switch: str, ports: list[tuple[int, bool]]) -> None:
        for index in self._fabric.set_ports(switch, ports):
            link = self._plan.links[index]
            name: EventName = "link_down" if index in self._fabric.links_down else "link_up"
            self._announce(name, link=[link.a.node, link.b.node], path=self._routes.path_on(index))

    def packet_in(self, switch: str, port: int, frame: bytes) -> None:
        """An agent is believed only on its own ports."""
        host, path = self._behind.get((switch, port), (None, 0))
        if host is None:
            self._ignored += 1
            return
        contact = self._contacts[host]
        if frame == contact.last_frame:
            contact.ports.add(path)
            return
        try:
            packet = dissect(frame[len(_ETHERNET) :], self._width)
        except MalformedFrame:
            self._ignored += 1
            return
        report, paths = packet.payload, contact.host.paths
        honest = (packet.site, packet.path) == (SITES.index(contact.host.site), paths[0])
        if not honest or not isinstance(report, Report) or len(report.loss) != len(paths) or not report.epoch:
            self._ignored += 1
        elif not contact.is_old(report):
            contact.last_frame, contact.ports = frame, {path}
            self._hear(contact, report)

    def set_priorities(self, priorities: Priorities) -> None:
        self._wanted = Schedule(self._plan.n, self._plan.t, priorities.rounds)

    def advance(self, time: float) -> list[Action]:
        if self._last_call is not None:
            self._now += min(time - self._last_call, _LONGEST_STEP)
        self._last_call = time
        for switch in self._fabric.overdue(self._now):
            self.switch_lost(switch)
        for name, contact in self._contacts.items():
            contact.reachable = any(self._port_works(name, path) for path in contact.host.paths)
            if contact.time_out(self._now):
                self._announce("agent_down", host=name, margin=self._margin())
        self._judge_paths()
        self._replan()
        for contact in self._contacts.values():
            if contact.listening:
                self._send(contact, contact.due(self._assignment, self._now))
        actions, self._actions = self._actions, []
        return actions

    def view(self) -> View:
        assignment, contacts = self._assignment, self._contacts.values()
        paths = tuple(
            PathView(
                state=health.state,
                recovering=health.observed != health.state,
                links=self._routes.of[number],
                ab=health.ab.view(health.carrier),
                ba=health.ba.view(health.carrier),
            )
            for number, health in self._health.items()
        )
        acknowledged = all(contact.follows(assignment) for contact in contacts if contact.listening)
        return View(
            schedule=assignment.number,
            active=assignment.active,
            rounds=assignment.rounds,
            priorities=Priorities(rounds=self._wanted.rounds),
            acknowledged=acknowledged,
            ready=acknowledged
            and len(self._fabric.connected) == len(self._plan.switches)
            and all(contact.listening for contact in contacts)
            and all(h.state == "up" and not (h.ab.silent or h.ba.silent) for h in self._health.values()),
            margin=self._margin(),
            paths=paths,
            links_down=tuple(sorted(self._fabric.links_down)),
            switches=self._fabric.switches,
            agents={name: contact.state for name, contact in self._contacts.items()},
            ignored=self._ignored,
        )

    def _announce(self, name: EventName, **details: Any) -> None:
        self._actions.append(Announce(name, details))

    def _port_works(self, host: str, path: int) -> bool:
        port, link = self._access[host, path]
        return port.node in self._fabric.connected and link not in self._fabric.unusable

    def _send(self, contact: Contact, frames: list[bytes]) -> None:
        if frames:
            host = contact.host
            working = [path for path in host.paths if self._port_works(host.name, path)]
            for path in contact.ports.intersection(working) or working:
                self._actions += [PacketOut(self._access[host.name, path][0], _ETHERNET + f) for f in frames]

    def _hear(self, contact: Contact, report: Report) -> None:
        host, was_down = contact.host, contact.state == "down"
        restarted = contact.epoch not in (0, report.epoch)
        if restarted and not was_down:
            self._announce("agent_down", host=host.name)
        peer = self._contacts[host.peer]
        outgoing = [
            self._health[path].ba if host.site == "b" else self._health[path].ab for path in host.paths
        ]
        if contact.epoch and not restarted and peer.listening and all(d.silent or d.dead for d in outgoing):
            # No probe can tell the peer what it has missed. The previous report is old enough to be sure of.
            self._send(peer, [peer.poll_frame(set(), epoch=contact.epoch, seq=contact.seq)])
        contact.hear(report, self._now)
        if restarted or was_down:
            self._announce("agent_up", host=host.name)
        silent = int.from_bytes(report.silent)
        for path, loss in zip(host.paths, report.loss, strict=True):
            direction = self._health[path].ab if host.site == "b" else self._health[path].ba
            direction.hear(bool(silent >> (path - 1) & 1), min(loss, 100), self._now)
        if contact.schedule >= self._assignment.number and not contact.follows(self._assignment):
            # An earlier controller left no view behind.
            self._assign(contact.schedule % 0xFFFFFFFF + 1, self._assignment.active, self._assignment.rounds)

    def _judge_paths(self) -> None:
        routes, unusable, now = self._routes, self._fabric.unusable, self._now
        changed = [
            path
            for path, health in self._health.items()
            if health.advance(routes.has_carrier(path, unusable, now), self._time_to_cross(path), now)
        ]
        for path in changed:
            health = self._health[path]
            cause = {} if health.state == "up" else {"cause": health.cause()}
            self._announce(_PATH_EVENTS[health.state], path=path, **cause, margin=self._margin())
        for path, health in self._health.items():
            if self._plan.adapt and health.observed == "down":
                self._reroute(path)

    def _time_to_cross(self, path: int) -> float | None:
        """None while its switches cannot be expected to forward yet. Worked out only for a silent path."""
        health = self._health[path]
        if (health.ab.silent or health.ba.silent) and self._fabric.forwarding(
            self._routes.of[path], self._now
        ):
            return self._routes.delay(path)
        return None

    def _reroute(self, path: int) -> None:
        plan, routes, fabric = self._plan, self._routes, self._fabric
        ends = (self._contacts[f"{site}{plan.pair_of(path)}"] for site in SITES)
        if self._health[path].carrier and not all(contact.listening for contact in ends):
            return  # nobody could tell whether a new route works
        old = routes.of[path]
        if routes.replace(path, fabric.unusable, self._now):
            nodes = plan.nodes(path, routes.of[path])
            touched = fabric.connected.intersection([*nodes, *plan.nodes(path, old)])
            self._actions += [routes.table(switch) for switch in sorted(touched)]
            self._announce("rerouted", path=path, nodes=nodes[1:-1])

    def _dead_pairs(self) -> set[int]:
        return {contact.host.pair for contact in self._contacts.values() if contact.state == "down"}

    def _margin(self) -> int:
        dead = self._dead_pairs()
        failed = [
            k
            for k in self._assignment.active
            if self._health[k].observed != "up" or self._plan.pair_of(k) in dead
        ]
        return self._plan.t - len(failed)

    def _replan(self) -> None:
        conditions = {path: (RANK[h.observed], RANK[h.state]) for path, h in self._health.items()}
        situation = (self._wanted, conditions, self._dead_pairs())
        if situation == self._planned_for:
            return
        self._planned_for = situation
        roles = (
            replan(self._plan, *situation) if self._plan.adapt else (tuple(conditions), self._wanted.rounds)
        )
        if roles != (self._assignment.active, self._assignment.rounds):
            self._assign(self._assignment.number % 0xFFFFFFFF + 1, *roles)

    def _assign(self, number: int, active: tuple[int, ...], rounds: tuple[tuple[int, ...], ...]) -> None:
        self._assignment = Assignment(self._plan.n, number, active, rounds)
        for contact in self._contacts.values():
            contact.hurry()
        self._announce("schedule", number=number, active=list(active), margin=self._margin())
