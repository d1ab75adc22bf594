"""Pictures of a network and its paths, as SVG or PNG."""

import io
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from npc._base.words import counted
from npc._show.positions import east_west_scale, place, positions
from npc.protocol._plan import Plan
from npc.topo.formats.graph import Graph, Point
from npc.topo.planning.risk import risks

if TYPE_CHECKING:
    from npc.topo.planning.disjoint import Routing

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7b3294", "#8c6d31")
_INK, _SPARE, _FAINT, _RISK = "#222222", "#666666", "#cccccc", "#d7191c"
_MAX_LEGEND_PATHS = 8
_MAX_LABELS = 150
_MAX_WHOLE_NODES = 100  # of a larger graph, show only the part around the paths
_SIDES: tuple[
    tuple[int, int, Literal["left", "center", "right"], Literal["top", "center", "bottom"]], ...
] = (
    (0, 7, "center", "bottom"),
    (0, -7, "center", "top"),
    (8, 0, "left", "center"),
    (-8, 0, "right", "center"),
    (6, 6, "left", "bottom"),
    (-6, -6, "right", "top"),
    (-6, 6, "right", "bottom"),
    (6, -6, "left", "top"),
)

_Ends = tuple[str, str]


def draw_graph(graph: Graph, kind: str) -> bytes:
    """The network alone. `kind` is "svg" or "png"."""
    ends = [(edge.a, edge.b) for edge in graph.edges]
    canvas = _Canvas(_places(graph), list(graph.nodes), ends, graph.geographic)
    canvas.links(ends, _SPARE, 0.8)
    canvas.nodes(graph.nodes, 14, "white", _INK)
    busiest = Counter(node for pair in ends for node in pair).most_common()
    labels = [(node, graph.nodes[node].label, _INK) for node, _ in busiest]
    title = f"{graph.name}: {len(graph.nodes)} nodes, {counted(len(ends) + graph.loops, 'link')}"
    return canvas.finish(title, labels, kind)


def draw_plan(plan: Plan, routing: "Routing | None", kind: str) -> bytes:
    """The paths in colour, over the whole graph if there is one. `kind` is "svg" or "png"."""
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
        colours.setdefault(node, "#777777")
    labels = [(node, graph.nodes[node].label, colour) for node, colour in colours.items()]
    paths = counted(plan.n, f"{plan.disjoint}-disjoint path")
    between = f"{graph.title(routing.source)} to {graph.title(routing.target)}"
    return canvas.finish(f"{graph.name}: {between}\n{paths}, t = {plan.t}", labels, kind)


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

    def finish(self, title: str, labels: Sequence[tuple[str, str, str]], kind: str) -> bytes:
        """`labels` are (node, text, colour), the most important first."""
        output = io.BytesIO()
        with (
            warnings.catch_warnings(),
            matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "npc"}),
        ):
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self._figure.suptitle(title, parse_math=False, fontsize=12)
            if self._axes.get_legend_handles_labels()[0]:
                self._figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
            self._label(labels[:_MAX_LABELS])
            self._figure.savefig(output, format=kind, metadata={"Date": None} if kind == "svg" else None)
        return output.getvalue()

    def _label(self, labels: Sequence[tuple[str, str, str]]) -> None:
        """Put each label on a side of its node where it covers no other, or leave it out."""
        renderer = FigureCanvasAgg(self._figure).get_renderer()  # type: ignore[no-untyped-call]
        self._figure.draw_without_rendering()
        self._figure.set_layout_engine("none")
        centres = self._axes.transData.transform([self._places[node] for node, _, _ in labels])
        taken = [Bbox.from_bounds(x - 4, y - 4, 8, 8) for x, y in centres]
        for rank, (node, text, colour) in enumerate(labels):
            note = self._axes.annotate(
                text if len(text) <= 28 else f"{text[:27]}\u2026",
                self._places[node],
                (0, 0),
                textcoords="offset points",
                color=colour,
                fontsize=8,
                parse_math=False,
                zorder=5,
                bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5},
            )
            for x, y, across, up in _SIDES:
                note.set(position=(x, y), horizontalalignment=across, verticalalignment=up)
                box = note.get_window_extent(renderer).padded(2)
                if not box.count_overlaps(taken):
                    break
            else:
                if rank >= 2:  # the two ends are always named
                    note.remove()
                    continue
            taken.append(box)


def _unordered(ends: _Ends) -> _Ends:
    return min(ends), max(ends)
