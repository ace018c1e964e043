"""Values that wrap round, such as angles. Each function takes a number or a NumPy array, and imports nothing."""

from typing import Any


def wrapped(values: Any, low: Any, high: Any) -> Any:
    """Move values by whole turns to lie from `low` up to, but not at, `high`. Those already there keep every digit."""
    is_inside = (low <= values) & (values < high)
    moved = low + (values - low) % (high - low)
    # A value just below `low` can round to `high`, which is the same point as `low`.
    is_rounded_up = moved >= high
    if not getattr(values, "ndim", 0):
        if is_inside:
            return values
        return low if is_rounded_up else moved
    moved[is_rounded_up] = low[is_rounded_up] if getattr(low, "ndim", 0) else low
    moved[is_inside] = values[is_inside]
    return moved


def shortest_way(differences: Any, period: float) -> Any:
    """Move differences between angles by whole turns to be at most half a turn in size."""
    return wrapped(differences, -period / 2, period / 2)


def in_usual_range(values: Any, period: float) -> Any:
    """Leave alone the angles that either convention allows, such as -180 up to 360, and wrap others to start at 0."""
    is_usual = (-period / 2 <= values) & (values < period)
    if not getattr(values, "ndim", 0):
        return values if is_usual else wrapped(values, 0, period)
    moved = wrapped(values, 0, period)
    moved[is_usual] = values[is_usual]
    return moved
