"""Working out a system's formulas on columns of values, and finding where the columns disagree with them.

A column has a row for each run. That of a field (a variable that is an array) has the field's dimensions after the
rows. A row that lacks a value has NaN, or "" among text.

Tables hold rounded numbers. So a value disagrees with its formula only by more than its own rounding, together with
what the rounding of the formula's inputs can do.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators import Model, System
from simulators._support import as_declared

# A column whose numbers all have fewer digits holds round numbers, and not ones that were rounded so far.
_FEWEST_DIGITS = 3
# Any number may have passed through single precision, which keeps this many digits.
_MOST_DIGITS = 7
# Two numbers that are this close, as a share of their size, differ only by the arithmetic of floats.
_FLOAT_SHARE = 1e-13
# The effect of rounded inputs is found by moving one at a time. This leaves room for what that misses.
_MARGIN = 2.0

Column = NDArray[Any]
Columns = dict[str, Column]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class WorkedOut:
    """What the formulas give for some columns. Each entry is by the name of a formula's output."""

    exact: Columns  # the formula's own values, for each output that any row has the inputs of
    filled: Columns  # the values that were given, and the formula's in the rows that had none
    disagrees: dict[str, Mask]  # the rows whose given value is not the formula's, for each output that was given


def work_out(system: System, given: Mapping[str, Column], formulas: Iterable[Model] | None = None) -> WorkedOut:
    """Evaluate these exact models, or all the system's. One that reads another gets the given value if there is one."""
    ordered = _in_order(list(system.formulas.values() if formulas is None else formulas))
    worked = _Sheet(system, given, allows_rounding=False).work_out(ordered)
    if any(rows.any() for rows in worked.disagrees.values()):
        return _Sheet(system, given, allows_rounding=True).work_out(ordered)
    return worked


def has_value(column: Column) -> Mask:
    """Return which rows of a column have a value. A field has one if any of its cells has."""
    return _in_any_cell(column != "" if column.dtype.kind == "U" else np.isfinite(column))


def formula_gives(value: float) -> str:
    """Say what a formula gives for one row, as the end of a sentence."""
    return f"the formula gives {value:.7g}" if np.isfinite(value) else "the formula is undefined there"


def _in_any_cell(cells: Mask) -> Mask:
    return np.asarray(cells.any(axis=tuple(range(1, cells.ndim))))


def _in_order(formulas: list[Model]) -> list[Model]:
    """Put each formula after those that it reads. In a loop, that may not be the order in which they run."""
    ordered = []
    while formulas:
        unknown = {name for formula in formulas for name in formula.outputs}
        ready = [formula for formula in formulas if unknown.isdisjoint(formula.inputs)] or formulas[:1]
        ordered += ready
        formulas = [formula for formula in formulas if formula not in ready]
    return ordered


