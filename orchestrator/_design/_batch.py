"""Many runs from one scoring pass, under the integrated rule.

A pending run changes no mean, so the candidates and the slopes stand throughout. Each choice only takes a term of rank
one from the covariances of its model's GaSPs, as a step of Cholesky's method does.
"""

import numpy as np
from scipy.linalg import blas

from emulation import LinkedGaSP, serial_blas

from .._fitting import Array, Columns
from .._record import Proposed, State
from ._adaptive import CANDIDATES, candidates, model_to_run, proposals
from ._allowance import Allowance
from ._request import Halt, Request
from ._rules import Term, terms_of
from ._select import Scorer, benefit
from ._tried import Tried

_EACH, _MOST_CANDIDATES = 4, 2048  # for each run, and in all
MOST = _MOST_CANDIDATES // _EACH  # runs in one pass
_STRETCH = 1.3  # of half the candidates, which puts some on the faces, where polishing would take them


class _Outlook:
    """One GaSP's covariances, as the runs chosen so far would leave them."""

    def __init__(self, term: Term, values: Columns, count: int) -> None:
        x = term.node.columns(values)
        covariance, self._floor = term.gp.covariance_with(x), term.floor
        self._among, self._own = covariance(x)
        self._between = np.asfortranarray(covariance(term.reference)[0].T * np.sqrt(term.weights))
        self._columns, self._chosen = np.empty((count, len(x))), 0

    def scores(self) -> Array:
        return np.einsum("ij,ij->i", self._between, self._between) / np.maximum(self._own, self._floor)

    def choose(self, k: int) -> None:
        if self._own[k] <= self._floor:  # a run there would tell this GaSP nothing
            return
        earlier, sd = self._columns[: self._chosen], np.sqrt(self._own[k])
        self._columns[self._chosen] = column = (self._among[k] - earlier[:, k] @ earlier) / sd
        self._between = blas.dger(-1 / sd, column, self._between[k].copy(), a=self._between, overwrite_a=True)
        self._own -= column**2
        self._chosen += 1


class _Prospects:
    """One model's."""

    def __init__(self, tried: Tried, outlooks: list[_Outlook], values: Columns, distance: Array) -> None:
        self._tried, self._outlooks, self._x, self._distance = tried, outlooks, tried.placed(values), distance
        self.chosen: list[int] = []
        self._score()

    def _score(self) -> None:
        scores = sum((each.scores() for each in self._outlooks), np.zeros(len(self._x)))
        benefits = benefit(self._tried.node.name, scores, self._distance)
        self._next = int(benefits.argmax())
        self.best = float(benefits[self._next])

    def choose(self) -> None:
        self.chosen.append(k := self._next)
        apart = np.linalg.norm(self._x - self._x[k], axis=1)
        self._distance = np.where(apart < self._tried.same, -np.inf, np.fmin(self._distance, apart))
        for each in self._outlooks:
            each.choose(k)
        self._score()


def _candidates(state: State, scorer: Scorer, count: int, rng: np.random.Generator) -> Array:
    size = state.candidates if isinstance(state.candidates, int) else CANDIDATES
    unit, region = candidates(state, scorer, min(max(size, _EACH * count), _MOST_CANDIDATES), rng), scorer.region
    if state.settings.polish and len(region.axes) > 2 and not (scorer.aim or isinstance(state.candidates, dict)):
        smooth = [k for k, axis in enumerate(region.axes) if not axis.values]
        moved = unit[len(unit) // 2 :].copy()
        moved[:, smooth] = np.clip(0.5 + _STRETCH * (moved[:, smooth] - 0.5), 0, 1)
        allowed = region.allows(region.at(moved[:, : len(region.axes)]))
        unit[len(unit) // 2 :][allowed] = moved[allowed]
    return unit if len(unit) <= _MOST_CANDIDATES else rng.permutation(unit)[:_MOST_CANDIDATES]


def best_runs(
    state: State, emulator: LinkedGaSP, scorer: Scorer, request: Request, allowance: Allowance, rng: np.random.Generator
) -> list[Proposed]:
    """As many of those requested as one pass gives, best first. Each is taken from the `allowance`."""
    count, order = int(min(request.count, allowance.runs, MOST)), list[str]()
    unit = _candidates(state, scorer, count, rng)
    with serial_blas():
        values, known = scorer.values(unit)
        terms = terms_of(scorer.situation)
        models = {
            name: _Prospects(
                scorer.tried[name], [_Outlook(t, values, count) for t in terms if t.node.name == name], values, distance
            )
            for name, distance in scorer.distances(unit, values, known).items()
        }
        while len(order) < count:
            best = {name: each.best for name, each in models.items() if each.best > -np.inf}
            if isinstance(name := model_to_run(state, scorer.situation, best, allowance, asked=request.asked), Halt):
                break
            models[name].choose()
            allowance.take(name)
            order.append(name)
        made = {
            name: iter(proposals(state, emulator, scorer, name, unit[models[name].chosen], rng))
            for name in dict.fromkeys(order)
        }
    return [next(made[name]) for name in order]
