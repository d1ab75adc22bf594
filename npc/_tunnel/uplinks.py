"""Reads from the machine's own addresses and routes how an uplink reaches machine B. No I/O.

The listings are those of `ip -json address`, and of `ip -json route show table all match ADDRESS`.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from npc._tunnel.config import PathConfig
from npc._tunnel.names import PROTOCOL

Listing = Sequence[dict[str, Any]]


class Uplink(NamedTuple):
    trouble: str = ""  # why it cannot be used
    ifindex: int = 0  # changes when the interface is made anew
    addresses: tuple[str, ...] = ()
    gateway: str | None = None
    routed: bool = True  # or machine B is merely assumed to be on its link


def _hops(routes: Listing, interface: str) -> Iterator[tuple[tuple[int, int], str | None]]:
    """Each way through the interface: its rank, of which the least is best, and its gateway."""
    for route in routes:
        if route.get("protocol") != PROTOCOL and route.get("type", "unicast") == "unicast":
            target = route["dst"]
            length = 0 if target == "default" else int(target.partition("/")[2] or 128)
            for hop in route.get("nexthops", [route]):
                if hop.get("dev") == interface:
                    yield (
                        (-length, route.get("metric", 0)),
                        hop.get("gateway") or hop.get("via", {}).get("host"),
                    )


def survey(path: PathConfig, links: Listing, routes: Listing) -> Uplink:
    name, version = path.uplink or "", path.address.version
    link = next((each for each in links if name in (each.get("ifname"), *each.get("altnames", ()))), None)
    if link is None:
        return Uplink(f"there is no interface {name}")
    if "LOWER_UP" not in link["flags"]:
        return Uplink(f"{name} has no carrier" if "UP" in link["flags"] else f"{name} is switched off")
    addresses = tuple(
        each["local"]
        for each in link.get("addr_info", ())
        if each.get("family") == ("inet6" if version == 6 else "inet")
        and not (each.get("tentative") or each.get("scope") == "link")
    )
    if not addresses:
        return Uplink(f"{name} has no IPv{version} address")
    best = min(_hops(routes, link["ifname"]), key=lambda hop: hop[0], default=None)
    routed = bool(best or path.gateway or {"POINTOPOINT", "NOARP"} & set(link["flags"]))
    return Uplink("", link["ifindex"], addresses, path.gateway or (best[1] if best else None), routed)
