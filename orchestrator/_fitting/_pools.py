"""Fields that must have the same principal components, which are found from all their runs together.

A simulator reads a field by its components. If its uses read several fields at one input, as equal stages do that pass
a profile along, one set of components must serve them all. Those fields are a *pool*. The fit of the first finds the
components, and the fits of the others take them over. If a formula makes one of them, see `_components.py`.

A field is a variable that is an array. A use is a simulator's place in the graph.
"""

from simulators import System

from .._record import State, matches_of, own_name, simulator_making, why_off_scale, why_undeclared
from .._stored import Field
from ._components import BASIS_GROWTH, follows_formula


def pool_of(system: System, field: str) -> list[str]:
    """The fields in this one's pool, in running order and under their simulators' names. Most are alone in theirs."""
    matches = matches_of(system, field)
    made = [name for model in system.models.values() for name in model.outputs if name in matches]
    return list(dict.fromkeys(own_name(system, name) for name in made))


def pooled_outputs(system: System, simulator: str) -> list[str]:
    """The simulator's fields that share their components with others."""
    outputs = system.simulators[simulator].outputs
    return [name for name in outputs if name in system.fields and len(pool_of(system, name)) > 1]


def usable_values(state: State, field: str) -> list[Field]:
    """The values on its scale and within its bounds that the runs have given of a field, oldest first."""
    scale = state.scale(field)
    runs = state.good[simulator_making(state.system, field)]
    values = [run.outputs[field] for run in runs if field in run.outputs and not run.guessed]
    on_scale = [value for value in values if not why_off_scale(field, value, scale)]
    return [value for value in on_scale if not why_undeclared(state.system, field, value)]


def pool_sizes(state: State, field: str) -> dict[str, int]:
    """The number of usable values of each field in this one's pool."""
    return {name: len(usable_values(state, name)) for name in pool_of(state.system, field)}


def has_outgrown_components(state: State, field: str) -> bool:
    """Whether the pool that this field leads has had enough new runs to have its components found again."""
    fit = state.fits.get(simulator_making(state.system, field))
    pool = pool_of(state.system, field)
    if not fit or field not in fit.outputs or follows_formula(state.system, field):
        return False
    then = (fit.pooled or {}).get(field, {})
    if len(pool) == 1 or field != pool[0]:
        return bool(then)  # it led a pool until an amendment
    now = pool_sizes(state, field)
    if then.keys() != now.keys():
        return True
    # Components from part of the initial design are never kept: where a campaign stopped must not matter.
    was_in_design = any(then[name] < min(now[name], state.settings.initial) for name in now)
    return was_in_design or sum(now.values()) >= BASIS_GROWTH * sum(then.values())
