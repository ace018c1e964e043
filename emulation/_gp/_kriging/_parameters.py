"""From runs and a kernel to a GaSP's ranges (length scales) and nugget.

This module works in the user's units. It decides what must be searched for, and leaves the search itself to
`ParameterPosterior`, which works in spans.

An input's *span* is its largest value in the runs less its smallest. A *site* is a distinct row of inputs, at which
there may be several runs.
"""

from typing import NamedTuple

import numpy as np

from ..._errors import EmulationError
from ..._numerics import Array
from ._kernels import Kernel
from ._kriging import standardise
from ._parameter_posterior import ParameterPosterior
from ._profile import Profile
from ._sites import Sites
from ._solve import safe_nugget
from ._trend import Basis, spans

# From this many sites on, a search from an earlier fit is the only one. With fewer, the posterior's modes still change
# places, and cold starts are cheap.
_SITES_FOR_WARM_START_ALONE = 50

# A trend that leaves less than this of the standardised output explains all of it, and leaves nothing to fit to.
_NOTHING_LEFT = 1e-13


class Parameters(NamedTuple):
    """The parameters of the correlation."""

    ranges: Array  # (p,) the length scales, in the units of x
    nugget: float


def fit_parameters(
    x: Array,
    y: Array,
    kernel: Kernel,
    basis: Basis,
    *,
    ranges: Array | None,
    nugget: float | str | None,
    prior: str,
    start: Parameters | None,
    trusted: bool,
    noise: Profile | None,
) -> Parameters:
    """Give the ranges and the nugget: each as it is given, or else at the mode of the posterior.

    `nugget` is a number, "estimate", or None for the smallest that is safe. `noise` multiplies it at each site.
    `start` is an earlier fit to search from. If it is `trusted`, the search begins nowhere else.
    """
    if len(x) <= basis.size:
        raise EmulationError(
            f"{len(x)} runs are too few for this trend, which passes through all of them. "
            'Add runs, or use trend="constant".'
        )
    span = spans(x)
    varies = span > 0
    standardised = standardise(y).values
    sites = Sites.of(x, standardised)
    least_nugget = safe_nugget(len(sites.y), kernel.peak(x.shape[1]))
    given_nugget = least_nugget if nugget is None or isinstance(nugget, str) else float(nugget)
    found_ranges = default_ranges(x, span) if ranges is None else ranges.copy()

    seeks_ranges = ranges is None and varies.any()
    seeks_nugget = nugget == "estimate"
    if _is_all_trend(basis(x), standardised) or not (seeks_ranges or seeks_nugget):
        return Parameters(found_ranges, given_nugget)

    # Inputs that never varied are left out of the search, unless that would leave it with none.
    used = varies if varies.any() else ~varies
    unit = np.where(varies, span, found_ranges)[used]
    posterior = ParameterPosterior(
        x=(sites.x[:, used] - x[:, used].mean(axis=0)) / unit,
        sites=sites,
        noise_factors=noise(sites.x) if noise else np.ones(len(sites.y)),
        H=basis(sites.x),
        kernel=kernel,
        prior=prior,
        fixed_nugget=None if seeks_nugget else given_nugget,
        fixed_log_beta=None if seeks_ranges else np.log(unit / found_ranges[used]),
    )
    starts = []
    if start is not None:
        starts.append(posterior.pack(start.ranges[used] / unit, max(start.nugget, least_nugget)))
    if start is None or (len(sites.y) < _SITES_FOR_WARM_START_ALONE and not trusted):
        starts += posterior.cold_starts()
    beta, found_nugget = posterior.unpack(posterior.mode(starts))
    if seeks_ranges:
        found_ranges[used] = unit / beta
    return Parameters(found_ranges, found_nugget)


def default_ranges(x: Array, span: Array) -> Array:
    """Give each input its span. The runs say nothing of one that never varied, so that gets its own size, or 1."""
    own_size = np.where(x[0] == 0, 1, np.abs(x[0]))
    return np.where(span > 0, span, own_size)


def _is_all_trend(H: Array, standardised: Array) -> bool:
    residuals = standardised - H @ np.linalg.lstsq(H, standardised)[0]
    return bool(np.abs(residuals).max() < _NOTHING_LEFT)
