"""What one process holds of a campaign: its journal, and the things that a journal cannot hold.

An amendment is a recorded change to the system or the settings.
"""

from collections.abc import Mapping
from pathlib import Path

from simulators import System

from .._design import Planner, RuleFunction, check_guesses
from .._record import Declared, Ledger, Points, State, check_same_system

GivenGoal = Mapping[str, object]


class Handle:
    """A campaign's journal, with the user's simulators and rule, which are code and so are never stored.

    It also keeps what the user gave to `Campaign(...)` and the journal does not have yet. Opening a campaign writes
    nothing, since a driver may be live, so the next write records these.
    """

    def __init__(self, directory: Path, system: System | None, rule: str | RuleFunction | None) -> None:
        self.directory = directory
        self.ledger = Ledger(directory)
        self.unrecorded_candidates: int | Points | None = None
        self.unrecorded_goal: GivenGoal | None = None
        self.adopt(system, rule)

    def adopt(self, system: System | None, rule: str | RuleFunction | None) -> None:
        """Work with this system and rule from here on. With no system, follow the one in the journal."""
        state = self.ledger.state
        self.given_system = system
        self.rule = rule
        self.require_same_system(state)
        self.planner = Planner(rule if callable(rule) else None)
        self._amendments_at_adoption = len(state.amendments)
        if system:
            check_guesses(system, state.settings)
        declared = _declarations_of(system or state.system)
        self._declared = None if declared == _declarations_of(state.system) else declared

    @property
    def system(self) -> System:
        """The user's system or, if none was given, the journal's, which has no simulators."""
        return self.given_system or self.ledger.snapshot().system

    def require_same_system(self, state: State) -> None:
        """Refuse to go on if someone else has amended the campaign since the user gave this system."""
        if self.given_system:
            check_same_system(state.system, self.given_system, self.directory)

    def unrecorded_declarations(self, state: State) -> Declared | None:
        """The user's scales, units and guesses, if the journal has others and no amendment has overtaken them."""
        return self._declared if len(state.amendments) == self._amendments_at_adoption else None

    def mark_all_recorded(self) -> None:
        self.unrecorded_candidates = None
        self.unrecorded_goal = None
        self._declared = None

    def snapshot(self) -> State:
        """A copy of the latest state, with the user's declarations in force. Any thread may take one."""
        state = self.ledger.snapshot()
        declared = self.unrecorded_declarations(state)
        if declared:
            state.apply(declared)
        return state


def _declarations_of(system: System) -> Declared:
    description = system.describe()
    return Declared(description.get("variables", {}), description.get("guesses", {}))


def simulators_without_adapter(system: System) -> list[str]:
    """The simulators that have no adapter, whose runs come through ask and tell or an import."""
    return [name for name, simulator in system.simulators.items() if not simulator.adapter]
