"""Runs made elsewhere, checked in full and turned into events before any is recorded."""

import math
import numbers
import uuid
from collections import Counter
from difflib import get_close_matches
from typing import Any

from emulation import MAX_RUNS
from simulators import Model, SimulatorError, System, hint

from .._design import encodings
from .._errors import CampaignError, log
from .._record import Finished, ImportedRun, Proposal, Run, State
from .._stored import Ending, Failed, Succeeded, Withdrawn
from .._tables import Table, read_table

_SUCCESS, _FAILURE = ("", "ok"), ("failed", "fail", "error")
_NO_RESULT = ("pending", "abandoned", "withdrawn")


def model_named(system: System, name: str) -> Model:
    if name not in system.models:
        raise CampaignError(f'There is no model "{name}". {hint(name, system.models)}')
    return system.models[name]


def _text(table: Table, name: str, index: int) -> str:
    return table.texts[name][index] if name in table.texts else ""


def _status(table: Table, index: int) -> str:
    status = _text(table, "status", index).lower()
    if status not in (*_SUCCESS, *_FAILURE, *_NO_RESULT):
        raise CampaignError(f'{table.where(index, "status")}: "{status}" is not ok, failed, pending or withdrawn.')
    return "failed" if status in _FAILURE else status


def _values(table: Table, names: tuple[str, ...], index: int) -> dict[str, float]:
    found = {name: float(table.numbers[name][index]) for name in names if name in table.numbers}
    return {name: value for name, value in found.items() if math.isfinite(value)}


def _seconds(table: Table, index: int) -> float | None:
    seconds = _values(table, ("seconds",), index).get("seconds", 0.0)
    return seconds if seconds > 0 else None


def _check_inputs(system: System, table: Table, index: int, inputs: dict[str, float]) -> None:
    for name, encoding in encodings(system.inputs).items():
        if name in inputs and (objection := encoding.objection(inputs[name])):
            raise CampaignError(f"{table.where(index, name)}: this input {objection}.")


def _models_in(system: System, table: Table, name: str | None) -> list[Model]:
    models = [model_named(system, name)] if name else list(system.models.values())
    models = [model for model in models if set(model.outputs) & table.numbers.keys()] or models[:1]
    if "model" in table.texts and not name:
        for index, label in enumerate(table.texts["model"]):
            if label not in system.models:
                raise CampaignError(
                    f'{table.where(index, "model")}: there is no model "{label}". {hint(label, system.models)}'
                )
        models = [model for model in system.models.values() if model.name in table.texts["model"]]
    # A table for one model also holds that model's inputs, which are other models' outputs.
    whole = [model for model in models if {*model.inputs, *model.outputs} <= table.numbers.keys()]
    for model in models:
        if (
            not whole
            or "model" in table.texts
            or set(model.outputs) & table.numbers.keys() - {v for m in whole for v in m.inputs}
        ):
            table.require((*model.inputs, *model.outputs))
    spare = [heading for heading in table.headings if heading not in table.numbers]
    absent = [] if name else [variable for variable in system.variables if variable not in table.numbers]
    table.require(variable for variable in absent if get_close_matches(variable, spare, 1, 0.75))
    return whole


def imported(state: State, name: str | None, data: Any) -> list[ImportedRun]:
    """The runs in a table that the campaign does not have yet."""
    system = state.system
    table = read_table(data, (*system.variables, "seconds"), ("model", "status", "reason"))
    models, batch = _models_in(system, table, name), uuid.uuid4().hex[:8]

    def identity(model: str, inputs: dict[str, float], outputs: dict[str, float]) -> tuple[Any, ...]:
        return model, frozenset(inputs.items()), frozenset(outputs.items())

    seen = {identity(run.model, run.inputs, run.outputs) for run in state.runs if run.status in ("ok", "failed")}
    awaited = {identity(run.model, run.inputs, {}) for run in state.pending if run.asked}
    counts = Counter(run.model for run in state.runs if run.status in ("ok", "failed", "pending"))
    runs: list[ImportedRun] = []
    for index in range(len(table.rows)):
        status = _status(table, index)
        for model in models:
            inputs, outputs = _values(table, model.inputs, index), _values(table, model.outputs, index)
            if status in _NO_RESULT or _text(table, "model", index) not in ("", model.name):
                continue
            if missing := [variable for variable in model.inputs if variable not in inputs]:
                if outputs:
                    raise CampaignError(f"{table.where(index, missing[0])}: a finite number is needed here.")
                continue
            _check_inputs(system, table, index, inputs)
            if identity(model.name, inputs, {}) in awaited:
                raise CampaignError(f"{table.where(index)} answers a pending proposal. Use tell for it, not import.")
            # In a whole-system row, a failure belongs to the model that gave no outputs.
            alone = len(models) == 1 or "model" in table.texts
            outputs = {} if status == "failed" and alone else outputs
            if identity(model.name, inputs, outputs) in seen:
                continue
            seen.add(identity(model.name, inputs, outputs))
            counts[model.name] += 1
            if counts[model.name] > MAX_RUNS:
                raise CampaignError(
                    f'Model "{model.name}" would have over the {MAX_RUNS:,} runs that an emulator supports.'
                )
            reason = _text(table, "reason", index) or f"No outputs in {table.where(index)}."
            seconds = _seconds(table, index) if alone else None
            ending = Succeeded(outputs, seconds=seconds) if outputs else Failed(reason, seconds=seconds)
            runs.append(ImportedRun(len(state.runs) + len(runs), model.name, inputs, f"{batch}:{index}", ending))
    for variable, span in system.inputs.items():
        if stray := sum(not span.low <= run.inputs.get(variable, span.low) <= span.high for run in runs):
            log.warning('%d of the runs lie outside the range of "%s", %g to %g.', stray, variable, span.low, span.high)
    if failed := sum(isinstance(run.ending, Failed) for run in runs):
        log.warning("%d of the runs have no outputs, and are recorded as failed.", failed)
    return runs


