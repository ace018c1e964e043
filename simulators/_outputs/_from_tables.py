"""A program's outputs in its tables: a number is the last in its column, and a field is a whole column.

A *field* is a variable that is an array, such as a series or a map.
"""

import math
import re
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

from .._errors import SimulatorError
from .._tables import (
    COUNTER,
    FINAL,
    MISSING,
    STATISTIC,
    Cell,
    Kind,
    Notation,
    RawTable,
    WantedNames,
    choice_meant,
    kind_of,
    split_unit,
)
from ._grids import Dims, coordinates, placed
from ._messages import failing_the_run
from ._stated_units import field_in_units, number_in_unit

if TYPE_CHECKING:
    from ._stated_units import Field

_INDEX = re.compile(r"[nki#]?|no\.?|index|gen(?:eration)?|eval\w*|day|hour|month|year", re.IGNORECASE)
_TOTAL = re.compile(r"(?:total|sum):?", re.IGNORECASE)
# A printed total and its parts are each rounded, to three digits at the worst.
_TOTAL_TOLERANCE = 5e-3


class Column(NamedTuple):
    """An output's column in one table."""

    name: str
    table: RawTable
    positions: list[int]  # more than one if its heading is there twice

    def _last_index(self) -> int:
        """The index of its last row. If the table is damaged from that row on, it is a SimulatorError."""
        rows = self.table.rows or []
        index = next((k for k in reversed(_without_summaries(self.table)) if not _is_empty(self.table, k)), None)
        for fault in self.table.faults:
            if index is None or fault.line >= rows[index]:
                raise SimulatorError(fault.message)
        _refuse_footer(self.table, index)
        if index is None:
            raise SimulatorError(f'{self.table.source} has no row under the heading "{self.name}".')
        return index

    def last(self) -> float:
        """The number in its last row."""
        index = self._last_index()
        values = [numbers_in(self.name, self.table, k, [index], allow_blanks=False)[0] for k in self.positions]
        self._require_one(values)
        units = self.table.units_of({self.name: self.positions[0]})
        return number_in_unit(values[0], units.get(self.name, ""))

    def last_text(self) -> str:
        """The text in its last row."""
        index = self._last_index()
        values = [str(self.table.columns[k][index]).strip() for k in self.positions]
        self._require_one(values)
        return values[0]

    def _require_one(self, values: Sequence[object]) -> None:
        """Refuse columns with the same heading and different values."""
        if len(set(map(repr, values))) > 1:
            first, second, *_ = (position + 1 for position in self.positions)
            raise SimulatorError(
                f'{self.table.source}: columns {first} and {second} could both be "{self.name}", and their values '
                "differ. Rename one."
            )

    def holds_any(self, choices: Sequence[str | bool]) -> bool:
        """Whether any of its cells spells one of these choices."""
        cells = set(self.table.columns[self.positions[0]])
        return any(choice_meant(str(cell).strip(), choices) is not None for cell in cells)

    def has_own_case(self) -> bool:
        """Whether its heading spells the output as it is declared."""
        return self.name in split_unit(self.table.headings[self.positions[0]]).name or bool(split_unit(self.name).unit)

    def is_history(self) -> bool:
        """Whether its rows may be the steps of a run, so that the last counts, and are not places or things."""
        first = self.table.headings[0]
        return self.positions[0] == 0 or bool(COUNTER.match(first) or _INDEX.fullmatch(first))

    def last_line(self) -> int:
        """The last line of the text that is, or may be, one of its rows."""
        return max([*(self.table.rows or [0])[-1:], *(fault.line for fault in self.table.faults)])


def matcher(wanted: Dims) -> WantedNames:
    """What to look for in headings: the outputs, and the dimensions that place a field's values."""
    dims = [dim for own in wanted.values() for dim in own if dim not in wanted]
    return WantedNames([*wanted, *dims], texts=dims)


@failing_the_run()
def outputs_in_tables(tables: Sequence[RawTable], wanted: Dims, texts: Collection[str] = ()) -> dict[str, object]:
    """Every wanted output, from tables of rows such as a workbook has. Those in `texts` are read as text."""
    columns = last_columns(tables, WantedNames(wanted, texts))
    for name in wanted:
        if name not in columns:
            raise SimulatorError(f'No table with a column "{name}" was found.')
    words = {name: columns[name].last_text() for name in wanted if name in texts}
    others = {name: dims for name, dims in wanted.items() if name not in texts}
    return words | {
        name: field_in(tables, name, dims) if dims else columns[name].last() for name, dims in others.items()
    }


def last_columns(tables: Sequence[RawTable], wanted: WantedNames) -> dict[str, Column]:
    """Each output's column in the last table that has it. Where that table may be of something else, it is an error."""
    found: dict[str, Column] = {}
    rivals: dict[str, Column] = {}
    for table in tables:
        if not (table.rows or table.faults):
            continue
        for name, positions in wanted.among(table.headings).items():
            column = Column(name, table, positions)
            if name in found and found[name].has_own_case() and not column.has_own_case():
                continue
            if name in found and _is_another_subject(table, found[name].table, wanted):
                rivals[name] = found[name]
            elif name in found and table.headings != found[name].table.headings:
                rivals.pop(name, None)
            found[name] = column
    for name, rival in rivals.items():
        last = Column.last_text if name in wanted.texts else Column.last
        if last(rival) != last(found[name]):
            raise SimulatorError(
                f'{rival.table.source} gives "{name}" in two tables of different things, which end at rows '
                f"{rival.last_line()} and {found[name].last_line()}. Print only one, or give it a pattern."
            )
    return found


