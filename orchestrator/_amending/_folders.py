"""What the runs' folders hold that an amendment needs: results not yet recorded, and outputs never asked for."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from simulators import Model, SimulatorError
from simulators._support import not_finite

from .._record import Completed, Finished, Run, State, blurred
from .._running import RunFolder, folder_name
from .._stored import Outputs, Succeeded, packed


def folder_of(state: State, run: Run) -> RunFolder:
    """Of a pending run."""
    return RunFolder.within(state.arrays.campaign, folder_name(state.id, run.id, run.model, run.inputs))


def results_on_disk(state: State) -> Iterator[Finished]:
    """Of runs that outlived their driver. Each is applied to `state`."""
    for run in (run for run in state.pending if not run.asked):
        if result := folder_of(state, run).result():
            state.apply(event := Finished(run.id, state.admitted(result)))
            yield event


def _reread(model: Model, names: Iterable[str], work: Path) -> Outputs:
    values = model.reread(list(names), work)
    for reason in filter(None, map(not_finite, values, values.values())):
        raise SimulatorError(reason)
    return {
        name: packed(value, model.fields[name]) if name in model.fields else value for name, value in values.items()
    }


def _further(model: Model, run: Run, folder: RunFolder, wanted: list[str]) -> Outputs:
    """Each is read together with the recorded outputs, which must come out the same: a bare number fits any name."""
    found: Outputs = {}
    result, work = folder.result(), folder.last_attempt()
    if not (work and isinstance(result, Succeeded) and result.started == run.started):
        return found
    known = run.outputs or {name: value for name, value in run.spare.items() if isinstance(value, float)}
    for name in wanted if known else ():
        with contextlib.suppress(SimulatorError, OSError):
            order = [v for v in model.outputs if v in known or v == name]
            values = _reread(model, [*(v for v in known if v not in order), *order], work)
            if blurred({v: values[v] for v in known}) == blurred(known):
                found[name] = values[name]
    return found


def recovered(state: State, model: Model) -> Iterator[Completed]:
    """The outputs that the model has gained, from the files that its earlier runs left. `state` is the amended one."""
    runs = [run for run in state.runs if run.model == model.name and run.ended_as == "ok" and state.predates(run)]
    if not (runs and hasattr(model.adapter, "reread")):
        return
    folders, layouts = defaultdict(list), state.layouts
    for folder in RunFolder.all_in(state.arrays.campaign):  # by number, since a run's names may have changed
        folders[folder.number].append(folder)
    for run in (run for run in runs if not (run.aside and run.aside.final)):
        for outputs in filter(None, (_further(model, run, each, state.predates(run)) for each in folders[run.id])):
            trial = state.copy() if state.system.fields else state
            trial.layouts = layouts
            if isinstance(trial.admitted(Succeeded(outputs)), Succeeded):
                layouts = layouts.having_seen(outputs, made=True).having_seen(outputs, made=True)
                yield Completed(run.id, outputs)
                break
