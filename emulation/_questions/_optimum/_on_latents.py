"""Rewriting a constraint on a class or a bounded output as one on its latent GaSPs, which a search can follow."""

from __future__ import annotations

import numpy as np

from ..._expressions import Expression, evaluate, names_in, shortfall
from ..._graph import LinkedGaSP
from ..._sampling import ClassEvent, clipped_latent, is_class

_REVERSED = {"Lt": "Gt", "LtE": "GtE", "Gt": "Lt", "GtE": "LtE", "Eq": "Eq", "NotEq": "NotEq"}
_NUMBERS = {value: Expression("Number", value=value) for value in (-1, 0, 1)}


def on_latents(emulator: LinkedGaSP, condition: Expression) -> Expression:
    """Return the same condition in terms of latents, as far as that is possible. Nonsense is a ValueError."""
    names = names_in(condition)
    classes = [name for name in names if is_class(emulator, name)]
    if classes and len(names) == 1:
        choices = emulator.encoding(names[0]).choices
        is_met = shortfall(condition, {names[0]: np.array(choices)}) == 0
        event = ClassEvent.of(emulator, names[0], np.flatnonzero(is_met).tolist())
        return event.condition() if event else _as_step(condition)
    if condition.operation in ("And", "Or", "Not", "Chain"):
        return condition._replace(operands=tuple(on_latents(emulator, each) for each in condition.operands))
    if classes and condition.operation in ("Eq", "NotEq", "In", "NotIn"):
        return _as_step(condition)
    return _past_bounds(emulator, condition) if condition.operation in _REVERSED else condition


def _as_step(condition: Expression) -> Expression:
    """Return the comparison with zero of a number that is 1 where a condition holds, and otherwise -1."""
    return Expression("GtE", (Expression("Call", (condition, _NUMBERS[1], _NUMBERS[-1]), "where"), _NUMBERS[0]))


def _past_bounds(emulator: LinkedGaSP, comparison: Expression) -> Expression:
    """Compare a bounded variable's latent with a number in its place, if the two comparisons always agree."""
    operation = comparison.operation
    variable, number = comparison.operands
    if not variable.name:
        operation = _REVERSED[operation]
        number, variable = comparison.operands
    latent = clipped_latent(emulator, variable.name) if variable.name and not names_in(number) else None
    if not latent:
        return comparison
    encoding = emulator.encoding(str(variable.name))
    level = float(evaluate(number, {}))
    low = -np.inf if encoding.low is None else encoding.low
    high = np.inf if encoding.high is None else encoding.high
    if level == low:
        on_latent = {"LtE": "LtE", "Eq": "LtE", "Gt": "Gt", "NotEq": "Gt"}.get(operation)
    elif level == high:
        on_latent = {"GtE": "GtE", "Eq": "GtE", "Lt": "Lt", "NotEq": "Lt"}.get(operation)
    else:
        on_latent = operation if low < level < high else None
    return Expression(on_latent, (Expression.named(latent), number)) if on_latent else comparison
