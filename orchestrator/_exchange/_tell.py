"""Taking the results of proposed runs. They are checked in full, and turned into events, before any is recorded.

A field is a variable that is an array. A run is *excluded* by the user, or *set aside* by an amendment (a recorded
change to the system or the settings) that makes it untrue. The emulator uses neither kind.
"""

import contextlib
import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from _linkgasp_common.turns import shortest_way
from simulators import Choice, Input, SimulatorError, System
from simulators._support import not_finite

from .._errors import CampaignError, log
from .._record import (
    EXCLUDED,
    SET_ASIDE,
    Finished,
    Identities,
    Proposal,
    Run,
    State,
    constant_text,
    events_to_finish,
    fields_of,
    in_declared_form,
)
from .._stored import Ending, Failed, Inputs, Scalar, Succeeded, Withdrawn, pack_field
from .._tables import Table
from ._constants import constants_at, shows_constant
from ._rows import check_units, checked_inputs, read_runs, seconds_at, status_at, text_at, values_at

# A spreadsheet may round a proposal's inputs. One that comes back further off than this share is a mix-up.
_ROUNDING_SHARE = 0.01

_REPORTED_AS_FAILED = "It was reported as failed."


def run_numbered(state: State, number: object) -> Run:
    """Return the run that the user has named by its number."""
    if not isinstance(number, numbers.Real) or number not in range(len(state.runs)):
        raise CampaignError(f"This campaign has no run {number!r}. `linkgasp export` lists the runs and their numbers.")
    return state.runs[math.floor(number)]


def proposal_of(state: State, run: Run) -> Proposal:
    """Return a run as the user is asked for it, with an array for each field among its inputs."""
    arrays = {name: state.arrays.load(value) for name, value in fields_of(run.inputs).items()}
    return replace(run.proposal, inputs=in_declared_form(state.system, run.proposal.inputs) | arrays)


def proposed_run(state: State, proposal: Proposal | int) -> Run:
    """Return the run that a proposal or a number stands for. Refuse a proposal that this campaign did not make."""
    if not isinstance(proposal, Proposal):
        return run_numbered(state, proposal)
    run = run_numbered(state, proposal.id)
    # Only a pending run's inputs are compared. A finished run has those that were really used, which may be rounded.
    if run.model != proposal.model or (run.status == "pending" and not _has_same_inputs(state, run, proposal)):
        raise CampaignError(
            f"Proposal {proposal.id} is not this campaign's, or its inputs were changed. Give the proposal as ask "
            "returned it. To add a run at other inputs, import it."
        )
    return run


def _has_same_inputs(state: State, run: Run, proposal: Proposal) -> bool:
    asked = proposal_of(state, run).inputs
    given = proposal.inputs

    def is_same(name: str) -> bool:
        if name in state.system.fields:
            return np.array_equal(asked[name], given[name], equal_nan=True)
        return asked[name] == given[name]

    return asked.keys() == given.keys() and all(is_same(name) for name in asked)


def _is_outdated(state: State, run: Run) -> bool:
    """Return whether an amendment has set a run aside, or removed its simulator."""
    return run.aside is not None or run.model not in state.system.simulators


def ending_from_result(state: State, run: Run, result: object, reason: str | None, seconds: float | None) -> Ending:
    """Return how a run ended, from the arguments of `Campaign.tell`.

    A result that is missing or not finite is a failed run. One of the wrong shape is the caller's mistake.
    """
    if seconds is not None:
        if not 0 <= seconds < math.inf:
            raise CampaignError(f"seconds must be a finite number that is not negative, not {seconds!r}.")
        seconds = float(seconds)
    if reason is not None or result is None:
        return Failed(str(reason or _REPORTED_AS_FAILED), seconds=seconds)
    if _is_outdated(state, run):
        raise CampaignError(
            f"Run {run.id} is from before an amendment that changed or removed its model, so its result cannot be "
            "used. Ask for a new run."
        )

    simulator = state.system.simulators[run.model]
    refusal = f'Cannot take the result of run {run.id} of "{run.model}".'
    # A result that names its outputs may leave out those that are newer than the proposal.
    left_out = [name for name in state.outputs_added_since(run) if _is_mapping_without(result, name)]
    try:
        outputs = simulator.without(left_out).read(result)
    except SimulatorError as error:
        raise CampaignError(f"{refusal} {error}") from None
    for name, value in outputs.items():
        fault = not_finite(name, value)
        if fault:
            return Failed(fault, seconds=seconds)

    fields = simulator.fields
    outputs = {name: pack_field(value, fields[name]) if name in fields else value for name, value in outputs.items()}
    grid_fault = state.why_off_grid(outputs)
    if grid_fault:
        raise CampaignError(f"{refusal} {grid_fault}")
    return state.failed_if_unusable(Succeeded(outputs, seconds=seconds))


