"""Lining up columns that carry their own labels, so that a run's values are paired by label and not by position."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from ..._errors import CampaignError


def aligned(columns: Mapping[str, Any], fields: Container[str], source: str) -> dict[str, Any]:
    """The columns with their runs in one order. A run that a column has no label for is missing in it."""
    columns = dict(columns)
    if any(hasattr(column, "iloc") for column in columns.values()):
        columns |= {name: column.to_series() for name, column in columns.items() if _is_like_a_series(column)}
    scalars = [column for name, column in columns.items() if name not in fields]
    run_dims = {dim for column in scalars if hasattr(column, "indexes") for dim in column.indexes}
    for dim in sorted(run_dims, key=str):
        indexes = {
            name: column.indexes[dim] for name, column in columns.items() if dim in getattr(column, "indexes", ())
        }
        order = _common_order(indexes, columns, source)
        if order is not None:
            columns |= {name: columns[name].reindex({dim: order}) for name in indexes}

    # A field's Series is along the runs only if each of its cells holds an array.
    indexes = {
        name: column.index
        for name, column in columns.items()
        if hasattr(column, "iloc") and (name not in fields or column.ndim > 1 or column.dtype == object)
    }
    order = _common_order(indexes, columns, source)
    if order is not None:
        columns |= {name: columns[name].reindex(order) for name in indexes}
    return columns


def _is_like_a_series(column: Any) -> bool:
    return hasattr(column, "indexes") and column.ndim == 1 and bool(column.indexes)


def _common_order(indexes: Mapping[str, Any], columns: Mapping[str, Any], source: str) -> Any:
    """The first of the longest indexes, which must hold every other's labels. It is None if they all agree already."""
    if not indexes:
        return None
    longest = max(indexes, key=lambda name: len(indexes[name]))
    order = indexes[longest]
    differing = [name for name, index in indexes.items() if not index.equals(order)]
    if not differing:
        return None
    for name in differing:
        if not (order.is_unique and indexes[name].is_unique and indexes[name].isin(order).all()):
            raise CampaignError(
                f'{source}: "{longest}" and "{name}" have different labels for their rows, so they cannot be paired. '
                "Give them one index, or pass their values alone to pair them by position."
            )
    for name, column in columns.items():
        if name not in indexes and not hasattr(column, "dims") and np.iterable(column) and not isinstance(column, str):
            raise CampaignError(
                f'{source}: "{longest}" and "{differing[0]}" list their rows in different orders, and "{name}" has no '
                "labels to say which it follows. Give them one index."
            )
    return order
