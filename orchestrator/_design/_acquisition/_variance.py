"""The rule "variance", which runs where the predictive variance is largest. It is the paper's Algorithm 1.

A variable's variance is V1 + V2. V1 (`from_inputs`) comes from its uncertain inputs, and V2 (`from_emulator`) from its
own emulator. V1({k}) (`by_input`) is the part of V1 that input k causes alone.

A use is a simulator's place in the graph.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from emulation import LinkedGaSP, Moments, Node
from emulation._support import removed_by_runs

from ..._fitting import Array, Columns
from .._space import formula_making
from ._rule import Acquisition, Known, Rule, Scores
from ._situation import Situation

# Each use also scores this fraction of its part of the variance. That ranks its candidates when the algorithm's own
# choice cannot be run.
_TIE_BREAK = 1e-6


def _largest_variance(situation: Situation) -> Acquisition:
    """Algorithm 1, for any graph. A candidate is worth the larger of an output's V1 and V2, summed over the outputs."""

    def score(values: Columns, known: Known) -> Scores:
        scores = {use: _TIE_BREAK * part for use, part in situation.by_model(known).items()}
        for output, spread in situation.spreads.items():
            removed = removed_by_runs(known, output)
            if removed:
                _credit_simulators(situation.emulator, known[output].reducible, removed, spread, scores)
                continue
            moments = _without_noise(situation.emulator, known, output)
            worth = np.maximum(moments.from_inputs, moments.from_emulator) / spread**2
            _credit_uses(situation.emulator, known, output, worth, scores)
        return scores

    return score


def _credit_simulators(
    emulator: LinkedGaSP, shares: dict[str, Array], removed: dict[str, Array], spread: float, scores: dict[str, Array]
) -> None:
    """Score the candidates for an output that depends on a simulator with several uses.

    That simulator's error is in both V1 and V2, so the two cannot be compared. A candidate is instead worth the largest
    share that any simulator has over all its uses. Each use gets that in proportion to the variance `removed` by a run.
    """
    uses_of: dict[str, list[str]] = {}
    for use in shares:
        uses_of.setdefault(emulator.nodes[use].simulator, []).append(use)
    totals = np.array([sum(shares[use] for use in uses) for uses in uses_of.values()])
    largest = totals.argmax(axis=0)
    for position, uses in enumerate(uses_of.values()):
        worth = totals[position] * (largest == position) / spread**2
        falls = np.array([removed.get(use, shares[use]) for use in uses])
        most = falls.max(axis=0)
        for use, fall in zip(uses, falls, strict=True):
            scores[use] += worth * fall / np.where(most > 0, most, np.inf)


def _credit_uses(emulator: LinkedGaSP, known: Known, output: str, worth: Array, scores: dict[str, Array]) -> None:
    """Add each candidate's worth (n,) for one output to the score of the use that should be run there.

    If a variable's V2 is the larger, that is the variable's own use. Otherwise the same question is put to the input
    with the largest V1({k}). In a loop, where that would go round and round, it is the use with the largest share.
    So it is after a formula or a latent output, which have no V2, and may read their inputs through other formulas.
    """
    in_loops = {use for loop in emulator.loops for use in loop.models}
    passed_to = {output: worth}
    for name in reversed(list(known)):
        if name not in passed_to:
            continue
        node = emulator.producer(name)
        if not known[name].fractions:  # a formula that reads nothing uncertain
            continue
        if node.name in in_loops or not node.is_normal(name) or formula_making(emulator, name):
            shares = known[name].reducible
            largest = np.argmax(list(shares.values()), axis=0)
            for position, use in enumerate(shares):
                scores[use] += passed_to[name] * (largest == position)
            continue

        moments = _without_noise(emulator, known, name)
        is_own = moments.from_emulator >= moments.from_inputs
        scores[node.name] += passed_to[name] * is_own
        leading = _leading_column(emulator, known, node, moments.by_input)
        for column, source in enumerate(node.sources):
            if source in known:
                passed_to[source] = passed_to.get(source, 0.0) + passed_to[name] * (~is_own & (leading == column))


def _leading_column(emulator: LinkedGaSP, known: Known, node: Node, by_input: Array) -> NDArray[np.intp]:
    """For each candidate, the column with the largest V1({k}), of the use whose columns have most in all."""
    makers = [emulator.producer(name).name if name in known else None for name in node.sources]
    same_maker = np.array([[one is not None and one == other for one in makers] for other in makers])
    by_maker = by_input @ same_maker
    of_leading_maker = by_maker == by_maker.max(axis=1, keepdims=True)
    return np.where(of_leading_maker, by_input, -1).argmax(axis=1)


def _without_noise(emulator: LinkedGaSP, known: Known, name: str) -> Moments:
    """A variable's moments without the noise, whether its own or from upstream, since no run can remove that."""
    variable = known[name]
    moments = variable.moments
    if not variable.noise_fractions:
        return moments
    if name in emulator.producer(name).latent_outputs:  # all its variance comes from its latents
        return replace(moments, from_inputs=moments.variance - variable.noise, noise=0.0)
    reducible_fraction = np.ones(moments.by_input.shape)
    for column, source in enumerate(emulator.producer(name).sources):
        if source in known:
            reducible_fraction[:, column] -= sum(known[source].noise_fractions.values())
    own = moments.from_emulator - moments.noise
    return replace(
        moments,
        from_inputs=sum(variable.reducible.values()) - own,
        from_emulator=own,
        by_input=moments.by_input * reducible_fraction,
        noise=0.0,
    )


variance = Rule(_largest_variance, ignores_costs=True)
