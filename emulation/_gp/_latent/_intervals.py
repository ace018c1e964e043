"""Runs that place the latent in an interval: exact values, censored values and signs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, log_ndtr, ndtr

from ..._errors import EmulationError
from ..._numerics import Array, Indices, Mask, as_finite, read_only_copy
from ._likelihood import LatentExtent, Likelihood, Tilted

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)

# The closed form of a tail's variance cancels beyond this many standard deviations, so quadrature takes over.
_FAR_TAIL = 20.0

# Quadrature covers the part of an interval where the log density is within this of its peak.
_NEGLIGIBLE = 40.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)

# The normal density is zero in floating point beyond this many standard deviations.
_NO_DENSITY = 40.0

# The trend's prior reaches this many spreads. Signs need it to stay finite, and exact values hardly need it at all.
_REACH_OF_SIGNS = 3.0
_REACH_OF_VALUES = 100.0

# Exact values that differ by less than this part of their range differ by rounding alone.
_SAME_VALUE = 1e-6


@dataclass(frozen=True, eq=False)
class Intervals(Likelihood):
    """The latent of each run, with any noise, lay between `low` and `high` (m,).

    Equal ends are an exact value, and (0, inf) is a sign. `limits` are the floor and the ceiling between which a
    further run would give an exact value, and are equal for signs. By default they are read from the runs.
    """

    low: Array
    high: Array
    limits: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        low = read_only_copy(self.low)
        high = read_only_copy(self.high)
        if low.ndim != 1 or low.shape != high.shape:
            raise EmulationError(f"Intervals need two ends for each run, not shapes {low.shape} and {high.shape}.")
        is_empty = ~((low <= high) & (low < np.inf) & (high > -np.inf))
        if is_empty.any():
            run = int(is_empty.argmax())
            raise EmulationError(f"No number lies between {low[run]:g} and {high[run]:g}, the ends of run {run}.")
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)

    @classmethod
    def censored(cls, y: ArrayLike, low: float = -np.inf, high: float = np.inf) -> Self:
        """Read results that are clipped to a floor and a ceiling. At either, the latent only lay beyond it."""
        y = as_finite(y, "y")
        if not low < high:
            raise EmulationError(f"The floor, {low:g}, must be below the ceiling, {high:g}.")
        clipped = np.clip(y, low, high)
        return cls(np.where(y <= low, -np.inf, clipped), np.where(y >= high, np.inf, clipped), (low, high))

    @classmethod
    def signs(cls, is_positive: ArrayLike) -> Self:
        """Read two-way labels as the latent's sign."""
        positive = np.asarray(is_positive, dtype=bool)
        return cls(np.where(positive, 0.0, -np.inf), np.where(positive, np.inf, 0.0), (0.0, 0.0))

    def __len__(self) -> int:
        return len(self.low)

    def take(self, rows: Indices) -> Self:
        return replace(self, low=self.low[rows], high=self.high[rows], limits=self._limits)

    @cached_property
    def exact(self) -> Array:
        return np.where(self.low == self.high, self.low, np.nan)

    @property
    def is_random(self) -> bool:
        return False

    @property
    def gives_signs(self) -> bool:
        floor, ceiling = self._limits
        return floor == ceiling and bool((np.isinf(self.low) | np.isinf(self.high)).all())

    @cached_property
    def _ends(self) -> Array:
        """The distinct finite ends, in order."""
        ends = np.unique([self.low, self.high])
        return ends[np.isfinite(ends)]

    @cached_property
    def _limits(self) -> tuple[float, float]:
        if self.limits is not None:
            return self.limits
        if len(self._ends) == 1 and np.isnan(self.exact).all():
            return float(self._ends[0]), float(self._ends[0])
        floor = self.high[np.isinf(self.low) & np.isfinite(self.high)].max(initial=-np.inf)
        ceiling = self.low[np.isinf(self.high) & np.isfinite(self.low)].min(initial=np.inf)
        return float(min(floor, ceiling)), float(max(floor, ceiling))

    def scale(self) -> LatentExtent:
        ends = self._ends
        if len(ends) > 1:
            spread = float(ends[-1] / 2 - ends[0] / 2)
            return LatentExtent(float(ends[0]) + spread, spread, _REACH_OF_VALUES * spread)
        centre = float(ends[0]) if len(ends) else 0.0
        floor, ceiling = self._limits
        spread = ceiling - floor if 0 < ceiling - floor < np.inf else abs(centre) or 1.0
        return LatentExtent(centre, spread, _REACH_OF_SIGNS * spread, is_arbitrary=True)

    def conflicts(self, site: Indices) -> bool:
        low = np.full(site.max() + 1, -np.inf)
        high = -low
        np.maximum.at(low, site, self.low)
        np.minimum.at(high, site, self.high)
        has_exact = np.bincount(site, ~np.isnan(self.exact)) > 0
        # Without an exact value, intervals that only touch leave the latent no room.
        return bool(np.where(has_exact, low - high > _SAME_VALUE * self.scale().spread, low >= high).any())

    def copies(self, site: Indices) -> Mask:
        _, first = np.unique(np.column_stack([site, self.low, self.high]), axis=0, return_index=True)
        is_copy = np.ones(len(self), dtype=bool)
        is_copy[first] = False
        return is_copy

    def tilted(self, mean: Array, variance: Array) -> Tilted:
        sd = np.sqrt(variance)
        a = (self.low - mean) / sd
        b = (self.high - mean) / sd
        # Reflect, so that `a` is the end nearer to the mean.
        side = np.where(b < -a, -1.0, 1.0)
        a, b = np.where(side < 0, (-b, -a), (a, b))

        is_tail = np.isinf(b) & (a < _FAR_TAIL)
        log_probability, shift, spread = _upper_tail(np.where(is_tail, a, 0.0))
        is_exact = self.low == self.high
        others = np.flatnonzero(~(is_tail | is_exact))
        if len(others):
            width = (self.high[others] - self.low[others]) / sd[others]
            log_probability[others], shift[others], spread[others] = _between(a[others], width)
        if is_exact.any():
            log_probability[is_exact] = -(a[is_exact] ** 2) / 2 - np.log(sd[is_exact]) - _LOG_ROOT_2PI
            shift[is_exact] = a[is_exact]
            spread[is_exact] = 0.0
        return Tilted(log_probability, mean + side * sd * shift, variance * spread)

    def revealed(self, mean: Array, variance: Array, noise: Array | float = 0.0) -> Array:
        total = np.where(variance + noise > 0, variance + noise, 1.0)
        a, b = (np.clip((limit - mean) / np.sqrt(total), -_NO_DENSITY, _NO_DENSITY) for limit in self._limits)
        density_a = np.exp(-(a**2) / 2 - _LOG_ROOT_2PI)
        density_b = np.exp(-(b**2) / 2 - _LOG_ROOT_2PI)
        # This is the variance of the standardised value's mean, given the result. The three cases add up.
        below = density_a * _hazard(-a)
        above = density_b * _hazard(b)
        probability_between = np.where(a > 0, ndtr(-a) - ndtr(-b), ndtr(b) - ndtr(a))
        between = probability_between + (a * density_a - b * density_b)
        return np.minimum(below + between + above, 1.0) * variance / total  # rounding can pass 1


