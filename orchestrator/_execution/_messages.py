"""What the policy is told, and what it tells the driver to do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .._design import Halt
from .._record import Event, Posted, Run
from .._running import Lack
from .._stored import Ending, Outcome


@dataclass(frozen=True, slots=True)
class Resumed:
    """A driver has begun, and found these results of pending runs on disk."""

    results: Mapping[int, Ending]


@dataclass(frozen=True, slots=True)
class Reported:
    """An attempt at a run has an outcome."""

    id: int
    outcome: Outcome
    lacks: Lack | None = None
    running: bool = False  # the simulator is still at work, although its worker is gone


@dataclass(frozen=True, slots=True)
class Gathered:
    """Outcomes that have come in together."""

    reports: Sequence[Reported]


@dataclass(frozen=True, slots=True)
class Planned:
    """The planner has made a proposal, or a fit that one rests on."""

    event: Event


@dataclass(frozen=True, slots=True)
class Decided:
    """The end of one round of proposals."""

    halt: Halt | None = None


@dataclass(frozen=True, slots=True)
class Faulted:
    """Deciding, or the user's stopping condition, raised. The runs in flight are none the worse for it."""

    error: Exception


@dataclass(frozen=True, slots=True)
class Elapsed:
    seconds: float  # since the driver began


@dataclass(frozen=True, slots=True)
class Quiet:
    """The messages that were in have been handled."""

    slots: int  # the runs that may be in flight


@dataclass(frozen=True, slots=True)
class Looked:
    """What the runs in flight are waiting for, if anything, those that no worker can take, and those not yet sent."""

    awaited: str = ""
    unserved: Sequence[int] = ()
    unsent: Sequence[int] = ()


@dataclass(frozen=True, slots=True)
class Satisfied:
    """The user's stopping condition is met."""


@dataclass(frozen=True, slots=True)
class Delivered:
    """A request is waiting. It is delivered again and again, until the journal has its answer."""

    request: Posted


@dataclass(frozen=True, slots=True)
class Signalled:
    """From now on results are kept, and nothing starts."""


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


@dataclass(frozen=True, slots=True)
class Record:
    """These events, with one sync."""

    events: Sequence[Event]


@dataclass(frozen=True, slots=True)
class Submit:
    run: Run
    again: bool = False  # an earlier attempt may still be going, or have left its result


@dataclass(frozen=True, slots=True)
class SendFiles:
    run: Run
    lacking: list[str]


@dataclass(frozen=True, slots=True)
class Release:
    """Nothing more is wanted of this run."""

    run: Run


@dataclass(frozen=True, slots=True)
class Decide:
    count: int


@dataclass(frozen=True, slots=True)
class Answer:
    """Decide on the runs that someone has asked for."""

    request: Posted


@dataclass(frozen=True, slots=True)
class Look:
    """There is nothing to do but look at the workers, and for results on disk."""


@dataclass(frozen=True, slots=True)
class Consult:
    """Ask whether the user's stopping condition is met."""


Instruction = Record | Submit | SendFiles | Release | Decide | Answer | Look | Consult
