"""Runs made before or elsewhere, checked in full before any is recorded."""

import uuid
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from emulation import MAX_FIELD_VALUES, MAX_RUNS
from simulators import Input, Model, System, hint

from .._errors import CampaignError, log
from .._fitting import region_of
from .._record import MENDED, Imported, ImportedRun, State, blurred, identity
from .._stored import Failed, Succeeded
from .._tables import Table
from ._mending import Mending
from ._rows import (
    NO_RESULT,
    checked_inputs,
    model_named,
    on_grid,
    read_variables,
    seconds_at,
    status_at,
    text_at,
    values_at,
)


def _models_in(system: System, table: Table, name: str | None, optional: Collection[str]) -> list[Model]:
    """Each without any `optional` outputs that the table lacks."""
    models = [model_named(system, name)] if name else list(system.models.values())
    models = [model for model in models if set(model.outputs) & table.numbers.keys()] or models[:1]
    if "model" in table.texts and not name:
        for index, label in enumerate(table.texts["model"]):
            if label not in system.models and text_at(table, "status", index).lower() not in NO_RESULT:
                raise CampaignError(
                    f'{table.where(index, "model")}: there is no model "{label}". {hint(label, system.models)}'
                )
        models = [model for model in system.models.values() if model.name in table.texts["model"]]
    lacking = set(optional) - table.numbers.keys()
    models = [
        model.without(lacking & set(model.outputs)) if set(model.outputs) - lacking else model for model in models
    ]
    # A table for one model also holds that model's inputs, which are other models' outputs.
    whole = [model for model in models if {*model.inputs, *model.outputs} <= table.numbers.keys()]
    for model in models:
        if (
            not whole
            or "model" in table.texts
            or set(model.outputs) & table.numbers.keys() - {v for m in whole for v in m.inputs}
        ):
            table.require((*model.inputs, *model.outputs))
    spare = [h for h in table.headings[:1000] if h not in table.numbers and not h.startswith(tuple(table.fields))]
    absent = [] if name else [variable for variable in system.variables if variable not in (*table.numbers, *lacking)]
    table.require(
        variable for variable in absent if get_close_matches(variable, [heading[:100] for heading in spare], 1, 0.75)
    )
    for model in whole:
        table.require_scalars(model.outputs, model.inputs, system.inputs)
    return whole


def _has_replicates(state: State, model: Model) -> bool:
    """Whether it has given three results at the same inputs. Two may be a mistake and its mending."""
    results = defaultdict(set)
    for run in state.good[model.name]:
        results[blurred(run.inputs)].add(blurred(run.outputs))
    return any(len(each) > 2 for each in results.values())


def _is_noisy(state: State, table: Table, model: Model) -> bool:
    """Whether it is said to be, or rows with the same inputs disagree."""
    if state.settings.for_model(model.name).nugget == "estimate" or model.seed:
        return True
    rows = np.column_stack([table.numbers[name] for name in (*model.inputs, *model.outputs)])
    distinct = np.unique(rows[np.isfinite(rows).all(axis=1)], axis=0)
    return len(np.unique(distinct[:, : len(model.inputs)], axis=0)) < len(distinct)


def _other_inputs(system: System, table: Table, model: Model) -> list[str]:
    return [name for name in system.inputs if name in table.numbers and name not in model.inputs]


def _warn_of_constraints(system: System, runs: list[ImportedRun]) -> None:
    region = region_of(system.inputs, system.constraints)
    for name, model in system.models.items() if system.constraints else ():
        own = {
            v: np.array([run.inputs[v] for run in runs if run.model == name])
            for v in model.inputs
            if v in system.inputs
        }
        for text, broken in region.broken(own).items() if any(map(len, own.values())) else ():
            if broken.any():
                log.warning('%d of the runs of "%s" break the constraint %s. They are kept.', broken.sum(), name, text)


def _knowing_masks(state: State, table: Table) -> State:
    """A copy of the state in which a field with no runs yet has the mask that is commonest in the table."""
    trial = state.copy()
    for name in (name for name in table.fields if name not in state.layouts.first):
        rows = np.flatnonzero(np.isfinite(table.numbers[name]))
        masks = [np.packbits(np.isnan(table.fields[name].values[row])).tobytes() for row in rows]
        for mask, _ in Counter(masks).most_common(1):
            values = values_at(table, [name], rows[masks.index(mask)])
            trial.layouts = trial.layouts.having_seen(values, made=True).having_seen(values, made=True)
    return trial


@dataclass(frozen=True, slots=True)
class News:
    event: Imported
    clashes: list[int]  # the earlier runs that the table contradicts


