"""Reading the runs in a table that is being imported. One row may hold a run of each of several simulators.

A field is a variable that is an array. A use is a simulator's place in the graph. A row has each use's values under
that use's names, and a run has them under its simulator's.
"""

import contextlib
import uuid
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from simulators import Model, parse_number

from ..._errors import CampaignError, log
from ..._record import (
    ImportedRun,
    Layouts,
    State,
    conditions,
    constant_text,
    own_name,
    simulator_making,
    why_any_unusable,
    why_unlike_formula,
)
from ..._stored import Failed, Inputs, Outputs, Succeeded
from ..._tables import BOOLEANS, EXCUSED, GUESSED, Table, added_column, definitions_in
from .._constants import constants_at, shows_constant
from .._rows import NO_RESULT, checked_inputs, rows_with, seconds_at, status_at, text_at, values_at
from ._chosen_inputs import has_columns_of_an_export
from ._counterparts import Taker

# Below this size, a float holds every whole number exactly.
_LARGEST_SEED = 2**53


class RunInRow(NamedTuple):
    """One simulator's run, as a row of the table gives it."""

    row: int  # the row's index
    run: ImportedRun  # its id is not yet set
    conditions: Inputs  # those of its simulator's constants and grids that the row bears out
    is_exported: bool  # whether the row has a definition


