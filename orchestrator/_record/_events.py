"""The journal's events. `kind` is each one's name there, and docs/formats.md lists them."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Literal

from .._stored import Ending, Failed, Inputs, Outputs, Scalar, Stored, Succeeded, Values
from ._limits import Limits
from ._settings import Settings

Points = dict[str, list[Scalar]]  # a column for each variable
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
class Header(Stored):
    """The first line, and no other."""

    kind: ClassVar = "campaign"

    format: int
    id: str
    system: dict[str, Any]  # from System.describe
    settings: Settings
    elsewhere: list[str]  # the models that have no simulator
    design: dict[str, Points]  # the initial design's values of each model's inputs


@dataclass(frozen=True, slots=True, kw_only=True)
class Started(Stored):
    """A driver took the campaign up."""

    kind: ClassVar = "started"

    limits: Limits
    dashboard: str | None
    finished: int  # runs, before this driver
    costs: dict[str, float | None]
    elsewhere: list[str]
    simulators: dict[str, str] = field(default_factory=dict)  # each one's digest
    held: list[str] = field(default_factory=list)  # the links that the system's cut holds at fixed values


@dataclass(frozen=True, slots=True)
class Proposed(Stored):
    kind: ClassVar = "proposed"

    id: int
    model: str
    inputs: Inputs
    origin: Literal["initial", "adaptive"]
    _: KW_ONLY
    row: int | None = None  # of the initial design
    point: Inputs | None = None  # the system's inputs that it was chosen for, among the candidates
    expected: dict[str, tuple[float, float]] | None = None  # each output's predicted mean and uncalibrated variance
    scales: dict[str, str] | None = None  # those that `expected` is on, where not linear
    asked: bool = False  # handed out by `ask`, so no driver starts it
    seed: int | None = None  # for a model that takes one


@dataclass(frozen=True, slots=True)
class Finished(Stored):
    kind: ClassVar = "finished"

    id: int
    ending: Ending


@dataclass(frozen=True, slots=True)
class ImportedRun(Stored):
    id: int
    model: str
    inputs: Inputs
    row: str  # the table and its row, which runs of several models may share
    ending: Succeeded | Failed


@dataclass(frozen=True, slots=True)
class Completed(Stored):
    """Outputs that a successful run was recorded without."""

    id: int
    outputs: Outputs


@dataclass(frozen=True, slots=True)
class Imported(Stored):
    """One whole import, so that it is recorded in full or not at all."""

    kind: ClassVar = "imported"

    runs: list[ImportedRun]
    replaced: list[int] = field(default_factory=list)  # earlier runs, which are excluded
    completed: list[Completed] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Excluded(Stored):
    """The user does not trust these runs."""

    kind: ClassVar = "excluded"

    runs: list[int]
    reason: str


@dataclass(frozen=True, slots=True)
class Included(Stored):
    kind: ClassVar = "included"

    runs: list[int]


@dataclass(frozen=True, slots=True)
class Interrupted(Stored):
    """A run was cut off. It goes on at no charge."""

    kind: ClassVar = "interrupted"

    id: int
    reason: str
    running: bool = False  # only its worker was lost, or it never began, so this uses up no retry


@dataclass(frozen=True, slots=True)
class Excused(Stored):
    """These runs failed while their model was failing everywhere, so their inputs are not to blame."""

    kind: ClassVar = "excused"

    runs: list[int]


@dataclass(frozen=True, slots=True, kw_only=True)
class Fitted(Stored):
    kind: ClassVar = "fitted"

    model: str
    runs: int
    searched: int  # the number of runs when the ranges were last searched for
    outputs: dict[str, dict[str, Any]]  # from GaSP.parameters, or FieldGaSP's
    unfitted: dict[str, str]  # the reason for each output that has no GaSP
    scales: dict[str, str] = field(default_factory=dict)  # of the emulated variables, read or made, that are not linear
    auto: list[str] = field(default_factory=list)  # the outputs whose scales this fit chose
    better: dict[str, str] = field(default_factory=dict)  # for a linear output, a scale that fits much better
    advised: int = 0  # the number of runs when that was last looked into
    noise: Values = field(default_factory=dict)  # each noisy output's RMS noise at the runs, on its scale
    outliers: dict[str, list[tuple[int, float]]] = field(default_factory=dict)  # runs, and the values expected of them
    reads: dict[str, tuple[int, int]] = field(default_factory=dict)  # a field's components: their runs, and how many
    surprises: dict[str, list[float]] = field(default_factory=dict)  # of the fields' GaSPs, since the last fit


@dataclass(frozen=True, slots=True, kw_only=True)
class LoopSummary(Stored):
    """An emulated loop, over points of the domain."""

    models: list[str]
    gain: tuple[float, float] | None  # the least and the most, where it has a solution
    unsolved: float  # the share of the points with no solution
    several: float  # and with more than one
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Answer(Stored):
    """To the goal."""

    values: dict[str, tuple[float, float, float]]  # each with the ends of its 95% interval
    error: float
    at: Inputs = field(default_factory=dict)  # the best inputs


@dataclass(frozen=True, slots=True, kw_only=True)
class Assessed(Stored):
    kind: ClassVar = "assessed"

    finished: int  # runs with a result, imports included
    runs: int  # those charged
    cost: float
    errors: Values  # each output's estimated NRMSEP, less any noise
    shares: Values  # each model's share of that variance
    noise: Values = field(default_factory=dict)  # in the terms of `errors`, for the outputs that have any
    loops: list[LoopSummary] = field(default_factory=list)
    answer: Answer | None = None


@dataclass(frozen=True, slots=True)
class Aimed(Stored):
    """The goal from here on, as emulation's `Goal` holds it. An empty one is none."""

    kind: ClassVar = "aimed"

    goal: dict[str, Any]


