"""Reading the runs in a table that is being imported. One row may hold a run of each of several simulators.

A field is a variable that is an array.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from simulators import Model

from ..._errors import CampaignError
from ..._record import Layouts, State
from ..._stored import Failed, Inputs, Outputs, Succeeded
from ..._tables import Table
from .._rows import NO_RESULT, checked_inputs, rows_with, seconds_at, status_at, text_at, values_at


class RunInRow(NamedTuple):
    """One simulator's run, as a row of the table gives it."""

    row: int  # the row's index
    simulator: str
    inputs: Inputs
    ending: Succeeded | Failed


class RowReader:
    """Reads the runs of some simulators from a table, and refuses a row that cannot be imported."""

    def __init__(self, state: State, table: Table, simulators: Sequence[Model]) -> None:
        self._state = state
        self._table = table
        self._simulators = simulators
        self._layouts = _layouts_with_commonest_masks(state, table)
        # If this is False, a row is a run of the whole system, and its status and time belong to no one simulator.
        self._one_run_per_row = len(simulators) == 1 or "model" in table.texts

    def runs(self) -> Iterator[RunInRow]:
        """Yield every run that has a result, row by row."""
        table = self._table
        for index in range(len(table.rows)):
            status = status_at(table, index)
            if status in NO_RESULT:
                continue
            for simulator in self._simulators:
                if text_at(table, "model", index) not in ("", simulator.name):
                    continue
                outputs = values_at(table, simulator.outputs, index)
                inputs = self._inputs(simulator, index, has_outputs=bool(outputs))
                if inputs is not None:
                    yield RunInRow(index, simulator.name, inputs, self._ending(index, status, outputs))

    def _inputs(self, simulator: Model, index: int, *, has_outputs: bool) -> Inputs | None:
        """Return a simulator's inputs in a row, or None if it was not run there, as after a failure upstream."""
        table = self._table
        inputs = values_at(table, simulator.inputs, index)
        missing = [name for name in simulator.inputs if name not in inputs]
        if missing and has_outputs:
            raise CampaignError(f"{table.where(index, missing[0])}: {table.describe_needed_value(missing[0])}")
        if missing:
            return None

        inputs = checked_inputs(self._state.system, table, index, inputs)
        wrong_mask = self._layouts.why_wrong_mask(inputs)
        if wrong_mask and has_outputs and len(self._simulators) == 1:
            raise CampaignError(f"{table.where(index)}: {wrong_mask}")
        return inputs

    def _ending(self, index: int, status: str, outputs: Outputs) -> Succeeded | Failed:
        """Return how a run ended. In a row of the whole system, a failure belongs to the simulator with no outputs."""
        table = self._table
        seconds = seconds_at(table, index) if self._one_run_per_row else None
        if not outputs or (status == "failed" and self._one_run_per_row):
            reason = text_at(table, "reason", index) or f"No outputs in {table.where(index)}."
            return Failed(reason, seconds=seconds)
        ending = self._layouts.failed_if_unusable(
            self._state.system, self._state.arrays, Succeeded(outputs, seconds=seconds)
        )
        assert isinstance(ending, Succeeded | Failed)
        return ending


def _layouts_with_commonest_masks(state: State, table: Table) -> Layouts:
    """Return the campaign's layouts, giving each field with no runs yet the mask that is commonest in the table."""
    layouts = state.layouts
    for name, field in table.fields.items():
        rows = rows_with(table, name)
        if name in state.layouts.first or not rows:
            continue
        masks = [np.packbits(np.isnan(field.values[row])).tobytes() for row in rows]
        [(commonest, _)] = Counter(masks).most_common(1)
        layouts = layouts.settled_by(values_at(table, [name], rows[masks.index(commonest)]))
    return layouts
