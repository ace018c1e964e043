"""Fields in tables: a variable with further dimensions, or a column for each cell, such as T_1850 or T[0]."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simulators._support import coordinates

from .._errors import CampaignError
from ._table import MOST_VALUES, Table, clean

MOST_COLUMNS = 20_000  # of one field, in a flat table
_OF_A_PREDICTION = re.compile(r"(variance|noise|low|high)[_\[]")

Dims = Mapping[str, Sequence[str]]


def headings_in(text: str) -> list[str]:
    """All that could be a heading, whichever line and delimiter prove to be the table's."""
    lines = [line for line in re.split(r"[\r\n]+", text, maxsplit=100)[:100] if re.search(r"[_\[]", line)]
    quoted = [clean(cell) for line in lines for cell in re.findall(r'"([^"]*+)"', line)]
    return quoted + [
        clean(cell.lstrip("#%"))
        for line in lines
        for marks in (";\t|", ";\t|,", ";\t|, ")
        for cell in re.split(f"[{marks}]", line)
    ]


def wide_headings(headings: Iterable[str], fields: Dims, others: Iterable[str], source: str) -> dict[str, list[str]]:
    """The headings that are each field's cells."""
    found: dict[str, list[str]] = {}
    taken, longest_first = (
        {clean(name).casefold() for name in (*others, *fields)},
        sorted(fields, key=len, reverse=True),
    )
    for heading in (
        (heading for heading in dict.fromkeys(headings) if heading.casefold() not in taken) if fields else ()
    ):
        for name in longest_first:
            rest = heading[len(name) :]
            if heading[: len(name)].casefold() == name.casefold() and re.fullmatch(r"_.+|(\[\d+\])+", rest):
                if not _OF_A_PREDICTION.match(rest[1:]):
                    found.setdefault(name, []).append(heading)
                break
    for name in (name for name in found if len(found[name]) > MOST_COLUMNS + 100):
        raise CampaignError(f'{source} has over {MOST_COLUMNS:,} columns of "{name}". Use NetCDF for so large a field.')
    # Among numbered cells, such a column as T_mean is none.
    numbered = {name: [h for h in own if re.match(r"[_\[][+-]?\.?\d", h[len(name) :])] for name, own in found.items()}
    return {name: numbered[name] if len(numbered[name]) > len(own) / 2 else own for name, own in found.items()}


def guessed_dims(name: str, headings: Sequence[str]) -> list[str]:
    """Names for the dimensions of a field that has these columns."""
    labels = [
        re.split(r"_|\]\[", heading[len(name) + 1 :])
        for heading in headings
        if not re.search(r"[\s,;]", heading[len(name) :])
    ]
    if (count := min(map(len, labels), default=1)) > 1:
        return [f"{name}_dim{k}" for k in range(count)]
    return ["year" if all(re.fullmatch(r"[12]\d{3}", own[0]) for own in labels) else f"{name}_dim"]


def _axis(labels: Sequence[str], alone: bool) -> tuple[Any, Any]:
    """The coordinates, and each label's place among them.

    Numbers are sorted, unless they descend. A series with uneven ones, as of stations, keeps the table's order,
    unless that is their order as text.
    """
    distinct, first, places = np.unique(values := coordinates(labels), return_index=True, return_inverse=True)
    if values.dtype.kind == "f" and (np.diff(first) > 0).any():
        steps = np.diff(distinct)
        if not alone or np.allclose(steps, steps[0]) or list(labels) == sorted(labels):
            return distinct, places
    return distinct[order := np.argsort(first)], np.argsort(order)[places]


def _field(table: Table, name: str, dims: Sequence[str], headings: Sequence[str]) -> Any:
    import xarray as xr

    indexed = headings[0][len(name)] == "["
    labels = [
        re.findall(r"\d+", h[len(name) :]) if indexed else h[len(name) + 1 :].split("_", len(dims) - 1)
        for h in headings
    ]
    for heading in (heading for heading, own in zip(headings, labels, strict=True) if len(own) != len(dims)):
        raise CampaignError(
            f'{table.source}: the column "{heading}" should give a value for each of {", ".join(dims)}.'
        )
    coords, places = zip(
        *(_axis(own, len(dims) == 1 and not indexed) for own in zip(*labels, strict=True)), strict=True
    )
    shape = tuple(map(len, coords))
    if math.prod(shape) * max(len(table.rows), 1) > MOST_VALUES or len(set(zip(*places, strict=True))) < len(headings):
        raise CampaignError(f'{table.source}: the columns of "{name}" name a cell twice, or are not those of a grid.')
    values = np.full((len(table.rows), *shape), np.nan)
    values[:, *places] = np.column_stack([table.numbers[heading] for heading in headings])
    return xr.DataArray(values, {} if indexed else dict(zip(dims, coords, strict=True)), ("run", *dims))


