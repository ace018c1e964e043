"""The distribution of all of an emulator's inputs, and points drawn from it.

A point has three forms. Its natural values are what the emulator takes. Its place in the unit cube has a probability
for every input. Its place z in standard normal space, where the particle methods work, has a column only for each
input that varies.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from .._arguments import MOST_SAMPLES, as_count, as_seed
from .._errors import EmulationError
from .._graph import LinkedGaSP, require_linked
from .._numerics import EPS, Array
from .._variables import LINEAR, Axis, Region
from ._given import Quantile, is_fixed_value, marginal_quantile, split_given
from ._points import Points

# Sobol points get a float's whole precision, since SciPy's default of 30 bits would cut off the far tails.
_SOBOL_BITS = 52


@dataclass(frozen=True, slots=True)
class Distributions:
    """The inputs' distributions, cut down to where the emulator's constraints hold.

    Before that cut, the inputs are independent except for those in the region's `joints`.
    """

    region: Region
    varying: tuple[str, ...]  # the inputs that are not fixed at one value
    circular: tuple[str, ...] = ()  # the angles that are uniform over a whole turn, which may as well start anywhere

    @classmethod
    def of(cls, emulator: LinkedGaSP, given: object) -> Distributions:
        """Check what the user gave. An input that it does not name is uniform over its domain, on its scale."""
        require_linked(emulator)
        marginals, joints = split_given(emulator, given)
        in_joints = {name for joint in joints for name in joint.names}
        axes = []
        varying = []
        for name in emulator.inputs:
            encoding = emulator.encoding(name)
            turn = emulator.domain.get(name, (0, encoding.period)) if encoding.period else ()  # which draws wrap into
            if name in marginals:
                axes.append(Axis(name, encoding, *turn, law=marginal_quantile(name, encoding, marginals[name])))
            elif name in in_joints:
                axes.append(Axis(name, encoding, *turn))
            else:
                axes.append(Axis(name, encoding, *turn, law=emulator.law(name).ppf))
            if not is_fixed_value(marginals.get(name), encoding):
                varying.append(name)
        if not varying:
            raise EmulationError("Every input is fixed, so there is nothing to vary. Use predict.")
        uniform = [axis for axis in axes if axis.name not in marginals and axis.name not in in_joints]
        circular = tuple(axis.name for axis in uniform if axis.is_circle)
        return cls(Region(tuple(axes), emulator.constraints, tuple(joints)), tuple(varying), circular)

    def with_unknowns(self, quantiles: Mapping[str, Quantile]) -> Distributions:
        """Add independent numbers that are drawn beside the inputs, such as the parameters of a likelihood."""
        added = tuple(Axis(name, LINEAR, law=quantile) for name, quantile in quantiles.items())
        region = replace(self.region, axes=self.region.axes + added)
        return replace(self, region=region, varying=(*self.varying, *quantiles))

    def turned_towards(self, z: Array) -> tuple[Distributions, Array]:
        """Return the same distributions with each uniform angle's seam opposite these points, and the points in them.

        In normal space the seam is at both infinities, so a peak that lay across it would be two modes far apart.
        """
        axes = list(self.region.axes)
        z = z.copy()
        for name in self.circular:
            k = self.region.names.index(name)
            column = self.varying.index(name)
            unit = ndtr(z[:, column])
            seam = float(np.angle(np.exp(1j * math.tau * unit).mean())) / math.tau + 0.5
            axes[k] = replace(axes[k], law=partial(_from_seam, axes[k], seam))
            z[:, column] = ndtri(np.clip((unit - seam) % 1, EPS, 1 - EPS))
        return replace(self, region=replace(self.region, axes=tuple(axes))), z

    @property
    def _is_varying(self) -> list[bool]:
        return [name in self.varying for name in self.region.names]

    def unit_points(self, samples: int, seed: int, sets: int = 1) -> list[Array]:
        """Draw independent sets of Sobol points in the unit cube. `samples` is rounded up to a power of two."""
        samples = as_count("samples", samples, least=2, most=MOST_SAMPLES)
        seed = as_seed(seed)
        power = math.ceil(math.log2(samples))
        if self.region.constraints:
            rng = np.random.default_rng(seed)
            return [rng.permutation(self.region.spread(2**power, rng)) for _ in range(sets)]
        sobol = scipy.stats.qmc.Sobol(sets * len(self.varying), rng=seed, bits=_SOBOL_BITS)
        unit = np.full((sets, 2**power, len(self.region.axes)), 0.5)
        unit[:, :, self._is_varying] = np.hsplit(sobol.random_base2(power), sets)
        return list(unit)

    def points(self, samples: int, seed: int) -> dict[str, NDArray[Any]]:
        """Draw one set of points, as natural values."""
        return self.region.at(self.unit_points(samples, seed)[0])

    def normal_points(self, samples: int, seed: int) -> Array:
        """Draw the same points in standard normal space: (n, varying)."""
        unit = self.unit_points(samples, seed)[0]
        return ndtri(np.clip(unit[:, self._is_varying], EPS, 1 - EPS))

    def at(self, z: Array) -> dict[str, NDArray[Any]]:
        """Return the natural values at points of standard normal space. They may break the constraints."""
        unit = np.full((len(z), len(self.region.axes)), 0.5)
        unit[:, self._is_varying] = np.clip(ndtr(z), EPS, 1 - EPS)  # at 0 or 1, a quantile may be infinite
        return self.region.at(unit)

    def allows(self, points: Points) -> NDArray[np.bool_]:
        """Say whether each point meets the constraints and is on the inputs' scales, as a far tail may not be."""
        allowed = self.region.allows(points)
        for axis in self.region.axes:
            if not axis.encoding.output_law.is_identity:
                allowed = allowed & axis.encoding.admits(points[axis.name])
        return allowed

    def factors(self) -> list[tuple[str, ...]]:
        """Return the inputs that vary, in groups that no constraint or joint distribution ties to each other."""
        factors = []
        for group in self.region.groups():
            varying = tuple(name for name in group if name in self.varying)
            if varying:
                factors.append(varying)
        return factors


def _from_seam(axis: Axis, seam: float, unit: Array) -> NDArray[Any]:
    """Return an angle's values at these fractions of a turn, counted from another fraction of it."""
    return axis.at((unit + seam) % 1)
