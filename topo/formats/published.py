"""The line formats of published data sets and generators: Rocketfuel, REPETITA, BRITE, CAIDA and Inet."""

import re
from collections.abc import Iterator

from npc._base.errors import InputError
from npc.topo.formats.records import Records

_Lines = list[tuple[int, list[str]]]
CAIDA_LINE = re.compile(r"\d+\|\d+\|-?[012](\|[\w,]*)?")
ROUTER_LINE = re.compile(r"(\d+)\s+@(\S+).*?->(.*)")


def words_by_line(text: str) -> _Lines:
    lines = ((number, line.split()) for number, line in enumerate(text.split("\n"), 1))
    return [(number, words) for number, words in lines if words and words[0][0] != "#"]


def _of_width(lines: _Lines, width: int, form: str) -> Iterator[tuple[int, list[str]]]:
    for number, words in lines:
        if len(words) < width:
            raise InputError(f"line {number}: expected {form}")
        yield number, words


def _sections(text: str, heading: str) -> dict[str, _Lines]:
    """`heading` matches a section's name, and maybe how many lines it has."""
    sections: dict[str, _Lines] = {}
    lines: _Lines = []
    counts = {}
    for number, words in words_by_line(text):
        if found := re.fullmatch(heading, " ".join(words), re.IGNORECASE):
            lines, counts[found[1].casefold()] = sections.setdefault(found[1].casefold(), []), found[2]
        elif lines or words[0] != "label":
            lines.append((number, words))
    for name, count in counts.items():
        if count and len(sections[name]) < int(count):
            raise InputError(f"it has {len(sections[name])} of its {count} {name}; is the file cut short?")
    return sections


def _repetita_sections(text: str) -> dict[str, _Lines]:
    return _sections(text, r"(NODES|EDGES|DEMANDS)(?: (\d{1,9}))?")


def read_repetita(text: str, records: Records) -> None:
    """Nodes are known by their places in the list. Edges have a direction, and delays are in microseconds."""
    sections = _repetita_sections(text)
    for place, (_, words) in enumerate(sections.get("nodes", [])):
        records.add_node(place, dict(zip(("label", "x", "y"), words, strict=False)))
    for number, words in _of_width(sections.get("edges", []), 6, "LABEL SRC DEST WEIGHT BW DELAY"):
        records.add_link(words[1], words[2], {"weight": words[3], "delay": words[5]}, number)
    records.directed, records.delay_unit = True, "us"


def read_repetita_demands(text: str, records: Records) -> None:
    for number, words in _of_width(_repetita_sections(text).get("demands", []), 4, "LABEL SRC DEST BW"):
        records.add_demand(words[1], words[2], words[3], f"line {number}")


def read_brite(text: str, records: Records) -> None:
    """Its plane is in km, and a link between two ASes has the delay -1."""
    sections = _sections(text, r"(Nodes|Edges): ?(?:\( ?(\d{1,9}) ?\))?:?")
    for _, words in _of_width(sections.get("nodes", []), 3, "ID X Y ..."):
        records.add_node(words[0], {"x": words[1], "y": words[2]})
    edges = sections.get("edges", [])
    for number, words in _of_width(edges, 5, "ID FROM TO LENGTH DELAY ..."):
        records.add_link(
            words[1], words[2], {"km": words[3], "delay": None if words[4][0] == "-" else words[4]}, number
        )
    records.directed = any(words[-1] == "D" for _, words in edges)
    records.geographic, records.delay_unit = False, "ms"


def read_caida(text: str, records: Records) -> None:
    """A relationship is a link, whichever AS pays."""
    for number, words in words_by_line(text):
        if not CAIDA_LINE.fullmatch(line := "".join(words)):
            raise InputError(f"line {number}: expected AS|AS|RELATIONSHIP")
        a, b = line.split("|")[:2]
        records.join(a, b, {}, number)
    records.directed = True


def read_rocketfuel(text: str, records: Records, latencies: bool = False) -> None:
    """A map of routers (.cch), or the weights or latencies that were inferred for its links."""
    lines, records.directed, records.delay_unit = words_by_line(text), True, "ms"
    routers = [(number, found) for number, words in lines if (found := ROUTER_LINE.match(" ".join(words)))]
    for _, found in routers:
        records.add_node(found[1], {"label": found[2].replace("+", " ")})
    for number, found in routers:
        for other in re.findall(r"<(\d+)>", found[3].partition("=")[0]):  # those in braces are of other ISPs
            records.join(found[1], other, {}, number)
    for number, words in () if routers else _of_width(lines, 3, "ROUTER ROUTER NUMBER"):
        records.join(
            words[0], words[1], {"weight": words[2], "delay": words[2] if latencies else None}, number
        )
    if not routers and not records.hints.format:
        taken, other = ("latencies in ms", "rocketfuel") if latencies else ("weights", "rocketfuel-latencies")
        records.notes.append(
            f"Its numbers are taken as Rocketfuel's {taken}; otherwise give --format {other}."
        )


def looks_like_inet(text: str) -> bool:
    lines = [words for _, words in words_by_line(text)]
    if not lines or not re.fullmatch(r"\d{1,9} \d{1,9}", " ".join(lines[0])):
        return False
    nodes, links = map(int, lines[0])
    ids = [words[0] for words in lines[1 : nodes + 1]]
    whole = len(lines) == 1 + nodes + links and all(len(words) == 3 for words in lines[1:])
    return whole and nodes > 1 and ids in ([str(k + start) for k in range(nodes)] for start in (0, 1))


def read_inet(text: str, records: Records) -> None:
    """The numbers of nodes and links; each node's id, x and y; each link's ends and weight."""
    if not looks_like_inet(text):
        raise InputError("its lines do not match the numbers of nodes and links that Inet's files start with")
    (_, counts), *lines = words_by_line(text)
    for _, (node, x, y) in lines[: int(counts[0])]:
        records.add_node(node, {"x": x, "y": y})
    for number, (a, b, weight) in lines[int(counts[0]) :]:
        records.add_link(a, b, {"weight": weight}, number)
    records.geographic = False
