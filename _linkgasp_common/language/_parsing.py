"""From text to a tree. Text comes from stored files, so Python only parses it and never runs it."""

import ast
import itertools
import re
import sys
from collections.abc import Collection

from ._quoting import as_known, quoted, with_stand_ins
from ._tree import Expression, parts_of
from ._vocabulary import COMPARISONS, CONSTANTS, MOST_DEPTH, OPERATORS, REDUCTIONS, SCANS, TooDeepError

# The last two are how Python's parser refuses a text that is nested too deeply.
PARSER_ERRORS = (SyntaxError, ValueError, RecursionError, MemoryError)

# These are never read as a bare name, whatever the variables are called.
_WORDS_OF_THE_LANGUAGE = ("and", "or", "not", "in")

# A variable whose name is written with any other operation or function, such as "T[0]" or "tan(x)", may stand bare.
# Stored constraints rely on that, so these lists must not grow with the language.
_PLAIN_FUNCTIONS = (None, "sin", "cos", "exp", "log", "log10", "sqrt", "abs", "min", "max", "mean")
_NOT_PLAIN = ("Unreadable", "Constant", "FloorDiv", "Subscript", "Dict")

_ABSENT = Expression("Absent")


def bare_names(text: str, names: Collection[str]) -> list[str]:
    """The names that are not one word, and that the text can only mean by their bare spelling."""
    if _is_plain(read(text, names), names):
        return []
    written = [name for name in names if name in text and name not in _WORDS_OF_THE_LANGUAGE]
    return [name for name in written if not _is_plain(read(name, names), names)]


def _is_plain(tree: Expression, names: Collection[str]) -> bool:
    """Whether a tree has only plain operations and functions, and these names."""
    return all(
        part.operation not in _NOT_PLAIN
        and part.function in _PLAIN_FUNCTIONS
        and part.name in (None, *names)
        and _has_plain_keywords(part)
        for part in parts_of(tree)
    )


def _has_plain_keywords(part: Expression) -> bool:
    """Whether any keyword follows a name, as in max(T, axis=0). In max(2, a=b), "a=b" may be a variable."""
    return all(operand.operation != "Keyword" for operand in part.operands) or part.operands[0].name is not None


def read(text: str, names: Collection[str] = (), bare: Collection[str] = ()) -> Expression:
    """The tree of a text that may read these `names`, of which the `bare` ones need no backticks.

    A variable among the `names` hides a constant of the same name. A part that is outside the language becomes an
    "Unreadable" node, so a caller can check the names first and word the refusal itself.
    """
    source, stand_ins = with_stand_ins(text, bare)
    syntax = python_syntax(source)
    if syntax is None:
        return Expression("Unreadable", value=text.strip())
    if _depth(syntax) > MOST_DEPTH:
        raise TooDeepError(f"It is more than {MOST_DEPTH} operations deep. Split it up.")
    return _Grammar(source, stand_ins, names).tree(syntax)


def python_syntax(source: str) -> ast.expr | None:
    """Python's own syntax tree, or None if the text is no Python expression."""
    try:
        return ast.parse(source, mode="eval").body
    except PARSER_ERRORS:
        return None


def _depth(syntax: ast.expr) -> int:
    """The number of levels in a syntax tree, counted without recursion."""
    depth = 0
    level: list[ast.AST] = [syntax]
    while level:
        depth += 1
        children = (child for node in level for child in ast.iter_child_nodes(node))
        level = [child for child in children if isinstance(child, ast.expr | ast.keyword)]
    return depth


def _kind(node: ast.AST) -> str:
    return type(node).__name__


