"""Reading a table of runs, and what each of its rows says. Imports and `tell` share this.

A row is given by its `index`, which counts from 0.

A field is a variable that is an array, and its values are its cells.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from simulators import Choice, Model, SimulatorError, System
from simulators._support import Axes, Placed, WantedNames, place, why_no_simulator

from .._errors import CampaignError
from .._record import EXCLUDED, SET_ASIDE, State, why_unusable_in
from .._stored import Inputs, pack_field
from .._tables import DEFINITION, EXCUSED, GUESSED, Table, possible_names, read_table, require_units, wide_headings

# What the column "status" may say, in lower case.
_SUCCESS = ("", "ok")
_FAILURE = ("failed", "fail", "error")
NO_RESULT = ("pending", "abandoned", "withdrawn", EXCLUDED, SET_ASIDE)

# The columns that every export has had. A constant may have one of these names, and then has no column.
OWN_COLUMNS = ("run", "model", "status", "origin", "started", "seconds", "reason", "revision")
# The start of a coordinate that is a number.
_NUMBERED = re.compile(r"[+-]?\.?\d")


def model_named(system: System, name: str) -> Model:
    """Return the simulator that the user has named, or that of the `same_as` model that they have named."""
    if name in system.uses:
        return system.simulator_of(name)
    refusal = why_no_simulator(system, name)
    if refusal:
        raise CampaignError(refusal)
    return system.simulators[name]


def read_variables(
    system: System,
    data: object,
    numbers: Sequence[str],
    texts: Sequence[str] = (),
    former_names: Mapping[str, str] | None = None,
    axes: Axes | None = None,
    *,
    any_choice: bool = False,
) -> Table:
    """Read these columns of a table, and an export's definitions. Choices and fields are read as such.

    `former_names` are further columns, each of which is read like the variable that it gives. `axes` are the
    coordinates that the fields are known to have. `any_choice` is as for `read_table`.
    """
    variables = {name: name for name in numbers} | dict(former_names or {})
    categories = _categories(system)
    choices = {heading: categories[name] for heading, name in variables.items() if name in categories}
    fields = {heading: system.fields[name] for heading, name in variables.items() if name in system.fields}
    texts = [*texts, *possible_names([DEFINITION], system.variables)]
    texts = [name for name in dict.fromkeys(texts) if name not in variables]
    return read_table(data, list(variables), texts, choices, fields, axes, any_choice=any_choice)


def _categories(system: System) -> dict[str, Sequence[str | float]]:
    """Return the values of each variable whose cells must be one of them. Ordered numbers may lie in between."""
    numbers = {name for name, span in system.inputs.items() if isinstance(span, Choice) and not span.categorical}
    return {name: values for name, values in system.choices.items() if name not in numbers}


def check_units(system: System, table: Table) -> None:
    """Refuse a table that has one of the system's variables in another unit."""
    require_units(table, {name: system.unit_of(name) for name in system.variables})


def read_runs(
    state: State, data: object, extra_numbers: Sequence[str] = (), former_names: Mapping[str, str] | None = None
) -> Table:
    """Read a table of runs, with its fields' cells in the campaign's order. Fields on another grid are refused.

    Constants and seeds are read as text, so that a cell which is no number stops nothing. Unknown choices are
    left for the caller to refuse, since an export lists runs at choices that an amendment has removed.
    """
    system = state.system
    simulators = system.simulators.values()
    seeds = [simulator.seed for simulator in simulators if simulator.seed]
    constants = [name for simulator in simulators for name in simulator.constants]
    added = possible_names([EXCUSED, GUESSED], [*system.variables, *constants, *seeds])
    texts = ["model", "status", "reason", *added]
    texts += [name for name in (*constants, *seeds) if not _has_another_meaning(state, name)]
    former = {
        old: new
        for old, new in (former_names or {}).items()
        if not (_has_another_meaning(state, old) or WantedNames([new, DEFINITION, *texts]).among([old]))
    }
    axes = state.layouts.axes(system, state.arrays, {dim for dims in system.fields.values() for dim in dims})
    numbers = (*extra_numbers, *system.variables, "seconds")
    table = read_variables(system, data, numbers, texts, former, axes, any_choice=True)
    table = _on_one_grid(table, axes, former)

    # All the rows of a field share one grid, so the first that has a value stands for them all.
    samples: Inputs = {}
    for name in table.fields:
        rows = rows_with(table, name)
        if rows and name not in former:
            samples |= values_at(table, [name], rows[0])
    reason = state.why_off_grid(samples)
    if reason:
        raise CampaignError(f"{table.source}: {reason}")
    return table


