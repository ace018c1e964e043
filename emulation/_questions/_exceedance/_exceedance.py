"""The question of the probability that a variable passes a threshold, and its answer as a Dataset."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._arguments import MOST_SAMPLES, as_count, as_flag, as_seed
from ..._errors import EmulationWarning
from ..._graph import LinkedGaSP, SystemSuccess
from ..._lazy import xr
from ..._sampling import Distributions
from .._failing import POINTS_CHECKED, warn_if_failing, with_success
from ._curve import exceedance_curve
from ._estimate import TailEstimate, estimate_probability
from ._threshold import Threshold

_LEAST_SAMPLES = 256
# So many points of the distribution are checked for a loop's warnings.
_LOOP_CHECKS = 1024

# There is a warning if fewer rows of a sample pass, since the sample then hardly reaches the tail.
_FEW_ROWS = 10
# There is a warning if more than this share of the probability lies outside the domain, where no run is made.
_MOST_EXTRAPOLATED = 0.01


def exceedance(
    emulator: LinkedGaSP,
    thresholds: Mapping[str, Any],
    distributions: Any = None,
    *,
    below: bool = False,
    samples: int = 32768,
    seed: int = 0,
) -> xr.Dataset:
    """Estimate the probability that a variable passes a threshold, even if that is very small.

    Any noise in the simulators counts towards the probability. The probability is among the inputs that meet the
    emulator's constraints, and at which every loop has a solution.

    Parameters
    ----------
    emulator
        A ``LinkedGaSP``, such as ``Campaign.emulator``.
    thresholds
        The threshold of each variable in natural units, such as ``{"stress": 200}``. Each gets its own probability. A
        field passes its threshold if any of its cells does. For a class, give one of its choices or a list of them, as
        in ``{"mode": "snapped"}``, to get the probability of those. An angle has no threshold.
    distributions
        The distribution of each input, as for ``propagate_uncertainty``. By default each is uniform over its range.
    below
        Whether to find the probability of being below the threshold. The default is ``False``, for above.
    samples
        The number of points for importance sampling. The default is 32,768, and the least is 256.
    seed
        The seed of the random numbers. The default is 0.

    Returns
    -------
    xarray.Dataset
        Along the dimension ``output``:

        - ``probability``: the estimate.
        - ``probability_low`` and ``probability_high``: a 95% interval, for the emulator's error and the sampling error
          together.
        - ``sampling_error``: the standard error from sampling alone, including that of any sample that you gave.
        - ``threshold``: the threshold that you gave.
        - ``levels``, along ``level`` too: 41 other thresholds nearby.
        - ``curve``, along ``level`` too: the probability of passing each of those.
        - ``event``, if any output is a class: each event as text. A class has NaN for its threshold, levels and curve.
        - ``success_probability``, with no dimension, if runs have failed: the chance that a run succeeds under these
          distributions. The rest includes the inputs at which runs fail, with a warning if those are over 1%.

        The attribute ``side`` is ``"above"`` or ``"below"``.

    Warns
    -----
    EmulationWarning
        If over 1% of the probability lies outside an input's range, or if fewer than 10 rows of a sample pass.

    Examples
    --------
    For x uniform from 0 to 1, x² is above 0.81 one time in ten.

    >>> import numpy as np
    >>> from linkgasp import LinkedGaSP, Node, exceedance
    >>> x = np.linspace(0, 1, 9)
    >>> emulator = LinkedGaSP([Node.fit("f", {"x": x, "y": x**2}, ["x"], ["y"])], domain={"x": (0, 1)})
    >>> round(exceedance(emulator, {"y": 0.81}).probability.item(), 2)
    0.1
    """
    inputs = Distributions.of(emulator, distributions)
    rng = np.random.default_rng(as_seed(seed))
    below = as_flag("below", below)
    samples = as_count("samples", samples, least=_LEAST_SAMPLES, most=MOST_SAMPLES)
    checked = Threshold.each_of(emulator, thresholds, below)
    names = emulator.available([threshold.name for threshold in checked])
    if emulator.loops:
        emulator.propagate(inputs.points(_LOOP_CHECKS, seed), outputs=names, warn=True)

    estimates = []
    levels = []
    curves = []
    for threshold in checked:
        estimate = estimate_probability(emulator, inputs, threshold, samples, rng)
        _warn_if_unsupported(emulator, threshold.name, estimate)
        nearby, curve = exceedance_curve(emulator, threshold, estimate)
        estimates.append(estimate)
        levels.append(nearby)
        curves.append(curve)
    variables = {
        "probability": ("output", [estimate.probability for estimate in estimates]),
        "probability_low": ("output", [estimate.low for estimate in estimates]),
        "probability_high": ("output", [estimate.high for estimate in estimates]),
        "sampling_error": ("output", [estimate.sampling_error for estimate in estimates]),
        "threshold": ("output", [threshold.natural_level for threshold in checked]),
        "levels": (("output", "level"), np.array(levels)),
        "curve": (("output", "level"), np.array(curves)),
    }
    if not all(threshold.has_levels for threshold in checked):
        variables["event"] = ("output", [threshold.event for threshold in checked])
    result = xr.Dataset(variables, coords={"output": names}, attrs={"side": "below" if below else "above"})
    return with_success(result, emulator, names, lambda: inputs.points(POINTS_CHECKED, seed))


def _warn_if_unsupported(emulator: LinkedGaSP, name: str, estimate: TailEstimate) -> None:
    """Warn if the answer rests on few rows of a sample, or on inputs outside the domain or where runs fail."""
    if estimate.rows_passing < _FEW_ROWS:
        warnings.warn(
            f'The probability for "{name}" rests on about {estimate.rows_passing:.0f} rows of a sample of the inputs, '
            "and nothing more extreme than those rows is counted. Give a larger sample, or a distribution.",
            EmulationWarning,
            stacklevel=3,
        )
    contributions = estimate.sample.contributions
    total = contributions.sum()
    success = SystemSuccess.of(emulator, [name])
    if success:
        works = success.at(estimate.sample.points).works
        warn_if_failing(works, contributions, f'the inputs at which "{name}" passes its threshold', stacklevel=4)
    for variable, (low, high) in emulator.domain.items():
        values = estimate.sample.points[variable]
        outside = contributions[(values < low) | (values > high)].sum()
        if outside > _MOST_EXTRAPOLATED * total:
            warnings.warn(
                f'{outside / total:.0%} of the probability for "{name}" lies outside the domain of "{variable}", '
                f"{low:g} to {high:g}, where the emulator extrapolates. Widen that range, and make runs there.",
                EmulationWarning,
                stacklevel=3,
            )
