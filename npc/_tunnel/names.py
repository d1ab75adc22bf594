"""What one end calls its things in the kernel.

All follow from its interface's number, which no other end on the machine has. So an end can tell its own from
everyone else's, even those that an earlier run has left.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from npc._tunnel.config import Config
from npc.protocol._plan import SITES

INNER_PORT = 693  # only root can take it while an end is down
PROTOCOL = "110"  # with which `ip` tags our rules and routes
_STATE = Path("/run/npc-tunnel")


@dataclass(frozen=True)
class Names:
    config: Config

    @property
    def _slot(self) -> int:
        return int(self.config.interface.removeprefix("npc"))

    @property
    def status_socket(self) -> Path:
        return _STATE / f"{self.config.name}{self.config.site}.sock"

    @property
    def firewall(self) -> str:
        """An nftables table."""
        return f"{self.config.interface}_tunnel"

    @property
    def priorities(self) -> range:
        """Of its routing rules: ahead of the main table's, and of those that other tunnels usually add."""
        return range(3000 + 8 * self._slot, 3008 + 8 * self._slot)

    def table(self, path: int) -> int:
        """A path's routing table, and its packets' mark. Path 0 has the routes into the tunnel."""
        return 0x6E700000 + (self._slot << 8) + path

    def wireguard(self, path: int) -> str:
        """wireguard-go needs names that differ across the whole machine, whatever the namespace."""
        return f"{self.config.interface}-{self.config.name}{self.config.site}{path}"

    def is_wireguard(self, interface: str) -> bool:
        return bool(re.fullmatch(self.config.interface + "-[0-9a-f]{6}[ab][0-9]+", interface))

    @property
    def inner_network(self) -> str:
        """Link-local, and clear of the addresses that clouds use."""
        return f"169.254.{1 + int(self.config.name, 16) % 127}.0/24"

    def inner(self, path: int) -> tuple[str, str]:
        """This end's address inside a path's WireGuard, and the peer's."""
        own, start = SITES.index(self.config.site), self.inner_network.removesuffix("0/24")
        return f"{start}{2 * path + own}", f"{start}{2 * path + 1 - own}"
