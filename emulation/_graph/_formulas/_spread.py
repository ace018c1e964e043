"""What the cloud gives of one output of a formula: its moments, its regression on the normals, and its quantiles."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from _linkgasp_common.turns import shortest_way

from ..._expressions import Label
from ..._numerics import Array, Mask, mean_and_offsets, weighted_mean, weighted_quantiles
from ..._outputs import NodeFormula
from ..._variables import Encoding
from .._gaps import NEGLIGIBLE_CHANCE
from .._propagated import EVERY_CELL
from ._chain import Denominator, Evaluated, FormulaChain, Step
from ._weighing import weigh


class Summary(NamedTuple):
    """One variable at n points. All is finite, and is zero where the variable is never defined."""

    mean: Array  # (n,) on its latent scale
    variance: Array
    natural_mean: Array
    natural_variance: Array
    by_normals: Array  # (n, D) the expected slopes of its latent value
    curvature: Array  # (n, d, d) and its expected second derivatives by the main normals
    undefined: Array  # (n,) the chance that it is undefined
    near_pole: Array  # (n, denominators) the weight lost near the zero of each
    has_branches: Mask  # (n,) the same at every point
    label: Label  # (n,) of the branch at the cloud's centre
    elsewhere: Array  # (n,) the chance of any other


def summarise(chain: FormulaChain, encodings: Mapping[str, Encoding]) -> tuple[dict[str, Summary], list[Denominator]]:
    """Summarise each end of a chain, and list the denominators that the summaries refer to."""
    points = chain.joint.cloud.points
    main = points[:, : len(chain.joint.factors)]
    products = (main[:, :, None] * main[:, None, :]).reshape(len(main), -1)
    pieces: dict[str, list[Summary]] = {end: [] for end in chain.ends}
    for rows in chain.chunks():
        evaluated = chain.evaluate(rows, points)
        for end in chain.ends:
            pieces[end].append(_summary(chain, rows, evaluated, end, encodings[end], products))
    joined = {end: Summary(*map(np.concatenate, zip(*each, strict=True))) for end, each in pieces.items()}
    return joined, list(evaluated.margins)


def _summary(
    chain: FormulaChain, rows: slice, evaluated: Evaluated, end: str, encoding: Encoding, products: Array
) -> Summary:
    """Summarise one end at a chunk of the points, given the `products` (N, d * d) of the main normals."""
    weights, undefined, near_pole = weigh(chain, rows, evaluated, end)
    natural_mean, offsets = mean_and_offsets(evaluated.values[end], weights, encoding.period)
    weighted = weights * offsets
    natural_variance = np.einsum("nk,nk->n", weighted, offsets)
    mean = natural_mean
    variance = natural_variance
    if not encoding.output_law.is_identity:
        mean, offsets = weighted_mean(encoding.output_law.encode(evaluated.values[end]), weights)
        weighted = weights * offsets
        variance = np.einsum("nk,nk->n", weighted, offsets)

    lost = np.zeros((len(mean), len(evaluated.margins)))
    for k, denominator in enumerate(evaluated.margins):
        lost[:, k] = near_pole.get(denominator, 0.0)
    main = len(chain.joint.factors)
    labels = evaluated.labels.get(end, np.zeros((len(mean), 1), dtype=np.uint64))
    differs = labels != labels[:, :1]
    return Summary(
        mean=mean,
        variance=variance,
        natural_mean=natural_mean,
        natural_variance=natural_variance,
        by_normals=weighted @ chain.joint.cloud.points,
        curvature=(weighted @ products).reshape(len(mean), main, main),
        undefined=undefined,
        near_pole=lost,
        has_branches=np.full(len(mean), end in evaluated.labels),
        label=labels[:, 0].copy(),
        elsewhere=(weights * differs).sum(axis=1) if differs.any() else np.zeros(len(mean)),
    )


def chances_of_sides(gaps: Array, error: Array | float, weights: Array) -> Array:
    """Return the chances (2, ...) that gaps (..., N) on the cloud, with a normal error, are above zero and below it."""
    counted = np.where(np.isnan(gaps), 0.0, weights)
    sides = np.array([gaps > 0, gaps < 0], dtype=float)
    if np.any(error):
        has_error = np.greater(error, 0)
        above = ndtr(np.nan_to_num(gaps) / np.where(has_error, error, 1.0))
        sides = np.where(has_error, [above, 1 - above], sides)
    total = counted.sum(axis=-1)
    return (counted * sides).sum(axis=-1) / np.where(total > 0, total, 1.0)


@dataclass(frozen=True, slots=True, eq=False)
class CloudSpread:
    """The distribution of one output of a formula. It keeps no cloud, and makes it again for quantiles."""

    name: str
    chain: FormulaChain
    summary: Summary
    formula: NodeFormula | None

    @property
    def period(self) -> float | None:
        """The length of one turn, if it is an angle."""
        maker = next(formula for formula, outputs in self.chain.steps if self.name in outputs)
        return maker.encodings[self.name].period

    @property
    def exact(self) -> bool:
        """Whether it depends on nothing that is emulated."""
        return not self.chain.joint.variables

    @property
    def unbounded(self) -> Mask:
        """Whether, at each point, it has no variance since a denominator may be zero."""
        return self.summary.near_pole.sum(axis=1) > NEGLIGIBLE_CHANCE

    @property
    def undefined(self) -> Array:
        """The chance, at each point, that it is undefined."""
        return self.summary.undefined

    @property
    def reads(self) -> list[str]:
        """The emulated variables of which it is a function."""
        return list(self.chain.joint.variables)

    @property
    def reads_correlated(self) -> Mask:
        """Whether, at each point, any two of those are correlated."""
        return np.asarray(np.tril(self.chain.joint.root, -1).any(axis=(1, 2)))

    def at(self, rows: slice, latent: Mapping[str, Array]) -> Array:
        """Return its natural values (n, N), given what it `reads` as (n, N) or (n, N, cells) on their own scales."""
        return self.chain.at_values(rows, latent)[self.name]

    def smoothed(self, encoding: Encoding) -> "CloudSpread":
        """Return that of its formula's smooth stand-in, which has the same mean, or else itself."""
        if not (self.formula and self.formula.smooth_program):
            return self
        formula = self.formula.smoothed
        chain = replace(self.chain, ends=[self.name], steps=[Step(formula, [self.name])])
        return CloudSpread(self.name, chain, summarise(chain, {self.name: encoding})[0][self.name], formula)

    def chances(self, level: Array | float, error: Array | float) -> tuple[Array, Array]:
        """Return the chances (n,) that it is strictly above a natural level and below it, given that it is defined.

        `error` is the standard deviation of a normal error that is added to it, and may be zero.
        """
        cloud = self.chain.joint.cloud
        pieces = []
        for rows in self.chain.chunks():
            gaps = self.chain.evaluate(rows, cloud.points).values[self.name] - level
            pieces.append(chances_of_sides(gaps, error, cloud.weights))
        above, below = np.hstack(pieces)
        return above, below

    def natural_moments(self, at: slice = EVERY_CELL) -> tuple[Array, Array]:
        """Return the mean and the variance in natural units."""
        return self.summary.natural_mean, self.summary.natural_variance

    def quantiles(self, probabilities: Array) -> Array:
        """Return quantiles (n, probabilities) in natural units, given that it is defined."""
        cloud = self.chain.joint.cloud
        pieces = []
        for rows in self.chain.chunks():
            values = self.chain.evaluate(rows, cloud.points).values[self.name]
            if self.period:  # they go on past the seam, so that they are in order
                mean = self.summary.natural_mean[rows, None]
                values = mean + shortest_way(values - mean, self.period)
            pieces.append(weighted_quantiles(values, cloud.weights, probabilities))
        return np.concatenate(pieces)
