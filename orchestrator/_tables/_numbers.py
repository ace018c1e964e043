"""The numbers in a table's cells, with whichever decimal mark and thousands separator it proves to use."""

import math
import re
from typing import Any

import numpy as np

from simulators import parse_number

from .._errors import CampaignError
from ._table import Table

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \u00a0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


def _decimal_mark(cell: str) -> str | None:
    """The decimal mark that this cell proves the table to use."""
    marks = re.findall("[.,]", cell)
    if not marks or _COULD_BE_THOUSANDS.fullmatch(cell) or not re.match(r"[+\-\u2212]?[\d.,]", cell):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else None


def to_numbers(table: Table, columns: dict[str, list[str]], delimiter: str) -> dict[str, Any]:
    commas = any("," in cell for cells in columns.values() for cell in cells)
    proven = {_decimal_mark(cell) for cells in columns.values() for cell in cells} - {None} if commas else {"."}
    mark = proven.pop() if len(proven) == 1 else "," if delimiter == ";" and not proven else None
    grouped_by = {
        g[1]
        for cells in columns.values()
        for c in cells
        if commas and not _COULD_BE_THOUSANDS.fullmatch(c) and (g := _GROUPED.fullmatch(c))
    }

    def number(cell: str) -> float:
        if cell.lower() in MISSING:
            return math.nan
        # Among decimal commas, "1.234" may be a value pasted from elsewhere, unless points are seen to group digits.
        if _COULD_BE_THOUSANDS.fullmatch(cell) and (
            mark is None or (mark == "," and "." in cell and "." not in grouped_by)
        ):
            raise ValueError(f'"{cell}" could have a decimal mark or a thousands separator. Save without separators')
        if mark is None and "," in cell:
            raise ValueError(
                f'"{cell[:40]}" has a decimal comma, but other cells have decimal points. Use one throughout'
            )
        if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != (mark or "."):
            cell = cell.replace(grouped[1], "")
        return parse_number(cell.replace(",", ".") if mark == "," and cell.count(",") == 1 else cell)

    result = {}
    for name, cells in columns.items():
        values = result[name] = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = number(cell.strip())
            except ValueError as error:
                raise CampaignError(f"{table.where(index, name)}: {error}.") from None
        odd = np.flatnonzero(~np.isfinite(values))
        table.failed.update((name, int(i)) for i in odd if re.search("nan|inf", cells[i], re.IGNORECASE))
    return result
