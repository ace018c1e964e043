"""The system's graph. Variables have boxes of their own, so that no edge needs a label."""

import itertools
import textwrap
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from .._views import Study
from ._axes import BLUE, axes, literal
from ._layout import Box, Layout, Point, lay_out

_SIZE, _LINE, _ARROW = 9.0, 12.0, 6.0  # points
_WRAP, _MOST_LINES = 26, 6
_LOOP, _PLAIN = "#aa3377", "#5b6570"
_STYLES: dict[str, dict[str, Any]] = {
    "input": {"facecolor": "#e3edf8", "edgecolor": BLUE},
    "output": {"facecolor": "#dff2e5", "edgecolor": "#228833"},
    "link": {"facecolor": "white", "edgecolor": "#b5bcc4"},
    "fed back": {"facecolor": "white", "edgecolor": _LOOP},
}


def _width(line: str) -> float:
    """Beyond Latin and Greek the font may lack a letter, which a browser then finds elsewhere."""
    plain = "".join("W" if ord(c) > 0x500 else c for c in line)
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in line)
    return text_to_path.get_text_width_height_descent(plain, FontProperties(size=_SIZE), ismath=False)[0] + wide


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WRAP, max_lines=_MOST_LINES, placeholder=" ...") or [""]


@dataclass(frozen=True, slots=True)
class Drawing:
    """Each box with its lines and style, and each edge's direction and colour."""

    boxes: dict[Box, tuple[list[str], dict[str, Any]]]
    arrows: list[tuple[bool, str]]  # whether it points up
    layout: Layout

    @property
    def inches(self) -> tuple[float, float]:
        return self.layout.width / 72, self.layout.height / 72

    @classmethod
    def of(cls, campaign: Study) -> "Drawing":
        system, status = campaign.system, campaign.status()["models"]
        boxes: dict[Box, tuple[list[str], dict[str, Any]]] = {}
        edges: list[tuple[Box, Box, bool, str]] = []

        def box(lines: list[str], style: dict[str, Any], padding: float = 5.0) -> Box:
            boxes[made := Box(max(map(_width, lines)) + 2.6 * padding, _LINE * len(lines) + padding)] = lines, style
            return made

        def model(name: str) -> Box:
            share, runs = status[name]["share"], status[name]["ok"]
            figures = f"{runs} run{'s' * (runs != 1)}" + ("" if share is None else f", {share:.0%}")
            colour = colormaps["Oranges"](0.06 + 0.5 * (share or 0))
            return box([*_wrapped(name), figures], {"facecolor": colour, "edgecolor": "0.2", "linewidth": 1.2}, 9.0)

        models = {name: model(name) for name in system.models}
        onward: dict[tuple[str | None, tuple[str, ...], bool], list[str]] = defaultdict(list)
        back: dict[tuple[str, str], list[str]] = defaultdict(list)
        for name in system.variables:
            source, every = system.producers.get(name), [m for m, each in system.models.items() if name in each.inputs]
            for reader in (reader for reader in every if name in system.fed_back(reader)):
                back[system.producers[name], reader].append(name)
            readers = tuple(reader for reader in every if name not in system.fed_back(reader))
            if readers or name in system.outputs or not every:
                onward[source, readers, name in system.outputs].append(name)
        for (source, readers, is_output), names in onward.items():
            made = box(_wrapped(", ".join(names)), _STYLES["output" if is_output else "link" if source else "input"])
            loop = system.loop_of(source) if source else ()
            if source:
                edges.append((models[source], made, False, _LOOP if set(loop) & set(readers) else _PLAIN))
            edges += [(made, models[reader], False, _LOOP if reader in loop else _PLAIN) for reader in readers]
        for (source, reader), names in back.items():
            made = box(_wrapped(", ".join(names)), _STYLES["fed back"])
            edges += [(models[reader], made, True, _LOOP), (made, models[source], True, _LOOP)]
        return cls(boxes, [edge[2:] for edge in edges], lay_out(list(boxes), [edge[:2] for edge in edges]))

    def draw(self, ax: Axes) -> Axes:
        """Text shrinks with the boxes, if the axes are too small for them."""
        room, (width, height) = ax.get_window_extent(), self.inches
        scale = min(min(room.width / width, room.height / height) / ax.figure.dpi, 1.3)
        for route, (is_up, colour) in zip(self.layout.routes, self.arrows, strict=True):
            _edge(ax, route[::-1] if is_up else route, colour, scale, dashed=is_up)
        for box, (lines, style) in self.boxes.items():
            corner, shape = (box.x - box.width / 2, box.y - box.height / 2), "round,pad=0,rounding_size="
            shape += "3" if "linewidth" in style else "8"
            ax.add_patch(FancyBboxPatch(corner, box.width, box.height, shape, **{"linewidth": 0.8, **style}, zorder=2))
            ax.text(box.x, box.y, literal("\n".join(lines)), ha="center", va="center", fontsize=_SIZE * scale)
        ax.set(xlim=(0, self.layout.width), ylim=(self.layout.height, 0), aspect="equal")
        ax.set_axis_off()
        return ax


def _edge(ax: Axes, route: Sequence[Point], colour: str, scale: float, *, dashed: bool) -> None:
    (x, y), sign = route[-1], 1 if route[-1][1] > route[0][1] else -1
    neck = y - sign * _ARROW
    route = [*route[:-2], (x, sign * min(sign * route[-2][1], sign * neck)), (x, neck)]
    points, codes = [route[0]], [Path.MOVETO]
    for (x0, y0), (x1, y1) in itertools.pairwise(route):
        points += [(x0, (y0 + y1) / 2), (x1, (y0 + y1) / 2), (x1, y1)]
        codes += [Path.CURVE4] * 3
    style: dict[str, Any] = {"edgecolor": colour, "linewidth": scale, "linestyle": "--" if dashed else "-"}
    ax.add_patch(PathPatch(Path(points, codes), fill=False, **style))
    ax.add_patch(Polygon([(x, y), (x - 2.6, neck), (x + 2.6, neck)], facecolor=colour, linewidth=0))


def graph(campaign: Study, ax: Axes | None = None) -> Axes:
    """Inputs, models, what they pass, outputs and loops. A model has its runs, and its share of the outputs' error."""
    drawing = Drawing.of(campaign)
    if ax is None:
        (ax := axes(None)).figure.set(size_inches=drawing.inches, layout_engine="none")
        ax.set_position((0, 0, 1, 1))
    return drawing.draw(ax)
