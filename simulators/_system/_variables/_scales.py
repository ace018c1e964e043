"""The scales on which a variable can be emulated, for code that must start without NumPy.

`emulation` has the arithmetic of each scale, as an output law of the same name.
"""

import math
from dataclasses import dataclass

AUTO = "auto"  # declared in place of a scale, to ask for whichever fits best


@dataclass(frozen=True, slots=True)
class Scale:
    """What a scale admits, and how errors on it are to be read."""

    low: float = -math.inf  # the limits themselves are not admitted, unless they are infinite
    high: float = math.inf
    is_identity: bool = False  # whether the value is emulated as it is
    has_relative_errors: bool = False  # whether an error on the scale is a fraction of the value

    def admits(self, value: float) -> bool:
        above = self.low == -math.inf or value > self.low
        below = self.high == math.inf or value < self.high
        return bool(above and below)


SCALES = {
    "linear": Scale(is_identity=True),
    "log": Scale(low=0.0, has_relative_errors=True),
    "logit": Scale(low=0.0, high=1.0),
}


def scale_admits(scale: str, value: float) -> bool:
    """Whether a variable that is declared on this scale can have this value. "auto" admits every value."""
    return scale not in SCALES or SCALES[scale].admits(value)
