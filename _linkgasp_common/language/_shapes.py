"""What kind of value each part of a formula has, and how the dimensions of several values line up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ._vocabulary import LanguageError

# The name of a dimension that comes from a list.
UNNAMED = ""

Shape = tuple[int | None, ...]  # None for a length that is not known yet
Placement = tuple[int | None, ...]  # for each dimension of a result, which of an operand's it is, if any


class Kind(NamedTuple):
    """A value at one point: a number, a field of numbers, or text."""

    dims: tuple[str, ...] = ()
    shape: Shape = ()
    is_text: bool = False
    choices: tuple[object, ...] = ()  # all that it can be, if it is known to be a choice
    by_position: bool = False  # whether its value is given as its position among those

    @property
    def cells(self) -> int:
        """The number of its cells, or the least that this can be."""
        return math.prod(size or 1 for size in self.shape)

    def __str__(self) -> str:
        if not self.dims:
            return "text" if self.is_text else "a single number"
        return f"a field over ({', '.join(dim or 'a list' for dim in self.dims)})"


def named_after(line: str, dims: Sequence[str]) -> tuple[str, ...]:
    """The dimensions of an output that is not declared, with a name of its own for each that has none."""
    if dims.count(UNNAMED) == 1:
        return tuple(dim or f"{line}_index" for dim in dims)
    return tuple(dim or f"{line}_index{position}" for position, dim in enumerate(dims))


def is_named_after(line: str, dim: str) -> bool:
    """Whether a dimension has a name that `named_after` gives."""
    return dim.rstrip("0123456789") == f"{line}_index"


def broadcast(kinds: Sequence[Kind]) -> tuple[Kind, list[Placement]]:
    """The kind of a cell-wise result, and the place of each operand's dimensions in it.

    Named dimensions are matched by name. Those of a list line up with the last of the others, as in NumPy.
    """
    dims: list[str] = []
    for kind in sorted(kinds, key=lambda kind: (UNNAMED in kind.dims, -len(kind.dims))):
        dims += [dim for dim in kind.dims if dim and dim not in dims]
        dims = [UNNAMED] * (len(kind.dims) - len(dims)) + dims
    placements = [placement(kind.dims, dims) for kind in kinds]
    shape = []
    for position, dim in enumerate(dims):
        lengths = []
        for kind, places in zip(kinds, placements, strict=True):
            own = places[position]
            if own is not None and (kind.dims[own] or kind.shape[own] != 1):  # a list of one stands for every cell
                lengths.append(kind.shape[own])
        known = sorted({length for length in lengths if length is not None})
        if len(known) > 1:
            along = f' along "{dim}"' if dim else ""
            raise LanguageError(f"It combines {known[0]} values with {known[1]}{along}. Give them the same length.")
        shape.append(known[0] if known else None if lengths else 1)
    return Kind(tuple(dims), tuple(shape)), placements


def placement(own: Sequence[str], dims: Sequence[str]) -> Placement:
    """Place a value's `own` dimensions among `dims`: by name, or else in the last places that are left."""
    places = [own.index(dim) if dim and dim in own else None for dim in dims]
    unplaced = [k for k in range(len(own)) if k not in places]
    vacant = [position for position, k in enumerate(places) if k is None]
    for position, k in zip(reversed(vacant), reversed(unplaced), strict=False):
        places[position] = k
    return tuple(places)
