"""Values for what a use reads from other models when there is no emulator to predict them: those of real runs.

A use is a simulator's place in the graph.
"""

from collections.abc import Sequence

import numpy as np

from emulation import Node

from ..._fitting import Columns, scores_of, simulator_name
from ..._record import State, as_used, formula_outputs, uses_read_by, why_off_scale, why_undeclared
from ..._stored import Inputs, Outputs
from .._space import count_of, part_way_to


def with_borrowed_links(state: State, node: Node, points: Columns, rng: np.random.Generator) -> Columns | None:
    """These points, each with the results of runs upstream that are drawn at random, and passed through any formulas.

    A point at which a formula is undefined is dropped. The result is None if there is nothing to draw from.
    """
    system = state.system
    values = dict(points)
    formulas = _formulas_before(state, node.name)
    read = dict.fromkeys(name for model in (node.name, *formulas) for name in system.models[model].inputs)
    for maker in uses_read_by(system, node.name):
        names = [name for name in read if system.producers.get(name) == maker]
        results = _results_to_draw_from(state, node, maker, names)
        if results:
            drawn = rng.integers(len(results), size=count_of(points))
            values |= {name: np.array([results[index][name] for index in drawn]) for name in names}
            values |= _as_read(state, node, names, values, rng)

    if formulas:
        values = _through_formulas(state, node, formulas, values)
        from_formulas = [name for name in values if system.producers.get(name) in formulas]
        values |= _as_read(state, node, from_formulas, values, rng)
    return values if all(name in values for name in node.inputs) else None


def _formulas_before(state: State, model: str) -> list[str]:
    """The formulas that lead to a model with no simulator between, each after those that it reads."""
    system = state.system
    order: list[str] = []
    seen = {model}

    def visit(reader: str) -> None:
        for maker in system.upstream(reader):
            if maker in system.formulas and maker not in seen:
                seen.add(maker)
                visit(maker)
                order.append(maker)

    visit(model)
    return order


def _results_to_draw_from(state: State, reader: Node, maker: str, names: list[str]) -> list[Outputs]:
    """The outputs of the maker's runs that have all these variables on their scales, or else any guesses of them."""

    def is_usable(outputs: Outputs, name: str) -> bool:
        scale = reader.encodings[name].scale if name in reader.inputs else state.scale(name)
        if name not in outputs:
            return False
        return not (why_undeclared(state.system, name, outputs[name]) or why_off_scale(name, outputs[name], scale))

    runs = as_used(state.system, maker, state.good[simulator_name(state.system, maker)])
    results = [run.outputs for run in runs if all(is_usable(run.outputs, name) for name in names)]
    if not results and set(names) <= set(state.system.fed_back(reader.name)):
        return [{name: state.guess(name) for name in names}]
    return results


def _as_read(state: State, node: Node, names: Sequence[str], values: Columns, rng: np.random.Generator) -> Columns:
    """The scores of any fields among these that the node reads, and nearer values of any numbers from its own loop."""
    system = state.system
    found: Columns = {}
    for name in names:
        if name not in node.inputs:
            continue
        if name in system.fields:
            found |= scores_of(state, node, name, values[name].tolist())
        elif system.producers[name] in system.loop_of(node.name):
            found[name] = part_way_to(state, node.name, name, values[name], rng)
    return found


def _through_formulas(state: State, node: Node, formulas: Sequence[str], values: Columns) -> Columns:
    """The rows at which the formulas give all that the node reads, with their outputs. Guesses stand in for runs."""
    system = state.system
    guesses = {name: state.guess(name) for model in (node.name, *formulas) for name in system.fed_back(model)}
    rows: list[Inputs] = []
    for row in zip(*(column.tolist() for column in values.values()), strict=True):
        known = guesses | dict(zip(values, row, strict=True))
        for formula in formulas:
            if all(name in known for name in system.formulas[formula].inputs):
                known |= formula_outputs(state, formula, known).outputs
        if all(name in known for name in node.inputs) and not state.off_scale_reasons(known):
            rows.append(known)
    if not rows:
        return {}
    return {name: np.array([row[name] for row in rows]) for name in dict.fromkeys([*values, *node.inputs])}
