"""The rule "integrated", which runs where that most lowers the integrated mean square error (IMSE) of the outputs.

A run at w* lowers the variance of an error source at w by cov(w, w*)^2 / var(w*). The expected slope of each output by
that source carries this to the output, and the reference points w average it over the domain. For a single GaSP this is
also known as ALC. Under a goal, the goal says what each point's variance counts for.

There are n candidates and r reference points, and a source's node has p input columns.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from emulation._support import ErrorSource, error_sources

from ..._fitting import Array, Columns
from .._space import count_of, noisy_links, typical_noise, with_noise
from ._rule import Acquisition, Known, Rule, Scores
from ._situation import Situation

# A floor on a candidate's variance, as a fraction of the prior variance. At a run with no nugget, that variance and
# all its covariances are zero.
_VARIANCE_FLOOR = 1e-15


@dataclass(frozen=True, slots=True, eq=False)
class _Term:
    """One error source's part of the IMSE, which is the weighted sum of its variances at the reference points."""

    source: ErrorSource
    reference: Array  # (r, p)
    weights: Array  # (r,)

    @property
    def floor(self) -> float:
        return _VARIANCE_FLOOR * self.source.prior_variance


def _terms(situation: Situation) -> list[_Term]:
    """The terms of the error sources that the outputs depend on."""
    emulator = situation.emulator
    known = situation.known
    count = count_of(situation.points)
    reference = with_noise(emulator, situation.points, known, typical_noise(noisy_links(emulator, known), count))
    goal_weights = situation.goal.weights(emulator, situation.points, known) if situation.goal else None

    sources = error_sources(emulator.nodes.values())
    terms = []
    for name in known:
        if name not in sources or not sources[name].prior_variance > 0:
            continue
        weights = goal_weights.get(name) if goal_weights else _squared_slopes(situation, name)
        if weights is not None:  # no output depends on a variable that has never varied
            terms.append(_Term(sources[name], sources[name].node.columns(reference), weights / count))
    return terms


def _squared_slopes(situation: Situation, source: str) -> Array | None:
    """The sum (r,) of the squared slopes by this source of the outputs over their spreads, or None if none has one."""
    squares = [
        (situation.known[output].sensitivity[source] / spread) ** 2
        for output, spread in situation.spreads.items()
        if source in situation.known[output].sensitivity
    ]
    return sum(squares[1:], squares[0]) if squares else None


def _imse_reduction(situation: Situation) -> Acquisition:
    """Score a run by how much it lowers the outputs' variance, averaged over the reference points."""
    prepared = [(term, term.source.covariance_with(term.reference)) for term in _terms(situation)]

    def score(values: Columns, known: Known) -> Scores:
        scores = {use: np.zeros(count_of(values)) for use in situation.emulator.nodes}
        for term, covariance_with_reference in prepared:
            node = term.source.node
            covariance, variance = covariance_with_reference(node.columns(values))
            covariance /= np.sqrt(np.maximum(variance, term.floor))[:, None]  # in place, since it is large
            scores[node.name] += np.square(covariance, out=covariance) @ term.weights
        return scores

    return score


class _ConditionedTerm:
    """One term's covariances at the candidates, as the runs chosen so far would leave them.

    Each run takes a matrix of rank one from the covariances, as a step of a pivoted Cholesky factorisation does.
    """

    def __init__(self, term: _Term, values: Columns) -> None:
        x = term.source.node.columns(values)
        covariance_with_candidates = term.source.covariance_with(x)
        self._floor = term.floor
        # (n, n) before any choice, and (n,) after those so far.
        self._among_candidates, self._variance = covariance_with_candidates(x)
        # (n, r) after those so far, times the roots of the weights. BLAS updates it in place only in Fortran's order.
        with_reference, _ = covariance_with_candidates(term.reference)
        self._with_reference = np.asfortranarray(with_reference.T * np.sqrt(term.weights))
        # The Cholesky factor's columns are the first `_rank` rows of this.
        self._factor = np.empty((1, len(x)))
        self._rank = 0

    def scores(self) -> Array:
        squares = np.einsum("ij,ij->i", self._with_reference, self._with_reference)
        return squares / np.maximum(self._variance, self._floor)

    def condition_on(self, index: int) -> None:
        """Allow for a run at this candidate."""
        if self._variance[index] <= self._floor:  # a run there would tell this source nothing
            return
        sd = np.sqrt(self._variance[index])
        earlier = self._factor[: self._rank]
        column = (self._among_candidates[index] - earlier[:, index] @ earlier) / sd
        at_run = self._with_reference[index].copy()
        self._with_reference = blas.dger(-1 / sd, column, at_run, a=self._with_reference, overwrite_a=True)
        self._variance -= column**2

        if self._rank == len(self._factor):
            self._factor = np.vstack([self._factor, np.empty_like(self._factor)])
        self._factor[self._rank] = column
        self._rank += 1


class _ImseBatch:
    """The rule's `Batch`. A pending run changes no mean, so the candidates' inputs and the slopes stand throughout."""

    def __init__(self, situation: Situation, values: Columns, known: Known) -> None:
        self._count = count_of(values)
        self._terms: dict[str, list[_ConditionedTerm]] = {use: [] for use in situation.emulator.nodes}
        for term in _terms(situation):
            self._terms[term.source.node.name].append(_ConditionedTerm(term, values))
        self._scores = {use: self._score(use) for use in self._terms}

    def scores(self) -> Scores:
        return self._scores

    def choose(self, use: str, index: int) -> None:
        for term in self._terms[use]:
            term.condition_on(index)
        self._scores[use] = self._score(use)

    def _score(self, use: str) -> Array:
        return sum((term.scores() for term in self._terms[use]), np.zeros(self._count))


integrated = Rule(_imse_reduction, batch=_ImseBatch, inputs_only=True)