def imported(
    state: State, name: str | None, data: Any, replacing: bool = False, optional: Collection[str] = ()
) -> News:
    """What is new in a table. With `replacing`, it takes the place of the runs that it contradicts."""
    system = state.system
    table = read_variables(system, data, (*system.variables, "seconds"), ("model", "status", "reason"))
    table = on_grid(state, table)
    # An export has no column for a field that no run has given yet.
    models = _models_in(
        system, table, name, [*state.added, *optional, *(system.fields if "revision" in table.headings else ())]
    )
    runs, rows = _runs_in(state, table, models, replacing)
    mending = Mending(state, rows)
    for model in sorted(set() if replacing else mending.outdated()):
        log.warning(
            'The rows for "%s" are all from before it was replaced, and are passed over. --replace takes them.', model
        )
        runs, rows = ([each for each in some if each.model != model] for some in (runs, rows))
    completed = (mending := Mending(state, rows)).completions(runs)
    clashes = mending.clashes(
        [m.name for m in models if not _has_replicates(state, m) and not _is_noisy(state, table, m)]
    )
    runs = [replace(run, id=len(state.runs) + k) for k, run in enumerate(r for r in runs if r.id not in completed)]
    return News(Imported(runs, clashes if replacing else [], list(completed.values())), clashes)


def _runs_in(
    state: State, table: Table, models: list[Model], replacing: bool
) -> tuple[list[ImportedRun], list[ImportedRun]]:
    """Those that the campaign does not have yet, and all. Of equal runs, it gets as many as the table has.

    It has a run that it has excluded, unless that was by one table and this is to replace it in turn.
    """
    system, trial, batch = state.system, _knowing_masks(state, table), uuid.uuid4().hex[:8]
    finished = (run for run in state.runs if run.ended_as in ("ok", "failed") and not run.aside)
    have = Counter(
        identity(run.model, run.inputs, run.outputs) for run in finished if run.excluded != MENDED or not replacing
    )
    copies: Counter[tuple[Any, ...]] = Counter()
    # Where rows differ only in other models' inputs, as on a grid, a model with no noise made one run for them all.
    beside = {
        model.name: [] if _is_noisy(state, table, model) else _other_inputs(system, table, model) for model in models
    }
    awaited = {identity(run.model, run.inputs, {}) for run in state.pending if run.asked}
    sites = {model.name: state.sites(model.name) for model in models}
    runs: list[ImportedRun] = []
    rows: list[ImportedRun] = []
    for index in range(len(table.rows)):
        status = status_at(table, index)
        for model in models:
            inputs, outputs = values_at(table, model.inputs, index), values_at(table, model.outputs, index)
            if status in NO_RESULT or text_at(table, "model", index) not in ("", model.name):
                continue
            if missing := [variable for variable in model.inputs if variable not in inputs]:
                if outputs:
                    raise CampaignError(f"{table.where(index, missing[0])}: {table.need(missing[0])}")
                continue
            inputs = checked_inputs(system, table, index, inputs)
            if (reason := trial.layouts.wrong_mask(inputs)) and outputs and len(models) == 1:
                raise CampaignError(f"{table.where(index)}: {reason}")
            if identity(model.name, inputs, {}) in awaited:
                raise CampaignError(f"{table.where(index)} answers a pending proposal. Use tell for it, not import.")
            # In a whole-system row, a failure belongs to the model that gave no outputs.
            alone = len(models) == 1 or "model" in table.texts
            outputs = {} if status == "failed" and alone else outputs
            reason = text_at(table, "reason", index) or f"No outputs in {table.where(index)}."
            seconds = seconds_at(table, index) if alone else None
            ending = trial.admitted(Succeeded(outputs, seconds=seconds)) if outputs else Failed(reason, seconds=seconds)
            assert isinstance(ending, Succeeded | Failed)
            run = identity(model.name, inputs, outputs if isinstance(ending, Succeeded) else {})
            rows.append(ImportedRun(len(state.runs) + len(runs), model.name, inputs, f"{batch}:{index}", ending))
            copies[copy := (run, *values_at(table, beside[model.name], index).items())] += 1
            if copies[copy] <= have[run]:
                continue
            have[run] += 1
            sites[model.name].add(frozenset(inputs.items()))
            if len(sites[model.name]) > MAX_RUNS:
                raise CampaignError(
                    f'Model "{model.name}" would have over the {MAX_RUNS:,} runs that an emulator supports, '
                    "not counting replicates."
                )
            runs.append(rows[-1])
    for name, field in table.fields.items():
        count = sum(name in run.outputs for run in state.runs if run.counts) + int(
            np.isfinite(table.numbers[name]).sum()
        )
        if runs and count * field[0].size > MAX_FIELD_VALUES:
            raise CampaignError(f'"{name}" would have over the {MAX_FIELD_VALUES:,} values that a field may have.')
    _warn_of_constraints(system, runs)
    for variable, span in ((v, span) for v, span in system.inputs.items() if isinstance(span, Input)):
        if stray := sum(not span.low <= run.inputs.get(variable, span.low) <= span.high for run in runs):
            log.warning('%d of the runs lie outside the range of "%s", %g to %g.', stray, variable, span.low, span.high)
    if failed := sum(isinstance(run.ending, Failed) for run in runs):
        log.warning("%d of the runs have no usable outputs, and are recorded as failed.", failed)
    return runs, rows
