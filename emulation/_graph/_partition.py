"""Dividing a weighted cloud of a GP's inputs into pieces, on each of which those inputs are nearly normal.

Each label has a piece, up to a limit, and one more piece takes any others. A piece that is far from normal is then cut
in two at its mean, as is the side of a bound that has lost its tail, or the two tails of a count.

Shapes: r points each have a cloud of N cases of u columns, and up to B pieces.
"""

from typing import NamedTuple

import numpy as np

from .._expressions import Label
from .._numerics import Array, Indices

# Each piece costs one use of Theorem 3.1. Labels have at most the first number, and cuts add up to the second.
MOST_LABELS = 10
MOST_CUTS = 5

# A piece is cut if its departure from normal, times its fraction of a column's variance, is over this.
_WORTH_CUTTING = 0.02

# Cuts fade out as the chance of all but the likeliest label falls below this, so that none is made as doubt appears.
_FULL_DOUBT = 0.05

# A piece with under this fraction of a column's variance has only one value of it, but for rounding.
_ROUNDING = 1e-20


class Partition(NamedTuple):
    """The rule by which each case of r points belongs to a piece. Those made by cuts follow the labelled ones."""

    labels: Label  # (r, MOST_LABELS)
    labelled: Indices  # (r,) how many pieces have labels. The last of them takes any label that is not listed.
    cut_pieces: Indices  # (r, MOST_CUTS) the piece that each cut divides, or -1
    cut_columns: Indices  # (r, MOST_CUTS)
    cut_levels: Array  # (r, MOST_CUTS) above which the cases go to a new piece

    @classmethod
    def whole(cls, count: int) -> "Partition":
        """Return that of one piece at each of `count` points."""
        cuts = count, MOST_CUTS
        labels = np.zeros((count, MOST_LABELS), dtype=np.uint64)
        return cls(labels, np.ones(count, dtype=int), np.full(cuts, -1), np.zeros(cuts, dtype=int), np.zeros(cuts))

    @classmethod
    def of(cls, labels: Label, x: Array, weights: Array) -> "Partition":
        """Divide cases with these labels (r, N), columns (r, N, u) and weights (r, N), which add up to one."""
        partition = cls.whole(len(x))
        points = np.arange(len(x))
        left = weights
        likeliest = np.zeros(len(x))
        for k in range(MOST_LABELS):  # the next label is that of the heaviest case which is left
            partition.labels[:, k] = labels[points, left.argmax(axis=1)]
            partition.labelled[left.any(axis=1)] = k + 1
            taken = left * (labels == partition.labels[:, [k]])
            likeliest = np.maximum(likeliest, taken.sum(axis=1))
            left = left - taken
            if not left.any():
                break

        standard = _standardised(x, weights)
        doubt = np.minimum((1 - likeliest) / _FULL_DOUBT, 1.0)
        open_rows = points
        for k in range(MOST_CUTS):
            pieces = partition.at(open_rows).pieces(labels[open_rows], x[open_rows])
            means, departures = _departures(pieces, standard.values[open_rows], weights[open_rows])
            worst = departures.reshape(len(pieces), -1).argmax(axis=1)
            piece, column = np.unravel_index(worst, departures.shape[1:])
            at = np.arange(len(pieces)), piece, column
            is_cut = departures[at] * doubt[open_rows] > _WORTH_CUTTING
            levels = standard.means[open_rows, column] + standard.deviations[open_rows, column] * means[at]
            open_rows = open_rows[is_cut]
            partition.cut_pieces[open_rows, k] = piece[is_cut]
            partition.cut_columns[open_rows, k] = column[is_cut]
            partition.cut_levels[open_rows, k] = levels[is_cut]
            if not len(open_rows):
                break
        return partition

    def at(self, rows: Indices) -> "Partition":
        """Return it at some of its points."""
        return Partition._make(each[rows] for each in self)

    def pieces(self, labels: Label, x: Array) -> Indices:
        """Return the piece (r, N) of each case with these labels (r, N) and columns (r, N, u)."""
        labelled = self.labelled[:, None]
        pieces = np.broadcast_to(labelled - 1, labels.shape)
        for k in range(labelled.max() - 1):
            pieces = np.where((labels == self.labels[:, [k]]) & (k < labelled), k, pieces)
        for k in np.flatnonzero((self.cut_pieces >= 0).any(axis=0)).tolist():
            is_above = x[np.arange(len(x)), :, self.cut_columns[:, k]] > self.cut_levels[:, [k]]
            pieces = np.where((pieces == self.cut_pieces[:, [k]]) & is_above, labelled + k, pieces)
        return pieces


class _Standardised(NamedTuple):
    """Columns (r, N, u) less their means (r, u) and over their standard deviations."""

    values: Array
    means: Array
    deviations: Array


def _standardised(x: Array, weights: Array) -> _Standardised:
    """Standardise columns. A case with no weight may be undefined, and is put at zero."""
    counted = weights[:, :, None] > 0
    means = (weights[:, None] @ np.where(counted, x, 0.0))[:, 0]
    offsets = np.where(counted, x - means[:, None], 0.0)
    deviations = np.sqrt(weights[:, None] @ offsets**2)[:, 0]
    return _Standardised(offsets / np.where(deviations > 0, deviations, np.inf)[:, None], means, deviations)


def _departures(pieces: Indices, x: Array, weights: Array) -> tuple[Array, Array]:
    """Return each piece's mean (r, B, u), and its part of the variance times its departure from normal.

    The departure is that of the Jarque-Bera test: the squared skewness, plus a quarter of the squared excess kurtosis.
    """
    shape = len(pieces), pieces.max() + 1
    cells = pieces + shape[1] * np.arange(shape[0])[:, None]

    def sums(values: Array) -> Array:
        return np.bincount(cells.ravel(), values.ravel(), minlength=shape[0] * shape[1]).astype(float)

    chances = sums(weights)
    given = weights / np.where(chances > 0, chances, np.inf)[cells]
    means = []
    departures = []
    for column in np.moveaxis(x, -1, 0):
        mean = sums(given * column)
        offsets = column - mean[cells]
        squares = given * offsets**2
        variance = sums(squares)
        divisor = np.maximum(variance, _ROUNDING)
        skewness = sums(squares * offsets) / divisor**1.5
        kurtosis = sums(squares * offsets**2) / divisor**2 - 3
        means.append(mean.reshape(shape))
        departures.append((chances * variance * (skewness**2 + kurtosis**2 / 4)).reshape(shape))
    return np.stack(means, axis=-1), np.stack(departures, axis=-1)