def _has_another_meaning(state: State, name: str) -> bool:
    """Return whether a heading is that of an export's own column, a field's dimension, or one of a field's cells."""
    if name in OWN_COLUMNS:
        return True
    for field, dims in state.system.fields.items():
        label = name.removeprefix(f"{field}_")
        known = state.system.coords.get(dims[0], ())
        if name in dims or (label != name and (_NUMBERED.match(label) or label in known)):
            return True
    return False


def _on_one_grid(table: Table, axes: Axes, former: Mapping[str, str]) -> Table:
    """Put each field on the campaign's coordinates or, where it has none yet, on those of the first field with some."""
    known = dict(axes)
    fields = dict(table.fields)
    for name, field in table.fields.items():
        dims = [str(dim) for dim in field.dims[1:]]
        is_right_shape = all(len(known[dim]) == field.sizes[dim] for dim in dims if dim in known)
        if not (is_right_shape and rows_with(table, name)):
            continue
        try:
            placed = place(field, dims, known, f'"{name}"')
        except SimulatorError as error:
            if name in former:  # it is from before an amendment, and so may be on an earlier grid
                continue
            raise CampaignError(f"{table.source}: {error}") from None
        known |= {dim: known.get(dim, axis).completed_by(axis) for dim, axis in placed.axes.items()}
        fields[name] = Placed(placed.values, {dim: known[dim] for dim in placed.axes}).labelled(("run", *dims))
    return replace(table, fields=fields)


def headings_of_cells(table: Table, headings: Sequence[str]) -> list[str]:
    """Return those of these headings that were read as cells of a field."""
    whole = WantedNames(table.fields).among(table.headings)
    wide = {name: () for name in table.fields if name not in whole}
    cells = wide_headings(table.headings, wide, [*table.numbers, *table.texts], table.source)
    read = {heading for own in cells.values() for heading in own}
    return [heading for heading in headings if heading in read]


def rows_with(table: Table, name: str) -> list[int]:
    """Return the indices of the rows that have a value of this variable."""
    return np.flatnonzero(np.isfinite(table.numbers[name])).tolist()


def text_at(table: Table, name: str, index: int) -> str:
    """Return a row's text in this column, or "" if the table has no such column."""
    return table.texts[name][index] if name in table.texts else ""


def status_at(table: Table, index: int) -> str:
    """Return a row's status: "", "ok", "failed", or one of `NO_RESULT`."""
    status = text_at(table, "status", index).lower()
    if status not in (*_SUCCESS, *_FAILURE, *NO_RESULT):
        raise CampaignError(f'{table.where(index, "status")}: "{status}" is not ok, failed, pending or withdrawn.')
    return "failed" if status in _FAILURE else status


def values_at(table: Table, names: Sequence[str], index: int) -> Inputs:
    """Return a row's values of these variables, without those that are missing or not finite."""
    values: Inputs = {}
    for name in names:
        number = float(table.numbers[name][index]) if name in table.numbers else math.nan
        if not math.isfinite(number):
            continue
        if name in table.fields:
            field = table.fields[name]
            values[name] = pack_field(field[index], dims=[str(dim) for dim in field.dims[1:]])
        elif name in table.choices:
            values[name] = table.choices[name][int(number)]
        else:
            values[name] = number
    return values


def seconds_at(table: Table, index: int) -> float | None:
    """Return how long a row's run took, if the table says."""
    seconds = values_at(table, ["seconds"], index).get("seconds", 0.0)
    return seconds if seconds > 0 else None


def checked_inputs(system: System, table: Table, index: int, inputs: Inputs) -> Inputs:
    """Return a row's inputs in the types that a simulator gets them in. Refuse a value that no emulator can use."""
    for name, value in inputs.items():
        reason = why_unusable_in(system, name, value)
        if reason:
            raise CampaignError(f"{table.where(index, name)}: {reason}")
    return {
        name: system.inputs[name].natural(value) if name in system.inputs else value for name, value in inputs.items()
    }
