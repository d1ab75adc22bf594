"""What an experiment asks of every scheme, inside its testbed's namespaces."""

import time
from collections.abc import Sequence
from pathlib import Path

from npc._base.linux import transmitted
from npc._lab.bare import BareLab
from npc.protocol._plan import middle
from npc.topo.faults.changes import Change


class Measured(BareLab):
    def strike(self, changes: Sequence[Change]) -> float:
        routes = [self.route(k) for k in self.plan.numbers if Change("path", (k,), "down") in changes]
        ports = [self.plan.links[middle(route)].a for route in routes]
        moment = time.time()
        if len(ports) > 1:  # as nearly at once as the kernel allows
            self.network.batch("ip", [(port, f"link set {port.interface} down") for port in ports])
        for change in changes:
            self.apply(change)
        return moment

    def settle(self) -> None:
        raise NotImplementedError

    def routes(self) -> list[list[str]]:
        return [self.plan.nodes(path, self.route(path)) for path in self.plan.numbers]

    def wire_bytes(self) -> int:
        return sum(
            transmitted(port.interface, Path(f"/proc/{self.network.pid(port.node)}/net")).size
            for number in self.plan.numbers
            for port in middle(self.plan.hops(number, self.route(number)))
        )
