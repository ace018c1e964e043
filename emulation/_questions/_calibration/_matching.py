"""History matching: finding the inputs that observations rule out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._arguments import as_list, as_number
from ..._errors import EmulationError
from ..._graph import LinkedGaSP, require_linked
from ..._lazy import xr
from ..._numerics import Array
from ..._result_names import part_names, with_parts
from ..._sampling import Distributions, with_inputs
from .._goal import Measurements
from ._normal_errors import NormalErrors
from ._observation_model import ObservationModel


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
    """Find which inputs could have given some observations of any emulated variables.

    The result has the inputs, their "implausibility", and "plausible", which says whether that is within `threshold`.
    The implausibility is the largest |observed - mean| / sqrt(variance + error^2 + discrepancy^2), where `error` and
    `discrepancy` are standard deviations in natural units. It is taken on each variable's scale, to which those two are
    carried along the secant to the prediction. Where a loop has no solution it is NaN, and the point is not plausible.

    An observed field is an array with NaN where it was not observed, and may have a standard deviation for each cell.
    `points` defaults to Sobol points over the domain, or under `distributions`.

    What an `earlier` wave ruled out stays ruled out. Each wave is given as its emulator or, if it had other
    observations, as a mapping of "emulator", "observed", "error" and "discrepancy".
    """
    if not (threshold == np.inf or as_number("threshold", threshold) > 0):
        raise EmulationError("History matching needs at least one finite observation, and a positive threshold.")
    measurements = Measurements(observed, error, discrepancy)
    model = NormalErrors.of(emulator, *measurements)
    if points is None:
        points = Distributions.of(emulator, distributions).points(samples, seed)
    emulator.available(list(observed))
    worst: Any = _implausibility(emulator, model, points)

    waves = [earlier] if isinstance(earlier, LinkedGaSP | Mapping) else as_list(earlier)
    for wave in waves:
        its_emulator, its_measurements = _read_wave(wave, measurements)
        its_model = NormalErrors.of(its_emulator, *its_measurements)
        its_emulator.available(list(its_measurements.values or ()))
        worst = np.maximum(worst, _implausibility(its_emulator, its_model, points))
    inputs = with_inputs(emulator, points, xr.Dataset(coords=worst.coords))
    return with_parts(inputs.assign_coords(worst.coords), {"implausibility": worst, "plausible": worst <= threshold})


def _read_wave(wave: LinkedGaSP | Mapping[str, Any], present: Measurements) -> tuple[LinkedGaSP, Measurements]:
    """Return an earlier wave's emulator and measurements. Those default to the present ones of its own variables."""
    given: dict[str, Any] = dict(wave) if isinstance(wave, Mapping) else {"emulator": wave}
    emulator = given.pop("emulator", None)
    require_linked(emulator)
    if given.keys() - {"observed", "error", "discrepancy"}:
        raise EmulationError(
            "An earlier wave is an emulator, or a mapping of emulator, observed, error and discrepancy."
        )
    if given:
        return emulator, Measurements(given.get("observed"), given.get("error"), given.get("discrepancy"))

    def of_its_variables(part: Mapping[str, Any] | None) -> dict[str, Any]:
        return {name: value for name, value in (part or {}).items() if name in emulator.variables}

    shared = Measurements(*map(of_its_variables, present))
    if not shared.values:
        raise EmulationError(f"An earlier wave has none of what was observed: {', '.join(present.values or ())}.")
    return emulator, shared


def _implausibility(emulator: LinkedGaSP, model: ObservationModel, points: Any) -> xr.DataArray:
    """Return the implausibility at points in any form that `predict` takes."""

    def work(columns: dict[str, Array]) -> list[Array]:
        return [model.implausibility(emulator.propagate(columns, outputs=model.variables, warn=True))]

    (name,) = part_names(["implausibility"], emulator.names_in_result(points, ())).values()
    return emulator.over(points, work, {name: None}, model.variables)[name]
