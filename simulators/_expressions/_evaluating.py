"""The value of a formula, and the truth of a condition. NumPy is imported only when one is asked for."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from ._tree import Expression, comparisons_in

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Column = NDArray[Any]  # of floats or of text


class Function(NamedTuple):
    """A function of the language."""

    in_numpy: str  # its name there
    folds: bool = False  # whether it takes two or more arguments, in pairs from the left, and not just one

    def takes(self, count: int) -> bool:
        """Whether it can be given this many arguments."""
        return count >= 2 if self.folds else count == 1


FUNCTIONS = {
    "sin": Function("sin"),
    "cos": Function("cos"),
    "exp": Function("exp"),
    "log": Function("log"),
    "log10": Function("log10"),
    "sqrt": Function("sqrt"),
    "abs": Function("abs"),
    "min": Function("minimum", folds=True),
    "max": Function("maximum", folds=True),
}
OPERATORS: dict[str, Callable[..., "Column"]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "USub": operator.neg,
    "UAdd": operator.pos,
}
COMPARISONS: dict[str, Callable[..., "NDArray[np.bool_]"]] = {
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
    "Eq": operator.eq,
    "NotEq": operator.ne,
}


def evaluate(formula: Expression, columns: Mapping[str, "Column"]) -> "Column":
    """The value of a formula that has been checked. The caller decides what to do about NumPy's warnings."""
    import numpy as np

    if formula.operation == "Number":
        return np.array(formula.value, dtype=float)[()]
    if formula.operation == "Text":
        return np.asarray(formula.value)
    if formula.name is not None:
        return columns[formula.name]
    values = [evaluate(operand, columns) for operand in formula.operands]
    if formula.operation in OPERATORS:
        return OPERATORS[formula.operation](*values)
    function = FUNCTIONS[str(formula.value)]
    apply = getattr(np, function.in_numpy)
    return functools.reduce(apply, values) if function.folds else apply(*values)


def holds(condition: Expression, columns: Mapping[str, "Column"]) -> "NDArray[np.bool_]":
    """Whether a condition that has been checked is true at each point."""
    operation, operands, _ = condition
    match operation:
        case "Name":
            return evaluate(condition, columns) != 0
        case "Not":
            return ~holds(operands[0], columns)
        case "And" | "Chain":
            return functools.reduce(operator.and_, [holds(part, columns) for part in operands])
        case "Or":
            return functools.reduce(operator.or_, [holds(part, columns) for part in operands])
        case "In" | "NotIn":
            among = holds(Expression("Or", tuple(comparisons_in(condition))), columns)
            return among if operation == "In" else ~among
    left, right = operands
    return COMPARISONS[operation](evaluate(left, columns), evaluate(right, columns))
