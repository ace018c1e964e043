"""What an amendment needs from the runs' folders: results not yet recorded, and outputs that were never asked for.

An amendment is a recorded change to the system or the settings.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from simulators import Model, SimulatorError
from simulators._support import not_finite

from .._record import Completed, Finished, Identities, Run, State
from .._running import RunFolder, folder_name
from .._stored import Outputs, Succeeded, pack_field


def folder_of(state: State, run: Run) -> RunFolder:
    """Return the folder in which a pending run is made. Its name depends on the run's simulator and inputs."""
    return RunFolder.within(state.arrays.campaign, folder_name(state.id, run.id, run.model, run.inputs))


def apply_results_on_disk(state: State) -> list[Finished]:
    """Apply to the state the results of runs that outlived their driver, and return their events."""
    events = []
    for run in state.pending:
        result = None if run.asked else folder_of(state, run).result()
        if result:
            event = Finished(run.id, state.failed_if_unusable(result))
            state.apply(event)
            events.append(event)
    return events


def recovered_outputs(amended: State, simulator: Model) -> Iterator[Completed]:
    """Yield the outputs that a simulator has gained, as read from the files that its earlier runs left."""
    runs = [
        run
        for run in amended.runs
        if run.model == simulator.name and run.ended_as == "ok" and amended.outputs_added_since(run)
    ]
    if not (runs and hasattr(simulator.adapter, "reread")):
        return
    folders = defaultdict(list)  # by the run's id, since the rest of a folder's name may have been amended
    for folder in RunFolder.all_in(amended.arrays.campaign):
        folders[folder.number].append(folder)

    layouts = amended.layouts
    for run in runs:
        if run.aside and run.aside.final:
            continue
        for folder in folders[run.id]:
            outputs = _further_outputs(
                simulator, run, folder, amended.outputs_added_since(run), Identities(amended.arrays)
            )
            ending = outputs and layouts.failed_if_unusable(amended.system, amended.arrays, Succeeded(outputs))
            if isinstance(ending, Succeeded):
                layouts = layouts.settled_by(ending.outputs)
                yield Completed(run.id, ending.outputs)
                break


def _further_outputs(
    simulator: Model, run: Run, folder: RunFolder, wanted: Sequence[str], identities: Identities
) -> Outputs:
    """Return those of the wanted outputs that can be read from a folder, if it holds this very run.

    A bare number in a file would fit any name. So each output is read together with the recorded ones, and is trusted
    only if those come out the same.
    """
    result = folder.result()
    attempt = folder.last_attempt()
    if not (attempt and isinstance(result, Succeeded) and result.started == run.started):
        return {}
    recorded = run.outputs or {
        name: value for name, value in run.spare.items() if isinstance(value, float | bool | str)
    }
    if not recorded:
        return {}

    found: Outputs = {}
    for name in wanted:
        current = [each for each in simulator.outputs if each in recorded or each == name]
        former = [each for each in recorded if each not in current]
        with contextlib.suppress(SimulatorError, OSError):
            values = _reread(simulator, [*former, *current], attempt)
            if identities.values({each: values[each] for each in recorded}) == identities.values(recorded):
                found[name] = values[name]
    return found


def _reread(simulator: Model, names: Sequence[str], attempt: Path) -> Outputs:
    """Read outputs from an attempt's files. One that is missing or not finite is a SimulatorError."""
    values = simulator.reread(names, attempt)
    for name, value in values.items():
        fault = not_finite(name, value)
        if fault:
            raise SimulatorError(fault)
    fields = simulator.fields
    return {name: pack_field(value, fields[name]) if name in fields else value for name, value in values.items()}
