"""Importing runs that were made before or elsewhere. A table is checked in full before any of its runs is recorded.

A field is a variable that is an array.
"""

import uuid
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulation import MAX_FIELD_VALUES, MAX_RUNS
from simulators import Input, Model, System

from ..._errors import CampaignError, log
from ..._fitting import region_of
from ..._record import MENDED, Identities, Imported, ImportedRun, State, match_runs
from ..._stored import Failed
from ..._tables import Table
from .._rows import read_runs, rows_with, values_at
from ._mending import contradicted_run_ids, find_completions
from ._reader import RowReader
from ._simulators import simulators_in

# Two results at the same inputs may be a mistake and its mending. It takes this many to show that a simulator is noisy.
_FEWEST_REPLICATES = 3


@dataclass(frozen=True, slots=True)
class ImportPlan:
    """What an import would bring to a campaign."""

    event: Imported
    clashes: list[int]  # the earlier runs that the table contradicts


def plan_import(
    state: State, name: str | None, data: object, replacing: bool = False, optional: Collection[str] = ()
) -> ImportPlan:
    """Return what is new in a table, for the simulator with this name or else for all that it has columns for.

    With `replacing`, the table takes the place of the runs that it contradicts. It may lack the `optional` outputs.
    """
    system = state.system
    table = read_runs(state, data)
    optional = [*state.added, *optional]
    if "revision" in table.headings:  # it is an export, which has no column for a field that no run has given yet
        optional += system.fields
    simulators = simulators_in(system, table, name, optional)
    noisy = {simulator.name for simulator in simulators if _is_noisy(state, table, simulator)}

    identities = Identities(state.arrays)
    rows = _runs_in(state, table, simulators, noisy, identities)
    recorded = [run for run in state.runs if not (replacing and (run.aside or run.excluded == MENDED))]
    matches = match_runs(recorded, rows, identities)
    new_runs = [row for row, run in zip(rows, matches, strict=True) if run is None]
    awaited = {(run.model, identities.values(run.inputs)) for run in state.pending if run.asked}
    for run in new_runs:
        if (run.model, identities.values(run.inputs)) in awaited:
            where = table.where(int(run.row.partition(":")[2]))
            raise CampaignError(f"{where} answers a pending proposal. Use tell for it, not import.")
    for simulator in simulators:
        sites = state.sites(simulator.name)
        sites.update(frozenset(run.inputs.items()) for run in new_runs if run.model == simulator.name)
        if len(sites) > MAX_RUNS:
            raise CampaignError(
                f'Model "{simulator.name}" would have over the {MAX_RUNS:,} runs that an emulator supports, '
                "not counting replicates."
            )
    if new_runs:
        _check_field_sizes(state, table)
    _warn_of_broken_constraints(system, new_runs)
    _warn_of_runs_out_of_range(system, new_runs)
    _warn_of_failures(new_runs)
    for name, count in Counter(run.model for run in matches if run and run.aside).items():
        log.warning(
            '%d rows for "%s" are from before it was replaced, and are passed over. --replace takes them.', count, name
        )

    deterministic = [
        each.name for each in simulators if each.name not in noisy and not _has_replicates(state, each, identities)
    ]
    contradicted = contradicted_run_ids(state, rows, matches, deterministic, identities)
    event = Imported(
        runs=[replace(run, id=id) for id, run in enumerate(new_runs, start=len(state.runs))],
        replaced=contradicted if replacing else [],
        completed=find_completions(rows, matches),
    )
    return ImportPlan(event, contradicted)


def _is_noisy(state: State, table: Table, simulator: Model) -> bool:
    """Return whether a simulator is declared to be noisy, or has rows with the same inputs and other outputs."""
    if state.settings.for_model(simulator.name).nugget == "estimate" or simulator.seed:
        return True
    rows = np.column_stack([table.numbers[name] for name in (*simulator.inputs, *simulator.outputs)])
    distinct_rows = np.unique(rows[np.isfinite(rows).all(axis=1)], axis=0)
    distinct_inputs = np.unique(distinct_rows[:, : len(simulator.inputs)], axis=0)
    return len(distinct_inputs) < len(distinct_rows)


def _has_replicates(state: State, simulator: Model, identities: Identities) -> bool:
    """Return whether the runs that the campaign already has show a simulator to be noisy."""
    results = defaultdict(set)
    for run in state.good[simulator.name]:
        results[identities.values(run.inputs)].add(identities.values(run.outputs))
    return any(len(at_one_site) >= _FEWEST_REPLICATES for at_one_site in results.values())


def _runs_in(
    state: State, table: Table, simulators: Sequence[Model], noisy: Collection[str], identities: Identities
) -> list[ImportedRun]:
    """Return the runs in a table."""
    table_name = uuid.uuid4().hex[:8]
    other_inputs = {
        simulator.name: [] if simulator.name in noisy else _other_inputs(state.system, table, simulator)
        for simulator in simulators
    }
    copies: Counter[Hashable] = Counter()
    kept: Counter[Hashable] = Counter()
    runs: list[ImportedRun] = []
    for index, simulator, inputs, ending in RowReader(state, table, simulators).runs():
        run = ImportedRun(0, simulator, inputs, f"{table_name}:{index}", ending)
        key = identities.of(run)
        context = tuple(values_at(table, other_inputs[simulator], index).items())
        copies[key, context] += 1
        if copies[key, context] > kept[key]:
            kept[key] += 1
            runs.append(run)
    return runs


def _other_inputs(system: System, table: Table, simulator: Model) -> list[str]:
    """Return the system's inputs that are in the table, and that this simulator does not read."""
    return [name for name in system.inputs if name in table.numbers and name not in simulator.inputs]


def _check_field_sizes(state: State, table: Table) -> None:
    for name, field in table.fields.items():
        earlier = sum(name in run.outputs for run in state.runs if run.counts)
        values = (earlier + len(rows_with(table, name))) * field[0].size
        if values > MAX_FIELD_VALUES:
            raise CampaignError(f'"{name}" would have over the {MAX_FIELD_VALUES:,} values that a field may have.')


def _warn_of_broken_constraints(system: System, runs: Sequence[ImportedRun]) -> None:
    if not system.constraints:
        return
    region = region_of(system.inputs, system.constraints)
    for name, simulator in system.simulators.items():
        own_runs = [run for run in runs if run.model == name]
        inputs = [each for each in simulator.inputs if each in system.inputs]
        if not (own_runs and inputs):
            continue
        columns = {each: np.array([run.inputs[each] for run in own_runs]) for each in inputs}
        for text, is_broken in region.broken(columns).items():
            if is_broken.any():
                count = is_broken.sum()
                log.warning('%d of the runs of "%s" break the constraint %s. They are kept.', count, name, text)


def _warn_of_runs_out_of_range(system: System, runs: Sequence[ImportedRun]) -> None:
    for name, span in system.inputs.items():
        if isinstance(span, Input):
            count = sum(not span.low <= run.inputs[name] <= span.high for run in runs if name in run.inputs)
            if count:
                log.warning('%d of the runs lie outside the range of "%s", %g to %g.', count, name, span.low, span.high)


def _warn_of_failures(runs: Sequence[ImportedRun]) -> None:
    count = sum(isinstance(run.ending, Failed) for run in runs)
    if count:
        log.warning("%d of the runs have no usable outputs, and are recorded as failed.", count)
