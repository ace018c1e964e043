"""The rule "integrated", which runs where that most lowers the integrated mean square error (IMSE) of the outputs.

A run at w* lowers the variance of an error source at w by cov(w, w*)^2 / var(w*). The expected slope of each output by
that source carries this to the output, and the reference points w average it over the domain. For a single GaSP this is
also known as ALC. Under a goal, the goal says what each point's variance counts for.

One Gaussian process (GP) may serve at several uses, which are places in the graph. With slopes a by its errors at their
inputs w, a run at any of them lowers an output's variance by (sum of a cov(w, w*))^2 / var(w*).

There are n candidates and r reference points, and a source's node has p input columns.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from emulation import Node
from emulation._support import ErrorSource, Weights, by_process, error_sources, variable_weights, weight_matrix

from ..._fitting import Array, Columns
from .._space import count_of, drawn_links, typical_draws, with_draws
from ._rule import Acquisition, Known, Rule, Scores
from ._situation import Situation

# A floor on a candidate's variance, as a fraction of the prior variance. At a run with no nugget, that variance and
# all its covariances are zero.
_VARIANCE_FLOOR = 1e-15

# An eigenvalue of a matrix of weights that is under this fraction of the largest is rounding error.
_LEAST_WEIGHT = 1e-12


@dataclass(frozen=True, slots=True, eq=False)
class _Term:
    """One GP's part of the IMSE, which is the weighted sum of its variances at the reference points."""

    source: ErrorSource
    uses: list[Node]  # at which its simulator can be run
    reference: Array  # (r, p)
    weights: Array  # (r,)

    @property
    def floor(self) -> float:
        return _VARIANCE_FLOOR * self.source.prior_variance

    def weighted(self, covariance: Array) -> Array:
        """Turn candidates' covariances with the `reference` into rows whose plain sums of squares are weighted."""
        return covariance * np.sqrt(self.weights)

    def sum_of_squares(self, covariance: Array) -> Array:
        """The weighted sum (n,) of the squares of these covariances, which may be overwritten."""
        return np.square(covariance, out=covariance) @ self.weights


@dataclass(frozen=True, slots=True, eq=False)
class _SharedTerm(_Term):
    """The part of a GP whose errors at k uses reach the outputs.

    `reference` (r * k, p) has each point's uses together. `weights` (r, k, q) are roots of the matrices of weights.
    """

    def weighted(self, covariance: Array) -> Array:
        by_point = covariance.reshape(len(covariance), *self.weights.shape[:2]).swapaxes(0, 1)
        return (by_point @ self.weights).swapaxes(0, 1).reshape(len(covariance), -1)

    def sum_of_squares(self, covariance: Array) -> Array:
        weighted = self.weighted(covariance)
        return np.einsum("ij,ij->i", weighted, weighted)


def _terms(situation: Situation) -> list[_Term]:
    """The terms of the GPs that the outputs depend on."""
    emulator = situation.emulator
    known = situation.known
    count = count_of(situation.points)
    reference = with_draws(emulator, situation.points, known, typical_draws(drawn_links(emulator, known), count))
    goal_weights = situation.goal.weights(emulator, situation.points, known) if situation.goal else None
    weights = goal_weights or _output_weights(situation)

    sources = error_sources(emulator.nodes.values())
    needed = [node for node in emulator.nodes.values() if not known.keys().isdisjoint(node.outputs)]
    # A variable that has never varied has no weight, since no output depends on it.
    counted = [sources[name] for name in known if name in sources and name in weights]
    terms = []
    for group in by_process(source for source in counted if source.prior_variance > 0):
        first = group[0]
        uses = [node for node in needed if node.simulator == first.node.simulator]
        columns = [source.node.columns(reference) for source in group]
        if len(group) == 1:
            terms.append(_Term(first, uses, columns[0], weights[first.name] / count))
        else:
            matrices = weight_matrix(weights, [source.name for source in group], count) / count
            together = np.stack(columns, axis=1).reshape(count * len(group), -1)
            terms.append(_SharedTerm(first, uses, together, _roots(matrices)))
    return terms


def _output_weights(situation: Situation) -> Weights:
    """The weights (r,) that give the sum of the outputs' variances, each over the square of its spread."""
    total: Weights = {}
    for output, spread in situation.spreads.items():
        for key, weight in variable_weights(situation.known, output, spread).items():
            total[key] = total.get(key, 0.0) + weight
    return total


