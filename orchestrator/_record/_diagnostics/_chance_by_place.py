"""The chance that some runs would all fail, if failures depended only on where a run is made.

The model is a Gaussian-process classifier with a probit link, fitted by assumed density filtering: the runs are taken
in one at a time, and the latent values stay jointly normal. Several kernels stand for the shapes that a failing region
may have, and one for failures at random. They are averaged by their marginal likelihoods.

NumPy is imported only when this is used, since `linkgasp status` seldom needs it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..._stored import Field, Inputs

if TYPE_CHECKING:
    import numpy as np

# Variances of the latent value, beside a noise of 1. A region's is large, since its edge is sharp.
_LEVEL_VARIANCE = 1.0
_REGION_VARIANCE = 16.0
# Length scales, as shares of the inputs' ranges.
_LENGTH_SCALES = (0.2, 0.5)
# A small design leaves up to about this share of an input's range untried at each end, which says nothing of a region.
_MARGIN = 0.15


def log_chance_of_failing(others: Sequence[Inputs], failed: Sequence[bool], suspects: Sequence[Inputs]) -> float:
    """Return the log of the chance that runs at all the `suspects` fail, given which of the `others` have `failed`."""
    import numpy as np

    signs = [1.0 if flag else -1.0 for flag in failed] + [1.0] * len(suspects)
    covariances = _covariances([*others, *suspects], succeeded=np.array(signs) < 0)
    chances = _log_predictions(np.array(covariances), signs)
    of_all = np.logaddexp.reduce(chances.sum(axis=1))
    of_others = np.logaddexp.reduce(chances[:, : len(others)].sum(axis=1))
    return float(of_all - of_others)


def _covariances(points: Sequence[Inputs], succeeded: np.ndarray) -> list[np.ndarray]:
    """Return the latent covariance (n, n) for each shape of region."""
    import numpy as np

    share = 1 / len(points[0])  # of each input
    distances = np.zeros((len(points), len(points)))  # squared
    bands = [np.zeros_like(distances) for _ in _LENGTH_SCALES]  # regions that single inputs mark out
    extremity = np.zeros(len(points))  # the squared distance of each point from the centre
    is_untried = np.zeros(len(points), dtype=bool)
    for name in points[0]:
        values = np.array([point[name].rms if isinstance(point[name], Field) else point[name] for point in points])
        is_untried |= _is_beyond(values, values[succeeded])
        if values.dtype.kind == "U":
            gaps = (values[:, None] != values).astype(float)
        else:
            # Ranks take no account of a variable's scale, or of a few far values.
            levels, ranks = np.unique(values, return_inverse=True)
            unit = ranks / max(len(levels) - 1, 1)
            gaps = np.square(unit[:, None] - unit)
            extremity += np.square(unit - 0.5)
        distances += share * gaps
        for band, length in zip(bands, _LENGTH_SCALES, strict=True):
            band += share * np.exp(-gaps / length**2)

    patches = [np.exp(-distances / length**2) for length in _LENGTH_SCALES]
    untried = (np.outer(is_untried, is_untried) + patches[-1]) / 2
    regions = [*patches, *bands, untried]
    if extremity.std():
        score = (extremity - extremity.mean()) / extremity.std()
        regions.append((1 + np.outer(score, score)) / 2)  # the rim of the domain, or its middle
    at_random = np.full((len(points), len(points)), _LEVEL_VARIANCE)
    return [at_random, *(at_random + _REGION_VARIANCE * region for region in regions)]


def _is_beyond(values: np.ndarray, worked: np.ndarray) -> np.ndarray:
    """Return whether each value of an input is well outside those at which runs have worked, as in a wider range."""
    import numpy as np

    if values.dtype.kind in "Ub" or not len(worked):
        return ~np.isin(values, worked)
    margin = _MARGIN * np.ptp(worked)
    return (values < worked.min() - margin) | (values > worked.max() + margin)


def _log_predictions(priors: np.ndarray, signs: Sequence[float]) -> np.ndarray:
    """Return the log of each outcome's chance given those before it (m, n), under each prior covariance (m, n, n).

    A sign is 1 for a failure, and otherwise -1. Each outcome takes an outer product from the covariance. As in a
    Cholesky factorisation, only the factors are kept, and a row of the covariance is worked out when it is needed.
    """
    import numpy as np

    means = np.zeros(priors.shape[:2])
    chances = np.zeros(priors.shape[:2])
    factors = np.zeros(priors.shape)
    for k, sign in enumerate(signs):
        row = priors[:, k, k:] - (factors[:, None, :k, k] @ factors[:, :k, k:])[:, 0]
        spread = np.sqrt(1 + row[:, 0])
        z = sign * means[:, k] / spread
        chances[:, k] = [math.erfc(-each / math.sqrt(2)) / 2 for each in z.tolist()]
        ratio = np.exp(-z * z / 2) / math.sqrt(2 * math.pi) / chances[:, k]
        gain = row / spread[:, None]
        means[:, k:] += sign * ratio[:, None] * gain
        factors[:, k, k:] = np.sqrt(ratio * (z + ratio))[:, None] * gain
    return np.log(chances)
