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

from ..._numerics import Array, Indices, chunks, circular_mean
from ..._variables import Encoding
from .._gaps import NEGLIGIBLE_CHANCE
from .._variance_terms import ratio
from ._cells import cell_blocks, centred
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


def cell_gradients(
    chain: FormulaChain, inputs: Sequence[str], tangents: Sequence[JointNormal], longest: Array
) -> Array:
    """Differentiate the natural mean of each cell of a chain's one end, which gives (n, cells, k).

    The cells have no one direction of steepest slope, so a jump is looked for along every main normal.
    """
    (end,) = chain.ends
    main = len(chain.joint.factors)
    along_normals = [_shifted(chain.joint, np.tile(unit, (chain.count, 1))) for unit in np.eye(main)]
    directions = [*tangents, *along_normals]
    of_inputs = {name: np.eye(len(directions))[k] for k, name in enumerate(inputs) if name in chain.columns}
    points = chain.joint.cloud.points
    gradients = np.empty((chain.count, chain.grids[end].size, len(inputs)))
    steepness = np.zeros(gradients.shape[:2])  # of each cell that jumps
    for rows in chain.chunks(copies=len(directions)):
        _, variance, by_normals, weights = _cell_moments(chain, rows)
        slopes = np.zeros((*variance.shape, len(directions)))
        counted = np.zeros(slopes.shape)  # the weight of the points that have a slope
        for at in chunks(len(points), variance.size * len(directions), least=1):
            each = chain.derivatives(rows, points[at], directions, of_inputs)[end]
            slopes += np.einsum("kniq,ni->nqk", np.where(np.isfinite(each), each, 0.0), weights[:, at])
            counted += np.einsum("kniq,ni->nqk", np.isfinite(each), weights[:, at])
        gradients[rows] = np.where(counted > 0, slopes, np.nan)[..., : len(inputs)]
        mismatch = np.linalg.norm(slopes[..., len(inputs) :] - by_normals, axis=2)
        steepness[rows] = np.linalg.norm(by_normals, axis=2) * (mismatch > _MISMATCH * np.sqrt(variance))

    for k, name in enumerate(inputs):
        rough = np.flatnonzero(np.isfinite(longest[:, k]) & steepness.any(axis=1))
        if len(rough):
            slopes = _cells_differenced(chain, rough, name, tangents[k], longest[rough, k], steepness[rough])
            gradients[rough, :, k] = np.where(np.isnan(slopes), gradients[rough, :, k], slopes)
    return gradients


def _cell_moments(chain: FormulaChain, rows: slice) -> tuple[Array, Array, Array, Array]:
    """Return each cell's natural mean, variance and slopes by the main normals, and then the cloud's weights."""
    (end,) = chain.ends
    points = chain.joint.cloud.points
    blocks = []
    for cells in cell_blocks(chain):
        evaluated = chain.evaluate(rows, points, cells)
        weights = weigh(chain, rows, evaluated, end).weights
        mean, offsets = centred(evaluated.cells[end], weights)
        weighted = offsets * weights[:, None]
        mean[~weights.any(axis=1)] = np.nan
        blocks.append((mean, (weighted * offsets).sum(axis=2), weighted @ points[:, : len(chain.joint.factors)]))
    mean, variance, by_normals = map(np.hstack, zip(*blocks, strict=True))
    return mean, variance, by_normals, weights


def _cells_differenced(
    chain: FormulaChain, rows: Indices, name: str, tangent: JointNormal, step: Array, steepness: Array
) -> Array:
    """Difference along one input the means of the cells that have a `steepness` (rows, cells). The rest are NaN."""
    allowed = 2 * _DEVIATIONS_MOVED * np.linalg.norm(steepness, axis=1)
    for _ in range(_SHORTENINGS):
        sides = [_moved(chain, rows, name, tangent, each) for each in (-step, step)]
        below, above = (np.vstack([_cell_moments(side, at)[0] for at in side.chunks()]) for side in sides)
        slopes = (above - below) / (2 * step[:, None])
        change = np.linalg.norm((above - below) * (steepness > 0), axis=1)
        if (change <= 2 * allowed).all():
            break
        step = step * np.select([np.isnan(change), change > 2 * allowed], [0.1, ratio(allowed, change)], 1.0)
    return np.where(steepness > 0, slopes, np.nan)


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
        counts = np.isfinite(slopes) & (weights > 0)
        slopes = np.where(counts, slopes, 0.0)
        slopes[~counts.any(axis=2)] = np.nan  # every point lies on it, as with sqrt(x) at an input x of 0
        if encoding.period:
            weights = _pull_on_direction(evaluated.values[end], weights, encoding.period)
        natural[rows] = np.einsum("knc,nc->nk", slopes, weights)
        by_latent = np.where(weights != 0, weights * encoding.slope(evaluated.values[end]), 0.0)
        latent[rows] = np.einsum("knc,nc->nk", slopes, by_latent)
    return MeanGradients(latent, natural)


def _pull_on_direction(angles: Array, weights: Array, period: float) -> Array:
    """Return the derivative (n, N) of a circular mean by each of its angles."""
    _, offsets = circular_mean(angles, weights, period)
    pulls = weights * np.cos(offsets * (2 * np.pi / period))
    return ratio(pulls, pulls.sum(axis=1, keepdims=True))


def _differenced(
    chain: FormulaChain, encoding: Encoding, rows: Indices, name: str, tangent: JointNormal, step: Array, allowed: Array
) -> MeanGradients:
    """Difference the means along one input at these rows, over a step that changes them by about what is `allowed`."""
    (end,) = chain.ends
    for _ in range(_SHORTENINGS):
        below, above = (
            summarise(_moved(chain, rows, name, tangent, each), {end: encoding})[0][end] for each in (-step, step)
        )
        change = encoding.difference(above.mean, below.mean)
        defined = np.maximum(below.undefined, above.undefined) < 1 - NEGLIGIBLE_CHANCE
        width = np.where(defined, 2 * step, np.nan)
        too_long = np.abs(change) > 2 * allowed
        if not (too_long | ~defined).any():
            break
        step = step * np.select([~defined, too_long], [0.1, ratio(allowed, np.abs(change))], 1.0)
    return MeanGradients(change / width, encoding.difference(above.natural_mean, below.natural_mean) / width)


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