class _Grammar:
    """Turns Python's syntax tree of one source into the language's, with the names that its stand-ins stand for."""

    def __init__(self, source: str, stand_ins: dict[str, str], names: Collection[str]) -> None:
        self._source = source.encode()  # Python counts a node's columns in bytes
        self._row_starts = [0, *itertools.accumulate(map(len, self._source.splitlines(keepends=True)))]
        self._stand_ins = stand_ins
        self._names = names

    def tree(self, node: ast.AST | None, *, shared: bool = False) -> Expression:
        """Each case is one form that the language has. The middle of a chain is `shared` by two comparisons."""
        value = ""
        parts: list[ast.AST | None]
        match node:
            case None:
                return _ABSENT
            case ast.Constant(int() | float() as number) if number <= sys.float_info.max:
                return Expression("Number", value=number)
            case ast.Constant(str() as text):
                return Expression("Text", value=text)
            case ast.Name(word):
                return self._word(word)
            case ast.BinOp(left, op, right) if _kind(op) in OPERATORS:
                operation = _kind(op)
                parts = [left, right]
            case ast.UnaryOp(ast.USub() | ast.UAdd() | ast.Not() as sign, operand):
                operation = _kind(sign)
                parts = [operand]
            case ast.Call(ast.Name(value), arguments, keywords) if not keywords or _takes_keywords(value, arguments):
                operation = "Call"
                parts = [*arguments, *keywords]
            case ast.keyword(keyword, given):
                operation = "Keyword"
                value = keyword or "**"
                parts = [given]
            case ast.IfExp(test, body, otherwise):
                operation = "Call"
                value = "where"
                parts = [test, body, otherwise]
            case ast.BoolOp(joint, conditions):
                operation = _kind(joint)
                parts = [*conditions]
            case ast.Tuple(items) | ast.List(items):
                operation = _kind(node)
                parts = [*items]
            case ast.Dict(keys, items) if keys and None not in keys:
                operation = "Dict"
                parts = [part for entry in zip(keys, items, strict=True) for part in entry]
            case ast.Subscript(whole, index):
                operation = "Subscript"
                parts = [whole, *index.elts] if isinstance(index, ast.Tuple) and index.elts else [whole, index]
            case ast.Slice(start, stop, step):
                operation = "Slice"
                parts = [start, stop, step]
            case ast.Compare(left, [ast.In() | ast.NotIn() as among], [ast.Tuple([_, *_]) | ast.List([_, *_]) as some]):
                operation = _kind(among)
                parts = [left, some]
            case ast.Compare(left, [compare], [right]) if _kind(compare) in COMPARISONS:
                operation = _kind(compare)
                parts = [left, right]
            # A chain in the middle of a chain is left out, since each such level would double the tree.
            case ast.Compare(left, tests, rights) if not shared and all(_kind(test) in COMPARISONS for test in tests):
                middles = [self.tree(side, shared=True) for side in rights[:-1]]
                sides = [self.tree(left), *middles, self.tree(rights[-1])]
                pairs = [Expression(_kind(test), (sides[k], sides[k + 1])) for k, test in enumerate(tests)]
                return Expression("Chain", tuple(pairs))
            case _:
                assert isinstance(node, ast.expr)
                return self._unreadable(node)
        return Expression(operation, tuple([self.tree(part, shared=shared) for part in parts]), value)

    def _word(self, word: str) -> Expression:
        if word in CONSTANTS and word not in self._names:
            return Expression("Constant", value=word)
        return Expression.named(as_known(self._stand_ins.get(word, word), self._names))

    def _unreadable(self, node: ast.expr) -> Expression:
        """The node for a part that is outside the language. It keeps the names, of which a caller may say more."""
        parts = list(ast.walk(node))
        called = {id(part.func) for part in parts if isinstance(part, ast.Call)}
        names = [self._word(part.id) for part in parts if isinstance(part, ast.Name) and id(part) not in called]
        assert node.end_lineno is not None and node.end_col_offset is not None
        start = self._row_starts[node.lineno - 1] + node.col_offset
        end = self._row_starts[node.end_lineno - 1] + node.end_col_offset
        text = re.sub(r"\w+", lambda word: self._as_written(word[0]), self._source[start:end].decode(errors="replace"))
        return Expression("Unreadable", tuple(names), text)

    def _as_written(self, word: str) -> str:
        return quoted(self._stand_ins[word]) if word in self._stand_ins else word


def _takes_keywords(function: str, arguments: list[ast.expr]) -> bool:
    """Whether this is a call of a function of one field, which alone may name a dimension by a keyword."""
    return len(arguments) == 1 and function in (*REDUCTIONS, *SCANS)
