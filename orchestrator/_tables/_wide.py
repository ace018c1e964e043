"""Fields in wide form, where each cell has a column of its own.

A cell's heading is the field's name and then its place, in one of three ways. T_1850 and h_10_20.5 give coordinates.
T[year=1850] and h[lat=10][lon=20.5] do too, and can hold any text. T[0] and h[0][1] give positions.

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

from simulators._support import MOST_VALUES, Axes, GridAxis, WantedNames, coordinates, split_unit

from .._errors import CampaignError
from ._exported_axes import dims_of_text
from ._table import Dims, Table

if TYPE_CHECKING:
    import xarray as xr

# A field with more cells than this belongs in NetCDF.
MOST_COLUMNS = 20_000
# A table at that limit may have a few more columns that only look like cells, such as T_mean.
_SPARE_COLUMNS = 100
_BY_POSITION = re.compile(r"(?:\[\d++\])++")
_BY_DIMENSION = re.compile(r"\[[^=]++=.*\]")
# The start of a place that is a number, such as "_1850", "_-.5" or "[0]", and not "_mean".
_NUMBERED = re.compile(r"[_\[][+-]?\.?\d")
# `predict` writes columns such as T_variance_1850 beside T_1850. They are not cells of T.
_PART_OF_A_PREDICTION = re.compile(r"_(variance|noise|low|high)[_\[]")


def wide_headings(headings: Iterable[str], fields: Dims, others: Iterable[str], source: str) -> dict[str, list[str]]:
    """The headings that are each field's cells. A heading that names one of the `others` is not."""
    if not fields:
        return {}
    distinct = list(dict.fromkeys(headings))
    taken = set(itertools.chain(*WantedNames([*others, *fields]).among(distinct).values()))
    found: dict[str, list[str]] = {}
    for position, heading in enumerate(distinct):
        name = None if position in taken else _field_of(heading, fields)
        if name is not None:
            found.setdefault(name, []).append(heading)

    for name, cells in found.items():
        if len(cells) > MOST_COLUMNS + _SPARE_COLUMNS:
            raise CampaignError(
                f'{source} has over {MOST_COLUMNS:,} columns of "{name}". Use NetCDF for so large a field.'
            )
        # Beside cells that name their dimensions, or where most are numbered, a column such as T_mean is no cell.
        named = [heading for heading in cells if _BY_DIMENSION.fullmatch(heading, len(name))]
        numbered = [heading for heading in cells if _NUMBERED.match(heading, len(name))]
        if named:
            found[name] = named
        elif len(numbered) > len(cells) / 2:
            found[name] = numbered
    return found


def _field_of(heading: str, names: Iterable[str]) -> str | None:
    """The field of which the heading is a cell, if there is one."""
    fitting = [
        name for name in names if heading[: len(name)].casefold() == name.casefold() and _is_place(heading[len(name) :])
    ]
    if not fitting:
        return None
    # T_max_1850 goes to T_max and not to T, and u_1 goes to u and not to U.
    name = max(fitting, key=lambda name: (len(name), heading.startswith(name)))
    return None if _PART_OF_A_PREDICTION.match(heading, len(name)) else name


def _is_place(suffix: str) -> bool:
    """Whether this, after a field's name, could say which of its cells is meant."""
    if suffix.startswith("_"):
        return len(suffix) > 1
    return bool(_BY_DIMENSION.fullmatch(suffix) or _BY_POSITION.fullmatch(split_unit(suffix).name))


def _places(name: str, headings: Sequence[str]) -> tuple[list[str], set[str]]:
    """What follows the field's name in each heading, and the units that the headings end in, as "T_1850 [K]" does."""
    suffixes = [heading[len(name) :] for heading in headings]
    parts = [split_unit(suffix) for suffix in suffixes]
    units = {part.unit for part in parts}
    # Brackets that differ after text, as in "T_pier (east)" and "T_pier (west)", belong to the labels.
    are_labels = len(units) > 1 and not all(_NUMBERED.match(suffix) for suffix in suffixes)
    if are_labels or _BY_DIMENSION.fullmatch(suffixes[0]):
        return suffixes, set()
    return [part.name for part in parts], units


def guessed_dims(name: str, headings: Sequence[str]) -> list[str]:
    """Find, or else make up, names for the dimensions of a field that has these columns."""
    places, _ = _places(name, headings)
    if _BY_DIMENSION.fullmatch(places[0]):
        return [part.partition("=")[0] for part in places[0][1:].split("][")]
    # "_10_20" and "[0][3]" each give two labels, and so two dimensions.
    labels = [re.split(r"_|\]\[", place[1:]) for place in places if not re.search(r"[\s,;]", place)]
    count = min(map(len, labels), default=1)
    stem = split_unit(name).name
    if count > 1:
        return [f"{stem}_dim{k}" for k in range(count)]
    are_years = all(re.fullmatch(r"[12]\d{3}", parts[0]) for parts in labels)
    return ["year" if are_years else f"{stem}_dim"]


