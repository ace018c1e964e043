"""Searches for a simulator's ranges that go on in the background, while decisions use the last ones found.

A field is a variable that is an array.
"""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from statistics import median
from typing import NamedTuple

from .._errors import log
from .._record import Fitted, State, matches_of
from ._scales import auto_scaled_outputs, scales_in_force

# Makes a call on a worker, beside the deciding, and returns at once.
Beside = Callable[[Callable[[], Fitted]], Future[Fitted]]

# Up to this many runs a search takes a second or so, and is simply waited for.
QUICK_SEARCH_RUNS = 300
# Beside runs that take this long, any search is worth its wait.
_LONG_RUN_SECONDS = 600.0


def can_search_in_background(state: State, simulator: str) -> bool:
    """Whether the simulator has enough runs for that to pay, and neither reads nor makes a field.

    A fit with a field is tied to the components that other simulators see, and so is made in step with theirs.
    """
    model = state.system.simulators[simulator]
    has_field = any(name in state.system.fields for name in (*model.inputs, *model.outputs))
    return len(state.good[simulator]) > QUICK_SEARCH_RUNS and not has_field


def has_short_runs(state: State, simulator: str) -> bool:
    """Whether waiting for a search would be a real delay. Runs that were never timed count as short."""
    seconds = [run.seconds for run in state.good[simulator] if run.seconds]
    return not seconds or median(seconds) < _LONG_RUN_SECONDS


class _Premises(NamedTuple):
    """What must be the same when a search ends as when it began, for its result to be used."""

    generation: int
    system: dict[str, object]
    scales: dict[str, str]


def _premises(state: State, simulator: str) -> _Premises:
    return _Premises(state.generation, state.system.describe(), scales_in_force(state, simulator))


def _light_copy(state: State, simulator: str) -> State:
    """A copy of the state that is quick to send, since it has only what a search for this simulator reads."""
    # What other simulators have seen of an output, or of its matches, limits the scales that may be chosen for it.
    system = state.system
    auto = {match for name in auto_scaled_outputs(state, simulator) for match in matches_of(system, name)}
    others = [name for name, other in system.simulators.items() if auto.intersection([*other.inputs, *other.outputs])]
    return state.copy_for_fitting([simulator, *others])


class BackgroundSearches:
    """The searches that have been left to workers. A simulator has at most one at a time."""

    def __init__(self) -> None:
        self._going: dict[str, tuple[_Premises, Future[Fitted]]] = {}
        self._failed: set[str] = set()

    def begin(self, state: State, simulator: str, search: Callable[[State, str], Fitted], beside: Beside) -> None:
        """Start `search(state, simulator)` on a worker, unless the simulator has a search going."""
        if simulator not in self._going:
            call = partial(search, _light_copy(state, simulator), simulator)
            self._going[simulator] = (_premises(state, simulator), beside(call))

    def take_result(self, state: State, simulator: str) -> Fitted | None:
        """The fit that the simulator's search has found, if it has ended and nothing has overtaken it."""
        if simulator not in self._going:
            return None
        premises, future = self._going[simulator]
        if not future.done():
            return None
        del self._going[simulator]

        error = future.exception()
        if error:
            log.info(
                'A worker did not finish fitting the length scales of "%s", so that will be tried again. %r',
                simulator,
                error,
            )
            if not isinstance(error, ConnectionError):
                self._failed.add(simulator)
            return None
        found = future.result()
        is_overtaken = simulator in state.fits and state.fits[simulator].searched > found.searched
        return found if premises == _premises(state, simulator) and not is_overtaken else None

    def take_failure(self, simulator: str) -> bool:
        """Whether a search has failed since this was last asked. The next is then made here, where a fault shows."""
        has_failed = simulator in self._failed
        self._failed.discard(simulator)
        return has_failed
