"""What every plot does with its axes, and with users' text."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import Locator, MaxNLocator, NullLocator

import emulation
from simulators import hint

from .._errors import CampaignError, printable

BLUE, ORANGE = "#4477aa", "#ee7733"
_LONGEST, _LEGEND_WIDTH = 32, 46  # characters
_MOST_LABELS = 12


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    return ax


def literal(text: str) -> str:
    """Matplotlib would read dollar signs as mathematics, and leave "_name" out of a legend."""
    return ("\N{ZERO WIDTH SPACE}" if text.startswith("_") else "") + printable(text).replace("$", r"\$")


def shortened(text: str, most: int = _LONGEST) -> str:
    """Names that are alike often differ at their ends, so it loses its middle."""
    if len(text) <= most:
        return text
    return f"{text[: most // 2]}\N{HORIZONTAL ELLIPSIS}{text[1 - (most + 1) // 2 :]}"


def legend(ax: Axes, title: str = "") -> None:
    """Over the axes, where it covers nothing."""
    handles, labels = ax.get_legend_handles_labels()
    if not (labels := labels[:_MOST_LABELS]):
        ax.set(title=literal(shortened(title)))
        return
    labels = [shortened(label, _LEGEND_WIDTH // math.ceil(len(labels) / 4) - 3) for label in labels]
    columns = min(_LEGEND_WIDTH // (max(map(len, labels)) + 3), len(labels))
    spacing: dict[str, Any] = {"handlelength": 1.0, "handletextpad": 0.4, "columnspacing": 1.0, "borderaxespad": 0.1}
    options: dict[str, Any] = spacing | {
        "ncols": columns,
        "frameon": False,
        "fontsize": "small",
        "title": literal(shortened(title)),
    }
    ax.legend(handles[: len(labels)], labels, loc="lower center", bbox_to_anchor=(0.5, 1.0), **options)


def check(name: str, known: Any) -> None:
    if name not in known:
        raise CampaignError(f'There is no "{name}" to plot. {hint(name, known)}')


def placed(encoding: emulation.Encoding, values: Any) -> Any:
    """Where values stand along their axis. Choices stand at 0, 1, 2 and so on."""
    return np.array([encoding.choices.index(value) for value in values.tolist()]) if encoding.choices else values


def named_ticks(axis: Axis, names: Sequence[str]) -> None:
    """At 0, 1, 2 and so on: as many as there is room for, and upright if they would meet."""
    places = range(0, len(names), -(-len(names) // _MOST_LABELS))
    labels = [shortened(names[k], _LONGEST // 2) for k in places]
    is_crowded = isinstance(axis, XAxis) and len(labels) * (max(map(len, labels)) + 1) > _LONGEST
    axis.set_ticks(places, list(map(literal, labels)), rotation=90 * is_crowded)


def labelled(ax: Axes, which: str, name: str, encoding: emulation.Encoding) -> None:
    axis = ax.xaxis if which == "x" else ax.yaxis
    gap = "\n" if len(name + encoding.unit) > _LONGEST - 5 else " "
    ax.set(
        **{
            f"{which}scale": encoding.scale,
            f"{which}label": literal(shortened(name) + f"{gap}({shortened(encoding.unit)})" * bool(encoding.unit)),
        }
    )
    if encoding.choices:
        named_ticks(axis, list(map(str, encoding.choices)))
        ax.set(**{f"{which}lim": (-0.5, len(encoding.choices) - 0.5)})
    elif encoding.integer and encoding.scale == "linear":
        axis.set_major_locator(MaxNLocator(integer=True))
    elif encoding.scale == "linear":
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axis.labelpad = 14 if which == "x" and len(name) > _LONGEST / 2 else axis.labelpad  # below any offset
        ax.ticklabel_format(axis=which, scilimits=(-3, 5))  # type: ignore[arg-type]
    else:  # on under a decade or so, Matplotlib would label every minor tick, one over the next
        axis.set_major_locator(_Few(encoding.scale, axis.get_major_locator()))
        axis.set_major_formatter(lambda value, _: f"{value:.6g}")
        axis.set_minor_locator(NullLocator())


class _Few(Locator):
    """Up to five round values, about evenly spread on a log or logit scale."""

    def __init__(self, scale: str, usual: Locator) -> None:
        self._scale, self._usual = scale, usual

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._usual.nonsingular(v0, v1)

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if self._scale == "logit":
            tails = [10.0**-k for k in (6, 4, 2, 1)]
            ticks = [v for v in (*tails, 0.5, *(1 - v for v in tails[::-1])) if low <= v <= high]
        else:
            steps = (1.0,) if high > 200 * low else (1.0, 2.0, 5.0)
            powers = range(math.floor(math.log10(low)), min(math.ceil(math.log10(high)), 307) + 1)
            ticks = [v for k in powers for step in steps if low <= (v := step * 10.0**k) <= high]
        if len(ticks) < 2:
            ticks = [v for v in MaxNLocator(4).tick_values(low, high) if low <= v <= high]
        return ticks[:: -(-len(ticks) // 5) or 1]
