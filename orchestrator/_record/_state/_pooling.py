"""Moving runs between simulators, when an amendment makes one model the `same_as` another, or undoes that.

A use is a simulator's place in the graph. A run is *pooled* if it is a run of one use by right, and counts for that
use's simulator only on the user's word that the two are the same. It was made while the use had a simulator of its
own, or was imported under the use's names. A run that the shared simulator made for a use is that simulator's.
"""

from collections.abc import Mapping
from dataclasses import replace

from simulators import System

from .._events import Renames
from .._runs import Pooled, Run, renamed_variables


def unpooled(run: Run, before: System, after: System, names: Renames) -> Run:
    """Return a pooled run as a run of its use, under that use's old names, unless it is to stay with its simulator.

    It stays if the use is gone, or is only wired to other variables.
    """
    if not run.pooled:
        return run
    old = before.uses.get(run.place)
    new = after.uses.get(names.model(run.place))
    if not (old and new):
        return run
    old_variables = {*(names.read(old.name, name) for name in old.inputs), *map(names.variable, old.outputs)}
    if new.simulator == names.model(old.simulator) and old_variables != {*new.inputs, *new.outputs}:
        return run
    return replace(_with_names(run, old.names), model=old.name, use=None, pooled=None, simulator=run.pooled.digest)


def in_its_place(run: Run, after: System, names: Renames) -> Run:
    """Return a translated run with its use renamed, or with no use and no row if its simulator has left that use."""
    if run.use is None:
        return run
    use = after.uses.get(names.model(run.use))
    if use and use.simulator == run.model:
        return replace(run, use=use.name)
    return replace(run, use=None, pooled=None, row=None, point=None)


def pooled(run: Run, system: System) -> Run | None:
    """Return a finished run as one of the simulator that its model is now the same as, if there is one.

    A run is not pooled if a value that its use no longer has would pass for one of the simulator's.
    """
    use = system.uses.get(run.model)
    if not use or use.simulator == use.name or run.ended_as in ("pending", "withdrawn"):
        return None
    left_over = (run.inputs | run.outputs | run.fixed | run.spare).keys() - use.own_names.keys()
    if left_over & use.names.keys():
        return None
    return replace(
        _with_names(run, use.own_names),
        model=use.simulator,
        use=use.name,
        pooled=Pooled(run.simulator),
        simulator=None,  # so that it is not taken for a sign that the simulator's code has changed
    )


def _with_names(run: Run, names: Mapping[str, str]) -> Run:
    """Return a run under other names. What was expected of it is dropped, since another emulator expected that."""
    return replace(run, expected=None, scales=None, **renamed_variables(run, names))
