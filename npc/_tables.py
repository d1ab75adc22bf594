"""`roles` and `status` as text."""

from collections.abc import Iterable, Sequence
from typing import Any

from npc._schedule_table import notes, table
from npc.coding import Schedule
from npc.protocol._events import margin_in_words

_TROUBLE = (
    *("no_roles", "queue_full", "oversize", "tun_drops", "socket_drops"),
    *("malformed", "misdirected", "stale", "unverified", "late"),
)


def columns(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Plain columns; those that hold whole numbers are flush right."""
    rows = list(rows)
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    lines = [""] * len(cells)
    for index in range(len(header)):
        width = max(len(row[index]) for row in cells)
        align = str.rjust if rows and isinstance(rows[0][index], int) else str.ljust
        lines = [line + align(row[index], width) + "  " for line, row in zip(lines, cells, strict=True)]
    return "\n".join(line.rstrip() for line in lines)


def roles_text(roles: dict[str, Any], demand: Sequence[float] | None = None) -> str:
    schedule = Schedule(roles["n"], roles["t"], roles["rounds"])
    pending = "" if roles["acknowledged"] else " (not yet acknowledged by every agent)"
    lines = [f"Schedule {roles['schedule']}{pending}", table(schedule, roles["active"])]
    return "\n".join(lines + (notes(schedule, demand) if len(roles["active"]) == roles["n"] else []))


def status_text(status: dict[str, Any]) -> str:
    margin = margin_in_words(status["margin"])
    headline = f"n={status['n']}, t={status['t']}, schedule {status['schedule']}: {margin}"
    if not status["controller"]["running"]:
        headline += "\nThe controller is stopped: the paths are shown as it last saw them."
    paths = columns(("path", "state", "a to b", "b to a", "route"), map(_path_row, status["paths"]))
    keys = ("sent", "delivered", "decoded", "lost", "dropped")
    connections = [
        (f"{row['from']} > {row['to']}", *(row[key] for key in keys)) for row in status["connections"]
    ]
    parts = [headline, paths, columns(("connection", *keys), connections)]
    labelled = [(s["name"], s["state"], s["label"]) for s in status["switches"] if s["label"] != s["name"]]
    if labelled:
        parts.append(columns(("switch", "state", "label"), labelled))
    remarks = [remark for host, agent in status["agents"].items() if (remark := _remark(host, agent))]
    remarks += [f"{host}: cut off from its site's LAN, so it is unprotected" for host in status["lans_down"]]
    remarks += [
        f"{switch['name']}: {switch['cause'] or 'not connected'}"
        for switch in status["switches"]
        if switch["state"] == "down"
    ]
    if status["controller"]["ignored"]:
        remarks.append(f"controller: ignored {status['controller']['ignored']} control frames")
    return "\n\n".join(parts + ["\n".join(remarks)] * bool(remarks))


def _path_row(path: dict[str, Any]) -> tuple[object, ...]:
    use = ", apart" if path["apart"] else ", unused" * (not path["active"])
    state = path["state"] + ", recovering" * path["recovering"] + use
    return path["path"], state, _direction(path["ab"]), _direction(path["ba"]), " ".join(path["nodes"])


def _direction(way: dict[str, Any]) -> str:
    if way["state"] not in ("up", "degraded"):
        return str(way["state"])
    return f"{way['state']}, " + ("drops large frames" if way["narrow"] else f"{way['loss']}% loss")


def _remark(host: str, agent: dict[str, Any]) -> str:
    if not agent["running"]:
        return f"{host}: its agent is stopped"
    remarks = [f"{name} {agent['counters'][name]}" for name in _TROUBLE if agent["counters"][name]]
    if agent["paused"] or agent["state"] == "down":
        remarks.insert(
            0, "its agent is paused" if agent["paused"] else "the controller cannot hear its agent"
        )
    if agent["schedule"] is None:
        remarks.insert(0, "no roles yet, so it drops packets until the controller assigns some")
    return f"{host}: {', '.join(remarks)}" if remarks else ""
