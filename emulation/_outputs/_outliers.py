"""Runs that the others do not explain.

A wrong value drags the fit towards itself, so its own leave-one-out error looks modest. Suspects are therefore taken
out one after another, in case they hide each other, and judged by a fit that has seen none of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import EmulationError
from .._gp import GaSP
from .._numerics import Array

_MOST, _FEWEST_RUNS = 4, 6
_STANDARDISED, _ROUGHLY_STANDARDISED = 8.0, 5.0  # far beyond a normal's tail, since a simulator's rough places are too
_OF_OTHER_ERRORS, _OF_RANGE = 2.0, 0.02  # the miss must also stand alone, and matter


@dataclass(frozen=True, slots=True)
class Outlier:
    """One of a GaSP's runs."""

    row: int
    observed: float
    predicted: float
    standardised: float


def _standardised(miss: Array, variance: Array) -> Array:
    return miss / np.sqrt(np.maximum(variance, 1e-300))


def _suspect(gp: GaSP) -> int | None:
    """The run with the largest error under an even variance, if it is worth a refit."""
    if gp.flat or len(gp.y) <= _FEWEST_RUNS or not gp.can_leave_out:
        return None
    left = (replace(gp, noise=None) if gp.noise else gp).rescaled().leave_one_out()
    squares = _standardised(gp.y - left.mean, left.variance) ** 2
    return int(squares.argmax()) if squares.max() > min(gp.freedom / 5, 25) else None


def _beyond_roughness(rest: GaSP, x: Array, y: Array) -> NDArray[np.bool_]:
    """Whether even the roughest kernel cannot explain these runs. It can a kink's tip, or a run on a front."""
    rough = GaSP.fit(rest.x, rest.y, "exponential", rest.trend, nugget="estimate", names=rest.names).predict(x)
    return np.abs(_standardised(y - rough.mean, rough.variance)) > _ROUGHLY_STANDARDISED


def outliers_of(gp: GaSP, settings: Mapping[str, Any]) -> list[Outlier]:
    """`settings` are those of `GaSP.fit`."""
    every, rest, found = np.arange(len(gp.y)), gp, list[Outlier]()
    kept = every
    while len(every) - len(kept) < _MOST and (suspect := _suspect(rest)) is not None:
        kept = np.delete(kept, suspect)
        try:
            rest = GaSP.fit(gp.x[kept], gp.y[kept], start=gp, **settings).calibrated()
            others = np.abs(rest.y - rest.leave_one_out().mean).max()
        except EmulationError:  # the rest are too few for the trend, so they can convict no run
            break
        out = np.delete(every, kept)
        # One run may have found the far side of a threshold, or be the only one to vary an input.
        if rest.flat or ((np.ptp(rest.x, axis=0) == 0) & (np.ptp(gp.x, axis=0) > 0)).any():
            break
        predicted = rest.predict(gp.x[out])
        miss = gp.y[out] - predicted.mean
        z = _standardised(miss, predicted.variance)
        wrong = (np.abs(z) > _STANDARDISED) & (
            np.abs(miss) > max(_OF_OTHER_ERRORS * others, _OF_RANGE * np.ptp(rest.y))
        )
        if wrong.sum() > len(found) and (wrong := wrong & _beyond_roughness(rest, gp.x[out], gp.y[out])).sum() > len(
            found
        ):
            rows = zip(*(part[wrong].tolist() for part in (out, gp.y[out], predicted.mean, z)), strict=True)
            found = [Outlier(*row) for row in rows]
    return found