@dataclass(frozen=True, slots=True)
class Candidates(Stored):
    kind: ClassVar = "candidates"

    candidates: int | Points


@dataclass(frozen=True, slots=True)
class Declared(Stored):
    """The outputs' scales and units, and any loop's guesses, are now these. No run means anything else for it."""

    kind: ClassVar = "declared"

    variables: dict[str, dict[str, Any]]  # from System.describe
    guesses: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Waiting(Stored):
    """What the driver is waiting for, or nothing once the wait is over."""

    kind: ClassVar = "waiting"

    awaited: str = field(metadata={"key": "for"})


@dataclass(frozen=True, slots=True)
class Stopped(Stored):
    kind: ClassVar = "stopped"

    reason: Reason
    message: str
    excused: list[int] = field(default_factory=list)  # all that this driver excused


@dataclass(frozen=True, slots=True)
class Renames(Stored):
    """From old names to new ones."""

    models: dict[str, str] = field(default_factory=dict)
    variables: dict[str, str] = field(default_factory=dict)  # constants too
    reads: dict[str, dict[str, str]] = field(default_factory=dict)  # for one model alone, by its old name

    def model(self, name: str) -> str:
        return self.models.get(name, name)

    def variable(self, name: str) -> str:
        return self.variables.get(name, name)

    def read(self, model: str, name: str) -> str:
        return self.reads.get(model, {}).get(name) or self.variable(name)


@dataclass(frozen=True, slots=True)
class SetAside(Stored):
    runs: list[int]
    reason: str
    final: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class Amended(Stored):
    """The study is now this one. It is one line, so that a crash leaves the old study or the new."""

    kind: ClassVar = "amended"

    system: dict[str, Any]
    settings: Settings
    elsewhere: list[str]
    design: dict[str, Points]
    candidates: int | Points | None
    changes: list[str]  # in words
    renames: Renames
    was: dict[str, Inputs]  # for each model, the values that its earlier runs had for what they do not record
    aside: list[SetAside]  # every run that does not hold, and every pending one that is given up
    completed: list[Completed]
    revised: list[str]  # the models whose next runs are of a new revision
    vouched: list[str]  # and those whose remaining runs count as made by the present simulator
    simulators: dict[str, str]
    owed: dict[str, int]  # runs that a model needs to explore what is new among its inputs
    goal: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Limited(Stored):
    """Those of these limits that are given take the place of the last driver's."""

    kind: ClassVar = "limited"

    limits: Limits


@dataclass(frozen=True, slots=True)
class Stopping(Stored):
    """The driver is asked to start no more runs."""

    kind: ClassVar = "stopping"


@dataclass(frozen=True, slots=True)
class Served(Stored):
    """The answer to a request, with all that it changes."""

    kind: ClassVar = "served"

    request: str
    events: list[Any] = field(default_factory=list)
    refusal: str = ""
    remark: str = ""  # why there are fewer proposals than were asked for


Event = (
    Started
    | Proposed
    | Finished
    | Imported
    | Interrupted
    | Excused
    | Fitted
    | Assessed
    | Declared
    | Candidates
    | Waiting
    | Stopped
    | Aimed
    | Excluded
    | Included
    | Amended
    | Limited
    | Stopping
    | Served
)
