"""Recorded runs as columns, with a row for each run.

A run holds only a summary of each field, so the functions here load fields' arrays through `state.arrays`.

A field is a variable that is an array.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from emulation import Node
from simulators import System
from simulators._support import Placed, as_declared

from .._record import Layouts, Run, State, why_undeclared
from .._stored import Field

if TYPE_CHECKING:
    import xarray as xr

# Only cells within this share of a bound can be that bound as it was printed.
_NEAR_A_BOUND = 1e-3

Array = NDArray[np.float64]
Columns = dict[str, NDArray[Any]]  # a choice's column may hold text


def column(state: State, name: str, values: Sequence[Any]) -> NDArray[Any] | xr.DataArray:
    """A variable's values as an array, or a field's as a DataArray. None becomes NaN, or "" among text."""
    if name in state.system.fields:
        return field_column(state, name, values)
    if name in state.system.choices:  # the journal reads every number back as a float
        values = [as_declared(state.system.declared.get(name), value) for value in values]
    if _is_text(state.system, name):
        return np.array([value or "" for value in values], dtype=str)
    return np.array([np.nan if value is None else value for value in values])


def columns(state: State, runs: Sequence[Run], names: Sequence[str]) -> dict[str, NDArray[Any] | xr.DataArray]:
    """The `column` of each of these variables, whether the runs read it or made it."""
    return {name: column(state, name, [_value_in(state.system, run, name) for run in runs]) for name in names}


def column_to_fit(state: State, name: str, runs: Sequence[Run]) -> NDArray[Any] | xr.DataArray:
    """An output's `column` as its emulator takes it: in its declared form, and without values that it cannot have."""
    variable = state.system.declared.get(name)
    values: list[Any] = [_value_in(state.system, run, name) for run in runs]
    if variable is None or not variable.kind:
        return column(state, name, values)
    values = [None if value is None or why_undeclared(state.system, name, value) else value for value in values]
    if not variable.dims:
        return column(state, name, [as_declared(variable, value) for value in values])

    field = field_column(state, name, values)
    cells = field.values
    for bound in (variable.low, variable.high):
        if bound is not None:
            for value in np.unique(cells[np.isclose(cells, bound, rtol=_NEAR_A_BOUND)]).tolist():
                if as_declared(variable, value) != value:
                    cells[cells == value] = bound
    return field


def field_column(state: State, name: str, values: Sequence[Field | None]) -> xr.DataArray:
    """A field's values, stacked along the dimension "run". One that is missing or has another shape is all NaN."""
    dims = state.system.fields[name]
    layouts = _layouts_for(state, name, values)
    shape = layouts.shape(state.system, name) or (0,) * len(dims)
    stack = np.empty((len(values), *shape))
    for row, value in zip(stack, values, strict=True):
        row[...] = state.arrays.load(value) if value and value.shape == shape else np.nan
    known = layouts.axes(state.system, state.arrays, dims)
    axes = {dim: known[dim] for dim, size in zip(dims, shape, strict=True) if dim in known and len(known[dim]) == size}
    return Placed(stack, axes).labelled(("run", *dims))


def _layouts_for(state: State, name: str, values: Sequence[Field | None]) -> Layouts:
    """The campaign's layouts or, if those say nothing of this field's shape, that of the last of these values."""
    layouts = state.layouts
    if name in layouts.first:  # a run that counts has made the field
        return layouts
    last = next((value for value in reversed(values) if value), None)
    if (
        last is None
        or layouts.shape(state.system, name) is not None
        or layouts.why_wrong_shape(state.system, {name: last})
    ):
        return layouts
    return Layouts().having_seen({name: last}, made=False)


def _is_text(system: System, name: str) -> bool:
    return name in system.choices and isinstance(system.choices[name][0], str)


def _value_in(system: System, run: Run, name: str) -> object:
    """What the run read or made of this variable, or None."""
    value = run.inputs.get(name, run.outputs.get(name))
    if run.model in system.simulators:
        return value
    # A run of a simulator that has been removed may have another kind of value under this name.
    if name in system.fields:
        return value if isinstance(value, Field) else None
    if _is_text(system, name):
        return value if isinstance(value, str) else None
    return value if isinstance(value, int | float) else None


def inputs_of(state: State, node: Node, runs: Sequence[Run]) -> Columns:
    """The columns of all that the node reads, in these runs. A field is given by its scores."""
    found: Columns = {}
    for name in node.inputs:
        values = [run.inputs[name] for run in runs]
        if name in state.system.fields:
            found |= scores_of(state, node, name, values)
        else:
            variable = state.system.declared.get(name)
            found[name] = np.array([as_declared(variable, value) for value in values] if variable else values)
    return found


def scores_of(state: State, node: Node, name: str, values: Sequence[Field]) -> Columns:
    """The principal component scores by which a node reads these values of a field.

    The scores are NaN for a value that is off the field's grid or its scale.
    """
    if name not in node.readings:  # the field has no emulator, and its size is all that there is to go by
        sizes = [value.rms if _is_readable(state, node, name, value) else np.nan for value in values]
        return {node.columns_of(name)[0]: np.array(sizes)}

    # Scores are kept, so that each array is loaded only once for each basis. The sums tell one basis from another.
    components = node.readings[name]
    basis = (name, node.encodings[name].scale, components.patterns.sum(axis=1).tobytes(), components.centre.sum())
    kept = state.arrays.derived
    for value in values:
        if (basis, value.digest) not in kept:
            kept[basis, value.digest] = _projected(state, node, name, value)
    rows = np.reshape([kept[basis, value.digest] for value in values], (len(values), len(components)))
    return dict(zip(node.columns_of(name), rows.T, strict=True))


def _projected(state: State, node: Node, name: str, value: Field) -> Array:
    """The scores (k,) of one value of a field, on the k components that the node reads."""
    components = node.readings[name]
    if not _is_readable(state, node, name, value):
        return np.full(len(components), np.nan)
    cells = components.grid.cells(state.arrays.load(value), name)
    return components.scores(node.encodings[name].encode(cells, name))[0]


def _is_readable(state: State, node: Node, name: str, value: Field) -> bool:
    """Whether this value of a field has the campaign's shape and mask, and lies on the field's scale."""
    first = state.layouts.first.get(name, value)
    if (value.mask, value.shape) != (first.mask, first.shape):
        return False
    return bool(node.encodings[name].admits([value.low, value.high]).all())
