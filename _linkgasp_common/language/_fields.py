"""The steps of lists, indices, reductions and tables, each checked against the kinds of its operands."""

import itertools
from collections.abc import Sequence
from typing import cast

from ._classes import position_of, positions_of_keys
from ._quoting import as_known
from ._shapes import UNNAMED, Kind, placement
from ._steps import Steps
from ._vocabulary import LanguageError

SliceParts = tuple[int | None, ...]  # a start, a stop and a step

_EVERYTHING: SliceParts = (None, None, None)

# A fixed position is less than this, so that any array can take it as an index.
_LARGEST_POSITION = 2**31

# A list of fixed lists is itself fixed up to this size. A larger one is stacked when it is needed, so reading is quick.
_MOST_FIXED_CELLS = 100_000


def listed(steps: Steps, items: Sequence[int]) -> int:
    """A field whose first dimension runs along these items."""
    if not items:
        raise LanguageError("A list must have at least one value.")
    kinds = {steps.numeric(item)._replace(choices=()) for item in items}
    if len(kinds) == 1 and all(steps[item].operation == "numbers" for item in items):
        (kind,) = kinds
        if kind.cells * len(items) <= _MOST_FIXED_CELLS:
            cells = tuple(cell for item in items for cell in steps[item].detail)
            return steps.add("numbers", (), cells, Kind((UNNAMED, *kind.dims), (len(items), *kind.shape)))
    kind, lined_up = steps.lined_up(items)
    return steps.add("stack", lined_up, None, Kind((UNNAMED, *kind.dims), (len(items), *kind.shape)))


def declared(steps: Steps, value: int, dims: tuple[str, ...]) -> int:
    """A line's value over the dimensions that were declared for it. Those with other names take the new ones."""
    kind = steps[value].kind
    if len(kind.dims) != len(dims):
        raise LanguageError(f"It gives {kind}, but it is declared as {Kind(dims)}.")
    return steps.aligned(value, placement(kind.dims, dims), dims)


def whole_number(steps: Steps, position: int, what: str) -> int:
    """The value of a step that must be a fixed whole number."""
    value = steps.fixed(position)
    if not isinstance(value, float) or not value.is_integer() or abs(value) >= _LARGEST_POSITION:
        raise LanguageError(f"{what} must be a whole number, such as 2 or -1.")
    return int(value)


def indexed(steps: Steps, field: int, indices: Sequence[int | SliceParts]) -> int:
    """Part of a field. Each index is the step of a position, or the parts of a slice."""
    kind = steps.numeric(field)
    if len(indices) > len(kind.dims):
        raise LanguageError(f"It gives {len(indices)} indices to {kind}." if kind.dims else _not_a_field("An index"))
    for axis in reversed(range(len(indices))):
        index = indices[axis]
        if isinstance(index, tuple):
            field = _part(steps, field, axis, index)
        elif steps.fixed(index) is not None:
            field = _part(steps, field, axis, whole_number(steps, index, "An index"))
        else:
            field = _picked(steps, field, axis, index)
    return field


def _part(steps: Steps, field: int, axis: int, index: int | SliceParts) -> int:
    """A fixed position or a slice along one dimension."""
    if index == _EVERYTHING:
        return field
    kind = steps[field].kind
    length = kind.shape[axis]
    detail = (index, *[_EVERYTHING] * (len(kind.dims) - axis - 1))
    if isinstance(index, int):
        if length is not None and not -length <= index < length:
            raise LanguageError(f"The index {index} is outside a dimension of {length} values. The first is at 0.")
        return steps.add("index", [field], detail, _without(kind, [axis]))
    if index[2] == 0:
        raise LanguageError("The step of a slice cannot be 0.")
    kept = None if length is None else len(range(length)[slice(*index)])
    if kept == 0:
        raise LanguageError(f"A slice leaves none of the {length} values of its dimension.")
    return steps.add("index", [field], detail, Kind(kind.dims, (*kind.shape[:axis], kept, *kind.shape[axis + 1 :])))


def _picked(steps: Steps, field: int, axis: int, position: int) -> int:
    """The part of a field at a position that varies from point to point."""
    if steps.numeric(position).dims:
        raise LanguageError("An index must be a single number or a slice. To choose cells by a condition, use where.")
    kind = steps[field].kind
    return steps.add("pick", [field, position], axis - len(kind.dims), _without(kind, [axis]))


def _without(kind: Kind, axes: Sequence[int]) -> Kind:
    kept = [axis for axis in range(len(kind.dims)) if axis not in axes]
    return Kind(tuple(kind.dims[axis] for axis in kept), tuple(kind.shape[axis] for axis in kept))


def _not_a_field(what: str) -> str:
    return f"{what} needs a field, and is given a single number. Declare a field's dimensions with Variable(dims=...)."


