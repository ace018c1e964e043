"""Conditions: how far points are from meeting one, and its parts as an optimiser needs them.

A condition's *shortfall* at a point is that distance. For `a + b <= 1` it is 0.5 where a + b is 1.5.
"""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from _linkgasp_common.evaluation import COMPARE
from _linkgasp_common.language import COMPARISONS, Expression, comparisons_in

from .._numerics import Array
from ._arithmetic import value_of

# The shortfall on the boundary of a strict inequality, where the sides are equal and yet the condition is broken.
_LEAST_SHORTFALL = 1e-300

_ZERO = Expression("Number", value=0)

_OPPOSITES = {"Lt": "GtE", "LtE": "Gt", "Gt": "LtE", "GtE": "Lt", "Eq": "NotEq", "NotEq": "Eq"}


def shortfall(condition: Expression, columns: Mapping[str, ArrayLike]) -> Array:
    """Zero at the points that meet the condition, and elsewhere the larger the further they are from meeting it.

    Where a side of a comparison is not a number, only != holds. Anything but a condition on the columns is a
    ValueError.

    Two values are stand-ins and no distances: `_LEAST_SHORTFALL` where the sides are equal, and infinity where one is
    NaN. `_variables/_region.py` tells them by their size, so they must stay outside its `_MEASURED_SHORTFALLS`.
    """
    try:
        with np.errstate(all="ignore"):
            return np.asarray(_shortfall(condition, columns, negated=False), dtype=float)
    except TypeError:
        raise ValueError("Text is compared with a number.") from None


def _shortfall(condition: Expression, columns: Mapping[str, ArrayLike], *, negated: bool) -> Array:
    """The shortfall of the condition or, if `negated`, of its opposite."""
    operation, operands, _ = condition
    if operation in COMPARISONS:
        return _gap(condition, columns, negated=negated)
    match operation:
        case "Name":
            return _gap(Expression("NotEq", (condition, _ZERO)), columns, negated=negated)
        case "Not":
            return _shortfall(operands[0], columns, negated=not negated)
        case "In" | "NotIn":
            equalities = tuple(comparisons_in(condition))
            return _shortfall(Expression("Or", equalities), columns, negated=negated != (operation == "NotIn"))
        case "And" | "Chain" | "Or":
            # By De Morgan's laws, negation swaps "all of them" and "any of them".
            needs_all = (operation != "Or") != negated
            parts = [_shortfall(part, columns, negated=negated) for part in operands]
            return functools.reduce(np.add if needs_all else np.minimum, parts)
    raise ValueError(f"{operation} is not a condition.")


def _gap(comparison: Expression, columns: Mapping[str, ArrayLike], *, negated: bool) -> Array:
    """The distance between a comparison's sides where it is broken. Texts are 1 apart."""
    left, right = (_side(side, columns) for side in comparison.operands)
    is_text = left.dtype.kind == "U"
    distance = 1.0 if is_text else np.nan_to_num(np.abs(np.subtract(left, right)), nan=np.inf, posinf=np.inf)
    met = COMPARE[comparison.operation](left, right) != negated
    return np.where(met, 0.0, np.maximum(distance, _LEAST_SHORTFALL))


def _side(side: Expression, columns: Mapping[str, ArrayLike]) -> Array | NDArray[np.str_]:
    """One side of a comparison, which alone in the language may be text."""
    if side.operation == "Text":
        return np.asarray(side.value)
    name = side.name
    if name is not None and name in columns and np.asarray(columns[name]).dtype.kind in "OUT":
        return np.asarray(columns[name], dtype=str)
    return value_of(side, columns)


def alternatives(
    condition: Expression, kept_whole: Callable[[Expression], bool], most: int, *, negated: bool = False
) -> list[tuple[Expression, ...]] | None:
    """The ways to meet a condition or its opposite, each as the parts that must then all hold. None if over `most`.

    A part is a comparison by <, <=, >, >= or ==, or one that is to be `kept_whole`, or something that is no condition.
    """
    operation, operands, _ = condition
    if operation == "Not":
        return alternatives(operands[0], kept_whole, most, negated=not negated)
    whole = Expression("Not", (condition,)) if negated else condition
    if kept_whole(whole):
        return [(whole,)]
    if operation in ("In", "NotIn"):
        equalities = tuple(comparisons_in(condition))
        return alternatives(Expression("Or", equalities), kept_whole, most, negated=negated != (operation == "NotIn"))
    if operation in COMPARISONS:
        comparison = _OPPOSITES[operation] if negated else operation
        return [(Expression(each, operands),) for each in (("Lt", "Gt") if comparison == "NotEq" else (comparison,))]
    if operation not in ("And", "Chain", "Or"):
        return [(whole,)]

    needs_all = (operation != "Or") != negated
    ways: list[tuple[Expression, ...]] = [()] if needs_all else []
    for operand in operands:
        its_ways = alternatives(operand, kept_whole, most, negated=negated)
        if its_ways is None:
            return None
        ways = [way + further for way in ways for further in its_ways] if needs_all else ways + its_ways
        if len(ways) > most:
            return None
    return ways


class Margin(NamedTuple):
    """A formula that must not be negative or, if `is_equality`, must be zero."""

    formula: Expression
    is_equality: bool


def margins(condition: Expression) -> list[Margin] | None:
    """A margin for each comparison in a condition such as "1 <= a < b". Strictness is lost.

    It is None unless the condition is one comparison, or a chain of them, by <, <=, >, >= and ==.
    """
    found = []
    for comparison in condition.operands if condition.operation == "Chain" else [condition]:
        if comparison.operation in ("Lt", "LtE"):
            sides = comparison.operands[::-1]
        elif comparison.operation in ("Gt", "GtE", "Eq"):
            sides = comparison.operands
        else:
            return None
        found.append(Margin(Expression("Sub", sides), is_equality=comparison.operation == "Eq"))
    return found
