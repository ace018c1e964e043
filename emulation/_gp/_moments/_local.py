"""V2 where the variance, or the noise, varies over the inputs.

With f the local factor, v the kriging variance and n the noise, V2 = sigma^2 E[f (v + n)]. The closed form gives
E[v]. Inputs that are narrow beside the profiles take f and n at their mean. For wider ones, a few nodes give E[f n],
and the ratio of E[f v] to E[v].
"""

from dataclasses import replace

import numpy as np

from ..._numerics import EPS, Array, Indices
from .._kriging import Kriging, Profile
from ._cubature import batches, rule, spread_out
from ._dependent import square_root
from ._moments import Moments

_NARROW = 0.1  # of a profile's width
_NODES, _MOST_NODES, _SOBOL_NODES = 24, 128, 16  # along one axis; over two; over more


def localised(
    moments: Moments, kriging: Kriging, sigma2: float, local: Profile | None, mean: Array, law: Array
) -> Moments:
    """These moments with the local factor and the noise. `law` holds variances (n, p) or covariances (n, p, p)."""
    if not (local or kriging.noisy):
        return moments
    variance = law if law.ndim == 2 else np.einsum("nkk->nk", law)
    factor, noise = np.ones(len(mean)), np.full(len(mean), kriging.nugget * kriging.noisy)
    wide = np.zeros(len(mean), dtype=bool)
    if local:
        factor, width = local.with_width(mean)
        wide |= local.extent(variance) > _NARROW * width
    if kriging.noise:
        loudness, width = kriging.noise.with_width(mean)
        noise *= loudness
        wide |= kriging.noise.extent(variance) > _NARROW * width
    noise *= factor
    uncertain = np.flatnonzero(variance.any(axis=0))
    z, weights = rule(len(uncertain), _NODES, _MOST_NODES if len(uncertain) <= 2 else _SOBOL_NODES)
    for at in batches(np.flatnonzero(wide), len(z) * len(kriging.u)):
        x = spread_out(mean[at], root_of(law[at], uncertain), uncertain, z)
        weighted = (local(x).reshape(-1, len(z)) if local else 1.0) * weights
        noise[at] = (weighted * kriging.noise_at(x).reshape(-1, len(z))).sum(axis=1)
        if local:
            v = kriging.unexplained(*kriging.solution.whiten(kriging.correlation(x), kriging.basis(x)))
            v = v.reshape(-1, len(z)) + EPS
            factor[at] = (weighted * v).sum(axis=1) / (v @ weights)
    return replace(moments, from_emulator=factor * moments.from_emulator + sigma2 * noise, noise=sigma2 * noise)


def root_of(law: Array, uncertain: Indices) -> Array:
    """A square root of the uncertain inputs' covariance at each point."""
    if law.ndim == 2:
        return np.sqrt(law[:, uncertain, None]) * np.eye(len(uncertain))
    return square_root(law[:, uncertain][:, :, uncertain])[0]
