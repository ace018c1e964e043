"""Rows that a spreadsheet's user adds under the runs, such as totals and averages."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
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
    "std|st ?dev|sd|standard deviation": lambda values: np.std(values, ddof=1),
}
_LABEL = re.compile("(?:" + "|".join(f"({words})" for words in _STATISTICS) + r")[.:]?", re.IGNORECASE)
_LAST_ROWS = 12  # among which statistics other than totals are looked for
_UNLABELLED_FROM = 5  # rows above, for sums to be no coincidence


def is_summary_label(cell: str) -> bool:
    return bool(_LABEL.fullmatch(cell))


def _agreeing(table: Table, index: int, above: Any, statistic: Callable[[Any], Any], tolerance: float) -> list[bool]:
    """For each column that has a value in this row, whether that is the statistic of the rows above."""
    result = []
    for column in table.numbers.values():
        values = column[above]
        if np.isfinite(column[index]) and len(values := values[np.isfinite(values)]) > 1:
            with np.errstate(over="ignore", invalid="ignore"):  # a sum that overflows agrees with nothing
                result.append(bool(np.isclose(statistic(values), column[index], rtol=tolerance, atol=0)))
    return result


def without_summaries(table: Table, labels: Sequence[tuple[int, str]]) -> Table:
    """The table less each row that is labelled as a statistic of those above, and is one.

    `labels` are the rows that have such a word in a cell, in order. A run may be called "mean", so that is not enough.
    """
    size, since = len(table.rows), 0
    keep = np.ones(size, dtype=bool)
    for index, label in labels:
        match = _LABEL.fullmatch(label)
        assert match and match.lastindex
        statistic, last = list(_STATISTICS.values())[match.lastindex - 1], index >= size - _LAST_ROWS
        groups = [np.flatnonzero(keep[:index])] if last else []
        groups += [np.arange(since, index)] if statistic is np.sum else []
        since = index + 1
        checks = [_agreeing(table, index, above, statistic, 0.01) for above in groups]
        blank = not any(np.isfinite(column[index]) for column in table.numbers.values())
        if blank or any(check and (any if statistic is np.sum else all)(check) for check in checks):
            log.warning(
                '%s is labelled "%s" and sums up the rows above it, so it is skipped.', table.where(index), label
            )
            keep[index] = False
        elif statistic is np.sum and index == size - 1 and len(labels) == 1:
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
    if (last := len(table.rows) - 1) >= _UNLABELLED_FROM:
        checks = _agreeing(table, last, slice(last), np.sum, 1e-6)
        if (
            all(checks)
            and sum(np.isfinite(column[last]) and column[last] != 0 for column in table.numbers.values()) > 1
        ):
            raise CampaignError(
                f"{table.where(last)} is the sum of the rows above it. Delete it, or move it up if it is a run."
            )
