"""The goal of finding an optimum."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._arguments import as_texts
from ..._errors import EmulationError
from ..._graph import LinkedGaSP, Propagated
from ..._lazy import xr
from ..._sampling import Distributions, known_with, linearise_scalar
from .._common import FUNCTION_DRAWS
from .._goal import Allowed, Focus, Goal
from .._stored_form import StoredGoal, distributions_from_stored
from .._weights import Weights, floored_variance, sign_doubt, source_weights
from ._interval import optimum_error
from ._optimise import optimise
from ._problem import Problem
from ._rivals import candidates_of, likely_optima
from ._search import search

# A design repeats the search after every run, so it takes fewer points and starts than `optimise`, and stops sooner.
_SAMPLES = 2048
_STARTS = 3
_PRECISION = 1e-7


@dataclass(frozen=True)
class OptimumGoal(Goal):
    """Find the inputs that minimise or maximise the `objective`, `subject_to` some constraints.

    The reference points are drawn by their expected improvement. The error of the answer is half the width of the
    optimum's interval, over the objective's range.
    """

    naming_keys = ("minimise", "maximise")
    optional_keys = ("subject_to",)
    chooses_inputs = True

    @classmethod
    def from_stored(cls, spec: StoredGoal) -> Self:
        maximise = "maximise" in spec
        return cls(
            spec=spec,
            distributions=distributions_from_stored(spec),
            objective=spec["maximise" if maximise else "minimise"],
            maximise=maximise,
            subject_to=as_texts("subject_to", spec.get("subject_to") or None),
        )

    def variables(self, emulator: LinkedGaSP) -> list[str]:
        return self._problem(emulator).named

    def answer(self, emulator: LinkedGaSP, **options: Any) -> xr.Dataset:
        fixed = self._fixed_inputs(emulator)
        return optimise(
            emulator, self.objective, maximise=self.maximise, subject_to=self.subject_to, fixed=fixed, **options
        )

    def focus(
        self,
        emulator: LinkedGaSP,
        size: int,
        rng: np.random.Generator,
        allowed: Allowed | None = None,
        guide: LinkedGaSP | None = None,
    ) -> Focus:
        problem = self._problem(emulator, allowed)
        found = search(problem, _SAMPLES, _STARTS, _PRECISION, rng)
        candidates = candidates_of(found, rng)
        rivals = likely_optima(found, candidates, size, rng)
        if not found.is_feasible:
            return Focus.unanswered(problem.points(rivals))
        low, high, _ = optimum_error(found, candidates, rivals, FUNCTION_DRAWS, rng, refine=False)
        label = f"{'max' if self.maximise else 'min'} {self.objective}"
        return Focus(
            problem.points(rivals),
            values={label: (float(found.optimum), low, high)},
            error=(high - low) / 2 / found.scaled.objective_range,
            at={name: column[0].item() for name, column in found.best_inputs.items()},
        )

    def weights(self, emulator: LinkedGaSP, points: Mapping[str, Any], known: Mapping[str, Propagated]) -> Weights:
        """Count each variance relative to itself, and a constraint's or a jump's only as far as its sign is in doubt.

        With "or", a constraint counts only as far as the alternatives that do not have it may fail.
        """
        problem = self._problem(emulator)
        known = known_with(problem.emulator, problem.variables, points, known)
        quantities = problem.linearised(points, known)
        terms = [(quantities[0], 1 / floored_variance(quantities[0]))]
        chances = problem.chances(points, known, quantities) * problem.passes(points)
        for k, margin in enumerate(quantities[1:], start=1):
            can_do_without = [k not in (*each.margins, *each.equalities) for each in problem.alternatives]
            is_needed = 1 - chances[:, can_do_without].max(axis=1, initial=0.0)
            terms.append((margin, is_needed * sign_doubt(margin) / floored_variance(margin)))
        signs = [linearise_scalar(known, name) for name in problem.signs]
        return source_weights([*terms, *((sign, sign_doubt(sign) / floored_variance(sign)) for sign in signs)])

    def _fixed_inputs(self, emulator: LinkedGaSP) -> dict[str, Any]:
        """Return the `distributions`, after checking that each is a single value."""
        checked = Distributions.of(emulator, self.distributions)
        varying = self.inputs_in(self.distributions, emulator.inputs).intersection(checked.varying)
        if varying:
            raise EmulationError(
                "An optimum is sought over the whole domain, "
                f'so an entry in laws for "{min(varying)}" can only fix it at one value. Give a value, or leave it out.'
            )
        return self.distributions

    def _problem(self, emulator: LinkedGaSP, allowed: Allowed | None = None) -> Problem:
        fixed = self._fixed_inputs(emulator)
        return Problem(
            emulator, self.objective, maximise=self.maximise, subject_to=self.subject_to, fixed=fixed, allowed=allowed
        )
