"""Reading a program's outputs from a file that is not text, and writing a field for a program. NumPy loads only then.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*.
"""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from tokenize import TokenError
from typing import TYPE_CHECKING, Any

from .._errors import SimulatorError
from .._labels import GridAxis
from .._tables import RawTable, TableError, Unread, WantedNames, binary_format, read_tables
from ._grids import Dims, require_few_cells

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


def from_binary(file: str, data: bytes, wanted: Dims) -> dict[str, object]:
    """The one field in an `.npy` file, or the wanted variables in a file of any other format that the tables have."""
    if data.startswith(_NPY):
        try:
            return _from_npy(file, data, wanted)
        except SimulatorError:
            raise
        except _DAMAGE as error:
            raise SimulatorError(f"{file} cannot be read, and may be cut short: {str(error)[:200]}") from None
    try:
        tables = read_tables(data, file, _matcher(wanted))
        return _from_arrays(tables[0], data, wanted)
    except TableError as error:
        raise SimulatorError(str(error)) from None


def _matcher(wanted: Dims) -> WantedNames:
    return WantedNames(wanted, fields={name: dims for name, dims in wanted.items() if dims})


def _from_npy(file: str, data: bytes, wanted: Dims) -> dict[str, object]:
    from numpy.lib import format as npy

    if len(wanted) > 1:
        raise SimulatorError(
            f"{file} holds one array, and {', '.join(wanted)} are wanted. Give each field a file, in arrays."
        )
    (name,) = wanted
    stream = io.BytesIO(data)
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, _ = read_header(stream)
    require_few_cells(name, shape)
    return {name: npy.read_array(io.BytesIO(data), allow_pickle=False)}


def _from_arrays(table: RawTable, data: bytes, wanted: Dims) -> dict[str, object]:
    """The variables of these names. If one is wanted and the file has one beside its coordinates, it is that one."""
    positions = _matcher(wanted).positions(table.headings, table.source)
    others = [
        heading
        for heading, column in zip(table.headings, table.columns, strict=True)
        if isinstance(column, Unread) and not column.is_coordinate
    ]
    if not positions and len(wanted) == len(others) == 1:
        ((name, dims),) = wanted.items()
        return {name: from_binary(table.source, data, {others[0]: dims})[others[0]]}

    found = {}
    for name in wanted:
        if name not in positions:
            raise SimulatorError(f'{table.source} has no "{name}". It has: {", ".join(table.headings)[:200]}.')
        found[name] = table.columns[positions[name]]
        require_few_cells(name, found[name].shape)
    return dict(found)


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
