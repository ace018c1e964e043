"""An optimisation problem on an emulator, as functions of points in the unit cube.

The problem's *quantities* are the objective, then the inequality margins, and then the equalities. Every array with a
value for each quantity is in that order. The objective is negated if it is to be maximised, so lower is always better.

A *margin* is a formula that must not be negative, such as 200 - stress. A *filter* is a constraint with no useful
gradient, which only sifts points. A quantity's *spread* is its range over the domain.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ..._errors import EmulationError
from ..._graph import LinkedGaSP, require_linked
from ..._numerics import Array, Indices
from ..._sampling import Known, Linearised, Points, propagate_in_batches
from ..._variables import Axis, Encoding
from .._goal import Allowed
from ._constraints import Constraints
from ._quantities import Quantity

# A constraint counts as met within this share of its spread, since a search ends on its boundary only to rounding.
TOLERANCE = 1e-6


@dataclass(frozen=True, slots=True)
class Evaluations:
    """The problem's quantities at n points."""

    unit: Array  # (n, inputs that are not fixed)
    mean: Array  # (n, quantities)
    sd: Array  # (n, quantities), of the emulator's error
    admissible: NDArray[np.bool_]  # (n,): whether every quantity has a value, and the point passes every filter

    @classmethod
    def joined(cls, *parts: Evaluations) -> Evaluations:
        """Return the points of all the parts, in turn."""
        return cls(
            unit=np.concatenate([part.unit for part in parts]),
            mean=np.concatenate([part.mean for part in parts]),
            sd=np.concatenate([part.sd for part in parts]),
            admissible=np.concatenate([part.admissible for part in parts]),
        )


class Problem:
    """An objective and its constraints, checked against an emulator that need not be fitted yet.

    The arguments are those of `optimise`.
    """

    def __init__(
        self,
        emulator: LinkedGaSP,
        objective: str,
        *,
        maximise: bool = False,
        subject_to: Sequence[str] = (),
        fixed: Mapping[str, Any] | None = None,
        safety: float = 0.0,
        allowed: Allowed | None = None,
    ) -> None:
        require_linked(emulator)
        self.emulator = emulator
        self.sign = -1.0 if maximise else 1.0
        self.safety = safety
        self._allowed = allowed

        self.constraints = Constraints.of(emulator, subject_to)
        self.objective = Quantity.of(emulator, objective)
        self.quantities = [self.objective, *self.constraints.margins, *self.constraints.equalities]
        # These pick the constraints of each kind from among the quantities.
        self.margins = slice(1, 1 + len(self.constraints.margins))
        self.equalities = slice(self.margins.stop, len(self.quantities))

        read = dict.fromkeys(name for quantity in self.quantities for name in quantity.variables)
        self.variables = [name for name in read if name not in emulator.inputs]
        if not self.variables:
            raise EmulationError(f'Neither "{objective}" nor a constraint names anything that a model makes.')

        self._fixed = dict(fixed or {})
        chosen = _chosen_inputs(emulator, self._fixed)
        self._filters = replace(emulator.region, constraints=tuple(self.constraints.filters))
        self.region = emulator.region.only(chosen)
        if not self.region.axes:
            raise EmulationError("Every input is fixed, so there is nothing to vary. Use predict.")
        # The columns of a unit point that are neither integers nor choices.
        self.continuous = [k for k, axis in enumerate(self.region.axes) if not axis.values]

    def points(self, unit: Array) -> dict[str, NDArray[Any]]:
        """Return the natural values of all the inputs, the fixed ones too."""
        fixed = {name: np.full(len(unit), value) for name, value in self._fixed.items()}
        return self.region.at(unit) | fixed

    def linearised(self, points: Points, known: Known) -> list[Linearised]:
        """Return each quantity at the points, with its slopes by the error sources."""
        objective, *constraints = (quantity.linearised(points, known) for quantity in self.quantities)
        return [objective.times(self.sign), *constraints]

    def evaluate(self, unit: Array) -> Evaluations:
        """Evaluate the quantities at many points."""
        points = self.points(unit)
        parts = []  # each (quantities, 2, points of a batch)
        for batch, known in propagate_in_batches(self.emulator, points, self.variables):
            parts.append([[quantity.mean, np.sqrt(quantity.variance)] for quantity in self.linearised(batch, known)])
        mean, sd = np.concatenate(parts, axis=2).transpose(1, 2, 0)
        admissible = np.isfinite(mean).all(axis=1) & self._filters.allows(points)
        if self._allowed:
            admissible = admissible & self._allowed(points)
        return Evaluations(unit, mean, sd, admissible)