def _roots(matrices: Array) -> Array:
    """Roots (r, k, q) of matrices of weights (r, k, k), where q is their largest rank. For one output that is one."""
    values, vectors = np.linalg.eigh(matrices)
    counts = values > _LEAST_WEIGHT * values[:, -1:]
    rank = max(int(counts.sum(axis=1).max()), 1)
    return (vectors * np.sqrt(np.where(counts, values, 0.0))[:, None])[:, :, -rank:]


def variance_by_simulator(situation: Situation) -> dict[str, float]:
    """Each simulator's part of the IMSE, for those that have one."""
    parts: dict[str, float] = {}
    for term in _terms(situation):
        covariance = term.source.covariance(term.reference, term.reference)
        part = float(np.trace(term.weighted(term.weighted(covariance).T)))
        simulator = term.source.node.simulator
        parts[simulator] = parts.get(simulator, 0.0) + max(part, 0.0)  # rounding may take one of nothing below zero
    return parts


def _imse_reduction(situation: Situation) -> Acquisition:
    """Score a run by how much it lowers the outputs' variance, averaged over the reference points."""
    prepared = [(term, term.source.covariance_with(term.reference)) for term in _terms(situation)]

    def score(values: Columns, known: Known) -> Scores:
        scores = {use: np.zeros(count_of(values)) for use in situation.emulator.nodes}
        for term, covariance_with_reference in prepared:
            for node in term.uses:
                covariance, variance = covariance_with_reference(node.columns(values))
                covariance /= np.sqrt(np.maximum(variance, term.floor))[:, None]  # in place, since it is large
                scores[node.name] += term.sum_of_squares(covariance)
        return scores

    return score


class _ConditionedTerm:
    """One term's covariances at the candidates, as the runs chosen so far would leave them.

    Each run takes a matrix of rank one from the covariances, as a step of a pivoted Cholesky factorisation does. The
    rows are the candidates at each of the term's uses in turn.
    """

    def __init__(self, term: _Term, values: Columns) -> None:
        self.uses = [node.name for node in term.uses]
        self._x = x = np.vstack([node.columns(values) for node in term.uses])
        self._covariance_with_candidates = term.source.covariance_with(x)
        self._floor = term.floor
        # (n, n) before any choice. With several uses that would be too large, so each row is found when it is needed.
        self._among_candidates: Array | None = None
        if len(self.uses) == 1:
            self._among_candidates, self._variance = self._covariance_with_candidates(x)
        else:
            _, self._variance = term.source.covariance_with(x[:1])(x)
        # (n, r) after the choices so far, times the roots of the weights. BLAS updates it in place in Fortran's order.
        with_reference, _ = self._covariance_with_candidates(term.reference)
        self._with_reference = np.asfortranarray(term.weighted(with_reference.T))
        # The Cholesky factor's columns are the first `_rank` rows of this.
        self._factor = np.empty((1, len(x)))
        self._rank = 0

    def _prior_row(self, index: int) -> Array:
        """The covariances of one row with all the others, before any choice."""
        if self._among_candidates is None:
            return self._covariance_with_candidates(self._x[[index]])[0][0]
        return self._among_candidates[index]

    def scores(self, rows: slice) -> Array:
        squares = np.einsum("ij,ij->i", self._with_reference[rows], self._with_reference[rows])
        return squares / np.maximum(self._variance[rows], self._floor)

    def condition_on(self, index: int) -> None:
        """Allow for a run at this candidate."""
        if self._variance[index] <= self._floor:  # a run there would tell this source nothing
            return
        sd = np.sqrt(self._variance[index])
        earlier = self._factor[: self._rank]
        column = (self._prior_row(index) - earlier[:, index] @ earlier) / sd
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
            conditioned = _ConditionedTerm(term, values)
            for use in conditioned.uses:
                self._terms[use].append(conditioned)
        self._scores = {use: self._score(use) for use in self._terms}

    def scores(self) -> Scores:
        return self._scores

    def choose(self, use: str, index: int) -> None:
        for term in self._terms[use]:
            term.condition_on(self._rows(term, use).start + index)
        for informed in {each for term in self._terms[use] for each in term.uses}:
            self._scores[informed] = self._score(informed)

    def _rows(self, term: _ConditionedTerm, use: str) -> slice:
        start = term.uses.index(use) * self._count
        return slice(start, start + self._count)

    def _score(self, use: str) -> Array:
        return sum((term.scores(self._rows(term, use)) for term in self._terms[use]), np.zeros(self._count))


integrated = Rule(_imse_reduction, batch=_ImseBatch, inputs_only=True)
