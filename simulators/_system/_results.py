"""From whatever a simulator returned to its outputs by name. A result that will not do is a SimulatorError.

A *field* is a variable that is an array, such as a series or a map.
"""

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from types import SimpleNamespace

from .._errors import SimulatorError
from ._variables import Value, Variable, as_class, as_field, in_declared_unit

_IF_A_FIELD = " If the output is a series or a map, declare its dims under variables."


def outputs_in(
    result: Value,
    *,
    returned: Sequence[str],
    wanted: Sequence[str],
    fields: Mapping[str, Variable],
    units: Mapping[str, str],
    kinds: Mapping[str, Variable],
) -> dict[str, Value]:
    """The `wanted` outputs in a number, a sequence, a mapping or a record. `returned` names a sequence's values."""
    named = named_outputs(result, returned, wanted, fields)
    outputs = {}
    for name in wanted:
        if name in fields:
            outputs[name] = as_field(name, _with_its_labels(named, name, fields[name].dims), fields[name])
        elif name in kinds and kinds[name].choices:
            outputs[name] = as_class(name, named[name], kinds[name])
        else:
            outputs[name] = as_number(name, in_declared_unit(name, named[name], units.get(name, "")))
    return outputs


def named_outputs(
    result: Value, returned: Sequence[str], wanted: Sequence[str], fields: Mapping[str, Variable]
) -> Mapping[str, Value]:
    """The result as something that has each of the `wanted` outputs under its name, just as it was returned."""
    if result is None:
        raise SimulatorError(
            f"The simulator returned None, not {', '.join(wanted)}. Check that it returns its outputs."
        )
    is_the_field = len(returned) == 1 and returned[0] in fields and hasattr(result, "coords")
    named = _by_name(result if is_the_field else record_as_mapping(result, returned, wanted), returned, fields)
    missing = [name for name in wanted if name not in named]
    if missing:
        given = ", ".join(map(str, named.keys())) or "nothing"
        raise SimulatorError(f'The simulator returned no "{missing[0]}". It returned: {given}.')
    return named


def record_as_mapping(result: Value, returned: Sequence[str], wanted: Sequence[str]) -> Value:
    """A record's parts under the outputs' names. A result that is no record, or has other names, stays as it is."""
    parts = _parts_of(result)
    by_case = {name.casefold(): name for name in returned}
    names = [name if name in returned else by_case.get(name.casefold(), name) for name in parts]
    if len(set(names)) < len(names):
        names = list(parts)
    is_sequence = isinstance(result, Sequence) or hasattr(result, "__array__")
    if not parts or (is_sequence and not set(wanted) <= set(names)):
        misplaced = [name for k, name in enumerate(names) if name in returned and returned.index(name) != k]
        if misplaced:
            raise SimulatorError(
                f'The simulator returned {", ".join(parts)}, which has "{misplaced[0]}" in another order than the '
                f"outputs ({', '.join(returned)}), and does not name them all. Give it the outputs' names."
            )
        return result
    if getattr(result, "ndim", 0) == 1 and len(result) > 1 and not hasattr(result, "coords"):  # an array of records
        import pandas as pd

        if all(part.ndim == 1 for part in parts.values()):
            return pd.DataFrame(dict(zip(names, parts.values(), strict=True)))
    return dict(zip(names, parts.values(), strict=True))


def _parts_of(result: Value) -> dict[str, Value]:
    """What a named tuple, a dataclass, a namespace, a structured array or a DataArray over names holds, by name."""
    if hasattr(result, "keys"):
        return {}
    if isinstance(result, tuple) and hasattr(result, "_fields"):
        return dict(zip(result._fields, result, strict=True))
    if dataclasses.is_dataclass(result):
        return {part.name: getattr(result, part.name) for part in dataclasses.fields(result)}
    if isinstance(result, SimpleNamespace):
        return vars(result)
    if hasattr(result, "indexes") and result.ndim == 1 and result.dims[0] in result.indexes:
        labels = result.indexes[result.dims[0]]
        are_names = labels.is_unique and all(isinstance(label, str) for label in labels)
        return {label: result[k] for k, label in enumerate(labels)} if are_names else {}
    return {name: result[name] for name in getattr(getattr(result, "dtype", None), "names", None) or ()}


def _with_its_labels(named: Value, name: str, dims: Sequence[str]) -> Value:
    """One of the named values. In a DataFrame, any columns that are named after all of `dims` label its rows."""
    if hasattr(named, "set_index") and hasattr(named, "columns") and all(dim in named.columns for dim in dims):
        return named.set_index(list(dims))[name]
    return named[name]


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
    values = list(result) if isinstance(result, Sequence) and not isinstance(result, str | bytes) else [result]
    if len(values) != len(returned):
        advice = _IF_A_FIELD if len(returned) == 1 else ""
        raise SimulatorError(
            f"The simulator returned {len(values)} values, for {len(returned)} outputs ({', '.join(returned)}).{advice}"
        )
    return dict(zip(returned, values, strict=True))


def as_number(name: str, value: Value) -> float:
    """A real number, or an array of one, as a float. A masked one is NaN, and one beyond a float is infinite."""
    is_time = getattr(getattr(value, "dtype", None), "kind", "O") in "mM"  # whose `item` may be a count of nanoseconds
    if getattr(value, "size", None) == 1 and not is_time:
        is_masked = hasattr(value, "recordmask") and value.mask.any()
        value = math.nan if is_masked else value.item()  # which would give 0 for a masked value
    if is_time or not isinstance(value, numbers.Real):
        is_array = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
        advice = _IF_A_FIELD if is_array else ""
        raise SimulatorError(f'"{name}" is {repr(value)[:60]}, not a real number.{advice}')
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf
