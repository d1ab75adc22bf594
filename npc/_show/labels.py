"""Puts a drawing's labels where they cover neither each other nor a path."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from npc._show.fonts import fit_font
from npc.topo.formats.graph import Point

_DIRECTIONS = (90, 270, 0, 180, 45, 225, 135, 315)  # in degrees, the best first
_DISTANCES = (8, 18, 30, 44)  # in points; beyond the first, a line leads to the node
_LONGEST = 28


class Label(NamedTuple):
    place: Point
    text: str
    colour: str
    is_minor: bool = False  # it is left out, and not moved far away


def _sides(
    label: Label,
) -> Iterator[tuple[Point, Literal["left", "center", "right"], Literal["top", "center", "bottom"]]]:
    for distance in _DISTANCES[: 1 if label.is_minor else None]:
        for angle in map(math.radians, _DIRECTIONS):
            x, y = round(distance * math.cos(angle)), round(distance * math.sin(angle))
            yield (
                (x, y),
                "left" if x > 0 else "right" if x else "center",
                "bottom" if y > 0 else "top" if y else "center",
            )


def place_labels(
    axes: Axes,
    renderer: RendererBase,
    labels: Sequence[Label],
    curves: Sequence[Sequence[Point]],
    is_drawn: bool,
) -> None:
    """The most important come first. One that finds no room is left out, unless it is of the first two."""
    to_pixels, frame = axes.transData.transform, axes.figure.bbox
    taken = [Bbox.from_bounds(x - 6, y - 6, 12, 12) for x, y in to_pixels([label.place for label in labels])]
    paths = [Path(to_pixels(curve)) for curve in curves]
    for rank, label in enumerate(labels):
        note = axes.annotate(
            label.text if len(label.text) <= _LONGEST else f"{label.text[: _LONGEST - 1]}\u2026",
            label.place,
            (0, 0),
            textcoords="offset points",
            color=label.colour,
            fontsize=8,
            parse_math=False,
            zorder=5,
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5},
        )
        fit_font(note, is_drawn)
        for offset, across, up in _sides(label):
            note.set(position=offset, horizontalalignment=across, verticalalignment=up)
            box = note.get_window_extent(renderer).padded(3)
            inside = frame.x0 <= box.x0 and box.x1 <= frame.x1
            if (
                inside
                and not box.count_overlaps(taken)
                and not any(path.intersects_bbox(box, False) for path in paths)
            ):
                break
        else:
            if rank >= 2 or label.is_minor:
                note.remove()
                continue
        taken.append(box)
        if math.hypot(*offset) > _DISTANCES[0] + 2:
            line = {"arrowstyle": "-", "color": label.colour, "linewidth": 0.4, "shrinkA": 0, "shrinkB": 3}
            axes.annotate("", label.place, offset, textcoords="offset points", arrowprops=line, zorder=2)
