"""What every reader returns, nodes and links with their attributes, and what those attributes mean."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from npc._base.errors import InputError
from npc._base.words import counted, printable
from npc.protocol._detour import Edge
from npc.topo.formats.graph import Graph, Node, Point, Unit
from npc.topo.formats.interpolation import interpolate

MAX_NODES = 10_000
MAX_LINKS = 50_000
MS_PER_KM = 0.005  # light in fibre
_EARTH_KM = 6371.0
_MAX_NAME = 200
_MAX_NUMBER = 1e15

# Attribute names, as `key` spells them.
KM = ("km", "lengthkm", "distancekm", "distkm", "length", "distance", "dist")
WEIGHT = ("weight", "cost", "metric")
DELAY = ("delayms", "latencyms", "delay", "latency")
SRLG = ("srlg", "srlgs", "sharedrisk", "sharedriskgroup", "riskgroup")
_NO_GROUP = ("", "-", "none", "null", "nan", "n/a")
_LABEL = ("label", "name")

Attributes = dict[str, Any]


def key(name: str) -> str:
    """An attribute's name without case or punctuation: "Length (km)" is "lengthkm"."""
    return re.sub(r"[\W_]", "", name[:_MAX_NAME].casefold())


class LinkRecord(NamedTuple):
    a: str
    b: str
    attributes: Attributes
    where: str  # for messages


@dataclass
class Records:
    nodes: dict[str, Attributes] = field(default_factory=dict)
    links: list[LinkRecord] = field(default_factory=list)
    directed: bool = False
    geographic: bool | None = None  # whether x and y are degrees; None if the file does not say
    notes: list[str] = field(default_factory=list)

    def add_node(self, name: object, attributes: Mapping[str, Any]) -> None:
        node = _name(name, f"node {len(self.nodes) + 1} has no id")
        if node in self.nodes:
            raise InputError(f"two nodes have the id '{node}'")
        if len(self.nodes) == MAX_NODES:
            raise InputError(f"it has more nodes than the limit of {MAX_NODES:,}")
        self.nodes[node] = _tidy(attributes)

    def add_link(self, a: object, b: object, attributes: Mapping[str, Any], line: int | None = None) -> None:
        where = f"line {line}" if line else f"link {len(self.links) + 1}"
        source, target = (_name(end, f"{where} lacks its source or its target") for end in (a, b))
        if len(self.links) == MAX_LINKS:
            raise InputError(f"it has more links than the limit of {MAX_LINKS:,}")
        self.links.append(LinkRecord(source, target, _tidy(attributes), f"{where} ({source} - {target})"))


def _name(value: object, complaint: str) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    name = "" if value is None else printable(str(value))
    if not name:
        raise InputError(complaint)
    if len(name) > _MAX_NAME:
        raise InputError(f"the name '{name[:30]}...' is longer than the limit of {_MAX_NAME} characters")
    return name


def _tidy(attributes: Mapping[str, Any]) -> Attributes:
    return {
        key(name): value for name, value in attributes.items() if value is not None and str(value).strip()
    }


def to_graph(name: str, records: Records) -> Graph:
    for link in records.links:
        for end in link.a, link.b:
            if end not in records.nodes:
                raise InputError(f"{link.where} ends at '{end}', which is not among the nodes")
    links = [link for link in records.links if link.a != link.b]
    if not links:
        raise InputError("it has no links between nodes")
    loops, notes = len(records.links) - len(links), list(records.notes)
    if records.directed and len(merged := _merge_opposites(links)) < len(links):
        notes.append("Two opposite edges count as one link.")
        links = merged
    links.sort(key=lambda link: sorted((link.a, link.b)))  # so that the file's order breaks no ties

    positions, geographic = _positions(records)
    km = _kilometres(links, positions if geographic else {}, len(records.nodes), notes)
    unit, lengths = _lengths(links, km, notes)
    delays = [_amount(link, DELAY, "ms") for link in links]
    if km is not None:
        delays = [far * MS_PER_KM if delay is None else delay for delay, far in zip(delays, km, strict=True)]
    spellings: dict[str, str] = {}
    return Graph(
        name=name,
        nodes={
            node: Node(node, printable(str(_first(about, _LABEL, node)))[:_MAX_NAME], positions.get(node))
            for node, about in records.nodes.items()
        },
        edges=tuple(
            Edge(k.a, k.b, length, _groups(k, spellings)) for k, length in zip(links, lengths, strict=True)
        ),
        unit=unit,
        delays_ms=None if None in delays else tuple(delay or 0 for delay in delays),
        geographic=geographic,
        loops=loops,
        notes=tuple(notes),
    )


def _merge_opposites(links: Sequence[LinkRecord]) -> list[LinkRecord]:
    unanswered: Counter[tuple[str, str]] = Counter()
    kept = []
    for link in links:
        if unanswered[link.b, link.a]:
            unanswered[link.b, link.a] -= 1
        else:
            unanswered[link.a, link.b] += 1
            kept.append(link)
    return kept


