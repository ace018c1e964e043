"""From a table's cells, as text or a sheet holds them, to its columns of numbers and of text."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

from simulators._support import Cell, RawTable, WantedNames, check_size

from ..._errors import CampaignError, log
from .._numbers import to_numbers
from .._summaries import Labels, is_summary_label, without_summaries
from .._table import Table

# linkgasp writes this quote before text that a spreadsheet would otherwise run as a formula, as in '=A1.
_QUOTE_BEFORE_FORMULA = re.compile(r"^'(?=[=+\-@])")
# Of the lines that are skipped, this many are quoted in warnings.
_MOST_LINES_QUOTED = 3


def from_cells(raw: RawTable, numbers: Sequence[str], texts: Sequence[str]) -> Table:
    """Read those of the columns `numbers` and `texts` that the table has."""
    _report_other_lines(raw)
    raw = _without_empty_rows(raw)
    positions = WantedNames([*numbers, *texts]).positions(raw.headings, raw.source)
    rows = raw.rows or []
    check_size(raw.source, len(rows), len(positions))
    table = Table(raw.source, raw.headings, numbers={}, texts={}, rows=rows, units=raw.units_of(positions))
    columns = {name: list(raw.columns[position]) for name, position in positions.items()}

    number_positions = {positions[name] for name in numbers if name in positions}
    text_positions = {positions[name] for name in texts if name in positions}
    labels = _summary_labels(raw, ignored=text_positions | (number_positions - {0}))
    first_cells = raw.columns[0] if labels and 0 in number_positions else []
    for index, label in labels:
        if first_cells and first_cells[index] == label:  # in place of a number, so it is certainly no run
            for column in columns.values():
                column[index] = ""

    table.numbers.update(to_numbers(table, {name: columns[name] for name in numbers if name in columns}, raw.delimiter))
    table.texts.update({name: [_as_text(cell) for cell in columns[name]] for name in texts if name in columns})
    return without_summaries(table, labels)


def _report_other_lines(raw: RawTable) -> None:
    """Refuse a table with a damaged row, and warn of the text that is passed over."""
    mistakes = [*raw.faults, *raw.misfits]
    if raw.skipped:  # where there is prose, a line of it may happen to have a row's cells
        mistakes += [remark for remark in raw.odd_rows if remark.label and not is_summary_label(remark.label)]
    if mistakes:
        raise CampaignError(min(mistakes).message)
    for remark in raw.skipped[:_MOST_LINES_QUOTED]:
        log.warning("%s", remark.message)
    unquoted = len(raw.skipped[_MOST_LINES_QUOTED:]) + raw.more_skipped
    if unquoted:
        log.warning("%s: %d more lines are skipped.", raw.source, unquoted)


def _without_empty_rows(raw: RawTable) -> RawTable:
    if not raw.empty_rows:
        return raw
    are_kept = [row not in raw.empty_rows for row in raw.rows or ()]
    columns = [list(compress(column, are_kept)) for column in raw.columns]
    return replace(raw, columns=columns, rows=list(compress(raw.rows or (), are_kept)))


def _as_text(cell: Cell) -> str:
    return _QUOTE_BEFORE_FORMULA.sub("", cell) if isinstance(cell, str) else str(cell)


def _summary_labels(raw: RawTable, ignored: set[int]) -> Labels:
    """The rows that have a word such as "Total" in a column that is not `ignored`."""
    labels: dict[int, str] = {}
    for position in sorted(set(range(len(raw.headings))) - ignored):
        for index, cell in enumerate(raw.columns[position]):
            if isinstance(cell, str) and cell[:1].isalpha() and is_summary_label(cell):
                labels.setdefault(index, cell)
    return sorted(labels.items())
