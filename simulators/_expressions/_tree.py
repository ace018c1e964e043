"""The tree of an expression. `emulation/_expressions/_tree.py` lists its operations."""

from typing import NamedTuple


class Expression(NamedTuple):
    """One operation and what it acts on. `value` is a leaf's number, text or name, or the name of a function."""

    operation: str
    operands: tuple["Expression", ...] = ()
    value: float | str = ""

    @property
    def name(self) -> str | None:
        """The name, if the whole expression is one."""
        return str(self.value) if self.operation == "Name" else None


def names_in(expression: Expression) -> list[str]:
    """The names that an expression reads, each once, from left to right. Functions are not among them."""
    if expression.name is not None:
        return [expression.name]
    names = [name for operand in expression.operands for name in names_in(operand)]
    return list(dict.fromkeys(names))


def comparisons_in(membership: Expression) -> list[Expression]:
    """The equalities that an "In" or a "NotIn" tests, one for each item of its list."""
    sought, items = membership.operands
    return [Expression("Eq", (sought, item)) for item in items.operands]
