"""Plots of the answers to questions. Most take the Dataset that the question gave."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from emulation import LinkedGaSP
from emulation._support import name_in, scalars_at_optimum, with_usual_names

from .._errors import CampaignError
from .._views import Study
from ._axes import BLUE, ORANGE, add_legend, given_or_new
from ._emulators import profile
from ._text import literal, require_known, shortened

# A sample is thinned to between this many points and twice as many, since more would only slow the drawing.
_POINTS_DRAWN = 4000
_HISTOGRAM_BINS = 40
# An input's two Sobol indices stand this far above and below its row, so that their intervals do not overlap.
_INDEX_OFFSET = 0.12
# The characters that the Sobol plot has room for: in an input's name, in the output's, and in the output's if it is to
# share a line with the rest of the axis's label.
_INPUT_WIDTH = 20
_OUTPUT_WIDTH = 24
_INLINE_OUTPUT_WIDTH = 6
# The parts of a result over "output" that the plots read, and that a field's dimension may share a name with.
_PARTS_DRAWN = ("output", "input", "level", "samples", "quantiles", "first_order", "total_order")


def answer(campaign: Study, ax: Axes | None = None) -> Axes:
    """Plot how the answer to the campaign's goal changed as the runs were made.

    The band is the answer's 95% interval. A probability is drawn on a log scale.

    Parameters
    ----------
    campaign
        The campaign, which may be running.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    CampaignError
        If the campaign has no goal, or has not yet recorded an answer to it.
    """
    history = campaign.history()
    if "answer" not in history:
        raise CampaignError("The campaign has no answer to a goal yet. Run it with a goal, and then plot the answer.")
    ax = given_or_new(ax)
    ax.plot(history.runs, history.answer, color=BLUE, marker=".", markersize=3)
    ax.fill_between(history.runs, history.answer_low, history.answer_high, color=BLUE, alpha=0.25, linewidth=0)
    label = history.answer.attrs["long_name"]
    ax.set(xlabel="Runs", ylabel=literal(label))
    is_probability = label.startswith("P(")
    if is_probability and (history.answer > 0).any():
        ax.set_yscale("log")
    return ax


def optimum(
    emulator: LinkedGaSP, result: xr.Dataset, ax: Axes | None = None, *, x: str | None = None, output: str | None = None
) -> Axes:
    """Plot a slice through the optimum that ``optimise`` found.

    One input varies, and the others are held at their best values. A star marks the optimum, and the band is the
    emulator's 95% interval.

    Parameters
    ----------
    emulator
        The emulator that was optimised.
    result
        What ``optimise`` returned.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made.
    x
        The input to vary. The default is the first that the output depends on and that is not a ``Choice``.
    output
        The output to show. The default is the objective if that is a single variable, and otherwise the first output
        that is not a field or a class.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    scalars = [name for name in scalars_at_optimum(emulator, result) if not emulator.encoding(name).choices]
    if not scalars:
        raise CampaignError("There is no scalar output to plot. To draw a series or a map, use plots.field.")
    if not output:
        objective = result.attrs["objective"]
        output = objective if objective in scalars else scalars[0]
    if emulator.encoding(output).choices:
        raise CampaignError(f'"{output}" is a class, so it has no optimum to mark. Use plots.profile.')
    if not x:
        numeric_inputs = [name for name in emulator.inputs_of([output]) if name not in emulator.choices]
        x = numeric_inputs[0] if numeric_inputs else emulator.inputs[0]

    best = {name: result[name].item() for name in emulator.inputs}
    other_inputs = {name: value for name, value in best.items() if name != x}
    ax = profile(emulator, x, output=output, at=other_inputs, ax=ax)

    position = emulator.region.categories[x].index(best[x]) if x in emulator.region.categories else best[x]
    label = result.attrs["sense"].capitalize()
    if result.attrs["subject_to"]:
        label += f", subject to {result.attrs['subject_to']}"
    ax.plot(position, result[output], "*", color=ORANGE, markersize=14, label=literal(label))
    add_legend(ax)
    return ax


