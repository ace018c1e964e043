"""Carrying a campaign's runs through an amendment: each is translated, and then kept, set aside or withdrawn.

An amendment is a recorded change to the system or the settings. Runs that it makes untrue are set aside.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

from simulators import System

from ..._errors import printable
from .._events import Amended, Points
from .._runs import Aside, Relabelling, Run, RunTable, Vouching, on_declared_axes
from .._settings import Settings
from ._deferring import Deferred, judged
from ._translation import Translation, with_keys_renamed


class Former(NamedTuple):
    """What the study was before an amendment, apart from its system."""

    settings: Settings
    design: Mapping[str, Points]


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

    recounted = _translate_and_judge(table, event, translation)
    table.complete(event.completed)
    _part_from_design(table, recounted, translation, former.design, event.design)

    # What was expected of a run under other emulator settings must play no part in variance scaling.
    reconfigured = _reconfigured_simulators(translation, former.settings, event.settings)
    for name in reconfigured:
        table.forget_expectations(name)
    reshaped = {name for name in system.simulators if not translation.is_emulated_alike(name)}
    table.regroup(stale=reconfigured | reshaped)


def _translate_and_judge(table: RunTable, event: Amended, translation: Translation) -> set[str]:
    """Revise the runs, at once only where the index must know. Return the simulators that gain or lose runs."""
    index = table.index
    asides: dict[int, Aside] = {}
    for group in event.aside:
        asides |= dict.fromkeys(group.runs, Aside(printable(group.reason), since=len(table.runs), final=group.final))
    vouchings = {name: Vouching(event.simulators.get(name), table.revisions[name]) for name in event.vouched}

    urgent = (index.aside ^ asides.keys()) | _runs_whose_fields_may_change(table, translation)
    can_defer = _can_defer(table, translation) and not (urgent and translation.has_renames)
    unfiled = set() if can_defer else index.unfile(list(index.by_simulator))

    recounted = set()
    for id in sorted(urgent | unfiled):
        old = table.run(id)
        run = judged(translation.run(old), asides.get(id), table.system)
        if run.model in vouchings and not run.aside and run.ended_as != "withdrawn":
            run = vouchings[run.model].of(run)
        if translation.is_regridded or old.aside:
            run = on_declared_axes(table.system, table.arrays, run)
        table.revise(run)
        if id in unfiled:
            index.file(run)
        elif old.aside and not run.aside:
            index.by_simulator[run.model].note_design_of(run)
        if run.counts != old.counts:
            recounted.add(run.model)
        if run.counts and run.model != translation.names.model(old.model):  # it has been pooled, or has gone back
            recounted |= {run.model, translation.names.model(old.model)}
    table.former_names |= _lost_names(translation) | _renamed_former_names(table, translation)

    if can_defer:
        relabelling = Relabelling(event.renames.models, event.renames.variables, vouchings)
        index.rename(relabelling)
        table.defer(Deferred.one(translation, relabelling), asides, but_for=urgent)
    return recounted


def _runs_whose_fields_may_change(table: RunTable, translation: Translation) -> set[int]:
    """Return the runs, of those that have held so far, that may gain or lose a field or have its cells reordered."""
    index = table.index
    is_regridded = translation.is_regridded
    is_reshaped = is_regridded and not all(map(translation.admits_fields_of, table.runs_showing_layouts()))
    ids = set(index.bound_to_grids) if is_regridded else set()
    for name, old_name in translation.old_simulators.items():
        if is_reshaped or translation.changes_fields(name):
            ids.update(index.by_simulator[old_name].every)
    return ids - index.aside


def _can_defer(table: RunTable, translation: Translation) -> bool:
    """Return whether a translation can be combined with others: it changes no value, and takes over no former name."""
    names = translation.names
    involved = {name for renames in (names.models, names.variables) for pair in renames.items() for name in pair}
    simulators = [name for name, ids in table.index.by_simulator.items() if ids.every]
    if translation.has_shared_simulators or names.reads or not involved.isdisjoint(table.former_names):
        return False
    return translation.is_plain_for_points and all(map(translation.is_plain, simulators))


def _renamed_former_names(table: RunTable, translation: Translation) -> set[str]:
    """Return the new names of what runs have kept from before their simulators lost it."""
    names = translation.names
    every = (names.models, names.variables, *names.reads.values())
    return {new for renames in every for old, new in renames.items() if old in table.former_names}


def _lost_names(translation: Translation) -> set[str]:
    """Return the names that runs may have after a translation, although their simulator does not."""
    names = translation.names
    lost = {name for name, span in translation.narrowed_inputs if span is None}
    for old_name, old in translation.before.simulators.items():
        name = names.model(old_name)
        had = {names.read(old_name, each) for each in (*old.inputs, *old.constants)}
        had |= {*map(names.variable, old.outputs), *translation.was.get(name, {})}
        new = translation.after.simulators.get(name)
        lost |= had - {*new.inputs, *new.constants, *new.outputs} if new else had | {name}
    return lost


def _part_from_design(
    table: RunTable,
    recounted: Collection[str],
    translation: Translation,
    old_design: Mapping[str, Points],
    design: Mapping[str, Points],
) -> None:
    """Mark the runs that no longer answer the rows of the initial design.

    They are those of every use that has gained or lost runs or has new rows, and of every use downstream of one, or of
    a formula that has changed.
    """
    system = table.system
    moved = translation.moved_formulas(old_design, design) | {
        name
        for name, use in system.uses.items()
        if use.simulator in recounted or not translation.is_designed_alike(name, old_design, design)
    }
    parted = _simulators_of(system, [name for name in system.uses if moved & {name, *system.ancestors(name)}])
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
    """Return the simulators whose emulators are fitted with other settings, or kinds of variable, than before."""
    return {
        name
        for name in translation.after.simulators
        if before.calibrate != after.calibrate
        or translation.changes_kinds(name)
        or before.for_model(translation.old_simulators.get(name)) != after.for_model(name)
    }


def added_outputs(translation: Translation, earlier: Mapping[str, int], run_count: int) -> dict[str, int]:
    """Return the outputs that simulators have gained by amendments, each with the campaign's number of runs then.

    `earlier` holds those from before this amendment, which comes after `run_count` runs.
    """
    names = translation.names
    old_makers = {names.variable(name): names.model(maker) for name, maker in _own_outputs(translation.before).items()}
    makers = _own_outputs(translation.after)
    added = {name: run_count for name, maker in makers.items() if old_makers.get(name) != maker}
    for name, since in with_keys_renamed(earlier, names.variable).items():
        if name in makers:
            added.setdefault(name, since)
    return added


def _own_outputs(system: System) -> dict[str, str]:
    """Return the simulator of each output that runs are stored under."""
    return {name: maker for name, maker in system.producers.items() if maker in system.simulators}
