"""One end's file. docs/tunnel.md describes it. No message here may show a key."""

import re
import sys
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_interface, ip_network
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, SecretStr, ValidationError, model_validator
from typing_extensions import Self

from npc._base.errors import InputError
from npc._base.files import require_secret
from npc._base.text import read_text
from npc._base.words import printable
from npc.protocol._plan import Frozen, Site, explain

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MOST_PATHS = 16
SAFE_MTU = 1280  # which IPv6 demands of every link
_KEY = re.compile(r"[A-Za-z0-9+/]{42}[AEIMQUYcgkosw048]=")
_ENDPOINT = re.compile(r"\[(?P<six>[^\]]*)\](?::(?P<port6>.*))?|(?P<four>[^:]*)(?::(?P<port4>[^:]*))?")


def split_endpoint(text: str, port: int = 0) -> tuple[IPv4Address | IPv6Address, int]:
    """ADDRESS[:PORT], with an IPv6 address in brackets if it has a port. Raises ValueError."""
    match = _ENDPOINT.fullmatch(text)
    host, given = (match["six"] or match["four"], match["port6"] or match["port4"]) if match else (text, None)
    try:
        address = ip_address(host or "")
    except ValueError:
        raise ValueError("it needs an IP address, as in 198.51.100.7:51821 or [2001:db8::7]:51821") from None
    if address.is_multicast or address.is_unspecified or address.is_link_local:
        raise ValueError(f"{address} is not an address at which a machine can be reached")
    if given is not None:
        port = int(given) if re.fullmatch("[0-9]{1,5}", given) else 0
    if not 0 < port < 65536:
        raise ValueError("it needs a port from 1 to 65535")
    return address, port


def join_endpoint(address: IPv4Address | IPv6Address, port: int) -> str:
    return f"[{address}]:{port}" if address.version == 6 else f"{address}:{port}"


def _key(key: SecretStr) -> SecretStr:
    if not _KEY.fullmatch(key.get_secret_value()):
        raise ValueError("this is not a WireGuard key, which is 44 characters of base64: copy the file again")
    return key


def _uplink(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.@+-]{0,14}", name):
        raise ValueError("this is not an interface's name: see `ip link`")
    return name


def _interface(name: str) -> str:
    if not re.fullmatch("npc[1-9]?[0-9]", name):
        raise ValueError("it must be one of npc0 to npc99")
    return name


def _own_address(text: str) -> str:
    try:
        return str(ip_interface(text))
    except ValueError:
        raise ValueError("this is not an address such as 10.99.0.1/30") from None


def _network(text: str) -> str:
    try:
        return str(ip_network(text))
    except ValueError:
        raise ValueError("this is not a network such as 192.168.7.0/24, with no bit of a host set") from None


def _gateway(text: str) -> str:
    try:
        return str(ip_address(text.partition("%")[0]))
    except ValueError:
        raise ValueError("this is not an IP address") from None


_Key = Annotated[SecretStr, AfterValidator(_key)]
_Endpoint = Annotated[str, AfterValidator(lambda text: join_endpoint(*split_endpoint(text)))]
_Networks = tuple[Annotated[str, AfterValidator(_network)], ...]


class PathConfig(Frozen):
    endpoint: _Endpoint  # at machine B
    uplink: Annotated[str, AfterValidator(_uplink)] | None = None  # of machine A
    gateway: Annotated[str, AfterValidator(_gateway)] | None = None
    mbit: float | None = Field(default=None, ge=0.1, le=1e6, strict=True)  # that this end can send
    mtu: int = Field(default=SAFE_MTU, ge=576, le=9000, strict=True)
    private_key: _Key
    peer_key: _Key

    @property
    def address(self) -> IPv4Address | IPv6Address:
        return split_endpoint(self.endpoint)[0]

    @property
    def port(self) -> int:
        return split_endpoint(self.endpoint)[1]

    @property
    def inner_mtu(self) -> int:
        """Less the headers of IP, UDP and WireGuard."""
        return self.mtu - (40 if self.address.version == 6 else 20) - 8 - 32

    @property
    def datagram(self) -> int:
        """The largest, inside WireGuard's IPv4 and UDP."""
        return self.inner_mtu - 28


class Config(Frozen):
    version: Literal[1]
    name: str = Field(pattern="^[0-9a-f]{6}$")  # the same at both ends
    site: Site
    t: int = Field(ge=0, strict=True)
    interface: Annotated[str, AfterValidator(_interface)] = "npc0"
    addresses: tuple[Annotated[str, AfterValidator(_own_address)], ...] = Field(min_length=1)
    routes: _Networks = ()  # reached through the tunnel
    networks: _Networks = ()  # on this side, which may use it
    metrics: _Endpoint | None = None
    path: tuple[PathConfig, ...] = Field(min_length=1, max_length=MOST_PATHS)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        paths = self.paths
        if self.t >= len(paths):
            raise ValueError(f"t must be less than the number of paths, {len(paths)}")
        if len({path.port for path in self.path}) < len(paths):
            raise ValueError("each path needs a port of its own")
        if len({path.mbit is None for path in self.path}) > 1:
            raise ValueError("give mbit for every path, or for none")
        for number, path in paths.items():
            if self.site == "a" and not path.uplink:
                raise ValueError(f"path {number} needs an uplink")
            if path.gateway and ip_address(path.gateway).version != path.address.version:
                raise ValueError(
                    f"path {number}'s gateway must be IPv{path.address.version}, as its endpoint is"
                )
            if any(path.address in ip_interface(own).network for own in self.addresses):
                raise ValueError(f"path {number}'s endpoint lies among the protected addresses")
        if self.metrics:
            address = split_endpoint(self.metrics)[0]
            if not address.is_loopback and address not in {ip_interface(own).ip for own in self.addresses}:
                raise ValueError(
                    "metrics are served only on the loopback, or on this end's protected address"
                )
        return self

    @property
    def paths(self) -> dict[int, PathConfig]:
        return dict(enumerate(self.path, 1))

    @property
    def is_gateway(self) -> bool:
        """The peer's default route leads here."""
        return any(network.endswith("/0") for network in self.networks)


def parse(text: str, origin: str) -> Config:
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        place = re.search(r"\(at .*\)$", str(error))
        raise InputError(f"{origin} is not TOML {place[0] if place else ''}".strip()) from None
    if (version := content.get("version")) != 1 or version is True:
        raise InputError(f"{origin} is not a tunnel's file of version 1: `npc tunnel init` writes them")
    try:
        return Config.model_validate(content)
    except ValidationError as error:
        cause = re.sub(r"^path\.(\d+)\.?", lambda found: f"path {int(found[1]) + 1}, ", explain(error))
        raise InputError(f"{origin}: {printable(re.sub('[A-Za-z0-9+/]{40,}=?', '...', cause))}") from None


def load(file: Path) -> Config:
    text = read_text(file)
    require_secret(file)
    return parse(text, printable(str(file)))
