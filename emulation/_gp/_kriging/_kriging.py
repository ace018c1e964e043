"""A GaSP's runs in scaled units, solved for prediction at exact inputs.

m, p, q   the numbers of sites (distinct inputs), of inputs and of the trend's basis functions
u         inputs, centred and divided by their length scales
r, h      a point's correlations with the sites, and the trend's basis there

A, b, P and S2 are as in `_solve`. Variances are in units of sigma^2 unless it says otherwise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._errors import EmulationError
from ..._numerics import EPS, Array, Indices, clip_variance
from ._kernels import Kernel
from ._profile import SIMULATED_SAMPLES, Profile, StandardisedErrors
from ._sites import Sites
from ._solve import Solution
from ._trend import Basis, spans

# An output's spread lies between this and its reciprocal, so that its variance is a float.
LARGEST_SPREAD = 1e140

# A nugget above this stands for noise. A smaller one only keeps the rounding in hand.
_LEAST_NOISE = 1e-10

# A factor of fewer sites is not extended but made afresh, and so owes nothing to the order of events.
_FEWEST_SITES_TO_EXTEND = 256

# The bound on a variance's rounding error is this many times its estimate, so that only a real fault is refused.
_ROUNDING_MARGIN = 100


def is_noise(nugget: float, peak: float) -> bool:
    """Say whether a nugget stands for noise, under a kernel whose c(x, x) is `peak`."""
    return nugget > _LEAST_NOISE * peak


class Standardised(NamedTuple):
    """An output as (y - centre) / spread, which spans -1 to 1."""

    values: Array
    centre: float
    spread: float


def standardise(y: Array) -> Standardised:
    """Standardise an output. A constant one gives exact zeros, with a spread of one."""
    low = float(y.min())
    high = float(y.max())
    half_range = high / 2 - low / 2
    if half_range > LARGEST_SPREAD or 0 < half_range < 1 / LARGEST_SPREAD:
        raise EmulationError(
            f"The output spans {low:.3g} to {high:.3g}, so its variance is too large or too small for floating point. "
            "Rescale it, for example by changing its unit."
        )
    centre = low + half_range
    spread = half_range or 1.0
    return Standardised((y - centre) / spread, centre, spread)


@dataclass(frozen=True, eq=False)
class Kriging:
    """Runs and their `Solution`, with what is needed to go between the user's units and the solution's.

    Inputs are u = (x - origin) * scale, and outputs are (y - centre) / spread.
    """

    kernel: Kernel
    basis: Basis
    solution: Solution
    nugget: float
    origin: Array  # (p,)
    scale: Array  # (p,)
    u: Array  # (m, p) the sites
    centre: float
    spread: float
    sites: Sites  # with x in the user's units, and y standardised
    noise: Profile | None  # what multiplies the nugget, if the noise is heteroscedastic
    noise_factors: Array  # (m,) its values at the sites, or ones
    known: Array | None = None  # (m,) the part of each site's diagonal that is the known noise of pseudo-runs

    @classmethod
    def of(
        cls,
        x: Array,
        y: Array,
        kernel: Kernel,
        basis: Basis,
        ranges: Array,
        nugget: float,
        noise: Profile | None = None,
        *,
        earlier: "Kriging | None" = None,
        known_noise: Array | None = None,
    ) -> "Kriging":
        """Solve the runs under these ranges (length scales) and this nugget.

        `earlier` must have the same kernel and ranges. If its sites are the first of these, its factor is extended.
        `known_noise` is added to the nugget of each run, and takes the place of a profile.
        """
        standardised, centre, spread = standardise(y)
        sites = Sites.of(x, standardised)
        if earlier and not earlier._can_extend_to(sites):
            earlier = None
        origin = earlier.origin if earlier else np.median(x, axis=0)
        scale = kernel.rate / ranges
        u = (sites.x - origin) * scale
        noise_factors = noise(sites.x) if noise else np.ones(len(sites.y))
        H = basis(sites.x)
        known = None
        if known_noise is not None:
            sites, each = Sites.weighted(sites.x, standardised, sites.of_run, nugget + known_noise)
            noise_factors = each / nugget
            has_known = np.bincount(sites.of_run, known_noise) > 0
            known = np.where(has_known, (each - nugget) / sites.counts, 0.0)

        solution = None
        if earlier:
            new_rows = kernel.correlation(u[len(earlier.u) :], u)
            solution = earlier.solution.extended(new_rows, kernel.peak(u.shape[1]), nugget, H, sites, noise_factors)
        if solution is None:
            solution = Solution.of(kernel.correlation(u, u), nugget, H, sites, noise_factors)
        if solution is None:
            raise EmulationError(
                f"The correlation matrix of these {len(x)} runs is singular with nugget {nugget:g}. "
                "Use a larger nugget, or leave the nugget unset to get the smallest safe one."
            )
        return cls(
            kernel, basis, solution, nugget, origin, scale, u, centre, spread, sites, noise, noise_factors, known
        )

    def _can_extend_to(self, sites: Sites) -> bool:
        m = len(self.u)
        return m >= _FEWEST_SITES_TO_EXTEND and np.array_equal(self.sites.x, sites.x[:m])

    # Prediction

    def scaled(self, x: Array) -> Array:
        """Convert points x (n, p) to u."""
        return (x - self.origin) * self.scale

    def correlation(self, x: Array) -> Array:
        """Compute r (n, m) at points x (n, p)."""
        return self.kernel.correlation(self.scaled(x), self.u)

    def mean(self, r: Array, h: Array) -> Array:
        """Compute the mean in the units of y, from r (n, m) and h (n, q)."""
        return self.centre + self.spread * (r @ self.solution.A + h @ self.solution.b)

    def mean_at(self, x: Array) -> Array:
        """Compute the mean in the units of y, at points x (n, p)."""
        return self.mean(self.correlation(x), self.basis(x))

    def tangent(self, x: Array, columns: Sequence[int]) -> tuple[Array, Array]:
        """Compute the mean (n,) and its slopes (n, columns) by these inputs, in the user's units."""
        A = self.solution.A
        u = self.scaled(x)
        r = self.kernel.correlation(u, self.u)
        by_trend = self.basis.slopes_at(x, columns) @ self.solution.b
        slopes = np.empty((len(x), len(columns), *A.shape[1:]))
        for position, k in enumerate(columns):
            by_kernel = self.scale[k] * (self.kernel.slopes(u, self.u, r, k) @ A)
            slopes[:, position] = by_kernel + by_trend[:, position]
        return self.mean(r, self.basis(x)), self.spread * slopes

    def variance(self, r: Array, h: Array) -> Array:
        """Compute the kriging variance (n,) without any noise, from r (n, m) and h (n, q)."""
        return self.variance_from_whitened(*self.solution.whiten(r, h))

    def variance_from_whitened(self, v: Array, t: Array) -> Array:
        """Compute `variance` from what `Solution.whiten` made of r and h."""
        variance = self.prior_variance - np.einsum("ij,ij->i", v, v) + np.einsum("ij,ij->i", t, t)
        if (variance >= 0).all():  # the usual case is spared the cost of the bound
            return variance
        return clip_variance(variance, self.rounding_bound)

    @property
    def prior_variance(self) -> float:
        """The prior variance of a run, without any noise. It includes a nugget that is not noise."""
        return self.kernel.peak(self.u.shape[1]) + (0.0 if self.noisy else self.nugget)

    # Noise

    @property
    def noisy(self) -> bool:
        """Whether the nugget stands for noise."""
        return is_noise(self.nugget, self.kernel.peak(self.u.shape[1]))

    @property
    def base_noise(self) -> float:
        """The variance of one run's noise before any profile multiplies it: the nugget if that is noise, or zero."""
        return self.nugget if self.noisy else 0.0

    def noise_at(self, x: Array) -> Array:
        """Compute the variance (n,) of one run's noise at each point."""
        if self.noise:
            return self.nugget * self.noise(x)
        return np.full(len(x), self.base_noise)

    @property
    def noise_share(self) -> float:
        """The part of a run's leave-one-out variance that is noise, on average over the runs."""
        if not self.noisy:
            return 0.0
        counts = self.sites.counts[self.measured]
        of_sites = self.solution.diagonal[self.measured] @ self.solution.precision[self.measured]
        return float(of_sites + (counts - 1).sum()) / int(counts.sum())

    @property
    def measured(self) -> Indices | slice:
        """The sites that have no pseudo-run. Only these have errors."""
        return slice(None) if self.known is None else np.flatnonzero(self.known == 0)

    @property
    def effective_freedom(self) -> float:
        """The degrees of freedom that speak of sigma^2. A pseudo-run counts for less, the more known noise it has."""
        if self.known is None:
            return self.solution.freedom
        replicates = int((self.sites.counts[self.measured] - 1).sum())
        return len(self.u) - self.basis.size + replicates - float(self.known @ self.solution.precision)

    # Leaving one site out

    @property
    def can_leave_out(self) -> bool:
        """Whether there are sites enough to leave one out and still fit the trend and sigma^2."""
        return len(self.u) - self.basis.size >= 2

    @property
    def has_errors(self) -> bool:
        """Whether `errors` are defined. They are not if the trend passes through every run."""
        return bool(self.solution.S2) and len(self.u[self.measured]) - self.basis.size >= 2

    def leave_one_out(self) -> tuple[Array, Array, Array]:
        """Predict one run at each site from the other sites: its mean in the units of y, its variance and its noise."""
        solution = self.solution
        noise = self.noise_at(self.sites.x)
        variance = 1 / solution.precision
        if self.known is not None:
            left_out = solution.left_out_variances(self.kernel.correlation(self.u, self.u), self.basis(self.sites.x))
            variance = left_out + (noise if self.noisy else self.nugget)
        elif self.noisy:  # that variance is of the site's mean, which has less noise than one run
            variance = variance + (noise - solution.diagonal)
        errors = (solution.A.T / solution.precision).T
        return self.centre + self.spread * (self.sites.y - errors), variance, noise

    @cached_property
    def errors(self) -> StandardisedErrors:
        """The errors of each site's mean as predicted from the other sites, and of the replicates about that mean.

        They come with errors of outputs simulated from this GaSP, to be compared with.
        """
        solution = self.solution
        m = len(self.u)
        rng = np.random.default_rng(0)
        real_weights = solution.A if solution.A.ndim == 1 else np.linalg.norm(solution.A, axis=1)
        simulated_weights = solution.simulated_weights(rng.standard_normal((m, SIMULATED_SAMPLES)))
        squares = np.column_stack([real_weights, simulated_weights]) ** 2 / solution.precision[:, None]
        counts = np.ones(m)
        if self.sites.disagree:
            counts[:] = self.sites.counts
            squares[:, 0] += self.sites.scatter / (self.nugget * self.noise_factors)
            # The scatter of a standard normals about their mean is chi-squared with a - 1 degrees of freedom.
            squares[:, 1:] += rng.gamma((counts[:, None] - 1) / 2, 2, (m, SIMULATED_SAMPLES))
        sum_of_squares = solution.S2
        if self.known is not None:
            squares = squares[self.measured]
            counts = counts[self.measured]
            # What the pseudo-runs' known noise explains is no part of the estimate of sigma^2.
            within = (self.sites.scatter / (self.nugget * self.noise_factors))[self.known != 0].sum()
            sum_of_squares -= float(within + self.known @ solution.A**2)
        mean_squares = squares.sum(axis=0) / counts.sum()

        # Distance is in the geometric mean of each input's span and its length scale. By length scales alone, a
        # profile would miss an input that is smooth on the whole and rough in one place.
        span = spans(self.sites.x)
        length_scales = self.kernel.rate / self.scale
        units = np.where(span > 0, np.sqrt(span) * np.sqrt(length_scales), np.inf)
        return StandardisedErrors(
            x=self.sites.x[self.measured],
            units=units,
            samples=squares / mean_squares,
            counts=counts,
            mean_square=float(mean_squares[0] * self.effective_freedom / sum_of_squares),
        )

    # Rounding

    @cached_property
    def amplification(self) -> float:
        """How much the quadratic forms in P and in A can magnify rounding."""
        solution = self.solution
        by_A = np.vdot(solution.A, solution.A) * solution.freedom / solution.S2 if solution.S2 else 0.0
        return float(max(solution.norm_of_P, by_A))

    @property
    def rounding_bound(self) -> float:
        """A bound on the rounding error in `variance`."""
        return _ROUNDING_MARGIN * EPS * self.prior_variance * (len(self.u) + np.sqrt(self.amplification))