def _is_mapping_without(result: object, name: str) -> bool:
    keys = getattr(result, "keys", None)
    return keys is not None and name not in keys()


def events_from_results_table(state: State, data: object) -> list[Finished]:
    """Return the events for the results in a table like the one that `ask` wrote. Blank rows stay pending."""
    table = read_runs(state, data, extra_numbers=["run"])
    check_units(state.system, table)
    run_numbers = table.complete_columns(["run"])["run"].tolist()
    trial = state.copy()  # each row is applied to it, so that a later row is checked against the earlier ones
    identities = Identities(state.arrays)
    events = []
    for index, number in enumerate(run_numbers):
        status = status_at(table, index)
        # An exported table has these statuses. Such a row is of a run that is left out, and tells no result.
        if status in (EXCLUDED, SET_ASIDE):
            continue
        with _naming_row(table, index):
            run = _run_in_row(trial, table, index, number)
        if _is_outdated(trial, run):
            log.warning(
                "Run %d is from before an amendment that changed or removed its model, and is passed over.", run.id
            )
            continue
        table.require_known_choices([index])
        ending = _ending_in_row(trial, table, index, run, status)
        if ending is None or _is_recorded(run, ending, identities) or _has_other_constants(trial, table, index, run):
            continue
        with _naming_row(table, index):
            new_events = events_to_finish(run, trial.failed_if_unusable(ending))
        for event in new_events:
            trial.apply(event)
            events.append(event)
    _warn_of_swapped_names(state, [state.runs[event.id] for event in events if isinstance(event.ending, Succeeded)])
    return events


def _is_recorded(run: Run, ending: Ending, identities: Identities) -> bool:
    """Return whether a run has this result already, but for digits that a file may have lost."""
    if not (isinstance(ending, Succeeded) and run.ended_as == "ok"):
        return False
    return identities.values(ending.outputs) == identities.values(run.outputs)


def _has_other_constants(state: State, table: Table, index: int, run: Run) -> bool:
    """Return whether a row says that its run was made with another constant than was asked for, and warn if so."""
    simulator = state.system.simulators[run.model]
    for name, cell in constants_at(table, simulator, index).items():
        constant = simulator.constants[name]
        if not shows_constant(cell, constant):
            where = table.where(index, name)
            log.warning("%s is not %s, the model's constant. The row is left out.", where, constant_text(constant))
            return True
    return False


def _warn_of_swapped_names(state: State, runs: Sequence[Run]) -> None:
    """Warn if an output has taken another's name since these runs were proposed, as their table cannot show it."""
    for amendment in state.amendments:
        renamed = amendment.renames.variables
        simulators = {run.model for run in runs if run.id < amendment.runs}
        outputs = {name for simulator in simulators for name in state.system.simulators[simulator].outputs}
        reused = sorted(outputs & renamed.keys())
        if reused:
            log.warning(
                'Since these runs were proposed, "%s" has been renamed "%s". The table is read by the present names.',
                *(reused[0], renamed[reused[0]]),
            )


@contextlib.contextmanager
def _naming_row(table: Table, index: int) -> Iterator[None]:
    """Put the table and the row before the message of any CampaignError."""
    try:
        yield
    except CampaignError as error:
        raise CampaignError(f"{table.where(index)}: {error}") from None


