"""Columns of cells as arrays of numbers."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from simulators._support import Cell, Notation

from .._errors import CampaignError
from ._table import Numbers, Table


def to_numbers(table: Table, columns: Mapping[str, Sequence[Cell]], delimiter: str) -> dict[str, Numbers]:
    """Read these columns in one notation. Cells that say "NaN" or "inf" are added to the table's `non_finite_cells`."""
    notation = Notation.of(columns.values(), delimiter)
    result = {}
    for name, cells in columns.items():
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = notation.read(cell)
            except ValueError as error:
                raise CampaignError(f"{table.where(index, name)}: {error}.") from None
        for index in np.flatnonzero(~np.isfinite(values)).tolist():
            if re.search("nan|inf", str(cells[index]), re.IGNORECASE):
                table.non_finite_cells.add((name, index))
        result[name] = values
    return result
