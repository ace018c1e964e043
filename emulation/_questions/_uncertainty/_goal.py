"""The goal of predicting well under given distributions of the inputs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._graph import LinkedGaSP, Propagated
from ..._lazy import xr
from ..._sampling import Distributions, draw_seed, rows_of
from .._goal import Allowed, Focus, Goal, median_and_interval
from .._stored_form import StoredGoal, distributions_from_stored
from ._as_numbers import round_their_mean
from ._propagation import propagate_uncertainty


@dataclass(frozen=True)
class DistributionsGoal(Goal):
    """Predict every output well where the inputs are likely to be, by their `distributions`.

    The reference points are drawn from those. The error of the answer is the largest estimated NRMSEP over them.
    """

    @classmethod
    def from_stored(cls, spec: StoredGoal) -> Self:
        return cls(spec=spec, distributions=distributions_from_stored(spec))

    def variables(self, emulator: LinkedGaSP) -> list[str]:
        Distributions.of(emulator, self.distributions)
        return list(emulator.outputs)

    def answer(self, emulator: LinkedGaSP, **options: Any) -> xr.Dataset:
        return propagate_uncertainty(emulator, self.distributions, **options)

    def focus(
        self,
        emulator: LinkedGaSP,
        size: int,
        rng: np.random.Generator,
        allowed: Allowed | None = None,
        guide: LinkedGaSP | None = None,
    ) -> Focus:
        distributions = Distributions.of(emulator, self.distributions)
        points = distributions.points(size, draw_seed(rng))
        points = rows_of(points, distributions.allows(points))
        known = emulator.propagate(points)
        errors = []
        values = {}
        for name in emulator.outputs:
            variable = known[name]
            if not variable.solved.any():
                return Focus.unanswered(points)
            errors.append(_estimated_nrmsep(variable))
            if not (variable.by_cell or variable.classes):
                values[name] = median_and_interval(
                    round_their_mean(variable.median[variable.solved], variable.encoding)
                )
        return Focus(points, values, float(max(errors)))

    def weights(self, emulator: LinkedGaSP, points: Mapping[str, Any], known: Mapping[str, Propagated]) -> None:
        """Leave the weights as they are with no goal, since only the reference points differ."""
        return None


def _estimated_nrmsep(variable: Propagated) -> float:
    """Return the RMS error that more runs would remove, over the variable's range, where any loops have a solution."""
    solved = variable.solved
    reducible = sum(variable.reducible.values(), np.zeros(len(solved)))
    rms = np.sqrt(np.mean(reducible[solved]))
    if variable.encoding.output_law.has_relative_errors or variable.classes:
        return rms
    spread = variable.by_cell.span if variable.by_cell else variable.encoding.extent(variable.moments.mean[solved])
    return rms / (max(spread, rms) or 1.0)
