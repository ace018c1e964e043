"""Reading tables of runs and points as people save them, and refusing what is ambiguous.

A field is a variable that is an array.
"""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from simulators._support import RawTable, TableError, WantedNames, decode, read_tables, tables_in_text

from .._errors import CampaignError, log
from ._choices import with_choices
from ._formats import NETCDF_MAGIC, WORKBOOK_MAGIC, from_cells, from_columns, netcdf_fields, read_netcdf, sheets
from ._table import Choices, Dims, Table
from ._wide import guessed_dims, wide_headings, with_cells_gathered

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

    @property
    def matcher(self) -> WantedNames:
        return WantedNames(self.names, self.texts, self.fields)


@contextlib.contextmanager
def _refusing() -> Iterator[None]:
    """Turn the reader's error into the campaign's."""
    try:
        yield
    except TableError as error:
        raise CampaignError(str(error)) from None


@_refusing()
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


@_refusing()
def fields_in(path: os.PathLike[str], names: Sequence[str]) -> tuple[dict[str, Sequence[str]], set[str]]:
    """Which of these variables a file holds as fields, with their dimensions, and what else lies along those."""
    source = str(path)
    raw = _bytes_of(path)
    if raw.startswith(NETCDF_MAGIC):
        return netcdf_fields(raw, source, names)
    tables = _tables_in(raw, source, WantedNames(names, texts=names, fields=dict.fromkeys(names, ())))
    headings = [heading for table in tables for heading in table.headings]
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
    if raw.startswith(_UNREADABLE_MAGIC):
        raise CampaignError(f"{source} is an old workbook or an archive. Save it as CSV, or as .xlsx.")
    tables = _tables_in(raw, source, wanted.matcher)
    if not tables:
        first = next((line.strip() for line in decode(raw).splitlines() if line.strip()), None)
        seen = f'It starts: "{first[:80]}"' if first else "It is empty."
        raise CampaignError(f"{source} has no header row that names {', '.join(wanted.names[:8])}. {seen}")
    return _from_raw(_best(tables, wanted.matcher), wanted)


def _tables_in(raw: bytes, source: str, wanted: WantedNames) -> list[RawTable]:
    if not raw.startswith(WORKBOOK_MAGIC):
        return read_tables(raw, source, wanted)
    texts = sheets(raw, source)
    sources = {title: f'{source}, sheet "{title}"' if len(texts) > 1 else source for title in texts}
    return [table for title, text in texts.items() for table in tables_in_text(text, sources[title], wanted, "\t")]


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


def _best(tables: Sequence[RawTable], wanted: WantedNames) -> RawTable:
    """The first of the tables that have the most of the wanted columns."""
    counts = [wanted.count_in(table.headings) for table in tables]
    best, *rivals = (table for table, count in zip(tables, counts, strict=True) if count == max(counts))
    if rivals and max(counts):
        log.warning("Only %s is read, although %s has such columns too.", best.source, rivals[0].source)
    return best


def _from_raw(raw: RawTable, wanted: _Wanted) -> Table:
    if raw.rows is None:
        table = _from_memory(dict(zip(raw.headings, raw.columns, strict=True)), raw.source, wanted)
        return replace(table, units=raw.units_of(wanted.matcher.positions(raw.headings, raw.source)))
    cell_headings = wide_headings(raw.headings, wanted.fields, wanted.names, raw.source)
    table = from_cells(raw, [*wanted.numbers, *chain(*cell_headings.values())], wanted.texts)
    return with_cells_gathered(table, cell_headings, wanted.fields)
