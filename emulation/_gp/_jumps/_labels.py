"""From an output's runs to the regime of each, however many they are and whatever their units."""

import numpy as np

from ..._numerics import Array, Indices, serial_blas
from .._kriging import site_numbers, spans, standardise
from ._search import FEWEST_RUNS, Grouping, Search, labels_of

# Each group that is tried costs the cube of its runs, so the search is made on a sample of at most this many.
_SAMPLED_RUNS = 200

# It is then made again with this many more: those that the groups explain worst, where a small regime would be.
_WORST_RUNS = 50


def regimes_of(x: Array, y: Array, earlier: Array | None = None) -> Array:
    """Number the regimes of runs x (m, p) that gave y (m,), from 0 and in the order in which they first appear.

    `earlier` are labels to search from, with NaN for each new run. Among hundreds of runs, those that the search did
    not use are given NaN.
    """
    varies = spans(x) > 0
    # A copy of a run says nothing new, though it would look like a perfect prediction.
    first, of_run = site_numbers(np.column_stack([x, y]))
    if len(first) < 2 * FEWEST_RUNS or not (varies.any() and np.ptp(y)):
        return np.zeros(len(y))
    in_spans = (x[first] - x.min(axis=0))[:, varies] / spans(x)[varies]
    start = np.full(len(first), -1) if earlier is None else np.nan_to_num(earlier[first], nan=-1).astype(np.int64)
    with serial_blas():
        rows, grouping = _searched(in_spans, standardise(y[first]).values, start)
    if len(grouping) == 1:
        return np.zeros(len(y))
    labels = np.full(len(first), np.nan)
    labels[rows] = labels_of(sorted(grouping, key=lambda group: group.members.argmax()))
    return labels[of_run]


def _searched(x: Array, y: Array, start: Indices) -> tuple[Indices, Grouping]:
    """Search all the runs, or a sample of many. Give the rows that were used, and their grouping."""
    if len(y) <= _SAMPLED_RUNS + _WORST_RUNS:
        return np.arange(len(y)), Search(x, y).regimes(start)

    # A run's draw does not depend on how many follow it, so the sample changes little as a campaign goes on.
    sample = np.sort(np.argsort(np.random.default_rng(0).random(len(y)))[:_SAMPLED_RUNS])
    grouping = Search(x[sample], y[sample]).regimes(start[sample])
    others = np.setdiff1d(np.arange(len(y)), sample)
    densities = np.max([group.values.predict(x[others]).log_density(y[others]) for group in grouping], axis=0)
    rows = np.union1d(sample, others[np.argsort(densities, kind="stable")[:_WORST_RUNS]])
    found = np.full(len(y), -1)
    found[sample] = labels_of(grouping)
    return rows, Search(x[rows], y[rows]).regimes(found[rows])
