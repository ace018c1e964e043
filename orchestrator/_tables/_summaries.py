"""Rows that a spreadsheet's user adds under the runs, such as totals and averages."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from .._errors import CampaignError, log
from ._table import Table

_TOTAL = (
    r"(?:grand |sub-? ?)?totals?|sum|summe|gesamt(?:summe|ergebnis)?|totale|totaal|somme|somma|suma|итого|合計|合计"
)
_STATISTICS: dict[str, Callable[[Any], Any]] = {
    _TOTAL: np.sum,
    "mean|average|avg|mittelwert|durchschnitt|moyenne|media|promedio": np.mean,
    "median": np.median,
    "min|minimum": np.min,
    "max|maximum": np.max,
    r"std|std?\.? ?dev|sd|standard deviation": lambda values: np.std(values, ddof=1),
    "count": len,
}
_LABEL = re.compile(r"(?:^|\s)(?:" + "|".join(f"({words})" for words in _STATISTICS) + r")(?:$|[\s.:])", re.IGNORECASE)
_LONGEST_LABEL = 40
_AT_THE_ENDS = 12  # rows, among which statistics of the whole table are looked for


def is_summary_label(cell: str) -> bool:
    return len(cell) <= _LONGEST_LABEL and bool(_LABEL.search(cell))


def _last_digit(value: float) -> float:
    """The place of the last digit shown."""
    return 10.0 ** min(int(Decimal(repr(float(value))).normalize().as_tuple().exponent), 0)


def _agreeing(table: Table, index: int, rows: Any, statistic: Callable[[Any], Any], rounded: bool = True) -> list[bool]:
    """For each column with a value other than 0 in this row, whether that is the statistic of those rows."""
    result = []
    for column in table.numbers.values():
        value, values = column[index], column[rows]
        if np.isfinite(value) and value and len(values := values[np.isfinite(values)]) > 1:
            with np.errstate(over="ignore", invalid="ignore"):  # a sum that overflows agrees with nothing
                result.append(
                    bool(np.isclose(statistic(values), value, rtol=1e-9, atol=rounded * _last_digit(value) / 2))
                )
    return result


def without_summaries(table: Table, labels: Sequence[tuple[int, str]]) -> Table:
    """The table less each row that is labelled as a statistic of the unlabelled rows, and is one to the digits shown.

    `labels` are the rows that have such a word in a cell, in order. A run may be called "mean", so that is not enough.
    """
    size, since, uses = len(table.rows), 0, Counter(label for _, label in labels)
    keep, plain = np.ones(size, dtype=bool), np.delete(np.arange(size), [index for index, _ in labels])
    for index, label in labels if len(plain) else ():
        match = _LABEL.search(label)
        assert match and match.lastindex
        statistic = list(_STATISTICS.values())[match.lastindex - 1]
        outside = not _AT_THE_ENDS <= index < size - _AT_THE_ENDS and not plain[0] < index < plain[-1]
        total = statistic is np.sum and outside and uses[label] == 1
        groups = [plain] * outside + [np.arange(since, index)] * (statistic is np.sum)
        checks, since = [_agreeing(table, index, rows, statistic) for rows in groups], index + 1
        blank = not any(np.isfinite(column[index]) for column in table.numbers.values())
        if blank or any(check and (any if total else all)(check) for check in checks):
            log.warning('%s is labelled "%s" and sums up other rows, so it is skipped.', table.where(index), label)
            keep[index] = False
        elif total and index > plain[-1] and re.fullmatch(rf"(?:{_TOTAL}):?", label, re.IGNORECASE):
            raise CampaignError(f'{table.where(index)} is labelled "{label}". Delete it, or relabel it if it is a run.')
    if keep.all():
        _refuse_unlabelled_total(table)
        return table
    kept = np.flatnonzero(keep).tolist()
    position = {old: new for new, old in enumerate(kept)}
    return replace(
        table,
        numbers={name: column[keep] for name, column in table.numbers.items()},
        texts={name: [cells[index] for index in kept] for name, cells in table.texts.items()},
        rows=[table.rows[index] for index in kept],
        failed={(name, position[i]) for name, i in table.failed if i in position},
    )


def _refuse_unlabelled_total(table: Table) -> None:
    last = len(table.rows) - 1
    checks = _agreeing(table, last, slice(last), np.sum, rounded=False) if last > 1 else []
    repeats = any(
        np.isclose(c[:last] / 2, c[last] / 2, atol=0).any() for c in table.numbers.values() if checks and c[last]
    )
    if len(checks) > 1 and all(checks) and not repeats:
        # A few round numbers add up by chance, as in a factorial design on a linear model.
        values = [abs(column[last]) for column in table.numbers.values() if np.isfinite(column[last]) and column[last]]
        if last >= 5 or all(value / _last_digit(value) >= 100 and value % 10 for value in values):
            raise CampaignError(
                f"{table.where(last)} is the sum of the rows above it. Delete it, or move it up if it is a run."
            )
