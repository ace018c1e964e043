"""Plots of what an emulator predicts along one input, and of how well it predicts runs that it has not seen.

A field is a variable that is an array, and its values are its cells.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

import emulation
from emulation._support import CROSS_VALIDATE, name_in

from .._errors import CampaignError
from .._fitting import slice_along
from ._axes import BLUE, ORANGE, add_legend, given_or_new, positions, set_variable_axis
from ._kinds import draw_chance_of_bound, draw_confusion, draw_probabilities
from ._text import require_known

# A 95% interval reaches this many standard deviations from the mean.
_Z_95 = 1.96
# Enough points along a slice for its curve to look smooth.
_SLICE_POINTS = 200
# More markers than this would hide each other, and swell the report, which holds each one.
_MOST_MARKERS = 1000


def profile(
    emulator: emulation.LinkedGaSP,
    along: str,
    ax: Axes | None = None,
    *,
    output: str | None = None,
    at: Mapping[str, Any] | None = None,
) -> Axes:
    """Plot an output's prediction along one input, with its 95% interval.

    The slice covers the input's range, apart from any values that break a constraint. A class is shown by the
    probability of each choice. An output with a bound also has the chance of that bound, on an axis at the right. An
    angle runs on past the end of its turn, so that its curve has no false jump.

    Parameters
    ----------
    emulator
        The emulator, such as ``campaign.emulator``.
    along
        The input to vary.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made.
    output
        The output to show. The default is the emulator's first. For a field, use ``plots.field``.
    at
        Values for the other inputs, by name. An input that you leave out is held at the centre of its range.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from linkgasp import LinkedGaSP, Node, plots
    >>> node = Node.fit("square", {"x": [0, 1, 2, 3, 4], "y": [0, 1, 4, 9, 16]}, ["x"], ["y"])
    >>> ax = plots.profile(LinkedGaSP([node], domain={"x": (0, 4)}), "x")
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('x', 'y')
    """
    require_known(along, emulator.inputs)
    ax = given_or_new(ax)
    output = output or emulator.outputs[0]
    if emulator.encoding(output).dims:
        raise CampaignError(f'"{output}" is a field (a series or a map), which this plot cannot show. Use plots.field.')
    at = at or {}
    for name in at:
        require_known(name, emulator.inputs)

    points = slice_along(emulator, along, at, _SLICE_POINTS)
    prediction = emulator.predict(points, outputs=[output], interval=0.95)
    encoding = emulator.encoding(output)
    input_encoding = emulator.encoding(along)
    x = positions(input_encoding, points[along])
    set_variable_axis(ax, "x", along, input_encoding)

    def result(statistic: str) -> NDArray[np.float64]:
        return prediction[name_in(prediction, (output, statistic))].values

    if encoding.choices:
        draw_probabilities(ax, x, result("probability"), output, encoding, as_dots=input_encoding.discrete)
        return ax
    mean, low, high = curves = np.array([prediction[output].values, result("low"), result("high")])
    if encoding.period:
        known = np.isfinite(mean)
        curves[:, known] += np.unwrap(mean[known], period=encoding.period) - mean[known]
    if input_encoding.discrete:
        ax.vlines(x, low, high, alpha=0.5, linewidth=3)
        ax.plot(x, mean, "o", markersize=4)
    else:
        ax.fill_between(x, low, high, alpha=0.3, linewidth=0, step="mid" if encoding.integer else None)
        ax.plot(x, mean)
    set_variable_axis(ax, "y", output, encoding)
    if encoding.bounded and name_in(prediction, (output, "at_bound")) in prediction:
        draw_chance_of_bound(ax, x, result("at_bound"), encoding, as_dots=input_encoding.discrete)
    return ax


def leave_one_out(emulator: emulation.LinkedGaSP, output: str, ax: Axes | None = None) -> Axes:
    """Plot one output's standardised leave-one-out errors against its predictions.

    Each run of the output's model is predicted from the other runs, and its error is divided by the predicted standard
    deviation. About 95% of the dots should lie in the band. For a field, the plot shows a random sample of 1,000 cells
    from all the runs. For a class, it counts the runs by their own class and their likeliest one.

    Parameters
    ----------
    emulator
        The emulator, such as ``campaign.emulator``.
    output
        The output to check, which may be that of any model in the system.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = given_or_new(ax)
    model = CROSS_VALIDATE.of(emulator[output], output)
    encoding = emulator.encoding(output)
    left_out = model.leave_one_out()
    observed = model.y.ravel()
    mean = left_out.mean.ravel()
    variance = left_out.variance.ravel()
    if encoding.choices:
        draw_confusion(ax, observed, mean, output, encoding)
        return ax
    if encoding.dims:
        sample = np.random.default_rng(0).integers(observed.size, size=_MOST_MARKERS)
        observed, mean, variance = observed[sample], mean[sample], variance[sample]

    # A value with no variance, such as a cell that never varies, is drawn as having no error.
    errors = encoding.difference(observed, mean) / np.sqrt(np.where(variance > 0, variance, np.inf))
    ax.axhspan(-_Z_95, _Z_95, alpha=0.15, linewidth=0)
    ax.plot(encoding.decode(mean), errors, "o", markersize=2 if encoding.dims else 4)
    set_variable_axis(ax, "x", f"Predicted {output}", encoding)
    ax.set(ylabel="Standardised error")
    return ax


