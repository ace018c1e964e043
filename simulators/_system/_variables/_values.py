"""Single values as users give them, told apart without importing NumPy."""

import numbers
import sys
from typing import Any, TypeAlias

# The value of a variable: a number, text or a boolean, an array of those, or a field's array or DataArray.
# Which of them it is follows from the variable's declaration, which a type checker cannot see.
Value: TypeAlias = Any


def is_finite(value: Value) -> bool:
    """Whether this is a real number that a float can hold. A boolean is not."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_real and abs(value) <= sys.float_info.max  # math.isfinite overflows on a long integer


def plain(value: Value) -> Value:
    """A NumPy scalar, or an array of one element, as Python's own. Anything else is left as it is."""
    if hasattr(value, "item") and getattr(value, "size", None) == 1:
        return value.item()
    return value
