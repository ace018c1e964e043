"""Turning what matters to a goal's answer into a weight on each error source.

An error *source* is the own error of one emulated scalar, or of one component of an array.
"""

from collections.abc import Iterable, Mapping
from itertools import combinations, product

import numpy as np
from scipy.special import ndtr

from .._graph import SharedError, covariance_of
from .._numerics import Array
from .._sampling import Known, Linearised
from ._common import TINY

# The share of the median variance that is added at each point.
# A point that is known far better than the rest must not count as much as they do.
_VARIANCE_FLOOR = 0.01

# A weight (n,) on each source's variance, under its name. Two sources that are the errors of one Gaussian process at
# two uses also have a weight under the pair of their names, which counts for each of their two covariances.
Weights = dict[str | tuple[str, str], Array]


def source_weights(terms: Iterable[tuple[Linearised, Array]]) -> Weights:
    """Return the weight on each source's variance (n,), given quantities and the weights on their own variances.

    A source adds its variance times its squared slope to a quantity. Points where a quantity has no value count for
    nothing, and a quantity with several values at each point is summed over them.
    """
    weights: Weights = {}
    for quantity, weight in terms:
        slopes = quantity.slopes
        products: Weights = {source: slope**2 for source, slope in slopes.items()}
        products |= {(s, t): slopes[s] * slopes[t] for s, t in _correlated_pairs(slopes, quantity.known)}
        for key, of_slopes in products.items():
            cost = np.where(np.isfinite(quantity.mean), of_slopes * weight, 0.0)
            weights[key] = weights.get(key, 0.0) + cost.reshape(len(cost), -1).sum(axis=1)
    return weights


def variable_weights(known: Known, name: str, spread: float) -> Weights:
    """Return the weights that give the variance of a variable over its `spread`. That of a field is its cells' mean."""
    variable = known[name]
    weights: Weights = {source: (slope / spread) ** 2 for source, slope in variable.sensitivity.items()}
    # A field's `sensitivity` has lost its signs, so the slopes of its coefficients are taken.
    slopes = variable.by_cell.upstream_slopes if variable.by_cell else variable.sensitivity
    if variable.classes:  # whose indicators are like a field's cells
        slopes = dict(variable.classes.slopes)
    for s, t in _correlated_pairs(slopes, known):
        weights[s, t] = (slopes[s] * slopes[t]).reshape(len(variable.source), -1).sum(axis=1) / spread**2
    return weights


def _correlated_pairs(sources: Iterable[str], known: Known) -> list[tuple[str, str]]:
    """List the pairs of these sources that are correlated, each with its earlier use first."""
    return [pair for names in covariance_of(sources, known).correlated for pair in combinations(names, 2)]


def weight_matrix(weights: Weights, sources: list[str], count: int) -> Array:
    """Arrange the weights of k sources at `count` points as symmetric matrices (count, k, k)."""
    matrix = np.zeros((count, len(sources), len(sources)))
    for (row, s), (column, t) in product(enumerate(sources), repeat=2):
        matrix[:, row, column] = weights.get(s, 0.0) if s == t else weights.get((s, t), weights.get((t, s), 0.0))
    return matrix


def removed_by_runs(known: Known, name: str) -> dict[str, Array]:
    """Return the variance (n,) that a variable would lose at each point, were a shared simulator run at that point.

    There is an entry for each use of such a simulator on the way to the variable. Its run informs all the uses.
    """
    weights = variable_weights(known, name, 1.0)
    shared = {source: error for source in known[name].sensitivity if (error := known[source].shared)}
    removed: dict[str, Array] = {}
    for run, at_run in shared.items():
        sources = [source for source, error in shared.items() if error.process == at_run.process]
        covariances = np.column_stack(
            [
                np.sqrt(shared[source].variance * at_run.variance) * _correlation(shared, source, run)
                for source in sources
            ]
        )
        matrix = weight_matrix(weights, sources, len(covariances))
        squares = np.einsum("ns,nst,nt->n", covariances, matrix, covariances)
        of_run = at_run.variance + known[run].source * known[run].source_noise_fractions.get(at_run.use, 0.0)
        removed[at_run.use] = removed.get(at_run.use, 0.0) + squares / np.where(of_run > 0, of_run, np.inf)
    return removed


def _correlation(shared: Mapping[str, SharedError], s: str, t: str) -> Array | float:
    """Return the correlation of two errors of one Gaussian process, which the later of them holds."""
    if s == t:
        return 1.0
    return shared[s].correlations[t] if t in shared[s].correlations else shared[t].correlations[s]


def floored_variance(quantity: Linearised) -> Array:
    """Return a quantity's variance at each point, raised so that it is safe to divide by."""
    variance = quantity.variance
    return variance + _VARIANCE_FLOOR * np.median(variance) + TINY


def sign_doubt(margin: Linearised) -> Array:
    """Return twice the chance that the sign of a margin is wrong. That is one where its mean is zero."""
    return 2 * ndtr(-np.abs(np.nan_to_num(margin.mean)) / np.sqrt(floored_variance(margin)))
