"""Searches for a model's parameters that go on beside the decisions, which meanwhile use the last ones found."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from statistics import median
from typing import Any

from .._errors import log
from .._record import Fitted, State
from ._data import on_auto, scales_in_force

Beside = Callable[[Callable[[], Any]], Future[Any]]  # makes a call on a worker, while deciding goes on

QUICK = 300  # runs, up to which a search takes a second or so
_LONG_RUN = 600.0  # seconds; beside such runs, any search is worth its wait


def can_go_beside(state: State, name: str) -> bool:
    """The fit of a model with a field is tied to the components that others see, and so is made in step with theirs."""
    model = state.system.models[name]
    return len(state.good[name]) > QUICK and not state.system.fields.keys() & {*model.inputs, *model.outputs}


def has_short_runs(state: State, name: str) -> bool:
    return median([run.seconds for run in state.good[name] if run.seconds] or [0]) < _LONG_RUN


def _terms(state: State, name: str) -> object:
    """What a search must still agree with when it ends."""
    return state.generation, state.system.describe(), scales_in_force(state, name)


def _enough_for(state: State, name: str) -> State:
    """A copy that is light to send."""
    light, readers = state.copy(), on_auto(state, name)
    light.runs, light.assessments, light.design, light.served, light.candidates, light.goal = [], [], {}, {}, None, {}
    for other, model in state.system.models.items():
        light.good[other] = light.good[other] if other == name or set(readers) & set(model.inputs) else []
    return light


class Searches:
    def __init__(self) -> None:
        self._going: dict[str, tuple[object, Future[Fitted]]] = {}
        self.failed: set[str] = set()  # models whose next search is made here, where a real fault shows

    def begin(self, state: State, name: str, search: Callable[[State, str], Fitted], beside: Beside) -> None:
        if name not in self._going:
            self._going[name] = _terms(state, name), beside(partial(search, _enough_for(state, name), name))

    def finished(self, state: State, name: str) -> Fitted | None:
        if name not in self._going or not self._going[name][1].done():
            return None
        terms, future = self._going.pop(name)
        if error := future.exception():
            log.info('The search for the ranges of "%s" did not finish on a worker. %r', name, error)
            self.failed |= set() if isinstance(error, ConnectionError) else {name}
            return None
        found = future.result()
        is_current = terms == _terms(state, name) and found.searched >= state.fits.get(name, found).searched
        return found if is_current else None