def exceedance(result: xr.Dataset, ax: Axes | None = None, *, output: str | None = None) -> Axes:
    """Plot the probability of passing each level near a threshold.

    The curve shows how much the probability depends on where you set the threshold. A dot marks the threshold itself,
    with the probability's 95% interval.

    Parameters
    ----------
    result
        What ``exceedance`` returned.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made.
    output
        The output to show. The default is the first in the result.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = given_or_new(ax)
    name, found = _one_output(result, output)
    ax.plot(found.levels, found.curve, color=BLUE)

    probability = found.probability.item()
    below = probability - found.probability_low.item()
    above = found.probability_high.item() - probability
    if np.isnan(found.threshold.item()):  # a class has no levels, so its probability stands alone
        ax.errorbar(
            [literal(found.event.item())], probability, yerr=[[below], [above]], fmt="o", color=ORANGE, capsize=3
        )
        ax.set(ylabel="Probability", ylim=(0, None))
        return ax
    ax.errorbar(found.threshold.item(), probability, yerr=[[below], [above]], fmt="o", color=ORANGE, capsize=3)

    is_ever_passed = bool((found.curve > 0).any())
    ax.set(
        xlabel=literal(name),
        ylabel=f"Probability {result.attrs['side']} this level",
        yscale="log" if is_ever_passed else "linear",
    )
    ax.set_ylim(bottom=None if is_ever_passed else 0)
    return ax


def posterior(result: xr.Dataset, ax: Axes | None = None, *, x: str | None = None, y: str | None = None) -> Axes:
    """Plot the input values that fit your measurements.

    The plot is a scatter over two inputs, or a histogram if the result has only one. A large sample is thinned to a few
    thousand points.

    Parameters
    ----------
    result
        What ``infer`` returned, whose posterior draws are shown, or what ``history_match`` returned, whose plausible
        points are shown.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made.
    x
        The input on the horizontal axis. The default is the first in the result.
    y
        The input on the vertical axis. The default is the first that is not ``x``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    points = _posterior_points(result)
    ax = given_or_new(ax)
    names = list(points.columns)
    x = x or names[0]
    require_known(x, names)
    y = y or next((name for name in names if name != x), None)

    drawn = points.iloc[:: _stride(len(points))].map(_as_category_or_number)
    if y:
        require_known(y, names)
        ax.scatter(drawn[x], drawn[y], s=6, alpha=0.3, color=BLUE, linewidths=0)
    else:
        ax.hist(drawn[x], bins=_HISTOGRAM_BINS, color=BLUE)
    ax.set(xlabel=literal(x), ylabel=literal(y or "Points"))
    return ax


def distribution(result: xr.Dataset, ax: Axes | None = None, *, output: str | None = None) -> Axes:
    """Plot the cumulative distribution function of an output whose inputs are uncertain.

    Dots mark the result's quantiles, each with its interval.

    Parameters
    ----------
    result
        What ``propagate_uncertainty`` returned.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made.
    output
        The output to show. The default is the first in the result.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = given_or_new(ax)
    name, found = _one_output(result, output)
    ax.ecdf(found.samples.dropna(found.samples.dims[0]).values, color=BLUE)
    _horizontal_intervals(ax, found, "quantiles", heights=found.level.values, colour=ORANGE)
    ax.set(xlabel=literal(name), ylabel="Cumulative probability")
    return ax


def sobol(result: xr.Dataset, ax: Axes | None = None, *, output: str | None = None) -> Axes:
    """Plot an output's first-order and total Sobol indices, with their intervals.

    Each input has a row. A total index well above the first-order one means that the input interacts with others.

    Parameters
    ----------
    result
        What ``sobol_indices`` returned.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made.
    output
        The output to show. The default is the first in the result.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = given_or_new(ax)
    name, found = _one_output(result, output)
    rows = np.arange(found.sizes["input"])
    _horizontal_intervals(ax, found, "first_order", heights=rows - _INDEX_OFFSET, colour=BLUE, label="First order")
    _horizontal_intervals(ax, found, "total_order", heights=rows + _INDEX_OFFSET, colour=ORANGE, label="Total")
    ax.set_yticks(rows, [literal(shortened(each, _INPUT_WIDTH)) for each in found.input.values.tolist()])
    gap = "\n" if len(name) > _INLINE_OUTPUT_WIDTH else " "
    ax.set(
        xlabel=f"Share of the variance{gap}of {literal(shortened(name, _OUTPUT_WIDTH))}", ylim=(len(rows) - 0.5, -0.5)
    )
    add_legend(ax)
    return ax