def _with_fields(table: Table, found: Mapping[str, Any], gone: Iterable[str] = ()) -> Table:
    """Among the numbers, a field stands as its mean: NaN where a row has none."""
    gone = set(gone)
    numbers = {name: column for name, column in table.numbers.items() if name not in gone}
    for name, field in found.items():
        given = (row[~np.isnan(row)] for row in field.values)
        with np.errstate(over="ignore", invalid="ignore"):  # a mean that is not finite is no value either
            numbers[name] = np.array([row.mean() if row.size else np.nan for row in given])
    return replace(table, numbers=numbers, fields={**table.fields, **found})


def gathered(table: Table, wide: Mapping[str, Sequence[str]], fields: Dims) -> Table:
    """The table, with each field's columns made into one array."""
    order = {heading: k for k, heading in enumerate(table.headings)}
    present = {
        name: sorted((h for h in own if h in table.numbers and h in order), key=order.__getitem__)
        for name, own in wide.items()
    }
    present = {name: own for name, own in present.items() if own and name not in table.fields}
    for name in (name for name in fields if name in table.numbers and name not in table.fields and name not in present):
        example = f"{name}_{'_'.join('1' for _ in fields[name])}"
        raise CampaignError(
            f'{table.source} has one column "{name}", and that is a field. '
            f"Give it one for each cell, as in {example}, or use NetCDF."
        )
    owner = {heading: name for name, own in present.items() for heading in own}
    failed = {(owner.get(heading, heading), row) for heading, row in table.failed}
    found = {name: _field(table, name, fields[name], own) for name, own in present.items()}
    return _with_fields(replace(table, failed=failed), found, itertools.chain(*wide.values()))


def own_dims(variable: Any, dims: Sequence[str], of_runs: Iterable[Any]) -> list[Any]:
    """Which of a variable's dimensions are the field's: those of the same names, those that no run has, or the last."""
    spare = [dim for dim in variable.dims if dim not in set(of_runs)]
    return list(
        dims if set(dims) <= set(variable.dims) else spare if len(spare) == len(dims) else variable.dims[-len(dims) :]
    )


def set_apart(columns: dict[str, Any], fields: Dims, source: str) -> dict[str, Any]:
    """Take the fields out of these columns, as stacks, and leave in their place each value's position in its stack."""
    if not fields.keys() & columns:
        return {}
    import xarray as xr

    stacks, of_runs = {}, {dim for name in columns.keys() - fields.keys() for dim in getattr(columns[name], "dims", ())}
    for name in (name for name in fields if name in columns):
        column, dims, coords = columns[name], fields[name], {}
        if labelled := isinstance(column, xr.DataArray) and column.ndim >= len(dims):
            column = column.transpose(..., *(own := own_dims(column, dims, of_runs)))
            coords = {
                dim: column[theirs].values for dim, theirs in zip(dims, own, strict=True) if theirs in column.coords
            }
        try:
            values = np.ma.filled(column.astype(float), np.nan) if np.ma.isMaskedArray(column) else column
            values = np.asarray(values.tolist() if hasattr(values, "iloc") else values, dtype=float)
        except (TypeError, ValueError):
            raise CampaignError(f'{source}: "{name}" should hold arrays of numbers, all of one shape.') from None
        lead = values.shape[: max(values.ndim - len(dims), 0)]
        if (
            values.ndim < len(dims)
            or (labelled and of_runs.intersection(own))
            or (hasattr(column, "iloc") and not lead)
        ):
            raise CampaignError(
                f'{source}: "{name}" has shape {values.shape}, and should hold a field '
                f"over {', '.join(dims)} for each run."
            )
        stacks[name] = xr.DataArray(values.reshape(math.prod(lead), *values.shape[len(lead) :]), coords, ("run", *dims))
        positions = np.arange(math.prod(lead), dtype=float).reshape(lead)
        columns[name] = xr.DataArray(positions, dims=column.dims[: len(lead)]) if labelled else positions
    return stacks


def put_back(table: Table, stacks: Mapping[str, Any]) -> Table:
    rows = {name: table.numbers[name].astype(int) for name in stacks}
    as_it_is = {name for name in stacks if np.array_equal(rows[name], np.arange(len(stacks[name])))}
    return _with_fields(
        table, {name: stack if name in as_it_is else stack[rows[name]] for name, stack in stacks.items()}
    )


def widened(name: str, variable: Any, rows: str) -> dict[str, Any]:
    """A column for each of a field's cells."""
    variable = variable.transpose(rows, ...)
    dims = variable.dims[1:]
    if (cells := math.prod(variable.shape[1:])) > MOST_COLUMNS:
        raise CampaignError(
            f'"{name}" has {cells:,} cells, and a CSV file at most {MOST_COLUMNS:,} for a field. Write a .nc file.'
        )
    if any(dim in variable.coords for dim in dims):
        labels = [[f"_{value}" for value in variable[dim].values.astype(str)] for dim in dims]
    else:
        labels = [[f"[{k}]" for k in range(variable.sizes[dim])] for dim in dims]
    headings = (name + "".join(each) for each in itertools.product(*labels))
    return dict(zip(headings, variable.values.reshape(len(variable), cells).T, strict=True))
