"""The search for one simulator's hyperparameters: its ranges (length scales), kernels, nuggets and scales.

`Node.fit` does the searching. This module decides what it is given.

A field is a variable that is an array. An amendment is a recorded change to the system or the settings.
"""

from dataclasses import replace

import numpy as np

from emulation import Components, EmulationError, Node

from .._record import State, own_name
from ._components import BASIS_GROWTH, FEWEST_RUNS, MOST_COMPONENTS_READ, follows_formula, new_components
from ._encodings import current_encodings
from ._field_bases import affordable_components
from ._nodes import NodeCache, fit_options
from ._pools import has_outgrown_components, pool_of, pooled_outputs, usable_values
from ._scales import auto_scaled_outputs, possible_scales
from ._training_runs import training_data


class FieldNotEmulated(EmulationError):
    """A simulator reads a field that has no emulator yet, so its fit must wait for that of the field's maker."""


def searched_node(
    state: State,
    simulator: str,
    cache: NodeCache,
    *,
    start: Node | None,
    is_first_fit: bool,
    is_repeat: bool,
    most_runs: int | None = None,
) -> Node:
    """Fit the simulator's node by a search, which also sets out from the parameters of `start`.

    `is_first_fit` means that no scale has been chosen yet. `is_repeat` means that the simulator is being fitted again
    on a later pass round its loop. It then keeps its scales and components, so that the others' fits stand.
    With `most_runs`, the node is fitted to only so many of the runs, evenly spaced.
    """
    model = state.system.simulators[simulator]
    bare = cache.unfitted_node(state, simulator, affordable_components(state, simulator))
    _require_fields(state, bare, is_repeat=is_repeat)

    data = training_data(state, bare)
    if most_runs:
        count = len(data[model.outputs[0]])
        rows = np.unique(np.linspace(0, count - 1, most_runs).round().astype(int))
        data = {name: values[rows] for name, values in data.items()}

    scales = _scales_to_choose_from(state, simulator, is_repeat=is_repeat)
    encodings = current_encodings(state)
    if is_first_fit:
        encodings |= {name: replace(encodings[name], scale="linear") for name in scales}
    for output in model.outputs:
        if output not in scales and output not in state.system.fields and output not in state.system.choices:
            # Values off a fixed scale are dropped in silence. The campaign has warned of each, as its run came in.
            data[output] = np.where(encodings[output].admits(data[output]), data[output], np.nan)

    awaited = _outputs_awaiting_runs(state, simulator)
    node = Node.fit(
        bare.name,
        data,
        model.inputs,
        [output for output in model.outputs if output not in awaited],
        encodings=encodings,
        scales=scales,
        start=start,
        readings=bare.readings,
        components=_components_to_fit(state, simulator, cache, start, is_repeat=is_repeat),
        **fit_options(state, simulator),
    )
    if not awaited:
        return node
    return replace(node, unfitted={**node.unfitted, **awaited}, encodings={**encodings, **node.encodings})


def _require_fields(state: State, bare: Node, *, is_repeat: bool) -> None:
    """Raise FieldNotEmulated if the node reads a field that has no components."""
    for name in bare.inputs:
        if name not in state.system.fields or name in bare.readings:
            continue
        # In a loop one model must go first. It goes by the size of what is fed back, until that has components.
        if is_repeat or name not in state.system.fed_back(bare.name):
            raise FieldNotEmulated(f'It reads the field "{name}", which has no emulator yet.')


def _scales_to_choose_from(state: State, simulator: str, *, is_repeat: bool) -> dict[str, list[str]]:
    """For each output whose scale this search chooses, the scales that it may have."""
    scales = {name: possible_scales(state, name) for name in auto_scaled_outputs(state, simulator)}
    if is_repeat:
        return {name: possible for name, possible in scales.items() if state.scale(name) not in possible}
    return scales


def _components_to_fit(
    state: State, simulator: str, cache: NodeCache, start: Node | None, *, is_repeat: bool
) -> dict[str, int | Components]:
    """`Node.fit`'s `components`: for each field, the components to keep, or else the most to find."""
    system = state.system
    read_fields = {
        own_name(system, name) for use in system.uses.values() for name in use.inputs if name in system.fields
    }
    components: dict[str, int | Components] = dict.fromkeys(read_fields, MOST_COMPONENTS_READ)
    if start is not None:
        for name, field in start.fields.items():
            if len(field.y) < BASIS_GROWTH * field.components.runs and not field.leading[0].flat:
                components[name] = field.components
    if is_repeat:
        for name in read_fields.intersection(system.simulators[simulator].outputs):
            kept = cache.components(state, name)
            if kept:
                components[name] = kept

    for name in pooled_outputs(system, simulator):
        leader = pool_of(system, name)[0]
        if leader not in system.simulators[simulator].outputs or follows_formula(system, name):
            components[name] = _components_of_another(state, leader, cache)
        elif name == leader:
            components[name] = _components_of_pool(state, leader, cache, can_keep=is_repeat or start is not None)
    for name in pooled_outputs(system, simulator):  # its leader may be another output of this very fit
        leader = pool_of(system, name)[0]
        if leader in system.simulators[simulator].outputs:
            components[name] = components[leader]
    return components


def _components_of_another(state: State, leader: str, cache: NodeCache) -> Components:
    """A pool's components, which another simulator's fit has found or which follow a formula."""
    components = cache.components(state, leader)
    if not components:
        raise FieldNotEmulated(f'It shares the principal components of "{leader}", which has no emulator yet.')
    return components


def _components_of_pool(state: State, leader: str, cache: NodeCache, *, can_keep: bool) -> Components:
    """The components for the pool that this field leads: those that it has if they will do, or else new ones."""
    kept = cache.components(state, leader)
    if kept and can_keep and not has_outgrown_components(state, leader):
        return kept
    values = [value for name in pool_of(state.system, leader) for value in usable_values(state, name)]
    if len(values) < FEWEST_RUNS:
        raise FieldNotEmulated(f'"{leader}" has fewer than {FEWEST_RUNS} usable runs.')
    return new_components(state, leader, values)


def _outputs_awaiting_runs(state: State, simulator: str) -> dict[str, str]:
    """The outputs that an amendment added and that too few runs have given, each with that reason."""
    awaited = {}
    for output in state.system.simulators[simulator].outputs:
        if output in state.added and sum(output in run.outputs for run in state.good[simulator]) < FEWEST_RUNS:
            awaited[output] = f"It is new, and has had fewer than {FEWEST_RUNS} runs."
    return awaited
