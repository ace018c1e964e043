"""The events that say what the study is: its system, its settings, its candidates and its goal.

An amendment is a recorded change to the system or the settings. Runs that it makes untrue are set aside. A use is a
simulator's place in the graph.
"""

from dataclasses import dataclass, field
from typing import ClassVar

from ..._stored import Inputs, JsonObject, Scalar, Stored
from .._settings import Settings
from ._runs import Completed

Points = dict[str, list[Scalar]]  # a column of values for each variable


@dataclass(frozen=True, slots=True, kw_only=True)
class Header(Stored):
    """A campaign was begun. This is the journal's first line, and no other."""

    kind: ClassVar = "campaign"

    format: int
    id: str
    system: JsonObject  # from System.describe
    settings: Settings
    elsewhere: list[str]  # the simulators that have no code here, so that their runs are made elsewhere
    design: dict[str, Points]  # for each use, the values that the initial design gives its inputs


@dataclass(frozen=True, slots=True)
class Aimed(Stored):
    """The campaign has this goal from here on, in the goal's stored form. An empty dict means that it has none."""

    kind: ClassVar = "aimed"

    goal: JsonObject


@dataclass(frozen=True, slots=True)
class Candidates(Stored):
    """From here on, runs are chosen among this many fresh points, or among the user's own."""

    kind: ClassVar = "candidates"

    candidates: int | Points


@dataclass(frozen=True, slots=True)
class Declared(Stored):
    """The outputs have these scales and units from here on, and the loops these guesses. Every run still holds."""

    kind: ClassVar = "declared"

    variables: dict[str, JsonObject]  # from System.describe
    guesses: JsonObject = field(default_factory=dict)
    costs: dict[str, float | None] | None = None  # the declared cost of each simulator, if any has changed


@dataclass(frozen=True, slots=True)
class Renames(Stored):
    """The names that an amendment changes, each from the old name to the new one."""

    models: dict[str, str] = field(default_factory=dict)  # of simulators and of uses
    variables: dict[str, str] = field(default_factory=dict)  # of variables and of constants
    # Inputs and constants that are renamed for one simulator alone, under that simulator's old name.
    reads: dict[str, dict[str, str]] = field(default_factory=dict)

    def model(self, name: str) -> str:
        """Return the new name of a simulator or a use."""
        return self.models.get(name, name)

    def variable(self, name: str) -> str:
        """Return the new name of a variable or a constant."""
        return self.variables.get(name, name)

    def read(self, simulator: str, name: str) -> str:
        """Return the new name of an input or a constant, as one simulator reads it. Both are given by old names."""
        return self.reads.get(simulator, {}).get(name) or self.variable(name)


@dataclass(frozen=True, slots=True)
class SetAside(Stored):
    """Runs that an amendment sets aside for one reason. Unless that is `final`, a later one may bring them back."""

    runs: list[int]
    reason: str
    final: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class Amended(Stored):
    """The study is this one from here on. It is one line, so that a crash leaves the old study or the new.

    The first four fields are as in `Header`.
    """

    kind: ClassVar = "amended"

    system: JsonObject
    settings: Settings
    elsewhere: list[str]
    design: dict[str, Points]
    candidates: int | Points | None
    changes: list[str]  # in words
    renames: Renames
    was: dict[str, Inputs]  # for each simulator, the values that its earlier runs had for what they do not record
    aside: list[SetAside]  # every run that does not hold, and every pending one that is given up
    completed: list[Completed]  # new outputs that were found in the folders of earlier runs
    revised: list[str]  # the simulators whose next runs are of a new revision
    vouched: list[str]  # the simulators whose remaining runs count as made by their present code
    simulators: dict[str, str]  # the digest of each simulator's code
    owed: dict[str, int]  # the number of runs that a simulator needs to explore what is new among its inputs
    goal: JsonObject = field(default_factory=dict)
