"""The places in a system's graph, as a table of runs sees them.

A use is a simulator's place in the graph. A table has each use's values under that use's own names, so an import
treats a use as a model by itself until it has read a run. The run is then stored under its simulator's names.
"""

from simulators import Model, System

from .._rows import model_named


def places_of(system: System) -> dict[str, Model]:
    """Return a model for each use, with the use's variables and its simulator's constants and seed."""
    return {name: _place(system, name) for name in system.uses}


def place_named(system: System, name: str) -> Model:
    """Return the model of the use that the user has named."""
    return _place(system, name) if name in system.uses else model_named(system, name)


def _place(system: System, use: str) -> Model:
    simulator = system.simulator_of(use)
    if simulator.name == use:
        return simulator
    place = system.models[use].without((), constants=simulator.constants)
    place.seed = simulator.seed
    return place


def read_through_formulas(system: System, model: Model) -> set[str]:
    """Return a model's inputs, with those of every formula that they are worked out by."""
    found = set(model.inputs)
    queue = list(found)
    while queue:
        formula = system.formulas.get(system.producers.get(queue.pop(), ""))
        further = set(formula.inputs) - found if formula else set()
        found |= further
        queue += further
    return found
