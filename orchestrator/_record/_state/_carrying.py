"""Carrying a campaign's runs through an amendment: each is translated, and then kept, set aside or withdrawn.

An amendment is a recorded change to the system or the settings. Runs that it makes untrue are set aside.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from simulators import System
from simulators._support import Digest, same_code

from ..._errors import printable
from .._events import Amended, Points
from .._runs import Aside, Run, RunTable, conditions, require, simulator_making
from .._settings import Settings
from ._translation import Translation, with_keys_renamed


def carry_runs(
    table: RunTable, event: Amended, translation: Translation, old_settings: Settings, old_design: Mapping[str, Points]
) -> None:
    """Bring a table to the amended system, and drop the fits that no longer hold."""
    system = translation.after
    old_runs = table.runs
    table.system = system

    # A removed simulator keeps its revision, in case it comes back.
    revisions = with_keys_renamed(table.revisions, event.renames.model)
    for name in system.simulators:
        revisions.setdefault(name, 1)
        if name in event.revised:
            revisions[name] += 1
    table.revisions = revisions

    asides = {}
    for group in event.aside:
        for id in group.runs:
            asides[table.run(id).id] = Aside(printable(group.reason), since=len(old_runs), final=group.final)
    table.runs = [_run_after_amendment(translation.run(run), asides.get(run.id), event, table) for run in old_runs]
    table.complete(event.completed)
    _part_from_design(table, old_runs, translation, old_design, event.design)

    # What was expected of a run under other emulator settings must play no part in variance scaling.
    reconfigured = _reconfigured_simulators(translation, old_settings, event.settings)
    table.runs = [replace(run, expected=None) if run.model in reconfigured else run for run in table.runs]
    reshaped = {name for name in system.simulators if not translation.is_emulated_alike(name)}
    table.regroup(stale=reconfigured | reshaped)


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
        digest = event.simulators.get(run.model)
        is_by_present_code = same_code(run.simulator, digest)
        revision = table.revisions[run.model] if is_by_present_code else run.revision
        vouched = str(Digest.read(digest).in_place_of(run.simulator)) if digest else None
        run = replace(run, simulator=vouched, revision=revision)
    present = conditions(table.system, run.model)
    return replace(run, aside=None, fixed=present | run.fixed, holds=dict.fromkeys(run.fixed) | present)


def _part_from_design(
    table: RunTable,
    old_runs: list[Run],
    translation: Translation,
    old_design: Mapping[str, Points],
    design: Mapping[str, Points],
) -> None:
    """Mark the runs that no longer answer the rows of the initial design.

    They are those of every use that has gained or lost runs or has new rows, and of every use downstream of one.
    """
    system = table.system
    recounted = {run.model for run, old in zip(table.runs, old_runs, strict=True) if run.counts != old.counts}
    moved_uses = {
        name
        for name, use in system.uses.items()
        if use.simulator in recounted or not translation.is_designed_alike(name, old_design, design)
    }
    parted = _simulators_of(system, [name for name in system.uses if moved_uses & {name, *system.ancestors(name)}])
    rewired = _simulators_of(system, [name for name in system.uses if not translation.is_wired_alike(name)])

    for run in table.runs:
        if run.model in parted and not run.aside:
            carried = len(table.runs) if run.carried is None else run.carried
            row = None if run.model in rewired else run.row
            table.runs[run.id] = replace(run, carried=carried, row=row, point=None)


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
