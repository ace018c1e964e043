"""Pieces of the page. Everything here takes plain text, and escapes it."""

import base64
import html
import io
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from .._errors import printable
from .._views import html_table

_MOST_PLOTS = 24
_SIZE = (4.1, 3.1)  # inches
# Text stays text in the file, so that the browser finds letters that Matplotlib's font lacks.
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "linkgasp", "text.usetex": False, "font.size": 10}

Draw = Callable[..., Any]  # of an `ax`


def element(tag: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{html.escape(printable(text))}</{tag}>"


def paragraph(text: str, kind: str = "") -> str:
    return element("p", text, kind)


def bullets(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(element('li', line) for line in lines)}</ul>"


def table(rows: Sequence[Sequence[str]], kind: str = "") -> str:
    return f'<div class="wide {kind}">{html_table(rows)}</div>'


def image(
    description: str, draw: Draw, size: tuple[float, float] = _SIZE, *, fills: bool = False, more: str = ""
) -> str:
    """An SVG file in an img, where no script can run. `more` is further attributes."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=size, layout=None if fills else "constrained")
        draw(ax=figure.add_axes((0, 0, 1, 1)) if fills else figure.subplots())
        figure.savefig(buffer, format="svg", dpi=130, metadata={"Creator": None, "Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{html.escape(printable(description))}" {more} src="{source}">'


def gallery(drawings: Mapping[str, Draw], rows: Mapping[str, int] | None = None) -> str:
    """By their captions. One that has `rows` of text grows to fit them."""
    figures = [
        f"<figure>{image(caption, draw, (_SIZE[0], max(_SIZE[1], 1 + 0.34 * (rows or {}).get(caption, 0))))}"
        f"{element('figcaption', caption)}</figure>"
        for caption, draw in list(drawings.items())[:_MOST_PLOTS]
    ]
    note = paragraph(f"These are the first {len(figures)} of {len(drawings)}.", "note") * (len(drawings) > len(figures))
    return f'<div class="gallery">{"".join(figures)}</div>{note}' if figures else ""