def with_cells_gathered(table: Table, cell_headings: Mapping[str, Sequence[str]], fields: Dims, known: Axes) -> Table:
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
                f'{table.source} has one column "{name}", and that is a field (a series or a map). Give it a column '
                f"for each cell, as in {example}. Or give each cell a row, with its place in a column for each of "
                f"{', '.join(dims)}."
            )

    field_of = {heading: name for name, headings in present.items() for heading in headings}
    non_finite_cells = {(field_of.get(heading, heading), row) for heading, row in table.non_finite_cells}
    units = {name: unit for name, unit in table.units.items() if name not in field_of}
    stacks = {}
    for name, headings in present.items():
        places, units_in_headings = _places(name, headings)
        stacks[name] = _stacked(table, name, fields[name], dict(zip(headings, places, strict=True)), known)
        own_units = sorted({*units_in_headings, *(table.units.get(heading, "") for heading in headings)} - {""})
        if len(own_units) > 1:
            raise CampaignError(f'{table.source}: "{name}" has cells in {own_units[0]} and in {own_units[1]}. Use one.')
        if own_units:
            units[name] = own_units[0]
    return replace(table, non_finite_cells=non_finite_cells, units=units).with_fields(
        stacks, without=itertools.chain(*cell_headings.values())
    )


def _labels_in(place: str, dims: Sequence[str]) -> Sequence[str]:
    """The label along each dimension. There are too few or too many if the place does not fit these dimensions."""
    if place.startswith("_"):
        return place[1:].split("_", len(dims) - 1)
    if _BY_POSITION.fullmatch(place):
        return re.findall(r"\d+", place)
    labels = []
    for dim in reversed(dims):
        place, opening, label = place.removesuffix("]").rpartition(f"[{dim}=")
        if opening:
            labels.append(label)
    return [] if place else labels[::-1]


def _stacked(table: Table, name: str, dims: Sequence[str], places: Mapping[str, str], known: Axes) -> "xr.DataArray":
    """One field's columns as an array over the runs and its dimensions. A cell that has no column is NaN."""
    import xarray as xr

    labels_by_cell = []
    for heading, place in places.items():
        labels = _labels_in(place, dims)
        if len(labels) != len(dims):
            raise CampaignError(
                f'{table.source}: the column "{heading}" should give a value for each of {", ".join(dims)}.'
            )
        labels_by_cell.append(labels)

    is_by_position = all(_BY_POSITION.fullmatch(place) for place in places.values())
    of_text = set() if is_by_position else dims_of_text(table)
    coords = {}
    shape = []
    positions = []
    for dim, axis_labels in zip(dims, zip(*labels_by_cell, strict=True), strict=True):
        expected = GridAxis.of(axis_labels) if dim in of_text else known.get(dim)
        values, axis_positions = _axis(axis_labels, expected, is_series=len(dims) == 1)
        if is_by_position and _are_positions(values):
            axis_positions = (values - values.min()).astype(int)[axis_positions]
        else:
            coords[dim] = values
        shape.append(len(values))
        positions.append(axis_positions)
    is_too_large = math.prod(shape) * max(len(table.rows), 1) > MOST_VALUES
    if is_too_large or len(set(zip(*positions, strict=True))) < len(places):
        raise CampaignError(f'{table.source}: the columns of "{name}" name a cell twice, or are not those of a grid.')

    flat = np.full((len(table.rows), math.prod(shape)), np.nan)
    flat[:, np.ravel_multi_index(positions, shape)] = np.column_stack([table.numbers[heading] for heading in places])
    return xr.DataArray(flat.reshape(len(table.rows), *shape), coords, ("run", *dims))


def _are_positions(labels: NDArray[np.float64]) -> bool:
    """Whether these distinct numbers in brackets count from 0 or 1. Others, as in T[1850], can only be coordinates."""
    return bool(labels.min() in (0, 1) and labels.max() - labels.min() == len(labels) - 1)


def _axis(labels: Sequence[str], known: GridAxis | None, is_series: bool) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The coordinates along one dimension, and each label's place among them.

    Numbers are sorted, unless they descend. A series at uneven ones, such as the numbers of stations, keeps the
    table's order, unless that is only their order as text. Other labels always keep the table's order.
    """
    values = coordinates(labels, known)
    distinct, first_seen, places = np.unique(values, return_index=True, return_inverse=True)
    descend = not (np.diff(first_seen) > 0).any()
    if values.dtype.kind == "f" and not descend:
        steps = np.diff(distinct)
        if not is_series or np.allclose(steps, steps[0]) or list(labels) == sorted(labels):
            return distinct, places
    order = np.argsort(first_seen)
    return distinct[order], np.argsort(order)[places]
