"""Mininet's prompt, with the testbed's commands."""

import json
import re
import shlex
import signal
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any, TypeVar

from npc._lab import Lab
from npc._mininet_prompt import MininetPrompt
from npc._tables import roles_text, status_text
from npc.coding._errors import InputError
from npc.protocol._events import Event, describe
from npc.protocol._view import DIRECTIONS
from npc.topo._system import TestbedError, wait_until
from npc.topo._words import known

_Number = TypeVar("_Number", int, float)
_REPORT_TIME = 3  # seconds that a command waits for the controller's report


def _number(kind: Callable[[str], _Number], word: str) -> _Number:
    try:
        return kind(word)
    except ValueError:
        raise InputError(f"{word!r} is not a {'whole ' * (kind is int)}number") from None


class Prompt(MininetPrompt):
    def __init__(self, lab: Lab, lock: AbstractContextManager[Any], interactive: bool) -> None:
        super().__init__(lab.network.net, lab.plan, interactive)
        self._lab, self._lock = lab, lock
        plan, states = lab.plan, ("down", "up")
        switches = [switch.name for switch in plan.switches]
        self.arguments |= {
            "link": [list(self.mn), list(self.mn), states],
            "path": [list(map(str, plan.numbers)), (*states, "blackhole", "loss"), DIRECTIONS, DIRECTIONS],
            "switch": [switches, (*states, "stop", "start")],
            "srlg": [sorted({shlex.quote(name) for link in plan.links for name in link.srlgs}), states],
            "controller": [("stop", "start")],
            "agent": [list(plan.hosts), ("stop", "start")],
            **{name: [("--json",)] for name in ("roles", "status", "events")},
        }

    def do_link(self, line: str) -> None:
        """Cut or restore the links between two nodes, or only the K-th of parallel ones.
        Usage: link NODE NODE down|up [K]"""
        a, b, state, *rest = self.words("link", line, 3, 4)
        which = _number(int, rest[0]) if rest else None
        if {a, b} & {"lana", "lanb"} and {a, b} <= set(self.mn) and self.mn.linksBetween(*self.mn.get(a, b)):
            self.mn.configLinkStatus(a, b, known(state, ("down", "up"), "state"))
            print("A site's LAN is not protected, and the controller does not watch it.")
        else:
            self._report(lambda: self._lab.link(a, b, state, which))

    def do_path(self, line: str) -> None:
        """Put a fault on a path's middle link, both ways or one. `blackhole` and `loss` keep the
        carrier up. `up` clears any fault.
        Usage: path K down|up|blackhole|loss PERCENT [ab|ba]"""
        word, fault, *rest = self.words("path", line, 2, 4)
        number = _number(int, word)
        percent = _number(float, rest.pop(0).removesuffix("%")) if fault == "loss" and rest else None
        (direction,) = self.words("path", " ".join(rest), 0, 1) or (None,)
        if fault == "blackhole" or (fault == "down" and direction):
            expected = {"event": "path_down", "path": number}
        elif fault == "up" and not direction:
            expected = {"event": "path_up", "path": number}
        else:
            expected = {}
        if (
            expected
            and number in self._lab.plan.numbers
            and f"path_{self._lab.path_state(number)}" == expected["event"]
        ):
            expected = {}
        self._report(lambda: self._lab.path(number, fault, percent, direction), expected)

    def do_switch(self, line: str) -> None:
        """Fail a switch with all its links, or bring it back. Mininet's `stop` and `start` delete and
        make its bridge instead, which stalls the other switches for a moment.
        Usage: switch NAME down|up|stop|start"""
        name, state = self.words("switch", line, 2, 2)
        if known(state, ("down", "up", "stop", "start"), "state") in ("down", "up"):
            self._report(lambda: self._lab.switch(name, state), {"event": f"switch_{state}", "switch": name})
            return
        known(name, [switch.name for switch in self.mn.switches], "switch")
        super().do_switch(line)
        if state == "start":
            with suppress(TestbedError):  # another switch's ports may be gone
                self._lab.network.tune()

    def do_srlg(self, line: str) -> None:
        """Fail or restore every link of a shared-risk group.
        Usage: srlg NAME down|up"""
        name, state = self.words("srlg", line, 2, 2)
        self._report(lambda: self._lab.srlg(name, state))

    def do_controller(self, line: str) -> None:
        """Kill the controller with SIGKILL, or start it again.
        Usage: controller stop|start"""
        with self._lock:
            self._lab.controller(*self.words("controller", line, 1, 1))

    def do_agent(self, line: str) -> None:
        """Kill a host's agent with SIGKILL, or start it again.
        Usage: agent HOST stop|start"""
        with self._lock:
            self._lab.agent(*self.words("agent", line, 2, 2))

    def do_protect(self, line: str) -> None:
        """Set in how many rounds of a cycle each path protects (NPS-T2).
        Usage: protect P1,P2,..."""
        self._prioritise(self._list("protect", line, int), None)

    def do_demand(self, line: str) -> None:
        """Share the working rounds among the paths by weight (NPS-T2).
        Usage: demand W1,W2,..."""
        self._prioritise(None, self._list("demand", line, float))

    def do_roles(self, line: str) -> None:
        """Show which paths work and which protect in each round.
        Usage: roles [--json]"""
        roles = self._lab.roles()
        print(json.dumps(roles) if self._json("roles", line) else roles_text(roles))

    def do_status(self, line: str) -> None:
        """Show each path's health, how many more failures can be survived, and the counters.
        Usage: status [--json]"""
        status = self._lab.status()
        print(json.dumps(status) if self._json("status", line) else status_text(status))

    def do_events(self, line: str) -> None:
        """Show all that the controller has reported.
        Usage: events [--json]"""
        show = json.dumps if self._json("events", line) else describe
        for event in self._lab.events():
            print(show(event))

    def _json(self, command: str, line: str) -> bool:
        return any(known(word, ("--json",), "option") for word in self.words(command, line, 0, 1))

    def _list(self, command: str, line: str, kind: Callable[[str], _Number]) -> list[_Number]:
        words = self.words(command, re.sub(r"\s*,\s*", " ", line), 1, 255)
        return [_number(kind, word) for word in words]

    def _prioritise(self, protect: Sequence[int] | None, demand: Sequence[float] | None) -> None:
        with self._lock:
            self._lab.set_priorities(protect, demand)
        print(roles_text(self._lab.roles(), demand))

    def _report(self, change: Callable[[], list[int]], expected: Event | None = None) -> None:
        """Make a change, then print what the controller makes of it."""
        before = len(self._lab.events())
        with self._lock:
            links = change()
        if not self._lab.controller_running:
            print("The controller is stopped, so nothing is reported.")
            return

        def reported() -> bool:
            events = self._lab.events()[before:]
            if expected and (links or expected["event"].startswith("path")):
                return any(expected.items() <= event.items() for event in events)
            return len([event for event in events if "link" in event]) >= len(links)

        with suppress(TestbedError):
            wait_until(reported, "a report", _REPORT_TIME)
        for event in self._lab.events()[before:]:
            print(describe(event))


def run_prompt(lab: Lab, lock: AbstractContextManager[Any], script: Sequence[str] | None, origin: str) -> int:
    """Returns the exit status: that of the script's worst failure."""
    prompt = Prompt(lab, lock, interactive=script is None)
    if script is not None:
        return prompt.run_script(script, origin)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        prompt.interact()
    finally:
        signal.signal(signal.SIGINT, previous)
    return 0
