"""Finding a field's principal components from recorded values, and choosing those values for a formula's field.

Such a field has no runs and no fit of its own. So its components come from the values that runs have read of it, and
from those that runs have read or made of any other field in its pool. They follow from the runs alone, so the journal
need not hold them. So do those of a field with bounds or a regime, whose fit has only its latent fields' components.

A field is a variable that is an array.
"""

import math
from collections.abc import Sequence

from emulation import Components, Encoding, Grid, serial_blas
from simulators import System

from .._record import State, matches_of, why_off_scale, why_undeclared
from .._stored import Field
from ._columns import field_column

FEWEST_RUNS = 2  # that a GaSP can be fitted to

# The most components with a GaSP of their own, for a field that a model reads. A reader sees nothing of the rest.
MOST_COMPONENTS_READ = 10

# A field's components are found again only once its runs have grown by this factor, since that refits every simulator
# that reads the field.
BASIS_GROWTH = 1.25


def components_of(state: State, field: str, values: Sequence[Field], most: int, *, exactly: bool) -> Components:
    """Up to `most` principal components of these values of a field, on its scale."""
    column = field_column(state, field, values)
    grid = Grid.of(column, state.system.fields[field], field)
    with serial_blas():
        cells = Encoding(state.scale(field)).encode(grid.cells(column, field), field)
        return Components.of(grid, cells, most, exactly=exactly)


def new_components(state: State, field: str, values: Sequence[Field]) -> Components:
    """As many components of these values as a reader needs, and as `FieldGaSP.fit` would allow."""
    most = min(MOST_COMPONENTS_READ, max(2 * len(values) // 3, 1))
    return components_of(state, field, values, most, exactly=False)


def has_latent_field(system: System, field: str) -> bool:
    """Whether a simulator makes this field, and it has bounds or a regime. Its emulator then ends in a formula."""
    is_declared = field in system.declared and bool(system.declared[field].kind)
    return is_declared and system.producers[field] not in system.formulas


def follows_formula(system: System, field: str) -> bool:
    """Whether a formula makes this field, or another that must have the same components."""
    pool = matches_of(system, field)
    return any(system.producers[name] in system.formulas or has_latent_field(system, name) for name in pool)


def formula_components(state: State, field: str) -> Components | None:
    """The components of a field that `follows_formula`, or None while too few runs have had it."""
    pool = matches_of(state.system, field)
    values = _values_behind(state, pool)
    if len(values) < FEWEST_RUNS:
        return None
    premises = (state.system, state.scale(field), [value.digest for value in values])
    key = ("components", pool)
    kept = state.arrays.derived.get(key)
    if kept is None or kept[0] != premises:
        kept = (premises, new_components(state, pool[0], values))
        state.arrays.derived[key] = kept
    components: Components = kept[1]
    return components


def _values_behind(state: State, pool: Sequence[str]) -> list[Field]:
    """The values that a pool's components are found from: each simulator's earliest, up to its last step of growth."""
    values = []
    for simulator in state.system.simulators.values():
        runs = [run for run in state.good[simulator.name] if not run.guessed]
        for name in (*simulator.inputs, *simulator.outputs):
            if name in pool:
                had = [run.inputs.get(name, run.outputs.get(name)) for run in runs]
                usable = [each for each in had if isinstance(each, Field) and _is_usable(state, name, each)]
                values += usable[: _last_step(len(usable), state.settings.initial)]
    return values


def _is_usable(state: State, field: str, value: Field) -> bool:
    """Whether a value has the campaign's shape and mask, and lies on the field's scale and within its bounds."""
    first = state.layouts.first.get(field, value)
    is_alike = (value.mask, value.shape) == (first.mask, first.shape)
    objection = why_off_scale(field, value, state.scale(field)) or why_undeclared(state.system, field, value)
    return is_alike and not objection


def _last_step(count: int, initial: int) -> int:
    """The number of runs when they last grew enough for new components. Each run of the initial design is enough."""
    step = max(initial, FEWEST_RUNS)
    while math.ceil(BASIS_GROWTH * step) <= count:
        step = math.ceil(BASIS_GROWTH * step)
    return min(step, count)
