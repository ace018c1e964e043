"""Passes through all the stages of a graph (section 4 of the paper). `_stage.py` explains their arguments."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace

import numpy as np

from ..._numerics import Array
from .._loops import Flags
from .._propagated import Propagated, nan_where_unsolved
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
        state.known.update(_with_inherited_gaps(stage, stage.propagate(state), state.known))
    return state


def _with_inherited_gaps(
    stage: Stage, made: dict[str, Propagated], known: Mapping[str, Propagated]
) -> dict[str, Propagated]:
    """Give each variable that a stage has made the gaps of what it depends on. In a loop that is all that is read."""
    inputs = [name for node in stage.nodes for name in node.inputs]
    is_loop = any(name in node.outputs for node in stage.nodes for name in inputs)
    with_gaps = {}
    for name, variable in made.items():
        needs = inputs if is_loop else stage.nodes[0].kind.needs(name)
        read = [made.get(each) or known.get(each) for each in needs]
        gaps = [gap for each in read if each for gap in each.gaps]
        with_gaps[name] = replace(variable, gaps=tuple(dict.fromkeys([*gaps, *variable.gaps]))) if gaps else variable
    return with_gaps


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

    A field is given by its coefficients. A draw is NaN where it depends on an unsolved loop or an undefined formula.
    """
    state = DrawPass(columns, needed, rng, shared=JointDraws(node for stage in stages for node in stage.nodes))
    values: dict[str, Array] = {}
    solved: dict[str, Flags] = {}
    for stage in needed_stages(stages, needed):
        flags = [solved[name] for node in stage.nodes for name in node.inputs if name in solved]
        drawn = stage.draw(state)
        values |= drawn.values
        state.drawn.update(drawn.values)
        state.passed_on.update(drawn.passed_on)
        if drawn.solved is not None:
            flags.append(drawn.solved)
        if flags:
            outputs = [name for node in stage.nodes for name in node.outputs]
            all_solved: Flags = np.all(flags, axis=0)
            solved |= dict.fromkeys(outputs, all_solved)
        for name in [name for name in _may_be_undefined(stage) if name in values]:
            defined = ~np.isnan(values[name].reshape(len(values[name]), -1)[:, 0])  # a field is undefined as a whole
            solved[name] = solved.get(name, defined) & defined
            state.passed_on[name] = np.nan_to_num(values[name])  # a GP cannot be given NaN
    return {name: nan_where_unsolved(each, solved[name]) if name in solved else each for name, each in values.items()}


def _may_be_undefined(stage: Stage) -> list[str]:
    """Return the stage's outputs and parts whose draws may be NaN."""
    nodes = [node for node in stage.nodes if node.kind.may_be_undefined]
    return list(dict.fromkeys(name for node in nodes for name in (*node.outputs, *node.all_parts)))
