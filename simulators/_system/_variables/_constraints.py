"""Constraints among a system's inputs, checked against the kinds of those inputs."""

from collections.abc import Mapping

from ..._errors import DefinitionError, hint
from ..._expressions import (
    COMPARISONS,
    MOST_CHARACTERS,
    MOST_DEPTH,
    Expression,
    LanguageError,
    TooDeepError,
    comparisons_in,
    holds,
    kinds_of,
    names_in,
    parse,
    parts_of,
    plan_of,
    reason_of,
)
from ._equalities import advice_on
from ._inputs import Choice, Input, Span
from ._values import Value

_USAGE = (
    "A constraint must be a comparison of the inputs, such as a + b <= 1. It may use + - * / ** %, the words and, or, "
    "not and in, and functions such as sqrt, log and max. Put a name that is not one word between backticks."
)


class Constraint:
    """A condition such as `a + b <= 1` or `fuel != "H2" or phi < 1`.

    It keeps its text and not its tree, which may be too deep to pickle.
    """

    def __init__(self, text: str, inputs: Mapping[str, Span]) -> None:
        if not isinstance(text, str) or len(text) > MOST_CHARACTERS:
            raise DefinitionError(
                f"A constraint must be text of at most {MOST_CHARACTERS:,} characters, not {repr(text)[:60]}."
            )
        self._text = text
        self._inputs = inputs
        try:
            condition = parse(text, tuple(inputs))
        except TooDeepError:
            raise self._error(f"It is more than {MOST_DEPTH} operations deep. Simplify it, or split it up.") from None
        self._check_condition(condition, is_whole=True)
        self._names = names_in(condition)
        if not self._names:
            raise self._error("It names no input, so it cannot rule out any point.")

    def holds(self, points: Mapping[str, Value]) -> Value:
        """Whether a point, or each point of these columns, meets the constraint."""
        import numpy as np

        columns = {
            name: np.asarray(points[name], dtype=None if self._text_choices(name) else float) for name in self._names
        }
        with np.errstate(all="ignore"):  # where a formula is not a number, only != holds
            for name in self._names:
                span = self._inputs[name]
                if isinstance(span, Input):
                    columns[name] = np.asarray(span.wrapped(columns[name]))
            return holds(parse(self._text, tuple(self._inputs)), columns)

    def _error(self, reason: str) -> DefinitionError:
        return DefinitionError(f"Cannot use the constraint {self._text[:80]!r}. {reason}")

    def _choices(self, name: str | None) -> list[Value]:
        """The choices of the input of this name, or none if that input is no Choice."""
        span = self._inputs.get(name or "")
        return list(span.choices) if isinstance(span, Choice) else []

    def _text_choices(self, name: str | None) -> list[str]:
        """The choices of the input of this name if they are text, and otherwise none."""
        return [choice for choice in self._choices(name) if isinstance(choice, str)]

    def _check_condition(self, condition: Expression, *, is_whole: bool = False) -> None:
        if condition.operation in ("And", "Or", "Not", "Chain"):
            for part in condition.operands:
                self._check_condition(part)
        elif condition.operation in ("In", "NotIn"):
            for equality in comparisons_in(condition):
                self._check_comparison(equality)
        elif condition.operation in COMPARISONS:
            self._check_comparison(condition, is_whole=is_whole)
        elif not any(isinstance(choice, bool) for choice in self._choices(condition.name)):
            raise self._error(_USAGE)

    def _check_comparison(self, comparison: Expression, *, is_whole: bool = False) -> None:
        left, right = comparison.operands
        texts = self._text_choices(left.name) or self._text_choices(right.name)
        for side in (left, right):
            if texts and comparison.operation in ("Eq", "NotEq"):
                self._check_text(side, texts)
            else:
                self._check_number(side)
        spans = [self._inputs[name] for name in names_in(comparison)]
        if comparison.operation == "Eq" and not all(isinstance(span, Choice) or span.integer for span in spans):
            advice = advice_on(comparison if is_whole else None, self._inputs)
            raise self._error(f"An equality between continuous inputs leaves no room to sample them. {advice}")

    def _check_text(self, side: Expression, choices: list[str]) -> None:
        """What is compared with a choice of texts must be one of those texts, or another such choice."""
        if side.operation == "Text":
            if side.value not in choices:
                raise self._error(f"There is no choice {side.value!r}. {hint(str(side.value), choices)}")
        elif not self._text_choices(side.name):
            raise self._error('Compare a choice with its text in quotes, as in fuel == "H2".')

    def _check_number(self, formula: Expression) -> None:
        names = names_in(formula)
        if any(part.operation == "Unreadable" for part in parts_of(formula)):
            raise self._error(_USAGE)
        for name in names:
            if name not in self._inputs:
                raise self._error(f'"{name}" is not an input of the system. {hint(name, self._inputs)}')
        try:
            plan_of(formula, kinds_of(names, {}, {}, {name: self._choices(name) for name in names}))
        except LanguageError as error:
            raise self._error(f"{reason_of(error)} {_USAGE}") from None
