"""Fields in a table in memory, where one variable has the runs' dimensions and then the field's own.

The other columns are broadcast and flattened into rows. So each such variable is set apart as a stack of fields, a
column of positions in that stack is flattened in its place, and the fields are then put back by those positions.

A field is a variable that is an array.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from simulators import SimulatorError
from simulators._support import Placed, place

from ..._errors import CampaignError
from .._table import Dims, Table

if TYPE_CHECKING:
    import xarray as xr


def set_fields_apart(columns: dict[str, Any], fields: Dims, source: str) -> dict[str, "xr.DataArray"]:
    """Return a stack for each field among the `columns`, and replace its column with positions in that stack."""
    present = [name for name in fields if name in columns]
    if not present:
        return {}
    import xarray as xr

    run_dims = {dim for name in columns if name not in fields for dim in getattr(columns[name], "dims", ())}
    stacks = {}
    for name in present:
        column = columns[name]
        dims = fields[name]
        is_labelled = isinstance(column, xr.DataArray) and column.ndim >= len(dims)
        if is_labelled:
            outer = [dim for dim in column.dims if dim not in dims]
            column = column.transpose(*sorted(outer, key=lambda dim: dim not in run_dims), ...)
        try:
            placed = place(column, dims, {}, f'"{name}"')
        except SimulatorError as error:
            raise CampaignError(f"{source}: {error}") from None

        values = placed.values
        run_shape = values.shape[: max(values.ndim - len(dims), 0)]
        is_column_of_numbers = hasattr(column, "iloc") and not run_shape
        takes_a_run_dim = is_labelled and run_dims.intersection(column.dims[len(run_shape) :])
        if values.ndim < len(dims) or takes_a_run_dim or is_column_of_numbers:
            raise CampaignError(
                f'{source}: "{name}" has shape {values.shape}, and should hold a field '
                f"over {', '.join(dims)} for each run."
            )
        count = math.prod(run_shape)
        stack = values.reshape(count, *values.shape[len(run_shape) :])
        stacks[name] = Placed(stack, placed.axes).labelled(("run", *dims))
        positions = np.arange(count, dtype=float).reshape(run_shape)
        columns[name] = xr.DataArray(positions, dims=column.dims[: len(run_shape)]) if is_labelled else positions
    return stacks


def with_fields_put_back(table: Table, stacks: Mapping[str, "xr.DataArray"]) -> Table:
    fields = {}
    for name, stack in stacks.items():
        positions = table.numbers[name].astype(int)
        is_in_order = np.array_equal(positions, np.arange(len(stack)))
        fields[name] = stack if is_in_order else stack[positions]  # indexing would copy a large array
    return table.with_fields(fields)
