"""Fields in a table in memory, where one variable has the runs' dimensions and then the field's own.

The other columns are broadcast and flattened into rows. So each such variable is set apart as a stack of fields, a
column of positions in that stack is flattened in its place, and the fields are then put back by those positions.

A field is a variable that is an array.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._errors import CampaignError
from .._table import Dims, Numbers, Table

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
        given_dims = _dims_of_field(column.dims, dims, run_dims) if is_labelled else []
        coords = {}
        if is_labelled:
            column = column.transpose(..., *given_dims)
            renamed = zip(dims, given_dims, strict=True)
            coords = {dim: column[given].values for dim, given in renamed if given in column.coords}

        values = _as_floats(column, name, source)
        run_shape = values.shape[: max(values.ndim - len(dims), 0)]
        is_column_of_numbers = hasattr(column, "iloc") and not run_shape
        if values.ndim < len(dims) or run_dims.intersection(given_dims) or is_column_of_numbers:
            raise CampaignError(
                f'{source}: "{name}" has shape {values.shape}, and should hold a field '
                f"over {', '.join(dims)} for each run."
            )
        count = math.prod(run_shape)
        stacks[name] = xr.DataArray(values.reshape(count, *values.shape[len(run_shape) :]), coords, ("run", *dims))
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


def _dims_of_field(given: Sequence[Hashable], declared: Sequence[str], run_dims: set[Hashable]) -> list[Hashable]:
    """Which of a variable's dimensions are the field's: those of the same names, those that no run has, or the last."""
    if set(declared) <= set(given):
        return list(declared)
    spare = [dim for dim in given if dim not in run_dims]
    return spare if len(spare) == len(declared) else list(given[-len(declared) :])


def _as_floats(column: Any, name: str, source: str) -> Numbers:
    try:
        if np.ma.isMaskedArray(column):
            column = np.ma.filled(column.astype(float), np.nan)
        if hasattr(column, "iloc"):  # a pandas Series, each of whose cells holds an array
            column = column.tolist()
        return np.asarray(column, dtype=float)
    except (TypeError, ValueError):
        raise CampaignError(f'{source}: "{name}" should hold arrays of numbers, all of one shape.') from None
