"""What an answer says of failed runs.

Where runs fail, the emulator only extrapolates. An answer over many inputs still takes those in, since leaving them out
would change the distribution that was asked about. It gives the chance of success, and warns if they are many.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable

import numpy as np

from .._errors import EmulationWarning
from .._graph import EXPECTED_TO_WORK, SUCCESS, LinkedGaSP, SystemSuccess
from .._lazy import xr
from .._numerics import Array
from .._result_names import with_parts
from .._sampling import Points

# There is a warning if more than this share of what an answer rests on is where runs are expected to fail.
_MOST_FAILING = 0.01
# This many points of a distribution find that share well enough.
POINTS_CHECKED = 4096


def with_success(
    result: xr.Dataset,
    emulator: LinkedGaSP,
    outputs: Iterable[str],
    points: Callable[[], Points],
    what: str = "the inputs",
) -> xr.Dataset:
    """Add the mean chance of success over some points, which are made only if a run on the way has failed."""
    success = SystemSuccess.of(emulator, outputs)
    if not success:
        return result
    chances = success.at(points())
    is_solved = ~np.isnan(chances.works)
    warn_if_failing(chances.works, is_solved, what, stacklevel=4)
    return with_parts(result, {SUCCESS: chances.succeeds[is_solved].mean() if is_solved.any() else np.nan})


def warn_if_failing(works: Array, weights: Array, what: str, *, stacklevel: int = 3) -> None:
    """Warn if much of the points' weight lies where the chance that the simulators work is low."""
    failing = weights[works < EXPECTED_TO_WORK].sum()
    if failing > _MOST_FAILING * weights.sum():
        warnings.warn(
            f"Runs are expected to fail at {failing / weights.sum():.0%} of {what}, where the emulator only "
            "extrapolates. The answer includes that part. To leave it out, narrow the inputs' distributions.",
            EmulationWarning,
            stacklevel=stacklevel,
        )
