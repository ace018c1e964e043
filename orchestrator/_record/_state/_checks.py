"""Checks that the points and the proposals in a journal belong to its system. One that fails is a ValueError."""

from collections.abc import Collection, Mapping

from simulators import System

from ..._stored import from_json_object
from .._events import ImportedRun, Points, Proposed
from .._runs import require, why_any_unusable, why_unusable
from .._settings import EmulatorSettings, Settings


def check_design(system: System, settings: Settings, design: Mapping[str, Points]) -> None:
    """Check the initial design, and the settings that each simulator has of its own."""
    require(settings.seed >= 0 and design.keys() == system.models.keys(), "its design or seed is wrong")
    for name in system.models:
        designed = designed_inputs(system, settings, name)
        require(_are_points(system, design[name], designed, settings.initial), f'the design of "{name}" is wrong')
    for name in system.simulators:
        from_json_object(EmulatorSettings, settings.emulators.get(name, {}))


def designed_inputs(system: System, settings: Settings, model: str) -> list[str]:
    """Name the inputs of a model that the initial design gives values. The others come from the models upstream.

    An independent design gives a simulator every input, and so has no need of formulas.
    """
    inputs = system.models[model].inputs
    if settings.independent is None:
        return [name for name in inputs if name in system.inputs]
    return [] if model in system.formulas else list(inputs)


def check_candidates(system: System, candidates: int | Points | None) -> None:
    if isinstance(candidates, dict):
        size = len(next(iter(candidates.values()), []))
        require(size and _are_points(system, candidates, system.inputs, size), "its candidates are not points")
    elif isinstance(candidates, int):
        require(candidates > 1, "its candidates are too few")


def check_proposal(system: System, event: Proposed) -> None:
    """Check a proposal's use, candidate and seed. The run table checks the rest, as it does of an imported run."""
    if event.use is not None:
        use = system.uses.get(event.use)
        require(use and use.simulator == event.model, "it was chosen for no use of its model")
    if event.point is not None:
        is_point = event.point.keys() <= system.inputs.keys() and not why_any_unusable(system, event.point)
        require(is_point, "its point is not the system's")
    if event.seed is not None:
        simulator = system.simulators.get(event.model)
        require(simulator and simulator.seed, "its model takes no seed")


def check_imported(system: System, run: ImportedRun) -> None:
    """Check an imported run's use, and the system's inputs that it comes with."""
    if run.use is not None:
        use = system.uses.get(run.use)
        require(use and use.simulator == run.model != use.name, "it was given for no use of its model")
    if run.context is not None:
        are_inputs = run.context.keys() <= system.inputs.keys() and not why_any_unusable(system, run.context)
        require(are_inputs, "its context is not the system's")


def _are_points(system: System, points: Points, names: Collection[str], size: int) -> bool:
    """Return whether there is a column for just these variables, each of `size` usable values."""
    if points.keys() != set(names):
        return False
    for name, column in points.items():
        span = system.inputs.get(name)
        if len(column) != size or any(why_unusable(name, value, span) for value in set(column)):
            return False
    return True
