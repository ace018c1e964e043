"""Excel workbooks, a sheet at a time, as the text that the other readers take."""

import csv
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from simulators._support import check_size

from ..._errors import CampaignError

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

WORKBOOK_MAGIC = b"PK\x03\x04"  # a workbook is a zip archive

# A small archive can unpack to fill the memory, so this limit on its bytes is checked first.
_LARGEST_UNPACKED = 2**30
# openpyxl has no error of its own for a damaged file. These are what it raises.
_BROKEN = (
    zipfile.BadZipFile,
    zlib.error,
    OSError,
    EOFError,
    ValueError,
    TypeError,
    LookupError,
    SyntaxError,
    AttributeError,
    RuntimeError,
    OverflowError,
)


def sheets(raw: bytes, source: str) -> dict[str, str]:
    """Each visible sheet as tab-separated text, with a line for each of its rows."""
    import openpyxl

    try:
        _check_unpacked_size(raw, source)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, which do not matter here
            # openpyxl gives a formula's text or its last value, but not both at once.
            values = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=False)
            visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
            return {sheet.title: _as_text(sheet, formulas[sheet.title], source) for sheet in visible}
    except _BROKEN:
        raise CampaignError(
            f"{source} is not an .xlsx workbook that can be read. Save it as CSV, or as .xlsx."
        ) from None


def _check_unpacked_size(raw: bytes, source: str) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        size = sum(part.file_size for part in archive.infolist())
    if size > _LARGEST_UNPACKED:
        raise CampaignError(
            f"{source} unpacks to over the {_LARGEST_UNPACKED >> 20:,} MB that a workbook may. Split it."
        )


def _as_text(values: "ReadOnlyWorksheet", formulas: "ReadOnlyWorksheet", source: str) -> str:
    rows = list(_rows(values, formulas, source))
    width = max(map(len, rows), default=0)
    check_size(source, len(rows), width)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _rows(values: "ReadOnlyWorksheet", formulas: "ReadOnlyWorksheet", source: str) -> Iterator[list[str]]:
    # Other programs often state a sheet's size wrongly.
    values.reset_dimensions()
    formulas.reset_dimensions()
    cells_so_far = 0
    rows = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for number, (cells, as_typed) in enumerate(rows, 1):
        cells_so_far += len(cells)
        check_size(source, number, cells_so_far // number)
        yield [_cell_text(cell.value, cell.data_type, typed) for cell, typed in zip(cells, as_typed, strict=True)]


def _cell_text(value: object, data_type: str, as_typed: object) -> str:
    if value is not None:
        return " ".join(str(value).splitlines()).replace("\t", " ")
    # A formula that gave "" has the type of text. One from a program that cannot calculate it has no value at all.
    is_uncalculated = isinstance(as_typed, str) and data_type not in ("s", "str")
    return "#NOT_CALCULATED!" if is_uncalculated else ""
