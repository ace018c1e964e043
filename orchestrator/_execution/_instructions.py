"""What the policy tells the driver to do."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._record import Event, Posted, Run


@dataclass(frozen=True, slots=True)
class Record:
    """Write these events to the journal, with one sync."""

    events: Sequence[Event]


@dataclass(frozen=True, slots=True)
class Submit:
    """Hand a run to the executor."""

    run: Run
    again: bool = False  # an earlier attempt may still be going, or have left its result


@dataclass(frozen=True, slots=True)
class SendFiles:
    """Send the files of this run's simulator along with its runs, since a worker lacks some."""

    run: Run
    lacking: list[str]


@dataclass(frozen=True, slots=True)
class Release:
    """Tell the executor that nothing more is wanted of this run."""

    run: Run


@dataclass(frozen=True, slots=True)
class Decide:
    """Have the planner propose this many runs."""

    count: int


@dataclass(frozen=True, slots=True)
class Answer:
    """Have the planner propose the runs that someone has asked for."""

    request: Posted


@dataclass(frozen=True, slots=True)
class Look:
    """Look at the workers, and for results on disk, since there is nothing else to do."""


@dataclass(frozen=True, slots=True)
class Consult:
    """Ask whether the user's stopping condition is met."""


Instruction = Record | Submit | SendFiles | Release | Decide | Answer | Look | Consult
