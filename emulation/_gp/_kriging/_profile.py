"""How a variance varies over the inputs, from the standardised errors of the runs nearby.

The factor at a point is the square of their weighted mean size. The weights are Gaussian, as wide as the distance to
the k-th nearest site, so they narrow where the runs are dense. A fraction of a run at the overall mean keeps the factor
from zero. Distance is over all inputs or along one. That, k and the fraction are whichever best predict each site's
errors from the others'.

Neighbours' leave-one-out errors are alike in size even where the GaSP is right, the more so the smoother it is. So a
profile is credited only with what it gains beyond its gains on errors simulated from the GaSP itself.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy.special import poch

from ..._errors import EmulationError
from ..._numerics import Array, chunks

FEWEST_NEIGHBOURS = 2
_FEWEST_SITES = 6
_MOST_JUDGED = 200  # sites whose errors are predicted in the search
_SHRINKS = (0.01, 0.1, 1.0)
SIMULATED = 24
_FREEDOM = 4.0  # errors are judged by Student's likelihood, since each factor is itself estimated from a few


@dataclass(frozen=True, slots=True)
class Reach:
    """How local a profile is."""

    along: int | None  # the input that distance is measured along, or None for all
    neighbours: int
    shrink: float  # in runs
    only_widens: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.neighbours, int) and self.neighbours >= FEWEST_NEIGHBOURS and 0 < self.shrink <= 1):
            raise EmulationError(f"{self} needs two or more neighbours, and a shrink above 0 and at most 1.")


@dataclass(frozen=True, eq=False)
class Errors:
    """Standardised errors at m sites, scaled so that their mean square is one."""

    x: Array  # (m, p)
    units: Array  # (p,) of distance
    samples: Array  # (m, 1 + SIMULATED) the sum of their squares at each site: real, then simulated
    counts: Array  # (m,) how many that is
    level: float  # their mean square before they were scaled

    @property
    def squares(self) -> Array:
        return self.samples[:, 0]

    @cached_property
    def sizes(self) -> Array:
        """For each sample, each site's count times an unbiased estimate of the standard deviation there."""
        return np.sqrt(self.samples / 2) * (self.counts / poch(self.counts / 2, 0.5))[:, None]

    def squared_distances(self, x: Array, along: int | None) -> Array:
        used = slice(None) if along is None else [along]
        origin, units = self.x[0, used], self.units[used]
        return scipy.spatial.distance.cdist(
            (x[:, used] - origin) / units, (self.x[:, used] - origin) / units, "sqeuclidean"
        )

    def to_others(self, at: slice, along: int | None) -> Array:
        """The squared distances from these sites, with each one's to itself made infinite."""
        distances = self.squared_distances(self.x[at], along)
        distances[np.arange(len(distances)), np.arange(len(self.x))[at]] = np.inf
        return distances

    def near(self, distances: Array, neighbours: int, samples: int = 1) -> "Neighbourhoods":
        k = min(neighbours, len(self.x) - 1) - 1
        width = np.partition(distances, k, axis=1)[:, k] + 1e-24
        weights = np.exp(-np.minimum(distances / width[:, None], 100))
        sizes, counts = self.sizes[:, :samples], self.counts[:, None]
        return Neighbourhoods(weights @ sizes, weights @ counts, np.sqrt(width), sizes.sum(axis=0) / counts.sum())

    def likelihoods(self, factors: Array, at: slice) -> Array:
        """For each sample, the log likelihood of these sites' errors under its factors."""
        counts, ratios = self.counts[at], self.samples[at] / (_FREEDOM * factors)
        return -0.5 * (counts @ np.log(factors) + (_FREEDOM + counts) @ np.log1p(ratios))


@dataclass(frozen=True, slots=True, eq=False)
class Neighbourhoods:
    """Weighted sums around n points."""

    sizes: Array  # (n, samples)
    counts: Array  # (n, 1)
    widths: Array  # (n,)
    overall: Array  # (samples,) the mean size of all the errors

    def factors(self, shrink: float) -> Array:
        return ((self.sizes + shrink * self.overall) / (self.counts + shrink)) ** 2


@dataclass(frozen=True, slots=True, eq=False)
class Profile:
    errors: Errors
    reach: Reach

    def __call__(self, x: Array) -> Array:
        """The factor at points (n, p). It averages about one over the sites."""
        return self.with_width(x)[0]

    def with_width(self, x: Array) -> tuple[Array, Array]:
        """The factor, and the distance over which it changes."""
        factors, widths = np.empty(len(x)), np.empty(len(x))
        for at in chunks(len(x), len(self.errors.x)):
            near = self.errors.near(self.errors.squared_distances(x[at], self.reach.along), self.reach.neighbours)
            factors[at], widths[at] = near.factors(self.reach.shrink)[:, 0], near.widths
        return np.maximum(factors, self.reach.only_widens), widths

    def extent(self, variance: Array) -> Array:
        """The distance over which inputs with these variances (n, p) spread."""
        parts = variance / self.errors.units**2
        return np.sqrt(parts.sum(axis=1) if self.reach.along is None else parts[:, self.reach.along])

    def unseen(self) -> Array:
        """The factor at each site, from the other sites alone."""
        errors, reach = self.errors, self.reach
        parts = (errors.to_others(at, reach.along) for at in chunks(len(errors.x), len(errors.x)))
        factors = [errors.near(part, reach.neighbours).factors(reach.shrink)[:, 0] for part in parts]
        return np.maximum(np.concatenate(factors), reach.only_widens)


def likeliest_reach(errors: Errors, fewest: int) -> tuple[Reach | None, float]:
    """The reach of at least `fewest` neighbours that best predicts the errors, and its gain in log likelihood."""
    m, p = errors.x.shape
    best: tuple[Reach | None, float] = None, 0.0
    judged = slice(0, m, math.ceil(m / _MOST_JUDGED))
    others = (errors.sizes.sum(axis=0) - errors.sizes + 1e-3) / (errors.counts.sum() - errors.counts)[:, None]
    even = errors.likelihoods(others[judged] ** 2, judged)
    for along in [None, *(range(p) if p > 1 else ())] if m >= _FEWEST_SITES else []:
        distances = errors.to_others(judged, along)
        for k in (k for k in (fewest << i for i in range(7)) if k <= m / 2):
            near = errors.near(distances, k, 1 + SIMULATED)
            for shrink in _SHRINKS:
                gains = errors.likelihoods(near.factors(shrink), judged) - even
                gain = float(gains[0] - max(gains[1:].mean() + 1.5 * gains[1:].std(), 0))
                gain -= 0 if along is None else 1 + math.log(p)  # one of p inputs has p chances to look good
                if gain > best[1]:
                    best = Reach(along, k, shrink), gain
    return best
