"""What the chance of failure does to the worth of a run.

A run tells the outputs nothing unless it succeeds. Either way it tells of the *boundary* of where its simulator works.
It removes a fraction of the variance of the classifier's latent at each of r reference points. That counts as far as
the point's side of the boundary is in doubt. Under a goal the reference points are those that decide its answer, so the
boundary is learnt where it holds the answer back, and hardly anywhere else.

There are n candidates. A use is a simulator's place in the graph.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from emulation import LinkedGaSP, Node
from emulation._support import LatentFit

from ..._fitting import Array, Columns, inputs_of
from ..._record import State
from .._space import at_means, chances_of_working, standing_runs
from ._rule import Scores
from ._situation import Situation

# If the side of every reference point were a toss-up, the best run for the boundary would be worth this many times the
# best run for the outputs. The two are level when a quarter of the points are such.
_WORTH_IN_FULL_DOUBT = 4.0

# A floor on a latent's variance, whose prior variance is 1. It only keeps a division from being by zero.
_VARIANCE_FLOOR = 1e-15


@dataclass(frozen=True, eq=False)
class Boundary:
    """One use's boundary, as it bears on the reference points."""

    node: Node
    latent: LatentFit  # which allows for the pending runs
    reference: Array  # (r, p)
    weights: Array  # (r,) on the fall in each variance

    @classmethod
    def of(cls, state: State, node: Node, reference: Columns) -> "Boundary | None":
        """Weigh the reference points, so that the best of them as a run has a worth in proportion to their doubt."""
        if not (node.success and node.success.latent):
            return None
        latent = node.success.latent
        x = node.columns(reference)
        works = node.success.works(x)
        doubt = 2 * np.minimum(works, 1 - works)
        weights = doubt / np.maximum(latent.gp.predict(x).variance, _VARIANCE_FLOOR)
        best = _Lessons(cls(node, latent, x, weights), reference).worth().max()
        if not best > 0:
            return None
        pending = [run for run in standing_runs(state, node) if run.status == "pending"]
        if pending:
            latent = latent.expecting(node.columns(inputs_of(state, node, pending)))
        return cls(node, latent, x, weights * _WORTH_IN_FULL_DOUBT * doubt.mean() / best)


class _Lessons:
    """The worth of a run at each candidate for one boundary, as the runs that are chosen among them leave it."""

    def __init__(self, boundary: Boundary, values: Columns) -> None:
        self._gp = boundary.latent.gp
        self._weights = boundary.weights
        self._x = boundary.node.columns(values)
        self._with_reference, _ = self._gp.covariance_with(boundary.reference)(self._x)
        predicted = self._gp.predict(self._x)
        self._variance = np.maximum(predicted.variance - predicted.noise, _VARIANCE_FLOOR)
        # A sign tells as much as a value with noise would, which reveals this fraction of the variance.
        self._revealed = boundary.latent.evidence.revealed(predicted.mean, self._variance, predicted.noise)
        self._factor: list[Array] = []  # the columns (n,) of a pivoted Cholesky factor, one for each choice

    def worth(self) -> Array:
        """The worth (n,) of each candidate, as a multiple of that of the best run for the outputs."""
        return np.asarray(self._with_reference**2 @ self._weights * self._revealed / self._variance)

    def choose(self, index: int) -> None:
        """Allow for a run at this candidate."""
        with_run = self._gp.covariance_with(self._x[[index]])(self._x)[0][:, 0]
        scale = np.sqrt(self._revealed[index] / self._variance[index])
        column = scale * (with_run - sum(earlier * earlier[index] for earlier in self._factor))
        self._with_reference = self._with_reference - np.outer(column, scale * self._with_reference[index])
        self._variance = np.maximum(self._variance - column**2, _VARIANCE_FLOOR)
        self._factor.append(column)


class Prospects:
    """Weighs a rule's scores at some candidates by their chances of success, and adds their worth for a boundary."""

    def __init__(self, emulator: LinkedGaSP, boundaries: Mapping[str, Boundary], values: Columns) -> None:
        works = chances_of_working(emulator, values)
        self._chances = {
            use: works[use] * node.success.reliability
            for use, node in emulator.nodes.items()
            if node.success and use in works
        }
        self._lessons = {use: _Lessons(boundary, values) for use, boundary in boundaries.items()}

    def weighed(self, scores: Scores, best_score: float) -> Scores:
        """The expected worth of each run. The rule's `best_score` puts a boundary's worth in its units."""
        weighed = dict(scores)
        for use in self._chances.keys() & scores.keys():
            weighed[use] = np.minimum(scores[use] * self._chances[use], scores[use])  # a negative score must not gain
            if use in self._lessons:
                weighed[use] += max(best_score, 0.0) * self._lessons[use].worth()
        return weighed

    def choose(self, use: str, index: int) -> None:
        """Allow for a run of this use at this candidate."""
        if use in self._lessons:
            self._lessons[use].choose(index)


def boundaries_of(state: State, situation: Situation) -> dict[str, Boundary]:
    """The boundary of each use on the way to the situation's outputs, for those that have one in any doubt."""
    emulator = situation.emulator
    failing = [node for node in emulator.nodes.values() if node.success]
    needed = [node for node in failing if not situation.known.keys().isdisjoint(node.outputs)]
    reference = at_means(emulator, situation.points, situation.known) if needed else {}
    found = {node.name: Boundary.of(state, node, reference) for node in needed}
    return {use: boundary for use, boundary in found.items() if boundary}
