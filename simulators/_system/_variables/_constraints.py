"""Constraints among a system's inputs. They come from files, so they are parsed and never given to `eval`."""

import ast
import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

from .._errors import DefinitionError, hint
from ._variables import Choice, Span, is_finite

_LONGEST, _DEEPEST = 2000, 100
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Mod: operator.mod,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_FUNCTIONS = {"sin": "sin", "cos": "cos", "exp": "exp", "log": "log", "log10": "log10", "sqrt": "sqrt", "abs": "abs"}
_OF_SEVERAL = {"min": "minimum", "max": "maximum"}

Formula = Callable[[Mapping[str, Any], Any], Any]  # of the inputs' values, and NumPy, which is not imported until then


class Constraint:
    """A condition such as `a + b <= 1` or `fuel != "H2" or phi < 1`, checked against the inputs."""

    def __init__(self, text: str, inputs: Mapping[str, Span]) -> None:
        self.text, self._inputs = text, inputs
        if not isinstance(text, str) or len(text) > _LONGEST:
            raise DefinitionError(f"A constraint is text of at most {_LONGEST:,} characters, not {repr(text)[:60]}.")
        try:
            tree = ast.parse(text.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal() from None
        self._holds = self._condition(tree, 0)
        if not self._names(tree):
            raise self._refusal("It names no input.")

    def holds(self, values: Mapping[str, Any]) -> Any:
        """At each point of these columns."""
        import numpy as np

        with np.errstate(all="ignore"):  # where a formula is not a number, its comparison is false
            return self._holds(values, np)

    def _refusal(self, why: str = "") -> DefinitionError:
        functions = ", ".join([*_FUNCTIONS, *_OF_SEVERAL])
        usage = f"Compare arithmetic on the inputs, as in a + b <= 1, with and, or, not, {functions}."
        return DefinitionError(f"Cannot use the constraint {self.text[:80]!r}. {why or usage}")

    def _names(self, node: ast.expr) -> list[str]:
        return [part.id for part in ast.walk(node) if isinstance(part, ast.Name) and part.id in self._inputs]

    def _choice(self, node: ast.expr) -> Choice | None:
        span = self._inputs.get(node.id) if isinstance(node, ast.Name) else None
        return span if isinstance(span, Choice) else None

    def _condition(self, node: ast.expr, depth: int) -> Formula:
        if depth > _DEEPEST:
            raise self._refusal(f"It is more than {_DEEPEST} operations deep.")
        match node:
            case ast.BoolOp(op, parts):
                return _joined(
                    operator.and_ if isinstance(op, ast.And) else operator.or_,
                    [self._condition(p, depth + 1) for p in parts],
                )
            case ast.UnaryOp(ast.Not(), part):
                inner = self._condition(part, depth + 1)
                return lambda values, np: ~inner(values, np)
            case ast.Compare(left, [ast.In() | ast.NotIn() as op], [ast.Tuple(items) | ast.List(items)]) if items:
                anyone = _joined(operator.or_, [self._comparison(left, ast.Eq(), item, depth) for item in items])
                return anyone if isinstance(op, ast.In) else lambda values, np: ~anyone(values, np)
            case ast.Compare(left, ops, rights) if all(type(op) in _COMPARISONS for op in ops):
                return _joined(
                    operator.and_,
                    [self._comparison(*each, depth) for each in zip([left, *rights], ops, rights, strict=False)],
                )
            case ast.Name(name) if (choice := self._choice(node)) and isinstance(choice.choices[0], bool):
                return lambda values, np: np.asarray(values[name], dtype=bool)
        raise self._refusal()

    def _comparison(self, left: ast.expr, op: ast.cmpop, right: ast.expr, depth: int) -> Formula:
        compare, equality = _COMPARISONS[type(op)], isinstance(op, ast.Eq | ast.NotEq)
        texts = [side for side in (left, right) if (choice := self._choice(side)) and choice.is_text]
        if texts and equality:
            first, second = (self._text(side, texts[0]) for side in (left, right))
        else:
            first, second = self._number(left, depth + 1), self._number(right, depth + 1)
        spans = [self._inputs[name] for side in (left, right) for name in self._names(side)]
        if isinstance(op, ast.Eq) and not all(isinstance(span, Choice) or span.integer for span in spans):
            raise self._refusal("An equality leaves continuous inputs no room. Work one of them out inside the model.")
        return lambda values, np: compare(first(values, np), second(values, np))

    def _text(self, node: ast.expr, against: ast.expr) -> Formula:
        match node:
            case ast.Name(name) if (choice := self._choice(node)) and choice.is_text:
                return lambda values, np: np.asarray(values[name])
            case ast.Constant(str() as text) if choice := self._choice(against):
                if text not in choice.choices:
                    raise self._refusal(f"There is no choice {text!r}. {hint(text, choice.choices)}")
                return lambda values, np: text
        raise self._refusal('Compare a choice with its text in quotes, as in fuel == "H2".')

    def _number(self, node: ast.expr, depth: int) -> Formula:
        def of(parts: list[ast.expr], function: Callable[..., Any] | str) -> Formula:
            inner = [self._number(part, depth + 1) for part in parts]

            def formula(values: Mapping[str, Any], np: Any) -> Any:
                call, given = (
                    getattr(np, function) if isinstance(function, str) else function,
                    [f(values, np) for f in inner],
                )
                return functools.reduce(call, given) if len(given) > 1 else call(*given)

            return formula

        if depth > _DEEPEST:
            raise self._refusal(f"It is more than {_DEEPEST} operations deep.")
        match node:
            case ast.Constant(number) if is_finite(number) or isinstance(number, bool):
                return lambda values, np: np.float64(number)
            case ast.Name(name) if name not in self._inputs:
                raise self._refusal(f'"{name}" is not an input of the system. {hint(name, self._inputs)}')
            case ast.Name(name):
                if (choice := self._choice(node)) and choice.is_text:
                    raise self._refusal(f'The choices of "{name}" have no order and no value. Use ==, != or in.')
                return lambda values, np: np.asarray(values[name], dtype=float)
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return of([left, right], _ARITHMETIC[type(op)])
            case ast.UnaryOp(sign, operand) if type(sign) in _ARITHMETIC:
                return of([operand], _ARITHMETIC[type(sign)])
            case ast.Call(ast.Name(name), parts, []) if parts and name in (
                _FUNCTIONS if len(parts) == 1 else _OF_SEVERAL
            ):
                return of(parts, (_FUNCTIONS | _OF_SEVERAL)[name])
        raise self._refusal()


def _joined(join: Callable[[Any, Any], Any], parts: list[Formula]) -> Formula:
    return lambda values, np: functools.reduce(join, (part(values, np) for part in parts))
