"""Output laws: how the latent value, which a GaSP emulates, becomes the natural value, which the user sees.

A numeric input is put on its scale by the same laws.
"""

from typing import Protocol

import numpy as np
import scipy  # which loads scipy.stats only when it is used
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, logit

from .._numerics import EPS, Array

_TINY = float(np.finfo(float).tiny)

# The logit-normal's moments have no closed form. The trapezium rule beats Gauss-Hermite on a wide one.
_NODES = np.linspace(-9, 9, 289)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()

# Each value takes a row of nodes, so this many values at a time bounds the memory.
_VALUES_AT_A_TIME = 8192

# The step in the latent mean for the central differences of the logit-normal's mean.
_DIFFERENCE_STEP = 1e-3


class Distribution(Protocol):
    """The part of a frozen SciPy distribution that is needed to spread points over a range."""

    def ppf(self, fraction: ArrayLike, /) -> NDArray[np.generic]: ...

    def median(self) -> object: ...


class OutputLaw(Protocol):
    """An increasing map from a latent value to a natural value. Every method works on each element of its arrays."""

    name: str  # the public name of the scale, which is also Matplotlib's
    is_identity: bool  # whether the latent value is the natural value
    has_relative_errors: bool  # whether a latent error is a fraction of the value, and so needs no range beside it

    def admits(self, values: Array) -> NDArray[np.bool_]:
        """Whether each natural value has a latent value. Callers deal with NaN themselves."""

    def encode(self, values: Array) -> Array:
        """The latent values of natural values that are admitted."""

    def decode(self, latent: Array) -> Array:
        """The natural values. Rounding never takes one to a value that is not admitted."""

    def slope(self, values: Array) -> Array:
        """The derivative of the latent value by the natural value, at these natural values."""

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The natural value's mean and variance, when the latent value is normal with this mean and variance."""

    def mean_derivatives(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The derivatives of the natural mean by the latent mean, and by the latent variance."""

    def latent_normal(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The latent mean and standard deviation that give these natural moments, at least to first order."""

    def between(self, start: float, end: float, fraction: Array) -> Array:
        """The natural values whose latent values lie these fractions of the way from `start`'s to `end`'s."""

    def scipy_uniform(self, low: float, high: float) -> Distribution | None:
        """SciPy's distribution over this range whose latent value is uniform, or None if SciPy has none."""


class LinearLaw:
    """The natural value is the latent value."""

    name = "linear"
    is_identity = True
    has_relative_errors = False

    def admits(self, values: Array) -> NDArray[np.bool_]:
        return np.ones(values.shape, dtype=bool)

    def encode(self, values: Array) -> Array:
        return values

    def decode(self, latent: Array) -> Array:
        return latent

    def slope(self, values: Array) -> Array:
        return np.ones_like(values)[()]

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        return mean, variance

    def mean_derivatives(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        return np.ones_like(mean), np.zeros_like(mean)

    def latent_normal(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        return mean, np.sqrt(variance)

    def between(self, start: float, end: float, fraction: Array) -> Array:
        return start * (1 - fraction) + end * fraction

    def scipy_uniform(self, low: float, high: float) -> Distribution:
        return scipy.stats.uniform(low, high - low)


class LogLaw:
    """The natural value is positive, and the latent value is its logarithm. Its law is log-normal."""

    name = "log"
    is_identity = False
    has_relative_errors = True

    def admits(self, values: Array) -> NDArray[np.bool_]:
        return values > 0

    def encode(self, values: Array) -> Array:
        return np.log(values)

    def decode(self, latent: Array) -> Array:
        return np.exp(np.clip(latent, np.log(_TINY), -np.log(_TINY)))

    def slope(self, values: Array) -> Array:
        return 1 / values

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):  # far from any run, the variance really is beyond a float
            natural_mean = np.exp(mean + variance / 2)
            return natural_mean, (natural_mean * np.sqrt(np.expm1(variance))) ** 2

    def mean_derivatives(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        natural_mean, _ = self.moments(mean, variance)
        return natural_mean, natural_mean / 2

    def latent_normal(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        sd = np.sqrt(np.log1p(variance / mean**2))
        return np.log(mean) - sd**2 / 2, sd

    def between(self, start: float, end: float, fraction: Array) -> Array:
        return start ** (1 - fraction) * end**fraction

    def scipy_uniform(self, low: float, high: float) -> Distribution:
        return scipy.stats.loguniform(low, high)


class LogitLaw:
    """The natural value lies between 0 and 1, and the latent value is its logit. Its law is logit-normal."""

    name = "logit"
    is_identity = False
    has_relative_errors = False

    def admits(self, values: Array) -> NDArray[np.bool_]:
        return (values > 0) & (values < 1)

    def encode(self, values: Array) -> Array:
        return logit(values)

    def decode(self, latent: Array) -> Array:
        return np.clip(expit(latent), _TINY, 1 - EPS / 2)

    def slope(self, values: Array) -> Array:
        return 1 / (values * (1 - values))

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        if mean.size <= _VALUES_AT_A_TIME:
            return _logit_normal_moments(mean, variance)
        count = mean.size // _VALUES_AT_A_TIME + 1
        chunks = zip(np.array_split(mean.ravel(), count), np.array_split(variance.ravel(), count), strict=True)
        natural_mean, natural_variance = np.concatenate([_logit_normal_moments(*chunk) for chunk in chunks], axis=1)
        return natural_mean.reshape(mean.shape), natural_variance.reshape(mean.shape)

    def mean_derivatives(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        h = _DIFFERENCE_STEP
        below, here, above = (self.moments(mean + step, variance)[0] for step in (-h, 0, h))
        # Under a normal law, the derivative by the variance is half the second derivative by the mean.
        return (above - below) / (2 * h), (above - 2 * here + below) / (2 * h * h)

    def latent_normal(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        return logit(mean), np.sqrt(variance) * self.slope(mean)

    def between(self, start: float, end: float, fraction: Array) -> Array:
        return expit(logit(start) * (1 - fraction) + logit(end) * fraction)

    def scipy_uniform(self, low: float, high: float) -> None:
        return None


def _logit_normal_moments(mean: Array, variance: Array) -> tuple[Array, Array]:
    """Integrate from the nearer end of (0, 1), and as changes from the median, so that nothing cancels."""
    median = -np.abs(mean)[..., None]  # the latent median, mirrored into the lower half
    step = np.sqrt(variance)[..., None] * _NODES
    upper = np.maximum(median, median + step)
    lower = np.minimum(median, median + step)
    # This is expit(median + step) - expit(median), written as a product.
    change = np.sign(step) * -np.expm1(-np.abs(step)) * expit(upper) * expit(-lower)
    shift = change @ _WEIGHTS
    natural_mean = expit(mean) + np.where(mean > 0, -shift, shift)
    return natural_mean, (change - shift[..., None]) ** 2 @ _WEIGHTS


OUTPUT_LAWS: dict[str, OutputLaw] = {"linear": LinearLaw(), "log": LogLaw(), "logit": LogitLaw()}
SCALES = tuple(OUTPUT_LAWS)
