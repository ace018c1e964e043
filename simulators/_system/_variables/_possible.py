"""The values that a declared output can have: within its bounds, a whole count, a listed class, or a wrapped angle.

A run's values are recorded as the simulator gave them, and pass through here wherever they are used. So a change to a
declaration loses nothing.
"""

import math
import struct

from _linkgasp_common.turns import in_usual_range

from ..._errors import SimulatorError, hint
from ..._tables import choice_meant
from ._declared import Variable
from ._values import Value, is_finite, plain

# A bound that is printed with at least this many significant digits is still recognised.
_FEWEST_DIGITS = 4
# Python's floats print exactly with this many.
_MOST_DIGITS = 17
# Arithmetic may leave a value this far beyond its bound, or a count this far from whole, as a share of their size.
_ARITHMETIC = 1e-12
# Numbers above this do not fit single precision.
_LARGEST_SINGLE = 3e38


def as_class(name: str, value: Value, variable: Variable) -> Value:
    """The listed class that a simulator's value spells. Another value of the classes' type is kept as it is."""
    choices = variable.choices or ()
    if hasattr(value, "recordmask") and value.mask.any():
        return math.nan
    value = plain(value)
    value = getattr(value, "value", value)  # a member of an Enum stands for its value
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float) and not math.isfinite(value):
        return value
    if isinstance(value, str | bool) or is_finite(value):
        text = str(value).strip()
        position = choice_meant(text, choices)
        if position is not None:
            return choices[position]
        if isinstance(choices[0], str) and text and text.isprintable():
            return text
        if not isinstance(value, str):
            return float(value)
    raise SimulatorError(f'"{name}" is {repr(value)[:60]}, which is not one of its classes. {_classes(value, choices)}')


def _classes(value: Value, choices: Value) -> str:
    return hint(str(value)[:60], map(str, choices))


def as_declared(variable: Variable | None, value: Value) -> Value:
    """One value as it is used: a class as listed, a count as an int, an angle wrapped, and a rounded bound exact.

    A value that the variable cannot have stays as it is.
    """
    if variable is None:
        return value
    if variable.choices:
        return variable.choices[variable.choices.index(value)] if value in variable.choices else value
    if not is_finite(value):
        return value
    if variable.period:
        return float(in_usual_range(value, variable.period))
    if variable.integer:
        is_whole = abs(value - round(value)) <= _ARITHMETIC * max(abs(value), 1)
        return round(value) if is_whole else value
    for bound, outward in ((variable.low, -1), (variable.high, 1)):
        if bound is not None and _is_on(bound, value, outward):
            return bound
    return value


def _is_on(bound: float, value: float, outward: int) -> bool:
    """Whether a value is the bound, but for arithmetic or for rounding in print. `outward` is the sign of beyond."""
    if 0 <= outward * (value - bound) <= _ARITHMETIC * (abs(bound) or 1):
        return True
    if not math.isclose(value, bound, rel_tol=10.0 ** (1 - _FEWEST_DIGITS)):
        return False
    single = struct.unpack("f", struct.pack("f", bound))[0] if abs(bound) < _LARGEST_SINGLE else bound
    digits = range(_FEWEST_DIGITS, _MOST_DIGITS + 1)
    return any(value == float(f"{exact:.{count}g}") for exact in (bound, single) for count in digits)


def why_impossible(name: str, variable: Variable | None, value: Value) -> str | None:
    """Why a variable that is declared like this cannot have this one value, or None if it can."""
    if variable is None:
        return None
    value = as_declared(variable, value)
    if variable.choices:
        if value in variable.choices:
            return None
        return f'"{name}" is {repr(value)[:60]}, which is not one of its classes. {_classes(value, variable.choices)}'
    if variable.integer and (value < 0 or value % 1):
        return f'"{name}" is a count, so it cannot be {value:.15g}.'
    if variable.low is not None and value < variable.low:
        return f'"{name}" has low = {variable.low:.15g}, so it cannot be {value:.15g}.'
    if variable.high is not None and value > variable.high:
        return f'"{name}" has high = {variable.high:.15g}, so it cannot be {value:.15g}.'
    return None


def why_any_impossible(name: str, variable: Variable | None, value: Value) -> str | None:
    """As `why_impossible`, for one value or for the unmasked cells of a field."""
    if variable is None or not variable.dims:
        return why_impossible(name, variable, value)
    if not variable.bounded:
        return None
    import numpy as np

    cells = np.asarray(value, dtype=float)
    cells = cells[~np.isnan(cells)]
    if not cells.size:
        return None
    return why_impossible(name, variable, float(cells.min())) or why_impossible(name, variable, float(cells.max()))


def within_bounds(variable: Variable | None, value: Value) -> Value:
    """A number or a field, with anything beyond a bound moved on to it."""
    if variable is None or not variable.bounded:
        return value
    return value.clip(variable.low, variable.high)
