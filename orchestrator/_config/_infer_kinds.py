"""Guessing that a table's column is an angle, or that its words have an order."""

import math
import re
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

# Headings and units that say a column is an angle. "degrees" may also be a temperature, so it does not count.
_ANGLE_HEADING = re.compile(
    r"(?<![a-z])(?:angle|azimuth|bearing|direction|dir|heading|longitude|lon|phase|yaw)(?![a-z])", re.IGNORECASE
)
_DEGREES = ("deg", "\N{DEGREE SIGN}")
_RADIANS = ("rad", "radian", "radians")
# The usual turns, as (low, high).
_TURNS_IN_DEGREES = ((0.0, 360.0), (-180.0, 180.0))
_TURNS_IN_RADIANS = ((0.0, math.tau), (-math.pi, math.pi))
# An end that was written to a few digits, such as 3.1416, may pass the true one by this share of a turn.
_ROUNDING = 1e-4
# Runs go all the way round if they leave no gap wider than this share of a turn, as four compass points do.
_WIDEST_GAP = 0.25
# The gap across the seam must also be at most this many times the widest other one, or the range just ends there.
_SEAM_OVER_OTHER_GAPS = 2

# Words that have an order, from the least.
_LADDERS = (
    ("none", "very low", "low", "medium", "moderate", "high", "very high"),
    ("very small", "small", "medium", "large", "very large"),
    ("xs", "s", "m", "l", "xl", "xxl"),
    ("very coarse", "coarse", "medium", "fine", "very fine"),
    ("slow", "medium", "fast"),
    ("light", "medium", "heavy"),
)


def turn_of(name: str, unit: str, column: NDArray[np.float64]) -> tuple[float, float] | None:
    """The ends of the whole turn that a column covers, if its heading or its unit says that it is an angle."""
    if unit in _RADIANS:
        turns = [*_TURNS_IN_RADIANS]
    elif unit in _DEGREES or (unit.startswith("degree") and _ANGLE_HEADING.search(name)):
        turns = [*_TURNS_IN_DEGREES]
    elif not unit and _ANGLE_HEADING.search(name):
        turns = [*_TURNS_IN_DEGREES, *_TURNS_IN_RADIANS]
    else:
        return None
    values = np.unique(column[np.isfinite(column)])
    return next((turn for turn in turns if _goes_round(values, *turn)), None)


def _goes_round(values: NDArray[np.float64], low: float, high: float) -> bool:
    """Whether these sorted, distinct values lie within a turn, and are spread all the way round it."""
    fractions = (values - low) / (high - low)
    if len(values) < 2 or fractions[0] < -_ROUNDING or fractions[-1] > 1 + _ROUNDING:
        return False
    widest = np.diff(fractions).max()
    across_seam = fractions[0] + 1 - fractions[-1]
    return bool(max(widest, across_seam) <= _WIDEST_GAP + _ROUNDING and across_seam <= _SEAM_OVER_OTHER_GAPS * widest)


def in_order(words: Collection[str]) -> list[str] | None:
    """These distinct words from the least, if they are of a usual ladder. Two words gain nothing from an order."""
    by_rung = {word.lower().replace("_", " "): word for word in words}
    if len(words) < 3 or len(by_rung) < len(words):
        return None
    for ladder in _LADDERS:
        if by_rung.keys() <= set(ladder):
            return [by_rung[rung] for rung in ladder if rung in by_rung]
    return None
