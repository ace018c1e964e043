"""The step between a simulator's names, under which runs are stored, and those of each of its uses.

A use is a simulator's place in the graph.
"""

from collections.abc import Sequence
from dataclasses import replace

from simulators import System

from ._run import Run


def as_used(system: System, use: str, runs: Sequence[Run]) -> list[Run]:
    """Return runs of a use's simulator with their inputs and outputs under the names that the use gives them."""
    place = system.uses[use]
    if place.name == place.simulator:
        return list(runs)
    names = place.names
    return [
        replace(
            run,
            inputs={names[name]: value for name, value in run.inputs.items()},
            outputs={names[name]: value for name, value in run.outputs.items()},
        )
        for run in runs
    ]


def own_name(system: System, output: str) -> str:
    """Return the name under which the runs of its simulator hold an output. A formula's output keeps its name."""
    use = system.uses.get(system.producers[output])
    return use.own_names[output] if use else output


def matches_of(system: System, variable: str) -> tuple[str, ...]:
    """Return the variables that share this one's scale, itself among them. Under "auto", the first decides it."""
    return system.matches.get(variable, (variable,))


def uses_read_by(system: System, model: str) -> list[str]:
    """Return the uses whose outputs a model reads, directly or through formulas alone."""
    found = dict.fromkeys(system.upstream(model))
    formulas = [name for name in found if name in system.formulas]
    while formulas:
        further = [name for name in system.upstream(formulas.pop()) if name not in found]
        found |= dict.fromkeys(further)
        formulas += [name for name in further if name in system.formulas]
    return [name for name in found if name in system.uses]
