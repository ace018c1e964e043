"""Matrices whose columns are labelled with the names of inputs, and columns that state their own unit."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from _linkgasp_common.labels import conversion, unit_of

from .._errors import EmulationError
from ._placing import aligned


def in_named_order(values: Any, names: Sequence[str], what: str) -> Any:
    """Values with a last axis for these inputs, in their order. Values that do not name them stay as they are."""
    if isinstance(values, np.ndarray):
        return values
    if isinstance(values, Mapping) and all(name in values for name in names):
        columns = aligned({name: values[name] for name in names})
        return np.ma.stack([np.ma.asarray(column) for column in columns.values()], axis=-1)
    if hasattr(values, "iloc"):
        positions = _positions(values.axes[-1], names, what)
        return values if positions is None else values.take(positions, axis=values.ndim - 1)
    for dim in reversed(getattr(values, "dims", ()) if hasattr(values, "dtype") else ()):
        positions = _positions(getattr(values, "indexes", {}).get(dim, ()), names, what)
        if positions is not None:
            return values.isel({dim: positions}).transpose(..., dim)
    return values


def labelled_covariance(values: Any, names: Sequence[str]) -> np.ndarray | None:
    """Covariances (n, p, p) in the order of these inputs, if two dimensions of the values name them. Otherwise None."""
    if hasattr(values, "iloc"):
        sides = list(values.axes)
    else:
        sides = [values.indexes.get(dim, ()) for dim in values.dims] if hasattr(values, "indexes") else []
    positions = [_positions(labels, names, "The covariance") for labels in sides]
    named = {axis: order for axis, order in enumerate(positions) if order is not None}
    if len(named) != 2:
        return None
    matrices = np.asarray(values)
    for axis, order in named.items():
        matrices = matrices.take(order, axis)
    return np.moveaxis(matrices, list(named), (-2, -1)).reshape(-1, len(names), len(names))


def _positions(labels: Any, names: Sequence[str], what: str) -> list[int] | None:
    """Where each name is among the labels, or None if those are other names, which are taken by position."""
    if getattr(getattr(labels, "dtype", None), "kind", "O") not in "OUT" and not all(map(str.isdecimal, names)):
        return None
    texts = [str(label) for label in labels]
    if all(texts.count(name) == names.count(name) == 1 for name in names):
        return [texts.index(name) for name in names]
    misplaced = [text for k, text in enumerate(texts) if text in names and text not in names[k : k + 1]]
    if misplaced and not (_count_up(texts) and _count_up(names)):
        raise EmulationError(
            f'{what} has "{misplaced[0]}" in another order than the inputs ({", ".join(names)}), and does not name '
            "each of them once. Give it the inputs' names."
        )
    return None


def _count_up(names: Sequence[str]) -> bool:
    """Whether names only number their columns, as x0, x1 and x1, x2 both do."""
    first = re.fullmatch(r"(\D*)([01])", names[0])
    return first is not None and list(names) == [f"{first[1]}{int(first[2]) + k}" for k in range(len(names))]


def flat_columns(columns: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Each column of a sample as a flat array, with its rows paired by their labels and their dimensions."""
    columns = aligned(columns)
    dims = max((getattr(column, "dims", ()) for column in columns.values()), key=len, default=())
    flat = {}
    for name, column in columns.items():
        has_those_dims = len(dims) > 1 and set(getattr(column, "dims", ())) == set(dims)
        flat[name] = np.asanyarray(column.transpose(*dims) if has_those_dims else column).ravel()
    return flat


def require_unit(values: object, unit: str, what: str, *, is_difference: bool = False) -> None:
    """Refuse values that state a larger or a smaller unit than their variable's, such as mm for m.

    They are not converted, since xarray keeps a unit through arithmetic that has made it untrue. A difference of
    temperatures is the same in K as in degC.
    """
    own = unit_of(values) if unit else ""
    change = conversion(own, unit)
    if change and (change.factor != 1 or (change.offset and not is_difference)):
        raise EmulationError(
            f'{what} is in {own}, but the emulator expects {unit}. Convert it, or correct its "units" attribute.'
        )
