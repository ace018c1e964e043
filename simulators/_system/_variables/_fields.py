"""A field as a simulator returned it, checked against what was declared. NumPy is imported only when there is one.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*. Its *mask* is the
cells that are NaN.
"""

import math
import warnings
from collections.abc import Mapping, Sequence

from ..._errors import SimulatorError
from ..._labels import Axes, Placed, is_other_size, place, same_unit, unit_of
from ..._outputs import require_few_cells
from ..._tables import TableError, cf_values
from ._declared import Variable
from ._values import Value


def as_field(name: str, value: Value, variable: Variable) -> Value:
    """A field's floats, in the order of its declared dimensions and coordinates.

    The result is a DataArray if the value has coordinates of its own, and otherwise an array. A value that does not
    fit the declaration is a SimulatorError.
    """
    import numpy as np

    dims = tuple(variable.dims)
    declared = variable.axes
    require_few_cells(name, getattr(value, "shape", ()))  # before a lazy array is loaded
    value = _by_its_names(in_declared_unit(name, value, variable.unit), dims, declared)
    placed = place(value, dims, declared, f'"{name}"', one=True)
    require_few_cells(name, placed.values.shape)
    array = np.array(placed.values, order="C")  # a copy, since the simulator may change its own

    sizes = {dim: len(axis) for dim, axis in declared.items()}
    is_flattened = array.ndim == 1 and len(sizes) == len(dims) > 1 and array.size == math.prod(sizes.values())
    if is_flattened:
        return array.reshape([sizes[dim] for dim in dims])
    _check_shape(name, array.shape, dims, sizes)
    return Placed(array, placed.axes).labelled(dims) if placed.axes else array


def on_declared_axes(field: Value, variable: Variable) -> Value:
    """What `as_field` gave, labelled with the declared coordinates wherever there are any."""
    if not variable.coords:
        return field
    placed = place(field, variable.dims, {}, "The field")
    declared = {dim: axis.completed_by(placed.axes.get(dim, axis)) for dim, axis in variable.axes.items()}
    return Placed(placed.values, placed.axes | declared).labelled(variable.dims)


def in_declared_unit(name: str, value: Value, unit: str) -> Value:
    """The value, with NaN wherever its attributes mark it as missing. It is never converted to the declared unit.

    One that is in another size of that unit is refused. But xarray and pandas keep a unit through arithmetic that makes
    it untrue, as in `kelvins - 273.15`. So their values get only a warning, unless they come straight from a file.
    """
    own = unit_of(value)
    may_be_untrue = hasattr(value, "attrs") and "source" not in getattr(value, "encoding", ())
    if is_other_size(own, unit) and not may_be_untrue:
        raise SimulatorError(
            f'"{name}" is labelled as being in {own}, but is declared in {unit}. '
            "Convert the values, or correct whichever unit is wrong."
        )
    if own and unit and not same_unit(own, unit):
        warnings.warn(
            f'"{name}" is labelled as being in {own}, but is declared in {unit}. Its values are used unchanged, '
            f"as {unit}. Convert them, or correct whichever unit is wrong.",
            stacklevel=2,
        )
    try:
        return cf_values(value) if hasattr(value, "coords") and hasattr(value, "dtype") else value
    except TableError as error:
        raise SimulatorError(str(error)) from None


def _by_its_names(value: Value, dims: Sequence[str], declared: Axes) -> Value:
    """A named tuple as a Series, if its names are labels of the field's one dimension. Any other value stays."""
    names = getattr(value, "_fields", ()) if isinstance(value, tuple) else ()
    if not (names and len(dims) == 1 and dims[0] in declared and set(names) & set(declared[dims[0]].texts())):
        return value
    import pandas as pd

    return pd.Series(list(value), index=list(names))


def _check_shape(name: str, shape: tuple[int, ...], dims: Sequence[str], sizes: Mapping[str, int]) -> None:
    """Refuse an empty field, or one of another shape. `sizes` has the dimensions whose lengths are declared."""
    fits = len(shape) == len(dims) and all(sizes.get(dim, size) == size for dim, size in zip(dims, shape, strict=True))
    if not fits or 0 in shape:
        wanted = ", ".join(str(sizes.get(dim, dim)) for dim in dims)
        if len(dims) == 1:
            wanted += ","
        raise SimulatorError(
            f'"{name}" has shape {shape}, and is declared with shape ({wanted}). '
            "Correct the array, or the field's dims and coords."
        )


def not_finite(name: str, value: Value) -> str | None:
    """Return a message if a value is not finite, and otherwise None. A field may be NaN in some cells, but not all."""
    if isinstance(value, float):
        return None if math.isfinite(value) else f'"{name}" is {value}, which is not finite.'
    if not getattr(value, "ndim", 0):
        return None
    import numpy as np

    array = np.asarray(value)
    if np.isnan(array).all():
        return f'"{name}" is nan in every cell, which is not finite.'
    infinite = array[np.isinf(array)]
    return f'"{name}" holds {infinite[0]}, which is not finite.' if len(infinite) else None
