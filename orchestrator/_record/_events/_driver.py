"""The events in the life of a driver, which is the process that runs a campaign, and the requests that it answers.

A cut opens a loop by holding some of its links at fixed values.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from ..._stored import Stored
from .._settings import Limits

# Why a driver stopped.
Reason = Literal[
    "budget",
    "cost",
    "time",
    "target",
    "predicate",
    "asked",
    "waiting",
    "exhausted",
    "size",
    "unvaried",
    "signal",
    "failing",
    "lost",
    "error",
]


@dataclass(frozen=True, slots=True, kw_only=True)
class Started(Stored):
    """A driver took the campaign up."""

    kind: ClassVar = "started"

    limits: Limits
    dashboard: str | None
    finished: int  # the number of runs that had finished before this driver
    costs: dict[str, float | None]  # the declared cost of each simulator
    elsewhere: list[str]  # the simulators that this driver has no code for
    simulators: dict[str, str] = field(default_factory=dict)  # the digest of each simulator's code
    held: list[str] = field(default_factory=list)  # the links that the system's cut holds at fixed values


@dataclass(frozen=True, slots=True)
class Waiting(Stored):
    """The driver is waiting for something. An empty text says that the wait is over."""

    kind: ClassVar = "waiting"

    awaited: str = field(metadata={"key": "for"})


@dataclass(frozen=True, slots=True)
class Paced(Stored):
    """The driver makes this many runs of the free batches at once, the earliest first. Each driver begins with one."""

    kind: ClassVar = "paced"

    at_once: int


@dataclass(frozen=True, slots=True)
class Limited(Stored):
    """The user changed the last driver's limits. Those that are None here stay as they were."""

    kind: ClassVar = "limited"

    limits: Limits


@dataclass(frozen=True, slots=True)
class Stopping(Stored):
    """The driver is asked to start no more runs."""

    kind: ClassVar = "stopping"


@dataclass(frozen=True, slots=True)
class Stopped(Stored):
    """The driver has stopped."""

    kind: ClassVar = "stopped"

    reason: Reason
    message: str
    excused: list[int] = field(default_factory=list)  # all the runs that this driver excused


@dataclass(frozen=True, slots=True)
class Served(Stored):
    """A request was answered. All that it changes is in this one line, so that it is applied exactly once."""

    kind: ClassVar = "served"

    request: str  # its id
    events: list[Any] = field(default_factory=list)  # each is an Event, which the codec reads and pydantic leaves alone
    refusal: str = ""
    remark: str = ""  # why there are fewer proposals than were asked for
