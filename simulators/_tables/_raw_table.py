"""A table as any format gives it, before its cells are read as numbers."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ._names import clean, split_unit

# Text is a str, and a blank is "". What a typed source holds as a number stays a float, and is never read as text.
Cell = str | float

# A variable whose name NetCDF cannot hold, such as "Flow [kg/s]", is saved under another. This attribute has its own.
TRUE_NAME = "linkgasp_name"


@dataclass(frozen=True, slots=True)
class Unread:
    """Stands for an array in a file that was not loaded, since nothing wants it."""

    shape: tuple[int, ...]
    dims: tuple[str, ...] | None  # None in a format whose dimensions have no names
    is_coordinate: bool = False


class Remark(NamedTuple):
    """Something that is wrong with a line, or worth a warning."""

    line: int  # counted from 1
    message: str  # a whole sentence, which names the source and the line
    label: str = ""  # the word that stands in place of a number, if one does


@dataclass(frozen=True, slots=True)
class RawTable:
    """One table of a source, such as a sheet of a workbook or a block of a log."""

    source: str  # names it in messages
    headings: list[str]  # of all its columns, each as `clean` gives it
    # One for each heading. Each is a list of cells, unless the source holds arrays.
    columns: Sequence[Any]
    # Each row's number, as the user would count it. It is None if the columns are arrays, which may have any shape.
    rows: Sequence[int] | None
    # By a column's position, the unit that the source gives apart from the heading.
    units: Mapping[int, str] = field(default_factory=dict)
    delimiter: str = ""  # of a text table, since a semicolon suggests decimal commas
    attrs: Mapping[Any, Any] = field(default_factory=dict)  # what the source says of itself, as NetCDF's attributes do
    has_rows: bool = False  # whether arrays are a table's columns by their format, so that the first axis is its rows
    subject: str = ""  # what its rows are of, where tables with the same headings may be of different things
    pages: int = 1  # how many times its header stands above some rows
    # Rows that are damaged, or that may be another table's. They are not among `rows`.
    faults: Sequence[Remark] = ()
    # Lines of text among the rows or below them. They are not among `rows` either.
    skipped: Sequence[Remark] = ()
    more_skipped: int = 0  # how many further such lines there are, beyond the first few
    # Lines that have a row's cells and not its numbers. In a log they are text, and in a file of runs mistakes.
    misfits: Sequence[Remark] = ()
    # Those of the `rows` that are unlike the others, as is one with a label in a column of numbers.
    odd_rows: Sequence[Remark] = ()
    empty_rows: Set[int] = frozenset()  # those of the `rows` that are only delimiters, as ",," is

    def units_of(self, positions: Mapping[str, int]) -> dict[str, str]:
        """The unit of each of these names' columns that has one. A unit that is part of the name does not count."""
        units = {}
        for name, position in positions.items():
            in_heading = "" if split_unit(clean(name)).unit else split_unit(self.headings[position]).unit
            attribute = getattr(self.columns[position], "attrs", {}).get("units") if self.rows is None else None
            in_attribute = attribute.strip() if isinstance(attribute, str) else ""
            units[name] = self.units.get(position) or in_attribute or in_heading
        return {name: unit for name, unit in units.items() if unit}
