"""A table as it was read, whatever its format.

A field is a variable that is an array.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from simulators import hint

from .._errors import CampaignError

if TYPE_CHECKING:
    import xarray as xr

# A misspelt heading is looked for among only so many, since comparing names is slow.
_MOST_HEADINGS_SEARCHED = 1000

Numbers = NDArray[np.float64]
Dims = Mapping[str, Sequence[str]]  # the dimensions of each field
Choices = Mapping[str, Sequence[Any]]  # the values that each choice may take


@dataclass(frozen=True, slots=True)
class Table:
    """Those of the wanted columns that a source has. A missing number is NaN."""

    source: str  # names it in messages
    headings: list[str]  # of all its columns, wanted or not
    numbers: dict[str, Numbers]
    texts: dict[str, list[str]]
    rows: Sequence[int]  # each row's number, as the user would count it
    # The column and the index of each cell that says "NaN" or "inf". That reports a failure, and a blank does not.
    non_finite_cells: set[tuple[str, int]] = field(default_factory=set)
    # For arrays that were flattened into columns, the size of each of their dimensions.
    dims: dict[str, dict[str, int]] = field(default_factory=dict)
    # For these columns, `numbers` holds positions among the choices.
    choices: Choices = field(default_factory=dict)
    # Each of these arrays has a field for each row. For them, `numbers` holds the mean of each row's field.
    fields: Mapping[str, "xr.DataArray"] = field(default_factory=dict)
    # The unit that the source gives for a wanted column, in its heading, in a row of units or as an attribute.
    units: dict[str, str] = field(default_factory=dict)
    # What the source says of itself, such as a NetCDF file's global attributes.
    attrs: Mapping[Any, Any] = field(default_factory=dict)
    # The columns that gave coordinates, in a table that has a row for each cell of a field.
    dims_read: Sequence[str] = ()
    # By a row's index, the column and the text of a cell that is none of its choices.
    unknown_choices: Mapping[int, tuple[str, str]] = field(default_factory=dict)

    def where(self, index: int, name: str | None = None) -> str:
        """Name a row, or a cell, for a message."""
        row = f"{self.source}, row {self.rows[index]}"
        return f'{row}, column "{name}"' if name else row

    def require_columns(self, names: Iterable[str]) -> None:
        """Refuse a table that lacks one of these columns. A column may be there and still have blank cells."""
        for name in names:
            if name in self.numbers:
                continue
            searched = self.headings[:_MOST_HEADINGS_SEARCHED]
            unused = [heading for heading in searched if heading and heading not in self.numbers]
            suggestion = f" {hint(name, unused)}" if unused else ""
            raise CampaignError(f'{self.source} has no column "{name}".{suggestion}')

    def require_known_choices(self, rows: Iterable[int]) -> None:
        """Refuse a table in which any of the rows with these indices has a cell that is none of its choices."""
        for index in rows:
            if index in self.unknown_choices:
                name, cell = self.unknown_choices[index]
                suggestion = hint(cell, map(str, self.choices[name]))
                raise CampaignError(f'{self.where(index, name)}: there is no choice "{cell[:40]}". {suggestion}')

    def complete_columns(self, names: Sequence[str]) -> dict[str, NDArray[Any]]:
        """The values in these columns, which must hold a finite number, or a choice, in every row."""
        self.require_columns(names)
        columns = {}
        for name in names:
            column = self.numbers[name]
            gaps = np.flatnonzero(~np.isfinite(column))
            if len(gaps):
                raise CampaignError(f"{self.where(gaps[0], name)}: {self.describe_needed_value(name)}")
            columns[name] = np.array(self.choices[name])[column.astype(int)] if name in self.choices else column
        return columns

    def describe_needed_value(self, name: str) -> str:
        """Say what a cell of this column must hold."""
        what = f"one of {', '.join(map(str, self.choices[name]))}" if name in self.choices else "a finite number"
        return f"{what} is needed here."

    def require_scalars(self, outputs: Iterable[str], inputs: Sequence[str], beside: Iterable[str] = ()) -> None:
        """Refuse a variable with several values for one run, which flattening would pass off as several runs.

        The outputs are functions of `inputs`. They may also be repeated along the dimensions of the variables `beside`.
        """
        dims_of_runs = {dim for name in (*inputs, *beside) for dim in self.dims.get(name, ())}
        for output in outputs:
            output_dims = self.dims.get(output)
            if not output_dims:
                continue
            mismatches = []
            if dims_of_runs or len(output_dims) > 1:  # otherwise its one dimension holds replicates
                mismatches += [(output, dim, "the inputs do not") for dim in output_dims if dim not in dims_of_runs]
            for name in inputs:
                unshared = [dim for dim in self.dims.get(name, ()) if dim not in output_dims]
                mismatches += [(name, dim, f'"{output}" does not') for dim in unshared]
            if mismatches:
                name, dim, others_do_not = mismatches[-1]
                raise CampaignError(
                    f'{self.source}: "{name}" has {self.dims[name][dim]} values along the dimension "{dim}", which '
                    f"{others_do_not} share. A variable is one number for each run: select or average along that "
                    "dimension, or declare an output's dims."
                )

    def with_fields(self, fields: Mapping[str, "xr.DataArray"], without: Iterable[str] = ()) -> "Table":
        """This table with these fields added, and `without` the columns of numbers that they were made from."""
        dropped = set(without)
        numbers = {name: column for name, column in self.numbers.items() if name not in dropped}
        for name, stack in fields.items():
            given_cells = (row[~np.isnan(row)] for row in stack.values)
            with np.errstate(over="ignore", invalid="ignore"):  # a mean that is not finite counts as no value
                numbers[name] = np.array([cells.mean() if cells.size else np.nan for cells in given_cells])
        return replace(self, numbers=numbers, fields={**self.fields, **fields})
