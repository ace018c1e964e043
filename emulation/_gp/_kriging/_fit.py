"""From runs and settings to a GaSP's ranges and nugget."""

from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..._errors import EmulationError
from ..._numerics import Array, finite
from ._estimate import PRIORS, Posterior
from ._kernels import Kernel
from ._kriging import standardise
from ._profile import Profile
from ._sites import Sites, site_numbers
from ._solve import safe_nugget
from ._trend import Basis, spans

MOST_EXACT, MAX_RUNS = 4000, 100_000  # sites
NUGGETS = ("auto", "estimate", "smallest")
_WARM_START_ALONE = 50  # with fewer runs the posterior's modes still change places, and cold starts are cheap


def checked_runs(x: ArrayLike, y: ArrayLike, names: Sequence[str] | None) -> tuple[Array, Array, tuple[str, ...]]:
    if names is None and hasattr(x, "columns"):
        names = [str(column) for column in x.columns]
    x, y = finite(x, "x"), finite(y, "y")
    x = x[:, None] if x.ndim == 1 else x
    y = y[:, 0] if y.ndim == 2 and y.shape[1] == 1 else y
    if x.ndim != 2 or y.ndim != 1 or len(x) != len(y) or x.shape[1] == 0:
        raise EmulationError(f"x must have shape (m, p) and y shape (m,), not {x.shape} and {y.shape}.")
    if len(x) < 2:
        raise EmulationError(f"A GaSP needs at least 2 runs, and has {len(x)}.")
    if len(x) > MAX_RUNS and (sites := len(site_numbers(x)[0])) > MAX_RUNS:
        raise EmulationError(
            f"{sites:,} runs is more than the {MAX_RUNS:,} that a GaSP supports, not counting replicates. Use a subset."
        )
    names = tuple(f"x{k}" for k in range(x.shape[1])) if names is None else tuple(names)
    if len(names) != x.shape[1]:
        raise EmulationError(f"There are {len(names)} names for {x.shape[1]} inputs.")
    return x, y, names


def checked_ranges(ranges: ArrayLike, inputs: int) -> Array:
    ranges = finite(ranges, "ranges")
    if ranges.shape not in ((), (inputs,)) or (ranges <= 0).any():
        raise EmulationError(f"ranges must be {inputs} positive numbers, not {ranges}.")
    return np.broadcast_to(ranges, inputs)


def check_nugget_and_prior(nugget: float | str | None, prior: str) -> None:
    if nugget not in (None, *NUGGETS) and (isinstance(nugget, str | bool) or not 0 <= nugget < np.inf):  # type: ignore[operator]
        raise EmulationError(
            f'The nugget is a number that is not negative, "auto", "estimate", "smallest" or None, not {nugget!r}.'
        )
    if prior not in PRIORS:
        raise EmulationError(f'Unknown prior "{prior}". Use one of: {", ".join(PRIORS)}.')


def disagreement(x: Array, y: Array) -> tuple[float, float] | None:
    """The two most different results at the same inputs, if any differ. No interpolator passes through both."""
    span, (first, which), y = spans(x), site_numbers(x), y.reshape(len(y), -1).sum(axis=1)
    low, high = np.full(len(first), np.inf), np.full(len(first), -np.inf)
    np.minimum.at(low, which, y)
    np.maximum.at(high, which, y)
    unit = (x[first] - x.min(axis=0)) / np.where(span > 0, span, np.inf)
    i, j = scipy.spatial.KDTree(unit).query_pairs(1e-10, p=np.inf, output_type="ndarray").T
    low, high = np.append(low, np.minimum(low[i], low[j])), np.append(high, np.maximum(high[i], high[j]))
    worst = (high - low).argmax()
    return (low[worst], high[worst]) if high[worst] - low[worst] > 1e-6 * np.ptp(y) else None


def fit_parameters(
    x: Array,
    y: Array,
    kernel: Kernel,
    basis: Basis,
    ranges: Array | None,
    nugget: float | str | None,
    prior: str,
    start: tuple[Array, float] | None,
    *,
    noise: Profile | None = None,
    trusted: bool = False,
) -> tuple[Array, float]:
    """The ranges and the nugget: each as given, or else at the posterior mode. A `trusted` start is the only one."""
    if len(x) <= basis.size:
        raise EmulationError(
            f"{len(x)} runs are too few for this trend, which passes through all of them. "
            'Add runs, or use trend="constant".'
        )
    span, standard = spans(x), standardise(y)[0]
    sites = Sites.of(x, standard)
    varies = span > 0
    floor = safe_nugget(len(sites.y), kernel.peak(x.shape[1]))
    eta = floor if nugget is None or isinstance(nugget, str) else float(nugget)
    # The runs say nothing of an input that never varied, so its range is its own size.
    result = np.where(varies, span, np.where(x[0] == 0, 1, np.abs(x[0]))) if ranges is None else ranges.copy()
    H = basis(x)
    leftover = standard - H @ np.linalg.lstsq(H, standard)[0]
    search_ranges = ranges is None and varies.any()
    if np.abs(leftover).max() < 1e-13 or not (search_ranges or nugget == "estimate"):
        return result, eta

    used = varies if varies.any() else ~varies
    unit = np.where(varies, span, result)[used]
    posterior = Posterior(
        (sites.x[:, used] - x[:, used].mean(axis=0)) / unit,
        sites,
        noise(sites.x) if noise else np.ones(len(sites.y)),
        basis(sites.x),
        kernel,
        prior,
        nugget=None if nugget == "estimate" else eta,
        fixed=None if search_ranges else np.log(unit / result[used]),
    )
    starts = [] if start is None else [posterior.pack(start[0][used] / unit, max(start[1], floor))]
    if start is None or (len(sites.y) < _WARM_START_ALONE and not trusted):
        starts += posterior.cold_starts()
    beta, eta = posterior.split(posterior.mode(starts))
    if search_ranges:
        result[used] = unit / beta
    return result, eta
