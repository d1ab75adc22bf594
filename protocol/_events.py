"""What the controller reports: one JSON object a line."""

import json
from datetime import datetime
from typing import Any, Literal, get_args

Event = dict[str, Any]
EventName = Literal[
    "link_down",
    "link_up",
    "path_down",
    "path_up",
    "path_degraded",
    "switch_down",
    "switch_up",
    "schedule",
    "rerouted",
    "agent_down",
    "agent_up",
    "lan_down",
    "lan_up",
]
EVENT_NAMES: tuple[str, ...] = get_args(EventName)


def to_line(time: float, name: EventName, details: dict[str, Any]) -> str:
    return json.dumps({"time": round(time, 6), "event": name, **details, "version": 1}) + "\n"


def from_lines(text: str) -> list[Event]:
    """The whole lines: the controller may be in the middle of the last."""
    return [json.loads(line) for line in text.split("\n")[:-1]]


def summary(event: Event) -> str:
    """The event's details, in words."""
    parts = []
    if "link" in event:
        parts.append("-".join(event["link"]))
    parts += [event[key] for key in ("switch", "host") if key in event]
    if "path" in event:
        parts.append("spare" if event["path"] is None else f"path {event['path']}")
    if "cause" in event:
        parts.append(event["cause"])
    if "nodes" in event:
        parts.append("now " + " ".join(event["nodes"]))
    if "number" in event:
        parts.append(f"number {event['number']}, on paths {' '.join(map(str, event['active']))}")
    if "margin" in event:
        parts.append(margin_in_words(event["margin"]))
    return ", ".join(parts)


def margin_in_words(margin: int) -> str:
    if margin < 0:
        return "more paths have failed than the code covers"
    return f"survives {margin or 'no'} more failure{'' if margin == 1 else 's'}"


def describe(event: Event) -> str:
    clock = datetime.fromtimestamp(event["time"]).strftime("%H:%M:%S.%f")[:-3]
    return f"{clock}  {event['event']:<13}  {summary(event)}"