class RowReader:
    """Reads runs from a table, and refuses a row that cannot be imported. `takers` has each row's simulators."""

    def __init__(self, state: State, table: Table, takers: Mapping[int, Sequence[Taker]]) -> None:
        self._state = state
        self._table = table
        self._takers = takers
        self._is_for_one_simulator = len({taker.simulator.name for each in takers.values() for taker in each}) == 1
        self._name = uuid.uuid4().hex[:8]
        self._excused = _flags(table, EXCUSED)
        self._guessed = _flags(table, GUESSED)
        self._layouts = _layouts_with_commonest_masks(state, table, self._guessed)
        system = state.system
        self._conditions = {name: conditions(system, use.simulator) for name, use in system.uses.items()}
        read = {name for use in system.uses.values() for name in use.inputs}
        for_formulas = {name for formula in system.formulas.values() for name in formula.inputs} - read
        self._only_for_formulas = [name for name in system.inputs if name in for_formulas]
        # The rows that differ from a constant, by the simulator, the constant's name and whether they are left out.
        self._contradictions: dict[tuple[str, str, bool], list[int]] = {}

    def runs(self) -> list[RunInRow]:
        """Return every run that has a result, row by row. Rows made with other constants are left out, with a word."""
        runs = list(self._runs())
        for (simulator, name, is_left_out), rows in self._contradictions.items():
            value = constant_text(self._state.system.simulator_of(simulator).constants[name])
            finding = (
                f'{len(rows)} rows, starting with {self._table.where(rows[0])}, have another "{name}" than {value}'
            )
            if is_left_out:
                log.warning('%s, which is the constant of "%s". They are left out of its runs.', finding, simulator)
            else:
                log.warning(
                    "%s. That name is also a variable of the system, so the column is read as the variable, and "
                    '"%s" is taken to have had its constant.',
                    finding,
                    simulator,
                )
        return runs

    def _runs(self) -> Iterator[RunInRow]:
        table = self._table
        system = self._state.system
        for index, takers in self._takers.items():
            for taker in takers:
                simulator, definition = taker
                # A row of the whole system has a status and a time that belong to no one simulator.
                is_own_row = len(takers) == 1 or definition is not None
                outputs = values_at(table, simulator.outputs, index)
                is_for_other_outputs = definition and not set(definition.outputs) <= set(simulator.outputs)
                if is_for_other_outputs and not outputs and status_at(table, index) == "ok":
                    continue
                stated = self._conditions_at(taker, index)
                inputs = None if stated is None else self._inputs(taker, index, has_outputs=bool(outputs))
                if stated is None or inputs is None:
                    continue
                ending = self._ending(taker, index, self._under_own_names(simulator, outputs), is_own_row)
                is_own_seed = is_own_row or not simulator.same_as  # a row has one column for all of a simulator's uses
                run = ImportedRun(
                    0,
                    system.uses[simulator.name].simulator,
                    inputs,
                    f"{self._name}:{index}",
                    ending,
                    seed=self._seed(simulator, index) if is_own_seed else None,
                    excused=self._excused[index] and isinstance(ending, Failed),
                    guessed=self._guessed[index] and definition is not None,
                    use=self._further_use(taker),
                    context=None if definition else self._context(index),
                )
                yield RunInRow(index, run, stated, is_exported=definition is not None)

    def _under_own_names(self, model: Model, values: Inputs) -> Inputs:
        if not model.same_as:
            return values
        own_names = self._state.system.uses[model.name].own_names
        return {own_names[name]: value for name, value in values.items()}

    def _further_use(self, taker: Taker) -> str | None:
        """Return the `same_as` model whose run this is, if any. An export names it in the run's definition."""
        uses = self._state.system.uses
        named = uses.get(taker.definition.use or "") if taker.definition else None
        use = named or uses[taker.simulator.name]
        return None if use.name == use.simulator else use.name

    def _context(self, index: int) -> Inputs | None:
        """Return the system's inputs in a row that only formulas read."""
        given = values_at(self._table, self._only_for_formulas, index)
        return checked_inputs(self._state.system, self._table, index, given) or None

    def _conditions_at(self, taker: Taker, index: int) -> Inputs | None:
        """Return the constants and grids that a row bears out, or None if it was made with another constant."""
        simulator, definition = taker
        system = self._state.system
        table = self._table
        stated = set(definition.constants) if definition else set()
        for name, cell in constants_at(table, simulator, index).items():
            if shows_constant(cell, simulator.constants[name]):
                stated.add(name)
                continue
            # In a row of the whole system, the column may be another simulator's variable of the same name.
            is_left_out = name not in system.variables or "model" in table.texts or definition is not None
            if is_left_out or name not in system.held:
                self._contradictions.setdefault((simulator.name, name, is_left_out), []).append(index)
            if is_left_out:
                return None
        has_grids = all(table.fields[name].coords for name in simulator.fields if name in table.fields)
        return {
            name: value
            for name, value in self._conditions[simulator.name].items()
            if (name in stated if name in simulator.constants else has_grids)
        }

    def _inputs(self, taker: Taker, index: int, *, has_outputs: bool) -> Inputs | None:
        """Return a simulator's inputs in a row, or None if it was not run there, as after a failure upstream."""
        simulator, definition = taker
        system = self._state.system
        table = self._table
        given = values_at(table, simulator.inputs, index)
        if definition:
            constants = definition.constants.items()
            given = {
                name: value if name in system.inputs or name in system.choices else float(value)
                for name, value in constants
                if name in simulator.inputs
            } | given
        missing = [name for name in simulator.inputs if name not in given]
        # An export has no room for a guess that lacks its field's shape.
        if missing and has_outputs and not self._guessed[index]:
            message = f"{table.where(index, missing[0])}: {table.describe_needed_value(missing[0])}"
            maker = system.producers.get(missing[0])
            if maker in system.formulas and not definition:
                message += f' The formula of "{maker}" gives none for this row.'
            raise CampaignError(message)
        if missing or (self._excused[index] and not has_outputs and why_any_unusable(system, given)):
            return None

        inputs = checked_inputs(system, table, index, {name: given[name] for name in simulator.inputs})
        inputs = self._under_own_names(simulator, inputs)
        wrong_mask = self._layouts.why_wrong_mask(inputs)
        # A campaign keeps a run that read another mask, and leaves it out of the fit. So its export may hold one.
        # A table of several simulators may too, but the other rows' mask must be one that the formula gives.
        if has_outputs and not definition and (self._is_for_one_simulator or not wrong_mask):
            reason = why_unlike_formula(system, self._state.arrays, self._layouts, inputs) or wrong_mask
            if reason:
                raise CampaignError(f"{table.where(index)}: {reason}")
        return inputs

    def _ending(self, taker: Taker, index: int, outputs: Outputs, is_own_row: bool) -> Succeeded | Failed:
        """Return how a run ended. In a row of the whole system, a failure belongs to the simulator with no outputs."""
        table = self._table
        seconds = seconds_at(table, index) if is_own_row else None
        if not outputs or (status_at(table, index) == "failed" and is_own_row):
            reason = text_at(table, "reason", index) or f"No outputs in {table.where(index)}."
            return Failed(reason, seconds=seconds)
        success = Succeeded(outputs, seconds=seconds, simulator=taker.definition.code if taker.definition else None)
        ending = self._layouts.failed_if_unusable(self._state.system, self._state.arrays, success)
        assert isinstance(ending, Succeeded | Failed)
        return ending

    def _seed(self, simulator: Model, index: int) -> int | None:
        """Return a row's seed, if it gives a whole number for it. Anything else is no seed that a campaign makes."""
        if simulator.seed:
            with contextlib.suppress(ValueError):
                number = parse_number(text_at(self._table, simulator.seed, index).replace(",", "."))
                if number.is_integer() and abs(number) < _LARGEST_SEED:
                    return int(number)
        return None


def _flags(table: Table, name: str) -> list[bool]:
    """Return, for each row, whether one of the columns that an export adds says true."""
    if not (has_columns_of_an_export(table) or any(definitions_in(table))):  # such a column is the user's own
        return [False] * len(table.rows)
    return [BOOLEANS.get(cell.lower(), cell in ("1", "1.0", "1,0")) for cell in added_column(table, name)]


def _layouts_with_commonest_masks(state: State, table: Table, guessed: Sequence[bool]) -> Layouts:
    """Return the campaign's layouts, giving each field with no runs yet the mask that is commonest in the table."""
    layouts = state.layouts
    for name, field in table.fields.items():
        maker = simulator_making(state.system, name)
        rows = [
            row
            for row in rows_with(table, name)
            if status_at(table, row) not in NO_RESULT and not (guessed[row] and text_at(table, "model", row) != maker)
        ]
        own = own_name(state.system, name)
        if own in state.layouts.first or own in layouts.settled or not rows:
            continue
        masks = [np.packbits(np.isnan(field.values[row])).tobytes() for row in rows]
        [(commonest, _)] = Counter(masks).most_common(1)
        layouts = layouts.settled_by({own: values_at(table, [name], rows[masks.index(commonest)])[name]})
    return layouts
