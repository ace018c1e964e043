"""A level that a variable may pass, and the margin by which it does."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._errors import EmulationError
from ..._graph import LinkedGaSP
from ..._sampling import Known, Linearised, linearise_extreme


@dataclass(frozen=True, slots=True)
class Threshold:
    """A level of the variable `name`. A field passes it if any of its cells does."""

    name: str
    level: float  # on the variable's scale
    sign: float  # 1 if it is passed by going above it, and -1 by going below

    @classmethod
    def each_of(cls, emulator: LinkedGaSP, thresholds: object, below: bool) -> list[Threshold]:
        """Check the user's mapping from variables to their levels in natural units."""
        if not (isinstance(thresholds, Mapping) and thresholds):
            raise EmulationError('Thresholds map names to numbers, as in {"height": 3.0}.')
        checked = []
        for name, level in thresholds.items():
            encoding = emulator.producer(name).encodings[name]
            if isinstance(level, bool) or not (isinstance(level, numbers.Real) and np.isfinite(float(level))):
                raise EmulationError(f'The threshold of "{name}" must be a finite number, not {level!r}.')
            objection = encoding.objection(np.array([level]))
            if objection:
                raise EmulationError(f'The threshold of "{name}" cannot be passed: it {objection}.')
            checked.append(cls(name, float(encoding.encode(float(level), name)), sign=-1.0 if below else 1.0))
        return checked

    def margin(self, known: Known) -> Linearised:
        """Return how far the variable is past the level, on its scale. That is above zero where it has passed."""
        return linearise_extreme(known, self.name, self.sign).times(self.sign, plus=-self.sign * self.level)
