"""A field in a table that does not name it, but names its dimensions.

A *field* is a variable that is an array, such as a series or a map.
"""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._errors import SimulatorError
from .._tables import RawTable, WantedNames, split_unit, tables_in_log
from ._from_tables import data_rows, field_in, numbers_in, require_undamaged
from ._grids import coordinates
from ._messages import output_number

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr
    from numpy.typing import NDArray

    from ._stated_units import Field

# OpenFOAM lists its probes above their table, whose first column it calls "Time" whatever the field's dimensions are.
_PROBE = re.compile(r"^# Probe \d", re.MULTILINE)
_TIME = "Time"


def unnamed_field(text: str, source: str, name: str, dims: Sequence[str]) -> "Field | None":
    """The field in the last table that has a dimension as a heading, or None if there is no such table.

    The table has a column for each dimension and one of values. Or else it is a matrix, whose first column is one
    dimension and whose other headings are the next, as in a table of times and probes.
    """
    has_probes = bool(_PROBE.search(text))
    names = [*dims, _TIME] if has_probes and not WantedNames(dims).among([_TIME]) else list(dims)
    wanted = WantedNames(names, texts=names)
    tables = [table for table in tables_in_log(text, source, wanted) if table.rows]
    if not tables:
        return None
    table = tables[-1]
    positions = wanted.positions(table.headings, source)
    others = [heading for k, heading in enumerate(table.headings) if heading and k not in positions.values()]
    if positions.keys() >= set(dims) and not has_probes:
        if len(others) != 1:
            raise SimulatorError(
                f'No table with a column "{name}" was found. The last has: {", ".join(table.headings)[:200]}.'
            )
        own_name = split_unit(others[0]).name  # so that the heading's unit counts as one
        return field_in(tables, others[0] if wanted.among([own_name]) else own_name, dims)
    if list(positions.values()) != [0] or not others:
        return None
    if table.pages > 1:
        raise SimulatorError(f'There are {table.pages} tables that could be "{name}". Write only one.')
    require_undamaged([table])
    (side,) = positions
    if side not in dims:
        side = next((dim for dim in dims if "probe" not in dim.lower()), dims[0])
    return _labelled(table, name, dims, side)


def _labelled(table: RawTable, name: str, dims: Sequence[str], side: str) -> "xr.DataArray":
    """The table as an array. `side` is the dimension of its rows, its columns are the next, and vectors the last."""
    import numpy as np
    import xarray as xr

    indices = [k for k in data_rows(table) if (table.rows or [])[k] not in table.empty_rows]
    values = np.stack([_values(name, table, k, indices) for k in range(1, len(table.headings))], axis=1)
    order = [side, *(dim for dim in dims if dim != side)]
    labels = [[str(cell) for cell in np.array(table.columns[0])[indices]], table.headings[1:]]
    if values.ndim == len(dims) + 1 and values.shape[1] == 1:  # one probe needs no dimension
        values = values[:, 0]
        labels.pop()
    if values.ndim != len(dims):
        raise SimulatorError(
            f'{table.source} has "{name}" in the shape {values.shape}, beside its column "{table.headings[0]}". '
            f"That does not fit the dimensions that are declared for it: {', '.join(dims)}."
        )
    coords = {dim: coordinates(own) for dim, own in zip(order, labels, strict=False) if not are_default_labels(own)}
    return xr.DataArray(values, coords, order).transpose(*dims)


def are_default_labels(labels: Sequence[str]) -> bool:
    """Whether the labels are 0, 1, 2 and so on, which is how pandas labels what has no labels."""
    return list(labels) == [str(k) for k in range(len(labels))]


def _values(name: str, table: RawTable, position: int, indices: Sequence[int]) -> "NDArray[np.float64]":
    """A column's numbers (rows,), or its vectors (rows, components)."""
    import numpy as np

    cells = [str(cell) for cell in table.columns[position]]
    if not all(cells[index].startswith("(") and " " in cells[index] for index in indices):
        return np.array(numbers_in(name, table, position, indices, allow_blanks=True))
    vectors = [[output_number(name, part) for part in cells[index].strip("()").split()] for index in indices]
    if len(set(map(len, vectors))) > 1:
        raise SimulatorError(f'The vectors of "{name}" differ in length.')
    return np.array(vectors)
