"""Which event should follow a change, so that the prompt can wait for it and print it."""

from collections.abc import Iterable

from npc._lab.coded import CodedLab
from npc.topo.faults.changes import Change, links_between

Expected = dict[str, object] | None  # some of the event's keys
_PATH_STATES = {"up": "up", "down": "down", "blackhole": "down", "drop": "down", "mtu": "degraded"}


def expected_event(lab: CodedLab, change: Change) -> Expected:
    """Beside those of a carrier's change. Ask before the change is made."""
    match change.verb:
        case "switch":
            return _of_switch(lab, change)
        case "link":
            return _of_link(lab, change)
        case "path":
            return _of_paths(lab, change, change.target)
    return None


def _of_switch(lab: CodedLab, change: Change) -> Expected:
    (name,), state, view = change.target, change.state, lab.view()
    is_up = view.switches[name] == "up"
    if state == "flush" or (state != "drop" and is_up != change.is_repair):
        return {"event": "switch_up" if state in ("flush", "up") else "switch_down", "switch": name}
    if "drop" not in (state, lab.switch_faults().get(name)):
        return None
    crossing = [k for k, path in enumerate(view.paths, 1) if name in lab.plan.nodes(k, path.links)]
    return _of_paths(lab, change, crossing)


def _of_link(lab: CodedLab, change: Change) -> Expected:
    plan, view = lab.plan, lab.view()
    links = links_between(plan, *change.target, which=change.which)
    if links[0] >= len(plan.links):  # to a LAN
        host = plan.wiring[links[0]].a.node
        news = change.state in ("up", "down", "blackhole") and (host in view.lans_down) == change.is_repair
        return {"event": "lan_up" if change.is_repair else "lan_down", "host": host} if news else None
    silent = any(row["index"] in links and not row["down"] for row in lab.fault_report())
    if change.is_repair and not silent:
        return None
    return _of_paths(lab, change, [k for k, path in enumerate(view.paths, 1) if set(links) & set(path.links)])


def _of_paths(lab: CodedLab, change: Change, paths: Iterable[int]) -> Expected:
    becomes = _PATH_STATES.get(change.state)
    if not becomes or change.takes_carrier or (change.is_repair and change.direction):
        return None
    now = lab.view().paths
    return next(({"event": f"path_{becomes}", "path": k} for k in paths if now[k - 1].state != becomes), None)
