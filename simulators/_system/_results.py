"""From whatever a simulator returned to its outputs by name. A result that will not do is a SimulatorError.

A *field* is a variable that is an array, such as a series or a map.
"""

import math
import numbers
from collections.abc import Mapping, Sequence

from .._errors import SimulatorError
from ._variables import Value, Variable, as_field

_IF_A_FIELD = " For a series or a map, declare its dims among the variables."


def outputs_in(
    result: Value, *, returned: Sequence[str], wanted: Sequence[str], fields: Mapping[str, Variable]
) -> dict[str, Value]:
    """The `wanted` outputs in a number, a sequence or a mapping. `returned` names a sequence's values in order."""
    if result is None:
        raise SimulatorError(f"The simulator returned None, not {', '.join(wanted)}.")
    named = _by_name(result, returned, fields)
    missing = [name for name in wanted if name not in named]
    if missing:
        given = ", ".join(map(str, named.keys())) or "nothing"
        raise SimulatorError(f'The simulator returned no "{missing[0]}". It returned: {given}.')
    return {
        name: as_field(name, named[name], fields[name]) if name in fields else as_number(name, named[name])
        for name in wanted
    }


def _by_name(result: Value, returned: Sequence[str], fields: Mapping[str, Variable]) -> Mapping[str, Value]:
    """The result as something with keys, such as a dict, a Dataset or a pandas Series."""
    has_keys = hasattr(result, "keys")
    if len(returned) == 1 and returned[0] in fields:
        # A pandas Series has keys, and yet may be the field itself.
        is_named = has_keys and (returned[0] in result.keys() or not hasattr(result, "ndim"))  # noqa: SIM118
        return result if is_named else {returned[0]: result}
    if has_keys:
        return result
    if hasattr(result, "tolist"):
        result = result.tolist()
    values = list(result) if isinstance(result, Sequence) and not isinstance(result, str) else [result]
    if len(values) != len(returned):
        advice = _IF_A_FIELD if len(returned) == 1 else ""
        raise SimulatorError(
            f"The simulator returned {len(values)} values, for {len(returned)} outputs ({', '.join(returned)}).{advice}"
        )
    return dict(zip(returned, values, strict=True))


def as_number(name: str, value: Value) -> float:
    """A real number, or an array of one, as a float. A masked one is NaN, and one beyond a float is infinite."""
    if getattr(value, "size", None) == 1:
        is_masked = hasattr(value, "recordmask") and value.mask.any()
        value = math.nan if is_masked else value.item()  # which would give 0 for a masked value
    if not isinstance(value, numbers.Real):
        is_array = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
        advice = _IF_A_FIELD if is_array else ""
        raise SimulatorError(f'"{name}" is {repr(value)[:60]}, not a real number.{advice}')
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf
