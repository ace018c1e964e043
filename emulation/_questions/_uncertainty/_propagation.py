"""Uncertainty propagation: the outputs' distribution under uncertain inputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._arguments import as_list, as_number
from ..._errors import EmulationError
from ..._graph import LinkedGaSP, infinite_at_poles
from ..._lazy import xr
from ..._numerics import Array, chunks
from ..._result_names import Part, assembled, name_in, part_names
from ..._sampling import (
    Distributions,
    FunctionDraws,
    Points,
    cell_blocks,
    count_of,
    grid_of,
    linearise_cells,
    rows_of,
    split_outputs,
)
from .._common import CENTRAL_95, FUNCTION_DRAWS
from .._failing import with_success
from ._as_numbers import round_their_mean, with_indicators

# Whole functions are drawn at no more points than this, since only the change that they make is needed.
_MOST_POINTS_DRAWN = 4096
# A field has slopes for every cell at every point, so it takes fewer.
_MOST_POINTS_DRAWN_OF_FIELD = 512
# A block of cells leaves room for this many arrays of those slopes.
_ARRAYS_OF_SLOPES = 16

_SIDES = ("_low", "_high")


def propagate_uncertainty(
    emulator: LinkedGaSP,
    distributions: Any = None,
    *,
    levels: Sequence[float] = (0.025, 0.5, 0.975),
    samples: int = 4096,
    seed: int = 0,
) -> xr.Dataset:
    """Find the distribution of each output when the inputs are uncertain.

    Parameters
    ----------
    emulator
        A ``LinkedGaSP``, such as ``Campaign.emulator``.
    distributions
        The distribution of each input, by name: a ``scipy.stats`` distribution, its text such as ``"norm(5, 1)"``, or a
        number that fixes the input. A choice takes one of its values, or a mapping from values to weights. Name
        dependent inputs together, as in ``{("a", "b"): multivariate_normal(...)}``, or give a sample: a DataFrame, a
        Dataset or arrays of equal length. An input that is not named is uniform over its range, on its scale. The
        emulator's constraints cut the distributions down to where they hold.
    levels
        The probabilities of the quantiles. The default is 0.025, 0.5 and 0.975.
    samples
        The number of Sobol points, rounded up to a power of two. The default is 4,096.
    seed
        The seed of the random numbers. The default is 0.

    Returns
    -------
    xarray.Dataset
        For the scalar outputs, along the dimension ``output``:

        - ``mean``: the expected value. Read it as ``result["mean"]``, since ``result.mean`` is a method.
        - ``mean_low`` and ``mean_high``: a 95% interval for it, from the emulator's own error.
        - ``from_inputs``: the variance that the inputs cause.
        - ``from_emulator``: the variance that more runs would remove.
        - ``from_noise``, if any model is noisy: the variance of the simulators' noise.
        - ``unsolved``, if there is a loop or a formula is undefined: the fraction of the points with no value, which
          the rest leave out.
        - ``quantiles``, along ``level`` too: the quantiles of the emulator's mean.
        - ``quantiles_low`` and ``quantiles_high``, along ``level`` too: a 95% interval for each.
        - ``samples``, along ``point`` too: the emulator's mean at each sampled point.
        - ``success_probability``, with no dimension, if runs have failed: the chance that a run succeeds under these
          distributions. The rest includes the inputs at which runs fail, with a warning if those are over 1%.

        A field ``T`` has ``T_mean``, ``T_mean_low``, ``T_mean_high``, ``T_from_inputs``, ``T_from_emulator`` and any
        ``T_from_noise`` along its own dimensions, and ``T_quantiles`` along ``level`` too.

        A class has an entry along ``output`` for each choice, such as ``'mode == "held"'``, whose ``mean`` is that
        choice's probability. An angle's values are moved by whole turns to lie round their mean direction.

    Examples
    --------
    For x uniform from 0 to 1, x² has a mean of 1/3 and a variance of 4/45.

    >>> import numpy as np
    >>> from linkgasp import LinkedGaSP, Node, propagate_uncertainty
    >>> x = np.linspace(0, 1, 9)
    >>> emulator = LinkedGaSP([Node.fit("f", {"x": x, "y": x**2}, ["x"], ["y"])], domain={"x": (0, 1)})
    >>> result = propagate_uncertainty(emulator, {"x": "uniform(0, 1)"}, samples=512).sel(output="y")
    >>> round(result["mean"].item(), 3), round(result.from_inputs.item(), 3)
    (0.333, 0.089)
    """
    levels = [as_number("Each of the levels", level, least=0, most=1) for level in as_list(levels)]
    points = Distributions.of(emulator, distributions).points(samples, seed)
    scalars, fields = split_outputs(emulator)
    dims = part_names(("output", "level", "point"), emulator.names_in_result({}, fields) - set(fields))
    parts: dict[Part, object] = {}
    with_classes, standing = with_indicators(emulator, scalars)
    rows = [row for each in standing.values() for row in each]
    if scalars:
        parts.update(_of_scalars(with_classes, rows, points, levels, seed, dims))
    for name in fields:
        parts.update(_of_field(emulator, name, points, levels, seed, dims["level"]))
    result = assembled(parts, {"output": rows, "level": levels}, dims)
    return with_success(result, emulator, [*scalars, *fields], lambda: points)


def _summary(means: Array, variance: Array, noise: Array | None, levels: Sequence[float]) -> dict[str, Array]:
    """Summarise predictions (n, k) over the points at which every loop has a solution.

    The quantiles are (levels, k), and the rest are (k,). The `variance` includes any `noise`.
    """
    unsolved = np.isnan(means)
    if unsolved.all(axis=0).any():
        raise EmulationError(
            "A loop has no solution at any of the sampled inputs, or a formula is undefined at them all. Check the "
            "inputs' distributions, and any loop's guesses."
        )
    summary = {
        "mean": np.nanmean(means, axis=0),
        "from_inputs": np.nanvar(means, axis=0),
        "from_emulator": np.nanmean(variance, axis=0),
    }
    if noise is not None:
        summary["from_noise"] = np.nanmean(noise, axis=0)
        # A ratio whose denominator may be zero has no variance to divide, and both parts are then infinite.
        summary["from_emulator"] -= np.where(np.isinf(summary["from_noise"]), 0.0, summary["from_noise"])
    quantile = np.nanquantile if unsolved.any() else np.quantile  # which is much the faster
    summary["quantiles"] = quantile(means, levels, axis=0)
    return summary


def _of_scalars(
    emulator: LinkedGaSP, names: list[str], points: Points, levels: Sequence[float], seed: int, dims: Mapping[str, str]
) -> dict[Part, object]:
    """Return the result's variables for all the scalar outputs, each as its dimensions and values."""
    predicted = emulator.predict(points, outputs=names, noise=bool(emulator.noisy))

    def stacked(statistic: str) -> Array:
        return np.column_stack([predicted[name_in(predicted, (name, statistic))].values for name in names])

    means = np.column_stack([round_their_mean(predicted[name].values, emulator.encoding(name)) for name in names])
    summary = _summary(means, stacked("variance"), stacked("noise") if emulator.noisy else None, levels)
    output = dims["output"]
    by_level = (dims["level"], output)
    variables: dict[Part, object] = {
        key: (by_level if key == "quantiles" else output, values) for key, values in summary.items()
    }
    variables["samples"] = ((output, dims["point"]), means.T)
    if emulator.loops or np.isnan(means).any():
        variables["unsolved"] = (output, np.isnan(means).mean(axis=0))
    answers = np.vstack([summary["mean"], summary["quantiles"]]).T
    ends = [_scalar_interval(emulator, name, points, levels, seed, answers[k]) for k, name in enumerate(names)]
    for side, end in zip(_SIDES, np.stack(ends, axis=-1), strict=True):
        variables[f"mean{side}"] = (output, end[0])
        variables[f"quantiles{side}"] = (by_level, end[1:])
    return variables


