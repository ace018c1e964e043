"""Estimate the emulator's error over the domain, which is what a campaign reports and stops by."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from emulation import LinkedGaSP
from emulation._support import surveys

from ..._errors import log
from ..._fitting import NUMERICAL_ERRORS
from ..._record import Answer, Assessed, LoopSummary, State, free_runs_made, runs_and_cost_spent
from .._acquisition import Situation, domain_situation, without_dead_points
from .._space import LoopLimits, Stream, at_means, describe_undefined, generator, where_runs_fail
from ._goal import FocusCache, finished_runs
from ._undefined import UndefinedFormulas

# The relative error of something of which nothing is known: its whole range.
_UNKNOWN_ERROR = 1.0
# This many of the points are searched for a loop's further solutions. Each search solves the loop several times.
_POINTS_SEARCHED = 128


@dataclass(frozen=True, slots=True)
class _Estimates:
    """The parts of an assessment that come from the points of the domain. They are empty if there are none."""

    errors: dict[str, float] = field(default_factory=dict)  # by output
    noise: dict[str, float] = field(default_factory=dict)  # by output
    shares: dict[str, float] = field(default_factory=dict)  # by use
    loops: list[LoopSummary] = field(default_factory=list)
    unvaried: list[str] = field(default_factory=list)  # the outputs of formulas, as in `Assessed`
    undefined: dict[str, str] = field(
        default_factory=dict
    )  # for each formula that is so somewhere, a sentence on where
    failing: float = 0.0  # the share of the points that is left out because runs fail there


def assessed_situation(state: State, emulator: LinkedGaSP) -> Situation | None:
    """The situation over the whole domain, at the same points each time so that estimates can be compared."""
    return domain_situation(state, emulator, generator(state, Stream.ASSESSMENT, step=0))


def assess(state: State, emulator: LinkedGaSP, goal: FocusCache, undefined: UndefinedFormulas) -> Assessed | None:
    """The event that records the emulator's estimated errors, or None if there have never been any to record."""
    try:
        estimates = _estimate(state, emulator)
    except NUMERICAL_ERRORS as error:
        log.warning("The emulator's error cannot be estimated from the runs so far. %s", error)
        estimates = _Estimates()
    undefined.warn(estimates.undefined)
    # After an earlier estimate, even an empty one is recorded, or the earlier one would stand for it.
    if not estimates.errors and not state.assessments:
        return None

    answer = None
    if state.goal and estimates.errors:
        focus = goal.focus(state, emulator)
        answer = Answer(focus.values, focus.error, focus.at) if focus else Answer({}, _UNKNOWN_ERROR)
    unvaried = [name for name in emulator.unvaried() if name in emulator.outputs]
    runs, cost = runs_and_cost_spent(state)
    return Assessed(
        finished=finished_runs(state),
        runs=runs,
        cost=cost,
        free_runs=free_runs_made(state),
        errors=estimates.errors | dict.fromkeys([*unvaried, *estimates.unvaried], _UNKNOWN_ERROR),
        shares=estimates.shares,
        noise=estimates.noise,
        loops=estimates.loops,
        answer=answer,
        unvaried=estimates.unvaried or None,
        failing=estimates.failing or None,
    )


def is_within_target(state: State, target: float | None, *, apart_from: Collection[str]) -> bool:
    """Whether the last assessment has the goal's answer, or else every output `apart_from` these, within the target."""
    last = state.assessment
    if not last or not (last.answer or last.errors):
        return False
    if last.answer:
        errors = [last.answer.error]
    else:
        errors = [error for name, error in last.errors.items() if name not in apart_from]
    return all(error <= target for error in errors) if target else not errors


def _estimate(state: State, emulator: LinkedGaSP) -> _Estimates:
    """Estimate the errors where runs work and loops are solved. One that is not finite is a FloatingPointError."""
    whole = assessed_situation(state, emulator)
    if whole is None:
        return _Estimates()
    situation = without_dead_points(state, whole, solved_only=True)
    unreached = LoopLimits.of(state, emulator).share_unreached(whole.known)
    errors = {}
    for name, error in situation.errors.items():
        if not whole.known[name].solved.any():
            error = _UNKNOWN_ERROR
        # Where the design is still on its way to a solution, nothing is known. This is the root mean square of that.
        errors[name] = max(error, unreached.get(name, 0.0) ** 0.5)

    estimates = _Estimates(
        errors,
        situation.noise,
        {use: share for use, share in situation.shares.items() if use in state.system.uses},
        _loop_summaries(whole),
        _unvaried_formulas(state, situation),
        describe_undefined(emulator, whole.points, whole.known, at_means(emulator, whole.points, whole.known)),
        float(where_runs_fail(emulator, whole.outputs, whole.points, whole.known).mean()),
    )
    numbers = [*errors.values(), *estimates.noise.values(), *estimates.shares.values()]
    if not all(math.isfinite(number) for number in numbers):
        raise FloatingPointError("The estimate is not finite.")
    return estimates


def _unvaried_formulas(state: State, situation: Situation) -> list[str]:
    """The outputs of formulas that rest on simulators, and are the same at every point with no doubt.

    A threshold may then be passed where no run has been, so a variance of zero says nothing of the error.
    """
    system = state.system
    found = []
    for name in situation.outputs:
        maker = system.producers[name]
        if maker not in system.formulas or system.ancestors(maker).isdisjoint(system.uses):
            continue
        moments = situation.known[name].moments
        if not (np.ptp(moments.mean) or moments.variance.any()):
            found.append(name)
    return found


def _loop_summaries(whole: Situation) -> list[LoopSummary]:
    summaries = []
    for survey in surveys(whole.known, _POINTS_SEARCHED):
        gains = survey.gain[survey.solved]
        summary = LoopSummary(
            models=list(survey.solution.loop.models),
            gain=(float(gains.min()), float(gains.max())) if len(gains) else None,
            unsolved=float(np.mean(survey.reached & ~survey.solved)),
            several=float(survey.several.mean()),
            remarks=survey.remarks(whole.points),
        )
        summaries.append(summary)
    return summaries
