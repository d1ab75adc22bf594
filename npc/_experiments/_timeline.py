"""Faults in the prompt's words, checked against a plan, and random timelines of them."""

import random
import shlex
from collections.abc import Iterator
from typing import Any, NamedTuple

from npc._experiments._scenario import FaultKind, RandomFaults
from npc.coding._errors import InputError
from npc.protocol._plan import Plan
from npc.protocol._view import DIRECTIONS
from npc.topo._words import known

_USAGE = {
    "link": "link NODE NODE down|up [K]",
    "path": "path K down|up|blackhole|loss PERCENT [ab|ba]",
    "switch": "switch NAME down|up",
    "srlg": "srlg NAME down|up",
    "controller": "controller stop|start",
    "agent": "agent HOST stop|start",
}
_CARRIER, _PROCESS = ("down", "up"), ("stop", "start")
_WARM_UP = 1.0  # seconds before the first random fault
_FLAPS, _FLAP_TIME = 3, 0.02


class Change(NamedTuple):
    """A fault or a repair: `Testbed`'s method `verb`, called with `target`, `state` and `details`."""

    verb: str
    target: tuple[Any, ...]
    state: str
    details: tuple[Any, ...] = ()

    @property
    def call(self) -> tuple[Any, ...]:
        return self.verb, *self.target, self.state, *self.details

    @property
    def is_repair(self) -> bool:
        return self.state in ("up", "start")

    def repair(self) -> "Change":
        details = (None, self.details[1]) if self.verb == "path" else self.details
        return Change(self.verb, self.target, "start" if self.state == "stop" else "up", details)

    def __str__(self) -> str:
        return shlex.join(f"{w:g}" if isinstance(w, float) else str(w) for w in self.call if w is not None)


class Step(NamedTuple):
    at: float
    change: Change
    counts: bool  # as a fault: a repair does not, nor do a flap's later cuts


def parse_change(line: str, plan: Plan, scheme: str) -> Change:
    try:
        verb, *words = shlex.split(line)
    except ValueError:
        raise InputError("write a fault as at the prompt, such as `path 1 down`") from None
    known(verb, _USAGE, "fault")
    if (verb == "agent" and scheme != "npc") or (verb == "controller" and scheme not in ("npc", "reroute")):
        raise InputError(f"the scheme {scheme} has no {verb}")
    switches = [switch.name for switch in plan.switches]
    try:
        match verb, words:
            case "path", [number, state, *rest]:
                return _path(int(number), state, rest, plan)
            case "link", [a, b, state, *rest] if len(rest) < 2:
                which = int(rest[0]) if rest else None
                _check_link(
                    *(known(node, [*switches, *plan.hosts], "node") for node in (a, b)),
                    which=which,
                    plan=plan,
                )
                return Change(verb, (a, b), known(state, _CARRIER, "state"), (which,))
            case "switch", [name, state]:
                return Change(verb, (known(name, switches, "switch"),), known(state, _CARRIER, "state"))
            case "srlg", [name, state]:
                groups = sorted({group for link in plan.links for group in link.srlgs})
                return Change(
                    verb, (known(name, groups, "shared-risk group"),), known(state, _CARRIER, "state")
                )
            case "agent", [host, state]:
                return Change(verb, (known(host, plan.hosts, "host"),), known(state, _PROCESS, "action"))
            case "controller", [state]:
                return Change(verb, (), known(state, _PROCESS, "action"))
    except InputError:
        raise
    except ValueError:
        pass
    raise InputError(f"write it as `{_USAGE[verb]}`")


def _path(number: int, state: str, rest: list[str], plan: Plan) -> Change:
    if number not in plan.numbers:
        raise InputError(f"there is no path {number}: paths count from 1 to {plan.n}")
    known(state, (*_CARRIER, "blackhole", "loss"), "fault")
    percent = None
    if state == "loss":
        percent = float(rest.pop(0).removesuffix("%") if rest else "")
        if not 0 < percent <= 100:
            raise InputError("`loss` takes a percentage above 0 and up to 100")
    if len(rest) > 1:
        raise InputError(f"write it as `{_USAGE['path']}`")
    direction = known(rest[0], DIRECTIONS, "direction") if rest else None
    return Change("path", (number,), state, (percent, direction))


def _check_link(a: str, b: str, *, which: int | None, plan: Plan) -> None:
    beyond = [link.ends_from(a)[1].node for link in plan.links if a in (link.a.node, link.b.node)]
    if b not in beyond:
        raise InputError(f"no link joins {a} and {b}; {a} is joined to {', '.join(dict.fromkeys(beyond))}")
    if which is not None and not 1 <= which <= beyond.count(b):
        raise InputError(f"the links between {a} and {b} count from 1 to {beyond.count(b)}, not {which}")


def random_timeline(settings: RandomFaults, n: int, at_once: int, seed: int) -> list[Step]:
    """Never more than `at_once` paths are at fault, and all is repaired at the end.

    A fault keeps `settings.pause` from the last repair: a round in flight across both would lose both paths.
    """
    chance, steps = random.Random(seed), []
    broken: dict[int, Change] = {}  # by path; 0 is the controller
    at, repaired, left = _WARM_UP, 0.0, settings.count
    while left or broken:
        room = len(broken.keys() - {0}) < at_once
        kinds = [kind for kind in settings.kinds if (0 not in broken if kind == "controller" else room)]
        # Only room on the paths invites a fault, or the controller would be killed whenever they are full.
        if left and kinds and (not broken or (room and chance.random() < 0.7)):
            kind, left = chance.choice(kinds), left - 1
            path = (
                0 if kind == "controller" else chance.choice([k for k in range(1, n + 1) if k not in broken])
            )
            at = max(at, repaired + settings.pause)
            for index, change in enumerate(_draw(kind, path, chance)):
                steps.append(Step(at + index * _FLAP_TIME, change, counts=not index))
                repaired = steps[-1].at if change.is_repair else repaired
            broken[path] = steps[-1].change
        else:
            steps.append(Step(at, broken.pop(chance.choice(sorted(broken))).repair(), counts=False))
            repaired = at
        at = steps[-1].at + chance.uniform(0.5, 1.5) * settings.interval
    return steps


def _draw(kind: FaultKind, path: int, chance: random.Random) -> Iterator[Change]:
    if kind == "controller":
        yield Change("controller", (), "stop")
    elif kind in ("cut", "flap"):
        cut = Change("path", (path,), "down", (None, None))
        yield from [cut, cut.repair()] * (_FLAPS - 1 if kind == "flap" else 0)
        yield cut
    else:
        percent = float(chance.randrange(10, 91)) if kind == "loss" else None
        yield Change("path", (path,), kind, (percent, chance.choice((None, None, *DIRECTIONS))))
