"""The outputs' distribution under uncertain inputs."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._errors import EmulationError
from ..._graph import LinkedGaSP
from ..._lazy import xr
from ..._numerics import Array
from ..._sampling import Functions, Laws, cell_blocks, drawn, of_cells, rows_of, split_outputs

_DRAWS, _MOST_POINTS = 200, 4096
_SIDES, _ROWS = ("_low", "_high"), {"mean": 0, "quantiles": slice(1, None)}


def _summary(means: Array, variance: Array, noise: Array | None, levels: Sequence[float]) -> dict[str, Array]:
    """Over the points, which are the first axis, where any loop has a solution."""
    if np.isnan(means).all(axis=0).any():
        raise EmulationError("A loop has no solution at any of these inputs.")
    of_noise = {} if noise is None else {"from_noise": np.nanmean(noise, axis=0)}
    return {
        "mean": np.nanmean(means, axis=0),
        "from_inputs": np.nanvar(means, axis=0),
        "from_emulator": np.nanmean(variance, axis=0) - of_noise.get("from_noise", 0.0),
        **of_noise,
        "quantiles": (np.nanquantile if np.isnan(means).any() else np.quantile)(means, levels, axis=0),
    }


def _along(emulator: LinkedGaSP, name: str, points: Mapping[str, Array], levels: Sequence[float]) -> dict[str, Any]:
    field, known, parts = emulator[name], emulator.propagate(points, outputs=[name], warn=True)[name], []
    for at in cell_blocks(field, len(known.source)):
        mean, spread = known.pointwise(at)
        mean, variance = known.encoding.moments(mean, spread)
        parts.append(_summary(mean, variance, variance * known.share(None, at) if emulator.noisy else None, levels))
    joined = {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}
    return {
        f"{name}_{key}": field.grid.labelled(v, {"level": list(levels)} if v.ndim > 1 else None)
        for key, v in joined.items()
    }


def _ends(changes: Array) -> Array:
    """Of a 95% interval that holds the estimate itself, from what draws along the last axis change."""
    low, high = np.quantile(changes, [0.025, 0.975], axis=-1)
    return np.array([np.minimum(low, 0), np.maximum(high, 0)])


def _moves(emulator: LinkedGaSP, name: str, points: Mapping[str, Array], levels: Sequence[float], seed: int) -> Array:
    """How far the emulator's error could move the mean and each quantile: (2, 1 + levels)."""
    points = rows_of(points, slice(_MOST_POINTS))
    median, draws = drawn(Functions(emulator, [name], points, _DRAWS, seed), emulator, name, points)
    both = np.column_stack([median, draws])[~np.isnan(median)]
    found = np.vstack([both.mean(axis=0), np.quantile(both, levels, axis=0)])
    return _ends(found[:, 1:] - found[:, :1])


def _field_moves(emulator: LinkedGaSP, name: str, points: Mapping[str, Array], seed: int) -> Array:
    """The same for the mean of each cell, to first order: (2, cells)."""
    points = rows_of(points, slice(_MOST_POINTS // 8))
    known, field = emulator.propagate(points, outputs=[name]), emulator[name]
    sources, parts = Functions(emulator, [name], points, _DRAWS, seed).sources(points, known), []
    solved, encoding = known[name].solved, known[name].encoding
    for at in cell_blocks(field, 16 * len(solved)):
        linear = of_cells(known, name, at)
        weights = np.where(solved[:, None], 1 / encoding.slope(encoding.decode(linear.mean)), 0.0) / max(
            solved.sum(), 1
        )
        parts.append(_ends(sum((weights * slope).T @ sources[source] for source, slope in linear.slopes.items())))  # type: ignore[arg-type]
    return np.hstack(parts)


def propagate_uncertainty(
    emulator: LinkedGaSP,
    distributions: Any = None,
    *,
    levels: Sequence[float] = (0.025, 0.5, 0.975),
    samples: int = 4096,
    seed: int = 0,
) -> xr.Dataset:
    """The outputs' distribution under uncertain inputs: scipy.stats laws, numbers, or else uniform.

    Dependent inputs are named together, as in {("a", "b"): multivariate_normal(...)}, or come as a sample: a
    DataFrame, a Dataset, or arrays of equal length.

    A choice takes one of its values, or a mapping of them to weights. Constraints cut the laws down to where they hold.

    Over "output": "mean"; the variance "from_inputs"; the variance "from_emulator", which more runs would
    remove; the variance "from_noise", if any model is noisy; "quantiles" of the emulator's mean at `levels`; and
    the "samples" behind them. A field has all but the last along its own dimensions, as "T_mean" and so on.
    "mean" and "quantiles" have a 95% interval for the emulator's own error, in "..._low" and "..._high"; a field
    has it for its mean.
    With a loop, these are of the points where it has a solution, and "unsolved" is the share of the rest.
    """
    points, (scalars, fields) = Laws.of(emulator, distributions).points(samples, seed), split_outputs(emulator)
    variables: dict[str, Any] = {}
    if scalars:
        predicted = emulator.predict(points, outputs=scalars, noise=bool(emulator.noisy))

        def stacked(suffix: str) -> Array:
            return np.column_stack([predicted[name + suffix].values for name in scalars])

        summary = _summary(stacked(""), stacked("_variance"), stacked("_noise") if emulator.noisy else None, levels)
        variables |= {key: (("level", "output")[-values.ndim :], values) for key, values in summary.items()}
        variables["samples"] = ("output", "point"), stacked("").T
        variables |= {"unsolved": ("output", np.isnan(stacked("")).mean(axis=0))} if emulator.loops else {}
        moves = np.stack([_moves(emulator, name, points, levels, seed) for name in scalars], axis=-1)
        for (side, move), (key, rows) in itertools.product(zip(_SIDES, moves, strict=True), _ROWS.items()):
            variables[key + side] = variables[key][0], summary[key] + move[rows]
    for name in fields:
        variables |= _along(emulator, name, points, levels)
        for side, move in zip(_SIDES, _field_moves(emulator, name, points, seed), strict=True):
            variables[f"{name}_mean{side}"] = variables[f"{name}_mean"] + emulator[name].grid.labelled(move)
    return xr.Dataset(variables, {"output": scalars, "level": list(levels)})
