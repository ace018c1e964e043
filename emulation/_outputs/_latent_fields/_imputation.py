"""Imputing a field's censored cells: how far beyond its bound the latent field lay, in each cell that sits on one.

Each cell is a Gaussian process over the runs, with a mean of its own. The cells share a kernel, and have an unknown
covariance among themselves, which makes the matrix of runs a matrix-t variable. Its mode minimises

    log det(Z Z' / cells + ridge I),     Z = the runs, centred, and whitened by the kernel,

so it is both smooth in the inputs and of low rank. Reweighted least squares finds it. There is nothing random, so the
same runs always give the same field.

Shapes: there are m runs of p inputs, and c cells. A cell's *side* in a run is -1 on the low bound, 1 on the high bound,
and otherwise 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.optimize only when it is used
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from ..._numerics import Array, Indices

# The ridge at each reweighting, as a fraction of the mean eigenvalue. A slow fall keeps clear of poor local minima.
_RIDGES = (1.0, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3)

# The weights are learnt from at most this many cells. Each other cell is then solved once.
_CELLS_FOR_WEIGHTS = 128

# A cell costs the cube of the runs that are solved together. Further runs are solved in groups, given this many.
_RUNS_TOGETHER = 150

# Any smaller nugget would let rounding in the runs throw the imputed values far off.
_LEAST_NUGGET = 1e-9

# The steps of non-negative least squares for each unknown. It takes about one, and SciPy's limit of three can be met.
_MOST_STEPS = 100

Sides = NDArray[np.int8]


class Smoothness(NamedTuple):
    """The Matérn 5/2 kernel that the cells share."""

    ranges: Sequence[float]  # the length scale of each input
    nugget: float

    def whitening(self, x: Array) -> Array:
        """Return the matrix (m, m) that turns a cell's runs into independent errors, whatever its mean."""
        correlation = np.ones((len(x), len(x)))
        for column in (x / np.asarray(self.ranges)).T:
            distance = np.sqrt(5) * np.abs(column[:, None] - column)
            correlation *= (1 + distance + distance**2 / 3) * np.exp(-distance)
        identity = np.eye(len(x))
        root = np.linalg.cholesky(correlation + max(self.nugget, _LEAST_NUGGET) * identity)
        whitening = solve_triangular(root, identity, lower=True)
        constant = whitening.sum(axis=1)
        return np.asarray(whitening - np.outer(constant, constant @ whitening) / (constant @ constant))


def sides_of(y: Array, low: float, high: float) -> Sides:
    """Return the side (m, c) of each cell."""
    return (y >= high).astype(np.int8) - (y <= low).astype(np.int8)


def imputed(x: Array, y: Array, sides: Sides, smoothness: Smoothness) -> Array:
    """Return the runs y (m, c), with each censored cell moved to its likeliest value on or beyond its bound."""
    latent = y.copy()
    varying = np.flatnonzero(np.ptp(y, axis=0))
    if sides[:, varying].any():
        latent[:, varying] = _in_groups(x, y[:, varying], sides[:, varying], smoothness)
    # Nothing says how far off a cell is that has never left its bound. Any distance keeps rounding from freeing it.
    constant = np.delete(np.arange(y.shape[1]), varying)
    latent[:, constant] += sides[:, constant] * (np.ptp(y) or np.abs(y).max() or 1.0)
    return latent


def _in_groups(x: Array, y: Array, sides: Sides, smoothness: Smoothness) -> Array:
    """Impute some runs from throughout the design, and then each group of the others with those held."""
    first = _evenly(np.arange(len(y)), _RUNS_TOGETHER)
    latent = y.copy()
    latent[first] = _mode(y[first], sides[first], smoothness.whitening(x[first]))
    others = np.delete(np.arange(len(y)), first)
    for start in range(0, len(others), _RUNS_TOGETHER):
        rows = np.concatenate([first, others[start : start + _RUNS_TOGETHER]])
        free = sides[rows]
        free[: len(first)] = 0
        latent[rows] = _mode(latent[rows], free, smoothness.whitening(x[rows]))
    return latent


def _mode(y: Array, sides: Sides, whitening: Array) -> Array:
    """Learn the weights from a sample of the cells, and solve every cell under them."""
    sample = _evenly(np.arange(y.shape[1]), _CELLS_FOR_WEIGHTS)
    weights = whitening
    typical = np.zeros(len(y))
    for ridge in _RIDGES:
        latent = _solved(y[:, sample], sides[:, sample], weights, typical)
        errors = whitening @ latent
        size = np.square(errors).mean()
        if not size:
            break
        typical = latent.mean(axis=1)
        errors -= errors.mean(axis=1, keepdims=True)
        covariance = errors @ errors.T / (len(sample) * size) + ridge * np.eye(len(y))
        weights = solve_triangular(np.linalg.cholesky(covariance), whitening, lower=True)
    return _solved(y, sides, weights, typical)


def _solved(y: Array, sides: Sides, weights: Array, typical: Array) -> Array:
    """Move each cell's censored runs outwards, so as to minimise its weighted distance from the `typical` cell (m,)."""
    latent = y.copy()
    for cell in np.flatnonzero(sides.any(axis=0)):
        rows = np.flatnonzero(sides[:, cell])
        outwards = sides[rows, cell]
        target = weights @ (typical - y[:, cell])
        size = np.abs(target).max()
        if size:
            beyond, _ = scipy.optimize.nnls(weights[:, rows] * outwards, target / size, maxiter=_MOST_STEPS * len(rows))
            latent[rows, cell] += outwards * beyond * size
    return latent


def _evenly(items: Indices, most: int) -> Indices:
    """Pick at most so many items, by the golden ratio, which unlike a stride cannot fall in step with a grid's rows."""
    if len(items) <= most:
        return items
    fractions = np.arange(most) * (np.sqrt(5) - 1) / 2 % 1
    return items[np.unique((fractions * len(items)).astype(int))]
