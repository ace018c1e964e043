"""Plots as SVG files that the page holds within itself."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure

# Each plot takes time to draw and swells the page, so a gallery has no more than this many.
_MOST_PLOTS = 24
# The size of a plot in a gallery, in inches. One with rows of text is taller if its rows and its margins need that.
_WIDTH = 4.1
_HEIGHT = 3.1
_ROW_HEIGHT = 0.34
_MARGINS_HEIGHT = 1
# Only a map's cells are drawn as pixels, at this many to the inch.
_DPI = 130

Draw = Callable[..., object]  # It is called with the keyword `ax`.


class Plot(NamedTuple):
    """A plot that is yet to be drawn."""

    caption: str
    draw: Draw
    text_rows: int = 0  # that its y axis must have room for


@dataclass(frozen=True, slots=True)
class Picture:
    """A plot that has been drawn."""

    caption: str
    source: str  # a data URL


@dataclass(frozen=True, slots=True)
class Gallery:
    """The first pictures of a group of plots."""

    pictures: list[Picture]
    total: int  # the plots in the group, whether drawn or not

    @classmethod
    def of(cls, plots: Sequence[Plot]) -> "Gallery":
        pictures = []
        for plot in plots[:_MOST_PLOTS]:
            height = max(_HEIGHT, _MARGINS_HEIGHT + _ROW_HEIGHT * plot.text_rows)
            pictures.append(Picture(plot.caption, svg_url(plot.draw, inches=(_WIDTH, height))))
        return cls(pictures, total=len(plots))


def svg_url(draw: Draw, inches: tuple[float, float], *, margins: bool = True) -> str:
    """Draw a plot, and return its SVG as a data URL. That is for an img element, within which no script can run."""
    svg = io.BytesIO()
    style = matplotlib.rc_context(
        {
            "svg.fonttype": "none",  # Text stays text, so that the browser finds letters that Matplotlib's font lacks.
            "svg.hashsalt": "linkgasp",  # The same plot then gives the same file.
            "text.usetex": False,
            "font.size": 10,
        }
    )
    with style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if margins:
            figure = Figure(figsize=inches, layout="constrained")
            draw(ax=figure.subplots())
        else:
            figure = Figure(figsize=inches)
            draw(ax=figure.add_axes((0, 0, 1, 1)))
        figure.savefig(svg, format="svg", dpi=_DPI, metadata={"Creator": None, "Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
