"""`roles` and `status` as plain data, from the controller's view and the agents' counters."""

from collections.abc import Mapping
from typing import Any

from npc.protocol._plan import SITES, Plan
from npc.protocol._view import View

_UNSENT = ("no_roles", "queue_full", "oversize", "tun_drops")


def describe_roles(plan: Plan, view: View) -> dict[str, Any]:
    return {
        "n": plan.n,
        "t": plan.t,
        "schedule": view.schedule,
        "active": list(view.active),
        "rounds": [list(protecting) for protecting in view.rounds],
        "acknowledged": view.acknowledged,
    }


def describe_status(
    plan: Plan, view: View, controller_runs: bool, agents: Mapping[str, dict[str, Any] | None]
) -> dict[str, Any]:
    connections = [
        _connection(f"{site}{pair}", plan, agents) for pair in range(1, plan.pairs + 1) for site in SITES
    ]
    totals = {
        key: sum(row[key] for row in connections)
        for key in ("sent", "delivered", "decoded", "lost", "dropped")
    }
    return {
        "version": 1,
        "n": plan.n,
        "t": plan.t,
        "pairs": plan.pairs,
        "controller": {"running": controller_runs, "ignored": view.ignored},
        "schedule": view.schedule,
        "margin": view.margin,
        **totals,
        "paths": [_path(number, plan, view, agents) for number in plan.numbers],
        "connections": connections,
        "links_down": list(view.links_down),
        "lans_down": list(view.lans_down),
        "switches": [
            {"name": s.name, "id": s.id, "label": s.label, "state": view.switches[s.name]}
            | {"cause": view.switch_troubles.get(s.name)}
            for s in plan.switches
        ],
        "agents": {
            host: {
                "running": status is not None,
                "paused": False,
                "state": view.agents[host],
                **(status or {}),
            }
            for host, status in agents.items()
        },
    }


def _path(number: int, plan: Plan, view: View, agents: Mapping[str, dict[str, Any] | None]) -> dict[str, Any]:
    path, pair = view.paths[number - 1], plan.pair_of(number)
    row = path.model_dump(mode="json")
    for direction, receiver in (("ab", agents[f"b{pair}"]), ("ba", agents[f"a{pair}"])):
        heard = next(p for p in receiver["paths"] if p["path"] == number) if receiver else {}
        row[direction] |= {key: heard.get(key, 0) for key in ("received", "missed")}
    return {
        "path": number,
        "pair": pair,
        "active": number in view.active,
        "apart": set(plan.hosts[f"a{pair}"].paths).isdisjoint(view.active),
        "nodes": plan.nodes(number, path.links),
        **row,
    }


def _connection(sender: str, plan: Plan, agents: Mapping[str, dict[str, Any] | None]) -> dict[str, Any]:
    receiver = plan.hosts[sender].peer

    def count(host: str, name: str) -> int:
        status = agents[host]
        return int(status["counters"][name]) if status else 0

    return {
        "from": sender,
        "to": receiver,
        "sent": count(sender, "sent"),
        "delivered": count(receiver, "delivered"),
        "decoded": count(receiver, "rebuilt") - count(receiver, "overtaken"),
        "lost": count(receiver, "skipped") - count(receiver, "late"),
        "dropped": sum(count(sender, name) for name in _UNSENT),
    }
