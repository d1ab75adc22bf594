"""GraphML and SNDlib's XML."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from npc._base.errors import InputError
from npc.topo.formats.records import DELAY, KM, SRLG, WEIGHT, Attributes, Records, key

_MAX_REPEATED = 500  # characters in a namespace or a default, which is copied to every element
_LONG_NAMESPACE = re.compile(
    rf"""xmlns[\w:.-]{{0,200}}\s*=\s*("[^"]{{{_MAX_REPEATED}}}|'[^']{{{_MAX_REPEATED}}})"""
)


def read_xml(text: str) -> Records:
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
    if root.tag == "graphml":
        return _graphml(root)
    if root.tag == "network":
        return _sndlib(root)
    raise InputError(f"its XML starts with <{root.tag[:30]}>, not GraphML's <graphml> or SNDlib's <network>")


def _graphml(root: Element) -> Records:
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"it holds {len(graphs)} graphs; keep exactly one")
    if root.find(".//hyperedge") is not None:
        raise InputError("it has hyperedges; replace each with a node and its links")
    names = {each.get("id", ""): each.get("attr.name", each.get("id", "")) for each in root.findall("key")}
    link_defaults: Attributes = {}
    for each in root.findall("key"):
        name, default = key(names[each.get("id", "")]), each.findtext("default", "")
        if each.get("for", "all") in ("edge", "all") and name in (*KM, *WEIGHT, *DELAY, *SRLG):
            if len(default) > _MAX_REPEATED:
                raise InputError(f"the default {name} is longer than the limit of {_MAX_REPEATED} characters")
            link_defaults[name] = default

    def attributes(element: Element) -> Attributes:
        data = ((each.get("key", ""), each.text or "") for each in element.findall("data"))
        return {key(names.get(name, name)): value for name, value in data}

    # Editors write x and y for their canvas; a place on Earth is a Longitude and a Latitude.
    records = Records(directed=graphs[0].get("edgedefault") == "directed", geographic=False)
    for node in graphs[0].iter("node"):
        records.add_node(node.get("id"), dict(_drawn_in_yed(node)) | attributes(node))
    for edge in graphs[0].iter("edge"):
        records.add_link(edge.get("source"), edge.get("target"), link_defaults | attributes(edge))
    return records


def _drawn_in_yed(node: Element) -> Iterator[tuple[str, str | None]]:
    yield "name", node.findtext("data/*/nodelabel")
    if (box := node.find("data/*/geometry")) is not None:
        yield "x", box.get("x")
        yield "y", f"-{box.get('y')}".removeprefix("--")  # its y grows downwards


def _sndlib(root: Element) -> Records:
    nodes = root.find("networkstructure/nodes")
    if nodes is None:
        raise InputError("its <network> has no <networkStructure> with <nodes>, as SNDlib's has")
    kind = nodes.get("coordinatesType")
    records = Records(geographic=None if kind is None else kind.casefold() == "geographical")
    for node in nodes.findall("node"):
        records.add_node(node.get("id"), {axis: node.findtext(f"coordinates/{axis}") for axis in "xy"})
    for link in root.findall("networkstructure/links/link"):
        records.add_link(link.findtext("source"), link.findtext("target"), {})
    return records
