"""What an import says of the columns that it does not use, and of new runs that it keeps although they look odd."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from simulators import Choice, Input, System
from simulators._support import WantedNames, digests_differ

from ..._errors import log
from ..._fitting import region_of
from ..._record import ImportedRun, State
from ..._stored import Failed, Inputs, Succeeded
from ..._tables import Table
from .._rows import headings_of_cells
from ._reader import RunInRow

# A warning names this many columns and counts the rest, so that it stays one readable line.
_MOST_COLUMNS_NAMED = 8
# The headings of an export's own columns, and of rows' numbers as pandas and R write them.
_BOOKKEEPING = re.compile(r"|run|origin|started|revision_*|index|unnamed: \d+|point", re.IGNORECASE)


def warn_of_unused_columns(table: Table) -> None:
    """Name the columns that were not read. One of them may be an input that the system lacks."""
    read = [*table.numbers, *table.texts, *table.dims_read]
    used = {position for positions in WantedNames(read).among(table.headings).values() for position in positions}
    others = [heading for position, heading in enumerate(table.headings) if position not in used]
    explained = set(headings_of_cells(table, others))
    explained.update(str(dim) for field in table.fields.values() for dim in field.dims)
    explained.update(dim for dims in table.dims.values() for dim in dims)
    unused = [heading for heading in others if heading not in explained and not _BOOKKEEPING.fullmatch(heading)]
    if unused:
        named = ", ".join(f'"{heading[:60]}"' for heading in unused[:_MOST_COLUMNS_NAMED])
        if len(unused) > _MOST_COLUMNS_NAMED:
            named += f" and {len(unused) - _MOST_COLUMNS_NAMED} more"
        message = "These columns of %s match no variable of the system, and are not used: %s."
        log.warning(message, table.source, named, extra={"notice": True})  # most are only labels or remarks


def warn_of_new_runs(state: State, rows: Sequence[RunInRow]) -> None:
    runs = [row.run for row in rows]
    inputs = _inputs_by_use(state.system, rows)
    _warn_of_broken_constraints(state.system, inputs)
    _warn_of_runs_out_of_range(state.system, [each for own in inputs.values() for each in own])
    _warn_of_failures(runs)
    _warn_of_other_code(state, runs)


def _inputs_by_use(system: System, rows: Sequence[RunInRow]) -> dict[str, list[Inputs]]:
    """Return the runs' inputs under the names of their uses. An export does not say which of several uses had a run."""
    shared = {use.simulator for name, use in system.uses.items() if name != use.simulator}
    inputs: dict[str, list[Inputs]] = {name: [] for name in system.uses}
    for row in rows:
        run = row.run
        if run.use or not (row.is_exported and run.model in shared):
            names = system.uses[run.place].names
            inputs[run.place].append((run.context or {}) | {names[name]: value for name, value in run.inputs.items()})
    return inputs


def _warn_of_other_code(state: State, runs: Sequence[ImportedRun]) -> None:
    for name in state.system.simulators:
        digests = {run.ending.simulator for run in runs if run.model == name and isinstance(run.ending, Succeeded)}
        if any(digests) and digests_differ([state.simulators.get(name), *digests]):
            log.warning(
                'The runs of "%s" were made by other code than this campaign has run. If that code gives other '
                "results, exclude the imported runs.",
                name,
            )


def _warn_of_broken_constraints(system: System, runs: Mapping[str, Sequence[Inputs]]) -> None:
    if not system.constraints:
        return
    region = region_of(system.inputs, system.constraints)
    for name, own_runs in runs.items():
        inputs = [each for each in system.inputs if all(each in run for run in own_runs)]
        if not (own_runs and inputs):
            continue
        columns = {each: np.array([run[each] for run in own_runs]) for each in inputs}
        for text, is_broken in region.broken(columns).items():
            if is_broken.any():
                count = is_broken.sum()
                log.warning('%d of the runs of "%s" break the constraint %s. They are kept.', count, name, text)


def _warn_of_runs_out_of_range(system: System, runs: Sequence[Inputs]) -> None:
    for name, span in system.inputs.items():
        if isinstance(span, Input) and not span.periodic:
            low, high = span.low, span.high
        elif isinstance(span, Choice) and not span.categorical:
            low, high = span.choices[0], span.choices[-1]
        else:
            continue
        count = sum(not low <= run[name] <= high for run in runs if name in run)
        if count:
            log.warning('%d of the runs lie outside the range of "%s", %g to %g.', count, name, low, high)


def _warn_of_failures(runs: Sequence[ImportedRun]) -> None:
    count = sum(isinstance(run.ending, Failed) for run in runs)
    if count:
        log.warning("%d of the runs have no usable outputs, and are recorded as failed.", count)
