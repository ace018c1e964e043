"""Reading a constraint, and its truth at some points. NumPy is imported only when that is asked for."""

import functools
import operator
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from _linkgasp_common.language import Expression, bare_names, comparisons_in, read

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Column = NDArray[Any]  # of floats or of text


@functools.lru_cache(maxsize=256)
def parse(text: str, names: tuple[str, ...] = ()) -> Expression:
    """The tree of an expression that may read these `names`. A part outside the language is an "Unreadable" node."""
    return read(text, names, bare_names(text, names))


def evaluate(formula: Expression, columns: Mapping[str, "Column"]) -> "Column":
    """The value of one side of a comparison that has been checked."""
    import numpy as np

    from _linkgasp_common.evaluation import run, scalar_plan

    if formula.operation == "Text":
        return np.asarray(formula.value)
    if formula.name is not None:
        return columns[formula.name]
    return run(*scalar_plan(formula, columns))[""].cells


def holds(condition: Expression, columns: Mapping[str, "Column"]) -> "NDArray[np.bool_]":
    """Whether a condition that has been checked is true at each point. Where a side is undefined, only != holds."""
    from _linkgasp_common.evaluation import COMPARE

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
    return COMPARE[operation](evaluate(left, columns), evaluate(right, columns))