def _first(attributes: Attributes, names: Iterable[str], default: Any = None) -> Any:
    return next((attributes[name] for name in names if name in attributes), default)


def _number(value: object) -> float | None:
    try:
        number = float(str(value).replace(",", "."))
    except ValueError:
        return None
    return number if abs(number) < _MAX_NUMBER else None


def _amount(link: LinkRecord, names: Sequence[str], unit: str = "") -> float | None:
    value = _first(link.attributes, names)
    if value is None:
        return None
    text, name = printable(str(value)), next(name for name in names if name in link.attributes)
    digits = text.casefold().removesuffix(unit).strip()
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
        raise InputError(f"{link.where}: the {name} '{text}' is ambiguous; write it without the comma")
    number = _number(digits)
    if number is None or number < 0:
        raise InputError(f"{link.where}: the {name} must be a number from 0 to 1e15, not '{text[:30]}'")
    return number


def _groups(link: LinkRecord, spellings: dict[str, str]) -> tuple[str, ...]:
    """Names that differ only in case are one group, spelled as in `spellings`."""
    value = _first(link.attributes, SRLG, [])
    if not isinstance(value, list | tuple):
        value = re.split(r"[,;| ]" if re.fullmatch(r"[\d ]+", str(value)) else r"[,;|]", str(value))
    names = [_name(part, "") for part in value if str(part).strip().casefold() not in _NO_GROUP]
    return tuple(dict.fromkeys(spellings.setdefault(name.casefold(), name) for name in names))


def _point(x: object, y: object) -> Point | None:
    east, north = _number(x), _number(y)
    return None if east is None or north is None else (east, north)


def _positions(records: Records) -> tuple[dict[str, Point], bool]:
    """The nodes that have coordinates, and whether those are longitude and latitude."""
    degrees, plain = {}, {}
    for node, about in records.nodes.items():
        if point := _point(_first(about, ("longitude", "lon", "lng")), _first(about, ("latitude", "lat"))):
            degrees[node] = point
        pair = about.get("pos")
        x, y = pair if isinstance(pair, list) and len(pair) == 2 else (about.get("x"), about.get("y"))
        if point := _point(x, y):
            plain[node] = point
    if degrees:
        on_earth = {node: point for node, point in degrees.items() if _on_earth(point)}
        return (on_earth, True) if 2 * len(on_earth) > len(degrees) else (degrees, False)
    if not plain or not all(map(_on_earth, plain.values())):
        return plain, False
    if records.geographic is not None:
        return plain, records.geographic
    # Pixels are whole numbers, and layout programs stay within the unit square.
    values = [value for point in plain.values() for value in point]
    return plain, not all(v.is_integer() for v in values) and any(abs(v) > 1 for v in values)


def _on_earth(point: Point) -> bool:
    return abs(point[0]) <= 180 and abs(point[1]) <= 90


def great_circle_km(a: Point, b: Point) -> float:
    (lon_a, lat_a), (lon_b, lat_b) = map(math.radians, a), map(math.radians, b)
    across = math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    return 2 * _EARTH_KM * math.asin(min(1, math.sqrt(math.sin((lat_b - lat_a) / 2) ** 2 + across)))


def _kilometres(
    links: Sequence[LinkRecord], places: dict[str, Point], nodes: int, notes: list[str]
) -> list[float] | None:
    """Each link's length as given, or else as the crow flies; None if the file says too little."""
    given = [_amount(link, KM, "km") for link in links]
    lacking = [link for link, km in zip(links, given, strict=True) if km is None]
    if lacking and len(places) < max(2, nodes / 3):
        if len(lacking) < len(links):
            raise InputError(f"{lacking[0].where} has no length, though other links do; give it one")
        return None
    if guessed := sum(link.a not in places or link.b not in places for link in lacking):
        notes.append(f"The length of {counted(guessed, 'link')} is estimated: an end has no coordinates.")
        places = interpolate([(link.a, link.b) for link in links], places)
    known = [
        great_circle_km(places[link.a], places[link.b]) if km is None and link.a in places else km
        for link, km in zip(links, given, strict=True)
    ]
    typical = statistics.median([km for km in known if km is not None] or [1])
    return [typical if km is None else km for km in known]


def _lengths(
    links: Sequence[LinkRecord], km: list[float] | None, notes: list[str]
) -> tuple[Unit, list[float]]:
    """What routing minimises: lengths that the file gives, else weights, else distances, else hops."""
    if km is None or all(_first(link.attributes, KM) is None for link in links):
        weights = [_amount(link, WEIGHT) for link in links]
        if weights.count(None) < len(links):
            if None in weights:
                notes.append(f"A missing weight counts as 1 ({counted(weights.count(None), 'link')}).")
            return "weight", [1 if weight is None else weight for weight in weights]
    return ("hops", [1] * len(links)) if km is None else ("km", km)
