"""A campaign's goal as the planner sees it: checked against the system, and as a focus for the design."""

import numpy as np

from emulation import EmulationError, LinkedGaSP, serial_blas
from emulation._support import Focus, read_goal

from ..._errors import CampaignError, log
from ..._fitting import NUMERICAL_ERRORS, Emulators
from ..._record import State
from .._acquisition import GOAL_POINTS, with_usual_variances
from .._space import Stream, generator


def checked_goal(state: State, given: object) -> dict[str, object]:
    """The goal as the journal holds it, if it suits the system. An empty mapping means no goal."""
    if isinstance(given, dict) and not given:
        return {}
    try:
        return read_goal(given, Emulators.unfitted_graph(state)).spec
    except EmulationError as error:
        raise CampaignError(f"The goal cannot be used. {error}") from None


def finished_runs(state: State) -> int:
    """The number of runs that have succeeded or failed, whether or not they still count."""
    return sum(run.ended_as in ("ok", "failed") for run in state.runs)


class FocusCache:
    """Keeps the goal's focus, which is its answer so far and the points where that is in doubt, until a run ends."""

    def __init__(self) -> None:
        self._key: object = None
        self._focus: Focus | None = None

    def focus(self, state: State, emulator: LinkedGaSP) -> Focus | None:
        """The focus, or None while the goal has no answer. The design is then not aimed."""
        finished = finished_runs(state)
        key = (finished, state.generation, state.system, state.goal)
        if key != self._key:
            try:
                self._focus = _focus(state, emulator, generator(state, Stream.GOAL, finished))
            except NUMERICAL_ERRORS as error:
                log.warning("The goal has no answer yet. %s", error)
                self._focus = None
            self._key = key
        return self._focus


def _focus(state: State, emulator: LinkedGaSP, rng: np.random.Generator) -> Focus | None:
    """The goal's focus, or None while one of its variables has no emulator, or none of them has ever varied."""
    goal = read_goal(state.goal)
    names = goal.variables(emulator)
    if any(emulator.obstacle(name) for name in names) or all(emulator[name].flat for name in names):
        return None
    with serial_blas():
        guide = with_usual_variances(emulator)
        focus = goal.focus(emulator, GOAL_POINTS, rng, guide=guide)
    numbers = [focus.error, *(number for interval in focus.values.values() for number in interval)]
    if not np.isfinite(numbers).all():
        raise FloatingPointError("The answer or its error is not finite.")
    return focus
