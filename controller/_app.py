"""The Ryu app: OpenFlow 1.3 in and out of a `Controller`. Call `_framework.load` before importing it."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from npc.controller import _framework
from npc.controller._actions import Action, Announce, Forward, PacketOut
from npc.controller._core import Controller
from npc.controller._store import Store
from npc.protocol._plan import Plan
from npc.protocol.layers import CONTROL_MAC, ETHERTYPE, PATH_MAC

hub = _framework.module("lib.hub")
events = _framework.module("controller.ofp_event")
handler = _framework.module("controller.handler")
ofp = _framework.module("ofproto.ofproto_v1_3")
parser = _framework.module("ofproto.ofproto_v1_3_parser")

_TICK = 0.01  # seconds
_TICKS_PER_SAVE = 5
_log = logging.getLogger("npc.controller")


def _port_state(port: Any) -> tuple[int, bool]:
    return port.port_no, bool(port.config & ofp.OFPPC_PORT_DOWN or port.state & ofp.OFPPS_LINK_DOWN)


def _flow(datapath: Any, in_port: int, destination: str, out_port: int | None) -> Any:
    """Adding replaces the flow of the same match in one step, so running traffic is not disturbed."""
    match = parser.OFPMatch(in_port=in_port, eth_type=ETHERTYPE, eth_dst=destination)
    actions = [] if out_port is None else [parser.OFPActionOutput(out_port, ofp.OFPCML_NO_BUFFER)]
    instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
    return parser.OFPFlowMod(datapath, priority=100, match=match, instructions=instructions)


class ProtectionApp(_framework.app_class()):  # type: ignore[misc]
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args: Any, plan: Plan, core: Controller, store: Store, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._core, self._store = core, store
        self._names = {switch.dpid: switch.name for switch in plan.switches}
        self._datapaths: dict[str, Any] = {}
        self._lock = hub.Semaphore()

    def start(self) -> None:
        super().start()
        self.threads.append(hub.spawn(self._keep_time))

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """One handler at a time, and none whose exception ends a thread."""
        with self._lock:
            try:
                yield
            except Exception:
                _log.exception("a handler failed; the controller carries on")

    def _keep_time(self) -> None:
        while True:
            for _ in range(_TICKS_PER_SAVE):
                hub.sleep(_TICK)
                with self._turn():
                    self._advance()
            with self._turn():
                if priorities := self._store.new_priorities():
                    self._core.set_priorities(priorities)
                    self._advance()
                self._store.save_view(self._core.view())

    def _advance(self) -> None:
        actions = self._core.advance(time.monotonic())
        announcements = [action for action in actions if isinstance(action, Announce)]
        try:
            if announcements:  # first, so that whoever reads an event finds a view that shows it
                self._store.save_view(self._core.view())
                self._store.record(announcements)
        finally:
            for action in actions:
                self._send(action)

    def _send(self, action: Action) -> None:
        if isinstance(action, Forward) and (datapath := self._datapaths.get(action.switch)):
            for in_port, out_port in action.table.items():
                datapath.send_msg(_flow(datapath, in_port, PATH_MAC, out_port))
            for in_port in action.host_ports:
                datapath.send_msg(_flow(datapath, in_port, CONTROL_MAC, ofp.OFPP_CONTROLLER))
        elif isinstance(action, PacketOut) and (datapath := self._datapaths.get(action.port.node)):
            output = [parser.OFPActionOutput(action.port.number)]
            datapath.send_msg(
                parser.OFPPacketOut(datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, output, action.frame)
            )

    def _switch(self, datapath: Any) -> str | None:
        """The switch's name, if this is its current session."""
        name = self._names.get(datapath.id)
        return name if name and self._datapaths.get(name) is datapath else None

    @handler.set_ev_cls(events.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])  # type: ignore[untyped-decorator]
    def on_session(self, event: Any) -> None:
        with self._turn():
            datapath = event.datapath
            if event.state == handler.DEAD_DISPATCHER:
                if name := self._switch(datapath):
                    del self._datapaths[name]
                    self._core.switch_lost(name)
            elif datapath.id in self._names:
                self._datapaths[self._names[datapath.id]] = datapath
                datapath.send_msg(parser.OFPPortDescStatsRequest(datapath))
            else:
                _log.warning("switch %016x is not in the plan and gets no flows", datapath.id)

    @handler.set_ev_cls(events.EventOFPPortDescStatsReply, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_ports(self, event: Any) -> None:
        with self._turn():
            if name := self._switch(event.msg.datapath):
                self._core.switch_connected(name, [_port_state(port) for port in event.msg.body])

    @handler.set_ev_cls(events.EventOFPPortStatus, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_port_status(self, event: Any) -> None:
        with self._turn():
            if name := self._switch(event.msg.datapath):
                number, down = _port_state(event.msg.desc)
                self._core.ports_changed(name, [(number, down or event.msg.reason == ofp.OFPPR_DELETE)])
                self._advance()

    @handler.set_ev_cls(events.EventOFPPacketIn, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_packet_in(self, event: Any) -> None:
        with self._turn():
            if name := self._switch(event.msg.datapath):
                self._core.packet_in(name, event.msg.match["in_port"], bytes(event.msg.data))
