"""Guessing from a table's column what kind of output it holds: a class, a bounded number, a count or an angle."""

from typing import NamedTuple

import numpy as np

from ._infer_input import Column, Keys

# A bound is seen only if at least this many rows sit on it, and at least this share of them.
_FEWEST_ON_A_BOUND = 5
_LEAST_SHARE_ON_A_BOUND = 0.1
# It must also hold this many times as many rows as any value between the ends. Coarse rounding repeats those too.
_STANDS_OUT = 3
# Whole numbers suggest a kind only in a table of this many rows.
_FEWEST_ROWS = 10
# With no more values than this, they are more likely codes than counts.
_MOST_CODES = 3
# Whole numbers that all exceed this are more likely rounded measurements than counts.
_LARGEST_LEAST_COUNT = 20
# An angle seems to wrap round if its values span this share of a turn.
_MOST_OF_A_TURN = 0.9
_PERIODS = {"deg": 360.0, "degree": 360.0, "degrees": 360.0, "\N{DEGREE SIGN}": 360.0, "rad": 2 * np.pi}


class Guess(NamedTuple):
    """A declaration that a column points to, and the evidence for it."""

    keys: Keys
    evidence: str
    is_plain: bool = False  # whether it is written into the file, and not only suggested


def kind_of_column(column: Column, unit: str) -> Guess | None:
    """The kind that a column of numbers shows, if any. Only a floor at zero is plain enough to declare unasked."""
    given = column[np.isfinite(column)]
    values, counts = np.unique(given, return_counts=True)
    if len(given) < _FEWEST_ROWS or len(values) < 2:
        return None
    period = _PERIODS.get(unit.lower())
    if period and _MOST_OF_A_TURN * period <= values[-1] - values[0] <= period:
        return Guess({"period": period}, "spans a whole turn. If it wraps round")
    if (values % 1 == 0).all() and abs(values[0]) <= _LARGEST_LEAST_COUNT:
        if len(values) <= _MOST_CODES:
            return Guess({"choices": [int(value) for value in values]}, f"has {len(values)} values. If it is a class")
        if values[0] >= 0:
            return Guess({"integer": True}, "has only whole numbers. If it is a random count")
    if len(values) <= _MOST_CODES:
        return None

    needed = max(_FEWEST_ON_A_BOUND, _LEAST_SHARE_ON_A_BOUND * len(given), _STANDS_OUT * counts[1:-1].max())
    bounds: Keys = {key: float(values[end]) for key, end in (("low", 0), ("high", -1)) if counts[end] >= needed}
    if not bounds:
        return None
    return Guess(bounds, "often has its most extreme value. If it cannot pass that", is_plain=bounds == {"low": 0})
