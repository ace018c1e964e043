"""What every plot does with its axes: their scales, ticks, labels and legend."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import Locator, MaxNLocator, NullLocator
from numpy.typing import NDArray

from emulation import Encoding

from ._text import LABEL_WIDTH, literal, quantity_label, shortened

# An angle whose period is a multiple of this is taken to be in degrees, and gets ticks such as 45 and 90.
_DEGREES_IN_A_QUARTER = 90

BLUE = "#4477aa"
ORANGE = "#ee7733"

# Matplotlib's colours repeat after this many lines, so each round of them has a line style of its own.
_COLOURS_IN_CYCLE = 10
_LINE_STYLES = ("-", "--", ":")
# A legend, or an axis of names, has no room for more labels than this.
_MOST_LABELS = 12
# A legend lies over the axes, so it is kept to their width, in characters, and to a few rows.
_LEGEND_WIDTH = 46
_LEGEND_ROWS = 4
# The characters' room that a legend's entry takes for its marker.
_MARKER_WIDTH = 3
# The characters' room that is kept for the brackets around a unit, and the gap before them.
_UNIT_MARGIN = 5
# In points. It puts a long label below the offset, such as "1e6", that Matplotlib writes at the end of an x axis.
_PAD_BELOW_OFFSET = 14
# More numbers than this would crowd an axis of a small plot.
_MOST_TICKS = 5
# A log axis whose ends differ by more than this factor has enough ticks at the powers of ten alone.
_WIDE_RATIO = 200
# Five times any higher power of ten is beyond a float.
_HIGHEST_POWER = 307


def given_or_new(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure if it is None."""
    if ax is None:
        from matplotlib import pyplot  # Importing it chooses a backend, which a caller with its own axes does not need.

        _, ax = pyplot.subplots(layout="constrained")
    return ax


def add_legend(ax: Axes, title: str = "") -> None:
    """Put a legend above the axes, where it covers nothing. If nothing has a label, only the title is put there."""
    handles, labels = ax.get_legend_handles_labels()
    title = literal(shortened(title))
    if not labels:
        ax.set(title=title)
        return
    labels = labels[:_MOST_LABELS]
    fewest_columns = math.ceil(len(labels) / _LEGEND_ROWS)
    labels = [shortened(label, _LEGEND_WIDTH // fewest_columns - _MARKER_WIDTH) for label in labels]
    column_width = max(map(len, labels)) + _MARKER_WIDTH
    ax.legend(
        handles[: len(labels)],
        labels,
        title=title,
        loc="lower center",
        bbox_to_anchor=(0.5, 1.0),
        ncols=min(_LEGEND_WIDTH // column_width, len(labels)),
        frameon=False,
        fontsize="small",
        handlelength=1.0,
        handletextpad=0.4,
        columnspacing=1.0,
        borderaxespad=0.1,
    )


def line_style(index: int) -> str:
    """Return the style of one of many lines."""
    return _LINE_STYLES[index // _COLOURS_IN_CYCLE % len(_LINE_STYLES)]


def positions(encoding: Encoding, values: NDArray[Any]) -> NDArray[Any]:
    """Find where values stand along their axis. Numbers stand at themselves, and choices at 0, 1, 2 and so on."""
    if encoding.categorical:
        choices = encoding.choices  # A run may have given none of them, and then has no place.
        return np.array([choices.index(value) if value in choices else np.nan for value in values.tolist()])
    return values


def set_named_ticks(axis: Axis, names: Sequence[str]) -> None:
    """Put names at 0, 1, 2 and so on: as many as there is room for, and upright if they would meet."""
    places = range(0, len(names), math.ceil(len(names) / _MOST_LABELS))
    labels = [shortened(names[place], LABEL_WIDTH // 2) for place in places]
    width = len(labels) * (max(map(len, labels)) + 1)
    is_crowded = isinstance(axis, XAxis) and width > LABEL_WIDTH
    axis.set_ticks(places, [literal(label) for label in labels], rotation=90 if is_crowded else 0)


def set_variable_axis(ax: Axes, which: Literal["x", "y"], name: str, encoding: Encoding) -> None:
    """Give one axis a variable's scale, its name and unit, and ticks that suit its values."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    law = encoding.output_law
    fits_one_line = len(name + encoding.unit) <= LABEL_WIDTH - _UNIT_MARGIN
    label = quantity_label(name, encoding.unit, gap=" " if fits_one_line else "\n")
    ax.set(**{f"{which}scale": law.name, f"{which}label": label})

    if encoding.categorical:
        set_named_ticks(axis, [str(choice) for choice in encoding.choices])
        ax.set(**{f"{which}lim": (-0.5, len(encoding.choices) - 0.5)})
    elif not law.is_identity:
        # On less than about a decade, Matplotlib would label every minor tick, one over the next.
        axis.set_major_locator(_SparseLocator(law.name, axis.get_major_locator()))
        axis.set_major_formatter(lambda value, _position: f"{value:.6g}")
        axis.set_minor_locator(NullLocator())
    elif encoding.period and encoding.period % _DEGREES_IN_A_QUARTER == 0:
        axis.set_major_locator(MaxNLocator(_MOST_TICKS, steps=[1, 1.5, 3, 4.5, 6, 9, 10], integer=encoding.integer))
    elif encoding.integer:
        axis.set_major_locator(MaxNLocator(integer=True))
    else:
        axis.set_major_locator(MaxNLocator(_MOST_TICKS, steps=[1, 2, 2.5, 5, 10]))
        if which == "x" and len(name) > LABEL_WIDTH / 2:
            axis.labelpad = _PAD_BELOW_OFFSET
        ax.ticklabel_format(axis=which, scilimits=(-3, 5))


def _round_values_on_log(low: float, high: float) -> list[float]:
    multiples = (1.0,) if high > _WIDE_RATIO * low else (1.0, 2.0, 5.0)
    first = math.floor(math.log10(low))
    last = min(math.ceil(math.log10(high)), _HIGHEST_POWER)
    return [multiple * 10.0**power for power in range(first, last + 1) for multiple in multiples]


def _round_values_on_logit(_low: float, _high: float) -> list[float]:
    tails = [10.0**-digits for digits in (6, 4, 2, 1)]
    return [*tails, 0.5, *(1 - tail for tail in reversed(tails))]


# For each scale, the round values about a range, in increasing order.
_ROUND_VALUES = {"log": _round_values_on_log, "logit": _round_values_on_logit}


class _SparseLocator(Locator):
    """Places a few ticks at round values, about evenly spread on a log or logit scale."""

    def __init__(self, scale: str, usual: Locator) -> None:
        self._round_values = _ROUND_VALUES[scale]
        self._usual = usual  # Matplotlib's own, which knows what limits the scale can take

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._usual.nonsingular(v0, v1)

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        ticks = [value for value in self._round_values(low, high) if low <= value <= high]
        if len(ticks) < 2:  # So narrow a range is nearly linear.
            ticks = [value for value in MaxNLocator(_MOST_TICKS - 1).tick_values(low, high) if low <= value <= high]
        stride = max(math.ceil(len(ticks) / _MOST_TICKS), 1)
        return ticks[::stride]
