"""Excel workbooks. Each visible sheet is read by the grammar of text tables, and its numbers stay numbers."""

import io
import zipfile
from collections.abc import Iterator, Mapping

from .._errors import TableError, check_size
from .._names import WantedNames
from .._numbers import NOT_CALCULATED
from .._raw_table import Cell, RawTable
from .._sheets import tables_in_rows
from ._formulas import without_results
from ._selection import DAMAGE
from ._stored import check_unpacked_size
from ._xlsx import Area, Place, Sheet, Value, Workbook


def read_zip(data: bytes, source: str, wanted: WantedNames) -> list[RawTable]:
    """A workbook is a zip archive. So are other kinds of file, which are refused by name."""
    return [table for name, rows in _sheets(data, source) for table in tables_in_rows(rows, name, wanted)]


def _sheets(data: bytes, source: str) -> Iterator[tuple[str, list[list[Cell]]]]:
    """Each visible sheet's name for messages, and its rows."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _refuse_other_archives(archive.namelist(), source)
            check_unpacked_size(source, sum(part.file_size for part in archive.infolist()))
            book = Workbook(archive, source)
            for title in book.sheets:
                name = f'{source}, sheet "{title}"' if len(book.sheets) > 1 else source
                yield name, _rows(book.read_sheet(title), book.calculation, name)
    except (*DAMAGE, zipfile.BadZipFile):
        raise TableError(
            f"{source} is not an .xlsx workbook that can be read, and may be cut short. Save it as CSV, or as .xlsx."
        ) from None


def _refuse_other_archives(names: list[str], source: str) -> None:
    if "xl/workbook.bin" in names:
        raise TableError(f"{source} is a binary Excel workbook (.xlsb). Save it as CSV, or as .xlsx.")
    if "content.xml" in names:
        raise TableError(f"{source} is an OpenDocument file, such as .ods. Save it as CSV, or as .xlsx.")
    if names and all(name.endswith(".npy") for name in names):
        raise TableError(f"{source} is a NumPy archive (.npz). In Python, pass numpy.load(FILE). Or save it as CSV.")
    if any(name.startswith(("word/", "ppt/")) for name in names):
        raise TableError(f"{source} is a Word or PowerPoint document. Save its table as CSV, or as .xlsx.")
    if "_rels/.rels" not in names:
        raise TableError(f"{source} is a zip archive. Unpack it, and give the table that is in it.")


def _rows(sheet: Sheet, calculation: Mapping[str, str], source: str) -> list[list[Cell]]:
    """The sheet's rows, as far as they have values. A hidden row is one like any other, as it is in a saved CSV."""
    values = sheet.values | dict.fromkeys(without_results(sheet, calculation), NOT_CALCULATED)
    _lower_merged_headings(values, sheet.merged)
    cells = {place: str(value) if isinstance(value, bool) else value for place, value in values.items() if value != ""}
    height = max((row for row, _ in cells), default=0)
    check_size(source, height, max((column for _, column in cells), default=0))
    rows: list[list[Cell]] = [[] for _ in range(height)]
    for (row, column), cell in cells.items():
        rows[row - 1] += [""] * (column - len(rows[row - 1]))
        rows[row - 1][column - 1] = cell
    return rows


def _lower_merged_headings(values: dict[Place, Value], merged: list[Area]) -> None:
    """Beside a heading over a group of columns, one that spans both rows of the header belongs to the lower row."""
    rows_with_groups = {area.top for area in merged if area.right > area.left}
    for area in merged:
        first = (area.top, area.left)
        if area.top in rows_with_groups and area.bottom > area.top and isinstance(values.get(first), str):
            values[area.bottom, area.left] = values.pop(first)