def _run_in_row(state: State, table: Table, index: int, number: float) -> Run:
    run = run_numbered(state, int(number) if number.is_integer() else number)
    if text_at(table, "model", index) not in ("", run.model):
        raise CampaignError(f'Run {run.id} is of model "{run.model}". Is this file from another campaign?')
    return run


def _ending_in_row(state: State, table: Table, index: int, run: Run, status: str) -> Ending | None:
    """Return how a row says that its run ended, or None if the row is still blank."""
    names = state.system.simulators[run.model].outputs
    table.require_scalars(outputs=names, inputs=["run"])  # each run number has one value of a scalar output
    if status == "withdrawn":
        return Withdrawn()

    outputs = values_at(table, names, index)
    reason = text_at(table, "reason", index)
    # A cell that says "NaN" or "inf" reports a failure. A blank one only means that there is no result yet.
    says_nan = any((name, index) in table.non_finite_cells for name in names)
    if status == "failed" or (not outputs and (reason or says_nan)):
        return Failed(reason or _REPORTED_AS_FAILED)

    optional = state.outputs_added_since(run)
    missing = [name for name in names if name not in outputs and name not in optional]
    # This refuses only a table with no such column at all. Blank cells are dealt with below.
    table.require_columns(missing)
    if not outputs and status != "ok":
        return None
    if missing:  # the columns are there, but this row leaves some of them blank
        raise CampaignError(
            f'{table.where(index, missing[0])}: give a finite number, or set status to "failed" or "withdrawn".'
        )
    _check_fields_read(state, run, table, index)
    inputs = _inputs_used(state.system, run, table, index)
    return Succeeded(outputs, inputs=inputs, seconds=seconds_at(table, index))


def _check_fields_read(state: State, run: Run, table: Table, index: int) -> None:
    """Refuse a row in which a field that the run read is not the one that it was to be sent, but for rounding."""
    sent = fields_of(run.inputs)
    for name, value in values_at(table, list(sent), index).items():
        asked = sent[name]
        if value.shape != asked.shape:  # the table's grid is the campaign's, so the run was sent a guess
            continue
        gaps = abs(state.arrays.load(value) - state.arrays.load(asked))
        if (gaps > _ROUNDING_SHARE * max(-asked.low, asked.high)).any():
            raise CampaignError(
                f'{table.where(index)}: run {run.id} was asked for at other values of "{name}". '
                "If the run really was made there, import it."
            )


def _inputs_used(system: System, run: Run, table: Table, index: int) -> Inputs | None:
    """Return a run's inputs as the row has them, or None if they are as proposed. Rounded values are what was run."""
    scalars = [name for name in run.inputs if name not in system.fields]
    in_row = checked_inputs(system, table, index, values_at(table, scalars, index))
    proposed = in_declared_form(system, run.inputs)
    for name, value in in_declared_form(system, in_row).items():
        asked = proposed[name]
        period = system.declared[name].period if name in system.declared else None
        if period:  # the row may give an angle in another turn
            value = asked + shortest_way(value - asked, period)
        if not _may_be_rounded(value, asked, system.inputs.get(name), is_discrete=_is_discrete_output(system, name)):
            raise CampaignError(
                f"{table.where(index, name)}: run {run.id} was asked for at {_short(asked)}, "
                f"not {_short(value)}. If the run really was made there, import it."
            )
    used = run.inputs | in_row
    return None if used in (run.inputs, proposed) else used


def _is_discrete_output(system: System, name: str) -> bool:
    return name in system.declared and (name in system.choices or system.declared[name].integer)


def _may_be_rounded(value: Scalar, asked: Scalar, declared: Input | Choice | None, *, is_discrete: bool) -> bool:
    """Return whether a value is the one that was asked for, but for rounding.

    `declared` is the input's range or choices. It is None for a variable that another model makes, which has neither.
    """
    if isinstance(declared, Input) and declared.period:
        value = asked + shortest_way(value - asked, declared.period)
    if is_discrete or isinstance(declared, Choice) or (declared and declared.integer):
        return value == asked
    size = declared.high - declared.low if declared and not declared.log else abs(asked)
    return abs(value - asked) <= _ROUNDING_SHARE * size


def _short(value: Scalar) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
