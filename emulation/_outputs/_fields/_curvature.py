"""How a field's coefficients move together under uncertain inputs, beyond what their slopes say.

The closed form gives each coefficient's variance, and no covariance between two. A cell where large components nearly
cancel needs those, so their correlations are found by cubature, and then scaled to the closed form's variances.
"""

from collections.abc import Sequence

import numpy as np

from ..._gp import GaSP, covariance_root, cubature_rule, points_at_nodes
from ..._numerics import Array, chunks

# The cubature has this many nodes along one uncertain input, and no more than the second number in all.
_NODES_PER_AXIS = 8
_MOST_NODES = 128

# The part that holds the minor components is stood for by this many of its largest coefficients.
_MINOR_COEFFICIENTS = 8

# Only this many directions are kept, the longest, since each must later be spread over all the cells.
_MOST_DIRECTIONS = 8


def curvature_directions(
    parts: Sequence[GaSP], mean: Array, law: Array, nonlinear: Array, *, leading: int, runs: int
) -> Array:
    """Return directions (n, r, k) in a field's first k coefficients, each of which a standard normal multiplies.

    `parts` are the field's GaSPs, of which the first `leading` are scalar. The inputs have this `mean` (n, p), and
    this `law` of variances or covariances. `nonlinear` (n, parts) is the variance of each part's mean that is not
    linear in them.
    """
    # A loop with nothing wide gives covariances of shape (n, p, 0), which have no diagonal to read.
    uncertain = np.flatnonzero(law.any(axis=0 if law.ndim == 2 else (0, 2)))
    if not len(uncertain):
        return np.empty((len(mean), 0, leading))
    nodes, weights = cubature_rule(len(uncertain), _NODES_PER_AXIS, _MOST_NODES)
    directions = []
    for at in chunks(len(mean), len(nodes) * runs // 4, least=1):
        x = points_at_nodes(mean[at], covariance_root(law[at], uncertain), uncertain, nodes)
        coefficients = np.column_stack([gp.mean(x) for gp in parts])[:, : leading + _MINOR_COEFFICIENTS]
        residuals = _reduce_to_residuals(coefficients.reshape(-1, len(nodes), coefficients.shape[1]), nodes, weights)

        part_of_coefficient = np.minimum(np.arange(residuals.shape[2]), leading)
        membership = part_of_coefficient[:, None] == np.arange(len(parts))
        by_cubature = np.square(residuals).sum(axis=1) @ membership
        correction = np.sqrt(nonlinear[at] / np.where(by_cubature > 0, by_cubature, np.inf))
        residuals *= correction[:, None, part_of_coefficient]

        _, lengths, axes = np.linalg.svd(residuals, full_matrices=False)
        directions.append((lengths[:, :, None] * axes)[:, :_MOST_DIRECTIONS])
    return np.concatenate(directions)


def _reduce_to_residuals(values: Array, nodes: Array, weights: Array) -> Array:
    """Take the mean and the linear part from values (n, nodes, k) in place, so that products sum to a covariance."""
    values -= (weights @ values)[:, None]
    values -= nodes @ ((weights * nodes.T) @ values)
    values *= np.sqrt(weights)[:, None]
    return values
