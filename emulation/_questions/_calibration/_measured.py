"""The observation model of any measurements: numbers with normal errors, and classes, counts and values on a bound.

A number that is away from any jump or bound has the joint normal likelihood of `_normal_errors`. Each other measurement
has a probability of its own, from its latent GaSPs. It multiplies that likelihood, as though they shared no error.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from ..._errors import EmulationError
from ..._graph import LinkedGaSP, Node, belief_of
from ..._numerics import Array
from ..._sampling import ClassEvent, Known, Linearised, Points, Quantile, class_positions, clipped_latent, is_class
from .._common import TINY
from ._normal_errors import NormalErrors, Observation
from ._observation_model import ObservationModel, Residuals
from ._through_formulas import log_chance_between

# A measurement that is this many of its error's standard deviations inside the bounds cannot be of a value on one.
_CLEAR_OF_BOUND = 6.0
# A class has no error for the emulator's to be measured against. The greatest variance of a yes or no stands for one.
_VARIANCE_OF_CLASS = 0.25
# A class is taken to have at least this probability, so that its implausibility is finite.
_LEAST_CHANCE = 1e-12


def observation_model(emulator: LinkedGaSP, observed: Any, error: Any, discrepancy: Any) -> ObservationModel:
    """Check the user's mappings, and give each measurement the likelihood that suits its variable."""
    numbers = NormalErrors.of(emulator, observed, error, discrepancy)
    classes = []
    for name in observed:
        if is_class(emulator, name):
            if name in (error or {}) or name in (discrepancy or {}):
                raise EmulationError(
                    f'"{name}" is a class, so it has no error or discrepancy. '
                    "Leave those out. If you are unsure of it, give a list of the values that it may have."
                )
            classes.append(_ObservedClass.of(emulator, name, observed[name]))
    classes = [each for each in classes if len(each.positions) < len(emulator.encoding(each.name).choices)]
    if not (classes or numbers.observations) and all(is_class(emulator, name) for name in observed):
        raise EmulationError("The observations allow every class, so they say nothing. List fewer values.")

    normal = []
    own: list[_ObservedClass | _ObservedNumber] = [*classes]
    for observation in numbers.observations:
        latent = _normal_latent(emulator, observation, classes)
        if latent:
            normal.append(replace(observation, name=latent))
        elif _has_own_likelihood(emulator, observation):
            own.append(_ObservedNumber(emulator.producer(observation.name), observation))
        else:
            normal.append(observation)
    if not own and [each.name for each in normal] == numbers.variables:
        return numbers
    variables = [*numbers.variables, *(each.name for each in classes)]
    return _Measured(variables, numbers, replace(numbers, observations=tuple(normal)), own, classes)


def read_by_likelihood(emulator: LinkedGaSP, model: ObservationModel) -> tuple[LinkedGaSP, list[str]]:
    """Return the least that must be predicted for the likelihood alone. A readout costs far more than its latents."""
    if not isinstance(model, _Measured):
        return emulator, list(model.variables)
    names = list(model.normal.variables)
    for each in model.own:
        for output in filter(None, (each.name, emulator.encoding(each.name).regime)):
            names += each.node.parts(output)
    return emulator.unfolded, list(dict.fromkeys(names))


def _normal_latent(emulator: LinkedGaSP, observation: Observation, classes: list[_ObservedClass]) -> str | None:
    """Return the latent that was measured, if the value is clear of any bound and its regime was observed too."""
    name = observation.name
    model = emulator.producer(name).latent_outputs.get(name)
    encoding = observation.encoding
    if not model:
        return None
    ends = [end for end in (encoding.low, encoding.high) if end is not None]
    is_within = model.kind.nearest(observation.natural) == observation.natural
    if not is_within or any(
        abs(observation.natural - end) <= _CLEAR_OF_BOUND * observation.variance**0.5 for end in ends
    ):
        return None
    for label in classes:
        if label.name == encoding.regime and len(label.positions) == 1:
            return list(model.parts(name))[label.positions[0]]
    return clipped_latent(emulator, name)


def _has_own_likelihood(emulator: LinkedGaSP, observation: Observation) -> bool:
    """Say whether it is a count with no error, or a value at a bound whose likelihood has a closed form."""
    name = observation.name
    model = emulator.producer(name).latent_outputs.get(name)
    encoding = observation.encoding
    if not encoding.bounded or encoding.dims:
        return False
    if observation.variance:
        return bool(clipped_latent(emulator, name)) and encoding.output_law.is_identity
    value = float(observation.natural)
    is_past = (encoding.low is not None and value < encoding.low) or (
        encoding.high is not None and value > encoding.high
    )
    if is_past or (encoding.integer and value % 1):
        why = "is past its bound" if is_past else "is no count"
        raise EmulationError(f'The observation of "{name}", {value:g}, {why}. Correct it, or give it an error.')
    return model is not None


