"""Read tables of runs and points as people save them, and refuse what is ambiguous."""

import os
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._errors import CampaignError, log
from ._choices import with_choices
from ._columns import from_columns
from ._excel import sheets
from ._netcdf import MAGIC, read_netcdf
from ._table import Table
from ._text import decode, from_text, names_found

LARGEST_FILE = 256 * 2**20  # bytes


def read_table(
    data: Any, numbers: Sequence[str], texts: Sequence[str] = (), choices: Mapping[str, Sequence[Any]] | None = None
) -> Table:
    """Read a text table, a workbook, a NetCDF file, a DataFrame, a Dataset or a mapping of columns.

    Those of the `numbers` that are in `choices` hold one of those values in each cell.
    """
    choices = {name: choices[name] for name in numbers if name in choices} if choices else {}
    table = _read(data, [name for name in numbers if name not in choices], [*texts, *choices], choices)
    return with_choices(table, choices)


def _from_workbook(raw: bytes, source: str, numbers: Sequence[str], texts: Sequence[str]) -> Table:
    """From the first of the sheets that have the most of the wanted columns."""
    every = sheets(raw, source) or {"": ""}
    found = {title: names_found(text, [*numbers, *texts]) for title, text in every.items()}
    title, *rivals = (title for title in found if found[title] == max(found.values()))
    if rivals and found[title]:
        log.warning('Of %s, only the sheet "%s" is read, although "%s" has such columns too.', source, title, rivals[0])
    return from_text(every[title], f'{source}, sheet "{title}"' if len(every) > 1 else source, numbers, texts, "\t")


def _read(data: Any, numbers: Sequence[str], texts: Sequence[str], verbatim: Container[str]) -> Table:
    if not isinstance(data, str | os.PathLike):
        return from_columns(data, "The table", numbers, texts, verbatim)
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
        return replace(from_columns(dataset, str(data), numbers, texts, verbatim), headings=headings)
    if raw.startswith(b"PK\x03\x04"):
        return _from_workbook(raw, str(data), numbers, texts)
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise CampaignError(f"{data} is an old workbook or an archive. Save it as CSV, or as .xlsx.")
    return from_text(decode(raw, [*numbers, *texts]), str(data), numbers, texts)
