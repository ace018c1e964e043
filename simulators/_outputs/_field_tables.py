"""Fields in the text that a program wrote: a JSON array, a table's column, or a block of bare numbers.

A *field* is a variable that is an array, such as a series or a map. A *cell* here is one entry in a line of text.
"""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from .._errors import SimulatorError
from ._grids import DATE, Dims, coordinates, placed
from ._json import json_values
from ._numbers import cells_of, is_value, output_number
from ._wanted import Wanted, quote_ending

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr
    from numpy.typing import NDArray

    Floats = NDArray[np.float64]

_MISSING = ("", "NA", "N/A", "#N/A", "null", "None")

Line = list[str]  # its cells


def from_text(text: str, wanted: Dims) -> dict[str, object]:
    """Each wanted field, as a JSON array or a table's column. A field that is wanted alone may be bare numbers."""
    found = json_values(text, Wanted(list(wanted)))
    # "2024-01-31 12:00" becomes "2024-01-31T12:00".
    with_times_joined = re.sub(rf"({DATE}) (?=\d\d:\d\d)", r"\1T", text)  # so that a date and its time are one cell
    lines = [cells_of(line) for line in with_times_joined.splitlines()]
    for name, dims in wanted.items():
        if name in found:
            continue
        field = _from_column(name, dims, lines)
        if field is None and len(wanted) == 1:
            field = _from_block(name, dims, lines)
        if field is None:
            raise SimulatorError(f'No table with a column "{name}" was found. {quote_ending(text)}')
        found[name] = field
    return found


def _matrix(name: str, rows: Sequence[Line]) -> "Floats":
    import numpy as np

    return np.array([_floats(name, row) for row in rows])


def _floats(name: str, cells: Sequence[str]) -> list[float]:
    return [output_number(name, "nan" if cell in _MISSING else cell) for cell in cells]


def _are_values(cells: Sequence[str]) -> bool:
    return bool(cells) and all(cell in _MISSING or is_value(cell) for cell in cells)


def _are_default_labels(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2 and so on, which is how pandas labels what has no labels."""
    return list(cells) == [str(k) for k in range(len(cells))]


class _Table(NamedTuple):
    headings: Line
    rows: list[Line]


def _from_column(name: str, dims: Sequence[str], lines: list[Line]) -> "Floats | xr.DataArray | None":
    """The field in the last table that has its name as a heading. Columns named after its dimensions place its values.

    The headings may recur on each page of one table. A cell that is given again then takes its last value.
    """
    import numpy as np

    wanted = Wanted([name, *dims])
    tables = _tables_of(name, wanted, lines)
    if not tables:
        return None
    headings = tables[-1].headings
    pages = [table.rows for table in tables if table.headings == headings]
    positions = wanted.among({heading: k for k, heading in enumerate(headings)})
    has_coordinates = set(dims) <= positions.keys()
    if len(pages) > 1 and not has_coordinates:
        raise SimulatorError(
            f'There are {len(pages)} tables of "{name}", and no column of {", ".join(dims)} to join them by.'
        )
    rows = [row for page in pages for row in page]
    values = np.array(_floats(name, [row[positions[name]] for row in rows]))
    if not has_coordinates:
        return values
    axes = {dim: coordinates([row[positions[dim]] for row in rows]) for dim in dims}
    return placed(name, values, axes, again=len(pages) > 1)


def _tables_of(name: str, wanted: Wanted, lines: list[Line]) -> list[_Table]:
    """Every table that has this name among its headings, and at least one row."""
    tops = [k for k, cells in enumerate(lines) if name in wanted.named_in(cells) and "=" not in cells]
    ends = [*tops[1:], len(lines)]
    tables = [
        _Table(lines[top], _rows_among(lines[top + 1 : end], width=len(lines[top])))
        for top, end in zip(tops, ends, strict=False)
    ]
    return [table for table in tables if table.rows]


def _rows_among(lines: list[Line], width: int) -> list[Line]:
    """The rows of a table of this width, among any other text."""
    rows: list[Line] = []
    doubtful = ""  # a line that only begins like a row. If more rows follow, it is a damaged one
    for cells in lines:
        has_values = any(map(is_value, cells)) or _are_values(cells[-1:])
        has_labels = any(cell.endswith(("=", ":")) for cell in cells)
        if len(cells) == width and has_values and not has_labels:
            if doubtful:
                raise SimulatorError(f'The row "{doubtful}" does not fit the table\'s {width} headings.')
            rows.append(cells)
        elif _are_values(cells):
            raise SimulatorError(f"A row of the table has {len(cells)} values under {width} headings.")
        elif cells and is_value(cells[0]):
            doubtful = " ".join(cells)[:80]
    return rows


def _from_block(name: str, dims: Sequence[str], lines: list[Line]) -> "Floats | xr.DataArray | None":
    """The field in the lines that are only numbers: a row, a column, a matrix, or a series after its coordinates."""
    import numpy as np

    block = [cells for cells in lines if _are_values(cells) or (cells and cells[0] in dims and _are_values(cells[1:]))]
    if len({len(row) for row in block}) != 1:
        return None
    labelled = _from_labelled_matrix(name, dims, block)
    if labelled is not None:
        return labelled
    if any(cells and set(cells) <= set(dims) for cells in lines):  # the headings say that these are only coordinates
        return None

    first, *rest = block
    # A first row of 0, 1, 2 above rows of decimals is the heading that pandas writes, and is dropped.
    rest_are_decimals = all("." in cell or cell in _MISSING for row in rest for cell in row)
    if rest and len(first) > 1 and _are_default_labels(first) and rest_are_decimals:
        block = rest
    # A series in two columns has its coordinates in the first.
    if len(dims) == 1 and len(first) == 2 and len(block) > 2:
        values = np.array(_floats(name, [row[1] for row in block]))
        return placed(name, values, {dims[0]: coordinates([row[0] for row in block])})
    matrix = _matrix(name, block)
    return matrix.ravel() if len(dims) != 2 and 1 in matrix.shape else matrix


def _from_labelled_matrix(name: str, dims: Sequence[str], block: list[Line]) -> "Floats | xr.DataArray | None":
    """The field in a matrix with labels along its top and down its side, or None if the block is no such matrix.

    Its first cell is blank, or names the dimension that runs down the side.
    """
    import xarray as xr

    corner, *top = block[0]
    side = [cells[0] for cells in block[1:]]
    body = [cells[1:] for cells in block[1:]]
    if not side or not top:
        return None
    if corner in dims and len(dims) == 2:
        order = [corner, *(dim for dim in dims if dim != corner)]
        labels = dict(zip(order, (side, top), strict=True))
        coords = {dim: coordinates(own) for dim, own in labels.items() if not _are_default_labels(own)}
        return xr.DataArray(_matrix(name, body), coords, order).transpose(*dims)
    if corner:
        return None
    if len(dims) == len(top) == 1:
        values = _matrix(name, body)[:, 0]
        return values if _are_default_labels(side) else placed(name, values, {dims[0]: coordinates(side)})
    if _are_default_labels(side) and _are_default_labels(top):
        return _matrix(name, body)
    if _are_evenly_spaced(side) and _are_evenly_spaced(top):
        raise SimulatorError(
            f'The first cell of "{name}" is blank, so its first row and column may be coordinates. '
            f'If they are, write "{dims[0]}" there, and if not, nan.'
        )
    return None


def _are_evenly_spaced(labels: Sequence[str]) -> bool:
    import numpy as np

    axis = coordinates(labels)
    if axis.dtype.kind != "f":
        return False
    steps = np.diff(axis)
    return bool(np.allclose(steps, steps[:1]))
