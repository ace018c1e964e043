"""Score candidates by a rule, and rule out those that must not be run. It is a pure function, so workers can do it.

A use is a simulator's place in the graph.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emulation import Propagated, serial_blas
from emulation._support import DIFFERENTIATE, HOPELESS, Region
from simulators import hint

from ..._errors import CampaignError
from ..._fitting import Array, Columns
from .._space import (
    SAME_DISTANCE,
    LoopLimits,
    Tried,
    at_means,
    candidate_draws,
    chances_of_working,
    drawn_links,
    least_on_the_way,
    links_of,
    nearest_distance,
    undefined_at,
    with_draws,
)
from ._boundary import Boundary, Prospects
from ._rule import Acquisition, Known, Rule, Scores
from ._situation import Situation

# Candidates are scored this many at a time. It is fixed, so that the number of workers cannot change a result.
CHUNK = 512
# This many of each use's best candidates are kept, for polishing to start from.
_BEST_FEW = 3
# Distance from the runs adds so little to a score that it counts only where the emulator claims to know everything.
_DISTANCE_WEIGHT = 1e-100


class Scored(NamedTuple):
    """A candidate in the unit cube, with the benefit of running one use there."""

    benefit: float
    unit: list[float]


Best = dict[str, list[Scored]]  # each use's best few candidates, the best first
ScoreChunks = Callable[["Scorer", Sequence[Array]], list[Best]]  # scores chunks of candidates, here or on workers


@dataclass(frozen=True, eq=False)
class Scorer:
    """Everything needed to score candidates, here or on a worker.

    Candidates are rows (n, d) of the unit cube. It has an axis for each of the system's inputs, and then one for each
    noisy variable that a model reads, and each latent GP behind one that it reads. The mappings are by use.
    """

    region: Region
    situation: Situation
    rule: Rule
    tried: Mapping[str, Tried]
    points_run: Mapping[str, Array]  # the unit points of the system's inputs that each use has had a run for
    loop_limits: LoopLimits
    goal_points: Columns | None = None  # all of the reference points that any goal gave, which are candidates too
    boundaries: Mapping[str, Boundary] = field(default_factory=dict)  # of where runs fail

    def __getstate__(self) -> dict[str, object]:
        """Leave out all that is cached, here and in the situation. It is large, and a closure does not pickle."""
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        return state | {"situation": replace(self.situation)}

    @cached_property
    def _acquisition(self) -> Acquisition:
        return self.rule(self.situation)

    @cached_property
    def _links(self) -> list[str]:
        """The emulated variables that simulators read, on the way to the situation's outputs."""
        return links_of(self.situation.emulator, self.situation.known)

    @cached_property
    def _best_score(self) -> float:
        """The rule's best score at the reference points, against which the boundaries are weighed."""
        if not self.boundaries:
            return 0.0
        known = self.situation.known
        scores = self._acquisition(at_means(self.situation.emulator, self.situation.points, known), known)
        return max((float(np.max(each)) for each in scores.values()), default=0.0)

    def prospects(self, values: Columns) -> Prospects:
        """What the chance of failure does to the worth of these candidates."""
        return Prospects(self.situation.emulator, self.boundaries, values)

    def values(self, unit: Array) -> tuple[Columns, dict[str, Propagated]]:
        """The two arguments of the acquisition function, at these candidates."""
        emulator = self.situation.emulator
        inputs, noise = np.hsplit(unit, [len(self.region.axes)])
        points = self.region.at(inputs)
        # The last models cost the most to predict, and a rule may have no need of them.
        known = emulator.propagate(points, outputs=self._links if self.rule.inputs_only else self.situation.outputs)
        draws = candidate_draws(emulator, drawn_links(emulator, self.situation.known), noise)
        return with_draws(emulator, points, known, draws), known

    def distances(self, unit: Array, values: Columns, known: Known) -> dict[str, Array]:
        """The distance from each candidate to the nearest run, or -inf where no run must be made.

        There is an entry for each use that the situation's outputs depend on.
        """
        works = chances_of_working(self.situation.emulator, values)
        beyond_loops = self.loop_limits.ruled_out(self.situation.emulator, known)
        undefined = undefined_at(self.situation.emulator, values, known)
        distances = {}
        for use, tried in self.tried.items():
            if self.situation.known.keys().isdisjoint(tried.node.outputs):
                continue
            distance = tried.distance(values)
            is_repeat = distance < SAME_DISTANCE
            if not tried.can_revisit_points:
                is_repeat |= nearest_distance(unit[:, : len(self.region.axes)], self.points_run[use]) < SAME_DISTANCE
            is_hopeless = least_on_the_way(self.situation.emulator, works, list(tried.node.outputs)) < HOPELESS
            is_barred = is_repeat | is_hopeless | beyond_loops.get(use, False)
            for name in undefined.keys() & tried.node.inputs:
                is_barred |= undefined[name]
            distances[use] = np.where(is_barred, -np.inf, distance)
        return distances

    def benefits(self, unit: Array) -> dict[str, Array]:
        """The benefit of each use's run at each candidate, or -inf where it must not be made."""
        with serial_blas():
            values, known = self.values(unit)
            scores = self.prospects(values).weighed(self._acquisition(values, known), self._best_score)
            distances = self.distances(unit, values, known)
        return self.benefits_from(scores, distances)

    def benefits_from(self, scores: Scores, distances: Mapping[str, Array]) -> dict[str, Array]:
        """Join the rule's scores to the `distances`, for each use that has both. Distance breaks ties."""
        uses = self.situation.emulator.nodes
        if scores and not any(use in scores for use in uses):  # or it would seem that no candidate is left
            unknown = str(next(iter(scores)))
            raise CampaignError(
                f'The rule that chooses runs scored "{unknown}", which is not a model, and scored no model that the '
                f"system has. {hint(unknown, uses)}"
            )
        benefits = {}
        for use, distance in distances.items():
            if use not in scores:
                continue
            if not np.isfinite(scores[use]).all():
                raise FloatingPointError(
                    f'The rule that chooses runs gave model "{use}" a score that is not finite (NaN or infinite).'
                )
            benefits[use] = scores[use] + _DISTANCE_WEIGHT * distance
        return benefits

    def benefits_near(self, unit: Array, trials: Array) -> Scores:
        """The benefits at `trials` (n * k, d), which has k points a small step from each row of `unit` in turn.

        They serve only for slopes. Where it can, this moves the models' emulated inputs along their closed-form
        gradients, which spares propagating at every trial, and it then rules no trial out.
        """
        if self.boundaries or not self._can_follow_gradients:
            return self.benefits(trials)
        continuous = [axis.name for axis in self.region.axes if not axis.values]
        with serial_blas():
            points = self.region.at(unit)
            values = self.region.at(trials)
            gradients = self.situation.emulator.gradients(points, self._links, continuous)
            steps = [values[name].reshape(len(unit), -1) - points[name][:, None] for name in continuous]
            moves = np.stack(steps, axis=2)  # (n, k, continuous inputs)
            for name, variable in gradients.known.items():
                moved = variable.moments.mean[:, None] + np.einsum("nkd,nd->nk", moves, gradients.of[name])
                values[name] = variable.encoding.decode(moved.ravel())
            return self._acquisition(values, {})

    @cached_property
    def _can_follow_gradients(self) -> bool:
        """Whether the rule needs only the models' inputs, and gradients by the system's inputs tell how those move."""
        axes = self.region.axes
        has_continuous_input = any(not axis.values for axis in axes)
        has_large_steps = any(axis.encoding.integer or axis.encoding.ordered for axis in axes)  # to the next value
        if not self.rule.inputs_only or has_large_steps or not has_continuous_input:
            return False
        return bool(self._links) and all(self._is_smooth(name) for name in self._links)

    def _is_smooth(self, link: str) -> bool:
        """Whether a link is a single differentiable number, which no noise, loop or formula moves from its mean."""
        variable = self.situation.known[link]
        is_normal = self.situation.emulator.producer(link).kind.normal
        if variable.cells or variable.noise_fractions or variable.solutions or not is_normal:
            return False
        model = self.situation.emulator[link]
        return DIFFERENTIATE.offered_by(model) and model.roughness is None

    def best(self, unit: Array) -> Best:
        """Each use's best few of these candidates, which is all that a scoring task sends back."""
        return merge_best([self._best_in(chunk) for chunk in chunks_of(unit)])

    def _best_in(self, chunk: Array) -> Best:
        best = {}
        for use, benefits in self.benefits(chunk).items():
            rows = np.argsort(-benefits, kind="stable")[:_BEST_FEW]
            best[use] = [Scored(float(benefits[row]), chunk[row].tolist()) for row in rows if benefits[row] > -np.inf]
        return best


def chunks_of(unit: Array) -> list[Array]:
    return [unit[start : start + CHUNK] for start in range(0, len(unit), CHUNK)]


def merge_best(parts: Sequence[Best]) -> Best:
    """The best few of all these. The order of the parts does not matter."""
    best = {}
    for use in parts[0]:
        found = [candidate for part in parts for candidate in part[use]]
        best[use] = sorted(found, reverse=True)[:_BEST_FEW]
    return best


def score_here(scorer: Scorer, chunks: Sequence[Array]) -> list[Best]:
    """The `ScoreChunks` that uses no worker."""
    return [scorer.best(chunk) for chunk in chunks]
