"""How the runs in a table bear on those that a campaign has: they may complete some, and contradict others.

Here a "row" is one of the table's runs, and a "run" is one of the campaign's.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

from ..._record import Completed, Identity, ImportedRun, Rounded, Run, State, identity, rounded


def _identity_of(run: Run | ImportedRun) -> Identity:
    return identity(run.model, run.inputs, run.outputs)


def _table_of(run: Run) -> str | None:
    """Return the name of the table that a run was imported from, if it was."""
    # An imported run's `row` is "TABLE:INDEX".
    return str(run.row).partition(":")[0] if run.origin == "imported" and run.row else None


def find_completions(state: State, new_rows: Sequence[ImportedRun]) -> dict[int, Completed]:
    """Find the new rows that only add outputs to an earlier run. Return what each adds, by the row's id."""
    incomplete = defaultdict(list)
    for run in state.runs:
        is_kept = run.ended_as == "ok" and not run.aside
        if is_kept and len(run.outputs) < len(state.system.simulators[run.model].outputs):
            incomplete[run.model, rounded(run.inputs)].append(run)
    if not incomplete:
        return {}

    found = {}
    for row in new_rows:
        at_same_inputs = incomplete[row.model, rounded(row.inputs)]
        for run in at_same_inputs:
            if rounded(run.outputs) < rounded(row.outputs):  # a proper subset
                further = {name: value for name, value in row.outputs.items() if name not in run.outputs}
                found[row.id] = Completed(run.id, further)
                at_same_inputs.remove(run)
                break
    return found


def outdated_simulators(state: State, rows: Sequence[ImportedRun]) -> set[str]:
    """Return the simulators of which the table holds only runs from before they were replaced."""
    replaced = {_identity_of(run) for run in state.runs if run.aside and run.aside.final}
    with_newer_rows = {row.model for row in rows if _identity_of(row) not in replaced}
    return {row.model for row in rows} - with_newer_rows


def contradicted_run_ids(state: State, rows: Sequence[ImportedRun], deterministic: Collection[str]) -> list[int]:
    """Return the ids of the earlier runs that the table does not hold, but has another version of.

    `rows` are all that the table holds, new or not. A good run of a deterministic simulator is contradicted by a row
    with the same inputs. The table may also be a mended copy of an earlier one, which shows in that it repeats some of
    that table's runs. Then each run of that table, whatever its simulator or status, is contradicted by a row with the
    same inputs, or by one with the same outputs that differs in one input alone. The other runs that were imported in
    one row with a contradicted run go with it, unless the table holds them.
    """
    index = _RowIndex(rows)
    simulators = {row.model for row in rows}
    earlier = [run for run in state.runs if run.status in ("ok", "failed") and run.model in simulators]
    repeated_tables = {_table_of(run) for run in earlier if _identity_of(run) in index.identities} - {None}
    absent = [run for run in earlier if not index.bears_out(_identity_of(run))]
    absent_by_outputs = Counter((run.model, rounded(run.outputs)) for run in absent)

    def is_contradicted(run: Run) -> bool:
        key = _identity_of(run)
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
    """The rows of a table, ready to be looked up by a run's identity, by its inputs or by its outputs."""

    def __init__(self, rows: Sequence[ImportedRun]) -> None:
        self.identities: set[Identity] = set()
        self._outputs: dict[tuple[str, Rounded], list[Rounded]] = {}
        self._inputs: dict[tuple[str, Rounded], list[Rounded]] = {}
        for row in rows:
            key = _identity_of(row)
            self.identities.add(key)
            if key.outputs:
                self._outputs.setdefault((key.simulator, key.inputs), []).append(key.outputs)
                self._inputs.setdefault((key.simulator, key.outputs), []).append(key.inputs)

    def outputs_at(self, run: Identity) -> list[Rounded]:
        """Return the outputs of each successful row that has this run's inputs."""
        return self._outputs.get((run.simulator, run.inputs), [])

    def inputs_giving(self, run: Identity) -> list[Rounded]:
        """Return the inputs of each successful row that has this run's outputs."""
        return self._inputs.get((run.simulator, run.outputs), [])

    def bears_out(self, run: Identity) -> bool:
        """Return whether a row is this very run, or is this run with further outputs."""
        if run in self.identities:
            return True
        return bool(run.outputs) and any(run.outputs <= outputs for outputs in self.outputs_at(run))