@dataclass(frozen=True, slots=True, eq=False)
class _ObservedNumber:
    """A measurement of a count, or one near a bound."""

    node: Node
    observation: Observation

    @property
    def name(self) -> str:
        return self.observation.name

    def log_likelihood(self, known: Known) -> Array:
        seen = self.observation
        belief = belief_of(self.node, seen.name, known)
        if not seen.variance:
            return belief.kind.log_density(belief, np.full(_count_in(known), seen.value))
        # The real value was on the low bound, on the high one, or between them, and then the error was added.
        (latent,) = belief.latents.values()
        low = -np.inf if seen.encoding.low is None else seen.encoding.low
        high = np.inf if seen.encoding.high is None else seen.encoding.high
        variance = np.maximum(latent.variance, TINY * seen.variance + TINY)
        total = variance + seen.variance
        centre = latent.mean + variance / total * (seen.value - latent.mean)
        width = np.sqrt(variance * (seen.variance / total))
        between = log_chance_between((low - centre) / width, (high - centre) / width)
        parts = [
            _log_normal(seen.value - low, seen.variance) + log_ndtr((low - latent.mean) / np.sqrt(variance)),
            _log_normal(seen.value - high, seen.variance) + log_ndtr((latent.mean - high) / np.sqrt(variance)),
            _log_normal(seen.value - latent.mean, total) + np.nan_to_num(between, nan=-np.inf, neginf=-np.inf),
        ]
        return np.asarray(np.logaddexp.reduce(parts))


def _count_in(known: Known) -> int:
    return len(next(iter(known.values())).source)


def _log_normal(gap: Array, variance: Array) -> Array:
    return -(gap**2 / variance + np.log(variance)) / 2


@dataclass(frozen=True, slots=True, eq=False)
class _ObservedClass:
    """That a class was seen to have one of some values."""

    node: Node
    name: str
    positions: list[int]
    event: ClassEvent | None  # None until the class is fitted

    @classmethod
    def of(cls, emulator: LinkedGaSP, name: str, given: object) -> _ObservedClass:
        positions = class_positions(emulator, name, given)
        return cls(emulator.producer(name), name, positions, ClassEvent.of(emulator, name, positions))

    def log_likelihood(self, known: Known) -> Array:
        belief = belief_of(self.node, self.name, known)
        count = _count_in(known)
        logs = [belief.kind.log_density(belief, np.full(count, float(k))) for k in self.positions]
        with np.errstate(invalid="ignore"):  # it is NaN where a loop has no solution
            return np.minimum(np.logaddexp.reduce(logs), 0.0)  # which rounding can pass

    def implausibility(self, known: Known) -> Array:
        """Return a distance that passes 3 where what was seen has under about 5%, as the three-sigma rule intends."""
        chance = np.maximum(np.exp(self.log_likelihood(known)), _LEAST_CHANCE)
        return 2 / 3 * np.sqrt((1 - chance) / chance)

    def residuals(self, known: Known) -> Residuals:
        """Give the variance of a yes or no to the sources of the sign that decides it."""
        assert self.event
        margin = self.event.margin(known)
        chance = np.exp(self.log_likelihood(known))
        variance = chance * (1 - chance)
        stretch = np.sqrt(variance / (margin.variance + margin.noise + TINY))
        slopes = {source: np.nan_to_num(stretch) * slope for source, slope in margin.slopes.items()}
        misfit = -self.implausibility(known) * np.sqrt(variance + _VARIANCE_OF_CLASS)
        return Residuals(Linearised(misfit, slopes, known).as_column(), np.full((len(chance), 1), _VARIANCE_OF_CLASS))


@dataclass(frozen=True, slots=True, eq=False)
class _Measured:
    """An `ObservationModel` in which some measurements have likelihoods of their `own`."""

    variables: list[str]
    numbers: NormalErrors  # all but the classes, which give the residuals and the implausibility
    normal: NormalErrors  # those that have the joint normal likelihood
    own: list[_ObservedClass | _ObservedNumber]
    classes: list[_ObservedClass]

    @property
    def parameters(self) -> Mapping[str, Quantile]:
        return {}

    def log_likelihood(self, points: Points, known: Known) -> Array:
        parts = [each.log_likelihood(known) for each in self.own]
        if self.normal.observations:
            parts.append(self.normal.log_likelihood(points, known))
        total = np.sum(parts, axis=0)
        return np.where(np.isnan(total), -np.inf, total)

    def residuals(self, points: Points, known: Known) -> Residuals:
        parts = [self.numbers.residuals(points, known)] if self.numbers.observations else []
        parts += [each.residuals(known) for each in self.classes]
        misfits = [part.misfit for part in parts]
        slopes = {
            source: np.hstack([each.slopes.get(source, np.zeros(each.mean.shape)) for each in misfits])
            for source in dict.fromkeys(source for each in misfits for source in each.slopes)
        }
        misfit = Linearised(np.hstack([each.mean for each in misfits]), slopes, known)
        return Residuals(misfit, np.hstack([part.observation_variance for part in parts]))

    def implausibility(self, known: Known) -> Array:
        distances = [each.implausibility(known) for each in self.classes]
        if self.numbers.observations:
            distances.append(self.numbers.implausibility(known))
        return np.asarray(np.max(distances, axis=0))