def run_numbered(state: State, number: Any) -> Run:
    if not isinstance(number, numbers.Real) or number not in range(len(state.runs)):
        raise CampaignError(f"This campaign has no run {number!r}.")
    return state.runs[int(number)]  # type: ignore[call-overload]


def proposed_run(state: State, proposal: Proposal | int) -> Run:
    if not isinstance(proposal, Proposal):
        return run_numbered(state, proposal)
    run = run_numbered(state, proposal.id)
    if run.model != proposal.model or (run.status == "pending" and run.inputs != proposal.inputs):
        raise CampaignError(f"Proposal {proposal.id} is not this campaign's, or its inputs were changed.")
    return run


def told(system: System, run: Run, result: Any, reason: str | None, seconds: float | None) -> Ending:
    """How a run ended. A missing or non-finite result fails it; one of the wrong shape is the caller's mistake."""
    if seconds is not None and not 0 <= seconds < math.inf:
        raise CampaignError(f"seconds must be a finite number that is not negative, not {seconds!r}.")
    seconds = None if seconds is None else float(seconds)
    if reason is not None or result is None:
        return Failed(str(reason or "It was reported as failed."), seconds=seconds)
    try:
        outputs = system.models[run.model].read(result)
    except SimulatorError as error:
        raise CampaignError(f'Cannot take the result of run {run.id} of "{run.model}". {error}') from None
    if bad := [name for name, value in outputs.items() if not math.isfinite(value)]:
        return Failed(f'"{bad[0]}" is {outputs[bad[0]]}, which is not finite.', seconds=seconds)
    return Succeeded(outputs, seconds=seconds)


def as_news(run: Run, ending: Ending) -> list[Finished]:
    """The event that ends this run, or none if it ended in this way already."""
    if run.can_end_as(ending.status):
        return [Finished(run.id, ending)]
    if (run.status, run.outputs) != (ending.status, ending.outputs if isinstance(ending, Succeeded) else {}):
        raise CampaignError(
            f"Run {run.id} is already recorded as {run.status} {run.outputs or ''}".strip() + ", which differs."
        )
    return []


def told_table(state: State, data: Any) -> list[Finished]:
    """The results in a table like the one that `ask` wrote. Rows that are still blank stay pending."""
    system = state.system
    table = read_table(data, ("run", *system.variables, "seconds"), ("model", "status", "reason"))
    numbered, state, events = table.complete(["run"])["run"], state.copy(), []
    for index, number in enumerate(numbered.tolist()):
        status, reason = _status(table, index), _text(table, "reason", index)
        try:
            run = run_numbered(state, int(number) if number.is_integer() else number)
            if _text(table, "model", index) not in ("", run.model):
                raise CampaignError(f'Run {run.id} is of model "{run.model}". Is this file from another campaign?')
        except CampaignError as error:
            raise CampaignError(f"{table.where(index)}: {error}") from None
        model = system.models[run.model]
        outputs = _values(table, model.outputs, index)
        reported = any((name, index) in table.failed for name in model.outputs)
        if status == "withdrawn":
            ending: Ending = Withdrawn()
        elif status == "failed" or (not outputs and (reason or reported)):
            ending = Failed(reason or "It was reported as failed.")
        elif not outputs and status != "ok":
            table.require(model.outputs)
            continue
        elif missing := [name for name in model.outputs if name not in outputs]:
            table.require(missing)
            raise CampaignError(
                f'{table.where(index, missing[0])}: give a finite number, or set status to "failed" or "withdrawn".'
            )
        else:
            ending = Succeeded(outputs, inputs=_inputs_used(system, run, table, index), seconds=_seconds(table, index))
        try:
            news = as_news(run, ending)
        except CampaignError as error:
            raise CampaignError(f"{table.where(index)}: {error}") from None
        for event in news:
            state.apply(event)
        events += news
    return events


def _inputs_used(system: System, run: Run, table: Table, index: int) -> dict[str, float] | None:
    """A spreadsheet may round the inputs, and the rounded values are what was run. More than that is a mix-up."""
    used, scales = _values(table, tuple(run.inputs), index), encodings(system.inputs)
    _check_inputs(system, table, index, used)
    for name, value in used.items():
        span = system.inputs.get(name)
        slack = (
            0.01 * (span.high - span.low) if span and scales[name].scale == "linear" else 0.01 * abs(run.inputs[name])
        )
        if abs(value - run.inputs[name]) > slack:
            raise CampaignError(
                f"{table.where(index, name)}: run {run.id} was asked for at {run.inputs[name]:g}, not {value:g}. "
                "If the run really was made there, import it."
            )
    return run.inputs | used if run.inputs | used != run.inputs else None
