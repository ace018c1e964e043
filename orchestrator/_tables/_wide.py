"""Fields in wide form, where each cell has a column of its own, such as T_1850 or T[0].

A field is a variable that is an array.
"""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from simulators._support import MOST_VALUES, clean, coordinates

from .._errors import CampaignError
from ._table import Dims, Table

if TYPE_CHECKING:
    import xarray as xr

# A field with more cells than this belongs in NetCDF.
MOST_COLUMNS = 20_000
# A table at that limit may have a few more columns that only look like cells, such as T_mean.
_SPARE_COLUMNS = 100
# What follows the field's name in the heading of a cell, such as "_1850" or "[0][3]".
_CELL_SUFFIX = re.compile(r"_.+|(\[\d+\])+")
# The start of a suffix that is a number, such as "_1850", "_-.5" or "[0]", and not "_mean".
_NUMBERED_SUFFIX = re.compile(r"[_\[][+-]?\.?\d")
# `predict` writes columns such as T_variance_1850 beside T_1850. They are not cells of T.
_SUFFIX_OF_A_PREDICTION = re.compile(r".(variance|noise|low|high)[_\[]")


def wide_headings(headings: Iterable[str], fields: Dims, others: Iterable[str], source: str) -> dict[str, list[str]]:
    """The headings that are each field's cells. A heading that is the name of one of the `others` is not."""
    if not fields:
        return {}
    taken = {clean(name).casefold() for name in (*others, *fields)}
    longest_first = sorted(fields, key=len, reverse=True)  # so that T_max_1850 goes to T_max, and not to T
    found: dict[str, list[str]] = {}
    for heading in dict.fromkeys(headings):
        name = None if heading.casefold() in taken else _field_of(heading, longest_first)
        if name is not None:
            found.setdefault(name, []).append(heading)

    for name, cells in found.items():
        if len(cells) > MOST_COLUMNS + _SPARE_COLUMNS:
            raise CampaignError(
                f'{source} has over {MOST_COLUMNS:,} columns of "{name}". Use NetCDF for so large a field.'
            )
        # Where most cells are numbered, a column such as T_mean is not one of them.
        numbered = [heading for heading in cells if _NUMBERED_SUFFIX.match(heading[len(name) :])]
        if len(numbered) > len(cells) / 2:
            found[name] = numbered
    return found


def _field_of(heading: str, names: Sequence[str]) -> str | None:
    """The first of these fields of which the heading could be a cell."""
    for name in names:
        suffix = heading[len(name) :]
        if heading[: len(name)].casefold() == name.casefold() and _CELL_SUFFIX.fullmatch(suffix):
            return None if _SUFFIX_OF_A_PREDICTION.match(suffix) else name
    return None


def guessed_dims(name: str, headings: Sequence[str]) -> list[str]:
    """Make up names for the dimensions of a field that has these columns."""
    suffixes = [heading[len(name) :] for heading in headings]
    # "_10_20" and "[0][3]" each give two labels, and so two dimensions.
    labels = [re.split(r"_|\]\[", suffix[1:]) for suffix in suffixes if not re.search(r"[\s,;]", suffix)]
    count = min(map(len, labels), default=1)
    if count > 1:
        return [f"{name}_dim{k}" for k in range(count)]
    are_years = all(re.fullmatch(r"[12]\d{3}", parts[0]) for parts in labels)
    return ["year" if are_years else f"{name}_dim"]


