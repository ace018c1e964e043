"""The question of the best inputs, and its answer as a Dataset."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._arguments import MOST_SAMPLES, as_count, as_flag, as_mapping, as_number, as_seed, as_texts
from ..._errors import EmulationError
from ..._graph import LinkedGaSP
from ..._lazy import xr
from ..._result_names import Part, name_in, with_parts
from ..._sampling import MOST_ANCHORS, Points
from .._goal import Allowed
from ._feasibility import chance_feasible
from ._interval import optimum_error
from ._problem import Problem
from ._rivals import candidates_of, likely_optima
from ._search import search

# The number of local searches, each of which may find another optimum.
_STARTS = 8
# Each ends when it gains less than this share of the objective's scale.
_PRECISION = 1e-9
# The draws of whole functions behind the interval. Their cost grows as their square, since each has its own boundary.
_DRAWS = 600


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
    """Find the inputs at which a variable or a formula is least or greatest.

    Parameters
    ----------
    emulator
        The linked emulator, with a domain for each input that is not `fixed`.
    objective
        A variable, or a formula in any. Each variable stands for its median.
    maximise
        Whether to find the greatest value, and not the least.
    subject_to
        Conditions on any variables, such as ``"stress <= 200"`` or ``"mass < 3 or not 1 < cost < 2"``.
    fixed
        Values at which to hold some of the inputs.
    safety
        The standard deviations of the emulator's error by which each inequality must hold.
    confirm
        The System, if it is to be run at the answer.
    allowed
        A further test of points, given as columns, that the answer must pass.
    samples
        The points over the domain from which the search starts.
    seed
        For those points, and for the draws of the emulator's error.

    Returns
    -------
    xarray.Dataset
        The best inputs, with the outputs and their variances there. ``optimum`` is the objective's value. The real
        system's optimum has the variance ``optimum_variance``, and lies from ``optimum_low`` to ``optimum_high`` with
        a probability of 95%. ``feasible`` is the probability that the constraints all really hold at these inputs.
        `confirm` adds ``y_real`` for each variable y, and ``optimum_real``. Where a variable has one of these names,
        it keeps it, and the answer's part gets an underscore after its name.
    """
    maximise = as_flag("maximise", maximise)
    constraints = as_texts("subject_to", subject_to)
    samples = as_count("samples", samples, most=MOST_SAMPLES)
    rng = np.random.default_rng(as_seed(seed))
    if not (confirm is None or hasattr(confirm, "evaluate")):
        raise EmulationError(f"confirm is the System to run, not {confirm!r}.")
    if not (allowed is None or callable(allowed)):
        raise EmulationError(f"allowed is a function that says which points may be chosen, not {allowed!r}.")
    problem = Problem(
        emulator,
        objective,
        maximise=maximise,
        subject_to=constraints,
        fixed=as_mapping("fixed", fixed, '{"force": 5}'),
        safety=as_number("safety", safety, least=0),
        allowed=allowed,
    )
    emulator.available(problem.variables)
    found = search(problem, samples, _STARTS, _PRECISION, rng)
    if not found.is_feasible:
        texts = "; ".join(problem.constraints.texts)
        raise EmulationError(f"No inputs were found at which the emulator meets the constraints: {texts}.")
    candidates = candidates_of(found, rng)
    rivals = likely_optima(found, candidates, MOST_ANCHORS, rng)
    error = optimum_error(found, candidates, rivals, _DRAWS, rng, refine=True)

    result, parts = _inputs_and_predictions(problem, found.best_inputs)
    answer: dict[Part, object] = {
        "optimum": found.optimum,
        "optimum_low": error.low,
        "optimum_high": error.high,
        "optimum_variance": error.variance,
        "feasible": chance_feasible(found, rng),
    }
    if confirm is not None:
        run = confirm.evaluate(found.best_inputs).squeeze("point")
        parts |= {(name, "real"): run[name] for name in emulator.variables if name in run}
        answer["optimum_real"] = problem.objective.real_value(run)
    sense = "maximum" if maximise else "minimum"
    result = with_parts(result, parts | answer)
    return result.assign_attrs(objective=objective, sense=sense, subject_to="; ".join(constraints))


def scalars_at_optimum(emulator: LinkedGaSP, result: xr.Dataset) -> list[str]:
    """Return the emulated scalars that a result of `optimise` holds. A part may have the name of one that it lacks."""
    has_variance = [
        name for name in emulator.variables if name in result and name_in(result, (name, "variance")) in result
    ]
    return [name for name in has_variance if name != name_in(result, "optimum") and not result[name].ndim]


def _inputs_and_predictions(problem: Problem, point: Points) -> tuple[xr.Dataset, dict[Part, object]]:
    """Return one point's inputs with the means there, and apart from them the variances.

    They are of the problem's variables, and of every output that is fitted.
    """
    emulator = problem.emulator
    outputs = [name for name in emulator.outputs if not emulator.obstacle(name)]
    outputs = list(dict.fromkeys([*outputs, *problem.variables]))
    predicted = emulator.predict(point, outputs=outputs).squeeze("point")
    inputs = xr.Dataset({name: ((), point[name][0], emulator.encoding(name).attrs) for name in emulator.inputs})
    variances: dict[Part, object] = {
        (name, "variance"): predicted[name_in(predicted, (name, "variance"))] for name in outputs
    }
    return inputs.merge(predicted[outputs]), variances
