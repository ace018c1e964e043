"""The output of a formula that is a field. Each cell is to the cloud what a scalar output is.

Only averages over the cells are kept. A cell's own moments are worked out from the cloud again when they are asked for.

Shapes: there are n points, N points in the cloud, c cells, and f factors and remainders.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypedDict

import numpy as np
from scipy.special import ndtri

from ..._gp import Moments
from ..._numerics import Array, Indices, Mask, weighted_quantiles
from ..._outputs import NodeFormula, chance_of_bound, clipped
from .._gaps import NEGLIGIBLE_CHANCE, Gap
from .._node import Node
from .._propagated import EVERY_CELL, Propagated
from .._source_covariance import SourceCovariance
from .._variance_terms import Fractions, mix, ratio, variance_terms
from ._chain import FormulaChain
from ._clipped_cells import ClippedCells, clipped_cells, is_clipped
from ._joint_normal import JointNormal
from ._spread import chances_of_sides
from ._weighing import Weighed, weigh

# One point's cloud is held for at most this many values at a time, which take 32 MB.
_MOST_VALUES = 2**22


class CellSummary(NamedTuple):
    """Some cells at some points. The cells are the last axis, and all is zero where the field is never defined."""

    mean: Array  # (n, c) on the latent scale
    variance: Array
    natural_mean: Array
    natural_variance: Array
    effects: Array  # (n, f, c) of one standard deviation of each factor
    importance: Array  # (n, f, c) the squared effects to second order, by which what is not linear is divided


def cell_blocks(chain: FormulaChain, at: slice | Indices = EVERY_CELL) -> list[slice | Indices]:
    """Cut these cells of a chain's one end into blocks whose clouds fit in memory."""
    cells = np.arange(chain.grids[chain.ends[0]].size)[at]
    size = max(_MOST_VALUES // len(chain.joint.cloud.weights), 1)
    if len(cells) <= size:
        return [at]
    return [cells[start : start + size] for start in range(0, len(cells), size)]


def centred(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the means (n, c) of values (n, N, c) under weights (n, N), and their deviations (n, c, N).

    As in `weighted_mean`, a value with no weight may be NaN, and equal values have no deviations at all.
    """
    counted = weights > 0
    reference = np.where(
        counted.any(axis=1, keepdims=True), values[np.arange(len(values)), weights.argmax(axis=1)], 0.0
    )
    offsets = values.swapaxes(1, 2) - reference[:, :, None]
    if not counted.all():
        offsets = np.where(counted[:, None], offsets, 0.0)
    shift = offsets @ weights[:, :, None]
    offsets -= shift
    return reference + shift[:, :, 0], offsets


def _summaries(chain: FormulaChain, formula: NodeFormula, at: slice | Indices) -> Iterator[tuple[CellSummary, Weighed]]:
    """Summarise these cells of a chain's one end, at each chunk of the points in turn."""
    (end,) = chain.ends
    for rows in chain.chunks():
        joint = replace(chain.joint, root=chain.joint.root[rows], remainder_root=chain.joint.remainder_root[rows])
        if is_clipped(chain):
            closed = clipped_cells(chain, rows, at)
            always_defined = np.zeros(len(closed.by_normals))
            yield _summary_of_clipped(joint, closed), Weighed(joint.cloud.weights[None], always_defined, {})
            continue
        blocks = []
        for cells in cell_blocks(chain, at):
            evaluated = chain.evaluate(rows, joint.cloud.points, cells)
            weighed = weigh(chain, rows, evaluated, end)
            blocks.append(summary_of_cells(joint, evaluated.cells[end], weighed.weights, formula, end))
        yield CellSummary(*(np.concatenate(each, axis=-1) for each in zip(*blocks, strict=True))), weighed


def _summary_of_clipped(joint: JointNormal, cells: ClippedCells) -> CellSummary:
    """Summarise clipped normals. A cell's expected slope is the latent's, times its chance of being off the bounds."""
    moments = clipped(cells.latent, cells.low, cells.high)
    of_latent = np.stack(joint.effects(cells.by_normals), axis=1)
    effects = of_latent * (1 - chance_of_bound(cells.latent, cells.low, cells.high))[:, None]
    importance = np.square(of_latent) * ratio(moments.variance, cells.latent.variance)[:, None]
    return CellSummary(moments.mean, moments.variance, moments.mean, moments.variance, effects, importance)


def summary_of_cells(joint: JointNormal, values: Array, weights: Array, formula: NodeFormula, end: str) -> CellSummary:
    """Summarise natural values (n, N, c) on the cloud."""
    law = formula.encodings[end].output_law
    natural_mean, offsets = centred(values, weights)
    weighted = offsets * weights[:, None]
    natural_variance = np.einsum("nck,nck->nc", weighted, offsets)
    mean, variance = natural_mean, natural_variance
    if not law.is_identity:
        mean, offsets = centred(law.encode(values), weights)
        weighted = offsets * weights[:, None]
        variance = np.einsum("nck,nck->nc", weighted, offsets)

    count, cells = mean.shape
    points = joint.cloud.points
    by_normals = (weighted @ points).swapaxes(1, 2)
    # Conditioning on its being defined can leave the slopes too long for the variance.
    by_normals *= np.sqrt(np.minimum(ratio(variance, np.square(by_normals).sum(axis=1)), 1.0))[:, None]
    effects = np.zeros((count, len(joint.factors) + len(joint.remainders), cells))
    for k, effect in enumerate(joint.effects(by_normals)):
        effects[:, k] = effect
    importance = np.square(effects)
    main = points[:, : len(joint.factors)]
    for k in range(len(joint.factors)):
        with_factor = (joint.root[:, k] @ main.T)[:, :, None] * main
        importance[:, k] += np.square(weighted @ with_factor).sum(axis=2) / 2
    return CellSummary(mean, variance, natural_mean, natural_variance, effects, importance)


class _Division(NamedTuple):
    """A variance as terms, each with its fractions by model and those that are noise."""

    slopes: dict[str, Array]  # (n, c) by each source
    linear: list[tuple[Array, Fractions, Fractions]]
    nonlinear: Array
    heirs: list[tuple[Array, Fractions, Fractions]]  # the weight of each factor in what is not linear


def _divided(
    joint: JointNormal, known: Mapping[str, Propagated], variance: Array, effects: Array, importance: Array
) -> _Division:
    """Trace a variance to the sources. It is (n, c) for each cell, or (n,) for the total over the `effects`."""
    factors = [*joint.factors, *joint.remainders]
    slopes: dict[str, Array] = {}
    for k, factor in enumerate(factors):
        slope = ratio(effects[:, k], np.sqrt(factor.variance)[:, None])
        for source, by_source in factor.sensitivity.items():
            slopes[source] = slopes.get(source, 0.0) + slope * by_source[:, None]
    terms = variance_terms(
        slopes, known, SourceCovariance.summed_terms if variance.ndim == 1 else SourceCovariance.terms
    )
    # The variance is at least its linear part (Bessel's inequality). For a linear formula they differ by rounding.
    nonlinear = np.maximum(variance - sum(term.size for term in terms), 0.0)
    # Where nothing has an effect to second order, the factors that vary share what there is evenly.
    importance = np.where(importance.sum(axis=1, keepdims=True) > 0, importance, 1.0)
    heirs = [
        ((importance[:, k].T * (factor.variance > 0)).T, dict(factor.fractions), dict(factor.noise_fractions))
        for k, factor in enumerate(factors)
    ]
    linear = [(term.size, term.source.source_fractions, term.source.source_noise_fractions) for term in terms]
    return _Division(slopes, linear, nonlinear, heirs)


@dataclass(frozen=True, slots=True, eq=False)
class FormulaCells:
    """The distribution of each cell of a field that a formula makes. It is both its `Spread` and its `CellMoments`."""

    chain: FormulaChain  # to this field alone
    formula: NodeFormula
    known: Mapping[str, Propagated]  # upstream
    upstream_slopes: dict[str, Array]  # (n, k) by each source, whose products add up to their means over the cells
    residue: Array  # (n,) the variance that is not linear in the sources, averaged over the cells
    span: float  # the range of its means, over all points and cells
    unbounded: Mask
    undefined: Array
    _latest: dict[bytes, CellSummary] = field(default_factory=dict)

    @property
    def exact(self) -> bool:
        """Whether it depends on nothing that is emulated."""
        return not self.chain.joint.variables

    @property
    def reads(self) -> list[str]:
        """The emulated variables of which it is a function."""
        return list(self.chain.joint.variables)

    def at(self, rows: slice, latent: Mapping[str, Array]) -> Array:
        """Return its natural values (n, N, cells), given what it `reads` on their own scales."""
        (end,) = self.chain.ends
        return self.formula.off_grid(end, self.chain.at_values(rows, latent)[end])

    def chances(self, level: Array | float, error: Array | float) -> tuple[Array, Array]:
        """Return each cell's chances (n, cells) of being strictly above its natural level, and below it.

        `error` is the standard deviation of a normal error that is added to each cell, and may be zero.
        """
        (end,) = self.chain.ends
        cloud = self.chain.joint.cloud
        levels, errors, _ = np.broadcast_arrays(level, error, np.empty(self.chain.grids[end].size))
        sides = np.empty((2, self.chain.count, len(levels)))
        for rows in self.chain.chunks():
            for cells in cell_blocks(self.chain):
                gaps = self.chain.evaluate(rows, cloud.points, cells).cells[end] - levels[cells]
                sides[:, rows, cells] = chances_of_sides(gaps.swapaxes(1, 2), errors[cells, None], cloud.weights)
        return sides[0], sides[1]

    def mean(self, at: slice = EVERY_CELL) -> Array:
        """Return the latent mean (n, cells) of these cells."""
        return self._of(at).mean

    def variance(self, at: slice = EVERY_CELL) -> Array:
        """Return the latent variance (n, cells) of these cells."""
        return self._of(at).variance

    def natural_moments(self, at: slice = EVERY_CELL) -> tuple[Array, Array]:
        """Return the mean and the variance (n, cells) of these cells in natural units."""
        summary = self._of(at)
        return summary.natural_mean, summary.natural_variance

    def share(self, model: str | None, at: slice = EVERY_CELL) -> Array:
        """Return the fraction (n, cells) of each cell's variance that one model causes, or with None that is noise."""
        summary = self._of(at)
        division = _divided(self.chain.joint, self.known, summary.variance, summary.effects, summary.importance)
        zero = np.zeros(summary.variance.shape)

        def counted(terms: Sequence[tuple[Array, Fractions, Fractions]]) -> Array:
            parts = [size.T * (own.get(model, 0.0) if model else sum(noise.values())) for size, own, noise in terms]
            return sum(parts, zero.T).T

        inherited = ratio(counted(division.heirs), sum((weight for weight, _, _ in division.heirs), zero))
        total = sum((size for size, _, _ in division.linear), division.nonlinear)
        return ratio(counted(division.linear) + division.nonlinear * inherited, total)

    def linearised(self, at: slice | Indices) -> tuple[Array, dict[str, Array]]:
        """Return the latent mean (n, cells) of these cells, and their expected slopes by each source.

        The slope by the field's own source gives each cell the variance that the others do not explain.
        """
        summary = self._of(at)
        division = _divided(self.chain.joint, self.known, summary.variance, summary.effects, summary.importance)
        own = np.sqrt(ratio(division.nonlinear, self.residue[:, None]))
        return summary.mean, division.slopes | {self.chain.ends[0]: own}

    def quantiles(self, probabilities: Array) -> Array:
        """Return quantiles (n, cells, probabilities) in natural units, given that it is defined."""
        (end,) = self.chain.ends
        cloud = self.chain.joint.cloud
        quantiles = np.empty((self.chain.count, self.chain.grids[end].size, len(probabilities)))
        for rows in self.chain.chunks():
            if is_clipped(self.chain):
                latent, _, low, high = clipped_cells(self.chain, rows, EVERY_CELL)
                offsets = np.sqrt(latent.variance)[..., None] * ndtri(probabilities)
                quantiles[rows] = np.clip(latent.mean[..., None] + offsets, low, high)
                continue
            for cells in cell_blocks(self.chain):
                values = self.chain.evaluate(rows, cloud.points, cells).cells[end].swapaxes(1, 2)
                found = weighted_quantiles(values.reshape(-1, len(cloud.weights)), cloud.weights, probabilities)
                quantiles[rows, cells] = found.reshape(*values.shape[:2], len(probabilities))
        return quantiles

    def _of(self, at: slice | Indices) -> CellSummary:
        """Summarise these cells at every point. The latest summary is kept for the next statistic."""
        key = np.arange(self.chain.grids[self.chain.ends[0]].size)[at].tobytes()
        summary = self._latest.get(key)
        if summary is None:
            pieces = [piece for piece, _ in _summaries(self.chain, self.formula, at)]
            summary = CellSummary(*map(np.concatenate, zip(*pieces, strict=True)))
            self._latest.clear()
            self._latest[key] = summary
        return summary


class Averages(NamedTuple):
    """A field at n points, averaged over its cells."""

    mean: Array
    variance: Array
    extremes: Array  # (n, 2) the least and the greatest of the cells' means
    effects: Array  # (n, f, k) whose products add up to the means of those of the cells' effects
    importance: Array  # (n, f)
    undefined: Array


def averaged(summary: CellSummary, undefined: Array) -> Averages:
    """Average a summary over its cells."""
    effects = summary.effects / np.sqrt(summary.mean.shape[1])
    return Averages(
        mean=summary.mean.mean(axis=1),
        variance=summary.variance.mean(axis=1),
        extremes=np.column_stack([summary.mean.min(axis=1), summary.mean.max(axis=1)]),
        effects=np.asarray(np.linalg.qr(effects.swapaxes(1, 2), mode="r")).swapaxes(1, 2),
        importance=summary.importance.mean(axis=2),
        undefined=undefined,
    )


class Traced(TypedDict):
    """The fields of a `Propagated` that say where its variance comes from."""

    fractions: Fractions
    sensitivity: dict[str, Array]
    source: Array
    source_fractions: Fractions
    noise_fractions: Fractions
    source_noise_fractions: Fractions


def traced_cells(
    name: str, joint: JointNormal, known: Mapping[str, Propagated], whole: Averages
) -> tuple[dict[str, Array], Traced]:
    """Trace the mean variance of a variable's cells to the sources. Also return its slopes (n, k) by each of them."""
    slopes, linear, nonlinear, heirs = _divided(joint, known, whole.variance, whole.effects, whole.importance)
    inherited = mix([(weight, fractions) for weight, fractions, _ in heirs])
    inherited_noise = mix([(weight, noise) for weight, _, noise in heirs])
    terms = [*linear, (nonlinear, inherited, inherited_noise)]
    lengths = {source: np.linalg.norm(each, axis=1) for source, each in slopes.items()}
    return slopes, Traced(
        fractions=mix([(size, fractions) for size, fractions, _ in terms]),
        sensitivity=lengths | {name: np.ones(len(nonlinear))},
        source=nonlinear,
        source_fractions=inherited,
        noise_fractions=mix([(size, noise) for size, _, noise in terms]),
        source_noise_fractions=inherited_noise,
    )


def field_through_formula(
    node: Node, formula: NodeFormula, chain: FormulaChain, known: Mapping[str, Propagated]
) -> Propagated:
    """Return the field that is a chain's one end, as the mean over its cells."""
    (name,) = chain.ends
    zero = np.zeros(chain.count)
    pieces = []
    near_poles: dict[object, Array] = {}
    for rows, (summary, weighed) in zip(chain.chunks(), _summaries(chain, formula, EVERY_CELL), strict=True):
        pieces.append(averaged(summary, weighed.undefined))
        for denominator, lost in weighed.near_pole.items():
            near_poles.setdefault(denominator, zero.copy())[rows] = lost
    whole = Averages(*map(np.concatenate, zip(*pieces, strict=True)))
    gap = Gap(formula.model, name, whole.undefined, near_poles, lambda row: chain.why_undefined(name, row))

    slopes, traced = traced_cells(name, chain.joint, known, whole)
    span = float(np.ptp(whole.extremes[gap.defined])) if gap.defined.any() else 0.0
    unbounded = sum(near_poles.values(), zero) > NEGLIGIBLE_CHANCE
    cells = FormulaCells(chain, formula, dict(known), slopes, traced["source"], span, unbounded, whole.undefined)
    by_column = np.zeros((chain.count, len(node.sources)))
    return Propagated(
        moments=Moments(whole.mean, whole.variance, zero, by_input=by_column, slopes=by_column, noise=zero),
        encoding=node.encodings[name],
        spread=cells,
        formula_cells=cells,
        gaps=(gap,),
        **traced,
    )
