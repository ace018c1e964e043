"""The amendments that a live driver can take: those that change formulas or costs, and nothing that it runs.

An amendment is a recorded change to the system or the settings.
"""

from collections.abc import Sequence
from dataclasses import replace

from simulators import System

from .._record import Amended, Event, Renames, State


def runs_the_same(before: System, after: System) -> bool:
    """Return whether two systems have the same simulators, in the same places and with variables of the same kinds."""
    return _what_is_run(before) == _what_is_run(after)


def _what_is_run(system: System) -> list[object]:
    models = system.describe()["models"]
    variables = {name for use in system.uses.values() for name in use.names.values()}
    dims = {dim for name in variables for dim in system.fields.get(name, ())}
    return [
        {name: models[name] | {"cost": None} for name in system.uses},
        {name: (system.inputs.get(name), system.fields.get(name), system.unit_of(name)) for name in variables},
        {dim: system.coords.get(dim) for dim in dims},
        system.constraints,
    ]


def for_a_driver(state: State, events: Sequence[Event]) -> Amended | None:
    """Return the amendment among these events as a live driver can take it, or None if it cannot.

    The driver goes on with the code that it began with, and records by itself the results that are on the disk.
    """
    event = events[-1] if events else None
    if not (isinstance(event, Amended) and runs_the_same(state.system, System.described(event.system))):
        return None
    aside = {id for group in event.aside for id in group.runs if state.runs[id].ended_as != "withdrawn"}
    changes_runs = aside != {run.id for run in state.runs if run.aside} or event.vouched or event.completed or event.was
    changes_plans = event.settings != state.settings or event.candidates != state.candidates
    if changes_runs or changes_plans or event.renames != Renames():
        return None
    return replace(event, simulators=state.simulators, elsewhere=state.elsewhere)