def _is_another_subject(later: RawTable, earlier: RawTable, wanted: WantedNames) -> bool:
    """Whether a later table is no sequel: it is of another set or sheet, or starts otherwise and has fewer outputs."""
    if (later.source, later.subject) != (earlier.source, earlier.subject):
        return True
    return later.headings[0] != earlier.headings[0] and wanted.count_in(later.headings) < wanted.count_in(
        earlier.headings
    )


def data_rows(table: RawTable) -> list[int]:
    """The indices of a table's rows, without its summaries. A last row that may be a footer is a SimulatorError."""
    kept = _without_summaries(table)
    _refuse_footer(table, kept[-1] if kept else None)
    return kept


def _without_summaries(table: RawTable) -> list[int]:
    summaries = {remark.line for remark in table.odd_rows if STATISTIC.search(remark.label)}
    return [index for index, line in enumerate(table.rows or []) if line not in summaries]


def _refuse_footer(table: RawTable, index: int | None) -> None:
    for remark in table.odd_rows:
        if index is not None and remark.line == (table.rows or [])[index] and not FINAL.search(remark.label):
            raise SimulatorError(remark.message)


def _is_empty(table: RawTable, index: int) -> bool:
    return (table.rows or [])[index] in table.empty_rows


def numbers_in(name: str, table: RawTable, position: int, indices: Sequence[int], allow_blanks: bool) -> list[float]:
    """The numbers in these rows of a column."""
    cells = table.columns[position]
    notation = Notation.of([cells], table.delimiter)
    if len(table.headings) == 1 and notation.decimal_mark == ",":  # with no delimiter, a comma may divide two values
        notation = Notation(None)
    values = []
    for index in indices:
        try:
            values.append(notation.read(cells[index]))
            if math.isnan(values[-1]) and not allow_blanks and str(cells[index]).lower() in MISSING - {"nan"}:
                raise ValueError("it has no value")
        except ValueError as error:
            raise SimulatorError(f'Output "{name}", at row {(table.rows or [])[index]}: {error}.') from None
    return values


def field_in(tables: Sequence[RawTable], name: str, dims: Sequence[str]) -> "Field | None":
    """The field in the last table that has its name as a heading. Columns named after its dimensions place its values.

    The headings may recur on each page of one table. A cell that is given again then takes its last value.
    """
    import numpy as np

    wanted = matcher({name: dims})
    named = [table for table in tables if name in wanted.among(table.headings) and (table.rows or table.faults)]
    if not named:
        return None
    parts = [table for table in named if table.headings == named[-1].headings]
    require_undamaged(parts)
    positions = wanted.positions(parts[0].headings, parts[0].source)
    has_coordinates = set(dims) <= positions.keys()
    pages = sum(table.pages for table in parts)
    if len({(table.source, table.subject) for table in parts}) > 1:
        raise SimulatorError(f'There are tables of "{name}" for several sets or sheets. Write only one.')
    if pages > 1 and not has_coordinates:
        raise SimulatorError(
            f'There are {pages} tables of "{name}", and no column of {", ".join(dims)} to join them by. '
            "Have the program write that column, or only one table."
        )

    values: list[float] = []
    labels: dict[str, list[str]] = {dim: [] for dim in dims if has_coordinates}
    for table in parts:
        indices = data_rows(table)
        if has_coordinates or _names_its_rows(table):  # otherwise an empty row stands for masked cells
            indices = [k for k in indices if not _is_empty(table, k)]
        if not has_coordinates and _ends_in_its_total(name, table, positions[name], indices):
            indices.pop()
        values += numbers_in(name, table, positions[name], indices, allow_blanks=True)
        for dim, own in labels.items():
            own += _labels(table.columns[positions[dim]], indices)
    field: Field = np.array(values)
    if has_coordinates:
        field = placed(name, np.array(values), {dim: coordinates(own) for dim, own in labels.items()}, again=pages > 1)
    return field_in_units(field, name, dims, parts[-1].units_of(positions))


def _names_its_rows(table: RawTable) -> bool:
    """Whether the first column holds each row's step, time or label."""
    return bool(COUNTER.match(table.headings[0])) or any(
        kind_of(str(cell)) is Kind.WORD for cell in table.columns[0][:1]
    )


def _ends_in_its_total(name: str, table: RawTable, position: int, indices: Sequence[int]) -> bool:
    """Whether a column's last row is labelled as a total, and is the sum of the others."""
    if len(indices) < 3 or not _TOTAL.fullmatch(str(table.columns[0][indices[-1]])):
        return False
    *parts, total = numbers_in(name, table, position, indices, allow_blanks=True)
    return math.isclose(sum(parts), total, rel_tol=_TOTAL_TOLERANCE)


def _labels(cells: Sequence[Cell], indices: Sequence[int]) -> list[str]:
    return [str(cells[index]) for index in indices]


def require_undamaged(tables: Sequence[RawTable]) -> None:
    """Fail the run if any row of these tables is damaged."""
    faults = [fault for table in tables for fault in table.faults]
    if faults:
        raise SimulatorError(faults[0].message)
