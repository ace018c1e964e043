"""From a file of named arrays to a table. Only the wanted variables are loaded, and only once their size is known.

A *field* is a variable that is an array for each run. The others are called scalars, even if they have a value for
each of many runs.
"""

import math
import zlib
from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from ..._labels import decoded_axis
from .._errors import TableError, check_size
from .._names import WantedNames, clean
from .._raw_table import RawTable, Unread
from ._isolation import in_child_process
from ._masks import cf_values
from ._stored import Contents, StoredArray

if TYPE_CHECKING:
    import xarray as xr

Path = tuple[str, ...]

# The libraries have no error of their own for a damaged file. These are what they raise.
DAMAGE = (
    OSError,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    RuntimeError,
    ArithmeticError,
    AssertionError,
    NameError,
    EOFError,
    MemoryError,
    SyntaxError,
    zlib.error,
)


@dataclass(frozen=True, slots=True)
class _Selection:
    """What the child process sends back."""

    headings: dict[Path, str]
    outlines: dict[Path, Unread]
    values: dict[Path, NDArray[Any]]  # of the variables that were loaded
    attrs: dict[Path, Mapping[str, Any]]  # of the same, and under the empty path those of the file
    names: dict[Path, str]  # the wanted name of each that has one
    fields: list[Path]  # those that hold an array for each run
    axes: dict[Path, dict[str, Path]]  # for each variable, where the coordinates of its dimensions are
    has_rows: bool


def table_of(
    contents: Callable[[], Contents], kind: str, source: str, wanted: WantedNames, *, may_crash: bool = True
) -> RawTable:
    """The table in a file, with an `Unread` for each column that is not needed. `kind` names the format.

    A reader that parses in compiled code `may_crash`, and is given a process of its own.
    """

    def select() -> _Selection:
        return _select(contents(), source, wanted)

    try:
        selection = in_child_process(select) if may_crash else select()
        columns: dict[Path, Any] = dict(selection.outlines)
        for path in selection.values:
            columns[path] = _column(selection, path, wanted)
    except DAMAGE as error:
        cause = str(error)[:200].rstrip(".") or type(error).__name__
        raise TableError(f"{source} is not a whole {kind} file, and may be cut short: {cause}.") from None
    _check_unlabelled_shapes(selection, source, wanted)
    headings = list(selection.headings.values())
    return RawTable(
        source, headings, list(columns.values()), rows=None, attrs=selection.attrs[()], has_rows=selection.has_rows
    )


def _select(contents: Contents, source: str, wanted: WantedNames) -> _Selection:
    arrays = contents.arrays
    headings = _headings(arrays, wanted, source)
    paths = list(headings)
    positions = wanted.positions(list(headings.values()), source)
    names = {paths[position]: name for name, position in positions.items()}

    fields = [path for path, name in names.items() if name in wanted.fields]
    row_shapes = {arrays[path].shape for path in names if path not in fields}
    fields = [path for path in fields if not _is_in_long_form(path, arrays, wanted.fields[names[path]], row_shapes)]
    cells = [path for path, heading in headings.items() if wanted.may_be_cell(heading)]
    scalars = [path for path in dict.fromkeys([*names, *cells]) if path not in fields]
    # Variables of different groups may list the same runs in different orders.
    are_in_one_group = len({path[:-1] for path in (*scalars, *fields)}) <= 1
    axes = {
        path: _axes_of(path, arrays, wanted.fields[names[path]] if path in fields else ())
        for path in (fields if are_in_one_group else [*scalars, *fields])
    }
    # In long form, a column with the name of a field's dimension places its values.
    dims = WantedNames(dim for field_dims in wanted.fields.values() for dim in field_dims)
    places = [paths[k] for found in dims.among(list(headings.values())).values() for k in found]
    labels = [path for path, array in arrays.items() if array.may_label_rows and names]
    coordinates = [axis for found in axes.values() for axis in found.values()]
    loaded = {path: arrays[path] for path in (*scalars, *fields, *places, *labels, *coordinates)}

    _check_size(source, [arrays[path] for path in scalars if path in names], list(loaded.values()))
    values = {path: array.load() for path, array in loaded.items()}
    attrs = {path: array.attrs for path, array in loaded.items()} | {(): contents.attrs}
    return _Selection(headings, _outlines(arrays), values, attrs, names, fields, axes, contents.has_rows)


def _headings(arrays: Mapping[Path, StoredArray], wanted: WantedNames, source: str) -> dict[Path, str]:
    """A variable in a group or a struct goes by its own name if it alone has that, and otherwise by "group/name".

    If the wanted numbers all lie outside the groups, those are taken to hold other things, such as settings.
    """
    paths = list(arrays)
    whole = [clean("/".join(path)) for path in paths]
    named_whole = {k for found in wanted.among(whole).values() for k in found if len(paths[k]) > 1}
    leaves = [whole[k] if k in named_whole else clean(path[-1]) for k, path in enumerate(paths)]
    numbers = {name: found for name, found in wanted.among(leaves).items() if name not in wanted.texts}
    is_top_enough = bool(numbers) and all(any(len(paths[k]) == 1 for k in found) for found in numbers.values())
    for name, (first, *others) in numbers.items():
        # NetCDF's groups commonly repeat names. In a workspace, a loop may have left a variable beside the struct's.
        is_settled = is_top_enough and arrays[paths[first]].dims is not None
        if others and not is_settled:
            raise TableError(
                f'{source}: "{whole[first]}" and "{whole[others[0]]}" could both be "{name}". Save one of them alone.'
            )
    counts = Counter(leaves)
    return {path: whole[k] if is_top_enough or counts[leaves[k]] > 1 else leaves[k] for k, path in enumerate(paths)}


