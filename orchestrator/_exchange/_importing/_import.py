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
from ..._record import MENDED, Identity, Imported, ImportedRun, State, identity, rounded
from ..._stored import Failed
from ..._tables import Table
from .._rows import read_runs, rows_with, values_at
from ._mending import contradicted_run_ids, find_completions, outdated_simulators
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

    all_runs, new_runs = _runs_in(state, table, simulators, noisy, replacing)
    if new_runs:
        _check_field_sizes(state, table)
    _warn_of_broken_constraints(system, new_runs)
    _warn_of_runs_out_of_range(system, new_runs)
    _warn_of_failures(new_runs)

    if not replacing:
        outdated = outdated_simulators(state, all_runs)
        for simulator in sorted(outdated):
            log.warning(
                'The rows for "%s" are all from before it was replaced, and are passed over. --replace takes them.',
                simulator,
            )
        all_runs = [run for run in all_runs if run.model not in outdated]
        new_runs = [run for run in new_runs if run.model not in outdated]

    completed = find_completions(state, new_runs)
    deterministic = [each.name for each in simulators if each.name not in noisy and not _has_replicates(state, each)]
    contradicted = contradicted_run_ids(state, all_runs, deterministic)
    added = [run for run in new_runs if run.id not in completed]
    event = Imported(
        runs=[replace(run, id=id) for id, run in enumerate(added, start=len(state.runs))],
        replaced=contradicted if replacing else [],
        completed=list(completed.values()),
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


def _has_replicates(state: State, simulator: Model) -> bool:
    """Return whether the runs that the campaign already has show a simulator to be noisy."""
    results = defaultdict(set)
    for run in state.good[simulator.name]:
        results[rounded(run.inputs)].add(rounded(run.outputs))
    return any(len(at_one_site) >= _FEWEST_REPLICATES for at_one_site in results.values())


def _runs_in(
    state: State, table: Table, simulators: Sequence[Model], noisy: Collection[str], replacing: bool
) -> tuple[list[ImportedRun], list[ImportedRun]]:
    """Return all the runs in a table, and those of them that the campaign does not have yet.

    Of equal runs, the campaign ends up with as many as the table has. Each new run has an id of its own.
    """
    table_name = uuid.uuid4().hex[:8]
    recorded = _count_recorded_runs(state, replacing)
    sites = {simulator.name: state.sites(simulator.name) for simulator in simulators}
    # Where rows differ only in other simulators' inputs, as on a grid, a simulator with no noise made one run for them
    # all. So its equal runs are counted apart for each set of values of those inputs.
    other_inputs = {
        simulator.name: [] if simulator.name in noisy else _other_inputs(state.system, table, simulator)
        for simulator in simulators
    }
    copies: Counter[Hashable] = Counter()

    all_runs: list[ImportedRun] = []
    new_runs: list[ImportedRun] = []
    for index, simulator, inputs, ending in RowReader(state, table, simulators).runs():
        run = ImportedRun(len(state.runs) + len(new_runs), simulator, inputs, f"{table_name}:{index}", ending)
        all_runs.append(run)
        key = identity(simulator, inputs, run.outputs)
        context = tuple(values_at(table, other_inputs[simulator], index).items())
        copies[key, context] += 1
        if copies[key, context] <= recorded[key]:
            continue
        recorded[key] += 1
        new_runs.append(run)
        sites[simulator].add(frozenset(inputs.items()))
        if len(sites[simulator]) > MAX_RUNS:
            raise CampaignError(
                f'Model "{simulator}" would have over the {MAX_RUNS:,} runs that an emulator supports, '
                "not counting replicates."
            )
    return all_runs, new_runs


def _count_recorded_runs(state: State, replacing: bool) -> Counter[Identity]:
    """Count the campaign's finished runs by their identities.

    An excluded run counts, so that no import brings it back. The exception is a run that an earlier import replaced:
    with `replacing`, this import may restore its values.
    """
    recorded: Counter[Identity] = Counter()
    for run in state.runs:
        may_come_back = replacing and run.excluded == MENDED
        if run.ended_as in ("ok", "failed") and not run.aside and not may_come_back:
            recorded[identity(run.model, run.inputs, run.outputs)] += 1
    return recorded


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
