"""The gradient of a formula's mean by the system's inputs.

As an input moves, the cloud moves with the means and the covariance of the emulated variables. The mean's derivative is
then the mean of the formula's exact derivatives along the cloud's paths. That holds through a kink.

It misses a jump, and the edge of where a formula is defined, since almost no point lies on one. Stein's lemma shows
where that matters: the mean derivative differs from the slope of the regression. There the mean is differenced instead,
over a step that carries many points of the cloud across.

Shapes: there are n points, and k inputs by which to differentiate.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._numerics import Array, Indices
from ..._variables import Encoding
from .._gaps import NEGLIGIBLE_CHANCE
from .._propagated import ratio
from ._chain import FormulaChain
from ._joint_normal import JointNormal, Loadings
from ._spread import CloudSpread, summarise
from ._weighing import weigh

# The mean is differenced where the two slopes differ by over this fraction of the output's standard deviation.
_MISMATCH = 0.03

# Each side of a difference should move the mean as this many standard deviations of the emulated variables would.
_DEVIATIONS_MOVED = 0.15

# A step that moves it further is shortened, up to this many times.
_SHORTENINGS = 6


class MeanGradients(NamedTuple):
    """The gradients (n, k) of one output's mean."""

    latent: Array
    natural: Array


def mean_gradients(
    spread: CloudSpread, encoding: Encoding, inputs: Sequence[str], tangents: Sequence[JointNormal], longest: Array
) -> MeanGradients:
    """Differentiate an output's mean, given the derivatives of its joint normal by each input.

    A difference along an input takes no longer a step than the `longest` (n, k).
    """
    chain = replace(spread.chain, ends=[spread.name])
    summary = spread.summary
    uphill = summary.by_normals[:, : len(chain.joint.factors)]
    steepness = np.linalg.norm(uphill, axis=1)
    along_slope = _shifted(chain.joint, ratio(uphill, steepness[:, None]))
    latent, natural = _along_paths(chain, encoding, inputs, [*tangents, along_slope])

    rough = np.flatnonzero(np.abs(latent[:, -1] - steepness) > _MISMATCH * np.sqrt(summary.variance))
    result = MeanGradients(latent[:, :-1], natural[:, :-1])
    for k, name in enumerate(inputs):
        rows = rough[np.isfinite(longest[rough, k]) & (steepness[rough] > 0)]
        if len(rows):
            allowed = 2 * _DEVIATIONS_MOVED * steepness[rows]
            differenced = _differenced(chain, encoding, rows, name, tangents[k], longest[rows, k], allowed)
            for gradient, slopes in zip(result, differenced, strict=True):
                gradient[rows, k] = np.where(np.isnan(slopes), gradient[rows, k], slopes)
    return result


def _shifted(joint: JointNormal, direction: Array) -> JointNormal:
    """Return the derivatives of a joint normal as its mean moves along a direction (n, d) in the main normals."""

    def change(name: str, variable: Loadings) -> tuple[Array, Array]:
        main = np.zeros(variable.main.shape)
        main[:, 0] = np.einsum("nd,ndk->nk", direction, variable.main[:, 1:])
        return main, np.zeros(variable.minor.shape)

    return joint.changed(change)


def _along_paths(
    chain: FormulaChain, encoding: Encoding, inputs: Sequence[str], tangents: Sequence[JointNormal]
) -> MeanGradients:
    """Average the derivatives of a chain's one end over the cloud, along each of the tangents."""
    (end,) = chain.ends
    points = chain.joint.cloud.points
    of_inputs = {name: np.eye(len(tangents))[k] for k, name in enumerate(inputs) if name in chain.columns}
    latent = np.empty((chain.count, len(tangents)))
    natural = np.empty(latent.shape)
    for rows in chain.chunks(copies=len(tangents)):
        evaluated = chain.evaluate(rows, points)
        weights = weigh(chain, rows, evaluated, end).weights
        slopes = chain.derivatives(rows, points, tangents, of_inputs)[end]
        # A point that lies exactly on a cusp has no slope, and its neighbours stand for it.
        slopes = np.where(np.isfinite(slopes) & (weights > 0), slopes, 0.0)
        natural[rows] = np.einsum("knc,nc->nk", slopes, weights)
        by_latent = np.where(weights > 0, weights * encoding.slope(evaluated.values[end]), 0.0)
        latent[rows] = np.einsum("knc,nc->nk", slopes, by_latent)
    return MeanGradients(latent, natural)


def _differenced(
    chain: FormulaChain, encoding: Encoding, rows: Indices, name: str, tangent: JointNormal, step: Array, allowed: Array
) -> MeanGradients:
    """Difference the means along one input at these rows, over a step that changes them by about what is `allowed`."""
    (end,) = chain.ends
    for _ in range(_SHORTENINGS):
        below, above = (
            summarise(_moved(chain, rows, name, tangent, each), {end: encoding})[0][end] for each in (-step, step)
        )
        change = above.mean - below.mean
        defined = np.maximum(below.undefined, above.undefined) < 1 - NEGLIGIBLE_CHANCE
        width = np.where(defined, 2 * step, np.nan)
        too_long = np.abs(change) > 2 * allowed
        if not (too_long | ~defined).any():
            break
        step = step * np.select([~defined, too_long], [0.1, ratio(allowed, np.abs(change))], 1.0)
    return MeanGradients(change / width, (above.natural_mean - below.natural_mean) / width)


def _moved(chain: FormulaChain, rows: Indices, name: str, tangent: JointNormal, step: Array) -> FormulaChain:
    """Return the chain at these rows alone, with one input moved by a step, to first order."""

    def change(key: str, variable: Loadings) -> tuple[Array, Array]:
        slopes = tangent.variables[key]
        main = variable.main + step[:, None, None] * slopes.main[rows]
        return main, variable.minor + step[:, None] * slopes.minor[rows]

    columns: Mapping[str, Array] = {
        key: column[rows] + step if key == name else column[rows] for key, column in chain.columns.items()
    }
    return replace(chain, joint=chain.joint.at(rows).changed(change), columns=columns, count=len(rows))
