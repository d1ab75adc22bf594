"""Pictures of a network and its paths, as SVG, PNG or PDF."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from npc._base.words import counted
from npc._show.labels import Label, place_labels
from npc._show.page import picture
from npc._show.positions import east_west_scale, place, positions
from npc.protocol._plan import Plan
from npc.topo.formats.graph import Graph, Point
from npc.topo.planning.risk import risks

if TYPE_CHECKING:
    from npc.topo.planning.disjoint import Routing

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7b3294", "#8c6d31")
_INK, _SPARE, _FAINT, _RISK = "#222222", "#666666", "#cccccc", "#d7191c"
_MINOR = "#777777"
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "npc", "pdf.fonttype": 42}
_MAX_LEGEND_PATHS = 8
_MAX_LABELS = 150
_MAX_WHOLE_NODES = 100  # of a larger graph, show only the part around the paths

_Ends = tuple[str, str]


def draw_graph(graph: Graph, kind: str) -> bytes:
    """The network alone. `kind` is "svg", "png" or "pdf"."""
    ends = [(edge.a, edge.b) for edge in graph.edges]
    canvas = _Canvas(_places(graph), list(graph.nodes), ends, graph.geographic)
    canvas.links(ends, _SPARE, 0.8)
    canvas.nodes(graph.nodes, 14, "white", _INK)
    busiest = Counter(node for pair in ends for node in pair).most_common()
    labels = [(node, graph.nodes[node].label, _INK) for node, _ in busiest]
    title = f"{graph.name}: {len(graph.nodes)} nodes, {counted(len(ends) + graph.loops, 'link')}"
    title += _mark_guesses(canvas, graph, graph.nodes)
    return canvas.finish(title, labels, kind)


def draw_plan(plan: Plan, routing: "Routing | None", kind: str) -> bytes:
    """The paths in colour, over the whole graph if there is one. `kind` is "svg", "png" or "pdf"."""
    return _draw_chains(plan, kind) if routing is None else _draw_routing(plan, routing, kind)


def _draw_chains(plan: Plan, kind: str) -> bytes:
    places = {name: (x, y / 2) for name, (x, y) in positions(plan).items()}
    canvas = _Canvas(places, list(places), [], geographic=False)
    for k in plan.numbers:
        delay = plan.delay_ms(plan.paths[k - 1].links)
        canvas.path(plan, k, [(a.node, b.node) for a, b in plan.hops(k)], f"{delay:g} ms" if delay else "")
    canvas.nodes((switch.name for switch in plan.switches), 45, "white", _INK)
    canvas.nodes(plan.hosts, 70, _INK, _INK, "s")
    labels = [(name, name, _INK) for name in (*plan.hosts, *(switch.name for switch in plan.switches))]
    return canvas.finish(f"{counted(plan.n, 'parallel chain')}, t = {plan.t}", labels, kind)


def _draw_routing(plan: Plan, routing: "Routing", kind: str) -> bytes:
    graph, ids = routing.graph, {switch.name: switch.id for switch in plan.switches}
    ends = [(edge.a, edge.b) for edge in graph.edges]
    shown = list(graph.nodes if len(graph.nodes) <= _MAX_WHOLE_NODES else ids.values())
    canvas = _Canvas(_places(graph), shown, ends, graph.geographic)
    for k, route in enumerate(routing.routes, 1):
        length = sum(graph.edges[index].length for index in route)
        about = {"km": f"{length:.0f} km", "weight": f"weight {length:g}", "hops": counted(len(route), "hop")}
        canvas.path(plan, k, [ends[index] for index in route], about[graph.unit])
    used = {index for path in plan.paths for index in path.links}
    spare = [(ids[link.a.node], ids[link.b.node]) for i, link in enumerate(plan.links) if i not in used]
    canvas.links(spare, _SPARE, 1.1, "spare link", dashed=True)
    canvas.links(canvas.undrawn(), _FAINT, 0.8, "not built")
    canvas.nodes(graph.nodes, 8, _FAINT, _FAINT)
    canvas.nodes(ids.values(), 22, "white", _INK)
    risky = [
        ids[risk.name] for risk in risks(plan) if risk.kind == "node" and len(risk.paths) > max(1, plan.t)
    ]
    canvas.nodes(risky, 70, "white", _RISK, "D", "takes more than t paths")
    canvas.nodes((routing.source, routing.target), 90, _INK, _INK, "s")

    colours = dict.fromkeys((routing.source, routing.target), _INK) | dict.fromkeys(risky, _RISK)
    for node in (node for route in routing.routes for node in routing.nodes(route)):
        colours.setdefault(node, _INK)
    for node in shown:
        colours.setdefault(node, _MINOR)
    labels = [(node, graph.nodes[node].label, colour) for node, colour in colours.items()]
    paths = counted(plan.n, f"{plan.disjoint}-disjoint path")
    between = f"{graph.title(routing.source)} to {graph.title(routing.target)}"
    remark = _mark_guesses(canvas, graph, shown)
    return canvas.finish(f"{graph.name}: {between}\n{paths}, t = {plan.t}{remark}", labels, kind)


def _mark_guesses(canvas: "_Canvas", graph: Graph, shown: Iterable[str]) -> str:
    """Rings the nodes that have no position of their own. If none has, it returns words for the title."""
    if len({node.position for node in graph.nodes.values()} - {None}) < 2:
        return " (all positions are guessed)"
    canvas.rings([node for node in shown if graph.nodes[node].position is None], "position guessed")
    return ""


def _places(graph: Graph) -> dict[str, Point]:
    known = {node.id: node.position for node in graph.nodes.values() if node.position is not None}
    return place(list(graph.nodes), [(edge.a, edge.b) for edge in graph.edges], known)


class _Canvas:
    def __init__(
        self, places: Mapping[str, Point], shown: Sequence[str], links: Iterable[_Ends], geographic: bool
    ) -> None:
        xs, ys = zip(*(places[node] for node in shown), strict=True)
        squeeze = east_west_scale(ys) if geographic else 1
        self._places = {node: (x * squeeze, y) for node, (x, y) in places.items()}
        width, height = (max(xs) - min(xs)) * squeeze, max(ys) - min(ys)
        self._margin = margin = 0.08 * (max(width, height) or 1)
        shape = (height + 2 * margin) / (width + 2 * margin)
        self._figure = Figure(figsize=(9, min(9.5, 9 * shape) + 1.3), dpi=150, layout="constrained")
        self._axes = self._figure.add_subplot(aspect="equal")
        self._axes.set_xlim(min(xs) * squeeze - margin, max(xs) * squeeze + margin)
        self._axes.set_ylim(min(ys) - margin, max(ys) + margin)
        self._axes.set_axis_off()
        self._bundles = Counter(_unordered(ends) for ends in links)
        self._paths: list[list[Point]] = []
        self._drawn: defaultdict[_Ends, int] = defaultdict(int)

    def path(self, plan: Plan, k: int, links: Iterable[_Ends], about: str) -> None:
        legend = f"path {k}: {about}".removesuffix(": ") if plan.n <= _MAX_LEGEND_PATHS else None
        self.links(links, _COLOURS[(k - 1) % len(_COLOURS)], 2.6 if legend else 1.2, legend, layer=3)

    def links(
        self,
        links: Iterable[_Ends],
        colour: str,
        width: float,
        legend: str | None = None,
        dashed: bool = False,
        layer: int = 1,
    ) -> None:
        if curves := [self._curve(_unordered(ends)) for ends in links]:
            self._paths += curves if layer > 1 else []
            style = "--" if dashed else "-"
            lines = LineCollection(curves, colors=colour, linewidths=width, linestyles=style, zorder=layer)
            lines.set_label(legend)
            self._axes.add_collection(lines, autolim=False)

    def undrawn(self) -> list[_Ends]:
        return [ends for ends, count in self._bundles.items() for _ in range(count - self._drawn[ends])]

    def _curve(self, ends: _Ends) -> list[Point]:
        """A straight line, or one bow of a bundle of parallel links."""
        a, b = (complex(*self._places[node]) for node in ends)
        count, turn = self._bundles[ends], self._drawn[ends]
        self._drawn[ends] += 1
        if count <= 1 or a == b:
            return [(a.real, a.imag), (b.real, b.imag)]
        gap = min(self._margin / 5, 0.5 * abs(b - a) / count)
        bow = 1j * (b - a) / abs(b - a) * gap * (turn - (count - 1) / 2)
        points = (a + (b - a) * s + 4 * s * (1 - s) * bow for s in (step / 16 for step in range(17)))
        return [(point.real, point.imag) for point in points]

    def nodes(
        self,
        nodes: Iterable[str],
        size: int,
        fill: str,
        edge: str,
        marker: str = "o",
        legend: str | None = None,
    ) -> None:
        if points := [self._places[node] for node in nodes]:
            xs, ys = zip(*points, strict=True)
            self._axes.scatter(xs, ys, s=size, c=fill, edgecolors=edge, marker=marker, label=legend, zorder=4)

    def rings(self, nodes: Sequence[str], legend: str) -> None:
        if nodes:
            xs, ys = zip(*(self._places[node] for node in nodes), strict=True)
            self._axes.scatter(
                xs,
                ys,
                s=150,
                facecolors="none",
                edgecolors=_INK,
                linestyles=":",
                linewidths=0.9,
                label=legend,
                zorder=4,
            )

    def finish(self, title: str, labels: Sequence[tuple[str, str, str]], kind: str) -> bytes:
        """`labels` are (node, text, colour), the most important first."""
        with warnings.catch_warnings(), matplotlib.rc_context(_STYLE):
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self._figure.suptitle(title, parse_math=False, fontsize=12)
            if self._axes.get_legend_handles_labels()[0]:
                self._figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
            renderer = FigureCanvasAgg(self._figure).get_renderer()  # type: ignore[no-untyped-call]
            self._figure.draw_without_rendering()
            self._figure.set_layout_engine("none")
            placed = [
                Label(self._places[node], text, colour, colour == _MINOR)
                for node, text, colour in labels[:_MAX_LABELS]
            ]
            place_labels(self._axes, renderer, placed, self._paths, kind != "svg")
            return picture(self._figure, kind, dpi=150)


def _unordered(ends: _Ends) -> _Ends:
    return min(ends), max(ends)
