"""Fields in a program's files: a table's column, `.npy` or NetCDF. NumPy and xarray load only when there is one."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._errors import SimulatorError
from ._numbers import parse_number
from ._parsers import Outputs, cells_of, is_value, json_values

MOST_CELLS = 10_000_000
NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_NPY = b"\x93NUMPY"
_MISSING = ("", "NA", "N/A", "#N/A", "null", "None")
_DATE = r"\d{4}-\d\d-\d\d"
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
        return np.array([[parse_number("nan" if cell in _MISSING else cell) for cell in row] for row in rows])
    except ValueError as error:
        raise SimulatorError(f'Output "{name}": {error}.') from None


def _are_values(cells: Sequence[str]) -> bool:
    return bool(cells) and all(cell in _MISSING or is_value(cell) for cell in cells)


def coordinates(labels: Sequence[str]) -> Any:
    """Numbers, dates, or else the text itself."""
    import numpy as np

    try:
        if all(re.fullmatch(rf"{_DATE}([T ][\d:.]+)?", label) for label in labels):
            return np.array(labels, dtype="datetime64[us]")
        return np.array([parse_number(label.replace(",", ".")) for label in labels])
    except ValueError:
        return np.array(labels)


def _under(lines: list[list[str]], width: int) -> list[list[str]]:
    """The rows of a table, among any other text."""
    rows: list[list[str]] = []
    doubtful = ""  # a line that begins like a row. Within the table it is a damaged one
    for cells in lines:
        is_row = any(map(is_value, cells)) or _are_values(cells[-1:])
        if len(cells) == width and is_row and not any(cell[-1:] in "=:" for cell in cells if cell):
            if doubtful:
                raise SimulatorError(f'The row "{doubtful}" does not fit the table\'s {width} headings.')
            rows.append(cells)
        elif _are_values(cells):
            raise SimulatorError(f"A row of the table has {len(cells)} values under {width} headings.")
        elif cells and is_value(cells[0]):
            doubtful = " ".join(cells)[:80]
    return rows


def _column(name: str, dims: Sequence[str], lines: list[list[str]]) -> Any:
    """From the table that is headed by this name. Columns that are named after its dimensions place each value."""
    wanted = Outputs([name, *dims])
    headed = [k for k, cells in enumerate(lines) if name in wanted.among(dict.fromkeys(cells)) and "=" not in cells]
    ends = zip(headed, [*headed[1:], len(lines)], strict=False)
    tables = [(lines[top], rows) for top, end in ends if (rows := _under(lines[top + 1 : end], len(lines[top])))]
    if not tables:
        return None
    where = wanted.among({cell: k for k, cell in enumerate(tables[-1][0])})
    pages, is_placed = [rows for headings, rows in tables if headings == tables[-1][0]], set(dims) <= where.keys()
    if len(pages) > 1 and not is_placed:
        raise SimulatorError(
            f'There are {len(pages)} tables of "{name}", and no column of {", ".join(dims)} to join them by.'
        )
    # Headings may recur on each page of one table. A cell that is given again takes its last value.
    rows = [row for page in pages for row in page]
    values = _numbers(name, [[row[where[name]]] for row in rows])[:, 0]
    if not is_placed:
        return values
    return placed(name, values, {dim: coordinates([row[where[dim]] for row in rows]) for dim in dims}, len(pages) > 1)


def placed(name: str, values: Any, axes: Mapping[str, Any], again: bool = False) -> Any:
    """A field from its values and each one's coordinates. Cells that have no row are masked."""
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


def _counts(cells: Sequence[str]) -> bool:
    return list(cells) == list(map(str, range(len(cells))))


def _labelled(name: str, dims: Sequence[str], lines: list[list[str]]) -> Any:
    """A matrix with its coordinates along the top and down the side, if these lines are one."""
    import numpy as np
    import xarray as xr

    (corner, *top), side = lines[0], [cells[0] for cells in lines[1:]]
    named = corner in dims and len(dims) == 2
    if not (side and top and (named or not corner)) or any(len(cells) != len(lines[0]) for cells in lines):
        return None
    if named:
        order = [corner, *(dim for dim in dims if dim != corner)]
        axes = {dim: coordinates(labels) for dim, labels in zip(order, (side, top), strict=True) if not _counts(labels)}
        return xr.DataArray(_numbers(name, [cells[1:] for cells in lines[1:]]), axes, order).transpose(*dims)
    if len(dims) == len(top) == 1:
        values = _numbers(name, [cells[1:] for cells in lines[1:]])[:, 0]
        return values if _counts(side) else placed(name, values, {dims[0]: coordinates(side)})
    if _counts(side) and _counts(top):
        return _numbers(name, [cells[1:] for cells in lines[1:]])
    steps = [np.diff(axis) for labels in (side, top) if (axis := coordinates(labels)).dtype.kind == "f"]
    if len(steps) == 2 and all(np.allclose(step, step[:1]) for step in steps):
        raise SimulatorError(
            f'The first cell of "{name}" is blank, so its first row and column may be coordinates. '
            f'If they are, write "{dims[0]}" there, and if not, nan.'
        )
    return None


def _bare(name: str, dims: Sequence[str], lines: list[list[str]]) -> Any:
    """Numbers and nothing else: a row, a column, a matrix, or a series with its coordinates before it."""
    block = [cells for cells in lines if _are_values(cells) or (cells and cells[0] in dims and _are_values(cells[1:]))]
    if block and (labelled := _labelled(name, dims, block)) is not None:
        return labelled
    only_coordinates = any(cells and set(cells) <= set(dims) for cells in lines)
    if not block or len({len(row) for row in block}) > 1 or only_coordinates:
        return None
    decimals = all("." in cell or cell in _MISSING for row in block[1:] for cell in row)
    if len(block) > 1 and len(block[0]) > 1 and _counts(block[0]) and decimals:  # pandas numbers unnamed columns
        del block[0]
    if len(dims) == 1 and len(block[0]) == 2 < len(block):
        return placed(
            name, _numbers(name, [row[1:] for row in block])[:, 0], {dims[0]: coordinates([row[0] for row in block])}
        )
    values = _numbers(name, block)
    return values.ravel() if len(dims) != 2 and 1 in values.shape else values


def from_text(text: str, wanted: Dims) -> dict[str, Any]:
    """Each field, as a JSON array or a table's column. One that is alone may be bare numbers."""
    found, joined = json_values(text, Outputs(list(wanted))), re.sub(rf"({_DATE}) (?=\d\d:\d\d)", r"\1T", text)
    lines = [cells_of(line) for line in joined.splitlines()]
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