def _axes_of(path: Path, arrays: Mapping[Path, StoredArray], declared: Sequence[str]) -> dict[str, Path]:
    """For each of a variable's dimensions, the vector of that name in its own group or the nearest one around it."""
    own_dims = arrays[path].dims
    axes = {}
    for dim in declared if own_dims is None else own_dims:
        nearest_first = ((*path[:depth], dim) for depth in reversed(range(len(path))))
        axis = next((candidate for candidate in nearest_first if candidate in arrays), None)
        if axis and len(arrays[axis].shape) == 1 and arrays[axis].dims in (None, (dim,)):
            axes[dim] = axis
    return axes


def _is_in_long_form(
    path: Path, arrays: Mapping[Path, StoredArray], declared: Sequence[str], row_shapes: Container[tuple[int, ...]]
) -> bool:
    """Whether an unlabelled field is one more column, with a column beside it for each of its dimensions."""
    field = arrays[path]
    axes = [arrays[axis].shape for axis in _axes_of(path, arrays, declared).values()]
    return field.dims is None and field.shape in row_shapes and axes == [field.shape] * len(declared)


def _check_size(source: str, scalars: Sequence[StoredArray], loaded: Sequence[StoredArray]) -> None:
    # The scalars will be broadcast against each other, into a row for each combination.
    sizes = {dim: size for array in scalars for dim, size in zip(array.dims or (), array.shape, strict=False)}
    check_size(source, math.prod(sizes.values()), len(scalars))
    # Every number becomes a float of 8 bytes, and a long text counts as several.
    check_size(source, 1, sum(math.prod(array.shape) * max(array.itemsize // 8, 1) for array in loaded))


def _outlines(arrays: Mapping[Path, StoredArray]) -> dict[Path, Unread]:
    describing = {
        name
        for array in arrays.values()
        for key in ("coordinates", "bounds", "grid_mapping")
        for name in str(array.attrs.get(key, "")).split()
    }
    return {
        path: Unread(array.shape, array.dims, is_coordinate=path[-1] in describing or path[-1] in (array.dims or ()))
        for path, array in arrays.items()
    }


def _column(selection: _Selection, path: Path, wanted: WantedNames) -> "NDArray[Any] | xr.DataArray":
    """A loaded variable, as a DataArray if its dimensions have names or coordinates."""
    values = selection.values[path]
    dims = selection.outlines[path].dims
    axes = selection.axes.get(path, {})
    name = selection.names.get(path, selection.headings[path])
    if dims is None and not axes:
        return _labelled(selection, path, None).values if selection.attrs[path] else values
    if dims is None:
        dims = _dims_of_unlabelled_field(selection, path, wanted.fields[name])

    array = _with_dates(_labelled(selection, path, dims))
    coords = {
        dim: _with_dates(_labelled(selection, axis, (dim,))).variable
        for dim, axis in axes.items()
        if selection.values[axis].shape == (array.sizes.get(dim),)
    }
    return array.assign_coords(coords)


def _labelled(selection: _Selection, path: Path, dims: Sequence[str] | None) -> "xr.DataArray":
    import xarray as xr

    if dims and len(set(dims)) < len(dims):
        raise TableError(
            f'"{selection.headings[path]}" uses one dimension twice: {", ".join(dims)}. Give each its own name.'
        )
    values = selection.values[path]
    array = xr.DataArray(values, dims=dims, name=selection.headings[path], attrs=dict(selection.attrs[path]))
    if selection.has_rows:  # such a format marks what is missing by itself
        return array
    if str(array.attrs.get("dtype")) == "bool":  # NetCDF has no such type, so xarray marks it
        return array.astype(bool)
    array.encoding["dtype"] = values.dtype
    return cf_values(array)


def _with_dates(array: "xr.DataArray") -> "xr.DataArray":
    import xarray as xr

    axis = decoded_axis(array.values.ravel(), array.attrs)
    if axis.kind != "date":
        return array
    return xr.DataArray(axis.values.reshape(array.shape), dims=array.dims, name=array.name)


def _dims_of_unlabelled_field(selection: _Selection, path: Path, declared: Sequence[str]) -> tuple[str, ...]:
    """The field's own dimensions are its last. A vector of coordinates that fits another of them is refused."""
    shape = selection.values[path].shape
    own_sizes = dict(zip(reversed(declared), reversed(shape), strict=False))
    for dim, axis in selection.axes[path].items():
        size = len(selection.values[axis])
        if size != own_sizes.get(dim) and size in own_sizes.values():
            raise TableError(
                f'"{selection.headings[path]}" has shape {shape} and is declared over {", ".join(declared)}, '
                f'but "{dim}" has {size} values. Transpose it.'
            )
    leading = [f"axis {k}" for k in range(len(shape) - len(own_sizes))]
    return (*leading, *reversed(own_sizes))


def _check_unlabelled_shapes(selection: _Selection, source: str, wanted: WantedNames) -> None:
    """Arrays whose dimensions have no names must line up as they stand, since broadcasting them would be a guess."""
    shapes = {
        name: selection.values[path].shape
        for path, name in selection.names.items()
        if selection.outlines[path].dims is None
    }
    fields = {selection.names[path] for path in selection.fields}
    scalars = {name: shape for name, shape in shapes.items() if name not in fields and shape}
    if not scalars:
        return
    first, runs = next(iter(scalars.items()))
    for name, shape in shapes.items():
        dims = wanted.fields[name] if name in fields else ()
        if shape and (shape[: len(runs)] != runs or len(shape) != len(runs) + len(dims)):
            advice = "A field has a row for each run." if dims else "Each needs one value for each run."
            raise TableError(f'{source}: "{first}" has shape {runs}, and "{name}" has shape {shape}. {advice}')
