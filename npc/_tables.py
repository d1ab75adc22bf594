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
    if status["controller"]["ignored"]:
        remarks.append(f"controller: ignored {status['controller']['ignored']} control frames")
    return "\n\n".join(parts + ["\n".join(remarks)] * bool(remarks))


def _path_row(path: dict[str, Any]) -> tuple[object, ...]:
    state = path["state"] + ", recovering" * path["recovering"] + ", unused" * (not path["active"])
    directions = (
        f"{d['state']}, {d['loss']}% loss" if d["state"] in ("up", "degraded") else d["state"]
        for d in (path["ab"], path["ba"])
    )
    return path["path"], state, *directions, " ".join(path["nodes"])


def _remark(host: str, agent: dict[str, Any]) -> str:
    if not agent["running"]:
        return f"{host}: its agent is stopped"
    remarks = [f"{name} {agent['counters'][name]}" for name in _TROUBLE if agent["counters"][name]]
    if agent["schedule"] is None:
        remarks.insert(0, "no roles yet, so it drops packets until the controller assigns some")
    return f"{host}: {', '.join(remarks)}" if remarks else ""