def _of_field(
    emulator: LinkedGaSP, name: str, points: Points, levels: Sequence[float], seed: int, level: str
) -> dict[Part, xr.DataArray]:
    """Return the result's variables for one field. `level` is the name of the quantiles' dimension."""
    grid = grid_of(emulator, name)
    variable = emulator.propagate(points, outputs=[name], warn=True)[name]
    blocks = []
    for cells in cell_blocks(grid, len(variable.source)):
        mean, variance = variable.natural(cells)
        noise = infinite_at_poles(variance * variable.share(model=None, at=cells), variable) if emulator.noisy else None
        blocks.append(_summary(mean, infinite_at_poles(variance, variable), noise, levels))

    variables: dict[Part, xr.DataArray] = {}
    for key in blocks[0]:
        values = np.concatenate([block[key] for block in blocks], axis=-1)
        leading = {level: list(levels)} if key == "quantiles" else None
        variables[name, key] = grid.labelled(values, leading)
    points = rows_of(points, slice(_MOST_POINTS_DRAWN_OF_FIELD))
    if variable.spread:
        means = np.concatenate([block["mean"] for block in blocks])
        shifts = _drawn_field_shifts(emulator, name, points, seed, means)
    else:
        shifts = _field_shifts(emulator, name, points, seed)
    for side, shift in zip(_SIDES, shifts, strict=True):
        variables[name, f"mean{side}"] = variables[name, "mean"] + grid.labelled(shift)
    return variables


