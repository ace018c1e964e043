"""The question of the best inputs, and its answer as a Dataset."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._arguments import MOST_SAMPLES, as_count, as_flag, as_mapping, as_number, as_seed, as_texts
from ..._errors import EmulationError
from ..._graph import SUCCESS, LinkedGaSP
from ..._lazy import xr
from ..._result_names import Part, name_in, with_parts
from ..._sampling import MOST_ANCHORS, Points, is_class
from .._goal import Allowed
from ._feasibility import chance_feasible
from ._interval import optimum_error
from ._problem import Problem
from ._rivals import candidates_of, likely_optima
from ._search import search
from ._success_limit import MIN_SUCCESS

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
    min_success: float = MIN_SUCCESS,
) -> xr.Dataset:
    """Find the inputs that minimise or maximise a variable or a formula, subject to constraints.

    Parameters
    ----------
    emulator
        A ``LinkedGaSP``, such as ``Campaign.emulator``. Its domain must have a range for each input that is not fixed.
    objective
        The name of a variable, or a formula in any variables, such as ``"mass + 2 * cost"``. Summarise a field ``T`` as
        ``max(T)``, ``min(T)`` or ``mean(T)``. Each variable is taken at its median, which on a linear scale is its
        mean.
    maximise
        Whether to find the greatest value. The default is ``False``, which finds the least.
    subject_to
        Conditions on any variables, such as ``"stress <= 200"`` or ``"mass < 3 or not 1 < cost < 2"``. The emulator's
        own constraints always apply too. A class is compared with its choices, as in ``'mode == "held"'``. By default
        there are no others.
    fixed
        Values at which to hold some of the inputs, such as ``{"force": 5}``. By default all the inputs are searched.
    safety
        Each inequality must hold even if the emulator is wrong by this many standard deviations. The default is 0.
        The answer keeps at least 2 from a jump or the boundary of a class, if any inputs that meet the constraints do.
    confirm
        The ``System``, if you want its real simulators to be run once at the answer. By default nothing is run.
    allowed
        A function that limits the search. It takes a dict with an array for each input, and returns booleans that say
        which points may be chosen. By default all may.
    samples
        The number of points over the domain from which the starts of the search are picked. The default is 4,096.
    seed
        The seed of the random numbers. The default is 0.
    min_success
        If runs have failed, the least chance that the simulators work at the answer. The default is 0.9, and 0 lifts
        the limit. Failures that strike at random, whatever the inputs, do not count against it.

    Returns
    -------
    xarray.Dataset
        These variables, which have no dimensions except a field's own:

        - Each input, at its best or fixed value.
        - ``y`` and ``y_variance``: the prediction there of each output, and of each emulated variable in the question.
          A class has ``y_probability``, along ``y_choice``, in place of a variance.
        - ``optimum``: the objective at those inputs.
        - ``optimum_low`` and ``optimum_high``: a 95% interval for the real system's optimum, if it has one. The
          interval always holds ``optimum``, and holds no value that the objective's formula cannot take.
        - ``optimum_variance``: the variance of the real system's optimum.
        - ``feasible``: the probability that all the constraints hold together in the real system at those inputs. Noise
          is left out, and an equality counts as met if the emulator meets it.
        - ``success_probability``, if runs have failed: the chance that a run at those inputs succeeds.
        - ``y_real`` for each variable that a model produces, and ``optimum_real``, with ``confirm``: the real results.

        The attributes ``objective``, ``sense`` and ``subject_to`` record the question. If one of your variables has one
        of the names above, it keeps that name, and the answer's part gets an underscore after it.

    Raises
    ------
    EmulationError
        If no inputs are found that meet the constraints, or if ``or`` lets them be met in over 256 ways.

    Warns
    -----
    EmulationWarning
        If a run at the answer is likely to fail, or if no inputs have the chance that ``min_success`` asks for.

    Examples
    --------
    The largest x for which x² is at most 0.25 is 0.5.

    >>> import numpy as np
    >>> from linkgasp import LinkedGaSP, Node, optimise
    >>> x = np.linspace(0, 1, 9)
    >>> emulator = LinkedGaSP([Node.fit("f", {"x": x, "y": x**2}, ["x"], ["y"])], domain={"x": (0, 1)})
    >>> best = optimise(emulator, "x", maximise=True, subject_to=["y <= 0.25"], samples=256)
    >>> round(best.x.item(), 2)
    0.5
    """
    maximise = as_flag("maximise", maximise)
    constraints = as_texts("subject_to", subject_to)
    samples = as_count("samples", samples, most=MOST_SAMPLES)
    rng = np.random.default_rng(as_seed(seed))
    if not (confirm is None or hasattr(confirm, "evaluate")):
        raise EmulationError(f"confirm must be the System to run at the answer, as in confirm=system, not {confirm!r}.")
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
        min_success=as_number("min_success", min_success, least=0, most=1),
    )
    emulator.available(problem.named)
    found = search(problem, samples, _STARTS, _PRECISION, rng)
    if not found.is_feasible and problem.has_jumps and problem.clearance > problem.safety:
        found = search(problem.with_no_clearance(), samples, _STARTS, _PRECISION, rng)
    if not found.is_feasible:
        texts = "; ".join(problem.constraints.texts)
        way_out = "Loosen them, or make more runs where they may hold."
        if problem.safety:
            way_out = (
                f"With a safety of {problem.safety:g}, the emulator may be too unsure. Lower it, or make more runs."
            )
        if problem.success_limit and problem.success_limit.least:
            way_out += " They may hold only where runs could fail. To search there too, lower min_success."
        raise EmulationError(f"No inputs were found at which the emulator meets the constraints: {texts}. {way_out}")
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
    if problem.success_limit:
        answer[SUCCESS] = problem.success_limit.chance_at_answer(found.best_inputs)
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
    outputs = list(dict.fromkeys([*outputs, *problem.named]))
    predicted = emulator.predict(point, outputs=outputs).squeeze("point")
    classes = [name for name in outputs if is_class(emulator, name)]
    inputs = xr.Dataset({name: ((), point[name][0], emulator.encoding(name).attrs) for name in emulator.inputs})
    variances: dict[Part, object] = {
        part: predicted[name_in(predicted, part)]
        for part in [(name, "probability" if name in classes else "variance") for name in outputs]
    }
    return inputs.merge(predicted[outputs]), variances
