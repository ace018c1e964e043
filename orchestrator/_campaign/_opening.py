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
    """Open the campaign in `directory`, after writing its first line if there is none yet."""
    given_settings = to_stored_form(settings)
    given_candidates = read_candidates(system, candidates)
    is_new = not Ledger.exists(directory)
    if is_new:
        _create(system, directory, Settings.of(system, given_settings), goal)

    handle = Handle(directory, system, rule)
    state = handle.ledger.state
    for remark in change_warnings(state.system, system):
        log.warning("%s", remark)
    state.settings.warn_of_changes(given_settings, directory)

    if goal:
        checked_goal(handle.snapshot(), goal)
    handle.unrecorded_goal = goal
    if is_new and given_candidates is not None:
        # These cannot wait for the next write, since the initial design is drawn from them.
        with handle.ledger.writing():
            handle.ledger.record(Candidates(given_candidates))
    else:
        handle.unrecorded_candidates = given_candidates
    return handle


def _create(system: System, directory: Path, settings: Settings, goal: GivenGoal | None) -> None:
    """Write the journal's first line, once everything that could be refused has been checked."""
    check_settings(system, settings)
    _warn_of_unread_inputs(system)
    every_rounding = {name: simulator.rounding() for name, simulator in system.simulators.items()}
    roundings = {name: rounding for name, rounding in every_rounding.items() if rounding}
    description = system.describe()
    header = Header(
        format=FORMAT,
        id=uuid.uuid4().hex,
        system=description,
        settings=settings,
        elsewhere=simulators_without_adapter(system),
        design=make_design(System.described(description), settings, roundings),
    )
    if goal:
        checked_goal(State(header), goal)
    Ledger.create(directory, header)


def _warn_of_unread_inputs(system: System) -> None:
    if system.held:  # a cut may have removed the only model that read an input
        return
    read = {name for use in system.uses.values() for name in use.inputs}
    for name in system.inputs:
        if name not in read:
            log.warning('No model reads the input "%s". Is it misspelt?', name)
