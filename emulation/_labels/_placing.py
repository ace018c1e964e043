"""Placing values on a field's grid by whatever labels they have: dimensions, coordinates, indexes, columns and masks.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*. Values that have no
labels are in the grid's own order.
"""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._errors import EmulationError
from .._lazy import pd, xr
from ._axis import GridAxis
from ._rows import counts_rows

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Floats = NDArray[np.float64]

Axes = Mapping[str, GridAxis]  # for each dimension that has labels

# The levels of a MultiIndex may make a grid of at most this many cells, which take 2 GB.
_MOST_UNSTACKED = 250_000_000
# Every order of the dimensions that have other names is tried, if there are no more of them than this.
_MOST_PERMUTED = 4


class Placed(NamedTuple):
    """Values in the order of a grid. The field's dimensions are the last ones, and any others count the fields."""

    values: Floats  # NaN where a cell is masked. It may share memory with what was given.
    axes: dict[str, GridAxis]  # the labels that came with the values, in the same order

    def labelled(self, dims: Sequence[str]) -> xr.DataArray:
        """The values as a DataArray with these dimensions."""
        return xr.DataArray(self.values, {dim: axis.as_coordinate(dim) for dim, axis in self.axes.items()}, dims)


class _Side(NamedTuple):
    """One dimension of the given values."""

    name: object
    labels: Any = None  # a pandas Index, a DataArray or None
    is_pandas: bool = False


def place(
    given: Any, dims: Sequence[str], known: Axes, what: str, *, one: bool = False, partial: bool = False
) -> Placed:
    """Put a field over `dims`, or several, in the order of the `known` axes. Errors call the values `what`.

    If `one` field is expected, spare dimensions of length 1 are dropped. If they may be `partial`, the values need not
    have every known label, and the cells that they leave out are NaN. Their shape is for the caller to check.
    """
    pieces = _labelled_pieces(given)
    if pieces:
        return _stacked(pieces, dims, known, what, partial=partial)
    values, sides = _unstacked(_as_floats(given, what), _sides_of(given, dims), len(dims), what)
    if one and sides and len(sides) > len(dims):
        spare = [k for k, side in enumerate(sides) if side.name not in dims and values.shape[k] == 1]
        spare = spare[: len(sides) - len(dims)]
        values = values.squeeze(tuple(spare))
        sides = [side for k, side in enumerate(sides) if k not in spare]
    if len(sides) < len(dims):
        return Placed(values, {})

    chosen = _sides_for(dims, sides, known)
    values = np.moveaxis(values, chosen, range(-len(dims), 0))
    axes = {}
    for position, dim, k in zip(range(-len(dims), 0), dims, chosen, strict=True):
        own = _axis_of(sides[k], known.get(dim))
        if own is not None and dim in known:
            values, own = _along(values, position, own, known[dim], f'{what} has other values of "{dim}"', partial)
        if own is not None:
            axes[dim] = own
    return Placed(values, axes)


def _as_floats(given: Any, what: str) -> Floats:
    """The bare values as floats, with NaN for each that is masked or missing."""
    try:
        array = given.to_numpy(na_value=np.nan) if _has_missing_objects(given) else np.asanyarray(given)
        if array.dtype.kind in "biufOUS":
            return np.asarray(np.ma.filled(array.astype(float, copy=False), np.nan))
    except (TypeError, ValueError, OverflowError):
        pass
    raise EmulationError(f"{what} is {repr(given)[:60]}, not an array of real numbers.")


def _has_missing_objects(given: Any) -> bool:
    """Whether this is a Series or a DataFrame that may hold pandas' own mark for a missing value."""
    return hasattr(given, "iloc") and np.asarray(given).dtype.kind == "O"


def _labelled_pieces(given: Any) -> list[Any]:
    """The items of a list or a column that holds arrays, each of which may have labels or a mask. Otherwise none."""
    holds_objects = getattr(getattr(given, "dtype", None), "kind", "") == "O" and given.ndim == 1
    if not (holds_objects or isinstance(given, list | tuple)):
        return []
    items = np.asarray(given).tolist() if holds_objects else list(given)
    if not items or isinstance(items[0], numbers.Real):
        return []
    has_arrays = any(getattr(item, "ndim", 0) or (holds_objects and isinstance(item, list | tuple)) for item in items)
    return items if has_arrays else []


def _stacked(pieces: Sequence[Any], dims: Sequence[str], known: Axes, what: str, *, partial: bool) -> Placed:
    """Place each piece by itself. Where an axis is not known, the first piece that has labels along it sets them."""
    axes: dict[str, GridAxis] = {}
    arrays = []
    for piece in pieces:
        is_a_slice = 0 < getattr(piece, "ndim", 0) < len(dims) and not _has_levels(piece)
        placed = place(piece, dims[-piece.ndim :] if is_a_slice else dims, {**axes, **known}, what, partial=partial)
        for dim, axis in placed.axes.items():
            axes[dim] = axes.get(dim, axis).completed_by(axis)
        arrays.append(placed.values)
    if len({array.shape for array in arrays}) > 1:
        raise EmulationError(f"{what} should hold arrays of numbers, all of one shape.")
    return Placed(np.stack(arrays), axes)


def _has_levels(given: Any) -> bool:
    return any(getattr(side.labels, "nlevels", 1) > 1 for side in _sides_of(given, ()))


