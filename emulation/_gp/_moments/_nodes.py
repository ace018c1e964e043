"""Moments under normal inputs of an emulator that can only be asked at points, by one fixed rule."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..._numerics import Array, Indices
from ._cubature import batches, rule, spread_out
from ._local import root_of
from ._moments import Moments, Prediction

_NODES, _MOST_NODES = 32, 256  # along an axis, and in all
_FOR_VARIANCE = 32  # nodes in all, since each costs hundreds of times the mean's
_DEGREES = 3  # of an input's main effect

Mean = Callable[[Array], Array]
Tangent = Callable[[Array, Sequence[int]], tuple[Array, Array]]


def _at_nodes(function: Mean, mean: Array, root: Array, uncertain: Indices, z: Array) -> Array:
    """(n, nodes, ...)."""
    parts = batches(np.arange(len(mean)), len(z) // 8)
    values = np.concatenate([function(spread_out(mean[at], root[at], uncertain, z)) for at in parts])
    return values.reshape(len(mean), len(z), *values.shape[1:])


def _per_input(with_z: Array, root: Array) -> Array:
    """From covariances with z (n, d, ...) to slopes by the inputs."""
    sd = np.linalg.norm(root, axis=2, keepdims=True)
    sd[sd == 0] = np.inf
    return np.linalg.pinv((root / sd).swapaxes(1, 2), 1e-6) @ with_z / sd


def moments_of(
    function: Mean, predict: Callable[[Array], Prediction] | None, mean: Array, root: Array, uncertain: Indices
) -> Moments:
    """With no `predict`, V2 is left at zero."""
    z, weights = rule(len(uncertain), _NODES, _MOST_NODES)
    values = _at_nodes(function, mean, root, uncertain, z)
    values = values - (centre := values @ weights)[:, None]
    by_input, slopes, own = np.zeros(mean.shape), np.zeros(mean.shape), np.zeros((len(mean), 2))
    slopes[:, uncertain] = _per_input(((values * weights) @ z)[:, :, None], root)[:, :, 0]
    by_input[:, uncertain] = slopes[:, uncertain] ** 2 * np.square(root).sum(axis=2)
    if not root[:, ~np.eye(len(uncertain), dtype=bool)].any():
        for degree in range(2, _DEGREES + 1):
            hermite = np.polynomial.hermite_e.hermeval(z, [0] * degree + [1])
            by_input[:, uncertain] += ((values * weights) @ hermite) ** 2 / math.factorial(degree)
    if predict:

        def variances(x: Array) -> Array:
            found = predict(x)
            return np.column_stack([found.variance, np.broadcast_to(found.noise, len(x))])

        few, their_weights = rule(len(uncertain), _NODES, _FOR_VARIANCE)
        own = their_weights @ _at_nodes(variances, mean, root, uncertain, few)
    return Moments(centre, values**2 @ weights, own[:, 0], by_input, slopes, own[:, 1])


def variance_of_averages(function: Mean, subset: Indices, mean: Array, root: Array, uncertain: Indices) -> Array:
    """V1 of these independent inputs, with the rest averaged out."""
    counted = np.isin(uncertain, subset)
    outer, weights = rule(int(counted.sum()), _NODES, _MOST_NODES)
    inner, inner_weights = rule(int((~counted).sum()), _NODES, _FOR_VARIANCE)
    z = np.empty((len(outer), len(inner), len(uncertain)))
    z[:, :, counted], z[:, :, ~counted] = outer[:, None], inner
    values = _at_nodes(function, mean, root, uncertain, z.reshape(-1, len(uncertain)))
    values = values.reshape(len(mean), *z.shape[:2]) @ inner_weights
    return (values - (values @ weights)[:, None]) ** 2 @ weights


def slopes_by_stein(tangent: Tangent, mean: Array, law: Array, wide: NDArray[np.bool_]) -> tuple[Array, Array]:
    """As `mean_slopes`. Points that are not `wide` need few nodes."""
    (n, p), variance = mean.shape, law if law.ndim == 2 else np.einsum("nkk->nk", law)
    by_mean, by_law, uncertain = np.zeros((n, p)), np.zeros((n, p, p)), np.flatnonzero(variance.any(axis=0))
    if not len(uncertain):
        return tangent(mean, range(p))[1], by_law
    for at, nodes in ((np.flatnonzero(wide), _NODES), (np.flatnonzero(~wide), 4)):
        if len(at):
            (z, weights), root = rule(len(uncertain), nodes, _MOST_NODES), root_of(law[at], uncertain)
            slopes = _at_nodes(lambda x: tangent(x, range(p))[1], mean[at], root, uncertain, z)
            by_mean[at] = weights @ slopes
            with_z = (z.T * weights) @ (slopes - by_mean[at, None])[:, :, uncertain]
            by_law[np.ix_(at, uncertain, uncertain)] = _per_input(with_z, root) / 2
    return by_mean, by_law
