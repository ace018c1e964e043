"""Excel workbooks, a sheet at a time, as the text that the other readers take."""

import csv
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from .._errors import CampaignError
from ._table import check_size

_LARGEST = 2**30  # bytes, unpacked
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


def _text(value: Any, formula: Any) -> str:
    if value is None:  # a blank, or a formula from a program that cannot work it out
        return "#NOT_CALCULATED!" if isinstance(formula, str) else ""
    return " ".join(str(value).splitlines()).replace("\t", " ")


def _lines(sheet: Any, formulas: Any, source: str) -> Iterator[list[str]]:
    cells = 0
    for each in (sheet, formulas):
        each.reset_dimensions()  # which other programs often state wrongly
    rows = zip(sheet.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for number, (row, written) in enumerate(rows, 1):
        check_size(source, number, (cells := cells + len(row)) // number)
        # A formula that gave "" is a blank, and has the type of text.
        yield [_text(c.value, None if c.data_type in ("s", "str") else w) for c, w in zip(row, written, strict=True)]


def sheets(raw: bytes, source: str) -> dict[str, str]:
    """Each visible sheet as tab-separated text, with a line for each of its rows."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _LARGEST:
                raise CampaignError(
                    f"{source} unpacks to over the {_LARGEST >> 20:,} MB that a workbook may. Split it."
                )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, which do not matter here
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=only) for only in (True, False)
            )
            texts = {}
            for sheet in (sheet for sheet in values.worksheets if sheet.sheet_state == "visible"):
                rows = list(_lines(sheet, formulas[sheet.title], source))
                check_size(source, len(rows), width := max(map(len, rows), default=0))
                csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n").writerows(
                    row + [""] * (width - len(row)) for row in rows
                )
                texts[sheet.title] = text.getvalue()
            return texts
    except _BROKEN:
        raise CampaignError(
            f"{source} is not an .xlsx workbook that can be read. Save it as CSV, or as .xlsx."
        ) from None
