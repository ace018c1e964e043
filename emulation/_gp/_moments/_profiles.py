"""V2, the mean of the emulator's variance over normal inputs, where there is noise or a local variance scaling.

With f the local factor, v the kriging variance and e the noise, which may be heteroscedastic,

    V2 = sigma^2 E[f (v + e)]

The closed form gives E[v]. Inputs that are narrow beside the profiles take f and e at their mean. For wider ones, a
few cubature nodes give E[f e], and the ratio of E[f v] to E[v].

The *profiles* are the functions that give f and e over the inputs.
"""

from dataclasses import replace

import numpy as np

from ..._numerics import EPS, Array
from .._kriging import Kriging, Profile
from ._covariance import covariance_root, uncertain_inputs, variances_of
from ._cubature import batches, cubature_rule, points_at_nodes
from ._results import Moments

# A profile is taken as constant over inputs that spread over less than this part of its width.
_NARROW = 0.1

# Each node costs a kriging variance, so they are few. One or two uncertain inputs get a grid, with up to the first of
# these along an axis and the second in all. More inputs get about the third number of Sobol points.
_NODES_PER_AXIS = 24
_MOST_GRID_NODES = 128
_SOBOL_NODES = 16


def with_profiles_and_noise(
    moments: Moments, kriging: Kriging, sigma2: float, local: Profile | None, mean: Array, law: Array
) -> Moments:
    """Add the `local` factor and the noise to moments that have neither.

    `law` holds the inputs' variances (n, p) or covariances (n, p, p).
    """
    if not (local or kriging.noisy):
        return moments
    n = len(mean)
    variance = variances_of(law)
    factor = np.ones(n)
    noise = np.full(n, kriging.base_noise)
    is_wide = np.zeros(n, dtype=bool)
    if local:
        factor, width = local.factors_and_widths(mean)
        is_wide |= local.extent(variance) > _NARROW * width
    if kriging.noise:
        noise_factor, width = kriging.noise.factors_and_widths(mean)
        noise *= noise_factor
        is_wide |= kriging.noise.extent(variance) > _NARROW * width
    noise *= factor

    uncertain = uncertain_inputs(variance)
    most_nodes = _MOST_GRID_NODES if len(uncertain) <= 2 else _SOBOL_NODES
    z, weights = cubature_rule(len(uncertain), _NODES_PER_AXIS, most_nodes)
    for at in batches(np.flatnonzero(is_wide), len(z) * len(kriging.u)):
        x = points_at_nodes(mean[at], covariance_root(law[at], uncertain), uncertain, z)
        weighted_factors = local(x).reshape(-1, len(z)) * weights if local else weights
        noise[at] = (weighted_factors * kriging.noise_at(x).reshape(-1, len(z))).sum(axis=1)
        if local:
            # EPS keeps the ratio defined where the variance is zero at every node.
            v = kriging.variance(kriging.correlation(x), kriging.basis(x)).reshape(-1, len(z)) + EPS
            factor[at] = (weighted_factors * v).sum(axis=1) / (v @ weights)
    return replace(moments, from_emulator=factor * moments.from_emulator + sigma2 * noise, noise=sigma2 * noise)
