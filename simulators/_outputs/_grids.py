"""A field's grid, from the coordinates in a table. NumPy, pandas and xarray are imported only when there is a field.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .._errors import SimulatorError
from .._labels import GridAxis
from .._tables import parse_number

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import NDArray

# A field of this many floats takes 80 MB. A larger one is refused before it is read.
MOST_CELLS = 10_000_000

DATE = r"\d{4}-\d\d-\d\d"

Dims = Mapping[str, Sequence[str]]  # the dimensions of each output, of which a number has none


def require_few_cells(name: str, shape: Sequence[int]) -> None:
    """Refuse a field of more than `MOST_CELLS` cells."""
    if math.prod(shape) > MOST_CELLS:
        raise SimulatorError(
            f'"{name}" has shape {tuple(shape)}, over the {MOST_CELLS:,} values that a field may have.'
        )


def coordinates(labels: Sequence[str], known: GridAxis | None = None) -> "NDArray[Any]":
    """The labels as dates if they all are, as numbers if they all are, and otherwise as text.

    Labels that are all on a `known` axis of text stay text, however they look.
    """
    import numpy as np

    if known is not None and known.kind == "text" and set(labels) <= set(known.texts()):
        return np.array(labels)
    try:
        if all(re.fullmatch(rf"{DATE}([T ][\d:.]+)?", label) for label in labels):
            return np.array(labels, dtype="datetime64[us]")
        return np.array([parse_number(label.replace(",", ".")) for label in labels])
    except ValueError:
        return np.array(labels)


def placed(
    name: str, values: "NDArray[Any]", axes: Mapping[str, "NDArray[Any]"], again: bool = False
) -> "xr.DataArray":
    """Build a field from its values (n,) and each value's coordinate (n,) along each dimension.

    A cell that has no value is masked. One that has two is an error unless `again`, and then it takes the last.
    """
    import numpy as np
    import pandas as pd
    import xarray as xr

    coords = {}
    positions = []
    for dim, axis in axes.items():
        distinct = pd.unique(axis)
        # Where rows are missing, a coordinate can first appear out of its order. One that only falls is left so.
        if len(axes) > 1 and distinct.dtype.kind == "f" and (np.diff(distinct) > 0).any():
            distinct = np.sort(distinct)
        coords[dim] = distinct
        positions.append(pd.Index(distinct).get_indexer(axis))
    shape = tuple(map(len, coords.values()))
    require_few_cells(name, shape)
    if not again and len(np.unique(np.ravel_multi_index(positions, shape))) < len(values):
        raise SimulatorError(
            f'The table gives "{name}" twice at the same {", ".join(axes)}. Write each value once, or declare a '
            "further dimension that tells the rows apart."
        )
    field = np.full(shape, np.nan)
    field[tuple(positions)] = values
    return xr.DataArray(field, coords, list(axes))
