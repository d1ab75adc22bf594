"""Faults and repairs by name: the one grammar of the prompt, scenarios, `Testbed` and the dashboard."""

import shlex
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeVar, get_args

from npc._base.errors import InputError
from npc._base.words import known
from npc.protocol._plan import LINK_MTU, Plan, middle
from npc.protocol._view import DIRECTIONS

_Number = TypeVar("_Number", int, float)
LinkState = Literal["down", "up", "blackhole", "loss", "mtu", "rate"]
SwitchState = Literal["down", "up", "drop", "flush", "refuse", "mute"]
STATES: dict[str, tuple[str, ...]] = {
    "link": get_args(LinkState),
    "path": get_args(LinkState),
    "switch": get_args(SwitchState),
    "srlg": ("down", "up"),
    "controller": ("stop", "start"),
    "agent": ("stop", "start", "pause", "resume"),
}
USAGE = {
    "link": "link NODE NODE down|up|blackhole|loss PERCENT|mtu BYTES|rate MBIT [ab|ba] [K]",
    "path": "path K down|up|blackhole|loss PERCENT|mtu BYTES|rate MBIT [ab|ba] [on N]",
    "switch": "switch NAME down|up|drop|flush|refuse|mute",
    "srlg": "srlg NAME down|up",
    "controller": "controller stop|start",
    "agent": "agent HOST stop|start|pause|resume",
}
_TARGETS = {"link": 2, "controller": 0}  # words; the others have one
_REPAIRS = {"stop": "start", "pause": "resume"}  # and "up" for the rest
_SMALLEST_MTU = 68
_RATES = (0.1, 10_000)  # Mbit/s: a fifth of the least that `--bw` takes, and its most


class Change(NamedTuple):
    """A fault or a repair."""

    verb: str
    target: tuple[Any, ...]
    state: str
    percent: float | None = None  # of `loss`
    size: int | None = None  # of `mtu`
    direction: str | None = None
    which: int | None = None  # of parallel links, or of a path's links from site A
    mbit: float | None = None  # of `rate`

    @property
    def is_repair(self) -> bool:
        return self.state in ("up", *_REPAIRS.values())

    @property
    def takes_carrier(self) -> bool:
        """A carrier has no direction, so a link that is down one way is a blackhole that way."""
        return self.state == "down" and self.direction is None

    def repair(self) -> "Change":
        return self._replace(state=_REPAIRS.get(self.state, "up"), percent=None, size=None, mbit=None)

    def __str__(self) -> str:
        on = "on" if self.verb == "path" and self.which else None
        amounts = (self.percent, self.size, self.mbit)
        words = (self.verb, *self.target, self.state, *amounts, self.direction, on, self.which)
        return shlex.join(f"{w:g}" if isinstance(w, float) else str(w) for w in words if w is not None)


def number(kind: Callable[[str], _Number], word: str) -> _Number:
    try:
        return kind(word)
    except ValueError:
        raise InputError(f"{word!r} is not a {'whole ' * (kind is int)}number") from None


def parse_change(words: Sequence[str], plan: Plan) -> Change:
    verb, *rest = words
    named = _TARGETS.get(known(verb, USAGE, "fault"), 1)
    misspelt = InputError(f"write it as `{USAGE[verb]}`")
    if len(rest) <= named:
        raise misspelt
    target = (number(int, rest[0]),) if verb == "path" else tuple(rest[:named])
    state, *rest = rest[named:]
    details: dict[str, Any] = {}
    if state == "loss" and rest:
        details["percent"] = number(float, rest.pop(0).removesuffix("%"))
    elif state == "mtu" and rest:
        details["size"] = number(int, rest.pop(0))
    elif state == "rate" and rest:
        details["mbit"] = number(float, rest.pop(0))
    if verb == "path" and rest[-2:-1] == ["on"]:
        details["which"], rest = number(int, rest[-1]), rest[:-2]
    elif verb == "link" and rest and rest[-1].lstrip("+-")[:1].isdigit():
        details["which"] = number(int, rest.pop())
    if len(rest) > (verb in ("link", "path")) or rest == ["on"]:
        raise misspelt
    return checked(Change(verb, target, state, direction=rest[0] if rest else None, **details), plan)


def checked(change: Change, plan: Plan) -> Change:
    """Raises InputError unless it names things that exist in the plan."""
    verb, target, state = change[:3]
    switches = [switch.name for switch in plan.switches]
    if verb == "path" and target[0] not in plan.numbers:
        raise InputError(f"there is no path {target[0]!r}: paths count from 1 to {plan.n}")
    if verb == "link":
        links_between(plan, *target, which=change.which)
    elif verb == "switch":
        known(target[0], switches, "switch")
    elif verb == "srlg":
        groups = sorted({group for link in plan.links for group in link.srlgs})
        target = (known(target[0], groups, "shared-risk group"),)
    elif verb == "agent":
        known(target[0], plan.hosts, "host")
    known(
        state, STATES[verb], {"path": "fault", "agent": "action", "controller": "action"}.get(verb, "state")
    )
    if change.direction is not None:
        known(change.direction, DIRECTIONS, "direction")
    usage = f"write it as `{USAGE[verb]}`"
    if (state == "loss") != (change.percent is not None) or not 0 <= (change.percent or 0) <= 100:
        raise InputError(f"`loss`, and no other fault, takes a percentage from 0 to 100: {usage}")
    if change.size not in (range(_SMALLEST_MTU, LINK_MTU) if state == "mtu" else [None]):
        raise InputError(f"`mtu`, and no other fault, takes {_SMALLEST_MTU} to {LINK_MTU - 1} bytes: {usage}")
    least, most = _RATES
    if (state == "rate") != (change.mbit is not None) or not (
        change.mbit is None or least <= change.mbit <= most
    ):
        raise InputError(f"`rate`, and no other fault, takes {least} to {most} Mbit/s: {usage}")
    return change


def step_on_path(change: Change, route: Sequence[int]) -> int:
    """The place in its route, from 0, of the link that a path's change strikes."""
    if change.which is None:
        return middle(range(len(route)))
    if change.which not in range(1, len(route) + 1):
        (path,) = change.target
        raise InputError(f"the links of path {path} count from 1 to {len(route)}, not {change.which}")
    return change.which - 1


def links_between(plan: Plan, a: str, b: str, *, which: int | None) -> list[int]:
    """Indexes into `plan.wiring`: of all the links between two nodes, or of the `which`-th."""
    nodes = dict.fromkeys(port.node for link in plan.wiring for port in (link.a, link.b))
    for name in (a, b):
        known(name, nodes, "node")
    beyond = {i: link.ends_from(a)[1].node for i, link in enumerate(plan.wiring) if a in link.nodes}
    links = [index for index, node in beyond.items() if node == b]
    if not links:
        joined = ", ".join(dict.fromkeys(beyond.values()))
        raise InputError(f"no link joins {a} and {b}; {a} is joined to {joined}")
    if which is not None and which not in range(1, len(links) + 1):
        raise InputError(f"the links between {a} and {b} count from 1 to {len(links)}, not {which}")
    return links if which is None else [links[which - 1]]
