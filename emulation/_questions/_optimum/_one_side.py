"""A problem as a local search sees it on one side of each jump, where it is smooth.

A *sign* is a latent GaSP at whose zero a variable jumps. The search keeps each sign to a chosen side by a further
margin, and each quantity is continued smoothly past the jump, so that a step too far does not mislead it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..._gp import GaSP
from ..._numerics import Array
from ..._sampling import linearise_scalar
from ._constraints import Alternative
from ._problem import Problem, ScaledProblem

# The clearance changes with the emulator's variance, so slopes are differenced, over this share of an input's range.
_DIFFERENCE = 1e-5
# A search meets a margin only roughly, so it aims at this multiple of the clearance, and this share of a sign's size.
_AIM = 1.02
_INSIDE = 1e-6
# A scaled margin below this holds the search where it is.
_HELD = 1e-3


@dataclass(frozen=True, slots=True, eq=False)
class OneSide:
    """The scaled quantities of a problem, and after them a margin for each of its signs."""

    scaled: ScaledProblem
    sides: Array  # (signs,) of 1 and -1
    sizes: Array  # (signs,) the scale of each

    @classmethod
    def at(cls, scaled: ScaledProblem, unit: Array) -> OneSide:
        """Take the sides on which a unit point lies."""
        problem = scaled.problem
        known = problem.emulator.propagate(problem.points(unit[None]), outputs=problem.variables)
        sides = [1.0 if known[sign].moments.mean[0] > 0 else -1.0 for sign in problem.signs]
        sizes = [np.sqrt(cast(GaSP, problem.emulator[sign]).variance) or 1.0 for sign in problem.signs]
        return cls(scaled, np.array(sides), np.array(sizes))

    @property
    def problem(self) -> Problem:
        """The problem."""
        return self.scaled.problem

    def within(self, alternative: Alternative) -> Alternative:
        """Return an alternative with the signs' margins too."""
        first = len(self.scaled.scale)
        return alternative._replace(margins=[*alternative.margins, *range(first, first + len(self.sides))])

    def beyond(self, unit: Array) -> list[OneSide]:
        """Return the other side of each jump that holds a search at this point."""
        held = np.flatnonzero(self.values(unit)[len(self.scaled.scale) :] < _HELD)
        return [replace(self, sides=np.where(np.arange(len(self.sides)) == k, -self.sides, self.sides)) for k in held]

    def values(self, unit: Array) -> Array:
        """Return the values at one point."""
        return self._at(unit[None])[0]

    def jacobian(self, unit: Array) -> Array:
        """Return their derivatives by the continuous unit columns. One that is not finite counts as zero."""
        columns = self.problem.continuous
        steps = np.where(unit[columns] > 0.5, -_DIFFERENCE, _DIFFERENCE)
        moved = np.tile(unit, (len(columns) + 1, 1))
        moved[1:, columns] += np.diag(steps)
        values = self._at(moved)
        return np.nan_to_num((values[1:] - values[0]).T / steps, posinf=0, neginf=0)

    def _at(self, unit: Array) -> Array:
        problem = self.problem
        points = problem.points(unit)
        known = problem.emulator.propagate(points, outputs=problem.variables)
        sides = dict(zip(problem.signs, self.sides, strict=True))
        quantities = problem.with_safety(points, known, problem.linearised(points, known), sides) / self.scaled.scale
        margins = []
        for (name, side), size in zip(sides.items(), self.sizes, strict=True):
            sign = linearise_scalar(known, name)
            margins.append((side * sign.mean - _AIM * problem.clearance * np.sqrt(sign.variance)) / size - _INSIDE)
        return np.column_stack([quantities, *margins])
