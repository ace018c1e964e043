"""An output that is one of several classes. Its readout is the class's position among the choices.

Positions have no order, so nothing that users see is a mean or a variance of them. The *error* of a class is half its
expected Brier score, (1 - sum of squared probabilities) / 2. For two classes that is the variance of the position.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import EmulationError
from ..._gp import Prediction
from ..._numerics import Array
from ..._variables import Encoding
from ._kind import Belief, Extra, Fitted, LatentKind, Report, Runs
from ._latents import Evidence
from ._nesting import Nesting, Tree
from ._nesting_search import best_nesting

# Each further class is one more GaSP, and one more dimension of a formula's cloud, which is thin beyond this many.
MOST_CLASSES = 30


@dataclass(frozen=True)
class Classes(LatentKind):
    """The kind of an output with `choices`."""

    tree: Tree

    name = "class"
    allows = ("choices",)
    extras = (Extra("probability", by_choice=True),)

    def __post_init__(self) -> None:
        if self.nesting.count != len(self.choices):
            raise EmulationError(f"The nesting {self.tree} is not one of the {len(self.choices)} choices of its class.")
        object.__setattr__(self, "tree", self.nesting.tree)

    @cached_property
    def nesting(self) -> Nesting:
        """Its classifier."""
        return Nesting(self.tree)

    @property
    def choices(self) -> Sequence[Any]:
        """The classes, as they were declared."""
        return self.encoding.choices

    @classmethod
    def declared_by(cls, encoding: Encoding) -> bool:
        """Say whether it has choices."""
        return bool(encoding.choices)

    @classmethod
    def check(cls, output: str, encoding: Encoding) -> None:
        """Also refuse a scale, and too many classes."""
        super().check(output, encoding)
        if encoding.scale != "linear":
            raise EmulationError(f'"{output}" is a class, so it cannot be on a {encoding.scale} scale. Leave that out.')
        if len(encoding.choices) > MOST_CLASSES:
            raise EmulationError(
                f'"{output}" has {len(encoding.choices)} choices, and a class can have at most {MOST_CLASSES}. '
                "Merge some of them, or emulate it as a number."
            )

    @classmethod
    def read(cls, output: str, encoding: Encoding, values: ArrayLike) -> Array:
        """Give each run's position, or NaN if its value is none of the choices."""
        positions = encoding._codes(_as_objects(values))
        return np.where(positions >= 0, positions, np.nan)

    @classmethod
    def complaint(cls, encoding: Encoding, values: ArrayLike) -> str | None:
        """Name the first value that is none of the choices. A run that gave no value is passed over."""
        given = [value for value in _as_objects(values).tolist() if not is_missing(value)]
        return super().complaint(encoding, _as_objects(given))

    @classmethod
    def fit(cls, encoding: Encoding, runs: Runs, fit_latents: Callable[[LatentKind, Runs], Fitted]) -> Fitted:
        """Choose the nesting, and fit its latents. Noise that is found in one of them is estimated in all."""
        tree = best_nesting(runs.x, runs.y, len(encoding.choices)).tree
        fitted = fit_latents(cls(encoding, tree), runs)
        if len({latent.gp.noisy for latent in fitted.latents.values()}) == 1:
            return fitted
        return fitted._replace(latents=fit_latents(_NoisyClasses(encoding, tree), runs).latents)

    def evidence(self, runs: Runs) -> dict[str, Evidence]:
        """Give the signs of each split."""
        return self.nesting.evidence(runs.x, runs.y)

    def readout(self, latents: Mapping[str, str], label: str | None) -> str:
        """Follow the latents' signs to a position."""
        return self.nesting.readout(latents)

    def probabilities(self, belief: Belief) -> Array:
        """Return the probability (n, K) of each class."""
        return self.nesting.probabilities(belief.latents)

    def prediction(self, belief: Belief, of_readout: Prediction) -> Prediction:
        """Return the likeliest position, the error, and the part of that error which is noise."""
        probabilities = self.probabilities(belief)
        error = _error(probabilities)
        noise = (1 - self.nesting.agreement(belief.latents)) / 2
        return Prediction(self._likeliest(probabilities), error, np.clip(noise, 0.0, error))  # which rounding can pass

    def results(self, report: Report) -> dict[str, Array]:
        """Give the probabilities, the likeliest position, and the error in place of a variance."""
        probabilities = self.probabilities(report.belief)
        if report.correlated is not None:
            probabilities = np.where(np.isnan(report.correlated), probabilities, report.correlated)
        results = {"probability": probabilities, "": self._likeliest(probabilities), "variance": _error(probabilities)}
        if "noise" in report.usual:
            # The cloud's own error can take the noise past the variance.
            results["noise"] = np.minimum(report.usual["noise"], results["variance"])
        return results

    def slopes_by_choice(self, belief: Belief, of_latents: Mapping[str, tuple[Array, Array]]) -> Array:
        """Differentiate the probabilities of latents that are independent."""
        return self.nesting.slopes(belief.latents, of_latents)

    def log_density(self, belief: Belief, y: Array) -> Array:
        """Return the log of the probability of each run's class."""
        logs = self.nesting.log_probabilities(belief.latents)
        return logs[np.arange(len(logs)), np.asarray(y).astype(int)]

    def revealed(self, belief: Belief, key: str) -> Array:
        """Return most on a split's boundary, and little where a run would be of none of its classes."""
        return self.nesting.revealed(belief.latents, key)

    def nearest(self, values: Array) -> Array:
        """Round to a position."""
        return np.clip(np.round(values), 0, len(self.choices) - 1)

    def _likeliest(self, probabilities: Array) -> Array:
        """Return the likeliest position. A tie is settled by the nesting, and not by the listed order."""
        order = np.array(self.nesting.splits["0"].negative + self.nesting.splits["0"].positive)
        return order[probabilities[:, order].argmax(axis=1)].astype(float)


class _NoisyClasses(Classes):
    """The same kind while it is fitted to labels that are known to be noisy."""

    def settings_of(self, key: str, settings: Mapping[str, Any]) -> Mapping[str, Any]:
        return {**settings, "nugget": "estimate"} if settings.get("nugget") in (None, "auto") else settings


def _error(probabilities: Array) -> Array:
    return (probabilities * (1 - probabilities)).sum(axis=1) / 2


def _as_objects(values: ArrayLike) -> Any:
    """Make an array in which each value keeps its type. NumPy would turn a number beside some text into text."""
    return np.array(values.tolist() if isinstance(values, np.ndarray) else values, dtype=object)


def is_missing(value: Any) -> bool:
    """Say whether a value marks a run that gave none: None, empty text, NaN, or the NA of pandas."""
    return value is None or str(value) in ("", "<NA>") or (isinstance(value, float) and np.isnan(value))