def gradient(
    emulator: LinkedGaSP, points: Mapping[str, Any], ax: Axes | None = None, *, output: str | None = None
) -> Axes:
    """Plot the slope of an output with respect to each input, at the points that you give.

    Each input has a row, with a dot for each point. A slope is multiplied by the width of its input's range, so that
    inputs with different units can be compared. A class has a dot for the probability of each choice.

    Parameters
    ----------
    emulator
        The emulator, such as ``campaign.emulator``.
    points
        The values of each input, by name, as for ``LinkedGaSP.gradient``.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made.
    output
        The output to show. The default is the emulator's first.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = given_or_new(ax)
    output = output or emulator.outputs[0]
    result = emulator.gradient(points, outputs=[output])
    dim = name_in(result, "input")
    (slopes,) = result.data_vars.values()  # which for a class are those of its probabilities
    names = slopes[dim].values.tolist()
    for row, name in enumerate(names):
        input_range = np.ptp(emulator.domain.get(name, (0, 1)))
        scaled = np.ravel(slopes.sel({dim: name})) * input_range
        drawn = scaled[:: _stride(len(scaled))]
        ax.plot(drawn, np.full(len(drawn), row), "o", color=BLUE, alpha=0.5)
    ax.axvline(0, color="0.6", linewidth=0.8)
    ax.set_yticks(range(len(names)), [literal(name) for name in names])
    what = f"each probability of {output}" if emulator.encoding(output).choices else output
    ax.set(xlabel=f"Slope of {literal(what)}, times the input's range", ylim=(len(names) - 0.5, -0.5))
    return ax


def _one_output(result: xr.Dataset, output: str | None) -> tuple[str, xr.Dataset]:
    """Pick an output from a result, by default its first, and return its name and its part of the result."""
    result = with_usual_names(result, _PARTS_DRAWN)
    names = result.output.values.tolist()
    if not names:
        raise CampaignError("The result has no scalar output to plot. This plot cannot show a series or a map.")
    name = output or names[0]
    require_known(name, names)
    return name, result.sel(output=name)


def _horizontal_intervals(
    ax: Axes, result: xr.Dataset, key: str, *, heights: ArrayLike, colour: str, label: str | None = None
) -> None:
    """Draw the result's `key` as dots, each with a bar from its "_low" to its "_high"."""
    values = result[key].values
    below = values - result[f"{key}_low"].values
    above = result[f"{key}_high"].values - values
    ax.errorbar(values, heights, xerr=[below, above], fmt="o", capsize=3, color=colour, label=label)


def _posterior_points(result: xr.Dataset) -> pd.DataFrame:
    """Take the points to draw, with a column for each input, from a result of `history_match` or of `infer`."""
    unknowns = name_in(result, "input")
    if unknowns in result.dims and name_in(result, "r_hat") in result:
        return result[result[unknowns].values.tolist()].to_dataframe()
    plausible = name_in(result, "plausible")
    frame = result.to_dataframe()
    parts = [plausible, name_in(result, "implausibility"), name_in(result, "success_probability")]
    return frame[frame[plausible]].drop(columns=parts, errors="ignore")


def _as_category_or_number(value: object) -> object:
    """Turn a choice that is not a number into text, which Matplotlib places along an axis by itself."""
    return literal(str(value)) if isinstance(value, str | bool) else value


def _stride(count: int) -> int:
    return max(count // _POINTS_DRAWN, 1)
