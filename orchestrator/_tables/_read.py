"""Reading tables of runs and points as people save them, and refusing what is ambiguous.

A field is a variable that is an array.
"""

import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from simulators._support import Axes, RawTable, TableError, WantedNames, binary_format, decode, read_folder, read_tables

from .._errors import CampaignError, log
from ._choices import with_choices
from ._exported_axes import with_exported_axes
from ._formats import as_raw_table, fields_among_arrays, from_arrays, from_cells
from ._long import RUN, columns_of_coordinates, fields_in_long_form, with_rows_gathered
from ._table import Choices, Dims, Table
from ._wide import guessed_dims, wide_headings, with_cells_gathered

# A file is read whole, so a larger one is refused before it can fill the memory.
LARGEST_FILE = 256 * 2**20  # bytes


@dataclass(frozen=True, slots=True)
class _Wanted:
    """The columns to read, by how each is to be read."""

    numbers: list[str]  # the fields are among these
    texts: list[str]  # the choices are among these
    choices: Choices
    fields: Dims
    axes: Axes

    @property
    def names(self) -> list[str]:
        return [*self.numbers, *self.texts]

    @property
    def matcher(self) -> WantedNames:
        for_long_form = [RUN] if self.fields and RUN not in self.names else []
        return WantedNames([*self.names, *for_long_form], [*self.texts, *for_long_form], self.fields)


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
    axes: Axes | None = None,
    *,
    any_choice: bool = False,
) -> Table:
    """Read a table in a file of any format, or one in memory.

    Only the columns `numbers` and `texts` are read. Those of the `numbers` that are in `choices` hold one of those
    values in each cell. Those that are in `fields` hold an array over those dimensions in each row. Their
    labels stay text along any of the known `axes` that is of text. With `any_choice`, a cell that is no choice is
    left blank and listed in the table's `unknown_choices`, and is not refused.
    """
    choices = {name: choices[name] for name in numbers if name in choices} if choices else {}
    wanted = _Wanted(
        numbers=[name for name in numbers if name not in choices],
        texts=[*texts, *choices],
        choices=choices,
        fields={name: fields[name] for name in numbers if name in fields} if fields else {},
        axes=axes or {},
    )
    if isinstance(data, str | os.PathLike):
        table = _from_file(data, wanted)
    else:
        table = _from_raw(as_raw_table(data, "The table", wanted.matcher), wanted)
    table = with_choices(table, choices)
    if not any_choice:
        table.require_known_choices(table.unknown_choices)
    return with_exported_axes(table)


@_refusing()
def headings_in(path: os.PathLike[str], names: Sequence[str]) -> list[str]:
    """The headings of a file's tables, which are found by these names or by those of their cells."""
    return [heading for table in _tables_naming(path, names) for heading in table.headings]


@_refusing()
def fields_in(path: os.PathLike[str], names: Sequence[str]) -> tuple[dict[str, Sequence[str]], set[str]]:
    """Which of these variables a file holds as fields, with their dimensions, and what else lies along those."""
    source = str(path)
    tables = _tables_naming(path, names)
    for table in tables:
        found = fields_among_arrays(table, names) if table.rows is None else None
        if found:
            return found
    headings = [heading for table in tables for heading in table.headings]
    cell_headings = wide_headings(headings, dict.fromkeys(names, ()), (), source)
    # A variable with a column of its own name is a scalar, whatever other headings start like it.
    folded = {heading.casefold() for heading in headings}
    return {
        name: guessed_dims(name, cells) for name, cells in cell_headings.items() if name.casefold() not in folded
    }, set()


def _tables_naming(path: os.PathLike[str], names: Sequence[str]) -> list[RawTable]:
    """A file's tables that have these variables, when it is not yet known whether each is a number, text or a field."""
    return _tables_in(path, WantedNames(names, texts=names, fields=dict.fromkeys(names, ())))


