"""Values that wrap round, such as angles. Each function takes a number or a NumPy array, and imports nothing."""

from typing import Any


def wrapped(values: Any, low: float, high: float) -> Any:
    """Move values by whole turns to lie from `low` up to, but not at, `high`. Those already there keep every digit."""
    is_inside = (low <= values) & (values < high)
    moved = low + (values - low) % (high - low)
    # A value just below `low` can round to `high`, which is the same point as `low`.
    is_rounded_up = moved >= high
    if not getattr(values, "ndim", 0):
        if is_inside:
            return values
        return low if is_rounded_up else moved
    moved[is_rounded_up] = low
    moved[is_inside] = values[is_inside]
    return moved


def shortest_way(differences: Any, period: float) -> Any:
    """Move differences between angles by whole turns to be at most half a turn in size."""
    return wrapped(differences, -period / 2, period / 2)
