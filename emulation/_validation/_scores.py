"""Scoring predictions against observed values, which every kind of validation ends with.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from .._graph import LinkedGaSP, Propagated
from .._lazy import xr
from .._numerics import Array, Indices
from .._result_names import part_names
from .._variables import Encoding
from ._chances import bound_scores, class_scores

# A normal distribution's central 95% lies within this many standard deviations.
_Z_95 = 1.959964

# A formula's quantiles are found at these normal scores, among which are the ends of its 95% interval. The outermost
# are about as far as its cloud reaches, so no miss counts as further out than they are.
_NORMAL_SCORES = _Z_95 * np.arange(-24, 25) / 8
QUANTILE_LEVELS = ndtr(_NORMAL_SCORES)
NOT_NORMAL_COLUMNS = 2 + len(_NORMAL_SCORES)

# A run agrees with a formula if they differ by under this fraction of the output's largest value.
_ROUNDING = 1e-9

_SUCCESS = Encoding(choices=(False, True))


class Comparison(NamedTuple):
    """One output's observed values and their predictions, on its scale. Each is (runs,), or (runs, cells)."""

    observed: Array  # NaN where a run gave no value
    mean: Array  # NaN where a loop has no solution
    variance: Array
    not_normal: Array | None = None  # for a formula's output, `not_normal_columns` along a further axis
    # For a latent output, its kind's extra results by name, and any "log_probability" of what was observed.
    extras: Mapping[str, Array] | None = None

    @classmethod
    def joined(cls, parts: Sequence[Comparison], rows: Sequence[Indices]) -> Comparison:
        """Put together the comparisons of some groups of rows, which hold each row once."""
        order = np.argsort(np.concatenate(rows))

        def in_order(arrays: Iterable[Any]) -> Array:
            return np.concatenate(list(arrays))[order]

        first = parts[0]
        observed, mean, variance = (in_order(part[k] for part in parts) for k in range(3))
        not_normal = None if first.not_normal is None else in_order(part.not_normal for part in parts)
        extras = {key: in_order((part.extras or {})[key] for part in parts) for key in first.extras or ()}
        return cls(observed, mean, variance, not_normal, None if first.extras is None else extras)


def not_normal_columns(variable: Propagated) -> Array:
    """Return a formula's natural mean and variance at each point, and then its quantiles at some normal scores."""
    return np.concatenate([np.stack(variable.natural(), axis=-1), variable.quantiles(QUANTILE_LEVELS)], axis=-1)


def _normal_scores(observed: Array, quantiles: Array) -> Array:
    """Place natural values (runs,) among their quantiles, as the normal score nearest zero that gives each.

    A value that has a probability of its own, such as a floor, is given by many scores.
    """
    rounding = _ROUNDING * np.nanmax(np.abs(observed))
    result = np.full(len(observed), np.nan)
    for run in np.flatnonzero(~np.isnan(observed + quantiles[:, 0])):
        gaps = quantiles[run] - observed[run]
        equal = _NORMAL_SCORES[np.abs(gaps) <= rounding]
        result[run] = equal[np.abs(equal).argmin()] if len(equal) else np.interp(0.0, gaps, _NORMAL_SCORES)
    return result


class _Scores(NamedTuple):
    """One output's scores, under their names in the result."""

    overall: dict[str, Array | float]
    by_run: dict[str, Array]
    by_cell: dict[str, Array]


def _masked_mean(values: Array | NDArray[np.bool_], counted: NDArray[np.bool_], axis: int | None = None) -> Array:
    """Return the mean of the values that are counted, which is NaN if none is."""
    count = counted.sum(axis=axis)
    return np.where(counted, values, 0.0).sum(axis=axis) / np.where(count > 0, count, np.nan)


def _score(encoding: Encoding, comparison: Comparison) -> _Scores:
    """Score one output as a number or a class, and then each extra result that it has."""
    extras = comparison.extras or {}
    found = _score_class(comparison, extras["probability"]) if encoding.choices else _score_number(encoding, comparison)
    if "log_probability" in extras:
        logs = extras["log_probability"]
        found.overall["log_score"] = -_masked_mean(logs, ~np.isnan(logs))
    if "at_bound" in extras:
        ends = [end for end in (encoding.low, encoding.high) if end is not None]
        on_bound = np.isin(comparison.observed, encoding.output_law.encode(np.array(ends)))
        found.overall.update(
            bound_scores(np.where(np.isnan(comparison.observed), np.nan, on_bound), extras["at_bound"])
        )
    return found


def _score_class(comparison: Comparison, probabilities: Array) -> _Scores:
    """Score a class. Its positions have no order, so it has none of the errors of a number."""
    observed = comparison.observed
    overall: dict[str, Array | float] = {
        "runs": int(np.count_nonzero(~np.isnan(observed))),
        "rmse": np.nan,
        "nrmsep": np.nan,
    }
    chances = class_scores(observed, probabilities)
    overall.update({"coverage": chances.pop("coverage"), "standardised_rms": np.nan, **chances})
    by_run = {"observed": observed, "predicted": comparison.mean, "variance": comparison.variance}
    return _Scores(overall, by_run | {"standardised": np.full(len(observed), np.nan)}, {})


