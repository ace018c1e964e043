"""The record of a traced function: a graph of terms, in which equal terms are one object."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ._refusals import UntraceableError

# Tracing stops here, so that a long loop is refused within a second or two. A formula may hold far fewer operations,
# but not every term ends in the formula.
MOST_TERMS = 100_000

Kind = Literal["name", "number", "fixed", "infix", "prefix", "call", "index", "list", "lookup"]

# The operations that can make NaN from finite numbers. A logarithm of 0, or a division by it, may do so a step later.
_PARTIAL = ("/", "//", "%", "**", "sqrt", "log", "log1p", "log2", "log10", "arcsin", "arccos", "arccosh", "arctanh")


class Axis(NamedTuple):
    """One axis of an array. It is a field's dimension, perhaps sliced, or with no name it is that of a list."""

    dim: str
    whole: int | None  # the length before any slice, which is None if only a run will tell
    slices: tuple[tuple[int | None, int | None, int | None], ...] = ()

    def length_given(self, whole: int) -> int:
        """The length, if the dimension has `whole` cells."""
        cells = range(whole)
        for ends in self.slices:
            cells = cells[slice(*ends)]
        return len(cells)

    @property
    def length(self) -> int | None:
        """The length, if it is known."""
        return None if self.whole is None else self.length_given(self.whole)

    def sliced(self, cut: slice) -> "Axis":
        """This axis after one more slice."""
        return self._replace(slices=(*self.slices, (cut.start, cut.stop, cut.step)))


@dataclass(frozen=True, slots=True, eq=False)
class Term:
    """One value of the formula.

    `text` is a name, a number, an operator, a function, a subscript, or the keys of a look-up on a line each. A "fixed"
    term is an argument that must be written out as it is, such as the dimension of a sum.
    """

    kind: Kind
    text: str
    operands: tuple["Term", ...]
    axes: tuple[Axis, ...]
    is_truth: bool
    reads: frozenset[str]
    may_be_undefined: bool


class Graph:
    """Makes terms, and notes what they show of the lengths that are not known."""

    def __init__(self) -> None:
        self._terms: dict[object, Term] = {}
        self.least_lengths: dict[Axis, int] = {}
        self.exact_lengths: dict[Axis, int] = {}

    def term(
        self, kind: Kind, text: str, operands: Sequence[Term] = (), axes: Sequence[Axis] = (), is_truth: bool = False
    ) -> Term:
        """The one term with these parts."""
        key = (kind, text, tuple(operands), tuple(axes), is_truth)
        if key not in self._terms:
            if len(self._terms) >= MOST_TERMS:
                raise UntraceableError(f"takes more than {MOST_TERMS:,} operations", "Shorten its loops and its tables")
            reads = frozenset([text] if kind == "name" else ()).union(*(each.reads for each in operands))
            is_partial = kind in ("infix", "call") and text in _PARTIAL
            self._terms[key] = Term(*key, reads, is_partial or any(each.may_be_undefined for each in operands))
        return self._terms[key]

    def number(self, value: float, is_truth: bool = False) -> Term:
        """A constant, in the shortest text that gives the same float."""
        if math.isfinite(value):
            return self.term("number", repr(float(value)).removesuffix(".0"), is_truth=is_truth)
        sign = 0 if math.isnan(value) else math.copysign(1, value)
        return self.term("infix", "/", [self.number(sign), self.number(0)])

    def numbers(self) -> list[float]:
        """Every constant so far."""
        return [float(term.text) for term in self._terms.values() if term.kind == "number"]
