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

_REFERENCE = re.compile(r"(?<![\w.])(\$?)([A-Z]{1,3})(\$?)(\d{1,7})(?![\w(.])")
# Only a formula of these characters, and of no greater length, is worked out. It has no range and no function.
_ARITHMETIC = re.compile(r"[A-Z\d$.+\-*/^() ]{1,500}")
# A spreadsheet reads -2^2 as 4 and 2^3^2 as 64, and Python does not.
_ODD_POWERS = re.compile(r"(^|[-+*/(^]) *-.*\^|\^.*\^")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
# A spreadsheet shows 15 digits, and makes 0 of a sum whose terms cancel in about so many.
_CANCELLATION = 1e-13
# A stored result is up to date if it is this close to the formula's value.
_RELATIVE_TOLERANCE = 1e-9


def without_results(sheet: Sheet, calculation: Mapping[str, str]) -> set[Place]:
    """The cells whose formulas were never calculated, or not since their inputs changed.

    Plain arithmetic is checked by working it out. For other formulas, the workbook's marks decide.
    """
    is_manual = calculation.get("calcMode") == "manual"
    may_be_old = is_manual and not is_true(calculation.get("calcOnSave", "1"))
    is_marked = is_true(calculation.get("fullCalcOnLoad")) or not is_true(calculation.get("calcCompleted", "1"))
    rounds_as_shown = not is_true(calculation.get("fullPrecision", "1"))
    # A writer that gave some of a column's formulas their results is taken to have given them all.
    columns_with_results = {place[1] for place in sheet.formulas if sheet.values.get(place) not in (None, 0, "0")}

    found: set[Place] = set()
    pending = set(sheet.formulas)
    for place, formula in sheet.formulas.items():
        stored = sheet.values.get(place)
        may_be_placeholder = stored in (0, "0")
        is_checked = (may_be_placeholder or is_manual) and type(stored) in (int, float) and not rounds_as_shown
        value = _value(formula, place, sheet, doubtful=(found, pending)) if is_checked else None
        if stored is None:
            is_missing = True
        elif value is not None:
            is_missing = not math.isclose(value, float(stored), rel_tol=_RELATIVE_TOLERANCE)
        else:
            is_missing = may_be_old or (is_marked and may_be_placeholder and place[1] not in columns_with_results)
        if is_missing:
            found.add(place)
        pending.remove(place)
    return found


def _value(formula: Formula, place: Place, sheet: Sheet, doubtful: tuple[set[Place], set[Place]]) -> float | None:
    """What a formula gives in this cell, or None if it is more than arithmetic on cells whose numbers are known."""
    if not _ARITHMETIC.fullmatch(formula.text) or _ODD_POWERS.search(formula.text):
        return None

    def number_at(reference: re.Match[str]) -> str:
        fixed_column, letters, fixed_row, digits = reference.groups()
        row = int(digits) + (0 if fixed_row else place[0] - formula.origin[0])
        column = column_index_from_string(letters) + (0 if fixed_column else place[1] - formula.origin[1])
        value = sheet.values.get((row, column), 0)
        if isinstance(value, str) or any((row, column) in cells for cells in doubtful):
            raise ValueError(reference[0])
        return f"({float(value)!r})"

    try:
        expression = _REFERENCE.sub(number_at, formula.text).replace("^", "**")
        return _evaluated(ast.parse(expression.strip(), mode="eval").body)
    except (ValueError, SyntaxError, ArithmeticError, RecursionError):
        return None


def _evaluated(node: ast.expr) -> float:
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return float(node.value)
    if isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
        return _OPERATORS[type(node.op)](_evaluated(node.operand))
    if not (isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS):
        raise ValueError("It is not arithmetic.")
    left = _evaluated(node.left)
    result = _OPERATORS[type(node.op)](left, _evaluated(node.right))
    cancels = isinstance(node.op, ast.Add | ast.Sub) and abs(result) < _CANCELLATION * abs(left)
    return 0.0 if cancels else result
