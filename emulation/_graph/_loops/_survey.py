"""Surveying a loop at some points: its gain, and where it has no solution or several.

The *gain* is the factor by which one sweep through the loop's models multiplies a small error at the solution.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._numerics import Array, Indices
from ._fixed_point import Flags
from ._loop import AfterLoops, Solution, all_found, inherited_solutions
from ._remarks import Extent, Finding, Trouble, format_value, word_findings

# Within this distance of a gain of 1, errors are multiplied over tenfold. The first-order variance is then unreliable,
# so the user is warned.
_NEAR_ONE = 0.1

Columns = Mapping[str, NDArray[Any]]  # the points, as a flat column for each input


@dataclass(frozen=True, slots=True, eq=False)
class Survey:
    """A loop at n points, of which those in `checked` were searched for further solutions."""

    solution: Solution
    checked: Indices
    several: Flags  # for each point that was checked
    reached: Flags  # where the loops before it have solutions

    @property
    def solved(self) -> Flags:
        """Whether it and the loops before it have solutions."""
        return self.reached & self.solution.found

    @property
    def gain(self) -> Array:
        """Its gain, which is NaN where it is not `solved`."""
        return np.where(self.solved, self.solution.gain, np.nan)

    def remarks(self, columns: Columns) -> list[str]:
        """Return a sentence or two for each trouble that it has at these points."""
        return word_findings(self.findings(columns))

    def findings(self, columns: Columns) -> list[Finding]:
        """Return a finding for each trouble, even if no point has it, since other batches of points may."""
        extent_of_all = _extent(columns, slice(None))

        def finding(trouble: Trouble, rows: Indices, total: int, factor: float = 1.0) -> Finding:
            return Finding(
                loop=self.solution.loop.name,
                trouble=trouble,
                count=len(rows),
                total=total,
                example=format_point(columns, rows[0]) if len(rows) else "",
                extent=_extent(columns, rows),
                extent_of_all=extent_of_all,
                factor=factor,
            )

        count = len(self.reached)
        margin = self.solution.margin
        near_one = np.flatnonzero(self.solved & (margin < _NEAR_ONE))
        return [
            finding(Trouble.NO_SOLUTION, np.flatnonzero(self.reached & ~self.solution.found), count),
            finding(Trouble.SEVERAL_SOLUTIONS, self.checked[self.several], len(self.checked)),
            finding(Trouble.GAIN_NEAR_ONE, near_one, count, factor=1 / margin[near_one].min(initial=1)),
        ]


def surveys(known: Mapping[str, AfterLoops], most: int | None = None) -> list[Survey]:
    """Survey each loop behind these variables. Up to `most` of the points are searched for further solutions."""
    found = []
    for solution in inherited_solutions(known, known):
        count = len(solution.found)
        a_link = known[next(iter(solution.loop.links))]
        # A link's solutions are listed upstream first, so the last is this loop's own.
        reached = all_found(a_link.solutions[:-1], count)
        checked = np.sort(np.random.default_rng(0).permutation(count)[:most])
        several = solution.loop.several(solution, checked) & reached[checked]
        found.append(Survey(solution, checked, several, reached))
    return found


def format_point(columns: Columns, row: int) -> str:
    """Write one point as "a=1, b=2"."""
    return ", ".join(f"{name}={format_value(column[row].item())}" for name, column in columns.items())


def _extent(columns: Columns, rows: Indices | slice) -> Extent:
    """Return the least and the most of each numeric input over these rows, if there are any."""
    extent = {}
    for name, column in columns.items():
        values = column[rows]
        if column.dtype.kind in "iuf" and len(values):
            extent[name] = float(values.min()), float(values.max())
    return extent
