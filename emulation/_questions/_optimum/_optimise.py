"""The question of the best inputs, and its answer as a Dataset."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._errors import EmulationError
from ..._graph import LinkedGaSP
from ..._lazy import xr
from ..._result_names import with_parts
from ..._sampling import MOST_ANCHORS, Points
from .._goal import Allowed
from ._interval import likely_optima, optimum_interval
from ._problem import Problem
from ._search import search

# The number of local searches, each of which may find another optimum.
_STARTS = 8
# Each ends when it gains less than this share of the objective's range.
_PRECISION = 1e-9


def optimise(
    emulator: LinkedGaSP,
    objective: str,
    maximise: bool = False,
    subject_to: Sequence[str] = (),
    *,
    fixed: Mapping[str, Any] | None = None,
    safety: float = 0.0,
    confirm: Any = None,
    allowed: Allowed | None = None,
    samples: int = 4096,
    seed: int = 0,
) -> xr.Dataset:
    """Find the inputs at which a variable or a formula is least or, with `maximise`, greatest.

    Each constraint in `subject_to` compares any variables, as in "stress <= 200", and must hold by `safety` standard
    deviations. `fixed` holds some inputs at given values. `allowed` is a further test of points, given as columns, that
    the answer must pass.

    The result has the best inputs, with the outputs and their variances there. "optimum" is the objective's value, and
    "optimum_low" and "optimum_high" hold the real system's optimum with a probability of 95%. "feasible" is the
    probability that the constraints really hold at these inputs.

    If `confirm` is the System, it is run at those inputs. That adds "y_real" for each variable y, and "optimum_real".
    """
    if not 0 <= safety < np.inf:
        raise EmulationError(f"safety is a number of standard deviations, and cannot be {safety}.")
    problem = Problem(
        emulator, objective, maximise=maximise, subject_to=subject_to, fixed=fixed, safety=safety, allowed=allowed
    )
    rng = np.random.default_rng(seed)
    emulator.available(problem.variables)
    found = search(problem, samples, _STARTS, _PRECISION, rng)
    if not found.is_feasible:
        texts = "; ".join(dict.fromkeys(constraint.text for constraint in problem.quantities[1:]))
        raise EmulationError(f"No inputs were found at which the emulator meets the constraints: {texts}.")
    low, high = optimum_interval(found, likely_optima(found, MOST_ANCHORS, rng), rng)

    result = _inputs_and_predictions(problem, found.best_inputs)
    answer: dict[str, object] = {
        "optimum": found.optimum,
        "optimum_low": low,
        "optimum_high": high,
        "feasible": found.scaled.chance_feasible(found.optima)[0],
    }
    if confirm is not None:
        answer |= _run_real_system(problem, confirm, found.best_inputs)
    result = with_parts(result, answer)
    return result.assign_attrs(
        objective=objective,
        sense="maximum" if maximise else "minimum",
        subject_to=subject_to if isinstance(subject_to, str) else "; ".join(subject_to),
    )


def _inputs_and_predictions(problem: Problem, point: Points) -> xr.Dataset:
    """Return one point's inputs, with predictions of the problem's variables and of every output that is fitted."""
    emulator = problem.emulator
    outputs = [name for name in emulator.outputs if not emulator.obstacle(name)]
    predicted = emulator.predict(point, outputs=list(dict.fromkeys([*outputs, *problem.variables])))
    inputs = xr.Dataset({name: ((), point[name][0], emulator.encoding(name).attrs) for name in emulator.inputs})
    return inputs.merge(predicted.squeeze("point"))


def _run_real_system(problem: Problem, system: object, point: Points) -> dict[str, object]:
    """Run the real system at one point, and return its variables and its objective."""
    if not hasattr(system, "evaluate"):
        raise EmulationError(f"confirm is the System to run, not {system!r}.")
    run = system.evaluate(point).squeeze("point")
    real: dict[str, object] = {f"{name}_real": run[name] for name in problem.emulator.variables if name in run}
    real["optimum_real"] = problem.objective.real_value(run)
    return real
