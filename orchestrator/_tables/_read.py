"""Read tables of runs and points as people save them, and refuse what is ambiguous."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._errors import CampaignError
from ._columns import from_columns
from ._netcdf import MAGIC, read_netcdf
from ._table import Table
from ._text import decode, from_text

LARGEST_FILE = 256 * 2**20  # bytes


def read_table(data: Any, numbers: Sequence[str], texts: Sequence[str] = ()) -> Table:
    """Read a text table, a NetCDF file, a DataFrame, a Dataset or a mapping of columns."""
    if not isinstance(data, str | os.PathLike):
        return from_columns(data, "The table", numbers, texts)
    try:
        with open(data, "rb") as file:
            too_large = (size := os.fstat(file.fileno()).st_size) > LARGEST_FILE
            raw = b"" if too_large else file.read(size + 1 if size else LARGEST_FILE + 1)  # a pipe has no size
    except OSError as error:
        raise CampaignError(f"Cannot read {data}: {error.strerror}.") from None
    if too_large or len(raw) > LARGEST_FILE:
        raise CampaignError(f"{data} is over the {LARGEST_FILE >> 20} MB that a table may be. Split it.")
    if raw.startswith(MAGIC):
        dataset, headings = read_netcdf(raw, str(data), [*numbers, *texts])
        return replace(from_columns(dataset, str(data), numbers, texts), headings=headings)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise CampaignError(f"{data} is a workbook or an archive, not a text table. Save it as CSV.")
    return from_text(decode(raw, [*numbers, *texts]), str(data), numbers, texts)
