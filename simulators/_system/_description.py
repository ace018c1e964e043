"""A system's parts as the plain values that a journal stores. A key whose value says nothing is left out."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, TypeAlias

from .._expressions import Formula
from ._model import Model
from ._variables import Choice, Input, Span, Variable

Description: TypeAlias = dict[str, Any]  # a JSON object


def describe_input(span: Span) -> Description:
    if isinstance(span, Choice):
        switches = {key: True for key in ("ordered", "log") if getattr(span, key)}
        return {"choices": list(span.choices), "unit": span.unit} | switches
    description = asdict(span)
    for key in ("integer", "periodic"):
        if not description[key]:
            del description[key]
    return description


def input_from_description(description: Mapping[str, Any]) -> Span:
    return Choice(**description) if "choices" in description else Input(**description)


def describe_model(model: Model) -> Description:
    description: Description = {
        "inputs": list(model.inputs),
        "outputs": list(model.outputs),
        "constants": model.constants,
        "cost": model.cost,
    }
    if model.seed:
        description["seed"] = model.seed
    if model.formula is not None:
        description["formula"] = model.formula.lines
    if model.same_as:
        description["same_as"] = model.same_as
    return description


def model_from_description(name: str, description: Mapping[str, Any]) -> Model:
    """A model with no simulator, or with the formula that the description holds."""
    keywords = dict(description)
    lines = keywords.pop("formula", None)
    return Model(name, None if lines is None else Formula(lines), **keywords)


def describe_variable(variable: Variable) -> Description:
    description: Description = {"scale": variable.scale, "unit": variable.unit}
    if variable.dims:
        description["dims"] = list(variable.dims)
    if variable.coords:
        description["coords"] = {dim: list(values) for dim, values in variable.coords.items()}
    if variable.coord_units:
        description["coord_units"] = dict(variable.coord_units)
    if variable.calendars:
        description["calendars"] = dict(variable.calendars)
    description |= variable.kind
    if variable.choices:
        description["choices"] = list(variable.choices)
    return description
