"""Putting a loop's troubles into words.

A loop's *gain* is the factor by which one sweep through its models multiplies a small error at the solution.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

# An input's range among the troubled points is worth naming if it is under this fraction of that among all the points,
_NARROWER = 0.8
# and if there are more of them than this, since a few points have a narrow range by chance.
_FEW_POINTS = 4

Extent = dict[str, tuple[float, float]]  # the least and the most of each numeric input


class Trouble(Enum):
    """What can be amiss with a loop, with the rest of a sentence that begins with the loop's name."""

    NO_SOLUTION = (
        "has no solution within reach of its runs at {count} of {total} points, {where}. Predictions there are NaN. "
        "If it should have one, add runs or move its guesses nearer."
    )
    SEVERAL_SOLUTIONS = (
        "has several solutions at {count} of {total} points checked, {where}. Predictions follow the one that the "
        "guesses lead to."
    )
    GAIN_NEAR_ONE = (
        "has a gain near 1 at {count} of {total} points, {where}. It multiplies errors there by up to {factor:.3g}, so "
        "the intervals of predictions there may be wrong."
    )


@dataclass(frozen=True, slots=True)
class Finding:
    """One trouble of one loop, at `count` of the `total` points of one batch."""

    loop: str
    trouble: Trouble
    count: int
    total: int
    example: str  # one of the troubled points
    extent: Extent  # of the troubled points
    extent_of_all: Extent
    factor: float  # the most by which the loop multiplies errors there


def format_value(value: object) -> str:
    """Write an input's value for a message."""
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return f"{value:.4g}" if is_number else str(value)


def word_findings(findings: Sequence[Finding]) -> list[str]:
    """Return one remark for each trouble that each loop has, over all the batches."""
    by_trouble: dict[tuple[str, Trouble], list[Finding]] = {}
    for finding in findings:
        by_trouble.setdefault((finding.loop, finding.trouble), []).append(finding)
    return [_remark(batches) for batches in by_trouble.values() if any(batch.count for batch in batches)]


def _remark(batches: Sequence[Finding]) -> str:
    """Describe one trouble of one loop, which at least one of these batches has."""
    troubled = [batch for batch in batches if batch.count]
    first = troubled[0]
    count = sum(batch.count for batch in troubled)
    ranges = []
    for name in first.extent:
        ends = np.array([batch.extent[name] for batch in troubled])
        whole_span = np.ptp([batch.extent_of_all[name] for batch in batches])
        if 0 < np.ptp(ends) < _NARROWER * whole_span:
            ranges.append(f"{name} from {format_value(float(ends.min()))} to {format_value(float(ends.max()))}")
    where = f"such as {first.example}"
    if ranges and count > _FEW_POINTS:
        where += f" (all with {', '.join(ranges)})"
    total = sum(batch.total for batch in batches)
    factor = max(batch.factor for batch in troubled)
    return f"The loop of {first.loop} " + first.trouble.value.format(
        count=count, total=total, where=where, factor=factor
    )
