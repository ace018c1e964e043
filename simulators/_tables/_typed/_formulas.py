"""Telling which of a sheet's formulas have no true result stored with them.

A library that writes a workbook cannot calculate it. It stores no result, or a 0 in place of one, and marks the
workbook to be calculated when it is opened. A workbook that is calculated only on demand may hold old results.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from openpyxl.utils import column_index_from_string

from ._xlsx import Formula, Place, Sheet, is_true

_CELL = r"\$?[A-Z]{1,3}\$?\d{1,7}"
_REFERENCE = re.compile(rf"(?<![\w.$])(?P<first>{_CELL})(?::(?P<last>{_CELL}))?(?![\w(.])")
# Only a formula of these characters and no greater length is worked out, and only over ranges of so few cells.
_PLAIN = re.compile(r"[A-Z\d$.,:+\-*/^() ]{1,500}")
_LARGEST_RANGE = 100
# A spreadsheet reads -2^2 as 4 and 2^3^2 as 64, and Python does not.
_ODD_POWERS = re.compile(r"(^|[-+*/(^,]) *-.*\^|\^.*\^")
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    "ABS": abs,
    "SQRT": math.sqrt,
    "POWER": math.pow,
    "EXP": math.exp,
    "LN": math.log,
    "LOG10": math.log10,
    "SIN": math.sin,
    "COS": math.cos,
    "PI": lambda: math.pi,
    "SUM": lambda *values: math.fsum(values),
    "AVERAGE": lambda *values: math.fsum(values) / len(values),
    "PRODUCT": lambda *values: math.prod(values),
    "MIN": lambda *values: min(values),
    "MAX": lambda *values: max(values),
}
# These can give a result that is nothing but rounding error, which a spreadsheet may show as 0.
_MAY_CANCEL = (ast.Add, ast.Sub, "SUM", "AVERAGE", "LN", "LOG10", "SIN", "COS")
_CANCELLATION = 1e-13  # of the largest operand, since a spreadsheet keeps 15 digits
# A stored result is up to date if it is this close to the formula's value.
_RELATIVE_TOLERANCE = 1e-9


def without_results(sheet: Sheet, calculation: Mapping[str, str]) -> set[Place]:
    """The cells whose formulas were never calculated, or not since their inputs changed.

    A doubtful result of a plain formula is checked by working it out. For other formulas, the workbook's marks decide.
    """
    if not sheet.formulas:
        return set()
    is_manual = calculation.get("calcMode") == "manual"
    may_be_old = is_manual and not is_true(calculation.get("calcOnSave", "1"))
    is_marked = is_true(calculation.get("fullCalcOnLoad")) or not is_true(calculation.get("calcCompleted", "1"))
    rounds_as_shown = not is_true(calculation.get("fullPrecision", "1"))
    # A writer that gave some of a column's formulas their results is taken to have given them all.
    columns_with_results = {place[1] for place in sheet.formulas if sheet.values.get(place) not in (None, 0, "0")}

    known: dict[Place, Any] = {place: sheet.values[place] for place in sheet.values.keys() - sheet.formulas.keys()}
    found = set()
    for place, formula in sheet.formulas.items():
        stored: Any = sheet.values.get(place)
        may_be_placeholder = stored in (0, "0")
        is_checked = (may_be_placeholder or is_manual) and type(stored) in (int, float) and not rounds_as_shown
        values = _worked_out(formula, place, known) if is_checked else []
        if values:
            is_true_result = any(math.isclose(value, stored, rel_tol=_RELATIVE_TOLERANCE) for value in values)
        else:
            is_placeholder = is_marked and may_be_placeholder and place[1] not in columns_with_results
            is_true_result = not (may_be_old or is_placeholder)
        if stored is not None and is_true_result:
            known[place] = stored
        else:
            found.add(place)
    return found


def _worked_out(formula: Formula, place: Place, known: Mapping[Place, Any]) -> list[float]:
    """What a formula gives in this cell, with rounding error left and removed. It is empty if that cannot be told."""
    if not _PLAIN.fullmatch(formula.text) or _ODD_POWERS.search(formula.text):
        return []

    def numbers_at(reference: re.Match[str]) -> str:
        top, left = _moved(reference["first"], formula.origin, place)
        bottom, right = _moved(reference["last"] or reference["first"], formula.origin, place)
        rows = range(top, bottom + 1)
        columns = range(left, right + 1)
        if not 0 < len(rows) * len(columns) <= _LARGEST_RANGE:
            raise ValueError(reference[0])
        values = [known[row, column] for row in rows for column in columns]
        if not all(type(value) in (int, float) for value in values):  # each function has its own way with other cells
            raise ValueError(reference[0])
        listed = ",".join(f"({float(value)!r})" for value in values)
        return f"*[{listed}]" if reference["last"] else listed

    try:
        expression = _REFERENCE.sub(numbers_at, formula.text).replace("^", "**")
        tree = ast.parse(expression.strip(), mode="eval").body
        return [_evaluated(tree, cancellation) for cancellation in (0.0, _CANCELLATION)]
    except (ValueError, TypeError, KeyError, SyntaxError, ArithmeticError, RecursionError):
        return []


def _moved(cell: str, origin: Place, place: Place) -> Place:
    """The cell that a reference means, once its formula has been filled from `origin` to `place`. A $ holds it."""
    ((fixed_column, letters, fixed_row, digits),) = re.findall(r"(\$?)([A-Z]+)(\$?)(\d+)", cell)
    row = int(digits) + (0 if fixed_row else place[0] - origin[0])
    column = column_index_from_string(letters) + (0 if fixed_column else place[1] - origin[1])
    return row, column


def _evaluated(node: ast.expr, cancellation: float) -> float:
    kind: Any
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.UnaryOp(op=op, operand=operand):
            return _OPERATORS[type(op)](_evaluated(operand, cancellation))
        case ast.BinOp(left=left, op=op, right=right):
            kind = type(op)
            function = _OPERATORS[kind]
            operands = [left, right]
        case ast.Call(func=ast.Name(id=kind), args=arguments):
            function = _FUNCTIONS[kind]
            operands = [cell for argument in arguments for cell in _cells_of(argument)]
        case _:
            raise ValueError("It is no plain formula.")
    values = [_evaluated(operand, cancellation) for operand in operands]
    result = function(*values)
    return 0.0 if kind in _MAY_CANCEL and abs(result) < cancellation * max(map(abs, values)) else result


def _cells_of(argument: ast.expr) -> list[ast.expr]:
    """A range stands as `*[...]`."""
    if isinstance(argument, ast.Starred) and isinstance(argument.value, ast.List):
        return argument.value.elts
    return [argument]
