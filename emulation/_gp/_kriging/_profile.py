"""A profile: how a variance varies over the inputs, smoothed from the standardised errors of the runs nearby.

Profiles serve twice: for local variance scaling, and for heteroscedastic noise.

The factor at a point is the square of the errors' weighted mean size. The weights are Gaussian, as wide as the distance
to the k-th nearest site, so they narrow where the runs are dense. A fraction of a run at the overall mean keeps the
factor from zero. Distance is over all inputs or along one. That choice, k and the fraction are the profile's bandwidth,
and are whichever best predict each site's errors from the other sites'.

Neighbours' leave-one-out errors are alike in size even where the GaSP is right, the more so the smoother it is. So a
profile is credited only with what it gains beyond its gains on errors simulated from the GaSP itself.

A *site* is a distinct row of inputs, at which there may be several runs.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import poch

from ..._errors import EmulationError
from ..._numerics import Array, chunks

# The number of sets of errors that are simulated from the GaSP, to be compared with the real ones.
SIMULATED_SAMPLES = 24

# A bandwidth is credited with its gain beyond their mean gain plus this many of their standard deviations.
_CHANCE_DEVIATIONS = 1.5

# The search tries this many numbers of neighbours, each twice the last, starting from at least the fewest.
FEWEST_NEIGHBOURS = 2
_NEIGHBOUR_COUNTS_TRIED = 7

# With each, it tries these pulls towards the overall mean, in runs.
_SHRINKS = (0.01, 0.1, 1.0)

# With fewer sites than this, no profile is sought.
_FEWEST_SITES = 6

# The search predicts the errors at no more than this many sites, which bounds its cost.
_MOST_SITES_JUDGED = 200

# Errors are judged by Student's likelihood with this freedom, since each factor is itself estimated from a few.
_STUDENT_FREEDOM = 4.0

# These keep from zero the squared width where neighbours coincide, and the mean size where all other errors are zero.
_LEAST_SQUARED_WIDTH = 1e-24
_LEAST_TOTAL_SIZE = 1e-3

# A weight's exponent is capped at this, so that no weight underflows.
_LARGEST_EXPONENT = 100


@dataclass(frozen=True, slots=True)
class ProfileBandwidth:
    """How widely a profile averages the errors around a point. The names of its fields are part of stored formats."""

    along: int | None  # the input that distance is measured along, or None for all of them
    neighbours: int  # the weights are as wide as the distance to this nearest site
    shrink: float  # the weight of the overall mean, in runs
    only_widens: bool = False  # whether factors below one are raised to one

    def __post_init__(self) -> None:
        has_neighbours = isinstance(self.neighbours, int) and self.neighbours >= FEWEST_NEIGHBOURS
        if not (has_neighbours and 0 < self.shrink <= 1):
            raise EmulationError(f"{self} needs two or more neighbours, and a shrink above 0 and at most 1.")

    @property
    def least_factor(self) -> float:
        return 1.0 if self.only_widens else 0.0


@dataclass(frozen=True, slots=True, eq=False)
class _Neighbourhoods:
    """Weighted sums of the errors around n points."""

    sizes: Array  # (n, samples) of their sizes
    counts: Array  # (n, 1) of their numbers
    widths: Array  # (n,) how wide the weights are
    overall: Array  # (samples,) the mean size of all the errors

    def factors(self, shrink: float) -> Array:
        """Compute the factor (n, samples) on the variance, with this many runs' weight on the overall mean."""
        return ((self.sizes + shrink * self.overall) / (self.counts + shrink)) ** 2


@dataclass(frozen=True, eq=False)
class StandardisedErrors:
    """Leave-one-out errors at m sites over their standard deviations, scaled so that their mean square is one.

    A sample is one set of such errors. The first is the real one, and the rest are simulated.
    """

    x: Array  # (m, p) the sites
    units: Array  # (p,) the unit of distance along each input
    samples: Array  # (m, 1 + SIMULATED_SAMPLES) the sum of the errors' squares at each site
    counts: Array  # (m,) the number of errors at each site
    mean_square: float  # of the real errors, before they were scaled

    @property
    def squares(self) -> Array:
        """The sum (m,) of the real errors' squares at each site."""
        return self.samples[:, 0]

    @cached_property
    def sizes(self) -> Array:
        """Each site's count times an unbiased estimate of the standard deviation there, of shape (m, samples)."""
        return np.sqrt(self.samples / 2) * (self.counts / poch(self.counts / 2, 0.5))[:, None]

    def squared_distances(self, x: Array, along: int | None) -> Array:
        """Measure from points x (n, p) to the sites, along one input or over all."""
        used = slice(None) if along is None else [along]
        origin = self.x[0, used]
        units = self.units[used]
        points = (x[:, used] - origin) / units
        sites = (self.x[:, used] - origin) / units
        return scipy.spatial.distance.cdist(points, sites, "sqeuclidean")

    def squared_distances_to_others(self, sites: slice, along: int | None) -> Array:
        """Measure from some of the sites to all, with each one's distance to itself made infinite."""
        distances = self.squared_distances(self.x[sites], along)
        distances[np.arange(len(distances)), np.arange(len(self.x))[sites]] = np.inf
        return distances

    def neighbourhoods(self, squared_distances: Array, neighbours: int, samples: int = 1) -> _Neighbourhoods:
        """Sum the first `samples` around points at these squared distances (n, m) from the sites."""
        rank = min(neighbours, len(self.x) - 1) - 1
        squared_width = np.partition(squared_distances, rank, axis=1)[:, rank] + _LEAST_SQUARED_WIDTH
        weights = np.exp(-np.minimum(squared_distances / squared_width[:, None], _LARGEST_EXPONENT))
        sizes = self.sizes[:, :samples]
        counts = self.counts[:, None]
        return _Neighbourhoods(
            sizes=weights @ sizes,
            counts=weights @ counts,
            widths=np.sqrt(squared_width),
            overall=sizes.sum(axis=0) / counts.sum(),
        )

    def log_likelihoods(self, factors: Array, sites: slice) -> Array:
        """Compute each sample's log likelihood at these sites, given the factors (sites, samples) on its variance."""
        counts = self.counts[sites]
        ratios = self.samples[sites] / (_STUDENT_FREEDOM * factors)
        return -0.5 * (counts @ np.log(factors) + (_STUDENT_FREEDOM + counts) @ np.log1p(ratios))