def _from_file(path: str | os.PathLike[str], wanted: _Wanted) -> Table:
    return _from_raw(_best(_tables_in(path, wanted.matcher), wanted.matcher), wanted)


def _tables_in(path: str | os.PathLike[str], wanted: WantedNames) -> list[RawTable]:
    """The tables in a file, of which there must be one."""
    if os.path.isdir(path):
        try:
            return [read_folder(Path(path), wanted, LARGEST_FILE)]
        except OSError as error:
            raise CampaignError(f"Cannot read {error.filename}: {error.strerror}.") from None
    data = _bytes_of(path)
    tables = read_tables(data, str(path), wanted)
    if tables:
        return tables
    if binary_format(data):
        seen = "Only its visible sheets are read."
    else:
        first = next((line.strip() for line in decode(data).splitlines() if line.strip()), None)
        seen = f'It starts: "{first[:80]}".' if first else "It is empty."
        if first and not any(letter.isalpha() for letter in re.sub("[eEdD]", "", first)):
            seen += " Put the columns' names on a line above the numbers. For Dakota, ask for an annotated table."
    raise CampaignError(f"{path} has no header row that names {', '.join(wanted.names[:8])}. {seen}")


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


def _best(tables: Sequence[RawTable], wanted: WantedNames) -> RawTable:
    """The first of the tables that have the most of the wanted columns. Two such in one text or sheet are refused."""
    filled = [table for table in tables if table.rows is None or table.rows or table.faults or table.misfits]
    first = max(filled or tables, key=lambda table: wanted.count_in(table.headings))
    most = wanted.count_in(first.headings)
    equals = [table for table in filled if wanted.count_in(table.headings) == most]
    # A title that mentions a name, above a line with a number, makes a table of one row.
    neighbours = [table for table in equals if table.source == first.source]
    best = max(neighbours, key=lambda table: (min(len(table.rows or ()), 2), len(table.headings)), default=first)
    for other in filled:
        if other is not best:
            _skip_table(other, best, has_as_many_columns=wanted.count_in(other.headings) == most)
    return best


def _skip_table(other: RawTable, best: RawTable, *, has_as_many_columns: bool) -> None:
    """Warn that a table is not read. Refuse the file if that table could as well be the one that is meant."""
    if other.source != best.source:  # such as another sheet
        if has_as_many_columns:
            log.warning("Only %s is read, although %s has such columns too.", best.source, other.source)
        return
    if not (other.rows and best.rows):
        return
    if has_as_many_columns and (len(other.rows) > 1 or set(other.headings) == set(best.headings)):
        raise CampaignError(
            f"{best.source} has two tables with different headings, at rows {best.rows[0]} and {other.rows[0]}. "
            "Give them the same headings, or put each in a file of its own."
        )
    log.warning("%s: row %d starts another table, which is skipped.", best.source, other.rows[0])


def _from_raw(raw: RawTable, wanted: _Wanted) -> Table:
    long = fields_in_long_form(raw, wanted.fields) if wanted.fields else {}
    if not long:
        return _row_by_row(raw, wanted)
    dims = columns_of_coordinates(long)
    by_cell = replace(
        wanted,
        texts=[*wanted.texts, *(name for name in (*dims, RUN) if name not in wanted.names)],
        fields={name: own for name, own in wanted.fields.items() if name not in long},
    )
    return with_rows_gathered(_row_by_row(raw, by_cell, verbatim=dims), long, wanted.axes)


def _row_by_row(raw: RawTable, wanted: _Wanted, verbatim: Sequence[str] = ()) -> Table:
    if raw.rows is None:
        return from_arrays(raw, wanted.numbers, wanted.texts, [*wanted.choices, *verbatim], wanted.fields, wanted.axes)
    cell_headings = wide_headings(raw.headings, wanted.fields, wanted.names, raw.source)
    table = from_cells(raw, [*wanted.numbers, *chain(*cell_headings.values())], wanted.texts)
    return with_cells_gathered(table, cell_headings, wanted.fields, wanted.axes)
