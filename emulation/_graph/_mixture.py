"""A GP's output as a mixture of normals, with one for each branch that its inputs may take.

A *branch* is one smooth piece of the formulas behind a GP's inputs, such as one class, or one side of a jump. A point
is *in doubt* if its inputs may take more than one. `_partition.py` may join rare branches, and cut skewed ones in two.

Shapes: r of a pass's n points are in doubt, and each has up to B branches. A point with fewer has weights of zero for
the rest. The GP has p columns, of which u are uncertain.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from .._expressions import Label
from .._numerics import Array, Indices
from .._variables import Encoding
from ._node import Node
from ._partition import Partition

# A quantile is bracketed by those of the branches, and this many halvings find it to a part in 10¹² of that bracket.
_HALVINGS = 40


class Normals(NamedTuple):
    """A mixture of normals at r points. Each array is (r, B), or (r, B, cells) for a field."""

    weights: Array
    means: Array
    variances: Array

    def natural_moments(self, encoding: Encoding) -> tuple[Array, Array]:
        """Return the mean and the variance in natural units, if the normals are on this encoding's scale."""
        counted = self.weights > 0
        means, variances = encoding.moments(self.means, self.variances)
        mean = (self.weights * np.where(counted, means, 0.0)).sum(axis=1)
        return mean, (self.weights * np.where(counted, variances + (means - mean[:, None]) ** 2, 0.0)).sum(axis=1)

    def chance_below(self, level: Array) -> Array:
        """Return the chance of being at or below a level, which is (r,) or (r, cells)."""
        gaps = level[:, None] - self.means
        certain = np.where(gaps >= 0, np.inf, -np.inf)
        scores = np.divide(gaps, np.sqrt(self.variances), out=certain, where=self.variances > 0)
        return (self.weights * ndtr(scores)).sum(axis=1)

    def quantile(self, probability: float) -> Array:
        """Return one quantile, by bisection."""
        of_branches = self.means + np.sqrt(self.variances) * ndtri(probability)
        low = np.where(self.weights > 0, of_branches, np.inf).min(axis=1)
        high = np.where(self.weights > 0, of_branches, -np.inf).max(axis=1)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_short = self.chance_below(middle) < probability
            low = np.where(is_short, middle, low)
            high = np.where(is_short, high, middle)
        return high


class Humps(Protocol):
    """A number or a field that is a mixture of normals at some of its points."""

    @property
    def rows(self) -> Indices:
        """Those points."""

    def normals(self, at: slice = ..., /) -> Normals:
        """Return the mixture on its scale, for a field at these cells."""


@dataclass(frozen=True, slots=True, eq=False)
class Branches:
    """The branches of one node's inputs. The first at each point is that of the cloud's centre."""

    node: Node
    inputs: Mapping[str, Array]  # (n,) of the system, at all the points
    reads: Mapping[str, Encoding]  # its uncertain inputs, in the order of their columns
    columns: Indices  # (u,) the positions of those
    central: Array  # (n, p) the means of all its columns, which in doubt are those of the first branch
    rows: Indices  # (r,) the points in doubt
    partition: Partition  # of their inputs among the branches
    weights: Array  # (r, B)
    centres: Array  # (r, B, u) the means of the uncertain columns, given the branch
    covariances: Array  # (r, B, u, u)

    def spread_out(self, values: Array) -> Array:
        """Put values (r, ...) in their places among all the points, with zeros elsewhere."""
        everywhere = np.zeros((len(self.central), *values.shape[1:]))
        everywhere[self.rows] = values
        return everywhere

    def by_branch(self, values: Array) -> Array:
        """Arrange values (pairs, ...), one for each branch of each point in turn, as (r, B, ...)."""
        arranged = np.zeros((*self.weights.shape, *values.shape[1:]))
        arranged[self.weights > 0] = values
        return arranged

    def averaged(self, values: Array) -> Array:
        """Average values (r, B, ...) over the branches."""
        return np.einsum("rb,rb...->r...", self.weights, values)


def columns_on_cloud(node: Node, reads: Mapping[str, Encoding], values: Mapping[str, Array]) -> Array:
    """Turn the natural values (r, N) of a node's uncertain inputs into their columns (r, N, u)."""
    blocks = [node.columns_from(name, encoding.output_law.encode(values[name])) for name, encoding in reads.items()]
    return np.concatenate(blocks, axis=-1)


@dataclass(frozen=True, slots=True, eq=False)
class Mixture:
    """One scalar that a GP predicts. On each branch it is linear in the GP's inputs, plus an error of its own."""

    branches: Branches
    means: Array  # (r, B)
    variances: Array  # (r, B)
    slopes: Array  # (r, B, u)
    own_variances: Array  # (r, B) what the slopes leave of the variances

    @classmethod
    def without_doubt(cls, branches: Branches) -> "Mixture":
        """Return that of branches with no point in doubt."""
        return cls(branches, branches.weights, branches.weights, branches.centres, branches.weights)

    @property
    def rows(self) -> Indices:
        """The points in doubt."""
        return self.branches.rows

    @property
    def own_variance(self) -> Array:
        """The variance (r,) of its own error, over all the branches."""
        return self.branches.averaged(self.own_variances)

    def normals(self, at: slice = slice(None)) -> Normals:
        """Return its distribution."""
        return Normals(self.branches.weights, self.means, self.variances)

    def at(self, slots: Indices, labels: Label, values: Mapping[str, Array], errors: Array) -> Array:
        """Return its values (k, N) on its scale at k of the points in doubt, whose `slots` count from 0 to r.

        At N cases of each point, its inputs have these `labels` and natural `values`. Its own `errors` there have the
        `own_variance`.
        """
        branches = self.branches
        x = columns_on_cloud(branches.node, branches.reads, values)
        at = slots[:, None], branches.partition.at(slots).pieces(labels, x)
        # Where an input is undefined, the GP stays at its mean given that it is defined.
        offsets = np.nan_to_num(x - branches.centres[at])
        whole = self.own_variance[slots, None]
        scales = np.sqrt(self.own_variances[at] / np.where(whole > 0, whole, np.inf))
        return self.means[at] + np.einsum("knu,knu->kn", self.slopes[at], offsets) + scales * errors
