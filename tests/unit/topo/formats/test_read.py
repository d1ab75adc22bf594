import json
from pathlib import Path

import networkx as nx
import pytest

from npc._base.errors import InputError
from npc._base.text import MAX_BYTES
from npc.topo.formats.places import great_circle_km
from npc.topo.formats.read import read_graph
from npc.topo.formats.records import MAX_LINKS, MAX_NODES

DATA = Path(__file__).parent / "data"
TRIANGLE = [("A", "B", 1280.5), ("A", "C", 2.25), ("C", "B", 160)]


@pytest.fixture
def read(tmp_path):
    def read(content, groups=None):
        (tmp_path / "net").write_bytes(content if isinstance(content, bytes) else content.encode())
        (tmp_path / "groups").write_text(groups or "")
        return read_graph(str(tmp_path / "net"), groups and str(tmp_path / "groups"))

    return read


def content(graph):
    return graph.nodes, graph.edges, graph.unit, graph.geographic, graph.loops


def links(graph):
    return [edge[:3] for edge in graph.edges]


def test_the_zoo_s_quirks():
    graph = read_graph(str(DATA / "zoo.graphml"))
    assert content(graph) == content(read_graph(str(DATA / "zoo.gml")))
    labels = [node.label for node in graph.nodes.values()]
    assert labels == ["Zürich", "Genève", "R&D (Bern)", "None", "None", "5", "1"]
    assert (len(graph.edges), graph.loops, graph.unit) == (8, 1, "km")
    assert links(graph)[:2] == [("0", "1", pytest.approx(224.2, abs=0.5))] * 2
    assert graph.delays_ms[0] == pytest.approx(1.12, abs=0.01)
    assert "4 links is estimated" in graph.notes[0]


def test_a_quarter_of_the_equator():
    assert great_circle_km((135, 0), (-135, 0)) == pytest.approx(40030 / 4, abs=1)


def test_sndlib_s_two_forms_agree():
    graph = read_graph(str(DATA / "sndlib.xml"))
    assert content(graph) == content(read_graph(str(DATA / "sndlib.txt")))
    assert (list(graph.nodes), len(graph.edges), graph.unit) == (["ch1.ch", "Genève", "3"], 3, "km")


def test_pixels_are_not_degrees(read):
    graph = read("?SNDlib\nNODES (\nA ( 10.00 20.00 )\nB ( 50.00 80.00 )\n)\nLINKS (\nL ( A B ) 0 ( )\n)")
    assert (graph.geographic, graph.unit, graph.delays_ms) == (False, "hops", None)
    assert not read_graph("topohub:sndlib/france").delays_ms


@pytest.mark.parametrize("file", sorted(DATA.iterdir()), ids=lambda file: file.name)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "latin-1"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_any_encoding_gives_the_same_graph(read, file, encoding, newline):
    text = file.read_text("latin-1" if file.name == "sndlib.xml" else "utf-8")
    assert content(read(text.replace("\n", newline).encode(encoding))) == content(read_graph(str(file)))


