"""Runs gathered by their inputs, so that replicates cost no more than one run.

A site is a distinct row of inputs. With a runs at a site and noise variance n, their mean is one run with noise n / a,
and their scatter about it speaks of the noise alone (Binois, Gramacy and Ludkovski 2018). Nothing is approximated.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ..._numerics import Array, Indices
from ._trend import spans

# Results that differ by less than this part of the output's range are taken to differ by rounding alone.
_SAME_RESULT = 1e-6

# Inputs that differ by less than this part of each input's span are taken to be the same.
_SAME_INPUT = 1e-10

# A pilot sample has this many sites from all over, which show the long length scales.
_PILOT_SCATTERED = 300

# It has a few clusters of neighbouring sites, which show the short length scales and noise.
_PILOT_CLUSTERS = 3
_PILOT_CLUSTER_SIZE = 100

# And it has up to this many sites with replicates, which show noise directly.
_PILOT_REPLICATED = 50


def site_numbers(x: Array) -> tuple[Indices, Indices]:
    """Find the first run at each site, and the site of each run. Sites are numbered in the order of the runs."""
    if len(np.unique(x[:, 0])) == len(x):  # far cheaper than comparing whole rows
        every = np.arange(len(x))
        return every, every
    _, first, sorted_site = np.unique(x, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[sorted_site.ravel()]


def count_sites(x: Array) -> int:
    first, _ = site_numbers(x)
    return len(first)


@dataclass(frozen=True, slots=True, eq=False)
class Sites:
    """Runs, summarised at each of their m distinct inputs."""

    x: Array  # (m, p) the distinct inputs
    y: Array  # (m,) the mean of the runs at each, or (m, k) for several outputs
    counts: Indices  # (m,) the number of runs at each
    scatter: Array  # (m,) the sum of their squares about that mean
    of_run: Indices  # the site of each run

    @classmethod
    def of(cls, x: Array, y: Array) -> "Sites":
        first, of_run = site_numbers(x)
        if len(first) == len(x):
            return cls(x, y, counts=np.ones(len(x), dtype=np.int64), scatter=np.zeros(len(x)), of_run=of_run)
        counts = np.bincount(of_run)
        # Averaging the offsets from each site's first run keeps the mean of equal values exactly equal to them.
        offsets = y - y[first][of_run]
        total_offset = np.zeros((len(first), *y.shape[1:]))
        np.add.at(total_offset, of_run, offsets)
        mean_offset = (total_offset.T / counts).T
        squares = np.square(offsets - mean_offset[of_run]).reshape(len(y), -1).sum(axis=1)
        scatter = np.bincount(of_run, squares).astype(np.float64)
        return cls(x[first], y[first] + mean_offset, counts, scatter, of_run)

    @classmethod
    def weighted(cls, x: Array, y: Array, of_run: Indices, variances: Array) -> tuple["Sites", Array]:
        """Gather runs of unequal `variances` at the sites x (m, p), weighting each by its precision.

        The second result (m,) is the variance that equal runs would each need, to give their mean the same precision.
        """
        counts = np.bincount(of_run)
        precision = np.bincount(of_run, 1 / variances)
        means = np.bincount(of_run, y * (1 / variances / precision[of_run])).astype(np.float64)
        each = counts / precision
        scatter = each * np.bincount(of_run, (y - means[of_run]) ** 2 / variances)
        return cls(x, means, counts, scatter, of_run), each

    @property
    def replicates(self) -> int:
        """The number of runs beyond the first at each site."""
        return len(self.of_run) - len(self.y)

    @property
    def disagree(self) -> bool:
        """Whether the runs at some site differ by more than rounding. y must be standardised to span -1 to 1."""
        return bool((self.scatter > 2 * _SAME_RESULT**2).any())


def find_disagreement(x: Array, y: Array) -> tuple[float, float] | None:
    """Find the two most different results at the same inputs, if any differ. No interpolator passes through both.

    Inputs that differ by rounding alone count as the same. Several outputs are compared by their sum.
    """
    results = y.reshape(len(y), -1).sum(axis=1)
    first, of_run = site_numbers(x)
    low = np.full(len(first), np.inf)
    high = np.full(len(first), -np.inf)
    np.minimum.at(low, of_run, results)
    np.maximum.at(high, of_run, results)

    span = spans(x)
    unit_cube = (x[first] - x.min(axis=0)) / np.where(span > 0, span, np.inf)
    i, j = scipy.spatial.KDTree(unit_cube).query_pairs(_SAME_INPUT, p=np.inf, output_type="ndarray").T
    low = np.append(low, np.minimum(low[i], low[j]))
    high = np.append(high, np.maximum(high[i], high[j]))

    worst = (high - low).argmax()
    if high[worst] - low[worst] > _SAME_RESULT * np.ptp(results):
        return low[worst], high[worst]
    return None


def pilot_rows(x: Array, y: Array) -> Indices:
    """Pick the runs at a few hundred sites, on which choices can be made for many more.

    The extremes of each input and of the first output are among them, so that whatever varies over all the runs
    varies over these.
    """
    first, of_run = site_numbers(x)
    shuffled = np.random.default_rng(0).permutation(len(first))
    is_replicated = np.bincount(of_run) > 1
    columns = np.column_stack([x, y.reshape(len(y), -1)[:, :1]])
    picked = [
        shuffled[:_PILOT_SCATTERED],
        of_run[columns.argmin(axis=0)],
        of_run[columns.argmax(axis=0)],
        shuffled[is_replicated[shuffled]][:_PILOT_REPLICATED],
    ]
    span = np.ptp(x, axis=0)
    in_spans = x[first] / np.where(span > 0, span, 1.0)
    for centre in in_spans[shuffled[:_PILOT_CLUSTERS]]:
        squared_distances = np.square(in_spans - centre).sum(axis=1)
        picked.append(np.argpartition(squared_distances, _PILOT_CLUSTER_SIZE)[:_PILOT_CLUSTER_SIZE])
    return np.flatnonzero(np.isin(of_run, np.concatenate(picked)))
