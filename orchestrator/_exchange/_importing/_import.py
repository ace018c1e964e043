"""Importing runs that were made before or elsewhere. A table is checked in full before any of its runs is recorded.

A use is a simulator's place in the graph. A field is a variable that is an array. An amendment is a recorded
change to the system or the settings. Runs that it makes untrue are set aside.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from emulation import MAX_FIELD_VALUES, MAX_RUNS

from ..._errors import CampaignError
from ..._record import Event, Excused, Identities, Imported, ImportedRun, Run, State, fields_of
from ..._tables import Table
from .._rows import read_runs, values_at
from ._chosen_inputs import is_declared_noisy
from ._former_names import former_names, holds_only_renamed_runs
from ._formula_columns import check_formula_columns, refuse_rows_of_earlier_formulas, with_formulas_worked_out
from ._left_out import matched_rows
from ._mending import contradicted_run_ids, disowned_run_ids, find_completions, newly_excused_run_ids
from ._reader import RowReader, RunInRow
from ._simulators import takers_by_row
from ._source import Source
from ._warnings import warn_of_new_runs

# Two results at the same inputs may be a mistake and its mending. It takes this many to show that a simulator is noisy.
_FEWEST_REPLICATES = 3


@dataclass(frozen=True, slots=True)
class ImportPlan:
    """What an import would bring to a campaign."""

    event: Imported
    clashes: list[int] = field(default_factory=list)  # the earlier runs that the table contradicts
    excused: list[int] = field(default_factory=list)  # the earlier failures that the table excuses
    disowned: list[int] = field(default_factory=list)  # the earlier runs that it has as excluded or set aside

    @property
    def events(self) -> list[Event]:
        """The events to record, of which there are none if the table changes nothing."""
        events: list[Event] = []
        if self.event.runs or self.event.replaced or self.event.completed:
            events.append(self.event)
        if self.excused:
            events.append(Excused(self.excused))
        return events


def plan_import(
    state: State, name: str | None, data: object, replacing: bool = False, folder: Path | None = None
) -> ImportPlan:
    """Return what is new in a table, for the model with this name or else for all that it has runs of.

    With `replacing`, the table takes the place of the runs that it contradicts. `folder` is that of the campaign which
    the table has just been exported from, if it has.
    """
    former = former_names(state)
    table = read_runs(state, data, former_names=former)
    if folder:
        table = replace(table, source=str(folder))
    identities = Identities(state.arrays)
    if holds_only_renamed_runs(state, table, identities):
        return ImportPlan(Imported([]))
    table = replace(
        table,
        numbers={name: column for name, column in table.numbers.items() if name not in former},
        fields={name: stack for name, stack in table.fields.items() if name not in former},
    )

    as_read = table
    table = with_formulas_worked_out(state.system, table)

    takers = takers_by_row(state, table, name, Source(data, is_folder=bool(folder)))
    check_formula_columns(state.system, as_read)
    rows = RowReader(state, table, takers).runs()
    declared_noisy = {each.name for each in state.system.simulators.values() if is_declared_noisy(state, each)}
    noisy = declared_noisy | _with_replicates((row.run for row in rows), identities, fewest=2)
    rows = _without_repeats_of_a_grid(state, table, rows, noisy, identities)
    rows, matches = matched_rows(state, rows, identities, declared_noisy, replacing)
    new_rows = [row for row, match in zip(rows, matches, strict=True) if match is None]
    _refuse_answers_to_proposals(state, table, new_rows, identities)
    refuse_rows_of_earlier_formulas(state, as_read, rows, matches, identities)

    runs = [row.run for row in rows]
    noisy |= _with_replicates((run for good in state.good.values() for run in good), identities, _FEWEST_REPLICATES)
    contradicted = contradicted_run_ids(state, runs, matches, state.system.simulators.keys() - noisy, identities)
    event = Imported(
        runs=[replace(row.run, id=id) for id, row in enumerate(new_rows, start=len(state.runs))],
        replaced=contradicted if replacing else [],
        completed=find_completions(runs, matches),
    )
    _check_sizes(state, event)
    warn_of_new_runs(state, new_rows)
    return ImportPlan(
        event,
        clashes=contradicted,
        excused=newly_excused_run_ids(runs, matches, identities),
        disowned=disowned_run_ids(state, table, matches, identities),
    )


def _with_replicates(runs: Iterable[Run | ImportedRun], identities: Identities, fewest: int) -> set[str]:
    """Return the simulators that have given at least this many different results at the same inputs."""
    results = defaultdict(set)
    for run in runs:
        key = identities.of(run)
        results[key.simulator, key.inputs, frozenset(run.outputs)].add(key.outputs)
    return {simulator for (simulator, _, _), at_one_site in results.items() if len(at_one_site) >= fewest}


def _without_repeats_of_a_grid(
    state: State, table: Table, rows: Sequence[RunInRow], noisy: Collection[str], identities: Identities
) -> list[RunInRow]:
    """Where rows differ only in other simulators' inputs, keep the one run that a simulator with no noise made for all.

    Its equal runs are replicates only among the rows that have the same values of those inputs too, and for the same
    use. So two uses that had the same inputs give one run.
    """
    system = state.system
    other_inputs = {
        name: [each for each in system.inputs if each in table.numbers and each not in use.inputs]
        for name, use in system.uses.items()
        if use.simulator not in noisy
    }
    shared = {use.simulator for name, use in system.uses.items() if name != use.simulator}
    copies: Counter[Hashable] = Counter()
    kept: Counter[Hashable] = Counter()
    result = []
    for row in rows:
        others = other_inputs.get(row.run.place)
        if others is not None and (others or row.run.model in shared) and not row.is_exported:
            key = identities.of(row.run)
            context = (row.run.place, identities.values(values_at(table, others, row.row)))
            copies[key, context] += 1
            if copies[key, context] <= kept[key]:
                continue
            kept[key] += 1
        result.append(row)
    return result


def _refuse_answers_to_proposals(state: State, table: Table, rows: Sequence[RunInRow], identities: Identities) -> None:
    awaited = {(run.model, identities.values(run.inputs)) for run in state.pending if run.asked}
    for row in rows if awaited else ():
        if (row.run.model, identities.values(row.run.inputs)) in awaited:
            raise CampaignError(
                f"{table.where(row.row)} is the result of a pending proposal. Use tell for it, not import."
            )


def _check_sizes(state: State, event: Imported) -> None:
    """Refuse an import that would leave the campaign with more than an emulator supports."""
    for simulator in dict.fromkeys(run.model for run in event.runs):
        sites = state.sites(simulator) | {frozenset(run.inputs.items()) for run in event.runs if run.model == simulator}
        if len(sites) > MAX_RUNS:
            raise CampaignError(
                f'Model "{simulator}" would have over the {MAX_RUNS:,} runs that an emulator supports, not counting '
                "replicates. Import fewer rows."
            )

    values: Counter[str] = Counter()
    for outputs in (*(run.outputs for run in event.runs), *(completion.outputs for completion in event.completed)):
        values.update({name: math.prod(value.shape) for name, value in fields_of(outputs).items()})
    replaced = set(event.replaced)
    for name, added in values.items():
        staying = (
            run.outputs[name] for run in state.runs if name in run.outputs and run.counts and run.id not in replaced
        )
        if added + sum(math.prod(value.shape) for value in staying) > MAX_FIELD_VALUES:
            raise CampaignError(
                f'"{name}" would have over the {MAX_FIELD_VALUES:,} values that a field may have. Import fewer '
                "runs, or use a coarser grid."
            )
