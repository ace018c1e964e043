"""The system's graph. Variables have boxes of their own, so that no edge needs a label. Lengths are in points.

A use is a simulator's place in the graph.
"""

import itertools
import textwrap
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.typing import ColorType

from simulators import System

from .._views import Status, Study, status_of
from ._axes import BLUE, given_or_new
from ._layout import Box, Layout, Point, lay_out
from ._text import literal

_POINTS_PER_INCH = 72
_FONT_SIZE = 9.0
_LINE_HEIGHT = 12.0
# A box's text is wrapped at this many characters, and cut off after this many lines.
_WRAP_WIDTH = 26
_MOST_LINES = 6
# A box's padding across, for each point of its padding down. Its rounded corners need the room.
_PADDING_ACROSS = 2.6
_ARROW_LENGTH = 6.0
_ARROW_HALF_WIDTH = 2.6
# On roomy axes the text grows with the boxes, but by no more than this.
_MOST_MAGNIFICATION = 1.3
# Matplotlib's font may lack a letter beyond this code point, which lies past Latin, Greek and Cyrillic.
_LAST_SURE_LETTER = 0x500
# A model is shaded from this part of the colour map by its share of the error. The darker part would hide its text.
_LIGHTEST_SHADE = 0.06
_SHADE_RANGE = 0.5

_LOOP_COLOUR = "#aa3377"
_EDGE_COLOUR = "#5b6570"


@dataclass(frozen=True, slots=True)
class _Style:
    """How a box looks. The defaults are for a box of variables."""

    fill: ColorType
    outline: ColorType
    line_width: float = 0.8
    rounding: int = 8
    padding: float = 5.0


_INPUT_STYLE = _Style(fill="#e3edf8", outline=BLUE)
_OUTPUT_STYLE = _Style(fill="#dff2e5", outline="#228833")
_LINK_STYLE = _Style(fill="white", outline="#b5bcc4")
_EXACT_STYLE = _Style(fill="#f1f2f4", outline="0.2", line_width=1.2, rounding=3, padding=9.0)
_FED_BACK_STYLE = _Style(fill="white", outline=_LOOP_COLOUR)


class _Label(NamedTuple):
    lines: list[str]
    style: _Style


class _Edge(NamedTuple):
    upper: Box
    lower: Box
    colour: str
    points_up: bool = False


class _Path(NamedTuple):
    """Where a variable comes from and goes onward to. Variables that have the same path share a box."""

    producer: str | None  # None for an input of the system
    readers: tuple[str, ...]
    is_output: bool


def graph(campaign: Study, ax: Axes | None = None) -> Axes:
    """Draw the system as a graph of its models and the variables that they pass.

    Inputs are blue, outputs are green, and loops are purple. Each model is labelled with the number of its successful
    runs and with its share of the outputs' error. The larger that share, the darker the model. An exact
    model is grey, and one that is the ``same_as`` another names it.

    Parameters
    ----------
    campaign
        The campaign, which may be running.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made, of a size that fits the graph.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    drawing = Drawing.of(campaign.system, status_of(campaign))
    if ax is None:
        ax = given_or_new(None)
        ax.figure.set(size_inches=drawing.inches, layout_engine="none")
        ax.set_position((0, 0, 1, 1))
    return drawing.draw(ax)


@dataclass(frozen=True, slots=True)
class Drawing:
    """A system's graph, laid out and ready to draw. `layout.routes` is in the order of `edges`."""

    labels: dict[Box, _Label]
    edges: list[_Edge]
    layout: Layout

    @classmethod
    def of(cls, system: System, status: Status) -> "Drawing":
        """Lay out a box for each model, and one for each group of variables that go the same way."""
        labels: dict[Box, _Label] = {}

        def add_box(label: _Label) -> Box:
            box = _box_around(label)
            labels[box] = label
            return box

        models = {name: add_box(_model_label(name, system, status)) for name in system.models}
        edges = []
        for path, names in _onward_variables(system).items():
            box = add_box(_Label(_wrapped(", ".join(names)), _variables_style(path)))
            loop = system.loop_of(path.producer) if path.producer else ()
            if path.producer:
                stays_in_loop = any(reader in loop for reader in path.readers)
                edges.append(_Edge(models[path.producer], box, _LOOP_COLOUR if stays_in_loop else _EDGE_COLOUR))
            for reader in path.readers:
                edges.append(_Edge(box, models[reader], _LOOP_COLOUR if reader in loop else _EDGE_COLOUR))

        # The layout allows no cycle, so what is fed back is laid out from its reader down to its producer.
        for (producer, reader), names in _fed_back_variables(system).items():
            box = add_box(_Label(_wrapped(", ".join(names)), _FED_BACK_STYLE))
            edges.append(_Edge(models[reader], box, _LOOP_COLOUR, points_up=True))
            edges.append(_Edge(box, models[producer], _LOOP_COLOUR, points_up=True))

        return cls(labels, edges, lay_out(list(labels), [(edge.upper, edge.lower) for edge in edges]))

    @property
    def inches(self) -> tuple[float, float]:
        """The width and height at which its text has its natural size."""
        return self.layout.width / _POINTS_PER_INCH, self.layout.height / _POINTS_PER_INCH

    def draw(self, ax: Axes) -> Axes:
        """Fill the axes with the graph. Its text shrinks with its boxes, if the axes are too small for them."""
        pixels = ax.get_window_extent()
        width, height = self.inches
        pixels_per_inch = min(pixels.width / width, pixels.height / height)
        magnification = min(pixels_per_inch / ax.figure.dpi, _MOST_MAGNIFICATION)

        for edge, route in zip(self.edges, self.layout.routes, strict=True):
            _draw_edge(ax, edge, route, line_width=magnification)
        for box, label in self.labels.items():
            _draw_box(ax, box, label, font_size=_FONT_SIZE * magnification)
        ax.set(xlim=(0, self.layout.width), ylim=(self.layout.height, 0), aspect="equal")
        ax.set_axis_off()
        return ax


