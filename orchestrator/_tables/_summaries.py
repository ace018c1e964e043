"""Rows that a spreadsheet's user adds to the runs, such as totals and averages, which must not be taken for runs."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from .._errors import CampaignError, log
from ._table import Numbers, Table

Statistic = Callable[[Numbers], float | np.floating]
Labels = Sequence[tuple[int, str]]  # the index of each row that has a statistic's name in a cell, with that cell

_TOTAL = (
    r"(?:grand |sub-? ?)?totals?|sum|summe|gesamt(?:summe|ergebnis)?|totale|totaal|somme|somma|suma|итого|合計|合计"
)
# Each statistic, under a pattern of its names in the languages of common spreadsheets.
_STATISTICS: dict[str, Statistic] = {
    _TOTAL: np.sum,
    "mean|average|avg|mittelwert|durchschnitt|moyenne|media|promedio": np.mean,
    "median": np.median,
    "min|minimum": np.min,
    "max|maximum": np.max,
    r"std|std?\.? ?dev|sd|standard deviation": lambda values: np.std(values, ddof=1),
    "count": len,
}
# A statistic's name as a whole word, as in "Grand total:" or "Mean of runs". It has a group for each, in their order.
_LABEL = re.compile(r"(?:^|\s)(?:" + "|".join(f"({words})" for words in _STATISTICS) + r")(?:$|[\s.:])", re.IGNORECASE)

# Longer text is a remark on a run, even if it holds such a word.
_LONGEST_LABEL = 40
# A statistic of the whole table is looked for among this many rows at its top and at its bottom.
_ROWS_AT_EACH_END = 12
# This allows for a spreadsheet that sums in another order.
_RELATIVE_TOLERANCE = 1e-9
# A few round numbers can add up by chance, as in a factorial design on a linear model. So a last row with no label
# is taken for a total only if it sums this many rows, or if its values have three digits or more.
_ROWS_TO_PROVE_A_TOTAL = 5


def is_summary_label(cell: str) -> bool:
    return len(cell) <= _LONGEST_LABEL and bool(_LABEL.search(cell))


def without_summaries(table: Table, labels: Labels) -> Table:
    """The table without each row that is labelled as a statistic of other rows, and is one to the digits shown.

    The label alone is not enough, since a run may be called "mean".
    """
    summaries = _summary_rows(table, labels)
    if not summaries:
        _refuse_unlabelled_total(table)
        return table
    kept = [index for index in range(len(table.rows)) if index not in summaries]
    new_index = {old: new for new, old in enumerate(kept)}
    return replace(
        table,
        numbers={name: column[kept] for name, column in table.numbers.items()},
        texts={name: [cells[index] for index in kept] for name, cells in table.texts.items()},
        rows=[table.rows[index] for index in kept],
        non_finite_cells={(name, new_index[index]) for name, index in table.non_finite_cells if index in new_index},
    )


def _summary_rows(table: Table, labels: Labels) -> set[int]:
    size = len(table.rows)
    unlabelled = np.delete(np.arange(size), [index for index, _ in labels])
    if not len(unlabelled):
        return set()
    times_used = Counter(label for _, label in labels)
    found = set()
    group_start = 0  # a subtotal sums the rows since the last label
    for index, label in labels:
        statistic = _statistic_named(label)
        is_at_an_end = index < _ROWS_AT_EACH_END or index >= size - _ROWS_AT_EACH_END
        is_outside_the_runs = is_at_an_end and not unlabelled[0] < index < unlabelled[-1]
        is_grand_total = statistic is np.sum and is_outside_the_runs and times_used[label] == 1

        row_sets = []
        if is_outside_the_runs:
            row_sets.append(unlabelled)
        if statistic is np.sum:
            row_sets.append(np.arange(group_start, index))
        group_start = index + 1
        # One column that adds up proves a grand total. For any other statistic, every column must agree.
        enough = any if is_grand_total else all
        checks = [_columns_agreeing(table, index, rows, statistic) for rows in row_sets]
        is_blank = not any(np.isfinite(column[index]) for column in table.numbers.values())

        if is_blank or any(agreeing and enough(agreeing) for agreeing in checks):
            log.warning('%s is labelled "%s" and sums up other rows, so it is skipped.', table.where(index), label)
            found.add(index)
        elif is_grand_total and index > unlabelled[-1] and re.fullmatch(rf"(?:{_TOTAL}):?", label, re.IGNORECASE):
            raise CampaignError(f'{table.where(index)} is labelled "{label}". Delete it, or relabel it if it is a run.')
    return found


def _statistic_named(label: str) -> Statistic:
    match = _LABEL.search(label)
    assert match and match.lastindex
    return list(_STATISTICS.values())[match.lastindex - 1]


def _last_digit(value: float) -> float:
    """The place of the last digit shown, such as 0.01 for 3.14. It is 1 for a whole number."""
    exponent = int(Decimal(repr(float(value))).normalize().as_tuple().exponent)
    return 10.0 ** min(exponent, 0)


def _columns_agreeing(
    table: Table, index: int, rows: NDArray[np.int_], statistic: Statistic, *, may_be_rounded: bool = True
) -> list[bool]:
    """For each column whose value in row `index` is a number other than 0, whether it is the statistic of `rows`."""
    agreeing = []
    for column in table.numbers.values():
        value = column[index]
        others = column[rows]
        others = others[np.isfinite(others)]
        if not (np.isfinite(value) and value and len(others) > 1):
            continue
        rounding = _last_digit(value) / 2 if may_be_rounded else 0.0
        with np.errstate(over="ignore", invalid="ignore"):  # a sum that overflows agrees with nothing
            agreeing.append(bool(np.isclose(statistic(others), value, rtol=_RELATIVE_TOLERANCE, atol=rounding)))
    return agreeing


def _refuse_unlabelled_total(table: Table) -> None:
    """Refuse a table whose last row is, in at least two columns and in all that it fills, the sum of those above."""
    last = len(table.rows) - 1
    if last < 2:
        return
    agreeing = _columns_agreeing(table, last, np.arange(last), np.sum, may_be_rounded=False)
    if len(agreeing) < 2 or not all(agreeing):
        return
    filled = [column for column in table.numbers.values() if column[last]]
    # A value that an earlier run has too is a level of the design. Halving keeps their difference from overflowing.
    if any(np.isclose(column[:last] / 2, column[last] / 2, atol=0).any() for column in filled):
        return
    sizes = [abs(column[last]) for column in filled if np.isfinite(column[last])]
    have_three_digits = all(size / _last_digit(size) >= 100 and size % 10 for size in sizes)
    if last >= _ROWS_TO_PROVE_A_TOTAL or have_three_digits:
        raise CampaignError(
            f"{table.where(last)} is the sum of the rows above it. Delete it, or move it up if it is a run."
        )
