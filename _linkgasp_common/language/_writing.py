"""From a tree back to text."""

from typing import NamedTuple

from ._quoting import quoted
from ._tree import Expression


class _Notation(NamedTuple):
    symbol: str
    precedence: int  # as in Python: the higher binds the tighter


_COMPARISON_PRECEDENCE = 4
_ATOM_PRECEDENCE = 9
_NOTATION = {
    "Unreadable": _Notation("", 0),
    "Or": _Notation("or", 1),
    "And": _Notation("and", 2),
    "Not": _Notation("not ", 3),
    "Chain": _Notation("", _COMPARISON_PRECEDENCE),
    "Lt": _Notation("<", _COMPARISON_PRECEDENCE),
    "LtE": _Notation("<=", _COMPARISON_PRECEDENCE),
    "Gt": _Notation(">", _COMPARISON_PRECEDENCE),
    "GtE": _Notation(">=", _COMPARISON_PRECEDENCE),
    "Eq": _Notation("==", _COMPARISON_PRECEDENCE),
    "NotEq": _Notation("!=", _COMPARISON_PRECEDENCE),
    "In": _Notation("in", _COMPARISON_PRECEDENCE),
    "NotIn": _Notation("not in", _COMPARISON_PRECEDENCE),
    "Add": _Notation("+", 5),
    "Sub": _Notation("-", 5),
    "Mult": _Notation("*", 6),
    "Div": _Notation("/", 6),
    "FloorDiv": _Notation("//", 6),
    "Mod": _Notation("%", 6),
    "USub": _Notation("-", 7),
    "UAdd": _Notation("+", 7),
    "Pow": _Notation("**", 8),
}


def as_text(expression: Expression) -> str:
    """Text that parses to this tree."""
    return _text(expression, 0)


def _text(expression: Expression, least_precedence: int) -> str:
    """The text, in brackets if its operation binds less tightly than its place needs."""
    operation, operands, value = expression
    symbol, precedence = _NOTATION.get(operation, _Notation("", _ATOM_PRECEDENCE))
    match operation:
        case "Number" | "Text":
            text = repr(value)
        case "Name":
            text = quoted(str(value))
        case "Unreadable" | "Constant" | "Absent":
            text = str(value)
        case "Keyword":
            text = f"{value}={_text(operands[0], 0)}"
        case "Slice":
            text = ":".join([_text(operand, 0) for operand in operands]).removesuffix(":")
        case "Subscript":
            indices = ", ".join([_text(operand, 0) for operand in operands[1:]])
            text = f"{_text(operands[0], precedence)}[{indices}]"
        case "Dict":
            texts = [_text(operand, 0) for operand in operands]
            text = "{" + ", ".join(f"{key}: {item}" for key, item in zip(texts[::2], texts[1::2], strict=True)) + "}"
        case "Call" | "Tuple" | "List":
            items = ", ".join([_text(operand, 0) for operand in operands])
            if operation == "Tuple" and len(operands) == 1:
                items += ","
            text = f"[{items}]" if operation == "List" else f"{value}({items})"
        case "Not" | "USub" | "UAdd":
            text = symbol + _text(operands[0], precedence)
        case "Chain":
            text = _text(operands[0], precedence)
            for comparison in operands[1:]:
                text += f" {_NOTATION[comparison.operation].symbol} {_text(comparison.operands[1], precedence + 1)}"
        case "Add" | "Sub" | "Mult" | "Div" | "FloorDiv" | "Mod":  # these group from the left
            text = f"{_text(operands[0], precedence)} {symbol} {_text(operands[1], precedence + 1)}"
        case "Pow":  # this groups from the right
            text = f"{_text(operands[0], precedence + 1)} {symbol} {_text(operands[1], precedence)}"
        case _:
            text = f" {symbol} ".join([_text(operand, precedence + 1) for operand in operands])
    return f"({text})" if precedence < least_precedence else text
