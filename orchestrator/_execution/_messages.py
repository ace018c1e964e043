"""What the policy is told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .._design import Halt
from .._record import Event, Posted
from .._running import Lack
from .._stored import Ending, Outcome


@dataclass(frozen=True, slots=True)
class Resumed:
    """A driver has begun, and found these results of pending runs on disk."""

    results: Mapping[int, Ending]  # by the run's id


@dataclass(frozen=True, slots=True)
class Reported:
    """An attempt at a run has an outcome."""

    id: int
    outcome: Outcome
    lacks: Lack | None = None
    running: bool = False  # the simulator is still at work, although its worker is gone


@dataclass(frozen=True, slots=True)
class Gathered:
    """Several outcomes have come in together, and so can share one sync of the journal."""

    reports: Sequence[Reported]


@dataclass(frozen=True, slots=True)
class Planned:
    """The planner has made a proposal, or a fit that one rests on."""

    event: Event


@dataclass(frozen=True, slots=True)
class Decided:
    """One round of proposals is over."""

    halt: Halt | None = None  # why it proposed fewer runs than it was asked for


@dataclass(frozen=True, slots=True)
class Faulted:
    """The planner, or the user's stopping condition, has raised. The runs in flight are none the worse for it."""

    error: Exception


@dataclass(frozen=True, slots=True)
class Elapsed:
    """Time has passed. The policy has no other clock."""

    seconds: float  # since the driver began


@dataclass(frozen=True, slots=True)
class Quiet:
    """The messages that were in have been handled, so free slots can be filled."""

    slots: int  # the most runs that may be in flight


@dataclass(frozen=True, slots=True)
class Looked:
    """The driver has looked at the cluster, and found what holds the runs up."""

    awaited: str = ""  # the words that follow "Waiting for", or "" if nothing is awaited
    unserved: Sequence[int] = ()  # the runs that no worker can take
    unsent: Sequence[int] = ()  # the runs that wait in the executor for room, and have never begun


@dataclass(frozen=True, slots=True)
class Satisfied:
    """The user's stopping condition is met."""


@dataclass(frozen=True, slots=True)
class Delivered:
    """Another process has left a request. It is delivered again and again, until the journal has its answer."""

    request: Posted


@dataclass(frozen=True, slots=True)
class Signalled:
    """The driver has had a signal to stop. From here on results are kept, and nothing starts."""


Message = (
    Resumed
    | Reported
    | Gathered
    | Planned
    | Decided
    | Faulted
    | Elapsed
    | Quiet
    | Looked
    | Satisfied
    | Delivered
    | Signalled
)
