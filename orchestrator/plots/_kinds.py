"""The pictures that a class, a bound and the chance of success need, where a curve with a band will not do."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from emulation import EmulationWarning, Encoding, LinkedGaSP

from ._axes import BLUE, ORANGE, add_legend, line_style, positions, set_variable_axis
from ._text import literal, shortened

# A probability's axis goes a little past 0 and 1, so that a line along either can be seen.
_PROBABILITY_LIMITS = (-0.03, 1.03)
# With more classes than this, the cells of a confusion matrix have no room for their counts.
_MOST_CLASSES_WITH_COUNTS = 10
# The chance of success is drawn at this many points, which cover a small plot.
_SUCCESS_POINTS = 1024
# An input's effect on that chance is measured between this many groups of the points.
_GROUPS = 8


def draw_probabilities(
    ax: Axes, x: NDArray[Any], probabilities: NDArray[np.float64], name: str, encoding: Encoding, *, as_dots: bool
) -> None:
    """Draw the probability (n, K) of each of a class's choices."""
    for index, choice in enumerate(encoding.choices):
        style: dict[str, Any] = {"marker": "o", "linestyle": ""} if as_dots else {"linestyle": line_style(index)}
        ax.plot(x, probabilities[:, index], label=literal(str(choice)), markersize=4, **style)
    ax.set(ylabel=f"Probability of {literal(shortened(name))}", ylim=_PROBABILITY_LIMITS)
    add_legend(ax)


def draw_chance_of_bound(
    ax: Axes, x: NDArray[Any], chance: NDArray[np.float64], encoding: Encoding, *, as_dots: bool
) -> None:
    """Draw the chance that a run is on a bound, against a second axis at the right."""
    bounds = " or ".join(f"{bound:g}" for bound in (encoding.low, encoding.high) if bound is not None)
    right = ax.twinx()
    right.plot(x, chance, "x" if as_dots else ":", color=ORANGE)
    right.set_ylim(_PROBABILITY_LIMITS)
    right.set_ylabel(f"Chance of exactly {bounds}", color=ORANGE)


def draw_confusion(
    ax: Axes, observed: NDArray[np.float64], predicted: NDArray[np.float64], name: str, encoding: Encoding
) -> None:
    """Draw a confusion matrix, given each run's class and its likeliest class, as positions."""
    count = len(encoding.choices)
    edges = np.arange(count + 1) - 0.5
    runs, _, _ = np.histogram2d(observed, predicted, bins=(edges, edges))
    for column, row in np.argwhere(runs):
        shade = 0.15 + 0.5 * runs[column, row] / runs.max()
        colour = BLUE if row == column else ORANGE
        ax.bar(column, 1, width=1, bottom=row - 0.5, color=colour, alpha=shade, linewidth=0)
        if count <= _MOST_CLASSES_WITH_COUNTS:
            ax.text(column, row, f"{runs[column, row]:.0f}", ha="center", va="center")
    named = Encoding(choices=encoding.choices)
    set_variable_axis(ax, "x", f"Observed {name}", named)
    set_variable_axis(ax, "y", f"Likeliest {name}", named)


def success_map(emulator: LinkedGaSP, outputs: list[str], ax: Axes) -> None:
    """Draw the chance of success at points all over the domain, against the two inputs that matter most to it."""
    region = emulator.region
    points = region.at(region.spread(_SUCCESS_POINTS, np.random.default_rng(0)))
    with warnings.catch_warnings():  # They would be about the outputs, which are not drawn.
        warnings.simplefilter("ignore", EmulationWarning)
        *_, chance = emulator.predict_arrays(points, outputs=outputs, variance=False, success=True).values()
    rows = np.flatnonzero(np.isfinite(chance))
    rows = rows[np.argsort(-chance[rows])]  # so that likely failures are drawn on top
    chance = chance[rows]
    places = {name: positions(emulator.encoding(name), points[name][rows]) for name in emulator.inputs}
    x, *others = sorted(places, key=lambda name: -_effect(places[name], chance))

    set_variable_axis(ax, "x", x, emulator.encoding(x))
    if not others:
        ax.plot(places[x], chance, ".", color=BLUE)
        ax.set(ylabel="Chance of success", ylim=_PROBABILITY_LIMITS)
        return
    y = others[0]
    set_variable_axis(ax, "y", y, emulator.encoding(y))
    dots = ax.scatter(places[x], places[y], c=chance, s=22, cmap="RdYlBu", vmin=0, vmax=1, lw=0, rasterized=True)
    ax.figure.colorbar(dots, ax=ax, label="Chance of success")


def _effect(values: NDArray[Any], chance: NDArray[np.float64]) -> float:
    """Return the variance of the mean chance between groups of points with like values of one input."""
    if not len(chance):
        return 0.0
    groups = np.searchsorted(np.quantile(values, np.arange(1, _GROUPS) / _GROUPS), values)
    means = np.bincount(groups, chance)[groups] / np.bincount(groups)[groups]
    return float(means.var())
