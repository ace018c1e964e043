"""Placing values on a field's grid by whatever labels they have: dimensions, coordinates, indexes, columns and masks.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*. Values that have no
labels are in the grid's own order.
"""

from __future__ import annotations

import itertools
import math
import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from ..lazy import np, pd, xr
from ._axis import GridAxis
from ._complaints import Complaints
from ._rows import counts_rows, is_slice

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
    is_level: bool = False  # of a MultiIndex


def place(
    given: Any,
    dims: Sequence[str],
    known: Axes,
    what: str,
    *,
    complaints: Complaints,
    one: bool = False,
    partial: bool = False,
) -> Placed:
    """Put a field over `dims`, or several, in the order of the `known` axes. Errors call the values `what`.

    If `one` field is expected, spare dimensions of length 1 are dropped. If they may be `partial`, the values need not
    have every known label, and the cells that they leave out are NaN. Their shape is for the caller to check.
    """
    pieces = _labelled_pieces(given)
    if pieces:
        return _stacked(pieces, dims, known, what, complaints, partial=partial)
    values = _as_floats(given, what, complaints)
    values, sides = _unstacked(values, _sides_of(given, dims), len(dims), what, one, complaints)
    if one and sides and len(sides) > len(dims):
        spare = [k for k, side in enumerate(sides) if side.name not in dims and values.shape[k] == 1]
        spare = spare[: len(sides) - len(dims)]
        values = values.squeeze(tuple(spare))
        sides = [side for k, side in enumerate(sides) if k not in spare]
    if len(sides) < len(dims):
        return Placed(values, {})

    chosen = _sides_for(dims, sides, known, partial)
    values = np.moveaxis(values, chosen, range(-len(dims), 0))
    axes = {}
    for position, dim, k in zip(range(-len(dims), 0), dims, chosen, strict=True):
        own = _axis_of(sides[k], dim, known.get(dim))
        if own is not None and sides[k].is_pandas and sides[k].name is None:
            if dim in known and len(sides) > 1 and _are_mere_headings(own, known[dim]):
                _warn(
                    f'{what} has the labels {own}, which match no coordinate of "{dim}", so it is read by position. '
                    "To avoid this warning, label it with the coordinates or pass its .to_numpy().",
                    complaints,
                )
                continue
            if dim not in known and one and _is_reordered_range(own):
                _warn(
                    f'{what} has an unnamed index that is not in increasing order. The coordinates of "{dim}" are not '
                    "known, so its values are used in the order given. Declare the coordinates to have them sorted.",
                    complaints,
                )
        if own is not None and dim in known:
            opening = f'{what} has other values of "{dim}"'
            values, own = _along(values, position, own, known[dim], opening, partial, complaints)
        if own is not None:
            axes[dim] = own
    return Placed(values, axes)


def _as_floats(given: Any, what: str, complaints: Complaints) -> Floats:
    """The bare values as floats, with NaN for each that is masked or missing."""
    try:
        array = given.to_numpy(na_value=np.nan) if _has_missing_objects(given) else np.asanyarray(given)
        if array.dtype.kind in "biufOUS":
            return np.asarray(np.ma.filled(array.astype(float, copy=False), np.nan))
    except (TypeError, ValueError, OverflowError):
        pass
    raise complaints.error(f"{what} is {repr(given)[:60]}, not an array of real numbers.")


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


def _stacked(
    pieces: Sequence[Any], dims: Sequence[str], known: Axes, what: str, complaints: Complaints, *, partial: bool
) -> Placed:
    """Place each piece by itself. Where an axis is not known, the first piece that has labels along it sets them."""
    axes: dict[str, GridAxis] = {}
    arrays = []
    for piece in pieces:
        is_a_slice = 0 < getattr(piece, "ndim", 0) < len(dims) and not _has_levels(piece)
        own_dims = dims[-piece.ndim :] if is_a_slice else dims
        placed = place(piece, own_dims, {**axes, **known}, what, complaints=complaints, partial=partial)
        for dim, axis in placed.axes.items():
            axes[dim] = axes.get(dim, axis).completed_by(axis)
        arrays.append(placed.values)
    if len({array.shape for array in arrays}) > 1:
        raise complaints.error(f"{what} should hold arrays of numbers, all of one shape.")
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


