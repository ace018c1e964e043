"""History matching: finding the inputs that observations rule out."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._arguments import as_list, as_number
from ..._errors import EmulationError
from ..._graph import SUCCESS, LinkedGaSP, SystemSuccess, require_linked
from ..._lazy import xr
from ..._numerics import Array
from ..._result_names import part_names, with_parts
from ..._sampling import Distributions, with_inputs
from .._failing import warn_if_failing
from .._goal import Measurements
from ._measured import observation_model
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
    """Find which inputs some measurements rule out, by history matching.

    A point's implausibility is the largest, over the measured variables, of
    ``|observed - mean| / sqrt(variance + error**2 + discrepancy**2)``. The mean and the variance are the emulator's. On
    a log or logit scale the formula is used on that scale, to which the error and the discrepancy are converted.

    A field counts as the larger of its cells' root mean square distance, and its worst cell's distance after a
    correction for the number of cells. So a threshold of 3 is valid however the cells' errors are correlated.

    Parameters
    ----------
    emulator
        A ``LinkedGaSP``, such as ``Campaign.emulator``.
    observed
        The measured value of each variable in natural units, such as ``{"height": 1.2}``. Any variable that a model
        produces may be measured. A field is an array, with NaN in each cell that was not measured. A class is one of
        its choices, or a list of those that it may be, and takes no error.
    error
        The standard deviation of each measurement's error, by name and in natural units. The default is zero. For a
        field, give one number or one for each cell.
    discrepancy
        The standard deviation of the difference between each simulated variable and reality, in the same form as
        ``error``. The default is zero.
    points
        The inputs to judge, in any form that ``LinkedGaSP.predict`` takes. By default they are Sobol points drawn from
        ``distributions``.
    threshold
        The implausibility above which a point is ruled out. The default is 3.
    samples
        The number of those Sobol points, rounded up to a power of two. The default is 16,384.
    seed
        The seed of the random numbers. The default is 0.
    distributions
        The distribution of each input, as for ``propagate_uncertainty``. By default each is uniform over its range. It
        is not used if you give ``points``.
    earlier
        The earlier waves of history matching. What they ruled out stays ruled out. Give each wave as its emulator. If
        it had other measurements, give a mapping with the keys ``"emulator"``, ``"observed"``, ``"error"`` and
        ``"discrepancy"``. By default there are none.

    Returns
    -------
    xarray.Dataset
        Along the dimensions of the points, which is ``point`` by default:

        - Each input.
        - ``implausibility``: the distance from the measurements, in standard deviations. It is NaN where a loop has no
          solution.
        - ``plausible``: whether the implausibility is at most ``threshold``. It is false where that is NaN.
        - ``success_probability``, if runs have failed: the chance that a run there succeeds. A failure rules no point
          out, but there is a warning if runs are expected to fail at over 1% of the plausible points.

    See Also
    --------
    infer : Sample the posterior of the inputs.

    Examples
    --------
    >>> import numpy as np
    >>> from linkgasp import LinkedGaSP, Node, history_match
    >>> x = np.linspace(0, 1, 9)
    >>> emulator = LinkedGaSP([Node.fit("f", {"x": x, "y": x**2}, ["x"], ["y"])], domain={"x": (0, 1)})
    >>> match = history_match(emulator, {"y": 0.25}, error={"y": 0.01}, points={"x": [0.3, 0.5, 0.7]})
    >>> match.plausible.values.tolist()
    [False, True, False]
    """
    if not (threshold == np.inf or as_number("threshold", threshold) > 0):
        raise EmulationError(f"History matching needs a positive threshold, such as 3, not {threshold!r}.")
    measurements = Measurements(observed, error, discrepancy)
    model = observation_model(emulator, *measurements)
    if points is None:
        points = Distributions.of(emulator, distributions).points(samples, seed)
    emulator.available(list(observed))
    worst: Any = _implausibility(emulator, model, points)

    waves = [earlier] if isinstance(earlier, LinkedGaSP | Mapping) else as_list(earlier)
    for wave in waves:
        its_emulator, its_measurements = _read_wave(wave, measurements)
        its_model = observation_model(its_emulator, *its_measurements)
        its_emulator.available(list(its_measurements.values or ()))
        worst = np.maximum(worst, _implausibility(its_emulator, its_model, points))
    inputs = with_inputs(emulator, points, xr.Dataset(coords=worst.coords))
    parts = {"implausibility": worst, "plausible": worst <= threshold}
    success = SystemSuccess.of(emulator, model.variables)
    if success:
        works = _at_points(emulator, model, points, lambda columns: success.at(columns).works)
        parts[SUCCESS] = works * success.reliability
        if works.chunks is None:  # a lazy result is not worked out for the sake of a warning
            is_plausible = parts["plausible"].transpose(*works.dims).values
            warn_if_failing(works.values, is_plausible, "the plausible points")
    return with_parts(inputs.assign_coords(worst.coords), parts)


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
        raise EmulationError(
            f"An earlier wave's emulator predicts none of the observed variables, {', '.join(present.values or ())}. "
            "Leave that wave out, or give it as a mapping with its own observations."
        )
    return emulator, shared


def _implausibility(emulator: LinkedGaSP, model: ObservationModel, points: Any) -> xr.DataArray:
    """Return the implausibility at points in any form that `predict` takes."""

    def work(columns: dict[str, Array]) -> Array:
        return model.implausibility(emulator.propagate(columns, outputs=model.variables, warn=True))

    return _at_points(emulator, model, points, work)


def _at_points(
    emulator: LinkedGaSP, model: ObservationModel, points: Any, work: Callable[[dict[str, Array]], Array]
) -> xr.DataArray:
    """Apply a function of flat columns to points in any form that `predict` takes."""
    (name,) = part_names(["implausibility"], emulator.names_in_result(points, ())).values()
    return emulator.over(points, lambda columns: [work(columns)], {name: None}, model.variables)[name]