@dataclass(frozen=True, slots=True, eq=False)
class Profile:
    """A factor on a variance, as a function of the inputs. It averages about one over the sites."""

    errors: StandardisedErrors
    bandwidth: ProfileBandwidth

    def __call__(self, x: Array) -> Array:
        """Compute the factor (n,) at points x (n, p)."""
        factors, _ = self.factors_and_widths(x)
        return factors

    def factors_and_widths(self, x: Array) -> tuple[Array, Array]:
        """Compute the factor (n,) at each point, and the distance (n,) over which it changes there."""
        factors = np.empty(len(x))
        widths = np.empty(len(x))
        for chunk in chunks(len(x), len(self.errors.x)):
            distances = self.errors.squared_distances(x[chunk], self.bandwidth.along)
            factors[chunk], widths[chunk] = self._smooth(distances)
        return factors, widths

    def leave_one_out(self) -> Array:
        """Compute the factor (m,) at each site from the other sites alone."""
        m = len(self.errors.x)
        factors = np.empty(m)
        for chunk in chunks(m, m):
            distances = self.errors.squared_distances_to_others(chunk, self.bandwidth.along)
            factors[chunk], _ = self._smooth(distances)
        return factors

    def extent(self, variance: Array) -> Array:
        """Measure how far (n,) inputs with these variances (n, p) spread, in the same distance as the widths."""
        scaled = variance / self.errors.units**2
        along = self.bandwidth.along
        return np.sqrt(scaled.sum(axis=1) if along is None else scaled[:, along])

    def _smooth(self, squared_distances: Array) -> tuple[Array, Array]:
        """Give the factors and the widths at points that are this far (n, m) from the sites."""
        near = self.errors.neighbourhoods(squared_distances, self.bandwidth.neighbours)
        factors = near.factors(self.bandwidth.shrink)[:, 0]
        return np.maximum(factors, self.bandwidth.least_factor), near.widths


class BestBandwidth(NamedTuple):
    """The outcome of a search for a profile."""

    bandwidth: ProfileBandwidth | None  # None if no profile gains anything
    gain: float  # in log likelihood over an even variance, beyond what chance would give


def likeliest_bandwidth(errors: StandardisedErrors, fewest_neighbours: int) -> BestBandwidth:
    """Find the bandwidth that best predicts each site's errors from the other sites'."""
    m, p = errors.x.shape
    best = BestBandwidth(None, 0.0)
    if m < _FEWEST_SITES:
        return best
    judged = slice(0, m, math.ceil(m / _MOST_SITES_JUDGED))
    even_likelihoods = errors.log_likelihoods(_even_factors(errors)[judged], judged)
    directions = [None, *range(p)] if p > 1 else [None]
    doublings = [fewest_neighbours * 2**i for i in range(_NEIGHBOUR_COUNTS_TRIED)]
    neighbour_counts = [count for count in doublings if count <= m / 2]

    for along in directions:
        distances = errors.squared_distances_to_others(judged, along)
        penalty = 0 if along is None else 1 + math.log(p)  # one of p inputs has p chances to look good
        for neighbours in neighbour_counts:
            near = errors.neighbourhoods(distances, neighbours, samples=1 + SIMULATED_SAMPLES)
            for shrink in _SHRINKS:
                gains = errors.log_likelihoods(near.factors(shrink), judged) - even_likelihoods
                gain = _beyond_chance(real=gains[0], simulated=gains[1:]) - penalty
                if gain > best.gain:
                    best = BestBandwidth(ProfileBandwidth(along, neighbours, shrink), gain)
    return best


def _even_factors(errors: StandardisedErrors) -> Array:
    """Compute the factors (m, samples) with no profile: the squared mean size of all the other sites' errors."""
    sizes = errors.sizes.sum(axis=0) - errors.sizes + _LEAST_TOTAL_SIZE
    counts = errors.counts.sum() - errors.counts
    return (sizes / counts[:, None]) ** 2


def _beyond_chance(real: float, simulated: Array) -> float:
    by_chance = max(simulated.mean() + _CHANCE_DEVIATIONS * simulated.std(), 0)
    return float(real - by_chance)
