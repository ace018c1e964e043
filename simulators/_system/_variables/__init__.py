"""A system's variables: their names, the inputs' ranges and constraints, and what is declared of outputs."""

from ._constraints import Constraint
from ._declared import Variable
from ._fields import as_field, in_declared_unit, not_finite, on_declared_axes
from ._inputs import Choice, Input, Span, as_input, natural
from ._names import checked_names
from ._possible import as_class, as_declared, why_any_impossible, why_impossible, within_bounds
from ._scales import AUTO, SCALES, Scale, scale_admits
from ._values import Value, is_finite, plain

__all__ = [
    "AUTO",
    "SCALES",
    "Choice",
    "Constraint",
    "Input",
    "Scale",
    "Span",
    "Value",
    "Variable",
    "as_class",
    "as_declared",
    "as_field",
    "as_input",
    "checked_names",
    "in_declared_unit",
    "is_finite",
    "natural",
    "not_finite",
    "on_declared_axes",
    "plain",
    "scale_admits",
    "why_any_impossible",
    "why_impossible",
    "within_bounds",
]
