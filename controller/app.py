"""The Ryu app: OpenFlow 1.3 in and out of a `Controller`. Call `frameworks.load` before importing it."""

import logging
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from npc.controller import frameworks
from npc.controller.actions import PRIORITY, Action, Announce, Audit, Echo, Forward, PacketOut
from npc.controller.core import Controller
from npc.controller.sessions import Flow
from npc.controller.store import Store
from npc.protocol._ethernet import ETHERTYPE
from npc.protocol._plan import Plan
from npc.protocol._timing import CONTROLLER_SHARE, CONTROLLER_TICK, TICKS_PER_SAVE

hub = frameworks.module("lib.hub")
events = frameworks.module("controller.ofp_event")
handler = frameworks.module("controller.handler")
ofp = frameworks.module("ofproto.ofproto_v1_3")
parser = frameworks.module("ofproto.ofproto_v1_3_parser")

_log = logging.getLogger("npc.controller")


def _port_state(port: Any) -> tuple[int, bool]:
    return port.port_no, bool(port.config & ofp.OFPPC_PORT_DOWN or port.state & ofp.OFPPS_LINK_DOWN)


def _flow(datapath: Any, in_port: int, destination: str, outputs: tuple[int, ...]) -> Any:
    """Adding replaces the flow of the same match in one step, so running traffic is not disturbed."""
    match = parser.OFPMatch(in_port=in_port, eth_type=ETHERTYPE, eth_dst=destination)
    actions = [parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER) for port in outputs]
    instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
    return parser.OFPFlowMod(
        datapath, priority=PRIORITY, flags=ofp.OFPFF_SEND_FLOW_REM, match=match, instructions=instructions
    )


def _listed(entries: list[Any]) -> Iterator[Flow]:
    """The flows that can match our frames. A masked address is taken to match."""
    for entry in entries:
        if entry.match.get("eth_type", ETHERTYPE) == ETHERTYPE:
            actions = [action for step in entry.instructions for action in getattr(step, "actions", ())]
            outputs = tuple(action.port for action in actions if isinstance(action, parser.OFPActionOutput))
            destination = entry.match.get("eth_dst")
            exact = destination if isinstance(destination, str) else None
            yield Flow(entry.priority, entry.match.get("in_port"), exact, outputs)


def _on(message: str) -> Callable[[Callable[[Any, str, Any], None]], Any]:
    """Makes a handler of a method that takes a planned switch's name and its message."""

    def decorate(method: Callable[[Any, str, Any], None]) -> Any:
        def handle(self: "ProtectionApp", event: Any) -> None:
            with self._turn():
                if name := self._switch(event.msg.datapath):
                    method(self, name, event.msg)

        return handler.set_ev_cls(getattr(events, f"EventOFP{message}"), handler.MAIN_DISPATCHER)(handle)

    return decorate


class ProtectionApp(frameworks.app_class()):  # type: ignore[misc]
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args: Any, plan: Plan, core: Controller, store: Store, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._core, self._store = core, store
        self._names = {switch.dpid: switch.name for switch in plan.switches}
        self._datapaths: dict[str, Any] = {}
        self._audits: dict[str, tuple[int, list[Flow]]] = {}  # the request's number, and the parts so far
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
        took = 0.0
        while True:
            for _ in range(TICKS_PER_SAVE):
                hub.sleep(max(CONTROLLER_TICK, took / CONTROLLER_SHARE))
                took = -time.thread_time()
                with self._turn():
                    self._advance()
                took += time.thread_time()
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
        if isinstance(action, Announce):
            return
        datapath = self._datapaths.get(action.port.node if isinstance(action, PacketOut) else action.switch)
        if datapath is None:
            return
        if isinstance(action, Forward):
            for flow in action.flows():
                datapath.send_msg(_flow(datapath, *flow))
        elif isinstance(action, Audit):
            request = parser.OFPFlowStatsRequest(datapath, table_id=0)
            self._audits[action.switch] = datapath.set_xid(request), []
            datapath.send_msg(request)
        elif isinstance(action, Echo):
            datapath.send_msg(parser.OFPEchoRequest(datapath))
        else:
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
                old = self._datapaths.get(self._names[datapath.id])
                self._datapaths[self._names[datapath.id]] = datapath
                if old:  # the switch has given it up
                    with suppress(OSError):
                        old.socket.shutdown(socket.SHUT_RDWR)
                datapath.send_msg(parser.OFPPortDescStatsRequest(datapath))
            else:
                _log.warning("switch %016x is not in the plan and gets no flows", datapath.id)

    @_on("PortDescStatsReply")
    def on_ports(self, switch: str, message: Any) -> None:
        ports = [_port_state(port) for port in message.body]
        self._core.switch_connected(switch, ports, tcp_port=message.datapath.address[1])

    @_on("PortStatus")
    def on_port_status(self, switch: str, message: Any) -> None:
        number, down = _port_state(message.desc)
        self._core.ports_changed(switch, [(number, down or message.reason == ofp.OFPPR_DELETE)])
        self._advance()

    @_on("PacketIn")
    def on_packet_in(self, switch: str, message: Any) -> None:
        self._core.packet_in(switch, message.match["in_port"], bytes(message.data))

    @_on("EchoReply")
    def on_echo(self, switch: str, _message: Any) -> None:
        self._core.sessions.echoed(switch)

    @_on("FlowRemoved")
    def on_flow_removed(self, switch: str, message: Any) -> None:
        if message.priority == PRIORITY and message.match.get("eth_type") == ETHERTYPE:
            self._core.sessions.flow_removed(switch)

    @_on("FlowStatsReply")
    def on_flows(self, switch: str, message: Any) -> None:
        number, flows = self._audits.get(switch, (None, []))
        if message.xid == number:
            flows += _listed(message.body)
            if not message.flags & ofp.OFPMPF_REPLY_MORE:
                self._core.sessions.flows_listed(switch, flows)

    @_on("ErrorMsg")
    def on_error(self, switch: str, message: Any) -> None:
        """An error quotes the start of the request, whose second byte is its type."""
        kind = ofp.ofp_error_code_to_str(message.type, getattr(message, "code", 0))
        reason = kind.partition("_")[2].partition("(")[0].replace("_", " ").lower() or "unknown error"
        if message.type == ofp.OFPET_FLOW_MOD_FAILED or bytes(message.data[1:2]) == bytes(
            [ofp.OFPT_FLOW_MOD]
        ):
            self._core.sessions.flow_refused(switch, reason)
        else:
            _log.warning("switch %s refused a request: %s", switch, reason)
