"""A GaSP's runs in scaled units, solved for prediction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import EmulationError
from .._numerics import EPS, Array, nonnegative
from ._kernels import Kernel
from ._solve import Solution
from ._trend import Basis

LARGEST_SPREAD = 1e140  # of an output, whose variance must be a float


def standardise(y: Array) -> tuple[Array, float, float]:
    """y as (y - centre) / spread, with its centre and spread. A constant gives exact zeros."""
    low, high = float(y.min()), float(y.max())
    spread = high / 2 - low / 2
    if spread > LARGEST_SPREAD or 0 < spread < 1 / LARGEST_SPREAD:
        raise EmulationError(f"The output spans {low:.3g} to {high:.3g}, so its variance is not a float. Rescale it.")
    return (y - (low + spread)) / (spread or 1.0), low + spread, spread or 1.0


@dataclass(frozen=True, eq=False)
class Kriging:
    """Inputs are u = (x - origin) * scale. Outputs are (y - centre) / spread."""

    kernel: Kernel
    basis: Basis
    solution: Solution
    nugget: float
    origin: Array
    scale: Array
    u: Array
    centre: float
    spread: float

    @classmethod
    def of(cls, x: Array, y: Array, kernel: Kernel, basis: Basis, ranges: Array, nugget: float) -> "Kriging":
        origin, scale = np.median(x, axis=0), kernel.rate / ranges
        u = (x - origin) * scale
        standard, centre, spread = standardise(y)
        solution = Solution.of(kernel.correlation(u, u), nugget, basis(x), standard)
        if solution is None:
            raise EmulationError(
                f"The correlation matrix of these {len(x)} runs is singular with nugget {nugget:g}. "
                "Use a larger nugget, or nugget=None for the smallest safe one."
            )
        return cls(kernel, basis, solution, nugget, origin, scale, u, centre, spread)

    @property
    def prior(self) -> float:
        """The prior variance of a run, over sigma^2."""
        return self.kernel.peak(self.u.shape[1]) + self.nugget

    @cached_property
    def amplification(self) -> float:
        """How much the quadratic forms in Q and A can magnify rounding."""
        solution = self.solution
        by_A = solution.A @ solution.A * solution.freedom / solution.S2 if solution.S2 else 0.0
        return float(max(np.linalg.norm(solution.P), by_A))

    def scaled(self, x: Array) -> Array:
        return (x - self.origin) * self.scale

    def correlation(self, x: Array) -> Array:
        return self.kernel.correlation(self.scaled(x), self.u)

    def mean(self, r: Array, h: Array) -> Array:
        """The mean in the units of y, from correlations r (n, m) and trend basis h (n, q)."""
        return self.centre + self.spread * (r @ self.solution.A + h @ self.solution.b)

    def unexplained(self, v: Array, t: Array) -> Array:
        """The kriging variance over sigma^2, from whitened correlations and trend."""
        variance = self.prior - np.einsum("ij,ij->i", v, v) + np.einsum("ij,ij->i", t, t)
        return variance if (variance >= 0).all() else nonnegative(variance, self.rounding)

    @property
    def rounding(self) -> float:
        """A bound on the rounding error in `unexplained`."""
        return 100 * EPS * self.prior * (len(self.u) + np.sqrt(self.amplification))
