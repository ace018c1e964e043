"""Reading tables of runs and points as people save them, and refusing what is ambiguous.

A field is a variable that is an array.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

from .._errors import CampaignError, log
from ._choices import with_choices
from ._formats import (
    NETCDF_MAGIC,
    WORKBOOK_MAGIC,
    count_names_in_header,
    decode,
    from_columns,
    from_text,
    netcdf_fields,
    read_netcdf,
    sheets,
)
from ._table import Choices, Dims, Table
from ._wide import guessed_dims, possible_headings, wide_headings, with_cells_gathered

# A file is read whole, so a larger one is refused before it can fill the memory.
LARGEST_FILE = 256 * 2**20  # bytes
# How an old .xls workbook and a gzip archive start.
_UNREADABLE_MAGIC = (b"\xd0\xcf\x11\xe0", b"\x1f\x8b")


@dataclass(frozen=True, slots=True)
class _Wanted:
    """The columns to read, by how each is to be read."""

    numbers: list[str]  # the fields are among these
    texts: list[str]  # the choices are among these
    choices: Choices
    fields: Dims

    @property
    def names(self) -> list[str]:
        return [*self.numbers, *self.texts]

    def cell_headings(self, text: str, source: str) -> dict[str, list[str]]:
        """The headings in this text that could be each field's cells."""
        return wide_headings(possible_headings(text), self.fields, self.names, source) if self.fields else {}


def read_table(
    data: object,
    numbers: Sequence[str],
    texts: Sequence[str] = (),
    choices: Choices | None = None,
    fields: Dims | None = None,
) -> Table:
    """Read a text table, a workbook, a NetCDF file, a DataFrame, a Dataset or a mapping of columns.

    Only the columns `numbers` and `texts` are read. Those of the `numbers` that are in `choices` hold one of those
    values in each cell. Those that are in `fields` hold an array over those dimensions in each row.
    """
    choices = {name: choices[name] for name in numbers if name in choices} if choices else {}
    wanted = _Wanted(
        numbers=[name for name in numbers if name not in choices],
        texts=[*texts, *choices],
        choices=choices,
        fields={name: fields[name] for name in numbers if name in fields} if fields else {},
    )
    if isinstance(data, str | os.PathLike):
        return with_choices(_from_file(data, wanted), choices)
    return with_choices(_from_memory(data, "The table", wanted), choices)


def fields_in(path: os.PathLike[str], names: Sequence[str]) -> tuple[dict[str, Sequence[str]], set[str]]:
    """Which of these variables a file holds as fields, with their dimensions, and what else lies along those."""
    source = str(path)
    raw = _bytes_of(path)
    if raw.startswith(NETCDF_MAGIC):
        return netcdf_fields(raw, source, names)
    texts = sheets(raw, source).values() if raw.startswith(WORKBOOK_MAGIC) else [decode(raw, names)]
    headings = [heading for text in texts for heading in possible_headings(text)]
    cell_headings = wide_headings(headings, dict.fromkeys(names, ()), (), source)
    # A variable with a column of its own name is a scalar, whatever other headings start like it.
    folded = {heading.casefold() for heading in headings}
    return {
        name: guessed_dims(name, cells) for name, cells in cell_headings.items() if name.casefold() not in folded
    }, set()


def _from_file(path: str | os.PathLike[str], wanted: _Wanted) -> Table:
    """Tell the file's format by how it starts, whatever its name."""
    source = str(path)
    raw = _bytes_of(path)
    if raw.startswith(NETCDF_MAGIC):
        dataset, headings = read_netcdf(raw, source, wanted.names, wanted.fields)
        return replace(_from_memory(dataset, source, wanted), headings=headings)
    if raw.startswith(WORKBOOK_MAGIC):
        return _from_workbook(raw, source, wanted)
    if raw.startswith(_UNREADABLE_MAGIC):
        raise CampaignError(f"{source} is an old workbook or an archive. Save it as CSV, or as .xlsx.")
    return _from_text(decode(raw, wanted.names), source, wanted)


def _bytes_of(path: str | os.PathLike[str]) -> bytes:
    too_large = CampaignError(f"{path} is over the {LARGEST_FILE >> 20} MB that a table may be. Split it.")
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > LARGEST_FILE:
                raise too_large
            raw = file.read((size or LARGEST_FILE) + 1)  # a pipe has no size
    except OSError as error:
        raise CampaignError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > LARGEST_FILE:
        raise too_large
    return raw


def _from_memory(data: object, source: str, wanted: _Wanted) -> Table:
    return from_columns(data, source, wanted.numbers, wanted.texts, verbatim=wanted.choices, fields=wanted.fields)


def _from_text(text: str, source: str, wanted: _Wanted, delimiter: str | None = None) -> Table:
    cell_headings = wanted.cell_headings(text, source)
    numbers = [*wanted.numbers, *chain(*cell_headings.values())]
    table = from_text(text, source, numbers, wanted.texts, delimiter)
    return with_cells_gathered(table, cell_headings, wanted.fields)


def _from_workbook(raw: bytes, source: str, wanted: _Wanted) -> Table:
    """Read the first of the sheets that have the most of the wanted columns."""
    texts = sheets(raw, source) or {"": ""}
    counts = {}
    for title, text in texts.items():
        names = [*wanted.names, *chain(*wanted.cell_headings(text, source).values())]
        counts[title] = count_names_in_header(text, names)
    most = max(counts.values())
    title, *rivals = (title for title in counts if counts[title] == most)
    if rivals and most:
        log.warning('Of %s, only the sheet "%s" is read, although "%s" has such columns too.', source, title, rivals[0])
    if len(texts) > 1:
        source = f'{source}, sheet "{title}"'
    return _from_text(texts[title], source, wanted, delimiter="\t")
