"""What one process holds of a campaign: its journal, and the things that a journal cannot hold.

An amendment is a recorded change to the system or the settings.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from emulation._support import describe_goal
from simulators import System

from .._design import Planner, RuleFunction, check_guesses
from .._errors import log
from .._record import (
    Aimed,
    Candidates,
    Declared,
    Event,
    Ledger,
    OtherSystemError,
    Points,
    State,
    check_same_grids,
    check_same_system,
)
from .._stored import JsonObject

GivenGoal = Mapping[str, object]


class Handle:
    """A campaign's journal, with the user's simulators and rule, which are code and so are never stored.

    It also keeps what the user gave to `Campaign(...)` and the journal does not have yet. Opening a campaign writes
    nothing, since a driver may be live, so the next write records these. Until then, this process reads as if it had.
    """

    def __init__(self, directory: Path, system: System | None, rule: str | RuleFunction | None) -> None:
        self.directory = directory
        self.ledger = Ledger(directory)
        self.unrecorded_candidates: int | Points | None = None
        self.unrecorded_goal: JsonObject | None = None  # in its stored form
        self.adopt(system, rule)

    def adopt(self, system: System | None, rule: str | RuleFunction | None, state: State | None = None) -> None:
        """Work with this system and rule from here on. With no system, follow the one in the journal.

        `state` is the campaign that the system must fit, if the journal is still to be amended by a request.
        """
        state = state or self.ledger.state
        self.given_system = system
        self.rule = rule
        self.require_same_system(state)
        self.planner = Planner(rule if callable(rule) else None)
        self._amendments_at_adoption = len(state.amendments)
        if system:
            check_guesses(system, state.settings)
        self._declared = _new_declarations(system, self.ledger.outlook()) if system else None

    @property
    def system(self) -> System:
        """The user's system or, if none was given, the journal's, which has no simulators."""
        return self.given_system or self.ledger.snapshot().system

    def require_same_system(self, state: State) -> None:
        """Refuse to go on if someone else has amended the campaign since the user gave this system."""
        if self.given_system:
            check_same_system(state.system, self.given_system, self.directory)
            check_same_grids(state.system, self.given_system, state.runs, state.arrays, self.directory)

    def unrecorded_declarations(self, state: State) -> list[Event]:
        """The event for the user's scales, units, guesses and costs, unless an amendment has overtaken them."""
        is_current = len(state.amendments) == self._amendments_at_adoption
        return [self._declared] if self._declared and is_current else []

    def unrecorded_aims(self, state: State) -> list[Event]:
        """The events for the user's candidates and goal, where this state has others and is of the same system."""
        events = aiming_events(state, self.unrecorded_candidates, self.unrecorded_goal)
        if events and len(state.amendments) != self._amendments_at_adoption:
            try:
                self.require_same_system(state)
            except OtherSystemError:  # which the next write reports
                return []
        return events

    def mark_recorded(self, *, but_for_candidates: bool = False) -> None:
        self.unrecorded_goal = None
        self._declared = None
        if not but_for_candidates:
            self.unrecorded_candidates = None

    def snapshot(self) -> State:
        """A copy of the latest state, with the waiting requests and all that the user has given in force.

        Any thread may take one.
        """
        state = self.ledger.view()
        for event in (*self.unrecorded_declarations(state), *self.unrecorded_aims(state)):
            state.apply(event)
        return state


def aiming_events(state: State, candidates: int | Points | None, goal: JsonObject | None) -> list[Event]:
    """The events that give a state these candidates and this goal. None leaves either as it is."""
    events: list[Event] = []
    if candidates is not None and candidates != state.candidates:
        events.append(Candidates(candidates))
    if goal is not None and goal != state.goal:
        events.append(Aimed(goal))
    return events


def warn_of_new_goal(state: State, events: Sequence[Event]) -> None:
    """Warn if these events will end the goal that the state has."""
    if state.goal and any(isinstance(event, Aimed) for event in events):
        log.warning(
            "The goal is no longer %s. Every run is kept, and later runs are not aimed at that goal.",
            describe_goal(state.goal),
        )


def _new_declarations(system: System, state: State) -> Declared | None:
    """The event for what this system declares, if the state has anything else."""
    declared = _declarations_of(system)
    costs = {name: simulator.cost for name, simulator in system.simulators.items()}
    if costs != state.costs:
        return replace(declared, costs=costs)
    return None if declared == _declarations_of(state.system) else declared


def _declarations_of(system: System) -> Declared:
    description = system.describe()
    return Declared(description.get("variables", {}), description.get("guesses", {}))


def simulators_without_adapter(system: System) -> list[str]:
    """The simulators that have no adapter, whose runs come through ask and tell or an import."""
    return [name for name, simulator in system.simulators.items() if not simulator.adapter]
