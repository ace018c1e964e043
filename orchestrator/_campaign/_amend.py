"""One call to `Campaign.amend`: plan the amendment against the latest state, show it, and record it.

An amendment is a recorded change to the system or the settings.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from simulators import System

from .._amending import Amendment, Wishes, for_a_driver, plan_amendment, runs_the_same
from .._errors import CampaignError, log
from .._exchange import read_candidates
from .._record import Event, State, is_driven, plain_values, to_stored_form
from ._courier import Courier
from ._handle import GivenGoal, Handle, warn_of_new_goal
from ._writer import Writer

Show = Callable[[Amendment], object]


@dataclass(frozen=True, slots=True, kw_only=True)
class Change:
    """The arguments of `Campaign.amend`, as the user gave them."""

    system: System | None
    settings: Mapping[str, object]
    candidates: object
    goal: GivenGoal | None
    replace: Sequence[str]
    keep: Sequence[str]
    restore: Sequence[str]
    rename: Mapping[str, str] | None
    was: Mapping[str, object] | None

    def __post_init__(self) -> None:
        if self.system is not None and not isinstance(self.system, System):
            raise CampaignError(f"The first argument of amend must be the changed System, not {self.system!r}.")

    def plan(self, handle: Handle, state: State) -> tuple[list[Event], Amendment]:
        """The events that would make this change to the state, and their description for the user."""
        if not self.system:
            handle.require_same_system(state)
        system = self.system or handle.given_system or state.system
        wishes = Wishes(
            system=system,
            settings=to_stored_form(self.settings),
            candidates=read_candidates(system, self.candidates),
            replace=_as_list(self.replace),
            keep=_as_list(self.keep),
            restore=_as_list(self.restore),
            rename=dict(self.rename or {}),
            was=plain_values(self.was or {}),
            goal=self.goal,
            has_code=system is not state.system,
        )
        # The goal and the candidates that were given to `Campaign(...)` are part of the study that is amended.
        given = handle.unrecorded_aims(state)
        state = state.copy()
        for event in given:
            state.apply(event)
        events, amendment = plan_amendment(state, wishes)
        return [*given, *events], amendment


def _as_list(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def preview(handle: Handle, change: Change, show: Show) -> None:
    _, amendment = change.plan(handle, handle.ledger.outlook())
    show(amendment)


def amend(handle: Handle, writer: Writer, change: Change, show: Show | None) -> None:
    """Record the change, through the driver if one is live and can take it. Otherwise a live driver is a refusal."""
    if not (is_driven(handle.directory) and _amend_by_request(handle, writer, change, show)):
        _amend_as_writer(handle, writer, change, show)


def _amend_by_request(handle: Handle, writer: Writer, change: Change, show: Show | None) -> bool:
    """Send the change to the driver, and return whether it is one that a driver can take."""
    if not (change.system and runs_the_same(handle.ledger.outlook().system, change.system)):
        return False

    def prepare(state: State) -> list[Event]:
        events, amendment = change.plan(handle, state)
        event = for_a_driver(state, events)
        if not event:
            return []
        (show or _warn_of_notes)(amendment)
        return [event]

    if not Courier(handle, writer).send(prepare):
        return False
    handle.adopt(change.system, handle.rule, handle.ledger.outlook())
    return True


def _warn_of_notes(amendment: Amendment) -> None:
    for note in amendment.notes:
        log.warning("%s", note)


def _amend_as_writer(handle: Handle, writer: Writer, change: Change, show: Show | None) -> None:
    ledger = handle.ledger
    with writer.holding_lock():
        writer.answer_requests()
        events, amendment = change.plan(handle, ledger.state)
        # A request that came during the planning uses the old study's names, so it must be applied first.
        while writer.answer_requests():
            events, amendment = change.plan(handle, ledger.state)
        if show:
            show(amendment)
        warn_of_new_goal(ledger.state, events)
        ledger.record(*events)
        if not show:
            _warn_of_notes(amendment)

        new_rule = change.settings.get("rule")
        handle.adopt(change.system or handle.given_system, new_rule if callable(new_rule) else handle.rule)
        handle.unrecorded_candidates = None
        handle.unrecorded_goal = None
        if events:
            writer.refit()