def _chosen_inputs(emulator: LinkedGaSP, fixed: Mapping[str, Any]) -> list[str]:
    """Return the inputs that are not fixed, after checking the fixed values and that the others have domains."""
    for name, value in fixed.items():
        if name not in emulator.inputs:
            raise EmulationError(f'There is no input "{name}". The inputs are {", ".join(emulator.inputs)}.')
        emulator.encoding(name).encode(np.array([value]), name)  # which refuses a value that the input cannot have
    chosen = [name for name in emulator.inputs if name not in fixed]
    for name in chosen:
        emulator.law(name)  # which refuses an input with no domain
    return chosen


@dataclass(frozen=True, slots=True, eq=False)
class ScaledProblem:
    """A problem with each quantity in units of its range over the domain, so that one tolerance serves them all."""

    problem: Problem
    spread: Array  # (quantities,)

    def violation(self, at: Evaluations) -> Array:
        """Return how far each point is from meeting the constraints with their safety: (n,), or inf if inadmissible."""
        problem = self.problem
        safe = (at.mean - problem.safety * at.sd) / self.spread
        shortfall = np.maximum(-safe[:, problem.margins], 0).sum(axis=1)
        imbalance = np.abs(at.mean / self.spread)[:, problem.equalities].sum(axis=1)
        return np.where(at.admissible, shortfall + imbalance, np.inf)

    def ranked(self, at: Evaluations) -> Indices:
        """Order the points from the best: by their violation, and then by their objective."""
        return np.lexsort((np.nan_to_num(at.mean[:, 0]), np.maximum(self.violation(at), TOLERANCE)))

    def chance_feasible(self, at: Evaluations) -> Array:
        """Return the probability (n,) that the inequalities hold in the real system, taking them as independent."""
        margins = self.problem.margins
        slack = TOLERANCE * self.spread[margins]
        # The floor is well below the slack, so that an exact constraint holds for certain on its boundary.
        sd = np.maximum(at.sd[:, margins], slack / 10)
        chances = ndtr(np.nan_to_num(at.mean[:, margins] + slack) / sd)
        return np.where(at.admissible, chances.prod(axis=1), 0.0)

    def values(self, unit: Array) -> Array:
        """Return the scaled quantities at one point, with the safety taken off each margin."""
        problem = self.problem
        point = problem.points(unit[None])
        quantities = problem.linearised(point, problem.emulator.propagate(point, outputs=problem.variables))
        values = np.array([quantity.mean[0] for quantity in quantities])
        if problem.safety:
            variances = [margin.variance[0] for margin in quantities[problem.margins]]
            values[problem.margins] -= problem.safety * np.sqrt(variances)
        return values / self.spread

    def jacobian(self, unit: Array) -> Array:
        """Return the derivatives (quantities, continuous) of the scaled means at one point, by its unit columns."""
        problem = self.problem
        point = problem.points(unit[None])
        axes = [problem.region.axes[k] for k in problem.continuous]
        inputs = [axis.name for axis in axes]
        gradients = problem.emulator.gradients(point, problem.variables, inputs)
        by_natural = [quantity.gradient(problem.emulator, point, gradients, inputs) for quantity in problem.quantities]
        jacobian = np.vstack(by_natural) * [_natural_per_unit(axis, point[axis.name][0]) for axis in axes]
        jacobian[0] *= problem.sign
        return jacobian / self.spread[:, None]


def _natural_per_unit(axis: Axis, value: float) -> Array:
    """Return the derivative of a continuous input's natural value by its unit column, at this value."""
    ends = Encoding(axis.encoding.scale).encode([axis.low, axis.high], axis.name)
    return np.ptp(ends) / axis.encoding.slope(value)
