"""A formula's outputs as variables of the graph, with their variance traced to the models upstream.

The part of the variance that is linear in the emulated variables goes to their sources, by the expected slopes. What is
left is the output's own source. It goes to the factors in proportion to their effects, to second order. So the formula
itself never has a share.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._gp import Moments
from ..._numerics import Array, serial_blas
from ..._outputs import NodeFormula
from ..._variables import LINEAR
from .._gaps import Gap
from .._merging import merged
from .._node import Node
from .._propagated import Propagated
from .._variance_terms import mix, ratio, variance_terms
from ._cells import field_through_formula
from ._chain import Denominator, FormulaChain, route
from ._classes import as_class
from ._mixed_spread import MixedSpread
from ._readers import chain_through_readers
from ._spread import CloudSpread, Summary, summarise


def _chains_of(
    formula: NodeFormula, outputs: Sequence[str], known: Mapping[str, Propagated], columns: Mapping[str, NDArray[Any]]
) -> list[FormulaChain]:
    """Return chains to these outputs. Those that read the same emulated variables share one, and no others do."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for output in outputs:
        groups.setdefault(tuple(route([output], known, formula).emulated), []).append(output)
    return [FormulaChain.to(group, known, columns, formula) for group in groups.values()]


# A cloud's matrix products are too thin to gain from threads, and are many times slower when those wait for a core.
@serial_blas()
def through_formula(
    node: Node,
    formula: NodeFormula,
    outputs: Sequence[str],
    known: Mapping[str, Propagated],
    columns: Mapping[str, NDArray[Any]],
) -> dict[str, Propagated]:
    """Return these outputs of a formula's node, each after its scores, given all that is `known` upstream."""
    made = {}
    for name in outputs:
        if name in formula.grids:
            made[name] = field_through_formula(node, formula, FormulaChain.to([name], known, columns, formula), known)
    scalars = [name for name in outputs if name not in made]
    for chain in _chains_of(formula, [*scalars, *formula.scores_of(outputs)], known, columns):
        summaries, denominators = summarise(chain, formula.encodings)
        for name, summary in summaries.items():
            spread = CloudSpread(name, chain, summary, formula)
            if name in formula.scores:  # which has a value wherever its field has
                (gap,) = made[formula.scores[name].field].gaps
            else:
                gap = _gap_of(formula.model, spread, denominators)
            made[name] = _traced(node, spread, known, gap)
            if formula.classes:
                made[name] = as_class(made[name], len(formula.classes), known)
        made |= _through_mixtures(node, formula, chain, denominators, known, made, columns)
    return {name: made[name] for output in outputs for name in (*formula.scores_of([output]), output)}


def _through_mixtures(
    node: Node,
    formula: NodeFormula,
    usual: FormulaChain,
    denominators: Sequence[Denominator],
    known: Mapping[str, Propagated],
    made: Mapping[str, Propagated],
    columns: Mapping[str, NDArray[Any]],
) -> dict[str, Propagated]:
    """Work out again the ends `made` by the `usual` chain, where any mixture that it reads is in doubt."""
    read = [known[name] for name in usual.joint.variables]
    doubts = [each.in_doubt for each in read if each.mixture and each.in_doubt is not None]
    if not doubts:
        return {}
    in_doubt = np.any(doubts, axis=0)
    rows = np.flatnonzero(in_doubt)
    ends = {name: made[name] for name in usual.ends}
    for name, variable in ends.items():
        ends[name] = replace(variable, in_doubt=in_doubt if variable.in_doubt is None else in_doubt | variable.in_doubt)
    if not len(rows):
        return ends

    chain, as_taken = chain_through_readers(usual.ends, known, columns, formula)
    for name, summary in summarise(chain.at(rows), formula.encodings)[0].items():
        variable = ends[name]
        assert isinstance(variable.spread, CloudSpread)
        everywhere = Summary._make(np.zeros((chain.count, *each.shape[1:]), each.dtype) for each in summary)
        for whole, part in zip(everywhere, summary, strict=True):
            whole[rows] = part
        mixed = _traced(node, CloudSpread(name, chain, everywhere, formula), as_taken, variable.gaps[0])
        if formula.classes:
            mixed = as_class(mixed, len(formula.classes), as_taken)
        assert isinstance(mixed.spread, CloudSpread)
        spread = MixedSpread.of(variable.spread, rows, mixed.spread)
        gap = replace(_gap_of(formula.model, spread, denominators), why_undefined=spread.why_undefined)
        gaps = variable.gaps if name in formula.scores else (gap,)
        ends[name] = replace(merged(variable, in_doubt, mixed), spread=spread, gaps=gaps)
    return ends


