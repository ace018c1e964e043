"""From the candidates that a rule chose for a use to proposals, each with what the emulator expects of it.

A use is a simulator's place in the graph.
"""

import math

import numpy as np

from emulation import EmulationError, LinkedGaSP, Node
from emulation._support import Region

from ..._fitting import Array, Columns, inputs_of, nonlinear_scales
from ..._record import Points, Proposed, State, why_any_unusable
from .._acquisition import Scorer
from .._space import as_sent, inputs_at, point_at, proposal_for, runs_to_repeat


def proposals_at(
    state: State, emulator: LinkedGaSP, scorer: Scorer, use: str, chosen: Array, rng: np.random.Generator
) -> list[Proposed]:
    """A run of the use's simulator for each of these candidates (n, d), or a replicate that is as good."""
    node = emulator.nodes[use]
    values, _ = scorer.values(chosen)
    if isinstance(state.candidates, dict):
        values |= _own_values(scorer.region, state.candidates, chosen)
    sent = as_sent(node.reads, values, scorer.tried[use].rounding)

    x = node.columns(sent)
    repeats = runs_to_repeat(state, node, sent)
    if repeats:
        x[list(repeats)] = node.columns(inputs_of(state, node, list(repeats.values())))
    expectations = _expectations(node, x)

    proposals = []
    for row, expected in enumerate(expectations):
        if row in repeats:
            inputs = repeats[row].inputs
            point = repeats[row].point if repeats[row].place == use else None
        else:
            one_row = {name: column[row : row + 1] for name, column in (values | sent).items()}
            inputs = inputs_at(emulator, node, one_row, rng)
            point = point_at(values, row, state.system.inputs)
        scales = nonlinear_scales({output: node.encodings[output].scale for output in expected})
        proposals.append(proposal_for(state, use, inputs, "adaptive", point=point, expected=expected, scales=scales))
    return proposals


def require_usable(state: State, proposal: Proposed) -> None:
    """Raise an EmulationError if no emulator could take the run's inputs, or what is expected of it is not finite."""
    expected = [number for moments in (proposal.expected or {}).values() for number in moments]
    if why_any_unusable(state.system, proposal.inputs) or not all(math.isfinite(number) for number in expected):
        raise EmulationError(
            f'The emulators predict extreme or invalid values for the next run of model "{proposal.model}".'
        )


def _own_values(region: Region, candidates: Points, chosen: Array) -> Columns:
    """The user's own values for these candidates, to the last digit, which a trip through the unit cube may change."""
    unit = region.unit(candidates)
    rows = [int(np.abs(unit - point[: unit.shape[1]]).sum(axis=1).argmin()) for point in chosen]
    return {name: np.array([column[row] for row in rows]) for name, column in candidates.items()}


def _expectations(node: Node, x: Array) -> list[dict[str, tuple[float, float]]]:
    """For each row of x (n, p), the latent mean and variance of each plain number that has varied.

    The variance is without its scaling, since the run's standardised error will serve to set that scaling.
    """
    expectations: list[dict[str, tuple[float, float]]] = [{} for _ in x]
    for output, model in node.outputs.items():
        if model.flat or not model.scalar or output in node.latent_outputs:
            continue
        predicted = model.predict(x)
        scaling = node.gasps[output].inflation if output in node.gasps else 1.0
        for expected, mean, variance in zip(expectations, predicted.mean, predicted.variance, strict=True):
            expected[output] = (float(mean), float(variance) / scaling)
    return expectations
