"""Moments under normal inputs of an emulator that can only be asked at exact points, by one fixed cubature rule.

n, p, d   the numbers of points, of inputs and of uncertain inputs
W         the uncertain inputs, mean + root z for standard normal z (d,) and `root` (n, d, d)
V1, V2    the variance over W of the emulator's mean, and the mean over W of its variance
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._numerics import Array, Indices, Mask
from ._covariance import PSEUDO_INVERSE_CUTOFF, covariance_root, uncertain_inputs
from ._cubature import batches, cubature_rule, nested_nodes, points_at_nodes, variance_of_averages
from ._results import Moments, Prediction

# The mean is integrated with up to this many nodes along an axis, and this many in all.
_NODES_PER_AXIS = 32
_MOST_NODES = 256

# Inputs that are narrow meet little curvature, so their slopes need only this many along an axis.
_NARROW_NODES_PER_AXIS = 4

# The variance gets only this many in all, since each costs hundreds of times as much as one for the mean.
_MOST_NODES_FOR_VARIANCE = 32

# The inner rule of two nested ones gets only this many, since its nodes multiply the outer rule's.
_MOST_INNER_NODES = 32

# An input's main effect is expanded in Hermite polynomials up to this degree.
_MAIN_EFFECT_DEGREE = 3

# The emulator splits its own work into chunks, so it is handed this many times the usual batch.
_BATCH_FACTOR = 8

# From points (n, p) to values (n, ...).
PointFunction = Callable[[Array], Array]

# From points (n, p) and some inputs to the mean (n,) and its slopes (n, inputs).
Tangent = Callable[[Array, Sequence[int]], tuple[Array, Array]]


def black_box_moments(
    mean_at: PointFunction, predict: Callable[[Array], Prediction] | None, mean: Array, root: Array, uncertain: Indices
) -> Moments:
    """Integrate the emulator's mean and its variance over W. With no `predict`, V2 and the noise are left at zero."""
    z, weights = cubature_rule(len(uncertain), _NODES_PER_AXIS, _MOST_NODES)
    values = _at_nodes(mean_at, mean, root, uncertain, z)
    expected = values @ weights
    deviations = values - expected[:, None]
    weighted = deviations * weights

    slopes = np.zeros(mean.shape)
    slopes[:, uncertain] = _slopes_by_inputs((weighted @ z)[:, :, None], root)[:, :, 0]
    by_input = np.zeros(mean.shape)
    by_input[:, uncertain] = slopes[:, uncertain] ** 2 * np.square(root).sum(axis=2)
    # Only if the inputs are independent is each axis of z one input, whose higher terms can then be added.
    off_diagonal = ~np.eye(len(uncertain), dtype=bool)
    if not root[:, off_diagonal].any():
        for degree in range(2, _MAIN_EFFECT_DEGREE + 1):
            hermite = np.polynomial.hermite_e.hermeval(z, [0] * degree + [1])
            by_input[:, uncertain] += (weighted @ hermite) ** 2 / math.factorial(degree)

    if predict:
        v2, noise = _expected_variance_and_noise(predict, mean, root, uncertain)
    else:
        v2, noise = np.zeros((2, len(mean)))
    return Moments(expected, deviations**2 @ weights, v2, by_input, slopes, noise)


def black_box_variance_from(
    mean_at: PointFunction, subset: Indices, mean: Array, root: Array, uncertain: Indices
) -> Array:
    """Compute V1 (n,) of a subset of independent inputs, with the rest averaged out."""
    counted = np.flatnonzero(np.isin(uncertain, subset))
    outer, outer_weights = cubature_rule(len(counted), _NODES_PER_AXIS, _MOST_NODES)
    inner, inner_weights = cubature_rule(len(uncertain) - len(counted), _NODES_PER_AXIS, _MOST_INNER_NODES)
    values = _at_nodes(mean_at, mean, root, uncertain, nested_nodes(outer, inner, counted))
    return variance_of_averages(values, outer_weights, inner_weights)


def black_box_mean_slopes(tangent: Tangent, mean: Array, law: Array, is_wide: Mask) -> tuple[Array, Array]:
    """Differentiate the expected output by the inputs' means (n, p) and by their covariance (n, p, p).

    The second is half the expected second derivative, which Stein's identity gives from the first derivatives.
    `law` holds variances (n, p) or covariances (n, p, p), and `is_wide` (n,) marks the points that need many nodes.
    """
    n, p = mean.shape

    def slopes_at(x: Array) -> Array:
        _, slopes = tangent(x, range(p))
        return slopes

    uncertain = uncertain_inputs(law)
    by_covariance = np.zeros((n, p, p))
    if not len(uncertain):
        return slopes_at(mean), by_covariance
    by_mean = np.zeros((n, p))
    for chosen, nodes in ((is_wide, _NODES_PER_AXIS), (~is_wide, _NARROW_NODES_PER_AXIS)):
        at = np.flatnonzero(chosen)
        if not len(at):
            continue
        z, weights = cubature_rule(len(uncertain), nodes, _MOST_NODES)
        root = covariance_root(law[at], uncertain)
        slopes = _at_nodes(slopes_at, mean[at], root, uncertain, z)
        by_mean[at] = weights @ slopes
        with_z = (z.T * weights) @ (slopes - by_mean[at, None])[:, :, uncertain]
        by_covariance[np.ix_(at, uncertain, uncertain)] = _slopes_by_inputs(with_z, root) / 2
    return by_mean, by_covariance


def _expected_variance_and_noise(
    predict: Callable[[Array], Prediction], mean: Array, root: Array, uncertain: Indices
) -> tuple[Array, Array]:
    def variance_and_noise(x: Array) -> Array:
        predicted = predict(x)
        return np.column_stack([predicted.variance, np.broadcast_to(predicted.noise, len(x))])

    z, weights = cubature_rule(len(uncertain), _NODES_PER_AXIS, _MOST_NODES_FOR_VARIANCE)
    expected = weights @ _at_nodes(variance_and_noise, mean, root, uncertain, z)
    return expected[:, 0], expected[:, 1]


def _at_nodes(function: PointFunction, mean: Array, root: Array, uncertain: Indices, z: Array) -> Array:
    """Evaluate the function at the nodes z around each mean, giving (n, nodes, ...)."""
    in_batches = batches(np.arange(len(mean)), len(z) // _BATCH_FACTOR)
    values = np.concatenate([function(points_at_nodes(mean[at], root[at], uncertain, z)) for at in in_batches])
    return values.reshape(len(mean), len(z), *values.shape[1:])


def _slopes_by_inputs(with_z: Array, root: Array) -> Array:
    """Turn k quantities' covariances with z (n, d, k) into their expected slopes by the inputs (n, d, k)."""
    sd = np.linalg.norm(root, axis=2, keepdims=True)
    sd[sd == 0] = np.inf
    return np.linalg.pinv((root / sd).swapaxes(1, 2), PSEUDO_INVERSE_CUTOFF) @ with_z / sd
