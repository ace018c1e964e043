"""The tree of an expression, and how to list and replace its names.

| operation                                       | operands                        | value               |
| ----------------------------------------------- | ------------------------------- | ------------------- |
| Number, Text, Name                              | none                            | itself, or the name |
| Add, Sub, Mult, Div, Mod, Pow, USub, UAdd       | two, or one for a sign          |                     |
| Call                                            | the arguments                   | the function's name |
| Lt, LtE, Gt, GtE, Eq, NotEq                     | two                             |                     |
| Chain, as in a < b < c                          | its comparisons, from the left  |                     |
| In, NotIn                                       | a value, and a Tuple or a List  |                     |
| Tuple, List                                     | the items                       |                     |
| And, Or, Not                                    | two or more, or one for Not     |                     |
| Unreadable, for anything outside the language   | the names in it                 | its text            |

The operators are named as in Python's own syntax trees. `simulators` reads constraints to equal tuples.
"""

from collections.abc import Callable
from typing import NamedTuple


class Expression(NamedTuple):
    """One operation and what it acts on. It is made of tuples, text and numbers alone, so it never changes."""

    operation: str
    operands: tuple["Expression", ...] = ()
    value: float | str = ""

    @classmethod
    def named(cls, name: str) -> "Expression":
        """The expression that is one name, which need not be a Python identifier."""
        return cls("Name", value=name)

    @property
    def name(self) -> str | None:
        """The name, if the whole expression is one."""
        return str(self.value) if self.operation == "Name" else None

    @property
    def function(self) -> str | None:
        """The function's name, if the whole expression is a call."""
        return str(self.value) if self.operation == "Call" else None


def names_in(expression: Expression) -> list[str]:
    """The names that an expression reads, each once, from left to right. Functions are not among them."""
    if expression.name is not None:
        return [expression.name]
    names = [name for operand in expression.operands for name in names_in(operand)]
    return list(dict.fromkeys(names))


def substitute(expression: Expression, replacement: Callable[[Expression], Expression | None]) -> Expression:
    """The expression with some of its parts replaced.

    `replacement` is offered each part, outermost first and from left to right. It returns what takes that part's
    place, or None to keep the part and be offered its operands.
    """
    replaced = replacement(expression)
    if replaced is not None:
        return replaced
    operands = [substitute(operand, replacement) for operand in expression.operands]
    return expression._replace(operands=tuple(operands))
