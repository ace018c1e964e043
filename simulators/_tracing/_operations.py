"""The operations that formulas have, on terms, under NumPy's rules for shapes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._refusals import UntraceableError
from ._terms import Axis, Graph, Kind, Term

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_GIVING_TRUTH = (*COMPARISONS, "and", "or", "not", "any", "all")

# These give truth values if they are given nothing else.
_KEEPING_TRUTH = ("min", "max", "fmin", "fmax", "abs")

# A list of one value stands for every cell of the axis that it is paired with.
_STRETCHED = Axis("", 1)


class UnknownLengthError(UntraceableError):
    """A function needs the length of a dimension that has no declared coordinates."""

    def __init__(self, dim: str) -> None:
        super().__init__(
            f'needs the length of "{dim}", which is not known before the first run',
            f'Declare the coords of "{dim}" under variables, or work on the whole field, as np.mean does',
        )
        self.dim = dim


def shape_of(term: Term) -> tuple[int, ...]:
    """The shape of a term, which is refused if a length is unknown."""
    shape = []
    for axis in term.axes:
        if axis.length is None:
            raise UnknownLengthError(axis.dim)
        shape.append(axis.length)
    return tuple(shape)


def cells_of(graph: Graph, term: Term) -> NDArray[Any]:
    """An array with a term for each cell."""
    shape = shape_of(term)
    terms = [indexed(graph, term, position) for position in np.ndindex(shape)]
    return np.array(terms, dtype=object).reshape(shape)


def listed(graph: Graph, items: Sequence[Term]) -> Term:
    """The list of some terms that have one shape."""
    if not items:
        raise UntraceableError("uses an empty array")
    if len({shape_of(item) for item in items}) > 1:
        raise UntraceableError("makes an array from parts of different shapes")
    rows = [item if item.kind == "list" else packed(graph, cells_of(graph, item)) for item in items]
    return graph.term("list", "", rows, [Axis("", len(rows)), *rows[0].axes], all(row.is_truth for row in rows))


def packed(graph: Graph, cells: NDArray[Any]) -> Term:
    """The nested list of an array of terms."""
    if not cells.ndim:
        return cells.item()
    return listed(graph, [packed(graph, cells[k, ...]) for k in range(len(cells))])


def cellwise(graph: Graph, kind: Kind, text: str, operands: Sequence[Term]) -> Term:
    """An operator or a function that acts on each cell."""
    if not _line_up(operands):
        cells = np.broadcast_arrays(*(cells_of(graph, operand) for operand in operands))
        operands = [packed(graph, each) for each in cells]
    axes: list[Axis] = []
    for column in _columns(operands):
        axes.insert(0, next((axis for axis in column if axis.dim), column[0]))
        known = [axis.length for axis in column if axis.length is not None]
        if known:
            graph.exact_lengths.update({axis: known[0] for axis in column if axis.length is None})
    results = operands[1:] if text == "where" else operands
    keeps_truth = text in ("where", *_KEEPING_TRUTH) and all(each.is_truth for each in results)
    return graph.term(kind, text, operands, axes, keeps_truth or text in _GIVING_TRUTH)


def as_number(graph: Graph, term: Term) -> Term:
    """A truth value as the number 1 or 0, which a formula writes in the same way."""
    return graph.term(term.kind, term.text, term.operands, term.axes)


def _columns(operands: Sequence[Term]) -> list[list[Axis]]:
    """The axes that NumPy pairs, from the last to the first."""
    most = max(len(operand.axes) for operand in operands)
    columns = [[each.axes[-k] for each in operands if len(each.axes) >= k] for k in range(1, most + 1)]
    return [[axis for axis in column if axis != _STRETCHED] or [_STRETCHED] for column in columns]


def _line_up(operands: Sequence[Term]) -> bool:
    """Whether a formula pairs the same cells as NumPy does. It goes by the names of dimensions."""
    names: list[str] = []
    for column in _columns(operands):
        dims = {axis.dim for axis in column if axis.dim}
        lengths = {axis.length for axis in column}
        if len(dims) > 1 or len(lengths - {None}) > 1:
            return False
        names += dims
    return len(set(names)) == len(names)


def indexed(graph: Graph, term: Term, key: Sequence[int | slice]) -> Term:
    """A term under a subscript of whole numbers and slices."""
    if len(key) > len(term.axes):
        raise IndexError(f"{len(key)} indices are too many for an array with {len(term.axes)} dimensions")
    while key and term.kind == "list" and isinstance(key[0], int):
        term = term.operands[key[0]]
        key = key[1:]
    if all(part == slice(None) for part in key):
        return term
    if term.kind == "list":
        return packed(graph, cells_of(graph, term)[tuple(key)])
    axes = []
    for axis, part in zip(term.axes, key, strict=False):
        if isinstance(part, slice):
            axes.append(axis if part == slice(None) else axis.sliced(part))
            _require_cells(graph, axes[-1], 1)
        else:
            _require_cells(graph, axis, part + 1 if part >= 0 else -part)
    text = ", ".join(map(_subscript, key))
    return graph.term("index", text, [term], [*axes, *term.axes[len(key) :]], term.is_truth)


def _require_cells(graph: Graph, axis: Axis, count: int) -> None:
    """Refuse an axis with fewer cells than this, or note the need if its length is unknown."""
    if axis.length is None:
        graph.least_lengths[axis] = max(count, graph.least_lengths.get(axis, 0))
    elif axis.length < count:
        raise IndexError(f"it needs {count} or more cells along an axis that has {axis.length}")


def _subscript(part: int | slice) -> str:
    if isinstance(part, int):
        return str(part)
    return ":".join("" if end is None else str(end) for end in (part.start, part.stop, part.step)).removesuffix(":")


def reduced(graph: Graph, name: str, term: Term, axis: int | None) -> Term:
    """A reduction, such as "sum", over one axis or over all."""
    if not term.axes:
        term = listed(graph, [term])
    is_truth = name in _GIVING_TRUTH or (name in _KEEPING_TRUTH and term.is_truth)
    if axis is None:
        return graph.term("call", name, [term], is_truth=is_truth)
    position = range(len(term.axes))[axis]
    left = term.axes[:position] + term.axes[position + 1 :]
    return graph.term("call", name, [term, *_along(graph, term, position)], left, is_truth)


def scanned(graph: Graph, name: str, term: Term, axis: int) -> Term:
    """The "cumsum" or the "diff" along one axis."""
    position = range(len(term.axes))[axis]
    axes = list(term.axes)
    if name == "diff":
        axes[position] = axes[position].sliced(slice(1, None))
        _require_cells(graph, axes[position], 1)
    return graph.term("call", name, [term, *_along(graph, term, position)], axes)


def _along(graph: Graph, term: Term, position: int) -> list[Term]:
    """The argument that names one axis of a term, if it has several."""
    if len(term.axes) == 1:
        return []
    dim = term.axes[position].dim
    return [graph.term("fixed", repr(dim) if dim else f"axis={position}")]


def interpolated(graph: Graph, x: Term, knots: Term, values: Term) -> Term:
    """Linear interpolation in a table, whose ends are held."""
    if knots.kind != "list" or any(knot.kind != "number" for knot in knots.operands):
        raise UntraceableError("interpolates between points that are not fixed", "Give np.interp constant points")
    if len(values.axes) != 1 or values.axes[0].length not in (None, len(knots.operands)):
        raise ValueError("np.interp needs one value for each of its points")
    if values.axes[0].length is None:
        graph.exact_lengths[values.axes[0]] = len(knots.operands)
    fixed = graph.term("fixed", f"[{', '.join(knot.text for knot in knots.operands)}]")
    return graph.term("call", "interp", [x, fixed, values], x.axes)