def _score_number(encoding: Encoding, comparison: Comparison) -> _Scores:
    """Score a number. A scalar is treated as a field of one cell."""
    latent, latent_mean, latent_variance = (part.reshape(len(part), -1) for part in comparison[:3])
    given = ~np.isnan(latent)
    compared = given & ~np.isnan(latent_mean)  # a run for which a loop has no solution counts against coverage alone

    error = encoding.difference(latent, latent_mean)
    with np.errstate(divide="ignore", invalid="ignore"):  # a miss with no variance is infinitely far out
        standardised = np.where(error != 0, error / latent_variance**0.5, 0.0)
        latent_rmse = _masked_mean(error**2, compared) ** 0.5
        yardstick = 1.0 if encoding.output_law.has_relative_errors else encoding.extent(latent[given])
        nrmsep = latent_rmse / yardstick if latent_rmse else 0.0

    observed = encoding.decode(latent)
    mean, variance = encoding.moments(latent_mean, latent_variance)
    beside_mean = observed
    if encoding.period:  # each run is moved by whole turns to lie nearest its prediction
        beside_mean = np.where(compared, latent_mean + error, observed)
    if comparison.not_normal is not None:
        mean, variance, quantiles = np.split(comparison.not_normal.reshape(latent.size, -1), [1, 2], axis=1)
        mean, variance = mean.reshape(latent.shape), variance.reshape(latent.shape)
        if encoding.period:  # its quantiles lie round this mean, which may be a turn from the other
            beside_mean = np.where(compared, mean + error, observed)
        standardised = _normal_scores(beside_mean.ravel(), quantiles).reshape(latent.shape)
    covered = np.abs(standardised) <= _Z_95
    squared_error = (beside_mean - mean) ** 2

    if encoding.dims:  # a field has its cells' RMS, with the sign of their mean error
        rms = _masked_mean(standardised**2, given, axis=1) ** 0.5
        standardised_by_run = np.copysign(rms, _masked_mean(error, given, axis=1))
    else:
        standardised_by_run = standardised[:, 0]
    # A few runs on the wrong side of a jump make nearly all of an RMSE, and far less of this.
    absolute = {} if comparison.extras is None else {"mae": _masked_mean(np.sqrt(squared_error), compared)}
    return _Scores(
        overall={
            "runs": given.any(axis=1).sum(),
            "rmse": _masked_mean(squared_error, compared) ** 0.5,
            "nrmsep": nrmsep,
            "coverage": _masked_mean(covered, given),
            "standardised_rms": _masked_mean(standardised**2, compared) ** 0.5,
            **absolute,
        },
        by_run={
            "observed": _masked_mean(observed, given, axis=1),
            "predicted": mean.mean(axis=1),
            "variance": variance.mean(axis=1),
            "standardised": standardised_by_run,
        },
        by_cell={
            "rmse": _masked_mean(squared_error, compared, axis=0) ** 0.5,
            "coverage": _masked_mean(covered, given, axis=0),
        },
    )


def _interval_of_formula(comparison: Comparison) -> dict[str, Array]:
    """Return the ends (runs,) of a scalar formula's 95% intervals, which its moments do not give. Any other has NaN."""
    if comparison.not_normal is None or comparison.observed.ndim > 1 or "probability" in (comparison.extras or ()):
        return {end: np.full(len(comparison.observed), np.nan) for end in ("low", "high")}
    quantiles = comparison.not_normal[:, -len(_NORMAL_SCORES) :]
    low, high = quantiles[:, np.isclose(np.abs(_NORMAL_SCORES), _Z_95)].T
    return {"low": low, "high": high}


def scores(emulator: LinkedGaSP, comparisons: Mapping[str, Comparison]) -> xr.Dataset:
    """Score each output, and return the Dataset that `validate` describes. A name of no variable is runs' success."""
    longest = max(len(comparison.observed) for comparison in comparisons.values())
    encodings = [emulator.encoding(name) if name in emulator.variables else _SUCCESS for name in comparisons]
    outputs = list(map(_score, encodings, comparisons.values()))

    variables: dict[str, object] = {}
    for key in dict.fromkeys(key for output in outputs for key in output.overall):
        variables[key] = ("output", [output.overall.get(key, np.nan) for output in outputs])
    if any(comparison.not_normal is not None for comparison in comparisons.values()):
        for output, comparison in zip(outputs, comparisons.values(), strict=True):
            output.by_run.update(_interval_of_formula(comparison))
    for key in outputs[0].by_run:
        variables[key] = (("output", "run"), [_pad_with_nan(output.by_run[key], longest) for output in outputs])
    for name, output in zip(comparisons, outputs, strict=True):
        grid = emulator[name].grid if name in emulator.variables else None
        if grid:
            variables |= {f"{name}_{key}": grid.labelled(values) for key, values in output.by_cell.items()}

    coords: dict[str, object] = {"output": list(comparisons)}
    for (name, comparison), encoding in zip(comparisons.items(), encodings, strict=True):
        if name in emulator.variables and comparison.extras and encoding.choices:
            variable, dim = part_names([(name, "probability"), (name, "choice")], {*variables, *coords}).values()
            by_choice = [_pad_with_nan(column, longest) for column in comparison.extras["probability"].T]
            variables[variable] = (("run", dim), np.transpose(by_choice))
            coords[dim] = list(encoding.choices)
    if not all(encoding.output_law.is_identity for encoding in encodings):
        coords["scale"] = ("output", [encoding.scale for encoding in encodings])
    return xr.Dataset(variables, coords)


def _pad_with_nan(values: Array, length: int) -> Array:
    """Fill out one output's runs with NaN, since another output may have more."""
    return np.append(values, np.full(length - len(values), np.nan))
