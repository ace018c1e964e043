"""Observed values against their predictions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._graph import LinkedGaSP
from .._lazy import xr
from .._numerics import Array
from .._outputs import FieldGaSP
from .._variables import Encoding

Z_95 = 1.959964

Case = tuple[Array, Array, Array]  # observed values, with their predicted means and variances: (n,), or (n, cells)


def _mean(values: Any, given: Any, axis: int | None = None) -> Any:
    count = given.sum(axis=axis)
    return np.where(given, values, 0.0).sum(axis=axis) / np.where(count > 0, count, np.nan)


def _scored(encoding: Encoding, case: Case) -> tuple[dict[str, Any], dict[str, Array], dict[str, Array]]:
    """One output's scores: overall, for each run, and for each cell."""
    seen, centre, spread = (part.reshape(len(part), -1) for part in case)
    given, error = ~np.isnan(seen), seen - centre
    both = given & ~np.isnan(centre)  # a run for which a loop has no solution counts against the coverage alone
    observed, (mean, variance) = encoding.decode(seen), encoding.moments(centre, spread)
    with np.errstate(divide="ignore", invalid="ignore"):  # a miss with no variance is infinitely far out
        z, rms = np.where(error != 0, error / spread**0.5, 0.0), _mean(error**2, both) ** 0.5
        nrmsep = rms / (1.0 if encoding.scale == "log" else np.ptp(seen[given])) if rms else 0.0
    squares, covered = (observed - mean) ** 2, np.abs(z) <= Z_95
    overall = {
        "runs": given.any(axis=1).sum(),
        "rmse": _mean(squares, both) ** 0.5,
        "nrmsep": nrmsep,
        "coverage": _mean(covered, given),
        "standardised_rms": _mean(z**2, both) ** 0.5,
    }
    by_run = {"observed": _mean(observed, given, 1), "predicted": mean.mean(axis=1), "variance": variance.mean(axis=1)}
    by_run["standardised"] = (
        z[:, 0] if case[0].ndim == 1 else np.copysign(_mean(z**2, given, 1) ** 0.5, _mean(error, given, 1))
    )
    return overall, by_run, {"rmse": _mean(squares, both, 0) ** 0.5, "coverage": _mean(covered, given, 0)}


def scores(emulator: LinkedGaSP, cases: Mapping[str, Case]) -> xr.Dataset:
    """Each case is on its output's own scale."""
    longest, encodings = max(len(case[0]) for case in cases.values()), [emulator.encoding(name) for name in cases]
    overall, by_run, by_cell = zip(*map(_scored, encodings, cases.values()), strict=True)
    variables: dict[str, Any] = {key: ("output", [each[key] for each in overall]) for key in overall[0]}
    for key in by_run[0]:
        padded = [np.append(each[key], np.full(longest - len(each[key]), np.nan)) for each in by_run]
        variables[key] = ("output", "run"), padded
    for name, each in zip(cases, by_cell, strict=True):
        if isinstance(field := emulator[name], FieldGaSP):
            variables |= {f"{name}_{key}": field.grid.labelled(values) for key, values in each.items()}
    scales = [encoding.scale for encoding in encodings]
    return xr.Dataset(
        variables, {"output": list(cases)} | ({"scale": ("output", scales)} if set(scales) != {"linear"} else {})
    )
