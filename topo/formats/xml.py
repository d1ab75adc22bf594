"""GraphML, GEXF and SNDlib's XML."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from npc._base.errors import InputError
from npc.topo.formats.amounts import NAMES
from npc.topo.formats.records import SRLG, Attributes, Records, key

_NOT_READ = {
    "kml": "KML",
    "svg": "a picture",
    "html": "a web page",
    "mxfile": "a draw.io drawing",
    "osm": "a street map",
}
_MAX_REPEATED = 500  # characters in a namespace or a default, which is copied to every element
_LONG_NAMESPACE = re.compile(
    rf"""xmlns[\w:.-]{{0,200}}\s*=\s*("[^"]{{{_MAX_REPEATED}}}|'[^']{{{_MAX_REPEATED}}})"""
)


def read_xml(text: str, records: Records) -> None:
    text = text.lstrip()
    if _LONG_NAMESPACE.search(text):
        raise InputError(f"an XML namespace is longer than the limit of {_MAX_REPEATED} characters")
    try:
        root = ElementTree.fromstring(text, forbid_dtd="<!ATTLIST" in text)
    except DefusedXmlException:
        raise InputError(
            "it declares XML entities or defaults, which can expand; remove its DOCTYPE"
        ) from None
    except (ParseError, ValueError) as error:
        raise InputError(f"it is not well-formed XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].casefold()
    if not (reader := {"graphml": _graphml, "gexf": _gexf, "network": _sndlib}.get(root.tag)):
        what = f": it is {_NOT_READ[root.tag]}, which is not read" if root.tag in _NOT_READ else ""
        raise InputError(f"its XML starts with <{root.tag[:30]}>, and not as GraphML, GEXF or SNDlib's{what}")
    reader(root, records)


def _graphml(root: Element, records: Records) -> None:
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"it holds {len(graphs)} graphs; keep exactly one")
    if root.find(".//hyperedge") is not None:
        raise InputError("it has hyperedges; replace each with a node and its links")
    names = {each.get("id", ""): each.get("attr.name", each.get("id", "")) for each in root.findall("key")}
    link_defaults: Attributes = {}
    for each in root.findall("key"):
        if each.get("for", "all") in ("edge", "all"):
            link_defaults |= _default(names[each.get("id", "")], each)

    def attributes(element: Element) -> Attributes:
        data = ((each.get("key", ""), each.text or "") for each in element.findall("data"))
        return {key(names.get(name, name)): value for name, value in data}

    records.directed, records.drawn = graphs[0].get("edgedefault") == "directed", True
    if re.search(
        "epsg:4326|longlat", str(attributes(graphs[0]).get("crs")), re.IGNORECASE
    ):  # as OSMnx has it
        records.geographic = True
    for node in graphs[0].iter("node"):
        records.add_node(node.get("id"), dict(_drawn_in_yed(node)) | attributes(node))
    for edge in graphs[0].iter("edge"):
        records.add_link(edge.get("source"), edge.get("target"), link_defaults | attributes(edge))


def _default(name: str, declaration: Element) -> Attributes:
    """For links."""
    default = declaration.findtext("default", "")
    if len(default) > _MAX_REPEATED and key(name) in (*NAMES, *SRLG):
        raise InputError(f"the default {name} is longer than the limit of {_MAX_REPEATED} characters")
    return {key(name): default} if key(name) in (*NAMES, *SRLG) else {}


def _gexf(root: Element, records: Records) -> None:
    if (graph := root.find("graph")) is None:
        raise InputError("its <gexf> has no <graph>")
    titles: dict[tuple[str | None, str | None], str] = {}
    link_defaults: Attributes = {}
    for group in graph.findall("attributes"):
        for each in group.findall("attribute"):
            titles[group.get("class"), each.get("id")] = title = each.get("title", each.get("id", ""))
            link_defaults |= _default(title, each) if group.get("class") == "edge" else {}

    def attributes(element: Element) -> Attributes:
        values = (
            (each.get("for", each.get("id", "")), each.get("value"))
            for each in element.findall("attvalues/*")
        )
        return {key(titles.get((element.tag, name), name)): value for name, value in values}

    for node in graph.iter("node"):
        place = {} if (drawn := node.find("position")) is None else {axis: drawn.get(axis) for axis in "xy"}
        records.add_node(node.get("id"), {"label": node.get("label")} | place | attributes(node))
    for edge in graph.iter("edge"):
        about = link_defaults | {"weight": edge.get("weight")} | attributes(edge)
        records.add_link(edge.get("source"), edge.get("target"), about)
    kinds = {edge.get("type", graph.get("defaultedgetype")) for edge in graph.iter("edge")}
    records.directed, records.drawn = "directed" in kinds, True
    if graph.get("mode") == "dynamic":
        records.notes.append("Its times are not used: every link that it ever has is taken.")


def _drawn_in_yed(node: Element) -> Iterator[tuple[str, str | None]]:
    yield "name", node.findtext("data/*/nodelabel")
    if (box := node.find("data/*/geometry")) is not None:
        yield "x", box.get("x")
        yield "y", f"-{box.get('y')}".removeprefix("--")  # its y grows downwards


def _sndlib(root: Element, records: Records) -> None:
    nodes = root.find("networkstructure/nodes")
    if nodes is None:
        raise InputError("its <network> has no <networkStructure> with <nodes>, as SNDlib's has")
    kind = nodes.get("coordinatesType")
    records.geographic = None if kind is None else kind.casefold() == "geographical"
    for node in nodes.findall("node"):
        records.add_node(node.get("id"), {axis: node.findtext(f"coordinates/{axis}") for axis in "xy"})
    for link in root.findall("networkstructure/links/link"):
        records.add_link(link.findtext("source"), link.findtext("target"), {})
    for each in root.findall("demands/demand"):
        a, b, volume = (each.findtext(name, "").strip() for name in ("source", "target", "demandvalue"))
        records.add_demand(a, b, volume, f"the demand from {a} to {b}")
