"""Beginning a campaign in a folder, or resuming the one that is there."""

import uuid
from collections.abc import Mapping
from pathlib import Path

from simulators import System

from .._design import RuleFunction, check_settings, checked_goal, make_design
from .._errors import log
from .._exchange import read_candidates
from .._record import FORMAT, Candidates, Header, Ledger, Settings, State, change_warnings, to_stored_form
from ._handle import GivenGoal, Handle, simulators_without_adapter


def begin_or_resume(
    system: System,
    directory: Path,
    rule: str | RuleFunction | None,
    settings: Mapping[str, object],
    candidates: object,
    goal: GivenGoal | None,
) -> Handle:
    """Open the campaign in `directory`, after writing the journal's header (its first line) if it has no journal.

    The system is refused if it is not the one on record. Settings that differ from the recorded ones get a warning.
    """
    given_settings = to_stored_form(settings)  # as JSON's types, and without those that are None
    given_candidates = read_candidates(system, candidates)
    is_new = not Ledger.exists(directory)
    if is_new:
        _create(system, directory, Settings.of(system, given_settings), goal)

    handle = Handle(directory, system, rule)
    state = handle.ledger.state
    # A new unit, or a new order of outputs, is allowed, but may mean that the recorded numbers no longer hold.
    for remark in change_warnings(state.system, system):
        log.warning("%s", remark)
    _warn_of_unrecorded_units(state.system, system)
    state.settings.warn_of_changes(given_settings, directory)

    # A driver may hold the journal's lock, so what is `unrecorded_` waits for this process's next `Writer.locked`.
    handle.unrecorded_goal = None if goal is None else checked_goal(handle.snapshot(), goal)
    if is_new and given_candidates is not None:
        # The header's design takes no account of candidates: the planner moves each of its points to the nearest one.
        # So a new campaign's are recorded at once, for whichever process proposes the first run.
        with handle.ledger.writing():
            handle.ledger.record(Candidates(given_candidates))
    else:
        handle.unrecorded_candidates = given_candidates
    return handle


def _warn_of_unrecorded_units(stored: System, system: System) -> None:
    for name in system.inputs:
        if system.unit_of(name) and not stored.unit_of(name):
            log.warning(
                'This campaign has no unit for "%s", and %s is ignored. To record it, amend the campaign.',
                name,
                system.unit_of(name),
            )


def _create(system: System, directory: Path, settings: Settings, goal: GivenGoal | None) -> None:
    """Write the journal's header, once everything that could be refused has been checked."""
    check_settings(system, settings)
    _warn_of_unread_inputs(system)
    every_rounding = {name: simulator.rounding() for name, simulator in system.simulators.items()}
    roundings = {name: rounding for name, rounding in every_rounding.items() if rounding}
    description = system.describe()
    # The design must fit the system as every reader rebuilds it from the header. That one has no adapters, so the way
    # that each adapter rounds its inputs is passed separately.
    stored_system = System.described(description)
    header = Header(
        format=FORMAT,
        id=uuid.uuid4().hex,
        system=description,
        settings=settings,
        elsewhere=simulators_without_adapter(system),
        design=make_design(stored_system, settings, roundings),
    )
    if goal:
        checked_goal(State(header), goal)  # called only to refuse a bad goal before there is a journal
    Ledger.create(directory, header)


def _warn_of_unread_inputs(system: System) -> None:
    # A cut opens a loop by holding some links at fixed values, and `held` names those links. It may have removed the
    # only model that read an input, which is then no sign of a misspelling.
    if system.held:
        return
    read = {name for model in system.models.values() for name in model.inputs}
    for name in system.inputs:
        if name not in read:
            log.warning('No model reads the input "%s". Is it misspelt?', name)
