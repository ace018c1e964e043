"""Fields in a program's files: a table's column, `.npy` or NetCDF. NumPy and xarray load only when there is one."""

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._errors import SimulatorError
from ._numbers import parse_number
from ._parsers import Outputs, cells_of, is_value, json_values

MOST_CELLS = 10_000_000
NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_NPY = b"\x93NUMPY"
_UNWRITTEN = 9.969209968386869e36  # NetCDF's mark, where a variable names none of its own
_BROKEN = (OSError, ValueError, TypeError, LookupError, EOFError, RuntimeError, OverflowError, MemoryError, SyntaxError)

Dims = Mapping[str, Sequence[str]]  # of each field, or nothing for a number


def is_binary(data: bytes) -> bool:
    return data.startswith((_NPY, *NETCDF))


def _sized(name: str, shape: Sequence[int]) -> None:
    if math.prod(shape) > MOST_CELLS:
        raise SimulatorError(
            f'"{name}" has shape {tuple(shape)}, over the {MOST_CELLS:,} values that a field may have.'
        )


def from_binary(file: str, data: bytes, wanted: Dims) -> dict[str, Any]:
    """The one field in an `.npy` file, or the variables in a NetCDF file."""
    try:
        return _from_npy(file, data, wanted) if data.startswith(_NPY) else _from_netcdf(file, data, wanted)
    except _BROKEN as error:
        raise SimulatorError(f"{file} cannot be read, and may be cut short: {str(error)[:200]}") from None


def _from_npy(file: str, data: bytes, wanted: Dims) -> dict[str, Any]:
    from numpy.lib import format as npy

    if len(wanted) > 1:
        raise SimulatorError(
            f"{file} holds one array, and {', '.join(wanted)} are wanted. Give each field a file, in arrays."
        )
    (name,), stream = wanted, io.BytesIO(data)
    _sized(
        name, (npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0)(stream)[0]
    )
    return {name: npy.read_array(io.BytesIO(data), allow_pickle=False)}


def _from_netcdf(file: str, data: bytes, wanted: Dims) -> dict[str, Any]:
    import xarray as xr

    engine = {b"\x89HDF": "h5netcdf", b"CDF\x05": "netcdf4"}.get(data[:4], "scipy")
    with xr.open_dataset(
        data if engine == "netcdf4" else io.BytesIO(data), engine=engine, decode_timedelta=False
    ) as dataset:
        found = Outputs(list(wanted)).among({str(key): dataset[key] for key in dataset.variables})
        if not found and len(wanted) == len(dataset.data_vars) == 1:
            found = dict(zip(wanted, dataset.data_vars.values(), strict=True))
        for name in wanted:
            if name not in found:
                raise SimulatorError(f'{file} has no "{name}". It has: {", ".join(map(str, dataset.variables))[:200]}.')
            _sized(name, found[name].shape)
        return {name: array.load().where(abs(array / _UNWRITTEN - 1) > 1e-6) for name, array in found.items()}


def _numbers(name: str, rows: Sequence[Sequence[str]]) -> Any:
    import numpy as np

    try:
        return np.array([[parse_number(cell or "nan") for cell in row] for row in rows])
    except ValueError as error:
        raise SimulatorError(f'Output "{name}": {error}.') from None


def _under(lines: list[list[str]], width: int) -> list[list[str]]:
    """The rows of a table, among any other text."""
    rows: list[list[str]] = []
    doubtful = ""  # a line that begins like a row. Within the table it is a damaged one
    for cells in lines:
        if len(cells) == width and any(map(is_value, cells)) and not any(cell[-1:] in "=:" for cell in cells if cell):
            if doubtful:
                raise SimulatorError(f'The row "{doubtful}" does not fit the table\'s {width} headings.')
            rows.append(cells)
        elif cells and all(map(is_value, cells)):
            raise SimulatorError(f"A row of the table has {len(cells)} values under {width} headings.")
        elif cells and is_value(cells[0]):
            doubtful = " ".join(cells)[:80]
    return rows