def _interval_of_changes(changes: Array) -> Array:
    """Return the ends (2, ...) of the central 95% of some changes (..., draws), widened if need be to hold zero."""
    low, high = np.quantile(changes, CENTRAL_95, axis=-1)
    return np.array([np.minimum(low, 0), np.maximum(high, 0)])


def _scalar_interval(
    emulator: LinkedGaSP, name: str, points: Points, levels: Sequence[float], seed: int, answers: Array
) -> Array:
    """Return how low and high the emulator's error could take the mean and each quantile: (2, 1 + levels)."""
    points = rows_of(points, slice(_MOST_POINTS_DRAWN))
    median, draws = FunctionDraws(emulator, [name], points, FUNCTION_DRAWS, seed).of_variable(name, points)
    encoding = emulator.encoding(name)
    if encoding.period:
        median = answers[0] + encoding.difference(median, answers[0])
        draws = median[:, None] + encoding.difference(draws, median[:, None])
    functions = np.column_stack([median, draws])[~np.isnan(median)]
    if np.isnan(functions).any():  # each draw then counts where its formulas are defined
        functions = functions[:, ~np.isnan(functions).all(axis=0)]
        statistics = np.vstack([np.nanmean(functions, axis=0), np.nanquantile(functions, levels, axis=0)])
    else:
        statistics = np.vstack([functions.mean(axis=0), np.quantile(functions, levels, axis=0)])
    ends = answers + _interval_of_changes(statistics[:, 1:] - statistics[:, :1])
    if emulator.producer(name).is_normal(name):
        return ends
    # The changes come from fewer points than the answers, and so could carry an end past all that the formula gives.
    return np.clip(ends, np.minimum(np.nanmin(functions), answers), np.maximum(np.nanmax(functions), answers))


def _drawn_field_shifts(emulator: LinkedGaSP, name: str, points: Points, seed: int, means: Array) -> Array:
    """Return how far down and up the emulator's error could move the `means` of a formula's cells: (2, cells)."""
    functions = FunctionDraws(emulator, [name], points, FUNCTION_DRAWS, seed)
    totals = np.zeros((len(means), 1 + FUNCTION_DRAWS))
    counts = np.zeros(1 + FUNCTION_DRAWS)
    least = greatest = means
    for rows in chunks(count_of(points), totals.size // _ARRAYS_OF_SLOPES, least=1):
        median, draws = functions.of_variable(name, rows_of(points, rows))
        values = np.concatenate([median[..., None], draws], axis=-1)
        totals += np.nansum(values, axis=0)
        counts += (~np.isnan(values[:, 0])).sum(axis=0)  # a field is undefined as a whole
        least = np.fmin(least, np.fmin.reduce(values, axis=(0, 2)))
        greatest = np.fmax(greatest, np.fmax.reduce(values, axis=(0, 2)))
    if np.count_nonzero(counts) <= 1:  # no draw has a value at these few points
        return np.full((2, len(means)), np.nan)
    drawn = totals[:, counts > 0] / counts[counts > 0]
    # As for a scalar, an end must not pass all that the formula gives.
    return np.clip(_interval_of_changes(drawn[:, 1:] - drawn[:, :1]), least - means, greatest - means)


def _field_shifts(emulator: LinkedGaSP, name: str, points: Points, seed: int) -> Array:
    """Return how far down and up the emulator's error could move each cell's mean, to first order: (2, cells)."""
    known = emulator.propagate(points, outputs=[name])
    errors = FunctionDraws(emulator, [name], points, FUNCTION_DRAWS, seed).source_errors(points, known)
    solved = known[name].solved
    encoding = known[name].encoding
    blocks = []
    for cells in cell_blocks(grid_of(emulator, name), _ARRAYS_OF_SLOPES * len(solved)):
        latent = linearise_cells(known, name, cells)
        natural_per_latent = np.where(solved[:, None], 1 / encoding.slope(encoding.decode(latent.mean)), 0.0)
        weights = natural_per_latent / max(solved.sum(), 1)
        changes = np.zeros((weights.shape[1], FUNCTION_DRAWS))
        for source, slope in latent.slopes.items():
            if source in errors:  # an exact model has no error to draw
                changes += (weights * slope).T @ errors[source]
        blocks.append(_interval_of_changes(changes))
    return np.hstack(blocks)
