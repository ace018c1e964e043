"""A GaSP's runs in scaled units, solved for prediction."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._errors import EmulationError
from ..._numerics import EPS, Array, nonnegative
from ._kernels import Kernel
from ._profile import SIMULATED, Errors, Profile
from ._sites import Sites
from ._solve import Solution
from ._trend import Basis, spans

LARGEST_SPREAD = 1e140  # of an output, whose variance must be a float
_WORTH_EXTENDING = 256  # sites; a smaller factor is made afresh, and so owes nothing to the order of events


def is_noise(nugget: float, peak: float) -> bool:
    """Whether a nugget stands for noise. A smaller one only keeps the rounding in hand."""
    return nugget > 1e-10 * peak


def standardise(y: Array) -> tuple[Array, float, float]:
    """y as (y - centre) / spread, with its centre and spread. A constant gives exact zeros."""
    low, high = float(y.min()), float(y.max())
    spread = high / 2 - low / 2
    if spread > LARGEST_SPREAD or 0 < spread < 1 / LARGEST_SPREAD:
        raise EmulationError(f"The output spans {low:.3g} to {high:.3g}, so its variance is not a float. Rescale it.")
    return (y - (low + spread)) / (spread or 1.0), low + spread, spread or 1.0


@dataclass(frozen=True, eq=False)
class Kriging:
    """Inputs are u = (x - origin) * scale, one row for each site. Outputs are (y - centre) / spread."""

    kernel: Kernel
    basis: Basis
    solution: Solution
    nugget: float
    origin: Array
    scale: Array
    u: Array
    centre: float
    spread: float
    sites: Sites
    noise: Profile | None  # by which the nugget is multiplied
    loudness: Array  # its values at the sites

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
    ) -> "Kriging":
        """`earlier` has the same kernel and ranges. If its sites are the first of these, its factor is extended."""
        standard, centre, spread = standardise(y)
        sites, scale = Sites.of(x, standard), kernel.rate / ranges
        done = len(earlier.u) if earlier and len(earlier.u) >= _WORTH_EXTENDING else 0
        earlier = earlier if earlier and done and np.array_equal(earlier.sites.x, sites.x[:done]) else None
        origin = earlier.origin if earlier else np.median(x, axis=0)
        u, loudness = (sites.x - origin) * scale, noise(sites.x) if noise else np.ones(len(sites.y))
        given = nugget, basis(sites.x), sites, loudness
        solution = earlier and earlier.solution.extended(
            kernel.correlation(u[done:], u), kernel.peak(u.shape[1]), *given
        )
        solution = solution or Solution.of(kernel.correlation(u, u), *given)
        if solution is None:
            raise EmulationError(
                f"The correlation matrix of these {len(x)} runs is singular with nugget {nugget:g}. "
                "Use a larger nugget, or leave it out for a safe one."
            )
        return cls(kernel, basis, solution, nugget, origin, scale, u, centre, spread, sites, noise, loudness)

    @property
    def prior(self) -> float:
        """The prior variance of a run, over sigma^2, less any noise."""
        return self.kernel.peak(self.u.shape[1]) + (0.0 if self.noisy else self.nugget)

    @property
    def noisy(self) -> bool:
        return is_noise(self.nugget, self.kernel.peak(self.u.shape[1]))

    def noise_at(self, x: Array) -> Array:
        """The variance of one run's noise, over sigma^2."""
        return self.nugget * self.noise(x) if self.noise else np.full(len(x), self.nugget * self.noisy)

    def left_out(self) -> tuple[Array, Array, Array]:
        """A run at each site as predicted from the other sites: its mean, and its variance and noise over sigma^2."""
        solution, noise = self.solution, self.noise_at(self.sites.x)
        precision = solution.precision
        variance = 1 / precision + (noise - solution.diagonal if self.noisy else 0.0)
        return self.centre + self.spread * (self.sites.y - (solution.A.T / precision).T), variance, noise

    @cached_property
    def errors(self) -> Errors:
        """Those of each site's mean as predicted from the other sites, and of the replicates about that mean."""
        solution, span = self.solution, spans(self.sites.x)
        rng, counts = np.random.default_rng(0), np.ones(len(self.u))
        real = solution.A if solution.A.ndim == 1 else np.linalg.norm(solution.A, axis=1)
        weights = np.column_stack([real, solution.simulated(rng.standard_normal((len(counts), SIMULATED)))])
        squares = weights**2 / solution.precision[:, None]
        if self.sites.disagree:
            counts[:] = self.sites.counts
            squares[:, 0] += self.sites.scatter / (self.nugget * self.loudness)
            squares[:, 1:] += rng.gamma((counts[:, None] - 1) / 2, 2, (len(counts), SIMULATED))
        mean = squares.sum(axis=0) / counts.sum()
        # Ranges alone would blind the profile to an input that is smooth on the whole and rough in one place.
        units = np.where(span > 0, np.sqrt(span) * np.sqrt(self.kernel.rate / self.scale), np.inf)
        return Errors(self.sites.x, units, squares / mean, counts, float(mean[0] * solution.freedom / solution.S2))

    @property
    def noise_share(self) -> float:
        """The part of a run's leave-one-out variance that is noise, on average."""
        if not self.noisy:
            return 0.0
        shares = self.solution.diagonal @ self.solution.precision
        return float(shares + self.sites.replicates) / len(self.sites.of_run)

    @property
    def can_leave_out(self) -> bool:
        return bool(self.solution.S2) and len(self.u) - self.basis.size >= 2

    @cached_property
    def amplification(self) -> float:
        """How much the quadratic forms in Q and A can magnify rounding."""
        solution = self.solution
        by_A = np.vdot(solution.A, solution.A) * solution.freedom / solution.S2 if solution.S2 else 0.0
        return float(max(solution.norm, by_A))

    def scaled(self, x: Array) -> Array:
        return (x - self.origin) * self.scale

    def correlation(self, x: Array) -> Array:
        return self.kernel.correlation(self.scaled(x), self.u)

    def mean(self, r: Array, h: Array) -> Array:
        """The mean in the units of y, from correlations r (n, m) and trend basis h (n, q)."""
        return self.centre + self.spread * (r @ self.solution.A + h @ self.solution.b)

    def tangent(self, x: Array, columns: Sequence[int]) -> tuple[Array, Array]:
        """The mean (n,), and its slopes (n, columns)."""
        solution, u = self.solution, self.scaled(x)
        r, by_trend = self.kernel.correlation(u, self.u), self.basis.slopes_at(x, columns) @ solution.b
        slopes = np.empty((len(x), len(columns), *solution.A.shape[1:]))
        for j, k in enumerate(columns):
            slopes[:, j] = self.scale[k] * (self.kernel.slopes(u, self.u, r, k) @ solution.A) + by_trend[:, j]
        return self.mean(r, self.basis(x)), self.spread * slopes

    def unexplained(self, v: Array, t: Array) -> Array:
        """The kriging variance over sigma^2, less any noise, from whitened correlations and trend."""
        variance = self.prior - np.einsum("ij,ij->i", v, v) + np.einsum("ij,ij->i", t, t)
        return variance if (variance >= 0).all() else nonnegative(variance, self.rounding)

    @property
    def rounding(self) -> float:
        """A bound on the rounding error in `unexplained`."""
        return 100 * EPS * self.prior * (len(self.u) + np.sqrt(self.amplification))
