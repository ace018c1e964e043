"""Saying why a formula is undefined: at which line and operation, and for which values."""

from collections.abc import Mapping

import numpy as np

from ..language import OPERATORS, Lines, Plan, Step
from ._cellwise import CELLWISE, Cells
from ._running import Value, leading_shape, run, walk
from ._structure import REARRANGE, Mask, picked

# A message gives the values of no more inputs than this.
_MOST_SHOWN = 8

Cell = tuple[int, ...]


def why_undefined(lines: Lines, plan: Plan, arrays: Mapping[str, Cells]) -> str | None:
    """A sentence on the first point at which a result is undefined, or None if there is no such point."""
    kinds = plan.inputs
    points = leading_shape(arrays, kinds)
    for name, value in run(plan, arrays).items():
        rank = len(plan.steps[plan.results[name]].kind.dims)
        bad = np.broadcast_to(value.is_undefined().any(axis=tuple(range(-rank, 0))), points)
        if bad.any():
            at = _first(bad)
            point = {}
            for key, array in arrays.items():
                own = array.shape[array.ndim - len(kinds[key].dims) :]
                point[key] = np.broadcast_to(array, (*points, *own))[at]
            return _explained(lines, plan, point, name)
    return None


def _first(mask: Mask) -> Cell:
    return tuple(int(k) for k in np.unravel_index(np.argmax(mask), mask.shape))


def _explained(lines: Lines, plan: Plan, point: Mapping[str, Cells], result: str) -> str:
    """Follow an undefined result at one point back to the step at which it began."""
    with np.errstate(all="ignore"):
        values = [value for _, _, value in walk(plan, point)]
    position = plan.results[result]
    cell = _first(values[position].is_undefined())
    while True:
        step = plan.steps[position]
        operands = [values[operand] for operand in step.operands]
        source = _source(step, operands, cell)
        if source is None:
            break
        position = step.operands[source[0]]
        cell = source[1]

    names = lines.free_names([plan.lines[position]])
    scalars = [f"{name}={_shown(point[name])}" for name in names if name in point and not point[name].ndim]
    where = f" at {', '.join(scalars[:_MOST_SHOWN])}" if scalars else ""
    in_cell = f", in the cell {list(cell)}" if cell else ""
    return f"The line {lines.shown(plan.lines[position])} is undefined{where}: {_cause(step, operands, cell)}{in_cell}."


def _own_cell(value: Value, cell: Cell) -> Cell:
    """The cell of an operand that has been broadcast."""
    return tuple(min(k, size - 1) for k, size in zip(cell, value.cells.shape, strict=True))


def _source(step: Step, operands: list[Value], cell: Cell) -> tuple[int, Cell] | None:
    """The operand, and its cell, that made this cell undefined. None if the step itself did."""
    if step.operation in CELLWISE:
        suspects = [(k, _own_cell(operand, cell)) for k, operand in enumerate(operands)]
        if step.operation == "where":
            condition = operands[0].cells[suspects[0][1]]
            suspects = [suspects[0 if np.isnan(condition) else 1 if condition else 2]]
    elif step.operation == "stack":
        suspects = [(cell[0], _own_cell(operands[cell[0]], cell[1:]))]
    elif step.operation in ("align", "index", "pick"):
        suspects = _moved_from(step, operands, cell)
    else:
        suspects = [(k, _first(operand.is_undefined())) for k, operand in enumerate(operands)]
    return next(((k, own) for k, own in suspects if operands[k].is_undefined()[own]), None)


def _moved_from(step: Step, operands: list[Value], cell: Cell) -> list[tuple[int, Cell]]:
    """The cell that a step moved to this one, or else the position that failed to pick one."""
    shape = operands[0].cells.shape
    numbers = np.arange(operands[0].cells.size).reshape(shape)
    if step.operation == "pick":
        number = picked(step, numbers, operands[1].cells, -1)[cell]
    else:
        number = REARRANGE[step.operation](step, numbers)[cell]
    return [(1, ())] if number < 0 else [(0, tuple(int(k) for k in np.unravel_index(number, shape)))]


def _shown(value: Cells) -> str:
    return repr(str(value)) if value.dtype.kind == "U" else f"{float(value):.6g}"


def _cause(step: Step, operands: list[Value], cell: Cell) -> str:
    """What went wrong in a step whose operands are defined."""
    operation = step.operation
    if operation == "input":
        return f'"{step.detail}" is not finite'
    if operation == "find":
        return f"the table has no entry for {_shown(operands[0].cells)}"
    if operation == "pick" and operands[0].masked is None:
        return f"{_shown(operands[1].cells)} is no index among {operands[0].cells.shape[step.detail]} values"
    if operation not in CELLWISE:
        is_masked = any(operand.masked is not None for operand in operands)
        return "it needs a cell that is masked" if is_masked else f"{operation} overflows"
    values = [_shown(operand.cells[_own_cell(operand, cell)]) for operand in operands]
    if operation in OPERATORS:
        left, right = (f"({value})" if value.startswith("-") else value for value in values)
        return f"{left} {OPERATORS[operation]} {right} is not a finite number"
    return f"{operation}({', '.join(values)}) is not a finite number"
