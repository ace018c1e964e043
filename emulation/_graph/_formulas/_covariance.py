"""The covariance of variables among which are the outputs of formulas, for a model that reads them together.

Slopes give only the linear part. Two outputs can move together without any, as w² and |w| do when w is near zero.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._numerics import Array, serial_blas, weighted_mean
from .._propagated import Propagated
from .._variance_terms import ratio
from ._chain import FormulaChain
from ._weighing import weigh


@serial_blas()
def covariance_on_cloud(
    names: Sequence[str], known: Mapping[str, Propagated], columns: Mapping[str, NDArray[Any]]
) -> Array:
    """Return the covariance (n, k, k) of these scalars on their latent scales.

    One cloud gives all their correlations, so the matrix is positive semidefinite. Each keeps its own variance.
    """
    chain = FormulaChain.to(names, known, columns)
    covariance = np.empty((chain.count, len(names), len(names)))
    for rows in chain.chunks():
        evaluated = chain.evaluate(rows, chain.joint.cloud.points)
        roots = []
        for name in names:
            variable = known[name]
            weights = weigh(chain, rows, evaluated, name).weights
            _, offsets = weighted_mean(variable.encoding.output_law.encode(evaluated.values[name]), weights)
            root = np.sqrt(weights) * offsets
            roots.append(root * ratio(np.sqrt(variable.moments.variance[rows]), np.linalg.norm(root, axis=1))[:, None])
        stacked = np.stack(roots, axis=1)
        covariance[rows] = stacked @ stacked.swapaxes(1, 2)
    # A variable that varies on its own cloud alone is uncorrelated with the others.
    for k, name in enumerate(names):
        covariance[:, k, k] = known[name].moments.variance
    return covariance
