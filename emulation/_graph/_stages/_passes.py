"""Passes through all the stages of a graph (section 4 of the paper). `_stage.py` explains their arguments."""

from collections.abc import Mapping, Sequence, Set

import numpy as np

from ..._numerics import Array
from .._loops import Flags
from .._propagated import nan_where_unsolved
from .._shared_errors import JointDraws, shared_parts
from ._stage import DrawPass, ForwardPass, Stage


def needed_stages(stages: Sequence[Stage], needed: Set[str]) -> list[Stage]:
    """Return the stages that make any of the needed variables."""
    return [stage for stage in stages if any(not needed.isdisjoint(node.outputs) for node in stage.nodes)]


def forward(stages: Sequence[Stage], columns: Mapping[str, Array], needed: Set[str], covariances: bool) -> ForwardPass:
    """Propagate the needed variables, which the finished pass holds as `known`."""
    state = ForwardPass(
        columns, needed, covariances, shared=shared_parts(node for stage in stages for node in stage.nodes)
    )
    for stage in needed_stages(stages, needed):
        state.known.update(stage.propagate(state))
    return state


def means(
    stages: Sequence[Stage], columns: Mapping[str, Array], needed: Set[str], covariances: bool
) -> dict[str, Array]:
    """Return the same means as `forward`, but skip the variances of the outputs, all scalar, that no model reads."""
    stages = needed_stages(stages, needed)
    read = {name for stage in stages for node in stage.nodes for name in node.inputs}
    known = forward(stages, columns, read, covariances).known
    result = {name: variable.moments.mean for name, variable in known.items()}
    state = ForwardPass(columns, needed, covariances, known)
    for stage in stages:
        result |= stage.means(state)
    return result


def draw(
    stages: Sequence[Stage], columns: Mapping[str, Array], needed: Set[str], rng: np.random.Generator
) -> dict[str, Array]:
    """Make one draw of the linked emulator (section S.3) at each point.

    A field is given by its coefficients. A draw is NaN where a loop that it depends on has no solution.
    """
    state = DrawPass(columns, needed, rng, shared=JointDraws(node for stage in stages for node in stage.nodes))
    values: dict[str, Array] = {}
    solved: dict[str, Flags] = {}
    for stage in needed_stages(stages, needed):
        flags = [solved[name] for node in stage.nodes for name in node.inputs if name in solved]
        drawn = stage.draw(state)
        values |= drawn.values
        state.passed_on.update(drawn.passed_on)
        if drawn.solved is not None:
            flags.append(drawn.solved)
        if flags:
            outputs = [name for node in stage.nodes for name in node.outputs]
            all_solved: Flags = np.all(flags, axis=0)
            solved |= dict.fromkeys(outputs, all_solved)
    return {name: nan_where_unsolved(each, solved[name]) if name in solved else each for name, each in values.items()}
