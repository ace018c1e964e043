"""Finding the runs that the others do not explain.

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

# Each suspect costs a refit, so no more than this many are taken out.
_MOST_SUSPECTS = 4

# With this many runs or fewer, the others are too few to judge one by.
_FEWEST_RUNS = 6

# A run is worth a refit if its squared leave-one-out error passes this, or the degrees of freedom over the divisor.
# The second bar is for few runs, where a wrong value inflates the very variance that it is measured by.
_SUSPECT_SQUARE = 25
_SUSPECT_FREEDOM_DIVISOR = 5

# An outlier is this many standard deviations out. That is far beyond a normal's tail, since a simulator's rough
# places are too.
_STANDARD_DEVIATIONS = 8.0

# It is also this many out under the roughest kernel, which can explain a kink's tip or a run on a front.
_ROUGH_STANDARD_DEVIATIONS = 5.0

# Its miss must stand alone, at this many times the largest leave-one-out error of the other runs.
_TIMES_OTHER_ERRORS = 2.0

# Its miss must matter, at this fraction of the other runs' range.
_FRACTION_OF_RANGE = 0.02

# This keeps a miss with no variance from being divided by zero.
_LEAST_VARIANCE = 1e-300


@dataclass(frozen=True, slots=True)
class Outlier:
    """A run that looks wrong, with what a fit to the other runs predicts for it."""

    row: int
    observed: float
    predicted: float
    standardised: float


def outliers_of(gp: GaSP, node_settings: Mapping[str, Any]) -> list[Outlier]:
    """Return the outliers among a GaSP's runs. It is refitted under the settings of its node."""
    settings = gp._refit_settings(node_settings)
    rows = np.arange(len(gp.y))
    kept = rows
    rest = gp
    outliers: list[Outlier] = []
    for _ in range(_MOST_SUSPECTS):
        suspect = _find_suspect(rest)
        if suspect is None:
            break
        kept = np.delete(kept, suspect)
        try:
            rest = GaSP.fit(gp.x[kept], gp.y[kept], start=gp, **settings).calibrated()
            largest_other_error = np.abs(rest.y - rest.leave_one_out().mean).max()
        except EmulationError:  # the rest are too few for the trend, so they can convict no run
            break
        if _has_lost_variation(rest, gp):
            break

        suspects = np.delete(rows, kept)
        observed = gp.y[suspects]
        predicted = rest.predict(gp.x[suspects])
        miss = observed - predicted.mean
        standardised = _standardise(miss, predicted.variance)
        least_miss = max(_TIMES_OTHER_ERRORS * largest_other_error, _FRACTION_OF_RANGE * np.ptp(rest.y))
        wrong = (np.abs(standardised) > _STANDARD_DEVIATIONS) & (np.abs(miss) > least_miss)
        if wrong.sum() <= len(outliers):  # which spares the rough fit
            continue
        wrong &= _beyond_roughness(rest, gp.x[suspects], observed)
        if wrong.sum() > len(outliers):
            outliers = [
                Outlier(int(suspects[k]), float(observed[k]), float(predicted.mean[k]), float(standardised[k]))
                for k in np.flatnonzero(wrong)
            ]
    return outliers


def _standardise(miss: Array, variance: Array) -> Array:
    return miss / np.sqrt(np.maximum(variance, _LEAST_VARIANCE))


def _find_suspect(gp: GaSP) -> int | None:
    """Return the run with the largest leave-one-out error under an even variance, if it is worth a refit."""
    if gp.flat or len(gp.y) <= _FEWEST_RUNS or not gp.can_leave_out:
        return None
    even = replace(gp, noise=None) if gp.noise else gp
    left_out = even.rescaled().leave_one_out()
    squares = _standardise(gp.y - left_out.mean, left_out.variance) ** 2
    if squares.max() > min(gp.freedom / _SUSPECT_FREEDOM_DIVISOR, _SUSPECT_SQUARE):
        return int(squares.argmax())
    return None


def _has_lost_variation(rest: GaSP, whole: GaSP) -> bool:
    """Say whether only the suspects vary an input, or the output, as when one finds the far side of a threshold."""
    varied_by_suspects_alone = (np.ptp(rest.x, axis=0) == 0) & (np.ptp(whole.x, axis=0) > 0)
    return rest.flat or bool(varied_by_suspects_alone.any())


def _beyond_roughness(rest: GaSP, x: Array, y: Array) -> NDArray[np.bool_]:
    """Say of each of these runs whether even the roughest kernel, fitted to the rest, cannot explain it."""
    rough = GaSP.fit(rest.x, rest.y, kernel="exponential", trend=rest.trend, nugget="estimate", names=rest.names)
    predicted = rough.predict(x)
    return np.abs(_standardise(y - predicted.mean, predicted.variance)) > _ROUGH_STANDARD_DEVIATIONS
