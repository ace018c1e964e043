"""The formula of a model that is a Python function with `exact=True`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from .._adapters import PythonFunction
from .._expressions import Formula
from ._model import Model
from ._results import named_outputs
from ._variables import Choice, Span, Value, Variable, as_field

if TYPE_CHECKING:
    from .._tracing import Argument

# An integer with no more values than this is treated as a choice, if the function branches or loops on it.
_MOST_LISTED_INTEGERS = 64


def traced(model: Model, spans: Mapping[str, Span], fields: Mapping[str, Variable]) -> Formula:
    """Trace a model's function, given the system's inputs that it reads and the fields that it reads or produces."""
    from .._tracing import trace  # which imports NumPy

    assert isinstance(model.adapter, PythonFunction)
    adapter = model.adapter.pinned()
    returned = model._all_outputs

    def call(inputs: Mapping[str, Value]) -> dict[str, Value]:
        result = adapter.run({**inputs, **model.constants}, returned, Path())
        if len(returned) == 1 and _is_bare_array(result):
            return {returned[0]: result}
        named = named_outputs(result, returned, model.outputs, fields)
        return {name: named[name] for name in model.outputs}

    def call_and_place(inputs: Mapping[str, Value]) -> dict[str, Value]:
        outputs = call(inputs)
        return outputs | {name: as_field(name, outputs[name], fields[name]) for name in outputs if name in fields}

    arguments = {name: _argument(spans.get(name), fields.get(name)) for name in model.inputs}
    dims = {name: tuple(variable.dims) for name, variable in fields.items()}
    return trace(call, call_and_place, arguments, dims)


def _is_bare_array(result: Value) -> bool:
    """Whether a result is an array with no names, which for a model with one output is that output."""
    is_named = hasattr(result, "keys") or hasattr(result, "coords")
    return hasattr(result, "__array_function__") and not is_named and not result.dtype.names


def _argument(span: Span | None, field: Variable | None) -> "Argument":
    from .._tracing import Argument

    if field:
        coords = field.coords or {}
        shape = tuple(len(coords[dim]) if dim in coords else None for dim in field.dims)
        return Argument(dims=tuple(field.dims), shape=shape)
    if span is None:
        return Argument()
    if isinstance(span, Choice):
        return Argument(span.at, tuple(span.choices))
    is_short = span.integer and span.high - span.low < _MOST_LISTED_INTEGERS
    return Argument(span.at, tuple(range(int(span.low), int(span.high) + 1)) if is_short else ())
