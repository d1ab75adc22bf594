"""What a drawing shows, read from its figure."""

from matplotlib.collections import LineCollection
from matplotlib.path import Path

from npc._show import drawing
from npc.topo.planning.options import NetworkOptions
from npc.topo.planning.planner import find_routing, plan_routing


def figure_of(monkeypatch, **options):
    monkeypatch.setattr(drawing, "picture", lambda figure, *_, **__: figure)
    network = NetworkOptions(**options)
    routing = find_routing(network)
    return drawing.draw_plan(plan_routing(network, routing), routing, "png")


def test_no_label_lies_on_a_path(monkeypatch):
    figure = figure_of(
        monkeypatch, topology="topohub:sndlib/germany50", source="Wuerzburg", target="Karlsruhe"
    )
    (axes,) = figure.axes
    paths = [
        Path(axes.transData.transform(segment))
        for each in axes.collections
        if isinstance(each, LineCollection) and each.get_label().startswith("path")
        for segment in each.get_segments()
    ]
    boxes = {text.get_text(): text.get_window_extent() for text in axes.texts if text.get_text()}
    assert len(paths) > 20 and {"Wuerzburg", "Darmstadt", "Kaiserslautern"} <= boxes.keys()
    assert [
        name for name, box in boxes.items() if any(path.intersects_bbox(box, False) for path in paths)
    ] == []


def test_guessed_positions_are_marked(monkeypatch, tmp_path):
    zoo = f"{__file__.rpartition('/show/')[0]}/topo/formats/data/zoo.gml"
    (axes,) = figure_of(monkeypatch, topology=zoo, source="0", target="1").axes
    assert "position guessed" in axes.get_legend_handles_labels()[1]
    (tmp_path / "net").write_text("A B\nB C\nA C\n")
    figure = figure_of(monkeypatch, topology=str(tmp_path / "net"), source="A", target="B")
    assert "all positions are guessed" in figure.get_suptitle()