def predicted(
    emulator: emulation.LinkedGaSP, scores: xr.Dataset, ax: Axes | None = None, *, output: str | None = None
) -> Axes:
    """Plot predicted against observed values, with 95% intervals.

    About 95% of the bars should cross the diagonal. A run whose bar misses it is orange. A field is shown by the mean
    of its cells. More than 1,000 runs are thinned. For a class, the plot is a confusion matrix: it counts the runs by
    their own class and their likeliest one.

    Parameters
    ----------
    emulator
        The emulator that was scored.
    scores
        What ``validate``, ``leave_one_out`` or ``cross_validate`` returned.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made.
    output
        The output to show. The default is the first in the scores.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    names = scores.output.values.tolist()
    output = output or names[0]
    require_known(output, names)
    ax = given_or_new(ax)
    encoding = emulator.encoding(output)

    runs = scores.sel(output=output)
    rows = np.flatnonzero(np.isfinite(runs.observed.values + runs.predicted.values))
    if encoding.choices:
        draw_confusion(ax, runs.observed.values[rows], runs.predicted.values[rows], output, encoding)
        return ax
    rows = rows[:: len(rows) // _MOST_MARKERS + 1]
    observed = runs.observed.values[rows]
    mean = runs.predicted.values[rows]
    if encoding.period:  # each run is moved by whole turns to lie nearest its prediction
        observed = mean + encoding.difference(observed, mean)
    error_size = np.abs(runs.standardised.values[rows])
    is_within = error_size <= _Z_95
    is_outside = error_size > _Z_95  # An error that is NaN is neither.

    if "low" in runs and runs.low.notnull().any():
        low, high = runs.low.values[rows], runs.high.values[rows]
    else:  # the scores hold natural moments, but an interval is symmetric on the output's scale
        law = encoding.output_law
        latent_mean, latent_sd = law.latent_normal(mean, runs["variance"].values[rows])
        low = law.decode(latent_mean - _Z_95 * latent_sd)
        high = law.decode(latent_mean + _Z_95 * latent_sd)
        if encoding.bounded:
            ends = np.clip([low, high], encoding.low, encoding.high)
            low, high = ends.round() if encoding.integer else ends

    for chosen, colour, label in ((is_within, BLUE, "within its interval"), (is_outside, ORANGE, "outside")):
        if chosen.any():
            ax.plot(observed[chosen], mean[chosen], "o", markersize=3.5, color=colour, label=label)
    set_variable_axis(ax, "x", f"Observed {output}", encoding)
    set_variable_axis(ax, "y", f"Predicted {output}", encoding)
    if len(rows):
        diagonal = [observed.min(), observed.max()]
        ax.plot(diagonal, diagonal, color="0.6", linewidth=0.8, zorder=1)
        ax.set_ylim(ax.get_ylim())  # Fix the limits first, so that a wide interval does not flatten the rest.
        ax.vlines(observed, low, high, color=np.where(is_outside, ORANGE, BLUE).tolist(), alpha=0.5, linewidth=1)
    add_legend(ax)
    return ax
