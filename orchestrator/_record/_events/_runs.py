"""The events in the life of a run. A field called `model` holds the name of a simulator."""

from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar, Literal

from ..._stored import Ending, Failed, Inputs, Outputs, Stored, Succeeded


@dataclass(frozen=True, slots=True)
class Proposed(Stored):
    """The campaign wants this run made. It is pending until it has finished."""

    kind: ClassVar = "proposed"

    id: int
    model: str
    inputs: Inputs
    origin: Literal["initial", "adaptive"]
    _: KW_ONLY
    row: int | None = None  # of the initial design
    use: str | None = None  # the `same_as` model that it was chosen for, if it was not for the simulator's own place
    point: Inputs | None = None  # the candidate that it was chosen for, as values of the system's inputs
    # Each output's predicted mean, and its predicted variance before variance scaling.
    expected: dict[str, tuple[float, float]] | None = None
    scales: dict[str, str] | None = None  # the scales that `expected` is on, where they are not linear
    asked: bool = False  # whether `ask` handed it out, so that no driver starts it
    seed: int | None = None  # for a simulator that takes one
    retry_of: int | None = None  # the failed run that it makes again


@dataclass(frozen=True, slots=True)
class Finished(Stored):
    """A proposed run has ended."""

    kind: ClassVar = "finished"

    id: int
    ending: Ending


@dataclass(frozen=True, slots=True)
class ImportedRun(Stored):
    """A run that was made outside the campaign, with its result."""

    id: int
    model: str
    inputs: Inputs
    row: str  # "TABLE:INDEX", a name for the import and the row's index. Runs of several simulators may share one.
    ending: Succeeded | Failed
    _: KW_ONLY
    seed: int | None = None  # for a simulator that takes one, if it is known
    excused: bool = False  # whether it failed for a reason that is not held against its inputs
    guessed: bool = False  # whether it was sent a field's guess
    use: str | None = None  # the `same_as` model under whose names it was given, if not under the simulator's own
    context: Inputs | None = None  # the system's inputs in its row that only formulas read

    @property
    def place(self) -> str:
        """The use that it was given for, to which its `row` belongs."""
        return self.use or self.model

    @property
    def outputs(self) -> Outputs:
        """The run's outputs. A failed run has none."""
        return self.ending.outputs if isinstance(self.ending, Succeeded) else {}


@dataclass(frozen=True, slots=True)
class Completed(Stored):
    """Further outputs of a successful run, which was recorded without them."""

    id: int
    outputs: Outputs


@dataclass(frozen=True, slots=True)
class Imported(Stored):
    """A table of runs was imported. It is one line, so that it is recorded in full or not at all."""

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
    """The user trusts these excluded runs again."""

    kind: ClassVar = "included"

    runs: list[int]


@dataclass(frozen=True, slots=True)
class Interrupted(Stored):
    """A run was cut off. It stays pending, and goes on at no charge."""

    kind: ClassVar = "interrupted"

    id: int
    reason: str
    running: bool = False  # whether only its worker was lost, or it never began, so that this uses up no retry


@dataclass(frozen=True, slots=True)
class Excused(Stored):
    """These runs failed while their simulator was failing everywhere, so their inputs are not to blame."""

    kind: ClassVar = "excused"

    runs: list[int]


@dataclass(frozen=True, slots=True)
class Retried(Stored):
    """The user wants these failed or abandoned runs made again. They are excused, and are the next to be proposed."""

    kind: ClassVar = "retried"

    runs: list[int]
