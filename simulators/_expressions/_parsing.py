"""From text to a tree. Text comes from files, so Python only parses it and never runs it."""

import ast
import functools
import sys
from collections.abc import Collection

from ._evaluating import COMPARISONS, FUNCTIONS, OPERATORS
from ._quoting import as_known, with_stand_ins
from ._tree import Expression

# These bound the time to read a formula, and the recursion over its tree. `emulation` has the same limits.
MOST_CHARACTERS = 2000
MOST_DEPTH = 200


class TooDeepError(ValueError):
    """An expression has more than `MOST_DEPTH` levels."""


@functools.lru_cache(maxsize=256)
def parse(text: str, names: tuple[str, ...] = ()) -> Expression:
    """The tree of a formula or a condition that may read these `names`. A text beyond the limits is a ValueError.

    A part that is outside the language becomes an "Unreadable" node, which the caller's checks must refuse.
    """
    if len(text) > MOST_CHARACTERS:
        raise ValueError("The text is too long.")
    tree = _read(text, names, bare=())
    if _is_understood(tree, names):
        return tree
    written = [name for name in names if name in text and name not in ("and", "or", "not", "in")]
    return _read(text, names, bare=[name for name in written if not _is_understood(_read(name, names, ()), names)])


def _is_understood(tree: Expression, names: Collection[str]) -> bool:
    """Whether a tree has only the language's own operations and functions, and these names."""
    if tree.operation == "Unreadable" or (tree.operation == "Call" and tree.value not in ("mean", *FUNCTIONS)):
        return False
    return tree.name in (None, *names) and all(_is_understood(operand, names) for operand in tree.operands)


def _read(text: str, names: Collection[str], bare: Collection[str]) -> Expression:
    """Parse with stand-ins for the names in backticks and the `bare` ones, and then put those names back."""
    source, stand_ins = with_stand_ins(text, bare)
    try:
        syntax = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):  # the last two are how the parser refuses depth
        return Expression("Unreadable")
    for node in ast.walk(syntax):
        if isinstance(node, ast.Name) and node.id not in FUNCTIONS:
            node.id = as_known(stand_ins.get(node.id, node.id), names)
    return _tree(syntax, depth=1)


def _kind(node: ast.AST) -> str:
    return type(node).__name__


def _tree(node: ast.expr, depth: int) -> Expression:
    """The grammar: each case is one form that the language has."""
    if depth > MOST_DEPTH:
        raise TooDeepError
    value = ""
    match node:
        case ast.Constant(int() | float() as number) if number <= sys.float_info.max:
            return Expression("Number", value=number)
        case ast.Constant(str() as text):
            return Expression("Text", value=text)
        case ast.Name(name):
            return Expression("Name", value=name)
        case ast.BinOp(left, op, right) if _kind(op) in OPERATORS:
            operation = _kind(op)
            parts = [left, right]
        case ast.UnaryOp(ast.USub() | ast.UAdd() | ast.Not() as sign, operand):
            operation = _kind(sign)
            parts = [operand]
        case ast.Call(ast.Name(value), parts, []):
            operation = "Call"
        case ast.Call(ast.Name("max" | "min" | "mean" as value), [ast.Name()] as parts):
            operation = "Call"  # a field's summary is over all its cells, and any keyword, such as axis, is passed over
        case ast.BoolOp(joint, parts):
            operation = _kind(joint)
        case ast.Tuple(parts) | ast.List(parts):
            operation = _kind(node)
        case ast.Compare(left, [ast.In() | ast.NotIn() as test], [ast.Tuple([_, *_]) | ast.List([_, *_]) as items]):
            operation = _kind(test)
            parts = [left, items]
        case ast.Compare(left, tests, rights) if all(_kind(test) in COMPARISONS for test in tests):
            sides = [_tree(side, depth + 1) for side in (left, *rights)]
            pairs = [Expression(_kind(test), (sides[k], sides[k + 1])) for k, test in enumerate(tests)]
            return pairs[0] if len(pairs) == 1 else Expression("Chain", tuple(pairs))
        case _:
            return Expression("Unreadable")
    operands = [_tree(part, depth + 1) for part in parts]
    return Expression(operation, tuple(operands), value)
