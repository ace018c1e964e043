"""What can be declared of a model's output: its scale, its unit and, for a field, its dimensions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ..._errors import DefinitionError, hint
from ._names import checked_names
from ._scales import AUTO, SCALES
from ._values import Value, is_finite, plain

_DECLARABLE_SCALES = (*SCALES, AUTO)

# The answers of analyses have dimensions of these names.
_DIMENSIONS_OF_ANSWERS = ("output", "input", "level")


@dataclass(frozen=True, slots=True, kw_only=True)
class Variable:
    """What is known of a model's output.

    It is emulated on its `scale`. That is "linear", "log" for a positive output, "logit" for one between 0 and 1, or
    "auto" for whichever fits best. None leaves the scale to the campaign, whose default is linear.

    With `dims` the output is a field, such as a series or a map. `coords` may give the values along any of them.
    """

    scale: str | None = None
    unit: str = ""
    dims: Sequence[str] = ()
    coords: Mapping[str, Sequence[Value]] | None = None

    def __post_init__(self) -> None:
        if self.scale is not None and self.scale not in _DECLARABLE_SCALES:
            raise DefinitionError(f'There is no scale "{self.scale}". {hint(self.scale, _DECLARABLE_SCALES)}')
        if not isinstance(self.unit, str):
            raise DefinitionError(f"A unit is text, not {self.unit!r}.")
        object.__setattr__(self, "dims", checked_names(self.dims))
        for dim in self.dims:
            if dim in _DIMENSIONS_OF_ANSWERS:
                raise DefinitionError(f'"{dim}" is a dimension of answers, so it cannot be a field\'s. Rename it.')
        object.__setattr__(self, "coords", _checked_coords(self.coords, self.dims) or None)


def _checked_coords(coords: object, dims: Sequence[str]) -> dict[str, tuple[Value, ...]]:
    """The values along each dimension that has any. A field of one dimension may give them as a bare list."""
    if coords is None:
        return {}
    if not isinstance(coords, Mapping) and len(dims) != 1:
        raise DefinitionError("coords maps each of a field's dims to the values along it.")
    by_dim = coords if isinstance(coords, Mapping) else {dims[0]: coords}
    checked = {}
    for dim, given in by_dim.items():
        if dim not in dims:
            raise DefinitionError(f'coords names "{dim}", which is not among the dims. {hint(dim, dims)}')
        values = _plain_coordinates(given)
        if not values or not (all(map(is_finite, values)) or all(isinstance(value, str) for value in values)):
            raise DefinitionError(f'The coords of "{dim}" are a list of finite numbers, or of text.')
        if len(set(values)) < len(values):
            raise DefinitionError(f'The coords of "{dim}" hold a value twice.')
        checked[dim] = values
    return checked


def _plain_coordinates(given: Value) -> tuple[Value, ...]:
    """A list's values as Python's own, with dates as ISO text. Anything but a list gives none."""
    are_dates = getattr(getattr(given, "dtype", None), "kind", "") == "M"
    if not isinstance(given, Iterable) or isinstance(given, str | Mapping | set):
        return ()
    if are_dates:
        array: Value = getattr(given, "values", given)
        given = array.astype(str)
    values = map(plain, given)
    return tuple(value.isoformat() if hasattr(value, "isoformat") else value for value in values)
