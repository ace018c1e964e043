"""Runs gathered by their inputs, so that replicates cost no more than one run.

With a runs at a site and noise variance n, their mean is one run with noise n / a, and their scatter about it speaks
of the noise alone (Binois, Gramacy and Ludkovski 2018). Nothing is approximated.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics import Array, Indices

_AGREE = 1e-6  # of the output's range
_SCATTERED, _CLUSTERS, _CLUSTER, _REPLICATED = 300, 3, 100, 50  # sites


def site_numbers(x: Array) -> tuple[Indices, Indices]:
    """The first run at each site, in the order of the runs, and the site of each run."""
    every = np.arange(len(x))
    if len(np.unique(x[:, 0])) == len(x):
        return every, every
    _, first, which = np.unique(x, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[which.ravel()]


def pilot_rows(x: Array, y: Array) -> Indices:
    """The runs at a few hundred sites: scattered ones for the long scales, and clusters for the short ones and noise.

    The extremes are among them, so that whatever varies over all the runs varies over these.
    """
    (first, site), rng = site_numbers(x), np.random.default_rng(0)
    scattered, counts = rng.permutation(len(first)), np.bincount(site)
    columns = np.column_stack([x, y.reshape(len(y), -1)[:, :1]])
    span = np.ptp(x, axis=0)
    unit = x[first] / np.where(span > 0, span, 1.0)
    picks = [scattered[:_SCATTERED], site[columns.argmin(axis=0)], site[columns.argmax(axis=0)]]
    picks.append(scattered[counts[scattered] > 1][:_REPLICATED])
    for centre in unit[scattered[:_CLUSTERS]]:
        picks.append(np.argpartition(np.square(unit - centre).sum(axis=1), _CLUSTER)[:_CLUSTER])
    return np.flatnonzero(np.isin(site, np.concatenate(picks)))


@dataclass(frozen=True, slots=True, eq=False)
class Sites:
    x: Array  # (m, p) the distinct inputs
    y: Array  # (m,) the mean of the runs at each, or (m, k) for several outputs
    counts: Indices  # (m,)
    scatter: Array  # (m,) the sum of their squares about that mean
    of_run: Indices  # the site of each run

    @classmethod
    def of(cls, x: Array, y: Array) -> "Sites":
        first, which = site_numbers(x)
        if len(first) == len(x):
            return cls(x, y, np.ones(len(x), dtype=np.int64), np.zeros(len(x)), which)
        counts, offsets = np.bincount(which), y - y[first][which]  # offsets keep equal values exactly equal
        shift = np.zeros((len(first), *y.shape[1:]))
        np.add.at(shift, which, offsets)
        shift = (shift.T / counts).T
        squares = np.square(offsets - shift[which]).reshape(len(y), -1).sum(axis=1)
        return cls(x[first], y[first] + shift, counts, np.bincount(which, squares).astype(np.float64), which)

    @property
    def replicates(self) -> int:
        """The runs beyond the first at each site."""
        return len(self.of_run) - len(self.y)

    @property
    def disagree(self) -> bool:
        """Whether runs at some site differ by more than rounding, where y spans -1 to 1."""
        return bool((self.scatter > 2 * _AGREE**2).any())