def with_cells_gathered(table: Table, cell_headings: Mapping[str, Sequence[str]], fields: Dims) -> Table:
    """The table, with each field's columns made into one array."""
    position = {heading: k for k, heading in enumerate(table.headings)}
    present = {}
    for name, headings in cell_headings.items():
        read = [heading for heading in headings if heading in table.numbers and heading in position]
        if read and name not in table.fields:
            present[name] = sorted(read, key=position.__getitem__)

    for name, dims in fields.items():
        if name in table.numbers and name not in table.fields and name not in present:
            example = f"{name}_{'_'.join('1' for _ in dims)}"
            raise CampaignError(
                f'{table.source} has one column "{name}", and that is a field. '
                f"Give it one for each cell, as in {example}, or use NetCDF."
            )

    field_of = {heading: name for name, headings in present.items() for heading in headings}
    non_finite_cells = {(field_of.get(heading, heading), row) for heading, row in table.non_finite_cells}
    stacks = {name: _stacked(table, name, fields[name], headings) for name, headings in present.items()}
    return replace(table, non_finite_cells=non_finite_cells).with_fields(
        stacks, without=itertools.chain(*cell_headings.values())
    )


def _stacked(table: Table, name: str, dims: Sequence[str], headings: Sequence[str]) -> "xr.DataArray":
    """One field's columns as an array over the runs and its dimensions. A cell that has no column is NaN."""
    import xarray as xr

    is_indexed = headings[0][len(name)] == "["  # as in T[0][3], which gives no coordinates
    labels_by_cell = []
    for heading in headings:
        suffix = heading[len(name) :]
        labels = re.findall(r"\d+", suffix) if is_indexed else suffix[1:].split("_", len(dims) - 1)
        if len(labels) != len(dims):
            raise CampaignError(
                f'{table.source}: the column "{heading}" should give a value for each of {", ".join(dims)}.'
            )
        labels_by_cell.append(labels)

    coords = {}
    places = []
    for dim, axis_labels in zip(dims, zip(*labels_by_cell, strict=True), strict=True):
        coords[dim], axis_places = _axis(axis_labels, is_series=len(dims) == 1 and not is_indexed)
        places.append(axis_places)
    shape = tuple(len(values) for values in coords.values())
    is_too_large = math.prod(shape) * max(len(table.rows), 1) > MOST_VALUES
    if is_too_large or len(set(zip(*places, strict=True))) < len(headings):
        raise CampaignError(f'{table.source}: the columns of "{name}" name a cell twice, or are not those of a grid.')

    flat = np.full((len(table.rows), math.prod(shape)), np.nan)
    flat[:, np.ravel_multi_index(places, shape)] = np.column_stack([table.numbers[heading] for heading in headings])
    values = flat.reshape(len(table.rows), *shape)
    return xr.DataArray(values, {} if is_indexed else coords, ("run", *dims))


def _axis(labels: Sequence[str], is_series: bool) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The coordinates along one dimension, and each label's place among them.

    Numbers are sorted, unless they descend. A series at uneven ones, such as the numbers of stations, keeps the
    table's order, unless that is only their order as text. Other labels always keep the table's order.
    """
    values = coordinates(labels)
    distinct, first_seen, places = np.unique(values, return_index=True, return_inverse=True)
    descend = not (np.diff(first_seen) > 0).any()
    if values.dtype.kind == "f" and not descend:
        steps = np.diff(distinct)
        if not is_series or np.allclose(steps, steps[0]) or list(labels) == sorted(labels):
            return distinct, places
    order = np.argsort(first_seen)
    return distinct[order], np.argsort(order)[places]


def wide_columns(name: str, variable: "xr.DataArray", rows: str) -> dict[str, NDArray[Any]]:
    """A column for each of a field's cells. `rows` is the dimension that the table's rows run along."""
    variable = variable.transpose(rows, ...)
    dims = variable.dims[1:]
    cells = math.prod(variable.shape[1:])
    if cells > MOST_COLUMNS:
        raise CampaignError(
            f'"{name}" has {cells:,} cells, and a CSV file at most {MOST_COLUMNS:,} for a field. Write a .nc file.'
        )
    if any(dim in variable.coords for dim in dims):
        labels = [[f"_{value}" for value in variable[dim].values.astype(str)] for dim in dims]
    else:
        labels = [[f"[{k}]" for k in range(variable.sizes[dim])] for dim in dims]
    headings = [name + "".join(suffixes) for suffixes in itertools.product(*labels)]
    return dict(zip(headings, variable.values.reshape(len(variable), cells).T, strict=True))
