"""History matching: the inputs that observations rule out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..._errors import EmulationError
from ..._graph import LinkedGaSP, require_linked
from ..._lazy import xr
from ..._numerics import Array
from ..._sampling import Laws, with_inputs
from ._observations import Observations, Target


def _distance(mean: Array, variance: Array, target: Target) -> Array:
    """For a field, the larger of the cells' RMS distance, and the worst cell's once their number is allowed for.

    However the cells' errors are correlated, neither exceeds 3 more often than one number's distance does.
    """
    gap, own = np.abs(mean - (value := target.value)), target.variance_at(mean)
    with np.errstate(divide="ignore", invalid="ignore"):  # a miss with no variance is infinitely far out
        z = np.where(gap == 0, 0.0, gap / np.sqrt(variance + own))
    if not value.ndim:
        return z
    z = z[:, ~np.isnan(value)]
    worst = -ndtri_exp(np.minimum(log_ndtr(-z.max(axis=1)) + np.log(z.shape[1]), np.log(0.5)))
    return np.maximum(np.sqrt(np.mean(z**2, axis=1)), worst)


def history_match(
    emulator: LinkedGaSP,
    observed: Mapping[str, Any],
    *,
    error: Mapping[str, Any] | None = None,
    discrepancy: Mapping[str, Any] | None = None,
    points: Any = None,
    threshold: float = 3.0,
    samples: int = 16384,
    seed: int = 0,
    distributions: Any = None,
    earlier: Sequence[Any] = (),
) -> xr.Dataset:
    """The inputs, their "implausibility" against observations of any emulated variables, and "plausible".

    The implausibility is the largest |observed - mean| / sqrt(variance + error^2 + discrepancy^2), where `error`
    and `discrepancy` are standard deviations in natural units. It is taken on each variable's scale, with those
    carried there by the secant to the prediction. `points` defaults to Sobol points over the domain, or under
    `distributions`. What an `earlier` wave ruled out stays so. Each is that wave's emulator or, if it had other
    observations, a mapping of "emulator", "observed", "error" and "discrepancy".

    An observed field is an array with NaN where it was not observed, and may have a standard deviation for each cell.
    Where a loop has no solution the implausibility is NaN, and the point is not plausible.
    """
    if not threshold > 0:
        raise EmulationError("History matching needs at least one finite observation, and a positive threshold.")
    Observations.of(emulator, observed, error, discrepancy)
    if points is None:
        points = Laws.of(emulator, distributions).points(samples, seed)
    worst = _implausibility(emulator, points, observed, error, discrepancy)
    for wave in [earlier] if isinstance(earlier, LinkedGaSP | Mapping) else earlier:
        own = dict(wave) if isinstance(wave, Mapping) else {"emulator": wave}
        require_linked(before := own.pop("emulator", None))
        if own.keys() - {"observed", "error", "discrepancy"}:
            raise EmulationError(
                "An earlier wave is an emulator, or a mapping of emulator, observed, error and discrepancy."
            )
        if not (own or observed.keys() & set(before.variables)):
            raise EmulationError(f"An earlier wave has none of what was observed: {', '.join(observed)}.")
        given = [observed, error or {}, discrepancy or {}]
        shared = ({name: value for name, value in each.items() if name in before.variables} for each in given)
        parts = [own.get(key) for key in ("observed", "error", "discrepancy")] if own else list(shared)
        worst = np.maximum(worst, _implausibility(before, points, *parts))
    return with_inputs(emulator, points, xr.Dataset({"implausibility": worst, "plausible": worst <= threshold}))


def _implausibility(emulator: LinkedGaSP, points: Any, observed: Any, error: Any, discrepancy: Any) -> Any:
    targets = Observations.of(emulator, observed, error, discrepancy).targets
    emulator.available(list(observed))

    def work(columns: dict[str, Array]) -> list[Array]:
        known = emulator.propagate(columns, outputs=list(targets), warn=True)
        return [np.max([_distance(*known[name].pointwise(), target) for name, target in targets.items()], axis=0)]

    return emulator.over(points, work, {"implausibility": None}, list(targets)).implausibility
