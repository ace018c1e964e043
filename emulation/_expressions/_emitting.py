"""Formulas as plain values, which the explorer's formulas.js evaluates."""

from collections.abc import Collection, Sequence
from typing import Any

from _linkgasp_common.language import COMPARISONS, Expression, Kind, LanguageError, Plan, plan_of

from .._errors import EmulationError
from ._reading import parse

_JOINTS = {"And": "And", "Chain": "And", "Or": "Or", "Not": "Not"}


def plain_steps(plan: Plan) -> dict[str, Any]:
    """A plan as lists: each step is its operation, its operands, its detail and its shape."""
    steps = [[step.operation, step.operands, step.detail, step.kind.shape] for step in plan.steps]
    return {"steps": steps, "results": list(plan.results.items())}


def formula_tree(text: str, names: Sequence[str], text_names: Collection[str] = ()) -> list[object]:
    """A formula or a constraint that has been checked, as the explorer reads it. The `text_names` hold text.

    Each list is an operation and then its operands. A name becomes its position among `names`. Arithmetic is a plan,
    as ["steps", its steps, the position of each name].
    """
    kinds = {name: Kind(is_text=name in text_names) for name in names}

    def value(expression: Expression) -> list[object]:
        if expression.operation in ("Number", "Text"):
            return ["value", expression.value]
        if expression.name is not None:
            return ["column", names.index(expression.name)]
        plan = plan_of(expression, kinds)
        return ["steps", plain_steps(plan), [[name, names.index(name)] for name in plan.inputs]]

    def condition(expression: Expression) -> list[object]:
        operation, operands, _ = expression
        if operation in _JOINTS:
            return [_JOINTS[operation], *[condition(operand) for operand in operands]]
        if operation in ("In", "NotIn"):
            return [operation, value(operands[0]), ["List", *map(value, operands[1].operands)]]
        return [operation, *map(value, operands)] if operation in COMPARISONS else value(expression)

    try:
        return condition(parse(text, names=tuple(names)))
    except LanguageError as error:
        raise EmulationError(f"Cannot read the formula {text[:80]!r}. {error}") from None
