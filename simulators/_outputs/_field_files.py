"""Reading a program's outputs from a file that is not text, and writing a field for a program. NumPy loads only then.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*.
"""

import io
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from tokenize import TokenError
from typing import TYPE_CHECKING, Any

from .._errors import SimulatorError
from .._labels import GridAxis
from .._tables import RawTable, Unread, WantedNames, binary_format, read_tables
from ._from_tables import outputs_in_tables
from ._grids import Dims, require_few_cells
from ._messages import failing_the_run

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import NDArray

_NPY = b"\x93NUMPY"  # how such a file starts
# What NumPy raises for a damaged one.
_DAMAGE = (
    ValueError,
    TypeError,
    LookupError,
    EOFError,
    RuntimeError,
    OverflowError,
    MemoryError,
    SyntaxError,
    TokenError,
)


def is_binary(data: bytes, has_patterns: bool = False) -> bool:
    """Whether these bytes are to be read by their format. A user's patterns are looked for in whatever holds text."""
    known = binary_format(data)
    return known is not None and not (has_patterns and known.has_text)


def from_binary(file: str, data: bytes, wanted: Dims, texts: Collection[str] = ()) -> dict[str, object]:
    """The one field in an `.npy` file, or the wanted variables in a file of any other format that the tables have.

    The variables in `texts` may hold text.
    """
    if data.startswith(_NPY):
        try:
            return _from_npy(file, data, wanted)
        except SimulatorError:
            raise
        except _DAMAGE as error:
            raise SimulatorError(f"{file} cannot be read, and may be cut short: {str(error)[:200]}") from None
    with failing_the_run():
        tables = read_tables(data, file, _matcher(wanted, texts))
        if not tables or tables[0].rows is not None:
            return outputs_in_tables(tables, wanted, texts)
        return _from_arrays(tables[0], data, wanted, texts)


def _matcher(wanted: Dims, texts: Collection[str] = ()) -> WantedNames:
    return WantedNames(wanted, texts, fields={name: dims for name, dims in wanted.items() if dims})


def _from_npy(file: str, data: bytes, wanted: Dims) -> dict[str, object]:
    from numpy.lib import format as npy

    if len(wanted) > 1:
        raise SimulatorError(
            f"{file} holds only one array, but {', '.join(wanted)} are all to be read from it. "
            "Name a separate file for each field in arrays."
        )
    (name,) = wanted
    stream = io.BytesIO(data)
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, _ = read_header(stream)
    require_few_cells(name, shape)
    return {name: npy.read_array(io.BytesIO(data), allow_pickle=False)}


def _from_arrays(table: RawTable, data: bytes, wanted: Dims, texts: Collection[str]) -> dict[str, object]:
    """The variables of these names. If one is wanted and the file has one beside its coordinates, it is that one."""
    positions = _matcher(wanted).positions(table.headings, table.source)
    others = [
        heading
        for heading, column in zip(table.headings, table.columns, strict=True)
        if isinstance(column, Unread) and not column.is_coordinate
    ]
    if not positions and len(wanted) == len(others) == 1:
        ((name, dims),) = wanted.items()
        return {name: from_binary(table.source, data, {others[0]: dims}, others if name in texts else ())[others[0]]}

    found: dict[str, Any] = {}
    for name in wanted:
        if name not in positions:
            raise SimulatorError(f'{table.source} has no "{name}". It has: {", ".join(table.headings)[:200]}.')
        found[name] = table.columns[positions[name]]
        require_few_cells(name, found[name].shape)
        if hasattr(found[name], "encoding"):  # xarray marks what it has read like this, and so its unit is trusted
            found[name].encoding["source"] = table.source
    if not table.has_rows:
        return found

    # As in a text table, a number is the last in its column. So is a field whose column holds a list in each row.
    lists = {name: column[-1] for name, column in found.items() if column.ndim > 1 and len(column)}
    plain = {name: dims for name, dims in wanted.items() if name not in lists}
    return lists | outputs_in_tables([_as_rows(table)], plain, texts)


def _as_rows(table: RawTable) -> RawTable:
    """Those of a table's columns that were loaded and have one value in each row, as cells."""
    kept = [k for k, column in enumerate(table.columns) if not isinstance(column, Unread) and column.ndim == 1]
    arrays = [table.columns[k].values for k in kept]
    columns = [
        array.astype(float).tolist()
        if array.dtype.kind in "biuf"
        else ["" if cell is None else str(cell) for cell in array]
        for array in arrays
    ]
    units = {position: table.columns[k].attrs.get("units", "") for position, k in enumerate(kept)}
    rows = range(1, max(map(len, columns), default=0) + 1)
    return RawTable(table.source, [table.headings[k] for k in kept], columns, rows, units)


def write_array(path: Path, name: str, dims: Sequence[str], values: "NDArray[Any] | xr.DataArray") -> None:
    """Write a field in the format that the file's suffix names: `.npy`, `.nc`, or else a table."""
    import numpy as np

    array = np.asarray(values)
    own_coords = getattr(values, "coords", {})
    axes = {dim: GridAxis.of(own_coords[dim]) for dim in dims if dim in own_coords}
    suffix = path.suffix.lower()
    if suffix == ".npy":
        with path.open("wb") as file:
            np.save(file, array)
    elif suffix == ".nc":
        import xarray as xr

        field = xr.DataArray(array, {dim: axis.as_coordinate(dim) for dim, axis in axes.items()}, dims, name)
        for dim, axis in axes.items():
            if axis.kind in ("date", "duration"):  # the format's integers hold only 68 years of seconds
                field[dim].encoding = {"dtype": "float64", "_FillValue": None}
        path.write_bytes(field.to_netcdf(engine="scipy"))  # which every library reads
    else:
        sizes = zip(dims, array.shape, strict=True)
        labels = {dim: np.array(axes[dim].texts()) if dim in axes else np.arange(size) for dim, size in sizes}
        _write_table(path, name, array, labels, delimiter="," if suffix == ".csv" else " ")


def _write_table(
    path: Path, name: str, array: "NDArray[Any]", axes: Mapping[str, "NDArray[Any]"], delimiter: str
) -> None:
    """Write a row for each cell, with its place along each axis and then its value."""
    import csv

    import numpy as np

    places = [grid.ravel().astype(str) for grid in np.meshgrid(*axes.values(), indexing="ij")]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow([*axes, name])
        writer.writerows(zip(*places, array.ravel().tolist(), strict=True))
