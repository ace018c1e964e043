"""Questions put to a linked emulator: uncertainty, sensitivity, and history matching."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy
import xarray as xr

from .._errors import EmulationError
from .._graph import LinkedGaSP, labelled, require_linked
from .._numerics import Array
from ._laws import Laws

_RESAMPLES = 300


def _stacked(predicted: xr.Dataset, emulator: LinkedGaSP, suffix: str = "") -> xr.DataArray:
    outputs = [name for name in emulator.outputs if name in predicted]
    return xr.DataArray([predicted[name + suffix].values for name in outputs], {"output": outputs}, ("output", "point"))


def propagate_uncertainty(
    emulator: LinkedGaSP,
    distributions: Mapping[str, Any] | None = None,
    *,
    levels: Sequence[float] = (0.025, 0.5, 0.975),
    samples: int = 4096,
    seed: int = 0,
) -> xr.Dataset:
    """The outputs' distribution under independent inputs: scipy.stats laws, numbers, or else uniform.

    A choice takes one of its values, or a mapping of them to weights. Constraints cut the laws down to where they hold.

    Over "output": "mean"; the variance "from_inputs"; the variance "from_emulator", which more runs would
    remove; the variance "from_noise", if any model is noisy; "quantiles" of the emulator's mean at `levels`; and
    the "samples" behind them.
    """
    points = Laws.of(emulator, distributions).points(samples, seed)
    predicted = emulator.predict(points, noise=bool(emulator.noisy))
    means = _stacked(predicted, emulator)
    noise = {"from_noise": _stacked(predicted, emulator, "_noise").mean("point")} if emulator.noisy else {}
    return xr.Dataset(
        {
            "mean": means.mean("point"),
            "from_inputs": means.var("point"),
            "from_emulator": _stacked(predicted, emulator, "_variance").mean("point") - noise.get("from_noise", 0.0),
            **noise,
            "quantiles": means.quantile(list(levels), "point").rename(quantile="level"),
            "samples": means,
        }
    )


def sobol_indices(
    emulator: LinkedGaSP, distributions: Mapping[str, Any] | None = None, *, samples: int = 4096, seed: int = 0
) -> xr.Dataset:
    """ "first_order" and "total_order" indices of the emulator's mean, over "output" and "input".

    Each has a 95% bootstrap interval in "..._low" and "..._high", which covers the sampling error and not the
    emulator's own. Inputs that constraints tie together cannot be varied apart, so they share an index, as "a, b".
    """
    laws = Laws.of(emulator, distributions)
    factors, (A, B) = laws.factors(), laws.units(samples, seed, 2)
    d = len(factors)
    unit = np.vstack([A, B, *(np.where(np.isin(laws.region.names, factor), B, A) for factor in factors)])
    means = _stacked(emulator.predict(laws.region.at(unit), variance=False), emulator)
    n = len(A)
    # SciPy fails on one output of one input, so the first output is given twice.
    f = np.vstack([means.values[:1], means.values]).reshape(-1, d + 2, n).swapaxes(0, 1)

    def indices(rows: Any) -> Array:
        # SciPy's own intervals take memory in n squared, so the resampling is done here.
        result = scipy.stats.sobol_indices(
            func={"f_A": f[0][:, rows], "f_B": f[1][:, rows], "f_AB": f[2:, :, rows]}, n=n
        )
        return np.reshape([result.first_order, result.total_order], (2, -1, d))[:, 1:]

    rng = np.random.default_rng(seed)
    low, high = np.quantile([indices(rng.integers(n, size=n)) for _ in range(_RESAMPLES)], [0.025, 0.975], axis=0)
    variables = {
        order + suffix: (("output", "input"), values[k])
        for suffix, values in (("", indices(np.arange(n))), ("_low", low), ("_high", high))
        for k, order in enumerate(("first_order", "total_order"))
    }
    return xr.Dataset(variables, {"output": means.output.values, "input": [", ".join(factor) for factor in factors]})


def history_match(
    emulator: LinkedGaSP,
    observed: Mapping[str, float],
    *,
    error: Mapping[str, float] | None = None,
    discrepancy: Mapping[str, float] | None = None,
    points: Any = None,
    threshold: float = 3.0,
    samples: int = 16384,
    seed: int = 0,
) -> xr.Dataset:
    """The inputs, their "implausibility" against observations of any emulated variables, and "plausible".

    The implausibility is the largest |observed - mean| / sqrt(variance + error^2 + discrepancy^2), where `error`
    and `discrepancy` are standard deviations in natural units. It is taken on each variable's scale, with those
    carried there by its slope at the observation. `points` defaults to Sobol points over the domain.
    """
    require_linked(emulator)
    error, discrepancy = error or {}, discrepancy or {}
    if not all(isinstance(given, Mapping) for given in (observed, error, discrepancy)):
        raise EmulationError('observed, error and discrepancy map names to numbers, as in {"y": 0.1}.')
    if not observed or not all(map(math.isfinite, observed.values())) or not threshold > 0:
        raise EmulationError("History matching needs at least one finite observation, and a positive threshold.")
    for name, sd in (*error.items(), *discrepancy.items()):
        if name not in observed or not 0 <= sd < math.inf:
            raise EmulationError(f'"{name}" needs an observation, and a standard deviation that is not negative.')
    if points is None:
        points = Laws.of(emulator, None).points(samples, seed)
    predicted = emulator.predict(points, outputs=list(observed), encoded=True)
    distances = []
    for name, value in observed.items():
        if objection := (encoding := emulator.encoding(name)).objection(value):
            raise EmulationError(f'"{name}" {objection}.')
        gap, slope = abs(predicted[name] - encoding.encode(value, name)), encoding.slope(value)
        variance = (
            predicted[f"{name}_variance"]
            + (slope * error.get(name, 0.0)) ** 2
            + (slope * discrepancy.get(name, 0.0)) ** 2
        )
        distances.append((gap / variance**0.5).where(gap > 0, 0.0))
    implausibility = xr.concat(distances, "observation").max("observation")
    given = [name for name in emulator.inputs if name in points]
    inputs = {
        name: array.assign_attrs(emulator.encoding(name).attrs)
        for name, array in zip(given, labelled(points, given, emulator.choices), strict=True)
        if name not in predicted.coords
    }
    return xr.Dataset(inputs | {"implausibility": implausibility, "plausible": implausibility <= threshold})
