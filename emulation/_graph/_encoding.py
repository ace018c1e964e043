"""Between natural values, which simulators and users see, and the columns of floats that a GaSP sees."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # which loads scipy.stats only when it is used
from numpy.typing import ArrayLike

from .._errors import EmulationError
from .._numerics import Array, numbers

_SCALES = ("linear", "log")


@dataclass(frozen=True, slots=True)
class Encoding:
    """How a GaSP sees one variable: on a "linear" or a "log" scale. Matplotlib knows the scales by these names."""

    scale: str = "linear"

    def __post_init__(self) -> None:
        if self.scale not in _SCALES:
            raise EmulationError(f'Unknown scale "{self.scale}". Use one of: {", ".join(_SCALES)}.')

    def objection(self, values: ArrayLike) -> str | None:
        """Why these values cannot be encoded, if they cannot: the rest of a sentence about the variable."""
        if self.scale == "log" and np.any(np.less_equal(values, 0)):
            return f"is on a log scale, so it cannot be {np.nanmin(values):g}"
        return None

    def encode(self, values: ArrayLike, name: str) -> Array:
        """The GaSP's column for these natural values of the input `name`."""
        values = numbers(values, f'Input "{name}"')
        if objection := self.objection(values):
            raise EmulationError(f'Input "{name}" {objection}.')
        return np.log(values) if self.scale == "log" else values

    def decode(self, column: ArrayLike) -> Array:
        """The natural values that a GaSP's column stands for."""
        column = numbers(column, "The column")
        return np.exp(column) if self.scale == "log" else column

    def law(self, low: float, high: float) -> Any:
        """The scipy.stats distribution of natural values whose column is uniform."""
        return scipy.stats.loguniform(low, high) if self.scale == "log" else scipy.stats.uniform(low, high - low)


LINEAR, LOG = Encoding(), Encoding("log")
