"""The covariance between error sources, and so between the variables that depend on them.

To first order, a variable is its mean plus the sum over sources s of slope[s] * e[s]. Each source belongs to a part
of its own, so the e[s] are independent. This module is the one place that relies on that.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._numerics import Array

Slopes = Mapping[str, Array]  # by the name of the source. The first axis of each is the n points.


@dataclass(frozen=True, slots=True, eq=False)
class SourceCovariance:
    """The joint covariance of some sources at n points, given the variance (n,) of each."""

    variances: Mapping[str, Array]

    def terms(self, slopes: Slopes) -> dict[str, Array]:
        """Return each source's term in the variance of a variable. Each has the shape (n, ...) of its slope."""
        return {name: (slope.T**2 * self.variances[name]).T for name, slope in slopes.items()}

    def variance(self, slopes: Slopes, shape: int | tuple[int, ...]) -> Array:
        """Return the variance of a variable whose slopes have this shape."""
        return sum(self.terms(slopes).values(), np.zeros(shape))

    def summed_terms(self, slopes: Slopes) -> dict[str, Array]:
        """Return each source's term (n,) in the total variance of k variables, whose slopes are (n, k)."""
        return {name: np.square(slope).sum(axis=1) * self.variances[name] for name, slope in slopes.items()}

    @staticmethod
    def correlates(first: Slopes, second: Slopes) -> bool:
        """Say whether two variables can be correlated."""
        return not first.keys().isdisjoint(second)

    def between(self, first: Slopes, second: Slopes) -> Array | float:
        """Return the covariance (n,) of two variables."""
        return sum(slope * second[name] * self.variances[name] for name, slope in first.items() if name in second)

    def roots(self, slopes: Slopes) -> dict[str, Array]:
        """Turn slopes (n, ...) by the sources into slopes by independent standard normals, one named after each."""
        return {name: (slope.T * np.sqrt(self.variances[name])).T for name, slope in slopes.items()}

    def stacked_roots(self, slopes: Array) -> Array:
        """Do as `roots` does, for slopes (n, k, sources) whose last axis is in the order of `variances`."""
        deviations = np.sqrt(np.column_stack(list(self.variances.values())))
        return slopes * deviations[:, None]
