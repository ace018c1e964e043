"""Fields in the text that a program wrote: a JSON array, a table's column, a matrix, or a block of bare numbers.

A *field* is a variable that is an array, such as a series or a map. A *cell* here is one entry in a line of text.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._errors import SimulatorError
from .._tables import MISSING, BareLine, Kind, WantedNames, bare_lines, kind_of, quoted, tables_in_log
from ._from_tables import field_in, matcher
from ._grids import Dims, coordinates, placed
from ._json import json_values
from ._messages import OUTPUT, failing_the_run, output_number, quote_ending
from ._unnamed_fields import are_default_labels, unnamed_field

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr
    from numpy.typing import NDArray

    Floats = NDArray[np.float64]

Line = list[str]  # its cells


@failing_the_run()
def from_text(text: str, wanted: Dims, source: str = OUTPUT) -> dict[str, object]:
    """Each wanted field, as a JSON array or a table's column. A field that is wanted alone needs no name there."""
    found = json_values(text, WantedNames(wanted))
    missing = {name: dims for name, dims in wanted.items() if name not in found}
    tables = tables_in_log(text, source, matcher(missing)) if missing else []
    for name, dims in missing.items():
        field = field_in(tables, name, dims)
        if field is None and len(wanted) == 1:
            field = unnamed_field(text, source, name, dims)
        if field is None and len(wanted) == 1:
            field = _from_block(name, dims, bare_lines(text), source)
        if field is None:
            raise SimulatorError(
                f'No table with a column "{name}" was found in {source}. {quote_ending(text)} Give a column that '
                "heading, or name the field's own file in arrays."
            )
        found[name] = field
    return found


def _matrix(name: str, rows: Sequence[Line]) -> "Floats":
    import numpy as np

    return np.array([_floats(name, row) for row in rows])


def _floats(name: str, cells: Sequence[str]) -> list[float]:
    return [output_number(name, "nan" if cell.lower() in MISSING else cell) for cell in cells]


def _block_among(lines: Sequence[BareLine], source: str) -> list[Line]:
    """The lines that are only numbers. Comments count if no other line does."""
    values = [line for line in lines if line.has_only_values()]
    block = [line for line in values if not line.is_comment] or values
    plain = {line.number for line in block}
    for line in lines:
        if line.number not in plain and not line.is_comment and _is_damaged_row(line, block):
            raise SimulatorError(
                f"{source}, row {line.number} has a word among numbers: {quoted(' '.join(line.cells))}."
            )
    return [line.cells for line in block]


def _is_damaged_row(line: BareLine, block: Sequence[BareLine]) -> bool:
    """Whether a line in a block, or straight below it, would be one of its rows but for one word."""
    if not block or not block[0].number < line.number <= block[-1].number + 1:
        return False
    kinds = [kind_of(cell) for cell in line.cells]
    fewest = 2 if line.number < block[-1].number else 3  # "12 steps" may close a block of two columns
    return len(kinds) == len(block[0].cells) >= fewest and kinds[0] is Kind.NUMBER and kinds.count(Kind.WORD) == 1


def _from_block(name: str, dims: Sequence[str], lines: list[BareLine], source: str) -> "Floats | xr.DataArray | None":
    """The field in the lines that are only numbers: a row, a column, a matrix, or a series after its coordinates."""
    import numpy as np

    block = _block_among(lines, source)
    if len({len(row) for row in block}) != 1:
        return None
    labelled = _from_labelled_matrix(name, dims, block)
    if labelled is not None:
        return labelled

    first, *rest = block
    # A first row of 0, 1, 2 above rows of decimals is the heading that pandas writes, and is dropped.
    rest_are_decimals = all("." in cell or cell.lower() in MISSING for row in rest for cell in row)
    if rest and len(first) > 1 and are_default_labels(first) and rest_are_decimals:
        block = rest
    # A series in two columns has its coordinates in the first.
    if len(dims) == 1 and len(first) == 2 and len(block) > 2:
        values = np.array(_floats(name, [row[1] for row in block]))
        return placed(name, values, {dims[0]: coordinates([row[0] for row in block])})
    matrix = _matrix(name, block)
    return matrix.ravel() if len(dims) != 2 and 1 in matrix.shape else matrix


def _from_labelled_matrix(name: str, dims: Sequence[str], block: list[Line]) -> "Floats | xr.DataArray | None":
    """The field in a matrix with labels along its top and down its side, or None if the block is no such matrix.

    Its first cell is blank.
    """
    corner, *top = block[0]
    side = [cells[0] for cells in block[1:]]
    body = [cells[1:] for cells in block[1:]]
    if not side or not top:
        return None
    if corner:
        return None
    if len(dims) == len(top) == 1:
        values = _matrix(name, body)[:, 0]
        return values if are_default_labels(side) else placed(name, values, {dims[0]: coordinates(side)})
    if are_default_labels(side) and are_default_labels(top):
        return _matrix(name, body)
    if _are_evenly_spaced(side) and _are_evenly_spaced(top):
        raise SimulatorError(
            f'The first cell of "{name}" is blank, so its first row and column may be coordinates. '
            f'If they are, have the program write "{dims[0]}" in that cell. If the cell is a missing value, write nan.'
        )
    return None


def _are_evenly_spaced(labels: Sequence[str]) -> bool:
    import numpy as np

    axis = coordinates(labels)
    if axis.dtype.kind != "f":
        return False
    steps = np.diff(axis)
    return bool(np.allclose(steps, steps[:1]))
