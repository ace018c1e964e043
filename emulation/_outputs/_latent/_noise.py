"""A latent that is nothing but noise, through which a readout gives a run scatter that is not normal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._gp import Moments, Prediction
from ..._numerics import Array
from .._protocols import ErrorProcess


@dataclass(frozen=True, slots=True, eq=False)
class UnitNoise:
    """A standard normal that is drawn afresh in every run, whatever the inputs. No run can reduce it."""

    names: tuple[str, ...]
    x: Array  # of its output's runs

    scalar = True
    grid = None
    flat = False
    noisy = True
    stochastic = True
    summary = "noise"
    roughness = None

    @property
    def y(self) -> Array:
        """Its mean at each run."""
        return self.mean(self.x)

    def parts(self, name: str) -> dict[str, Self]:
        """Return itself, as its only part."""
        return {name: self}

    def error_processes(self, name: str) -> dict[str, ErrorProcess]:
        """Return none."""
        return {}

    def renamed(self, names: Sequence[str]) -> Self:
        """Return it with other names for its columns."""
        return replace(self, names=tuple(names))

    def expecting(self, x: Array) -> Self:
        """Return itself, since runs tell it nothing."""
        return self

    def mean(self, x: Array, variance: Array | float = 0.0) -> Array:
        """Return zeros."""
        return np.zeros(len(x))

    def predict(self, x: Array) -> Prediction:
        """Return a variance of one, all of which is noise."""
        return Prediction(self.mean(x), np.ones(len(x)), np.ones(len(x)))

    def propagate(self, mean: Array, law: Array) -> Moments:
        """Return the same under uncertain inputs."""
        zeros = np.zeros(mean.shape)
        one = np.ones(len(mean))
        return Moments(self.mean(mean), self.mean(mean), one, by_input=zeros, slopes=zeros, noise=one)

    def draw(self, x: Array, rng: np.random.Generator, *, noise_only: bool = False) -> Array:
        """Draw it once at each point."""
        return rng.normal(size=len(x))

    def tangent(self, x: Array, columns: Sequence[int]) -> tuple[Array, Array]:
        """Return its mean and its slopes, which are zero."""
        return self.mean(x), np.zeros((len(x), len(columns)))

    def mean_slopes(self, mean: Array, law: Array) -> tuple[Array, Array]:
        """Return zeros."""
        return np.zeros(mean.shape), np.zeros((*mean.shape, mean.shape[1]))

    def sketch(self, *, most_sites: int, typical: Array, outputs: int) -> dict[str, object]:
        """Describe it for the report's explorer."""
        return {"isUnitNoise": True}
