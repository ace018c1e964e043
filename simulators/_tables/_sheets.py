"""Rows of typed cells, such as a workbook's sheet has, read by the same grammar as text."""

from collections.abc import Sequence
from dataclasses import replace

from ._names import WantedNames
from ._raw_table import Cell, RawTable
from ._text import tables_in_text


def tables_in_rows(rows: Sequence[Sequence[Cell]], source: str, wanted: WantedNames) -> list[RawTable]:
    """The tables among these rows, which start at row 1 and may differ in length. Numbers stay numbers."""
    width = max(map(len, rows), default=0)
    text = "".join(_as_line(row, width) for row in rows)
    return [_with_numbers_put_back(table, rows) for table in tables_in_text(text, source, wanted, delimiter="\t")]


def _as_line(row: Sequence[Cell], width: int) -> str:
    """A row with tabs between its cells. Beside a number, text is quoted, so that "#2" does not start a comment."""
    has_number = not all(isinstance(cell, str) for cell in row)
    cells = [_as_text(cell, has_number) if isinstance(cell, str) else str(cell) for cell in row]
    return "\t".join(cells) + "\t" * (width - max(len(row), 1)) + "\n"


def _as_text(cell: str, is_quoted: bool) -> str:
    cell = " ".join(cell.splitlines()).replace("\t", " ")
    return '"' + cell.replace('"', '""') + '"' if cell and (is_quoted or '"' in cell) else cell


def _with_numbers_put_back(table: RawTable, rows: Sequence[Sequence[Cell]]) -> RawTable:
    columns = [list(column) for column in table.columns]
    for index, number in enumerate(table.rows or ()):
        for column, cell in zip(columns, rows[number - 1], strict=False):
            if not isinstance(cell, str):
                column[index] = cell
    return replace(table, columns=columns)
