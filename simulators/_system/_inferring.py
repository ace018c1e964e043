"""What a system works out about its exact models: each one's formula, and the dimensions of the fields that it makes.

A *field* is a variable that is an array, such as a series or a map.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from .._errors import DefinitionError
from .._expressions import Formula, named_after
from ._exact import traced
from ._formulas import check_lengths, check_made_up_dims
from ._model import Model
from ._variables import Choice, Span, Variable
from ._wiring import redeclared, with_shared_axes


def settle_formulas(
    models: Iterable[Model], inputs: Mapping[str, Span], declared: Mapping[str, Variable], variables: Collection[str]
) -> dict[str, Variable]:
    """Trace and check the exact models, which are in running order, and add their fields to the declarations."""
    declared = dict(declared)
    first_readers: dict[str, str] = {}
    made_up: dict[str, str] = {}  # the output that each dimension with no name of its own is named after
    for model in models:
        for name in model.inputs:
            first_readers.setdefault(name, model.name)
        fields = {
            name: with_shared_axes(declared[name], declared)
            for name in (*model.inputs, *model.outputs)
            if name in declared and declared[name].dims
        }
        spans = {name: span for name, span in (dict(inputs) | _classes(declared)).items() if name in model.inputs}
        try:
            if not isinstance(model.simulator, Formula):
                model.formula = traced(model._as_function(), spans, fields)
                model.adapter = None
            found = _dims_of_outputs(model, spans, fields, variables, made_up)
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
            declared[name] = redeclared(name, declared.get(name, Variable()), dims=named_after(name, dims))
            made_up |= {dim: name for dim in declared[name].dims if dim not in dims}
    return declared


def _classes(declared: Mapping[str, Variable]) -> dict[str, Span]:
    """Each class as a choice, which is how a formula reads it."""
    return {name: Choice(variable.choices) for name, variable in declared.items() if variable.choices}


def _dims_of_outputs(
    model: Model,
    spans: Mapping[str, Span],
    fields: Mapping[str, Variable],
    variables: Collection[str],
    made_up: Mapping[str, str],
) -> dict[str, tuple[str, ...]]:
    """Check a model's formula against the kinds of its variables, and give the dimensions of each output."""
    assert model.formula is not None
    lines = model.formula.lines
    # Every variable is listed, so that one which hides a constant of the language, such as pi, is noticed.
    dims: dict[str, Sequence[str]] = {name: () for name in variables if name not in lines}
    dims |= {name: field.dims for name, field in fields.items()}
    choices = {name: span.choices for name, span in spans.items() if isinstance(span, Choice)}
    shapes = {name: _shape(field) for name, field in fields.items()}
    kinds: dict[str, Any] = {
        "choices": choices,
        "constants": model.constants,
        "shapes": shapes,
        "outputs": model.outputs,
    }
    found = model.formula.dims(dims, **kinds)

    declared_outputs = [name for name in model.outputs if name in fields]
    if declared_outputs:
        lengths = model.formula.shapes(dims, **kinds)
        for name in declared_outputs:
            check_lengths(name, dims[name], lengths[name], shapes[name])
    read = {name: dims[name] for name in model.inputs if name in fields}
    if any(dim in made_up for own in read.values() for dim in own):
        check_made_up_dims(model.formula._dims_on_the_way(dims, model.constants, choices), read, made_up)
    return {name: found[name] for name in model.outputs}


def _shape(field: Variable) -> list[int | None]:
    coords = field.coords or {}
    return [len(coords[dim]) if dim in coords else None for dim in field.dims]
