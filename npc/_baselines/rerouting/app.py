"""The rerouting controller's Ryu app. `_routing_main` loads the framework first."""

import time
from pathlib import Path
from typing import Any

from npc._baselines.edges import edge, mac
from npc._baselines.flows import PROBE_MAC, PROBE_TYPE
from npc._baselines.rerouting.decisions import Routing
from npc._baselines.schemes import PROBE_MS
from npc.controller import frameworks
from npc.protocol._events import to_line
from npc.protocol._plan import SITES, Plan, Port

hub = frameworks.module("lib.hub")
events = frameworks.module("controller.ofp_event")
handler = frameworks.module("controller.handler")
ofp = frameworks.module("ofproto.ofproto_v1_3")
parser = frameworks.module("ofproto.ofproto_v1_3_parser")

_PROBE = (bytes.fromhex(PROBE_MAC.replace(":", "")) * 2 + PROBE_TYPE.to_bytes(2, "big")).ljust(60, b"\0")


class ReroutingApp(frameworks.app_class()):  # type: ignore[misc]
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args: Any, plan: Plan, events_file: Path, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._plan, self._routing, self._events_file = plan, Routing(plan), events_file
        self._names = {switch.dpid: switch.name for switch in plan.switches}
        self._datapaths: dict[str, Any] = {}
        self._installed: dict[int, int] = {}
        self._dead: set[int] = set()
        self._lock = hub.Semaphore()

    def start(self) -> None:
        super().start()
        self.threads.append(hub.spawn(self._probe))

    def _edges(self) -> list[Any]:
        """Both edge switches, or neither."""
        found = [self._datapaths.get(edge(site)) for site in SITES]
        return found if all(found) else []

    def _probe(self) -> None:
        outputs = [parser.OFPActionOutput(path) for path in self._plan.numbers]
        while True:
            hub.sleep(PROBE_MS / 1000)
            with self._lock:
                if edges := self._edges():
                    self._routing.probes_sent()
                    self._react()
                for switch in edges:
                    switch.send_msg(
                        parser.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, outputs, _PROBE)
                    )

    def _react(self) -> None:
        now, routes = time.time(), self._routing.routes()
        for site, switch in zip(SITES, self._edges(), strict=False):
            for pair, path in routes.items() - self._installed.items():
                peer = self._plan.hosts[self._plan.hosts[f"{site}{pair}"].peer]
                output = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [parser.OFPActionOutput(path)])
                match = parser.OFPMatch(eth_dst=mac(peer))
                switch.send_msg(parser.OFPFlowMod(switch, priority=2, match=match, instructions=[output]))
        self._installed = routes
        before, self._dead = self._dead, self._routing.dead()
        for path in sorted(before ^ self._dead):
            with self._events_file.open("a") as file:
                file.write(to_line(now, "path_down" if path in self._dead else "path_up", {"path": path}))

    def _note(self, datapath: Any, ports: list[Any]) -> None:
        with self._lock:
            for port in ports:
                if port.port_no != ofp.OFPP_LOCAL:
                    down = bool(port.config & ofp.OFPPC_PORT_DOWN or port.state & ofp.OFPPS_LINK_DOWN)
                    self._routing.port_changed(Port(node=self._names[datapath.id], number=port.port_no), down)
            self._react()

    @handler.set_ev_cls(events.EventOFPStateChange, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_session(self, event: Any) -> None:
        with self._lock:
            self._datapaths[self._names[event.datapath.id]] = event.datapath
            self._installed = {}
        event.datapath.send_msg(parser.OFPPortDescStatsRequest(event.datapath))

    @handler.set_ev_cls(events.EventOFPPortDescStatsReply, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_ports(self, event: Any) -> None:
        self._note(event.msg.datapath, event.msg.body)

    @handler.set_ev_cls(events.EventOFPPortStatus, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_port_status(self, event: Any) -> None:
        self._note(event.msg.datapath, [event.msg.desc])

    @handler.set_ev_cls(events.EventOFPPacketIn, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_probe(self, event: Any) -> None:
        path = event.msg.match["in_port"]
        with self._lock:
            for site in SITES:
                if self._names[event.msg.datapath.id] == edge(site) and path in self._plan.numbers:
                    self._routing.probe_arrived(path, site)
