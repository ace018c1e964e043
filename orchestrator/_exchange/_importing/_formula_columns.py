"""The columns of an imported table that belong to formulas: those that are given are checked, and others worked out.

A formula takes no runs. Its columns matter since a simulator may read them.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from simulators import System
from simulators._support import Placed

from ..._errors import CampaignError, log
from ..._record import Identities, ImportedRun, Known, Run, State
from ..._tables import Column, Mask, Table, WorkedOut, definitions_in, formula_gives, has_value, require_units, work_out
from .._rows import NO_RESULT, status_at, text_at
from ._reader import RunInRow


def with_formulas_worked_out(system: System, table: Table, headings: Mapping[str, str] | None = None) -> Table:
    """Return the table with the formulas' values wherever a simulator needs one and its cell is blank or absent.

    `headings` gives the column of each variable that does not go by its present name.
    """
    rows = _plain_rows(system, table)
    if not rows.any():
        return table
    headings = headings or {}
    worked = _worked_out(system, table, rows, headings)
    read = {name for use in system.uses.values() for name in use.inputs}
    for name in [name for name in worked.filled if name in read]:
        heading = headings.get(name, name)
        column = worked.filled[name]
        given = _column(table, heading) if heading in table.numbers else None
        if given is not None and given.shape == column.shape:
            column[~rows] = given[~rows]
        if name in system.choices:
            positions = {choice: k for k, choice in enumerate(system.choices[name])}
            numbers = np.array([positions.get(value, np.nan) for value in column.tolist()], dtype=float)
            choices = {**table.choices, heading: system.choices[name]}
            table = replace(table, numbers=table.numbers | {heading: numbers}, choices=choices)
        elif name not in system.fields:
            table = replace(table, numbers=table.numbers | {heading: column})
        elif given is not None and given.shape == column.shape:
            table = table.with_fields({heading: table.fields[heading].copy(data=column)})
        elif given is None:
            table = table.with_fields({heading: Placed(column, {}).labelled(("run", *system.fields[name]))})
    return table


def check_formula_columns(system: System, table: Table) -> None:
    """Warn of values that are not their formula's. Refuse a column that a formula reads or makes in another unit."""
    rows = _plain_rows(system, table)
    if not rows.any():
        return
    require_units(table, {name: system.unit_of(name) for name in _formula_variables(system)})
    # In a row of one model, the inputs may have been chosen freely.
    rows &= np.array([not text_at(table, "model", index) for index in range(len(table.rows))])
    worked = _worked_out(system, table, rows, headings={})
    for name, disagrees in worked.disagrees.items():
        if not disagrees.any():
            continue
        index = int(disagrees.argmax())
        example = table.where(index, name)
        if name not in system.fields:
            example += f", has {_column(table, name)[index]:.7g}, and {formula_gives(worked.exact[name][index])}"
        readers = ", ".join(f'"{use.name}"' for use in system.uses.values() if name in use.inputs)
        outcome = f"The runs of {readers} keep the table's values." if readers else "The formula's values are used."
        log.warning(
            'In %d rows, "%s" disagrees with the formula of "%s" by more than rounding. The first is %s. %s If the '
            "table is right, correct the formula and amend the campaign.",
            *(disagrees.sum(), name, system.producers[name], example, outcome),
        )


def _plain_rows(system: System, table: Table) -> Mask:
    """Return the rows that formulas bear on. A row with a definition has all its simulator's inputs already."""
    if not system.formulas:
        return np.zeros(len(table.rows), dtype=bool)
    definitions = enumerate(definitions_in(table))
    return np.array([not each and status_at(table, index) not in NO_RESULT for index, each in definitions], dtype=bool)


def _formula_variables(system: System) -> list[str]:
    return list(dict.fromkeys(name for each in system.formulas.values() for name in (*each.inputs, *each.outputs)))


def _worked_out(system: System, table: Table, rows: Mask, headings: Mapping[str, str]) -> WorkedOut:
    given = {}
    for name in _formula_variables(system):
        heading = headings.get(name, name)
        if heading in table.numbers:
            column = _column(table, heading).copy()
            column[~rows] = "" if column.dtype.kind == "U" else np.nan
            given[name] = column
    return work_out(system, given)


def _column(table: Table, heading: str) -> Column:
    """Return a column with its choices in place of their positions, or with a field's cells."""
    if heading in table.fields:
        return np.asarray(table.fields[heading].values, dtype=float)
    numbers = table.numbers[heading]
    is_given = np.isfinite(numbers)
    if heading not in table.choices:
        return np.where(is_given, numbers, np.nan)
    choices = np.array(table.choices[heading])
    values = choices[np.where(is_given, numbers, 0).astype(int)]
    return np.where(is_given, values, "" if choices.dtype.kind == "U" else np.nan)


def refuse_rows_of_earlier_formulas(
    state: State, given: Table, rows: Sequence[RunInRow], matches: Sequence[Run | None], identities: Identities
) -> None:
    """Refuse a table whose runs were made before a formula changed, if it leaves their inputs to that formula.

    Such a table shows itself by a row that is an earlier run in all but the inputs that were worked out.
    `given` is the table as it was read.
    """
    system = state.system
    if not (system.formulas and state.amendments):
        return
    held = {run.id for run in matches if run}
    for use in system.uses.values():
        made = [name for name in use.inputs if system.producers.get(name) in system.formulas]
        lacking = [name for name in made if name not in given.numbers or not has_value(given.numbers[name]).all()]
        if not lacking:
            continue
        ignored = {use.own_names[name] for name in lacking}
        recorded = [run for run in state.runs if run.model == use.simulator]
        earlier = _unique_runs(recorded, ignored, identities)
        offered = _unique_runs((row.run for row in rows if row.run.model == use.simulator), ignored, identities)
        for row, match in zip(rows, matches, strict=True):
            if match or row.run.place != use.name or any(_is_given(given, name, row.row) for name in lacking):
                continue
            key = _key(row.run, ignored, identities)
            run = earlier.get(key) if key in offered else None
            if isinstance(run, Run) and run.carried is not None and run.id not in held:
                raise CampaignError(
                    f'{given.where(row.row)} has the result of run {run.id}, which had another "{lacking[0]}" than '
                    f'the formula of "{system.producers[lacking[0]]}" gives now. So the table seems to be from before '
                    f'an amendment. Add a column "{lacking[0]}" with the values that "{use.name}" really got.'
                )


def _is_given(table: Table, name: str, index: int) -> bool:
    return name in table.numbers and bool(np.isfinite(table.numbers[name][index]))


_Key = tuple[Known, Known]


def _key(run: Run | ImportedRun, ignored: Collection[str], identities: Identities) -> _Key:
    identity = identities.of(run)
    return frozenset(pair for pair in identity.inputs if pair[0] not in ignored), identity.outputs


def _unique_runs(
    runs: Iterable[Run | ImportedRun], ignored: Collection[str], identities: Identities
) -> dict[_Key, Run | ImportedRun]:
    """Return the successful runs that these inputs are not needed to tell apart, as they are on a plateau."""
    keyed = [(_key(run, ignored, identities), run) for run in runs if run.outputs]
    counts = Counter(key for key, _ in keyed)
    return {key: run for key, run in keyed if counts[key] == 1}
