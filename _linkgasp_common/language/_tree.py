"""The tree of an expression, and how to list and replace its names.

| operation                                       | operands                        | value               |
| ----------------------------------------------- | ------------------------------- | ------------------- |
| Number, Text, Name                              | none                            | itself, or the name |
| Constant                                        | none                            | "pi"                |
| Add, Sub, Mult, Div, FloorDiv, Mod, Pow         | two                             |                     |
| USub, UAdd                                      | one                             |                     |
| Call, which "a if c else b" is too, of `where`  | the arguments                   | the function's name |
| Keyword, as the axis=0 of a Call                | its value                       | the keyword         |
| Lt, LtE, Gt, GtE, Eq, NotEq                     | two                             |                     |
| Chain, as in a < b < c                          | its comparisons, from the left  |                     |
| In, NotIn                                       | a value, and a Tuple or a List  |                     |
| Tuple, List                                     | the items                       |                     |
| Dict                                            | each key, and then its value    |                     |
| Subscript                                       | a value, and then each index    |                     |
| Slice                                           | start, stop and step, or Absent |                     |
| And, Or, Not                                    | two or more, or one for Not     |                     |
| Unreadable, for anything outside the language   | the names in it                 | its text            |

The operators are named as in Python's own syntax trees.
"""

from collections.abc import Callable, Iterator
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


def parts_of(expression: Expression) -> Iterator[Expression]:
    """The expression and all that is in it, outermost first and from left to right."""
    waiting = [expression]
    while waiting:
        part = waiting.pop()
        yield part
        waiting.extend(reversed(part.operands))


def names_in(expression: Expression) -> list[str]:
    """The names that an expression reads, each once, from left to right. Functions are not among them."""
    return list(dict.fromkeys(part.name for part in parts_of(expression) if part.name is not None))


def comparisons_in(membership: Expression) -> list[Expression]:
    """The equalities that an "In" or a "NotIn" tests, one for each item of its list."""
    sought, items = membership.operands
    return [Expression("Eq", (sought, item)) for item in items.operands]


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
