"""The rerouting controller's decisions, with no I/O and no clock."""

from npc._baselines.edges import choices
from npc._baselines.schemes import PROBE_MS
from npc.protocol._plan import SITES, Plan, Port, Site

_MISSES = 3


class Routing:
    """A path is alive while all its ports are up and probes cross it both ways.

    Time is counted in probes sent, so a controller that was not scheduled does not blame the path.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._path_of = {port: k for k in plan.numbers for hop in plan.hops(k)[1:-1] for port in hop}
        self._ports_down: set[Port] = set()
        self._unanswered = {(path, site): 0 for path in plan.numbers for site in SITES}
        self._patience = {
            k: _MISSES + plan.delay_ms(plan.paths[k - 1].links) // PROBE_MS for k in plan.numbers
        }

    def port_changed(self, port: Port, down: bool) -> None:
        if down and port in self._path_of:
            self._ports_down.add(port)
        else:
            self._ports_down.discard(port)

    def probes_sent(self) -> None:
        for key in self._unanswered:
            self._unanswered[key] += 1

    def probe_arrived(self, path: int, site: Site) -> None:
        self._unanswered[path, site] = 0

    def dead(self) -> set[int]:
        silent = {path for (path, _), count in self._unanswered.items() if count > self._patience[path]}
        return silent | {self._path_of[port] for port in self._ports_down}

    def routes(self) -> dict[int, int]:
        """Each pair's best living path, or its own if none lives."""
        dead, routes = self.dead(), {}
        for host in self._plan.hosts.values():
            paths = choices(self._plan, host)
            routes[host.pair] = next((path for path in paths if path not in dead), paths[0])
        return routes