def axes_of(steps: Steps, function: str, field: int, dimension: int | None) -> list[int]:
    """The dimension that a function is to act along, which is given by name or by position, or else all of them."""
    kind = steps.numeric(field)
    rank = len(kind.dims)
    if not rank:
        raise LanguageError(_not_a_field(function))
    if dimension is None:
        return list(range(rank))
    name = steps.fixed(dimension)
    if isinstance(name, str):
        if not name or name not in kind.dims:
            raise LanguageError(f"{function} is given the dimension {name[:40]!r}, but it acts on {kind}.")
        return [kind.dims.index(name)]
    axis = whole_number(steps, dimension, f"The dimension of {function}, unless it is a name in quotes,")
    if not -rank <= axis < rank:
        raise LanguageError(f"{function} is given the axis {axis}, but it acts on {kind}.")
    return [axis % rank]


def reduced(steps: Steps, function: str, field: int, axes: Sequence[int]) -> int:
    """A summary of a field over some of its dimensions."""
    kind = steps[field].kind
    if function in ("any", "all"):
        truth = steps.cellwise("NotEq", field, steps.number(0))
        return reduced(steps, "max" if function == "any" else "min", truth, axes)
    if function == "std":
        return steps.cellwise("sqrt", reduced(steps, "var", field, axes))
    if function == "var":
        kept = [axis for axis in range(len(kind.dims)) if axis not in axes]
        places = tuple(kept.index(axis) if axis in kept else None for axis in range(len(kind.dims)))
        mean = steps.aligned(reduced(steps, "mean", field, axes), places, kind.dims)
        deviation = steps.add("Sub", [field, mean], None, kind)
        return reduced(steps, "mean", steps.cellwise("square", deviation), axes)
    return steps.add(function, [field], tuple(axis - len(kind.dims) for axis in axes), _without(kind, axes))


def scanned(steps: Steps, function: str, field: int, axis: int) -> int:
    """The running sum of a field along a dimension, or the differences between its neighbours."""
    kind = steps[field].kind
    if function == "cumsum":
        return steps.add("cumsum", [field], (axis - len(kind.dims),), kind)
    later = _part(steps, field, axis, (1, None, None))
    earlier = _part(steps, field, axis, (None, -1, None))
    return steps.cellwise("Sub", later, earlier)


def interpolated(steps: Steps, value: int, knots: int, heights: int) -> int:
    """Straight lines between fixed knots."""
    along = steps[knots]
    if along.operation != "numbers" or len(along.kind.dims) != 1 or len(along.detail) < 2:
        raise LanguageError("The second argument of interp must be a list of two or more fixed numbers.")
    for left, right in itertools.pairwise(along.detail):
        if left >= right:
            raise LanguageError(f"The second argument of interp must increase, but {right:g} follows {left:g}.")
    shape = steps.numeric(heights).shape
    if shape not in ((None,), along.kind.shape):
        raise LanguageError(
            f"The third argument of interp must be a list or a series of {len(along.detail)} values, like the second."
        )
    kind = steps.numeric(value)
    return steps.add("interp", [value, heights], along.detail, Kind(kind.dims, kind.shape))


def looked_up(steps: Steps, keys: Sequence[int], values: Sequence[int], choice: int) -> int:
    """The value that a table has for a choice."""
    fixed = [steps.fixed(key) for key in keys]
    kind = steps[choice].kind
    if None in fixed or len(set(fixed)) < len(fixed):
        raise LanguageError("The keys of a table must be fixed numbers or texts, each of which stands once.")
    if kind.dims:
        raise LanguageError(f"A table is read at a choice or a whole number, and not at {kind}. Use interp or where.")
    for key in keys:
        check_comparable(steps, choice, key)
    missing = [each for each in kind.choices if each not in fixed]
    if missing:
        raise LanguageError(
            f'The table has no entry for {missing[0]!r}, which is a choice of "{steps[choice].detail}".'
        )
    if steps.fixed(choice) not in (None, *fixed):
        raise LanguageError(f"The table has no entry for {steps.fixed(choice)!r}.")
    if kind.by_position:
        found = steps.add("find", [position_of(steps, choice)], positions_of_keys(kind, fixed), Kind())
    else:
        found = steps.add("find", [choice], tuple(fixed), Kind())
    return _picked(steps, listed(steps, values), 0, found)


def number_of_choice(steps: Steps, choice: int) -> int:
    """The value of a choice among numbers that is given by its position."""
    numbers = [steps.number(cast(float, each)) for each in steps[choice].kind.choices]
    return _picked(steps, listed(steps, numbers), 0, position_of(steps, choice))


def check_comparable(steps: Steps, left: int, right: int) -> None:
    """Refuse to compare text with a number, or a choice with a text that it never is."""
    if steps[left].kind.is_text != steps[right].kind.is_text:
        raise LanguageError(
            'It compares text with a number. Compare a choice with its text in quotes, as in fuel == "H2".'
        )
    for choice, other in ((steps[left], steps[right]), (steps[right], steps[left])):
        if other.operation == "text" and choice.kind.choices and other.detail not in choice.kind.choices:
            alike = as_known(other.detail, [each for each in choice.kind.choices if isinstance(each, str)])
            if alike != other.detail:
                raise LanguageError(
                    f'{other.detail[:40]!a} and the choice {alike[:40]!a} of "{choice.detail}" look alike, but are '
                    "written with different characters. Copy the choice from where it is declared."
                )
            raise LanguageError(
                f'There is no choice {other.detail[:40]!r} of "{choice.detail}".', other.detail, choice.kind.choices
            )
