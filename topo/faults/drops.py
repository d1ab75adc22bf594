"""Silent faults: which ports drop frames, and how many they have dropped."""

from collections import Counter

from npc.protocol._plan import Port
from npc.topo.faults.filters import Drop, NftFilter, TcFilter, filter_on
from npc.topo.network.emulation import Network

NO_DROP = Drop()


class Drops:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._dropped: Counter[Port] = Counter()  # by rules that are gone
        self.rules: dict[Port, Drop] = {}

    def has_had(self, port: Port) -> bool:
        return port in self.rules or self._dropped[port] > 0

    def dropped(self, port: Port) -> int:
        return self._dropped[port] + (self._filter(port).dropped() if port in self.rules else 0)

    def set(self, port: Port, drop: Drop) -> None:
        drops = bool(drop.percent or drop.mtu)
        if not drops and port not in self.rules:
            return
        dropped = self.dropped(port)
        self._filter(port).set(drop if drops else None)
        self._dropped[port] = dropped
        self.rules.pop(port, None)
        if drops:
            self.rules[port] = drop

    def _filter(self, port: Port) -> NftFilter | TcFilter:
        return filter_on(port.interface, self._network.namespace(port))
