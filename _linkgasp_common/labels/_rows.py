"""Lining up columns whose rows have labels of their own, as Series and DataArrays do.

A *field* is a variable that is an array, such as a series or a map.
"""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from ..lazy import pd
from ._complaints import Complaints


def counts_rows(index: pd.Index) -> bool:
    """Whether an index is what pandas gives to rows that have no labels."""
    return isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1


def is_slice(index: pd.Index) -> bool:
    """Whether an index may be a slice of pandas' own numbering of rows, as `tail` leaves."""
    return isinstance(index, pd.RangeIndex) and index.name is None


def aligned(
    columns: Mapping[str, Any],
    fields: Mapping[str, Sequence[str]] | None = None,
    along: str | None = None,
    *,
    complaints: Complaints,
) -> dict[str, Any]:
    """The columns with their rows in one order, which is that of the first of the longest. A row that one lacks is NaN.

    `fields` has the dimensions of the columns that hold fields, which are not rows. pandas' rows lie `along` that
    dimension, or by default along the only one that the DataArrays' rows have. Rows that cannot be paired are refused.
    """
    fields = fields or {}
    row_dims = _row_dims(columns, fields)
    pandas_dim = along or (next(iter(row_dims)) if len(row_dims) == 1 else None)
    indexes: dict[Hashable, dict[str, pd.Index]] = {}
    for name, column in columns.items():
        if hasattr(column, "iloc") and _has_rows(column, fields.get(name, ())):
            indexes.setdefault(pandas_dim, {})[name] = column.index
        for dim in row_dims.intersection(getattr(column, "indexes", ())):
            indexes.setdefault(dim, {})[name] = column.indexes[dim]

    result = dict(columns)
    doubts: list[str] = []
    for dim, by_column in indexes.items():
        for name, (leader, order) in _moves(by_column, columns, doubts, complaints).items():
            if dim == pandas_dim:
                _require_labels(columns, fields, leader, name, complaints)
            result[name] = _in_order(result[name], dim, order)
    if doubts:
        warnings.warn(doubts[0], complaints.warning, stacklevel=2)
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


def _moves(
    indexes: Mapping[str, pd.Index], columns: Mapping[str, Any], doubts: list[str], complaints: Complaints
) -> dict[str, tuple[str, pd.Index]]:
    """For each column whose rows must move, the column that it follows and that one's index.

    pandas' own numbering of rows counts as labels where the other index has those numbers, and otherwise as none.
    A pairing that may not have been meant is added to the `doubts`.
    """
    of_pandas = {name: index for name, index in indexes.items() if hasattr(columns[name], "iloc")}
    numbered = {name for name, index in of_pandas.items() if counts_rows(index)}
    sliced = {name for name, index in of_pandas.items() if is_slice(index) and index.step > 0}
    leaders: list[str] = []
    moves = {}
    for name in sorted(indexes, key=lambda name: -len(indexes[name])):
        index = indexes[name]
        leader = next((other for other in leaders if _holds(indexes[other], index)), None)
        if leader is not None:
            if not index.equals(indexes[leader]):
                moves[name] = (leader, indexes[leader])
                if numbered & {name, leader} and len(index) == len(indexes[leader]):
                    doubts.append(
                        f'"{leader}" and "{name}" are paired by their indexes, though one has only the default '
                        "numbering and the other has it shuffled. To pair them by position, pass .to_numpy()."
                    )
            continue
        for other in leaders:
            if numbered & {name, other}:
                continue
            if sliced >= {name, other}:
                doubts.append(
                    f'"{other}" and "{name}" are slices of different rows, and are paired by position. '
                    "If you meant that, pass their .to_numpy() to avoid this warning."
                )
            else:
                raise complaints.error(
                    f'"{other}" and "{name}" have different labels for their rows, so they cannot be paired. '
                    "Give them one index, or pass their values alone to pair them by position."
                )
        leaders.append(name)
    return moves


def _in_order(column: Any, dim: Hashable, order: pd.Index) -> Any:
    if hasattr(column, "iloc"):
        return column.reindex(order)
    return column.reindex({dim: order if order.nlevels > 1 else order.to_numpy()})


def _holds(index: pd.Index, other: pd.Index) -> bool:
    """Whether each of the other's rows has one place in this index."""
    if index.equals(other):
        return True
    return index.nlevels == other.nlevels and index.is_unique and other.is_unique and bool(other.isin(index).all())


def _require_labels(
    columns: Mapping[str, Any], fields: Mapping[str, Sequence[str]], first: str, second: str, complaints: Complaints
) -> None:
    """Refuse a column of plain rows beside two that list theirs in different orders."""
    for name, column in columns.items():
        if hasattr(column, "iloc") or hasattr(column, "indexes"):
            continue
        is_listed = isinstance(column, list | tuple) or getattr(column, "ndim", 0) > len(fields.get(name, ()))
        if is_listed and len(column) > 1:
            raise complaints.error(
                f'"{first}" and "{second}" list their rows in different orders, and "{name}" has no labels to say '
                "which it follows. Give them one index."
            )