def _hazard(a: Array) -> Array:
    """Compute the mean of a standard normal, given that it is above a."""
    return np.sqrt(2 / np.pi) / erfcx(a / np.sqrt(2))


def _upper_tail(a: Array) -> tuple[Array, Array, Array]:
    """Compute the log probability that a standard normal is above a, and its mean and variance if it is."""
    a = np.maximum(a, -_NO_DENSITY)
    mean = _hazard(a)
    return log_ndtr(-a), mean, 1 - mean * (mean - a)


def _between(a: Array, width: Array) -> tuple[Array, Array, Array]:
    """Compute the same between a and a + width, by quadrature about the densest point so that nothing cancels."""
    densest = np.maximum(a, 0.0)
    reach = 2 * _NEGLIGIBLE / (densest + np.sqrt(densest**2 + 2 * _NEGLIGIBLE))
    start = np.maximum(a - densest, -reach)
    half = (np.minimum(a - densest + width, reach) - start) / 2
    t = start[:, None] + half[:, None] * (_NODES + 1)
    weights = _WEIGHTS * np.exp(-t * (densest[:, None] + t / 2))
    total = weights.sum(axis=1)
    shift = (weights * t).sum(axis=1) / total
    variance = (weights * (t - shift[:, None]) ** 2).sum(axis=1) / total
    return np.log(total * half) - densest**2 / 2 - _LOG_ROOT_2PI, densest + shift, variance
