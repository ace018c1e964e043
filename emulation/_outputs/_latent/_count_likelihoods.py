"""What counts say of their log mean: the Poisson and the negative binomial likelihood, with or without extra zeros.

A count with the mean mu has the variance mu + dispersion * mu^2. So a dispersion of 0 is the Poisson law.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, gammaln, logit

from ..._gp import LatentExtent, QuadratureLikelihood, Tilted
from ..._numerics import Array, Indices

# The search keeps the dispersion, and the share of extra zeros, within these.
_DISPERSIONS = (1e-6, 30.0)
_SHARES = (1e-3, 0.98)

# The log mean is first taken to have at least this standard deviation, since small counts hide how much it varies.
_LEAST_SPREAD = 0.5

# The trend's prior has this standard deviation, in spreads. It keeps the log mean finite if every count is 0.
_REACH = 6.0

# The exponential is cut off here, where any count is already impossible and a sum of many still cannot overflow.
_LARGEST_LOG = 300.0


@dataclass(frozen=True, eq=False)
class CountLikelihood(QuadratureLikelihood):
    """Counts y (m,) whose log mean is the latent. A dispersion of 0 stays so, and any other is a parameter."""

    y: Array
    dispersion: float = 0.0

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Indices) -> Self:
        return replace(self, y=self.y[rows])

    def scale(self) -> LatentExtent:
        # Half a count is shared among the runs, so that more runs of 0 mean a lower mean.
        centre = float(np.log((self.y.sum() + 0.5) / len(self.y)))
        spread = max(float(np.log(self.y + 0.5).std()), _LEAST_SPREAD)
        return LatentExtent(centre, spread, _REACH * spread)

    def log_density(self, latent: Array) -> Array:
        y = self.y[:, None]
        mean = np.exp(np.minimum(latent, _LARGEST_LOG))
        powers = y * np.minimum(latent, _LARGEST_LOG) - gammaln(y + 1)
        if not self.dispersion:
            return powers - mean
        size = 1 / self.dispersion
        ways = gammaln(y + size) - gammaln(size) - y * np.log(size)
        return ways + powers - (y + size) * np.log1p(mean / size)

    def information(self, latent: Array) -> Array:
        return 1 / (np.exp(np.minimum(-latent, _LARGEST_LOG)) + self.dispersion)

    @property
    def parameters(self) -> Array:
        return np.log([self.dispersion] if self.dispersion else [])

    @property
    def parameter_bounds(self) -> Array:
        return np.log([_DISPERSIONS] if self.dispersion else np.empty((0, 2)))

    def with_parameters(self, parameters: Array) -> Self:
        return replace(self, dispersion=float(np.exp(parameters[0]))) if self.dispersion else self


@dataclass(frozen=True, eq=False)
class ZeroInflatedLikelihood(CountLikelihood):
    """The same, but a share of the runs give 0 whatever the latent is. That share is the last parameter."""

    zeros: float = 0.2

    def tilted(self, mean: Array, variance: Array) -> Tilted:
        """Mix the belief itself, for an extra zero, with what it would be after an ordinary count."""
        of_extra_zero = np.where(self.y == 0, np.log(self.zeros), -np.inf)
        return super().tilted(mean, variance).or_by_chance(mean, variance, np.log1p(-self.zeros), of_extra_zero)

    def revealed(self, mean: Array, variance: Array, noise: Array | float = 0.0) -> Array:
        return (1 - self.zeros) * super().revealed(mean, variance, noise)

    @property
    def parameters(self) -> Array:
        return np.append(super().parameters, logit(self.zeros))

    @property
    def parameter_bounds(self) -> Array:
        return np.vstack([super().parameter_bounds, logit(_SHARES)])

    def with_parameters(self, parameters: Array) -> Self:
        return replace(super().with_parameters(parameters), zeros=float(expit(parameters[-1])))
