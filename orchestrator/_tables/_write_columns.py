"""Writing columns as delimited text, as a workbook or as Parquet."""

import csv
import io
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

from numpy.typing import NDArray

from .._errors import CampaignError, printable

# The most that a sheet of Excel's holds.
_SHEET_ROWS = 1_048_576
_SHEET_COLUMNS = 16_384
_CELL_CHARACTERS = 32_767


class Column(NamedTuple):
    values: NDArray[Any]
    attrs: Mapping[Any, Any]  # its "units", and the "kind" of values that gaps may have turned into floats

    def cells(self) -> list[Any]:
        """Its values as Python's own, with None for each gap."""
        is_dates = self.values.dtype.kind == "M"
        values = self.values.astype("datetime64[ms]") if is_dates else self.values  # finer ones would become numbers
        cells = [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in values.tolist()]
        kind = self.attrs.get("kind")
        if not kind:
            return cells
        restore = int if kind == "integer" else bool
        # An imported run may lie between the whole numbers of an ordered choice.
        return [cell if cell is None or cell % 1 else restore(cell) for cell in cells]


Columns = Mapping[str, Column]


def _rows(columns: Columns) -> Iterator[tuple[Any, ...]]:
    """The headings, and then each row's cells."""
    yield tuple(columns)
    yield from zip(*(column.cells() for column in columns.values()), strict=True)


def print_text(columns: Columns, file: IO[str], delimiter: str = ",") -> None:
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerow(map(_as_text_cell, columns))
    texts = [_text_cells(column) for column in columns.values()]
    writer.writerows(zip(*texts, strict=True))


def write_text(columns: Columns, path: Path, delimiter: str) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        print_text(columns, file, delimiter)


def _text_cells(column: Column) -> Iterator[object]:
    if column.attrs.get("kind") == "boolean":
        return ("" if cell is None else str(cell).lower() for cell in column.cells())
    return map(_as_text_cell, column.cells())


def _as_text_cell(value: object) -> object:
    if isinstance(value, str):
        text = printable(value)
        # A spreadsheet would run text that starts like a formula, unless a quote comes first.
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    if value is None:
        return ""
    return value.isoformat() if hasattr(value, "isoformat") else value


def write_workbook(columns: Columns, path: Path) -> None:
    """Write one sheet, in which numbers keep every digit and text is never a formula."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    _check_fits_a_sheet(columns)
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("table")
    sheet.freeze_panes = "A2"

    def as_cell(value: Any) -> Any:
        if value == "":
            return None
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            return value
        # Left to itself, openpyxl would round a number to 16 digits, and take some text for a formula or an error.
        cell = WriteOnlyCell(sheet, printable(str(value)))
        cell.data_type = "s" if isinstance(value, str) or math.isinf(value) else "n"
        return cell

    for row in _rows(columns):
        sheet.append([as_cell(value) for value in row])
    archive = io.BytesIO()
    book.save(archive)
    path.write_bytes(archive.getvalue())


def _check_fits_a_sheet(columns: Columns) -> None:
    way_out = "Write a .csv, .parquet or .nc file."
    rows = max(len(column.values) for column in columns.values())
    if rows >= _SHEET_ROWS or len(columns) > _SHEET_COLUMNS:
        raise CampaignError(f"{rows:,} rows of {len(columns):,} columns are more than a workbook holds. {way_out}")
    for name, column in columns.items():
        if column.values.dtype.kind in "OU" and any(len(str(cell)) > _CELL_CHARACTERS for cell in column.values):
            raise CampaignError(f'"{name}" has longer text than a cell of a workbook holds. {way_out}')


def write_parquet(columns: Columns, path: Path) -> None:
    """Write typed columns, each with its unit in its metadata."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    arrays = []
    fields = []
    for name, column in columns.items():
        is_plain = column.values.dtype.kind in "biufM" and not column.attrs.get("kind")
        array = pa.array(column.values if is_plain else column.cells(), from_pandas=True)
        unit = column.attrs.get("units")
        arrays.append(array)
        fields.append(pa.field(name, array.type, metadata={"units": unit} if unit else None))
    with path.open("wb") as file:
        pq.write_table(pa.Table.from_arrays(arrays, schema=pa.schema(fields)), file)
