"""How a field's coefficients move together under uncertain inputs, beyond what their slopes say.

The closed form gives each one's variance, and no covariance between two. A cell where large components nearly
cancel needs those, so their correlations are found by cubature.
"""

from collections.abc import Sequence

import numpy as np

from ..._gp import GaSP, root_of, rule, spread_out
from ..._numerics import Array, chunks

_NODES, _MOST_NODES = 8, 128  # along one axis, and in all
_OF_THE_REST = 8  # its largest coefficients stand for it
_DIRECTIONS = 8


def curvature(gasps: Sequence[GaSP], count: int, runs: int, mean: Array, law: Array, sizes: Array) -> Array:
    """Directions (n, r, k) in the first k coefficients, each of which a standard normal multiplies.

    `sizes` (n, gasps) is the variance of each GaSP's mean that is not linear in the inputs.
    """
    if not len(uncertain := np.flatnonzero(law.any(axis=0 if law.ndim == 2 else (0, 2)))):
        return np.empty((len(mean), 0, count))
    z, weights = rule(len(uncertain), _NODES, _MOST_NODES)
    roots = []
    for at in chunks(len(mean), len(z) * runs // 4, least=1):
        x = spread_out(mean[at], root_of(law[at], uncertain), uncertain, z)
        values = np.column_stack([gp.mean(x) for gp in gasps])[:, : count + _OF_THE_REST]
        values = values.reshape(-1, len(z), values.shape[1])
        values -= (weights @ values)[:, None]
        values -= z @ ((weights * z.T) @ values)
        values *= np.sqrt(weights)[:, None]
        owner = np.minimum(np.arange(values.shape[2]), count)
        found = np.square(values).sum(axis=1) @ (owner[:, None] == np.arange(len(gasps)))
        values *= np.sqrt(sizes[at] / np.where(found > 0, found, np.inf))[:, None, owner]
        _, lengths, axes = np.linalg.svd(values, full_matrices=False)
        roots.append((lengths[:, :, None] * axes)[:, :_DIRECTIONS])
    return np.concatenate(roots)
