"""Choose the next run: a pure function of the emulator, the runs tried so far, and the candidates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emulation import serial_blas
from emulation._support import Region

from .._fitting import Array, Columns
from ._loops import Reach
from ._noise import candidate_noise, noisy_links, with_noise
from ._rules import Rule, Score, Situation, integrated
from ._tried import SAME, Tried, blocked, nearest

CHUNK = 512  # candidates scored together; fixed, so that the number of workers cannot change a result
BEST_FEW = 3

Best = dict[str, list[tuple[float, list[float]]]]  # for each model, its best benefits and their unit points
Map = Callable[["Scorer", Sequence[Array]], list[Best]]


@dataclass(frozen=True, eq=False)
class Scorer:
    """Everything needed to score candidates, here or on a worker.

    Candidates lie in the unit cube. It has an axis for each input, then one for each noisy variable that is read.
    """

    region: Region
    situation: Situation
    rule: Rule
    tried: Mapping[str, Tried]
    used: Mapping[str, Array]  # the candidates that each model has had a run for
    reach: Reach
    aim: Columns | None = None

    def __getstate__(self) -> dict[str, Any]:
        fields = {key: value for key, value in vars(self).items() if key != "_score"}
        return fields | {"situation": replace(self.situation)}  # without what it has cached

    @cached_property
    def _score(self) -> Score:
        return self.rule(self.situation)

    @property
    def _read(self) -> list[str]:
        every = self.situation.known
        return [v for v in every if any(v in self.situation.emulator.producer(name).inputs for name in every)]

    def values(self, unit: Array) -> tuple[dict[str, Array], Any]:
        inputs, noise = np.hsplit(unit, [len(self.region.axes)])
        points = self.region.at(inputs)
        emulator, every = self.situation.emulator, self.situation.known
        # The integrated rule needs only the models' inputs at a candidate, and the last models cost the most.
        known = emulator.propagate(points, outputs=self._read if self.rule is integrated else self.situation.outputs)
        return with_noise(emulator, points, known, candidate_noise(noisy_links(emulator, every), noise)), known

    def distances(self, unit: Array, values: Columns, known: Any) -> dict[str, Array]:
        """From each candidate to each model's nearest run, or -inf where a run must not be made."""
        fails, closed, result = blocked(self.tried, values), self.reach.closed(self.situation.emulator, known), {}
        for model, tried in self.tried.items():
            if self.situation.known.keys() & tried.node.outputs.keys():
                distance = tried.distance(values)
                repeats = distance < SAME
                if not (tried.repeatable or tried.noisy_inputs or tried.looped):
                    repeats |= nearest(unit[:, : len(self.region.axes)], self.used[model]) < SAME
                result[model] = np.where(repeats | fails[model] | closed.get(model, False), -np.inf, distance)
        return result

    def benefits(self, unit: Array) -> dict[str, Array]:
        """The benefit of each model's run at each candidate, or -inf where it must not be made."""
        with serial_blas():
            values, known = self.values(unit)
            scores, distances = self._score(values, known), self.distances(unit, values, known)
        return {model: benefit(model, scores[model], each) for model, each in distances.items() if model in scores}

    def beside(self, unit: Array, trials: Array) -> dict[str, Array]:
        """The benefits at `trials`, of which each row of `unit` has the same number, a small step away.

        The emulated inputs of a model follow their closed-form gradients there, if they all have them.
        """
        emulator, axes, read = self.situation.emulator, self.region.axes, self._read
        smooth = [axis.name for axis in axes if not axis.values]
        has_integers = any(axis.values and not axis.encoding.choices for axis in axes)
        if self.rule is not integrated or has_integers or not (read and smooth) or not all(map(self._is_smooth, read)):
            return self.benefits(trials)
        with serial_blas():
            points, values = self.region.at(unit), self.region.at(trials)
            found = emulator.gradients(points, read, smooth)
            moves = np.stack([values[v].reshape(len(unit), -1) - points[v][:, None] for v in smooth], axis=2)
            for name, variable in found.known.items():
                moved = variable.moments.mean[:, None] + np.einsum("nkd,nd->nk", moves, found.of[name])
                values[name] = variable.encoding.decode(moved.ravel())
            return dict(self._score(values, {}))

    def _is_smooth(self, name: str) -> bool:
        variable = self.situation.known[name]
        if variable.cells or variable.noise_fractions or variable.solutions:
            return False
        return self.situation.emulator[name].kernel not in ("exponential", "matern-0.5")

    def best(self, unit: Array) -> Best:
        """Each model's best few candidates, which is all that a scoring task sends back."""
        parts = []
        for start in range(0, len(unit), CHUNK):
            chunk, found = unit[start : start + CHUNK], {}
            for model, worth in self.benefits(chunk).items():
                top = np.argsort(-worth, kind="stable")[:BEST_FEW]
                found[model] = [(float(worth[i]), chunk[i].tolist()) for i in top if worth[i] > -np.inf]
            parts.append(found)
        return merge(parts)


def benefit(model: str, score: Array, distance: Array) -> Array:
    """Where the emulator claims to know everything, distance from the runs breaks the tie."""
    if not np.isfinite(score).all():
        raise FloatingPointError(f'The rule gave model "{model}" a score that is not finite.')
    return score + 1e-100 * distance


def merge(parts: Sequence[Best]) -> Best:
    ranked = {model: sorted((b for part in parts for b in part[model]), reverse=True) for model in parts[0]}
    return {model: best[:BEST_FEW] for model, best in ranked.items()}


def score_here(scorer: Scorer, chunks: Sequence[Array]) -> list[Best]:
    return [scorer.best(chunk) for chunk in chunks]


def polish(scorer: Scorer, model: str, starts: list[tuple[float, list[float]]], steps: int = 4) -> tuple[float, Array]:
    """Climb from each start by projected gradients, with all the starts' trials in one batch."""
    benefit, unit = np.array([value for value, _ in starts]), np.array([point for _, point in starts])
    count, dimension = unit.shape
    lengths = np.sqrt(dimension) * 0.5 ** np.arange(1, 11)

    # A difference must reach the next integer. Choices have no order, and so no slope.
    reach, axes = np.full(dimension, 1e-3), scorer.region.axes
    reach[: len(axes)] = [max(1e-3, 1 / len(axis.values)) if axis.values else 1e-3 for axis in axes]

    def at(trials: Array) -> Array:
        return scorer.benefits(trials.reshape(-1, dimension))[model].reshape(count, -1)

    for _ in range(steps):
        inward = np.where(unit > 0.5, -reach, reach)
        beside = unit[:, None] + inward[:, None] * np.eye(dimension)
        nearby = scorer.beside(unit, beside.reshape(-1, dimension))[model].reshape(count, -1)
        slope = np.where(np.isfinite(nearby), nearby - benefit[:, None], 0.0) / inward
        slope[:, [k for k, axis in enumerate(axes) if axis.encoding.choices]] = 0
        slope[((unit == 0) & (slope < 0)) | ((unit == 1) & (slope > 0))] = 0
        slope /= np.maximum(np.abs(slope).max(axis=1, keepdims=True), 1e-300)
        slope /= np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), 1)
        trials = np.clip(unit[:, None] + lengths[:, None] * slope[:, None], 0, 1)
        found = at(trials)
        better = found.max(axis=1) > 1.01 * benefit
        if not better.any():
            break
        unit[better], benefit[better] = (trials[better, found.argmax(axis=1)[better]], found.max(axis=1)[better])
    return float(benefit.max()), unit[benefit.argmax()]
