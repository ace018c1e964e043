"""The events that record what was learnt from the runs: the emulators' parameters, and their estimated errors.

A field is a variable that is an array. A use is a simulator's place in the graph.
"""

from dataclasses import dataclass, field
from typing import ClassVar

from ..._stored import Inputs, JsonObject, Stored, Values


@dataclass(frozen=True, slots=True, kw_only=True)
class Fitted(Stored):
    """A simulator's emulators were fitted. With its runs, this is enough to build them again without a search."""

    kind: ClassVar = "fitted"

    model: str  # the simulator's name
    runs: int  # the number of its good runs then
    searched: int  # the number of runs when the length scales ("ranges") were last searched for
    outputs: dict[str, JsonObject]  # the parameters of each output's model
    unfitted: dict[str, str]  # for each output that has no model, the reason
    scales: dict[str, str] = field(default_factory=dict)  # of the emulated variables, read or made, that are not linear
    auto: list[str] = field(default_factory=list)  # the outputs whose scales this fit chose
    better: dict[str, str] = field(default_factory=dict)  # for a linear output, a scale that fits much better
    advised: int = 0  # the number of runs when `better` was last looked into
    noise: Values = field(default_factory=dict)  # each noisy output's RMS noise at the runs, on its scale
    # For each output, the ids of its outlying runs, each with the value that the other runs suggest.
    outliers: dict[str, list[tuple[int, float]]] = field(default_factory=dict)
    # For each field that is read, the number of runs that its principal components come from, and of components.
    reads: dict[str, tuple[int, int]] = field(default_factory=dict)
    # For each field whose components serve other fields too, the number of runs of each that they come from.
    pooled: dict[str, dict[str, int]] | None = None
    # For each GaSP of a field, and each latent GaSP, its standardised errors at the runs since the last fit.
    surprises: dict[str, list[float]] = field(default_factory=dict)


@dataclass(frozen=True, slots=True, kw_only=True)
class Classified(Stored):
    """A simulator's chance of success was fitted. With its runs, this is enough to build it again without a search."""

    kind: ClassVar = "classified"

    model: str  # the simulator's name
    succeeded: int  # the number of successes that were searched
    failed: int  # and of failures
    columns: list[str]  # that the parameters are for, each with its scale
    parameters: JsonObject  # of the latent GaSP, or empty if the failures show no pattern


@dataclass(frozen=True, slots=True, kw_only=True)
class LoopSummary(Stored):
    """How an emulated loop behaves over a sample of points of the domain."""

    models: list[str]  # the names of the loop's uses
    gain: tuple[float, float] | None  # the least and the most, over the points where it has a solution
    unsolved: float  # the share of the points with no solution
    several: float  # the share with more than one
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Answer(Stored):
    """The answer to the campaign's goal, so far."""

    values: dict[str, tuple[float, float, float]]  # each estimate, then the ends of its 95% interval
    error: float
    at: Inputs = field(default_factory=dict)  # the best inputs, for a goal that seeks them


@dataclass(frozen=True, slots=True, kw_only=True)
class Assessed(Stored):
    """The linked emulator's error was estimated."""

    kind: ClassVar = "assessed"

    finished: int  # the number of runs with a result, imports included
    runs: int  # the number that were charged
    cost: float
    free_runs: int = 0  # the number that were made of free simulators
    errors: Values  # each output's estimated NRMSEP, less any noise
    shares: Values  # each use's share of that variance
    noise: Values = field(default_factory=dict)  # in the terms of `errors`, for the outputs that have any
    loops: list[LoopSummary] = field(default_factory=list)
    answer: Answer | None = None
    # The formulas' outputs that depend on simulators, and yet were predicted to be the same at every point.
    unvaried: list[str] | None = None
    failing: float | None = None  # the share of the points that `errors` leaves out because runs fail there
