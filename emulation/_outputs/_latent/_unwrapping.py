"""Adding whole turns to the angles of some runs, so that they lie on a smooth function (phase unwrapping).

The best turns are those that a GP finds likeliest, which is a problem of integer least squares. The runs are taken in
turn, each time the one that the earlier runs predict best, and a beam search keeps the likeliest sequences of turns.
So a slope that the first runs show is carried on, and later runs may lie more than half a turn apart.

Angles are measured in turns here. There are m runs of p input columns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from ..._numerics import Array, chunks

# The search keeps this many sequences, and tries for each run the nearest turn and those beside it.
_BEAM = 48
_TRIED = np.array([0.0, -1.0, 1.0])

# It takes at most this many runs, which bounds its time. Any others get the turn nearest to what those predict.
_MOST_SEARCHED = 300

# The length scales that are tried, in spans of the runs, and the nuggets, from none to much noise.
_LENGTHS = (0.5, 2.0, 8.0)
LEAST_NUGGET = 1e-9
_NUGGETS = (LEAST_NUGGET, 1e-5, 1e-2)

# The prior variance of the constant, beside 1 for the rest. It is large, so that only differences between runs count.
_OF_CONSTANT = 100.0


class Smoothness(NamedTuple):
    """The parameters of the Matérn 5/2 GP by which runs are unwrapped."""

    lengths: Sequence[float]  # (p,)
    nugget: float


class Unwrapped(NamedTuple):
    """The outcome of a search."""

    turns: Array  # (m,) the whole number to add to each angle, which is 0 for the first
    log_likelihood: float  # up to a constant, with the GP's variance at its best


def usual_smoothnesses(x: Array) -> list[Smoothness]:
    """List the parameters to try before anything is known of the function."""
    spans = np.ptp(x, axis=0)
    spans = np.where(spans > 0, spans, 1.0)
    return [Smoothness(tuple((length * spans).tolist()), nugget) for length in _LENGTHS for nugget in _NUGGETS]


def unwrap(x: Array, angles: Array, smoothness: Smoothness) -> Unwrapped:
    """Find the likeliest turns for runs at x (m, p)."""
    points = x / np.asarray(smoothness.lengths)
    rows = np.arange(len(x))
    if len(x) > _MOST_SEARCHED:
        rows = np.random.default_rng(0).permutation(rows)[:_MOST_SEARCHED]
    covariance = _covariance(points[rows], points[rows]) + smoothness.nugget * np.eye(len(rows))
    order, root = _best_predicted_first(covariance)
    rows = rows[order]
    relative = angles - angles[rows[0]]
    values, innovations = _beam_search(root, relative[rows])

    predicted = np.empty(len(x))
    weights = solve_triangular(root, innovations, lower=True, trans="T")
    for at in chunks(len(x), len(rows), least=1):
        predicted[at] = _covariance(points[at], points[rows]) @ weights
    predicted[rows] = values
    turns = np.round(predicted - relative)
    squares = max(float(innovations @ innovations), np.finfo(float).tiny)
    log_likelihood = -(len(rows) - 1) / 2 * np.log(squares) - np.log(np.diag(root)[1:]).sum()
    return Unwrapped(turns - turns[0], float(log_likelihood))


def _covariance(a: Array, b: Array) -> Array:
    """Return the prior covariance between points that are measured in length scales."""
    distance = np.sqrt(5) * cdist(a, b)
    return np.asarray(_OF_CONSTANT + (1 + distance + distance**2 / 3) * np.exp(-distance))


def _best_predicted_first(covariance: Array) -> tuple[list[int], Array]:
    """Order the runs from the most central, by least conditional variance, and give the Cholesky factor so ordered."""
    count = len(covariance)
    root = np.zeros((count, count))
    left = np.diag(covariance).copy()
    order: list[int] = []
    for step in range(count):
        row = int(left.argmin() if step else covariance.sum(axis=1).argmax())
        order.append(row)
        root[:, step] = (covariance[:, row] - root[:, :step] @ root[row, :step]) / np.sqrt(left[row])
        left -= root[:, step] ** 2
        left[row] = np.inf
    return order, np.tril(root[order])


def _beam_search(root: Array, angles: Array) -> tuple[Array, Array]:
    """Return the unwrapped angles with the least sum of squared innovations, and those. The first angle is 0."""
    innovations = np.zeros((1, len(angles)))
    squares = np.zeros(1)
    for step in range(1, len(angles)):
        misses = angles[step] - innovations[:, :step] @ root[step, :step]
        tried = ((misses - np.round(misses))[:, None] + _TRIED) / root[step, step]
        totals = (squares[:, None] + tried**2).ravel()
        kept = np.argsort(totals, kind="stable")[:_BEAM]
        innovations = innovations[kept // len(_TRIED)]
        innovations[:, step] = tried.ravel()[kept]
        squares = totals[kept]
    return root @ innovations[0], innovations[0]