def _unstacked(
    values: Floats, sides: list[_Side], count: int, what: str, one: bool, complaints: Complaints
) -> tuple[Floats, list[_Side]]:
    """Give each level of a MultiIndex a dimension of its own, if that makes a field of `count` dimensions."""
    levels = [getattr(side.labels, "nlevels", 1) for side in sides]
    if sum(levels) == count:
        chosen = [k for k, level in enumerate(levels) if level > 1]
    elif one and len(sides) == count and 1 not in values.shape:  # a map, whose columns have several headings
        chosen = []
    else:
        chosen = [len(sides) - 1] if count > 1 and levels[-1:] == [count] else []
    for k in reversed(chosen):
        index = sides[k].labels
        if not index.is_unique:
            raise complaints.error(f"{what} has two values at {index[index.duplicated()][0]}. Give each cell once.")
        columns = [index.get_level_values(level) for level in range(index.nlevels)]
        distinct = [_in_natural_order(column.unique()) for column in columns]
        shape = tuple(map(len, distinct))
        if math.prod(shape) * values.size > _MOST_UNSTACKED * len(index):
            raise complaints.error(
                f"{what} has a MultiIndex whose levels would make a grid that is too large to hold. "
                "Give it one level for each of the field's dimensions, with the same coordinates throughout."
            )
        rows = np.moveaxis(values, k, 0)
        grid = np.full((*shape, *rows.shape[1:]), np.nan)
        grid[tuple(labels.get_indexer(column) for labels, column in zip(distinct, columns, strict=True))] = rows
        values = np.moveaxis(grid, range(len(shape)), range(k, k + len(shape)))
        by_level = [_Side(labels.name, labels, sides[k].is_pandas, is_level=True) for labels in distinct]
        sides = [*sides[:k], *by_level, *sides[k + 1 :]]
    return values, sides


def _in_natural_order(labels: pd.Index) -> pd.Index:
    """Sort numbers and times, unless they only fall. Text keeps the order in which it first appears."""
    return labels.sort_values() if labels.dtype.kind in "iufmM" and not labels.is_monotonic_decreasing else labels


def _axis_of(side: _Side, dim: str, known: GridAxis | None) -> GridAxis | None:
    """A side's labels along `dim`, or None if it has none or they only number its rows."""
    labels = side.labels
    if labels is None or (side.is_pandas and side.name is None and counts_rows(labels)):
        return None
    axis = GridAxis.of(labels)
    if not (side.is_pandas or side.is_level) or labels.dtype.kind not in "iu":
        return axis
    if known is None:
        return None if is_slice(labels) and labels.step > 0 else axis
    return None if _may_number_rows(side, dim, known) and axis.positions_on(known) is None else axis


def _may_number_rows(side: _Side, dim: str, known: GridAxis) -> bool:
    """Whether an index of whole numbers may be a numbering of rows, which they keep when they are sliced or picked."""
    index = side.labels
    if np.array_equal(index, np.arange(len(index))):  # stacking numbers a dimension that had no labels
        return side.is_level or side.name != dim
    if is_slice(index):
        return index.step > 0 or index.step == -1
    return side.name is None and index.is_monotonic_increasing and known.kind != "number"


def _are_mere_headings(own: GridAxis, known: GridAxis) -> bool:
    """Whether labels have nothing to do with the known ones, as "a" and "b" have nothing to do with depths."""
    if len(own) != len(known) or own.is_comparable(known):
        return False
    return {text.strip().casefold() for text in own.texts()}.isdisjoint(text.casefold() for text in known.texts())


def _is_reordered_range(axis: GridAxis) -> bool:
    """Whether these are evenly spaced whole numbers, out of order. In order, they might have been taken for a slice."""
    if axis.values.dtype.kind not in "iu":
        return False
    rising = np.sort(axis.values)
    return len(np.unique(np.diff(rising))) == 1 and not np.array_equal(rising, axis.values)


def _warn(message: str, complaints: Complaints) -> None:
    warnings.warn(message, complaints.warning, stacklevel=3)


def _sides_for(dims: Sequence[str], sides: Sequence[_Side], known: Axes, partial: bool) -> list[int]:
    """The side that stands for each dimension: the one of its name, or else one of the last that have other names.

    Those are taken in order, unless their labels fit the known axes better in another.
    """
    named = {side.name: k for k, side in enumerate(sides) if side.name in dims}
    missing = [dim for dim in dims if dim not in named]
    others = [k for k in range(len(sides)) if k not in named.values()]
    last = tuple(others[len(others) - len(missing) :])

    def fits(dim: str, k: int) -> bool:
        own = _axis_of(sides[k], dim, known[dim]) if dim in known else None
        if own is None or (len(own) < len(known[dim]) and not partial):
            return False
        return own.positions_on(known[dim]) is not None

    def fit(order: Sequence[int]) -> int:
        return sum(map(fits, missing, order))

    best = max(itertools.permutations(last), key=fit) if 1 < len(last) <= _MOST_PERMUTED else last
    chosen = named | dict(zip(missing, best, strict=True))
    return [chosen[dim] for dim in dims]


def _along(
    values: Floats, position: int, own: GridAxis, known: GridAxis, opening: str, partial: bool, complaints: Complaints
) -> tuple[Floats, GridAxis]:
    """Put the values in the known order along one dimension, and return them with their labels."""
    places = own.positions_on(known)
    if places is None or (len(own) < len(known) and not partial):
        raise complaints.error(
            f"{opening} than the field has. It has {len(own)} from {own}, and the field has {len(known)} from "
            f"{known}. Put it on the same grid."
        )
    if len(own) < len(known):
        padded = np.full((len(known), *np.moveaxis(values, position, 0).shape[1:]), np.nan)
        padded[places] = np.moveaxis(values, position, 0)
        return np.moveaxis(padded, 0, position), known
    if (np.diff(places) > 0).all():
        return values, own
    order = np.argsort(places)
    return values.take(order, position), own.take(order)
