"""The numbers in a table's cells, with whichever decimal mark and thousands separator the table proves to use."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ._numbers import MISSING, parse_number
from ._raw_table import Cell

_PLAIN = re.compile(r"[+-]?\d++(?:\.\d*+)?(?:[eE][+-]?\d++)?", re.ASCII)
# Such as 1.234 or 12,345, where the mark could be a decimal one or a separator of thousands.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# Digits in groups of three, such as 1,234,567.8 or 1 234,5. The pattern's group holds the separator.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \u00a0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


@dataclass(frozen=True, slots=True)
class Notation:
    """How one table writes its numbers."""

    decimal_mark: str | None  # None if its cells prove neither mark, or prove both
    groups_by_points: bool = False  # whether some cell plainly has points between its thousands

    @classmethod
    def of(cls, columns: Iterable[Sequence[Cell]], delimiter: str) -> "Notation":
        """The notation that the cells of these columns prove."""
        cells = [cell for column in columns for cell in column if isinstance(cell, str)]
        if "," not in "".join(cells):
            return cls(".")
        proven = {_proven_decimal_mark(cell) for cell in cells} - {None}
        if len(proven) == 1:
            mark = proven.pop()
        elif not proven and delimiter == ";":  # that delimiter is used where the comma is the decimal mark
            mark = ","
        else:
            mark = None
        plainly_grouped = (_GROUPED.fullmatch(cell) for cell in cells if not _AMBIGUOUS.fullmatch(cell))
        return cls(mark, groups_by_points=any(match and match[1] == "." for match in plainly_grouped))

    def read(self, cell: Cell) -> float:
        """The cell's number, or NaN if it is blank. A ValueError says why it cannot be read."""
        if not isinstance(cell, str):
            return cell
        cell = cell.strip()
        if self.decimal_mark == "." and _PLAIN.fullmatch(cell):  # most cells are, and this is much the quicker
            return float(cell)
        if cell.lower() in MISSING:
            return math.nan
        mark = self.decimal_mark
        # Among decimal commas, "1.234" may have been pasted from elsewhere, unless points are seen to group digits.
        may_be_pasted = mark == "," and "." in cell and not self.groups_by_points
        if (mark is None or may_be_pasted) and _AMBIGUOUS.fullmatch(cell):
            raise ValueError(f'"{cell}" could have a decimal mark or a thousands separator. Save without separators')
        if mark is None and "," in cell:
            raise ValueError(
                f'"{cell[:40]}" has a decimal comma, but other cells have decimal points. Use one throughout'
            )
        grouped = _GROUPED.fullmatch(cell)
        if grouped and grouped[1] != (mark or "."):
            cell = cell.replace(grouped[1], "")
        if mark == "," and cell.count(",") == 1:
            cell = cell.replace(",", ".")
        return parse_number(cell)


def _proven_decimal_mark(cell: str) -> str | None:
    """The decimal mark that this cell proves the table to use: its last mark, if that stands only once."""
    marks = re.findall("[.,]", cell)
    # Only a cell that starts like a number, as -1,5 and .5 do, proves anything. U+2212 is the typeset minus sign.
    if not marks or _AMBIGUOUS.fullmatch(cell) or not re.match(r"[+\-\u2212]?[\d.,]", cell):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else None
