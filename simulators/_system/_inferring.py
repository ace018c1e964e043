"""What a system works out about its exact models: each one's formula, and the dimensions of the fields that it makes.

A *field* is a variable that is an array, such as a series or a map.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from .._errors import DefinitionError
from .._expressions import Formula
from ._exact import traced
from ._model import Model
from ._variables import Choice, Span, Variable
from ._wiring import with_shared_axes


def settle_formulas(
    models: Iterable[Model], inputs: Mapping[str, Span], declared: Mapping[str, Variable], variables: Collection[str]
) -> dict[str, Variable]:
    """Trace and check the exact models, which are in running order, and add their fields to the declarations."""
    declared = dict(declared)
    first_readers: dict[str, str] = {}
    for model in models:
        for name in model.inputs:
            first_readers.setdefault(name, model.name)
        fields = {
            name: with_shared_axes(declared[name], declared)
            for name in (*model.inputs, *model.outputs)
            if name in declared and declared[name].dims
        }
        spans = {name: inputs[name] for name in model.inputs if name in inputs}
        try:
            if not isinstance(model.simulator, Formula):
                model.formula = traced(model._as_function(), spans, fields)
                model.adapter = None
            found = _dims_of_outputs(model, spans, fields, variables)
        except DefinitionError as error:
            raise DefinitionError(f'Model "{model.name}": {error}') from None

        for name, dims in found.items():
            if not dims or name in fields:
                continue
            if name in first_readers:
                raise DefinitionError(
                    f'"{name}" is a field that "{model.name}" feeds back to "{first_readers[name]}", which needs its '
                    "dimensions first. Declare its dims under variables."
                )
            declared[name] = replace(declared.get(name, Variable()), dims=_named(dims, name))
    return declared


def _dims_of_outputs(
    model: Model, spans: Mapping[str, Span], fields: Mapping[str, Variable], variables: Collection[str]
) -> dict[str, tuple[str, ...]]:
    """Check a model's formula against the kinds of its variables, and give the dimensions of each output."""
    assert model.formula is not None
    lines = model.formula.lines
    # Every variable is listed, so that one which hides a constant of the language, such as pi, is noticed.
    dims: dict[str, Sequence[str]] = {name: () for name in variables if name not in lines}
    dims |= {name: field.dims for name, field in fields.items()}
    found = model.formula.dims(
        dims,
        choices={name: span.choices for name, span in spans.items() if isinstance(span, Choice)},
        constants=model.constants,
        shapes={name: _shape(field) for name, field in fields.items()},
        outputs=model.outputs,
    )
    return {name: found[name] for name in model.outputs}


def _shape(field: Variable) -> list[int | None]:
    coords = field.coords or {}
    return [len(coords[dim]) if dim in coords else None for dim in field.dims]


def _named(dims: Sequence[str], output: str) -> list[str]:
    """The dimensions, with a name of the output's own for each that a list or a slice made."""
    if dims.count("") == 1:
        return [dim or f"{output}_index" for dim in dims]
    return [dim or f"{output}_index{position}" for position, dim in enumerate(dims)]
