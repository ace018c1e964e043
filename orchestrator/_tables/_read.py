"""Read tables of runs and points as people save them, and refuse what is ambiguous."""

import os
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from .._errors import CampaignError, log
from ._choices import with_choices
from ._columns import from_columns
from ._excel import sheets
from ._fields import Dims, gathered, guessed_dims, headings_in, wide_headings
from ._netcdf import MAGIC, netcdf_fields, read_netcdf
from ._table import Table
from ._text import decode, from_text, names_found

LARGEST_FILE = 256 * 2**20  # bytes


def read_table(
    data: Any,
    numbers: Sequence[str],
    texts: Sequence[str] = (),
    choices: Mapping[str, Sequence[Any]] | None = None,
    fields: Dims | None = None,
) -> Table:
    """Read a text table, a workbook, a NetCDF file, a DataFrame, a Dataset or a mapping of columns.

    Those of the `numbers` that are in `choices` hold one of those values in each cell. Those in `fields` hold
    an array over those dimensions in each row.
    """
    choices = {name: choices[name] for name in numbers if name in choices} if choices else {}
    table = _read(
        data,
        [name for name in numbers if name not in choices],
        [*texts, *choices],
        choices,
        {name: fields[name] for name in numbers if name in fields} if fields else {},
    )
    return with_choices(table, choices)


def _cells_in(text: str, source: str, names: Sequence[str], fields: Dims) -> dict[str, list[str]]:
    return wide_headings(headings_in(text), fields, names, source) if fields else {}


def _from_text(
    text: str, source: str, numbers: Sequence[str], texts: Sequence[str], fields: Dims, *delimiters: str
) -> Table:
    wide = _cells_in(text, source, [*numbers, *texts], fields)
    return gathered(from_text(text, source, [*numbers, *chain(*wide.values())], texts, *delimiters), wide, fields)


def _from_workbook(raw: bytes, source: str, numbers: Sequence[str], texts: Sequence[str], fields: Dims) -> Table:
    """From the first of the sheets that have the most of the wanted columns."""
    every = sheets(raw, source) or {"": ""}
    names = [*numbers, *texts]
    found = {
        title: names_found(text, [*names, *chain(*_cells_in(text, source, names, fields).values())])
        for title, text in every.items()
    }
    title, *rivals = (title for title in found if found[title] == max(found.values()))
    if rivals and found[title]:
        log.warning('Of %s, only the sheet "%s" is read, although "%s" has such columns too.', source, title, rivals[0])
    return _from_text(
        every[title], f'{source}, sheet "{title}"' if len(every) > 1 else source, numbers, texts, fields, "\t"
    )


def _bytes_of(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(path, "rb") as file:
            too_large = (size := os.fstat(file.fileno()).st_size) > LARGEST_FILE
            raw = b"" if too_large else file.read(size + 1 if size else LARGEST_FILE + 1)  # a pipe has no size
    except OSError as error:
        raise CampaignError(f"Cannot read {path}: {error.strerror}.") from None
    if too_large or len(raw) > LARGEST_FILE:
        raise CampaignError(f"{path} is over the {LARGEST_FILE >> 20} MB that a table may be. Split it.")
    return raw


def fields_in(path: os.PathLike[str], names: Sequence[str]) -> tuple[dict[str, Sequence[str]], set[str]]:
    """Which of these variables a file holds as fields, with their dimensions, and what else lies along those."""
    if (raw := _bytes_of(path)).startswith(MAGIC):
        return netcdf_fields(raw, str(path), names)
    texts = sheets(raw, str(path)).values() if raw.startswith(b"PK\x03\x04") else [decode(raw, names)]
    headings = [heading for text in texts for heading in headings_in(text)]
    wide = wide_headings(headings, dict.fromkeys(names, ()), (), str(path))
    plain = set(map(str.casefold, headings))
    return {name: guessed_dims(name, own) for name, own in wide.items() if name.casefold() not in plain}, set()


def _read(data: Any, numbers: Sequence[str], texts: Sequence[str], verbatim: Container[str], fields: Dims) -> Table:
    if not isinstance(data, str | os.PathLike):
        return from_columns(data, "The table", numbers, texts, verbatim, fields)
    if (raw := _bytes_of(data)).startswith(MAGIC):
        dataset, headings = read_netcdf(raw, str(data), [*numbers, *texts], fields)
        return replace(from_columns(dataset, str(data), numbers, texts, verbatim, fields), headings=headings)
    if raw.startswith(b"PK\x03\x04"):
        return _from_workbook(raw, str(data), numbers, texts, fields)
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise CampaignError(f"{data} is an old workbook or an archive. Save it as CSV, or as .xlsx.")
    return _from_text(decode(raw, [*numbers, *texts]), str(data), numbers, texts, fields)