def _sides_of(given: Any, dims: Sequence[str]) -> list[_Side]:
    """The dimensions of a Series, a DataFrame or a DataArray. Other values have none that say anything."""
    if hasattr(given, "iloc"):
        return [_Side(index.name, index, is_pandas=True) for index in given.axes]
    if not (hasattr(given, "dims") and hasattr(given, "coords")):
        return []
    sides = []
    for own in given.dims:
        # The field's labels may be a further coordinate along a dimension of another name.
        named = [dim for dim in dims if dim in given.coords and given[dim].dims == (own,)]
        if getattr(given.indexes.get(own), "nlevels", 1) > 1:
            sides.append(_Side(own, given.indexes[own]))
        elif named and own not in dims:
            sides.append(_Side(named[0], given[named[0]]))
        else:
            sides.append(_Side(own, given[own] if own in given.coords else None))
    return sides


def _unstacked(values: Floats, sides: list[_Side], count: int, what: str) -> tuple[Floats, list[_Side]]:
    """Give each level of a MultiIndex a dimension of its own, if that makes a field of `count` dimensions."""
    levels = [getattr(side.labels, "nlevels", 1) for side in sides]
    if sum(levels) == count:
        chosen = [k for k, level in enumerate(levels) if level > 1]
    else:
        chosen = [len(sides) - 1] if count > 1 and levels[-1:] == [count] else []
    for k in reversed(chosen):
        index = sides[k].labels
        if not index.is_unique:
            raise EmulationError(f"{what} has two values at {index[index.duplicated()][0]}.")
        columns = [index.get_level_values(level) for level in range(index.nlevels)]
        distinct = [_in_natural_order(column.unique()) for column in columns]
        shape = tuple(map(len, distinct))
        if math.prod(shape) * values.size > _MOST_UNSTACKED * len(index):
            raise EmulationError(f"{what} has an index whose levels are not those of a grid.")
        rows = np.moveaxis(values, k, 0)
        grid = np.full((*shape, *rows.shape[1:]), np.nan)
        grid[tuple(labels.get_indexer(column) for labels, column in zip(distinct, columns, strict=True))] = rows
        values = np.moveaxis(grid, range(len(shape)), range(k, k + len(shape)))
        is_pandas = sides[k].is_pandas
        sides = [*sides[:k], *(_Side(labels.name, labels, is_pandas) for labels in distinct), *sides[k + 1 :]]
    return values, sides


def _in_natural_order(labels: pd.Index) -> pd.Index:
    """Sort numbers and times, unless they only fall. Text keeps the order in which it first appears."""
    return labels.sort_values() if labels.dtype.kind in "iufmM" and not labels.is_monotonic_decreasing else labels


def _axis_of(side: _Side, known: GridAxis | None) -> GridAxis | None:
    """A side's labels, or None if it has none or they only number its rows."""
    labels = side.labels
    if labels is None or (side.is_pandas and labels.name is None and counts_rows(labels)):
        return None
    axis = GridAxis.of(labels)
    if known is None or not side.is_pandas or labels.name is not None or labels.dtype.kind not in "iu":
        return axis
    # Rows that were picked from a longer table keep their old numbers, which are no labels of the field.
    may_be_rows = labels.is_monotonic_increasing and (isinstance(labels, pd.RangeIndex) or known.kind != "number")
    return None if may_be_rows and axis.positions_on(known) is None else axis


def _sides_for(dims: Sequence[str], sides: Sequence[_Side], known: Axes) -> list[int]:
    """The side that stands for each dimension: the one of its name, or else one of the last that have other names.

    Those are taken in order, unless their labels fit the known axes better in another.
    """
    named = {side.name: k for k, side in enumerate(sides) if side.name in dims}
    missing = [dim for dim in dims if dim not in named]
    others = [k for k in range(len(sides)) if k not in named.values()]
    last = tuple(others[len(others) - len(missing) :])

    def fit(order: Sequence[int]) -> int:
        pairs = [
            (_axis_of(sides[k], known[dim]), known[dim]) for dim, k in zip(missing, order, strict=True) if dim in known
        ]
        return sum(own is not None and own.positions_on(axis) is not None for own, axis in pairs)

    best = max(itertools.permutations(last), key=fit) if 1 < len(last) <= _MOST_PERMUTED else last
    chosen = named | dict(zip(missing, best, strict=True))
    return [chosen[dim] for dim in dims]


def _along(
    values: Floats, position: int, own: GridAxis, known: GridAxis, complaint: str, partial: bool
) -> tuple[Floats, GridAxis]:
    """Put the values in the known order along one dimension, and return them with their labels."""
    places = own.positions_on(known)
    if places is None or (len(own) < len(known) and not partial):
        raise EmulationError(
            f"{complaint}, {len(own)} from {own}, than the field's {len(known)} from {known}. Put it on the same grid."
        )
    if len(own) < len(known):
        padded = np.full((len(known), *np.moveaxis(values, position, 0).shape[1:]), np.nan)
        padded[places] = np.moveaxis(values, position, 0)
        return np.moveaxis(padded, 0, position), known
    if (np.diff(places) > 0).all():
        return values, own
    order = np.argsort(places)
    return values.take(order, position), own.take(order)