@pytest.mark.parametrize(
    "text",
    [
        "A B 1280.5\nA C 2.25 # short\nC B 160\n",
        "A B 1280,5\nA C 2,25\nC B 160\n",
        "Links of my network\n\nA B 1280.5\nA C 2.25\nC B 160\n",
        "A\tB\t1280.5\nA\tC\t2.25\nC\tB\t160\n",
        "A;B;1.280,5\nA;C;2,25\nC;B;160\n",
        "sep=;\nBackbone, 2024;;\n;;\nFROM;TO;Length (km)\nA;B;1280,5\nA;C;2,25\n;;\nC;B;160 km\n",
        'id,km,Target,Source\n1,"1,280.5",B,A\n2,2.25,C,A\n3,160,B,C\n',
        'from,to,"Length\n(km)",note\nA,B,1280.5,"two\nlines"\nA,C,2.25\nC,B,160\n',
        ",City 1,City 2,Distance\n, A , B ,1280.5\n,A,C,2.25\n,C,B,160\n",
        "A B 1280.5\nB A 1280.5\nA C 2.25\nC A 2.25\nC B 160\nB C 160\n",
    ],
)
def test_tables_as_people_write_them(read, text):
    assert links(read(text)) == TRIANGLE


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph, nx.DiGraph])
@pytest.mark.parametrize("form", ["gml", "graphml", "edgelist", "json"])
def test_what_networkx_writes(tmp_path, kind, form):
    written = nx.Graph()
    written.add_weighted_edges_from(TRIANGLE)
    file = tmp_path / "net"
    if form == "json":
        file.write_text(json.dumps(nx.node_link_data(kind(written))))
    else:
        getattr(nx, f"write_{form}")(kind(written), file)
    graph = read_graph(str(file))
    assert graph.unit == "weight"
    assert sorted(edge.length for edge in graph.edges) == [2.25, 160, 1280.5]
    assert {node.label for node in graph.nodes.values()} == {"A", "B", "C"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        ("hello\n", "not GraphML, GML"),
        ("A B 1\nB C -2\n", "line 2 .* not '-2'"),
        ("A B 1\nB C nan\n", "line 2 .* not 'nan'"),
        ("A B 1O\nB C 2\n", "line 1 .* not '1O'"),
        ("A B 1\nB C\nC A 2\n", "line 2 .* no length"),
        ("A B\nC\n", "line 2 lacks"),
        ("A;B;1,234\nB;C;7\n", "line 1: '1,234' is ambiguous"),
        ("A;B;1.234\nB;C;7\n", "line 1: '1.234' is ambiguous"),
        ("from,to,km\nA,B,1,5\n", "line 2 has more than 3 columns"),
        ('A,B\nB,"C\nC,D\n', "line 2 opens a quote"),
        (f'<graphml xmlns="{"x" * 600}"/>', "limit of 500"),
        ("Bern Basel\nbern Chur\n", "differ only in case"),
        ("graph [ node [ id 1 ] node [ id 1 ] ]", "two nodes have the id '1'"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "'2', which is not among"),
        ("graph [ node [ id 1 ]", "cut short"),
        ("graph [" + " a [" * 5000, "out of place"),
        ("?SNDlib\nNODES (\nA\n", "cut short"),
        ("<graphml><graph>", "not well-formed"),
        ("<html/>", "<html>"),
        ('<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>', "entities"),
        ('<!DOCTYPE g [<!ATTLIST node a CDATA "aa">]><graphml/>', "entities or defaults"),
        ("{", "not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
        ('{"nodes": [null], "links": [1]}', "node 1 must be an object"),
        ('{"nodes": 3}', "needs the lists"),
        (b" " * (MAX_BYTES + 1), "limit of 8 MiB"),
        ("".join(f"hub {i}\n" for i in range(MAX_NODES)), "limit of 10,000"),
        ("A B\n" * (MAX_LINKS + 1), "limit of 50,000"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_errors_name_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause) as error:
        read(text)
    assert str(error.value).isprintable()


def test_labels_cannot_drive_a_terminal(read):
    nodes = [{"id": "a\n1", "label": "\x1b[2J\u202e\ud800x"}, {"id": "b"}]
    graph = read(json.dumps({"nodes": nodes, "edges": [{"source": "a\n1", "target": "b"}]}))
    assert graph.nodes["a 1"].label == "\ufffd[2J\ufffd\ufffdx"


def test_one_latin_1_line_in_a_utf_8_file(read):
    assert list(read("Zürich Bern\n".encode() + "Bern Genève\n".encode("latin-1")).nodes) == [
        "Zürich",
        "Bern",
        "Genève",
    ]


def test_a_guessed_encoding_is_pointed_out(read):
    (note,) = read("Genève Bern\n".encode("latin-1")).notes
    assert "is read as Windows-1252" in note
    assert read("北京 上海\n".encode()).notes == ()


def test_spellings_of_a_group(read):
    graph = read("A,B,1,Old duct\nA,C,1,old DUCT\nA,D,1,n/a\nA,E,1,4 7\n")
    assert [edge.srlgs for edge in graph.edges] == [("Old duct",), ("Old duct",), (), ("4", "7")]


def test_finding_a_node():
    graph = read_graph(str(DATA / "zoo.gml"))
    assert graph.find("1") == "1"  # though node 6 is labelled "1"
    assert graph.find("Zürich") == graph.find(" ZURICH ") == "0"
    with pytest.raises(InputError, match=r"2 nodes .* 3 \(next to Zürich\), 4 "):
        graph.find("None")
    with pytest.raises(InputError, match="did you mean Genève"):
        graph.find("Geneva")


@pytest.mark.parametrize("name", ["germany50", "sndlib/germany5", "../data/sndlib/germany50"])
def test_a_wrong_topohub_name_gets_a_suggestion(name):
    with pytest.raises(InputError, match="did you mean topohub:sndlib/germany50"):
        read_graph(f"topohub:{name}")


@pytest.mark.parametrize(
    "groups",
    [
        "duct A B 2\nduct c a\nriver B C\n",
        "Risks;;\nFrom;To;SRLG;Link\nA;B;duct;2\nC;A;Duct;\nB;C;river\n",
    ],
)
def test_groups_from_a_file_join_those_of_the_links(read, groups):
    graph = read("A,B,1\nA,B,2\nA,C,1\nB,C,1,x;y\n", groups)
    assert [edge.srlgs for edge in graph.edges] == [(), ("duct",), ("duct",), ("x", "y", "river")]


@pytest.mark.parametrize(
    ("groups", "cause"),
    [("g,A,C", "no link joins"), ("g,A,X", "no node 'X'"), ("g,A,B,2", "from 1 to 1"), ("g,A", "expected")],
)
def test_a_wrong_group_names_its_line(read, groups, cause):
    with pytest.raises(InputError, match=f"groups: line 1: .*{cause}"):
        read("A B\nB C\n", groups)
