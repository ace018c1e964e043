"""Lining up columns whose rows have labels of their own, as Series and DataArrays do.

A *field* is a variable that is an array, such as a series or a map.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from .._errors import SimulatorError
from ._lazy import np, pd


class _Rows(NamedTuple):
    """The labels of one column's rows."""

    column: str
    index: pd.Index
    are_numbered: bool  # they are pandas' default, which may say nothing


def counts_rows(index: pd.Index) -> bool:
    """Whether an index is what pandas gives to rows that have no labels."""
    return isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1


def aligned(
    columns: Mapping[str, Any], fields: Mapping[str, Sequence[str]] | None = None, along: str | None = None
) -> dict[str, Any]:
    """The columns, with the rows of each in the order of the first that has the same labels. Others are refused.

    `fields` has the dimensions of the columns that hold fields, which are not rows. pandas' rows lie `along` that
    dimension, or by default along the only one that the DataArrays' rows have.
    """
    fields = fields or {}
    row_dims = _row_dims(columns, fields)
    pandas_dim = along or (next(iter(row_dims)) if len(row_dims) == 1 else None)
    seen: dict[Hashable, list[_Rows]] = {}
    result = {}
    for name, column in columns.items():
        if hasattr(column, "iloc") and _has_rows(column, fields.get(name, ())):
            rows = _Rows(name, column.index, counts_rows(column.index))
            order = _order(rows, seen.setdefault(pandas_dim, []))
            column = column if order is None else column.iloc[order]
        elif hasattr(column, "indexes"):
            for dim in [dim for dim in column.dims if dim in row_dims and dim in column.indexes]:
                order = _order(_Rows(name, column.indexes[dim], False), seen.setdefault(dim, []))
                column = column if order is None else column.isel({dim: order})
        result[name] = column
    return result


def _row_dims(columns: Mapping[str, Any], fields: Mapping[str, Sequence[str]]) -> set[Hashable]:
    """The dimensions of DataArrays that are no field's own."""
    found: set[Hashable] = set()
    for name, column in columns.items():
        dims = getattr(column, "dims", ()) if hasattr(column, "indexes") else ()
        own = fields.get(name, ())
        others = [dim for dim in dims if dim not in own]
        found.update(others[: max(len(dims) - len(own), 0)])
    return found


def _has_rows(column: Any, dims: Sequence[str]) -> bool:
    """Whether the index of a Series or a DataFrame labels several rows, and not the cells of one field."""
    holds_arrays = column.ndim == 1 and column.dtype == object
    return len(column) > 1 and (column.ndim > len(dims) or holds_arrays)


def _order(rows: _Rows, earlier: list[_Rows]) -> Any:
    """The order that lines these rows up with the `earlier` ones, or None if they stay. New labels join `earlier`."""
    for other in earlier:
        if rows.index.equals(other.index):
            return None
        if len(rows.index) == len(other.index) and rows.index.is_unique and other.index.is_unique:
            is_comparable = rows.index.nlevels == other.index.nlevels
            order = rows.index.get_indexer(other.index) if is_comparable else np.array([-1])
            if (order >= 0).all():
                return order
    for other in earlier:
        if not (rows.are_numbered or other.are_numbered):
            raise SimulatorError(
                f'The rows of "{rows.column}" have other labels than those of "{other.column}", or a label twice. '
                "Give them the same index or coordinates, or pass plain arrays if they are in the same order."
            )
    earlier.append(rows)
    return None
