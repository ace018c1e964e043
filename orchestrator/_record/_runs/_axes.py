"""Putting the recorded values of fields on other axes, and saying whether they are on them.

A field is a variable that is an array, and its values are its cells.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from simulators import SimulatorError, System
from simulators._support import Axes, GridAxis, Placed

from ..._stored import Arrays, Field, Inputs, pack_field, with_axes
from ._run import Run


def on_axes(arrays: Arrays, name: str, value: Field, dims: Sequence[str], known: Axes) -> Field:
    """Return a field in the order of the known axes, and with their labels. Another grid is a SimulatorError."""
    axes = {dim: arrays.axis(value, dim) for dim in value.coords or ()}
    cells = None
    for dim in [dim for dim in axes if dim in known]:
        order = axes[dim].order_for(known[dim])
        if order is None:
            raise SimulatorError(
                f'"{name}" has "{dim}" from {axes[dim]}, and the campaign has others, from {known[dim]}. '
                "Put it on the same grid."
            )
        if (order[1:] < order[:-1]).any():
            cells = (arrays.load(value) if cells is None else cells).take(order, dims.index(dim))
        axes[dim] = known[dim].completed_by(axes[dim].take(order))
    return with_axes(value, axes) if cells is None else pack_field(Placed(cells, axes).labelled(dims), dims)


def on_declared_axes(system: System, arrays: Arrays, run: Run) -> Run:
    """Return a run that counts with its fields in the order of the declared coordinates.

    A field with other coordinates altogether loses them, since its run counts only if the user has vouched for it.
    """

    def placed(name: str, value: Field) -> Field:
        dims = system.fields[name]
        for dim in [dim for dim in value.coords or () if dim in system.coords]:
            own = arrays.axis(value, dim)
            if own.order_for(system.axes[dim]) is None:
                value = value.with_dims({other: other for other in dims if other != dim})
            elif not own.is_same(system.axes[dim]):
                value = on_axes(arrays, name, value, dims, {dim: system.axes[dim]})
        return value

    def all_placed(values: Inputs) -> Inputs:
        return values | {
            name: placed(name, value)
            for name, value in values.items()
            if isinstance(value, Field) and name in system.fields
        }

    if run.aside or run.model not in system.simulators or not (system.coords and system.simulators[run.model].fields):
        return run
    return replace(run, inputs=all_placed(run.inputs), outputs=all_placed(run.outputs))


def declared_axes_differ(before: System, after: System, new_name: Callable[[str], str] = str) -> bool:
    """Return whether two systems declare other coordinates for their fields, or other units or calendars for those."""

    def declared(system: System) -> dict[str, object]:
        fields = [(name, variable) for name, variable in system.declared.items() if variable.coords]
        return {name: (each.dims, each.coords, each.coord_units, each.calendars) for name, each in fields}

    return {new_name(name): axes for name, axes in declared(before).items()} != declared(after)


def axes_of_runs(arrays: Arrays, runs: Iterable[Run], dim: str) -> list[GridAxis]:
    """Return each different set of coordinates that these runs' fields have along a dimension."""
    values = (value for run in runs for value in (run.inputs | run.outputs).values() if isinstance(value, Field))
    by_key = {value.axis_key(dim): value for value in values if dim in (value.coords or ())}
    return [arrays.axis(value, dim) for value in by_key.values()]
