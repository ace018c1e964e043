"""What to write in place of an equality between continuous inputs, such as fractions that add up to 1."""

import json
from collections.abc import Mapping

from ..._expressions import Expression, as_text, names_in, parts_of
from ._inputs import Input, Span

_GENERAL_ADVICE = (
    "Remove one of them from the inputs, and calculate it from the others with a formula. For a + b + c == 1, add "
    'Model("mixture", Formula(c="1 - (a + b)")) and the constraint "a + b <= 1".'
)


def advice_on(equality: Expression | None, inputs: Mapping[str, Span]) -> str:
    """The model and the constraint that replace an equality, or an example if it is not given or cannot be solved."""
    if equality is None or len(names_in(equality)) < 2:
        return _GENERAL_ADVICE
    left, right = equality.operands
    for name in reversed(names_in(equality)):
        span = inputs[name]
        is_read_once = sum(part.name == name for part in parts_of(equality)) == 1
        if not isinstance(span, Input) or span.integer or not is_read_once:
            continue
        solution = _solved(name, left, right) if name in names_in(left) else _solved(name, right, left)
        if solution is not None:
            return _replacement(name, as_text(solution), span)
    return _GENERAL_ADVICE


def _solved(name: str, side: Expression, other: Expression) -> Expression | None:
    """Solve `side == other` for a name that stands once in `side`, if only sums and products lie over it."""
    if side.name == name:
        return other
    if side.operation not in ("Add", "Sub", "Mult", "Div"):
        return None
    first, second = side.operands
    inverse = {"Add": "Sub", "Sub": "Add", "Mult": "Div", "Div": "Mult"}[side.operation]
    if name in names_in(first):
        return _solved(name, first, Expression(inverse, (other, second)))
    if side.operation in ("Add", "Mult"):
        return _solved(name, second, Expression(inverse, (other, first)))
    return _solved(name, second, Expression(side.operation, (first, other)))


def _replacement(name: str, text: str, span: Input) -> str:
    lines = f"{{{_string(name)}: {_string(text)}}}"
    table = f"{{ {_string(name)} = {_string(text)} }}"
    low, high = (repr(end).removesuffix(".0") for end in (span.low, span.high))
    return (
        f'Remove "{name}" from the inputs, and calculate it with Model("balance", Formula({lines})). '
        f"In a campaign file, that is a table [models.balance] with formula = {table}. "
        f"Then keep it in its range with the constraint {_string(f'{low} <= {text} <= {high}')}."
    )


def _string(text: str) -> str:
    """The text in quotes, as both Python and TOML read it."""
    return json.dumps(text, ensure_ascii=False)