def _gap_of(model: str, spread: CloudSpread, denominators: Sequence[Denominator]) -> Gap:
    """Say where an output of this model is undefined, or has no variance."""
    near_poles = dict(zip(denominators, spread.summary.near_pole.T, strict=True))
    return Gap(
        model, spread.name, spread.summary.undefined, near_poles, partial(spread.chain.why_undefined, spread.name)
    )


def _traced(node: Node, spread: CloudSpread, known: Mapping[str, Propagated], gap: Gap) -> Propagated:
    """Build one output from its summary."""
    summary = spread.summary
    joint = spread.chain.joint
    factors = [*joint.factors, *joint.remainders]
    zero = np.zeros(len(summary.mean))
    effects = joint.effects(_within_variance(summary))
    slopes = [ratio(effect, np.sqrt(factor.variance)) for effect, factor in zip(effects, factors, strict=True)]

    sensitivity: dict[str, Array] = {}
    for slope, factor in zip(slopes, factors, strict=True):
        for source, by_source in factor.sensitivity.items():
            sensitivity[source] = sensitivity.get(source, zero) + slope * by_source
    terms = variance_terms(sensitivity, known)
    # The variance is at least its linear part (Bessel's inequality). For a linear formula they differ by rounding.
    nonlinear = np.maximum(summary.variance - sum((term.size for term in terms), zero), 0.0)

    weights = [effect**2 for effect in effects]
    for k, curvature in enumerate(np.square(joint.root @ summary.curvature).sum(axis=2).T):
        weights[k] += curvature / 2
    # Where nothing has an effect to second order, the factors that vary share what there is evenly.
    any_effect = sum(weights, zero) > 0
    weights = [
        np.where(any_effect, each, 1.0) * (factor.variance > 0) for each, factor in zip(weights, factors, strict=True)
    ]
    inherited = mix([(weight, factor.fractions) for weight, factor in zip(weights, factors, strict=True)])
    inherited_noise = mix([(weight, factor.noise_fractions) for weight, factor in zip(weights, factors, strict=True)])

    linear = [(term.size, term.source.source_fractions) for term in terms]
    linear_noise = [(term.size, term.source.source_noise_fractions) for term in terms]
    by_column = np.zeros((len(zero), len(node.sources)))
    by_input = np.zeros(by_column.shape)
    scalars = [name for name, variable in joint.variables.items() if variable.field is None]
    for name, slope, effect in zip(scalars, slopes, effects, strict=False):
        if name in node.sources:
            by_column[:, node.sources.index(name)] = slope
            by_input[:, node.sources.index(name)] = effect**2
    return Propagated(
        moments=Moments(summary.mean, summary.variance, zero, by_input=by_input, slopes=by_column, noise=zero),
        fractions=mix([*linear, (nonlinear, inherited)]),
        sensitivity=sensitivity | {spread.name: zero + 1},
        source=nonlinear,
        source_fractions=inherited,
        encoding=node.encodings.get(spread.name, LINEAR),
        noise_fractions=mix([*linear_noise, (nonlinear, inherited_noise)]),
        source_noise_fractions=inherited_noise,
        spread=spread,
        gaps=(gap,),
        remainder_slopes=joint.remainder_slopes(summary.by_normals),
        in_doubt=summary.elsewhere > 0 if summary.has_branches.any() else None,
    )


def _within_variance(summary: Summary) -> Array:
    """Return the slopes by the normals, shortened where conditioning has left them too long for the variance."""
    explained = np.square(summary.by_normals).sum(axis=1)
    return summary.by_normals * np.sqrt(np.minimum(ratio(summary.variance, explained), 1.0))[:, None]
