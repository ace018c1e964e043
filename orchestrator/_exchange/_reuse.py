"""Runs taken straight from another campaign."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from simulators import Model

from .._errors import CampaignError, log
from .._record import Imported, State, as_held, differ
from .._stored import Succeeded
from ._export import runs_dataset
from ._import import News, imported
from ._rows import model_named

if TYPE_CHECKING:
    import xarray as xr


def _counterpart(model: Model, state: State, other: State) -> Model:
    """The other campaign's model that makes the same outputs, if its runs are runs of this one."""
    makers = [other.system.producers[v] for v in model.outputs if v in other.system.producers]
    if not makers:
        raise CampaignError(f'It has no model that makes {", ".join(model.outputs)}, as "{model.name}" does.')
    theirs = other.system.models[model.name if model.name in makers else makers[0]]
    given, taken = {*theirs.inputs, *theirs.constants}, {*model.inputs, *model.constants}
    for name in sorted(given ^ taken):
        whose = "Its" if name in given else "This campaign's"
        raise CampaignError(
            f'{whose} model "{(theirs if name in given else model).name}" takes "{name}", and the other does not.'
        )
    for name, value in model.constants.items():
        if name in theirs.constants and as_held(value) != as_held(theirs.constants[name]):
            raise CampaignError(
                f'Its model "{theirs.name}" has {name} = {as_held(theirs.constants[name])}, not {as_held(value)}.'
            )
    for name in (*model.inputs, *model.outputs):
        if (own := state.system.unit_of(name)) and (unit := other.system.unit_of(name)) and own != unit:
            raise CampaignError(f'It has "{name}" in {unit}, not {own}.')
    return theirs


def _table(model: Model, theirs: Model, other: State, state: State) -> xr.Dataset:
    """Of the runs that count there, and are at this model's constants and choices."""
    runs = [run for run in other.of(theirs.name) if run.stands and run.status in ("ok", "failed") and not run.guessed]
    runs = [run for run in runs if run.status == "failed" or run.outputs.keys() & set(model.outputs)]
    for name, value in model.constants.items():
        runs = [run for run in runs if as_held(run.inputs.get(name, value)) == as_held(value)]
    for name, choices in ((v, getattr(state.system.inputs.get(v), "choices", None)) for v in model.inputs):
        runs = [run for run in runs if not choices or (run.fixed | run.inputs)[name] in choices]
    table = runs_dataset(other, theirs.name).sel(run=[run.id for run in runs])
    table = table.assign(
        {
            v: ("run", np.full(len(runs), theirs.constants[v]))
            for v in model.inputs
            if v not in table and v in theirs.constants
        }
    )

    return table[[v for v in (*model.inputs, *model.outputs, "status", "reason", "seconds") if v in table]]


def reused(state: State, name: str | None, other: State, replacing: bool) -> News:
    """One model's runs, or those of every model that the two campaigns share. Each keeps its simulator's digest."""
    if other.id == state.id and other.arrays.campaign.resolve() == state.arrays.campaign.resolve():
        raise CampaignError("A campaign cannot import its own runs.")
    trial, parts, passed = state.copy(), [], []
    for model in [model_named(state.system, name)] if name else state.system.models.values():
        try:
            theirs = _counterpart(model, state, other)
        except CampaignError as error:
            passed.append(f'"{model.name}" can take no runs from {other.arrays.campaign}. {error}')
            continue
        if not (table := _table(model, theirs, other, state)).sizes["run"]:
            passed.append(f'{other.arrays.campaign} has no runs of "{theirs.name}" that hold for "{model.name}".')
            continue
        news, runs = imported(trial, model.name, table, replacing, model.outputs), []
        for run in news.event.runs:
            digest = other.runs[int(table.run[int(run.row.partition(":")[2])])].simulator
            runs.append(
                replace(run, ending=replace(run.ending, simulator=digest)) if isinstance(run.ending, Succeeded) else run
            )
        if differ([state.simulators.get(model.name), *(getattr(run.ending, "simulator", None) for run in runs)]):
            log.warning('The runs of "%s" were made by other code than this campaign has run.', model.name)
        parts.append(replace(news, event=replace(news.event, runs=runs)))
        trial.apply(parts[-1].event)
    if not parts:
        raise CampaignError(passed[0])
    for remark in passed:
        log.warning("%s", remark)
    joined = (
        [each for news in parts for each in getattr(news.event, key)] for key in ("runs", "replaced", "completed")
    )
    return News(Imported(*joined), [id for news in parts for id in news.clashes])
