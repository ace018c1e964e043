"""How the runs in a table bear on those that a campaign has: they may complete, excuse or contradict some.

Here a "row" is one of the table's runs, and a "run" is one of the campaign's.
"""

from collections import Counter
from collections.abc import Collection, Sequence

from ..._record import EXCLUDED, SET_ASIDE, Completed, Identities, Identity, ImportedRun, Known, Run, State, match_runs
from ..._stored import Succeeded
from ..._tables import Table
from .._rows import status_at, text_at, values_at


def _table_of(run: Run) -> str | None:
    """Return the name of the table that a run was imported from, if it was."""
    # An imported run's `row` is "TABLE:INDEX".
    return str(run.row).partition(":")[0] if run.origin == "imported" and run.row else None


def find_completions(rows: Sequence[ImportedRun], matches: Sequence[Run | None]) -> list[Completed]:
    """Return the outputs that rows add to runs. `matches` has the run that each row is, or None for a new one."""
    found = []
    for row, run in zip(rows, matches, strict=True):
        if run and not run.aside:
            further = {name: value for name, value in row.outputs.items() if name not in run.outputs}
            if further:
                found.append(Completed(run.id, further))
    return found


def newly_excused_run_ids(
    rows: Sequence[ImportedRun], matches: Sequence[Run | None], identities: Identities
) -> list[int]:
    """Return the earlier failures that the table excuses. Equal failures are counted, since any may be any other."""
    pairs = [(row, run) for row, run in zip(rows, matches, strict=True) if run and not run.aside]
    owed = Counter(identities.of(run) for row, run in pairs if row.excused)
    owed.subtract(identities.of(run) for _, run in pairs if run.excused)
    ids = []
    for row, run in pairs:
        if row.excused and not run.excused and owed[identities.of(run)] > 0:
            owed[identities.of(run)] -= 1
            ids.append(run.id)
    return ids


def disowned_run_ids(state: State, table: Table, matches: Sequence[Run | None], identities: Identities) -> list[int]:
    """Return the good imported runs that the table has only as excluded or set aside, as a later export may."""
    left_out = []
    for index in range(len(table.rows)):
        simulator = state.system.simulators.get(text_at(table, "model", index))
        if simulator and status_at(table, index) in (EXCLUDED, SET_ASIDE):
            outputs = Succeeded(values_at(table, simulator.outputs, index))
            left_out.append(ImportedRun(index, simulator.name, values_at(table, simulator.inputs, index), "", outputs))
    held = {run.id for run in matches if run}
    others = [run for run in state.runs if run.origin == "imported" and run.status == "ok" and run.id not in held]
    return sorted(run.id for run in match_runs(others, left_out, identities) if run)


def contradicted_run_ids(
    state: State,
    rows: Sequence[ImportedRun],
    matches: Sequence[Run | None],
    deterministic: Collection[str],
    identities: Identities,
) -> list[int]:
    """Return the ids of the earlier runs that the table does not hold, but has another version of.

    `rows` are all that the table holds, new or not. A good run of a deterministic simulator is contradicted by a row
    with the same inputs. The table may also be a mended copy of an earlier one, which shows in that it repeats some of
    that table's runs. Then each run of that table, whatever its simulator or status, is contradicted by a row with the
    same inputs, or by one with the same outputs that differs in one input alone. The other runs that were imported in
    one row with a contradicted run go with it, unless the table holds them.
    """
    simulators = {row.model for row in rows}
    earlier = [run for run in state.runs if run.status in ("ok", "failed") and run.model in simulators]
    if not earlier:
        return []
    index = _RowIndex([identities.of(row) for row in rows])
    repeated = {identities.of(run) for run in matches if run and not run.aside}
    repeated_tables = {_table_of(run) for run in earlier if identities.of(run) in repeated} - {None}
    absent = [run for run in earlier if identities.of(run) not in repeated]
    absent_by_outputs = Counter((run.model, identities.values(run.outputs)) for run in absent)

    def is_contradicted(run: Run) -> bool:
        key = identities.of(run)
        has_rival = bool(index.outputs_at(key))
        if _table_of(run) not in repeated_tables:
            return has_rival and run.model in deterministic and run.status == "ok"
        if has_rival:
            return True
        # The outputs pair a run with a row only if no other run and no other row has them.
        same_outputs = index.inputs_giving(key)
        is_paired = len(same_outputs) == 1 and absent_by_outputs[run.model, key.outputs] == 1
        return is_paired and len(key.inputs - same_outputs[0]) == 1

    contradicted = [run for run in absent if is_contradicted(run)]
    spoilt_rows = {run.row for run in contradicted if _table_of(run)}
    ids = {run.id for run in contradicted} | {run.id for run in absent if run.row in spoilt_rows}
    return sorted(ids)


class _RowIndex:
    """The rows of a table, ready to be looked up by a run's inputs or by its outputs."""

    def __init__(self, rows: Sequence[Identity]) -> None:
        self._outputs: dict[tuple[str, Known], list[Known]] = {}
        self._inputs: dict[tuple[str, Known], list[Known]] = {}
        for key in rows:
            if key.outputs:
                self._outputs.setdefault((key.simulator, key.inputs), []).append(key.outputs)
                self._inputs.setdefault((key.simulator, key.outputs), []).append(key.inputs)

    def outputs_at(self, run: Identity) -> list[Known]:
        """Return the outputs of each successful row that has this run's inputs."""
        return self._outputs.get((run.simulator, run.inputs), [])

    def inputs_giving(self, run: Identity) -> list[Known]:
        """Return the inputs of each successful row that has this run's outputs."""
        return self._inputs.get((run.simulator, run.outputs), [])