def _readers(system: System, variable: str) -> list[str]:
    return [name for name, model in system.models.items() if variable in model.inputs]


def _onward_variables(system: System) -> dict[_Path, list[str]]:
    """Group the variables by their paths. One that is only ever fed back has no path onward."""
    groups = defaultdict(list)
    for name in system.variables:
        readers = _readers(system, name)
        onward_readers = tuple(reader for reader in readers if name not in system.fed_back(reader))
        is_output = name in system.outputs
        if onward_readers or is_output or not readers:
            groups[_Path(system.producers.get(name), onward_readers, is_output)].append(name)
    return groups


def _fed_back_variables(system: System) -> dict[tuple[str, str], list[str]]:
    """Group the variables that a loop feeds back, by their producer and their reader."""
    groups = defaultdict(list)
    for name in system.variables:
        for reader in _readers(system, name):
            if name in system.fed_back(reader):
                groups[system.producers[name], reader].append(name)
    return groups


def _variables_style(path: _Path) -> _Style:
    if path.is_output:
        return _OUTPUT_STYLE
    return _LINK_STYLE if path.producer else _INPUT_STYLE


def _model_label(name: str, system: System, status: Status) -> _Label:
    """Label a use with its simulator's successful runs, and shade it by its own share of the error."""
    if name in system.formulas:
        return _Label([*_wrapped(name), "exact"], _EXACT_STYLE)
    simulator = system.uses[name].simulator
    runs = status.simulators[simulator].ok
    share = status.shares.get(name)
    figures = "1 run" if runs == 1 else f"{runs} runs"
    if share is not None:
        figures += f", {share:.0%}"
    fill = colormaps["Oranges"](_LIGHTEST_SHADE + _SHADE_RANGE * (share or 0))
    same_as = _wrapped(f"same as {simulator}") if simulator != name else []
    return _Label(
        [*_wrapped(name), *same_as, figures], _Style(fill, outline="0.2", line_width=1.2, rounding=3, padding=9.0)
    )


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WRAP_WIDTH, max_lines=_MOST_LINES, placeholder=" ...") or [""]


def _box_around(label: _Label) -> Box:
    padding = label.style.padding
    width = max(map(_text_width, label.lines)) + _PADDING_ACROSS * padding
    return Box(width, height=_LINE_HEIGHT * len(label.lines) + padding)


def _text_width(line: str) -> float:
    """Measure a line. A letter that the font may lack, and that a browser will find elsewhere, counts as a "W"."""
    measurable = "".join("W" if ord(letter) > _LAST_SURE_LETTER else letter for letter in line)
    width, _, _ = text_to_path.get_text_width_height_descent(measurable, FontProperties(size=_FONT_SIZE), ismath=False)
    # Each full-width East Asian letter is given a point more.
    return width + sum(unicodedata.east_asian_width(letter) in ("W", "F") for letter in line)


def _draw_box(ax: Axes, box: Box, label: _Label, font_size: float) -> None:
    style = label.style
    corner = (box.x - box.width / 2, box.y - box.height / 2)
    patch = FancyBboxPatch(
        corner,
        box.width,
        box.height,
        boxstyle=f"round,pad=0,rounding_size={style.rounding}",
        facecolor=style.fill,
        edgecolor=style.outline,
        linewidth=style.line_width,
        zorder=2,
    )
    ax.add_patch(patch)
    ax.text(box.x, box.y, literal("\n".join(label.lines)), ha="center", va="center", fontsize=font_size)


def _draw_edge(ax: Axes, edge: _Edge, downward_route: Sequence[Point], line_width: float) -> None:
    """Draw an edge as a smooth line that ends in an arrowhead. One that points up is dashed."""
    *route, (_, bend_y), (x, tip_y) = downward_route[::-1] if edge.points_up else downward_route
    # The line stops at the arrowhead's base, so its last bend must be over by then.
    if edge.points_up:
        base_y = tip_y + _ARROW_LENGTH
        bend_y = max(bend_y, base_y)
    else:
        base_y = tip_y - _ARROW_LENGTH
        bend_y = min(bend_y, base_y)
    line = _smooth_path([*route, (x, bend_y), (x, base_y)])
    line_style = "--" if edge.points_up else "-"
    ax.add_patch(PathPatch(line, fill=False, edgecolor=edge.colour, linewidth=line_width, linestyle=line_style))
    arrowhead = [(x, tip_y), (x - _ARROW_HALF_WIDTH, base_y), (x + _ARROW_HALF_WIDTH, base_y)]
    ax.add_patch(Polygon(arrowhead, facecolor=edge.colour, linewidth=0))


def _smooth_path(route: Sequence[Point]) -> Path:
    """Join the points by cubic Bézier curves, which are upright at every point."""
    vertices = [route[0]]
    codes = [Path.MOVETO]
    for (x0, y0), (x1, y1) in itertools.pairwise(route):
        middle_y = (y0 + y1) / 2
        vertices += [(x0, middle_y), (x1, middle_y), (x1, y1)]
        codes += [Path.CURVE4] * 3
    return Path(vertices, codes)
