"""Giving each cell of a field a column of its own, under a heading that is read back as that cell and no other.

A field is a variable that is an array.
"""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from simulators._support import GridAxis

from .._errors import CampaignError
from ._wide import MOST_COLUMNS, wide_headings

if TYPE_CHECKING:
    import xarray as xr


def wide_columns(
    fields: Mapping[str, "xr.DataArray"], scalars: Collection[str], sought: Collection[str]
) -> dict[str, dict[str, NDArray[Any]]]:
    """Return the columns of each field, whose first dimension runs along the table's rows.

    `scalars` are the table's other columns, and `sought` the names that its reader will look for. A field's headings
    are short, as in T_1850, unless that reader would mistake them. Then they name its dimensions, as in T[year=1850].
    """
    headings = {name: _short_headings(name, variable) for name, variable in fields.items()}
    every_heading = list(itertools.chain(scalars, *headings.values()))
    uses = Counter(heading.casefold() for heading in every_heading)
    dims = {name: [str(dim) for dim in variable.dims[1:]] for name, variable in fields.items()}
    read_back = wide_headings(every_heading, dims, sought, "The table")

    columns = {}
    for name, variable in fields.items():
        own = headings[name]
        is_shared = any(uses[heading.casefold()] > 1 for heading in own)
        is_split_wrongly = any("_" in label for dim in dims[name][:-1] for label in _labels(variable, dim))
        if is_shared or is_split_wrongly or set(own) != set(read_back.get(name, ())):
            own = _headings(name, [[f"[{dim}={label}]" for label in _labels(variable, dim)] for dim in dims[name]])
        if len(set(own)) < len(own):
            raise CampaignError(f'"{name}" has the same coordinates in two cells. Write a .nc file.')
        columns[name] = dict(zip(own, variable.values.reshape(len(variable), len(own)).T, strict=True))
    return columns


def _short_headings(name: str, variable: "xr.DataArray") -> list[str]:
    cells = math.prod(variable.shape[1:])
    if cells > MOST_COLUMNS:
        raise CampaignError(
            f'"{name}" has {cells:,} cells, and a table at most {MOST_COLUMNS:,} columns for a field. Write a .nc file.'
        )
    dims = [str(dim) for dim in variable.dims[1:]]
    pattern = "_{}" if any(dim in variable.coords for dim in dims) else "[{}]"
    return _headings(name, [[pattern.format(label) for label in _labels(variable, dim)] for dim in dims])


def _labels(variable: "xr.DataArray", dim: str) -> list[str]:
    """The coordinates along a dimension as text, or the positions if it has none."""
    return GridAxis.of(variable[dim]).texts()


def _headings(name: str, suffixes: list[list[str]]) -> list[str]:
    return [name + "".join(parts) for parts in itertools.product(*suffixes)]
