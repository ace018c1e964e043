"""Carrying a campaign's runs through an amendment: each is translated, and then kept, set aside or withdrawn.

An amendment is a recorded change to the system or the settings. Runs that it makes untrue are set aside.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from simulators import System

from ..._errors import printable
from .._events import Amended, Points, SetAside
from .._runs import (
    Aside,
    Relabelling,
    Run,
    RunTable,
    Vouching,
    conditions,
    declared_axes_differ,
    on_declared_axes,
    require,
    simulator_making,
)
from .._settings import Settings
from ._translation import Translation, with_keys_renamed


class Former(NamedTuple):
    """What the study was before an amendment, apart from its system."""

    settings: Settings
    design: Mapping[str, Points]
    aside: Sequence[SetAside]  # as the amendment before gave them


def carry_runs(table: RunTable, event: Amended, translation: Translation, former: Former) -> None:
    """Bring a table to the amended system, and drop the fits that no longer hold."""
    system = translation.after
    table.system = system

    # A removed simulator keeps its revision, in case it comes back.
    revisions = with_keys_renamed(table.revisions, event.renames.model)
    for name in system.simulators:
        revisions.setdefault(name, 1)
        if name in event.revised:
            revisions[name] += 1
    table.revisions = revisions

    is_judged_as_before = event.aside == former.aside and not table.has_misfits
    recounted: set[str] = set()
    if is_judged_as_before and _only_relabels(table, translation):
        if translation.has_renames or event.vouched:
            table.relabel(Relabelling(event.renames.models, event.renames.variables, _vouchings(table, event)))
    else:
        recounted = _translate_and_judge(table, event, translation, former)
    table.complete(event.completed)
    _part_from_design(table, recounted, translation, former.design, event.design)

    # What was expected of a run under other emulator settings must play no part in variance scaling.
    reconfigured = _reconfigured_simulators(translation, former.settings, event.settings)
    for name in reconfigured:
        table.forget_expectations(name)
    reshaped = {name for name in system.simulators if not translation.is_emulated_alike(name)}
    table.regroup(stale=reconfigured | reshaped)


def _only_relabels(table: RunTable, translation: Translation) -> bool:
    """Return whether a translation changes nothing in any run but names, and none that a run has kept from before."""
    names = translation.names
    involved = {name for renames in (names.models, names.variables) for pair in renames.items() for name in pair}
    return involved.isdisjoint(table.former_names) and all(map(translation.only_renames, table.index.by_simulator))


def _vouchings(table: RunTable, event: Amended) -> dict[str, Vouching]:
    return {name: Vouching(event.simulators.get(name), table.revisions[name]) for name in event.vouched}


def _translate_and_judge(table: RunTable, event: Amended, translation: Translation, former: Former) -> set[str]:
    """Revise the runs whose simulator or whose verdict has changed. Return the simulators that gain or lose runs."""
    index = table.index
    changed = [name for name in index.by_simulator if name in event.vouched or not translation.leaves_runs_alone(name)]
    unfiled = index.unfile(changed)

    asides: dict[int, Aside] = {}
    for group in event.aside:
        asides |= dict.fromkeys(group.runs, Aside(printable(group.reason), since=len(table.runs), final=group.final))
    judged_as_before = {id for group in event.aside if group in former.aside for id in group.runs}

    is_regridded = declared_axes_differ(translation.before, translation.after)
    recounted = set()
    former_names = set(table.former_names)
    for id in sorted(unfiled | ((index.aside | asides.keys()) - judged_as_before)):
        old = table.run(id)
        run = _run_after_amendment(translation.run(old), asides.get(id), event, table)
        if is_regridded or old.aside:
            run = on_declared_axes(table.system, table.arrays, run)
        table.revise(run)
        former_names |= _former_names(run, table.system)
        if id in unfiled:
            index.file(run)
        elif old.aside and not run.aside:
            index.by_simulator[run.model].note_design_of(run)
        if run.counts != old.counts:
            recounted.add(run.model)
    table.former_names = frozenset(former_names)
    table.has_misfits = False
    return recounted


def _former_names(run: Run, system: System) -> set[str]:
    """Return the names that a run has, and that its simulator does not have now."""
    if run.model not in system.simulators:
        return {run.model, *run.inputs, *run.outputs, *run.fixed, *run.spare}
    return {*run.spare, *(run.fixed.keys() - system.simulators[run.model].constants.keys())}


def _run_after_amendment(run: Run, aside: Aside | None, event: Amended, table: RunTable) -> Run:
    """Return a translated run as the amendment leaves it. `aside` is the reason why it does not hold, if any."""
    is_given_up = aside and run.ended_as == "pending" and not run.asked
    if is_given_up or run.ended_as == "withdrawn":
        return replace(run, ended_as="withdrawn")
    if aside:
        since = run.aside.since if run.aside else aside.since
        return replace(run, aside=replace(aside, since=since))

    inputs = table.system.simulators[run.model].inputs
    require(run.inputs.keys() == set(inputs), f"run {run.id} is kept, and its inputs are not the model's")
    if run.model in event.vouched:
        run = _vouchings(table, event)[run.model].of(run)
    present = conditions(table.system, run.model)
    return replace(run, aside=None, fixed=present | run.fixed, holds=dict.fromkeys(run.fixed) | present)


def _part_from_design(
    table: RunTable,
    recounted: Collection[str],
    translation: Translation,
    old_design: Mapping[str, Points],
    design: Mapping[str, Points],
) -> None:
    """Mark the runs that no longer answer the rows of the initial design.

    They are those of every use that has gained or lost runs or has new rows, and of every use downstream of one.
    """
    system = table.system
    moved_uses = {
        name
        for name, use in system.uses.items()
        if use.simulator in recounted or not translation.is_designed_alike(name, old_design, design)
    }
    parted = _simulators_of(system, [name for name in system.uses if moved_uses & {name, *system.ancestors(name)}])
    rewired = _simulators_of(system, [name for name in system.uses if not translation.is_wired_alike(name)])

    for name in parted:
        ids = table.index.by_simulator[name]
        for run in _take_runs(table, ids.in_design):
            carried = len(table.runs) if run.carried is None else run.carried
            table.index.put(replace(run, carried=carried, point=None))
        if name in rewired:
            for run in _take_runs(table, ids.in_rows):
                table.index.put(replace(run, row=None))


def _take_runs(table: RunTable, ids: list[int]) -> list[Run]:
    """Empty a list of ids, and return its runs. Those that are set aside are listed again when they come back."""
    runs = [run for run in map(table.run, ids) if not run.aside]
    ids.clear()
    return runs


def _simulators_of(system: System, uses: Collection[str]) -> set[str]:
    return {system.uses[name].simulator for name in uses}


def _reconfigured_simulators(translation: Translation, before: Settings, after: Settings) -> set[str]:
    """Return the simulators whose emulators are fitted with other settings than before."""
    return {
        name
        for name in translation.after.simulators
        if before.calibrate != after.calibrate
        or before.for_model(translation.old_simulators.get(name)) != after.for_model(name)
    }


def added_outputs(translation: Translation, earlier: Mapping[str, int], run_count: int) -> dict[str, int]:
    """Return the outputs that simulators have gained by amendments, each with the campaign's number of runs then.

    `earlier` holds those from before this amendment, which comes after `run_count` runs.
    """
    names = translation.names
    old_makers = {
        names.variable(name): names.model(simulator_making(translation.before, name))
        for name in translation.before.producers
    }
    system = translation.after
    added = {name: run_count for name in system.producers if old_makers.get(name) != simulator_making(system, name)}
    for name, since in with_keys_renamed(earlier, names.variable).items():
        if name in system.producers:
            added.setdefault(name, since)
    return added