class _Sheet:
    """Columns that grow as formulas are worked out, each with how far rounding may have moved its cells."""

    def __init__(self, system: System, given: Mapping[str, Column], *, allows_rounding: bool) -> None:
        self._system = system
        self._columns = dict(given)
        self._allows_rounding = allows_rounding
        self._roundings: Columns = {}

    def work_out(self, formulas: Sequence[Model]) -> WorkedOut:
        exact: Columns = {}
        disagrees = {}
        for formula in formulas:
            for name, values, reach, rows in self._outputs_of(formula):
                exact[name] = values
                given = self._columns.get(name)
                if given is None or not has_value(given).any():
                    self._columns[name] = values
                    self._roundings[name] = reach
                elif given.shape != values.shape:
                    disagrees[name] = rows & has_value(given)
                else:
                    rounding = self._rounding(name)
                    is_near = abs(self._difference(name, given, values)) <= rounding + reach + _FLOAT_SHARE * abs(
                        values
                    )
                    is_masked = np.isnan(given) & np.isnan(values)
                    is_given = has_value(given)
                    disagrees[name] = rows & is_given & _in_any_cell(~(is_near | is_masked))
                    is_given = is_given.reshape(-1, *[1] * (given.ndim - 1))
                    self._columns[name] = np.where(is_given, given, values)
                    self._roundings[name] = np.where(is_given, rounding, reach)
        return WorkedOut(exact, {name: self._columns[name] for name in exact}, disagrees)

    def _difference(self, name: str, given: Column, values: Column) -> Column:
        """Return the difference of two columns, which for an angle goes the shorter way round."""
        period = self._system.declared[name].period if name in self._system.declared else None
        return (given - values + period / 2) % period - period / 2 if period else given - values

    def _outputs_of(self, model: Model) -> Iterator[tuple[str, Column, Column, Mask]]:
        """Yield each output's name, its values, how far rounded inputs may move them, and the rows with its inputs."""
        assert model.formula is not None
        by_inputs = defaultdict(list)
        for name in model.outputs:
            needed = tuple(each for each in model.formula.needs([name]) if each in model.inputs)
            by_inputs[needed].append(name)

        count = len(next(iter(self._columns.values()), ()))
        for needed, outputs in by_inputs.items():
            if any(name not in self._columns for name in needed):
                continue
            rows = np.ones(count, dtype=bool)
            for name in needed:
                rows &= has_value(self._columns[name])
            if not rows.any():
                continue
            inputs = {name: self._columns[name][rows] for name in needed}
            values = self._evaluate(model, inputs, outputs)
            reach = self._reach(model, inputs, rows, values)
            for name in outputs:
                yield name, self._spread(name, values[name], rows), self._spread(name, reach[name], rows), rows

    def _evaluate(self, model: Model, inputs: Columns, outputs: Sequence[str]) -> Columns:
        assert model.formula is not None
        dims = self._system.fields
        inputs = {name: self._in_declared_form(name, column) for name, column in inputs.items()}
        values = model.formula.evaluate(inputs, outputs=outputs, dims=dims, constants=model.constants, strict=False)
        return {name: self._in_declared_form(name, np.asarray(values[name], dtype=float)) for name in outputs}

    def _in_declared_form(self, name: str, column: Column) -> Column:
        """Return a column with its angles wrapped, and with values that are a bound but for rounding on that bound."""
        variable = self._system.declared.get(name)
        if variable is None or variable.dims or not (variable.period or variable.bounded):
            return column
        return np.reshape([float(as_declared(variable, value)) for value in column.ravel().tolist()], column.shape)

    def _spread(self, name: str, values: Column, rows: Mask) -> Column:
        """Return a column with these values in these rows, and NaN in the rest."""
        cells = values.shape[values.ndim - len(self._system.fields.get(name, ())) :]
        column = np.full((len(rows), *cells), np.nan)
        column[rows] = values
        return column

    def _reach(self, model: Model, inputs: Columns, rows: Mask, values: Columns) -> Columns:
        """Return how far the rounding of a formula's inputs may have moved each of its values."""
        reach = {name: np.zeros(column.shape) for name, column in values.items()}
        for name, column in inputs.items():
            span = self._system.inputs.get(name)
            is_whole = getattr(span or self._system.declared.get(name), "integer", False)
            if not self._allows_rounding or name in self._system.choices or is_whole:
                continue
            largest = dict.fromkeys(values, np.zeros(()))
            for step in _steps(self._rounding(name)[rows]):
                moved = self._evaluate(model, inputs | {name: column + step}, list(values))
                largest = {output: np.fmax(largest[output], abs(moved[output] - values[output])) for output in values}
            reach = {output: reach[output] + _MARGIN * largest[output] for output in values}
        return reach

    def _rounding(self, name: str) -> Column:
        if name not in self._roundings:
            column = self._columns[name].astype(float)
            self._roundings[name] = _rounding_of(column) if self._allows_rounding else np.zeros(column.shape)
        return self._roundings[name]


def _steps(rounding: Column) -> list[Column]:
    """Return the ways in which to move a column. A field's cells go together, and then neighbours go apart."""
    if rounding.ndim == 1:
        return [rounding, -rounding]
    signs = (-1.0) ** np.indices(rounding.shape[1:]).sum(axis=0)
    return [rounding, -rounding, signs * rounding, -signs * rounding]


def _rounding_of(column: Column) -> Column:
    """Return the most by which writing a column out can have moved each cell.

    That is half of the cell's last digit. But 0.5 beside 0.123 stands for 0.500, so no cell is taken to be coarser
    than the column's largest would be with as many digits as its longest.
    """
    is_number = np.isfinite(column) & (abs(column) >= np.finfo(float).tiny)
    if not is_number.any():
        return np.zeros(column.shape)
    sizes = abs(column[is_number]).astype(float)
    powers = np.floor(np.log10(sizes))
    mantissas = sizes / 10.0**powers
    digits = np.full(sizes.shape, _MOST_DIGITS)
    for count in reversed(range(1, _MOST_DIGITS)):
        digits[abs(mantissas.round(count - 1) - mantissas) <= _FLOAT_SHARE * mantissas] = count

    longest = max(int(digits.max()), _FEWEST_DIGITS)
    coarsest = math.pow(10, powers.max() + 1 - longest)
    last_digits = np.full(column.shape, coarsest)
    last_digits[is_number] = np.minimum(10.0 ** (powers + 1 - digits), coarsest)
    return last_digits / 2
