"""From text to a tree. Text comes from stored files, so Python only parses it and never runs it."""

import ast
import functools
import sys
from collections.abc import Collection, Mapping

from .._errors import EmulationError
from ._operations import COMPARISONS, FUNCTIONS, OPERATORS
from ._quoting import as_known, quoted, respelt, with_stand_ins
from ._tree import Expression

# These bound the time to read a formula, and the recursion over its tree. `simulators` has the same limits.
MOST_CHARACTERS = 2000
MOST_DEPTH = 200

# The last two are how Python's parser refuses a text that is nested too deeply.
_PARSER_ERRORS = (SyntaxError, ValueError, RecursionError, MemoryError)

# These are never read as a bare name, whatever the variables are called.
_WORDS_OF_THE_LANGUAGE = ("and", "or", "not", "in")


@functools.lru_cache(maxsize=256)
def parse(text: str, what: str = "formula", names: tuple[str, ...] = ()) -> Expression:
    """The tree of a formula or a condition.

    `names` are those that it may read. One that is not one word needs no backticks, unless it is a formula in the rest.

    A text beyond the limits is an EmulationError, which calls it a `what`. Nothing else is refused here. A part that
    is outside the language becomes an "Unreadable" node, which cannot be evaluated, so a caller can check the names
    first and word the refusal itself.
    """
    if len(text) > MOST_CHARACTERS:
        raise EmulationError(
            f'The {what} "{text[:40]}..." is over the {MOST_CHARACTERS:,} characters that a formula may have.'
        )
    return _read(text, what, names, _bare_names(text, what, names))


def with_new_names(text: str, new_names: Mapping[str, str]) -> str:
    """A formula with its names replaced and its spacing kept. `new_names` has all that it may read."""
    return respelt(text, new_names, _bare_names(text, "formula", new_names))


def _bare_names(text: str, what: str, names: Collection[str]) -> list[str]:
    """The names that are not one word, and that the text can only mean by their bare spelling."""
    if _is_understood(_read(text, what, names, bare=()), names):
        return []
    written = [name for name in names if name in text and name not in _WORDS_OF_THE_LANGUAGE]
    return [name for name in written if not _is_understood(_read(name, what, names, bare=()), names)]


def _is_understood(tree: Expression, names: Collection[str]) -> bool:
    """Whether a tree has only the language's own operations and functions, and these names."""
    if tree.name is not None:
        return tree.name in names
    if tree.operation == "Unreadable" or tree.function not in (None, "mean", *FUNCTIONS):
        return False
    return all(_is_understood(operand, names) for operand in tree.operands)


def _read(text: str, what: str, names: Collection[str], bare: Collection[str]) -> Expression:
    """Parse with stand-ins for the awkward names, and then put those names back."""
    source, stand_ins = with_stand_ins(text, bare)
    syntax = _syntax(source)
    if syntax is None:
        return Expression("Unreadable", value=text.strip())
    if _depth(syntax) > MOST_DEPTH:
        raise EmulationError(f'The {what} "{text[:40]}..." is more than {MOST_DEPTH} operations deep. Split it up.')

    def restored(part: Expression) -> Expression:
        value = part.value
        if part.name is not None:
            value = as_known(stand_ins.get(part.name, part.name), names)
        elif part.operation == "Unreadable":
            for stand_in, name in stand_ins.items():
                value = str(value).replace(stand_in, quoted(name))
        return Expression(part.operation, tuple([restored(operand) for operand in part.operands]), value)

    return restored(_tree(syntax, source))


def _syntax(source: str) -> ast.expr | None:
    """Python's own syntax tree, or None if the text is no Python expression."""
    try:
        return ast.parse(source, mode="eval").body
    except _PARSER_ERRORS:
        return None


def _depth(syntax: ast.expr) -> int:
    """The number of levels in a syntax tree, counted without recursion."""
    depth = 0
    level = [syntax]
    while level:
        depth += 1
        level = [child for node in level for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    return depth


def _kind(node: ast.AST) -> str:
    return type(node).__name__


def _tree(node: ast.expr, source: str) -> Expression:
    """The grammar: each case is one form that the language has."""
    value = ""
    match node:
        case ast.Constant(int() | float() as number) if number <= sys.float_info.max:
            return Expression("Number", value=number)
        case ast.Constant(str() as text):
            return Expression("Text", value=text)
        case ast.Name(name):
            return Expression.named(name)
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
            sides = [_tree(side, source) for side in (left, *rights)]
            pairs = [Expression(_kind(test), (sides[k], sides[k + 1])) for k, test in enumerate(tests)]
            return pairs[0] if len(pairs) == 1 else Expression("Chain", tuple(pairs))
        case _:
            return _unreadable(node, source)
    operands = [_tree(part, source) for part in parts]
    return Expression(operation, tuple(operands), value)


def _unreadable(node: ast.expr, source: str) -> Expression:
    """The node for a part that is outside the language. It keeps the names, of which a caller may have more to say."""
    parts = list(ast.walk(node))
    called = {id(part.func) for part in parts if isinstance(part, ast.Call)}
    names = [Expression.named(part.id) for part in parts if isinstance(part, ast.Name) and id(part) not in called]
    return Expression("Unreadable", tuple(names), ast.get_source_segment(source, node) or source)


def called_name(text: str) -> str | None:
    """The name that a text such as "norm(1, scale=0.2)" calls, or None if the text is no such call."""
    match _syntax(text.strip()):
        case ast.Call(ast.Name(name)):
            return name
    return None


def literal_arguments(text: str) -> tuple[list[object], dict[str, object]]:
    """The positional and keyword arguments of such a call. Unless they are all literals, it is a ValueError.

    The limits on formulas do not apply, since an argument may be a whole matrix.
    """
    call = _syntax(text.strip())
    if not isinstance(call, ast.Call):
        raise ValueError("The text is not a call.")
    try:
        positional = [ast.literal_eval(argument) for argument in call.args]
        keywords = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
    except (*_PARSER_ERRORS, TypeError, OverflowError):
        raise ValueError("An argument is not a literal.") from None
    return positional, keywords