def _column(name: str, dims: Sequence[str], lines: list[list[str]]) -> Any:
    """From the table that is headed by this name. Columns that are named after its dimensions place each value."""
    import numpy as np

    wanted = Outputs([name, *dims])
    headed = [k for k, cells in enumerate(lines) if name in wanted.among(dict.fromkeys(cells)) and "=" not in cells]
    ends = zip(headed, [*headed[1:], len(lines)], strict=False)
    tables = [(lines[top], rows) for top, end in ends if (rows := _under(lines[top + 1 : end], len(lines[top])))]
    if not tables:
        return None
    where = wanted.among({cell: k for k, cell in enumerate(tables[-1][0])})
    pages, placed = [rows for headings, rows in tables if headings == tables[-1][0]], set(dims) <= where.keys()
    if len(pages) > 1 and not placed:
        raise SimulatorError(
            f'There are {len(pages)} tables of "{name}", and no column of {", ".join(dims)} to join them by.'
        )
    # Headings may recur on each page of one table. A cell that is given again takes its last value.
    rows = [row for page in pages for row in page]
    values = _numbers(name, [[row[where[name]]] for row in rows])[:, 0]
    if not placed:
        return values
    labels = [[row[where[dim]] for row in rows] for dim in dims]
    axes = [_numbers(name, [column])[0] if all(map(is_value, column)) else np.array(column) for column in labels]
    return _placed(name, values, dict(zip(dims, axes, strict=True)), again=len(pages) > 1)


def _placed(name: str, values: Any, axes: Mapping[str, Any], again: bool = False) -> Any:
    """Cells that have no row are masked."""
    import numpy as np
    import pandas as pd
    import xarray as xr

    coords = [pd.unique(axis) for axis in axes.values()]
    # Where rows are missing, a coordinate can first appear out of its order.
    coords = [np.sort(c) if len(axes) > 1 and c.dtype.kind == "f" and (np.diff(c) > 0).any() else c for c in coords]
    codes = tuple(pd.Index(c).get_indexer(axis) for c, axis in zip(coords, axes.values(), strict=True))
    _sized(name, shape := tuple(map(len, coords)))
    if not again and len(np.unique(np.ravel_multi_index(codes, shape))) < len(values):
        raise SimulatorError(f'The table gives "{name}" twice at the same {", ".join(axes)}.')
    (field := np.full(shape, np.nan))[codes] = values
    return xr.DataArray(field, dict(zip(axes, coords, strict=True)), list(axes))


def _bare(name: str, dims: Sequence[str], lines: list[list[str]]) -> Any:
    """Numbers and nothing else: a row, a column, a matrix, or a series with its coordinates before it."""
    rows = [cells for cells in lines if cells and all(map(is_value, cells))]
    only_coordinates = any(cells and set(cells) <= set(dims) for cells in lines)
    if not rows or len({len(row) for row in rows}) > 1 or only_coordinates:
        return None
    values = _numbers(name, rows)
    if len(dims) == 1 and values.shape[1] == 2 < len(values):
        return _placed(name, values[:, 1], {dims[0]: values[:, 0]})
    return values.ravel() if len(dims) != 2 and 1 in values.shape else values


def from_text(text: str, wanted: Dims) -> dict[str, Any]:
    """Each field, as a JSON array or a table's column. One that is alone may be bare numbers."""
    found, lines = json_values(text, Outputs(list(wanted))), [cells_of(line) for line in text.splitlines()]
    for name, dims in ((name, dims) for name, dims in wanted.items() if name not in found):
        if (values := _column(name, dims, lines)) is None and len(wanted) == 1:
            values = _bare(name, dims, lines)
        if values is None:
            ending = f'It ends: "{text.strip()[-200:]}"' if text.strip() else "It is empty."
            raise SimulatorError(f'No table with a column "{name}" was found. {ending}')
        found[name] = values
    return found


def write_array(path: Path, name: str, dims: Sequence[str], values: Any) -> None:
    """In the format of the file's suffix. A table's row is a cell's coordinates or indices, then its value."""
    import numpy as np

    array, coords = (
        np.asarray(values),
        {dim: values[dim].values for dim in dims if dim in getattr(values, "coords", ())},
    )
    if (suffix := path.suffix.lower()) == ".npy":
        with path.open("wb") as file:
            np.save(file, array)
    elif suffix == ".nc":
        import xarray as xr

        path.write_bytes(xr.DataArray(array, coords, dims, name).to_netcdf(engine="scipy"))  # which every library reads
    else:
        import csv

        axes = np.meshgrid(
            *(coords.get(d, np.arange(n)) for d, n in zip(dims, array.shape, strict=True)), indexing="ij"
        )
        with path.open("w", newline="", encoding="utf-8") as text:
            writer = csv.writer(text, delimiter="," if suffix == ".csv" else " ", lineterminator="\n")
            writer.writerow([*dims, name])
            writer.writerows(zip(*(axis.ravel().astype(str) for axis in axes), array.ravel().tolist(), strict=True))
