"""What the planner is asked for, and why it may stop short."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from ..._fitting import Beside
from ..._record import Limits, Reason
from .._acquisition import ScoreChunks, score_here
from .._space import Roundings


@dataclass(frozen=True, slots=True)
class Halt:
    """Why no further run is proposed for the present."""

    reason: Reason
    message: str


AWAITING_DESIGN = Halt("waiting", "The initial design is waiting for results.")
EXHAUSTED = Halt(
    "exhausted", "No candidate is left to run: each point has been run, is pending, or is where runs fail."
)


@dataclass(frozen=True, slots=True)
class Quota:
    """A simulator starts a run only while these simulators, itself among them, have fewer than `most` going."""

    most: int
    among: frozenset[str]

    def is_full(self, going: Iterable[str]) -> bool:
        """Whether no further run may start. `going` has the simulator of each run in flight."""
        return sum(simulator in self.among for simulator in going) >= self.most


@dataclass(frozen=True, slots=True)
class Request:
    """A request for up to `count` runs, with the means that the planner may use to choose them."""

    count: int
    simulators: Collection[str]  # those that may be proposed
    limits: Limits
    asked: bool = False  # whether the runs are handed out by `ask`, to be made elsewhere
    score: ScoreChunks = score_here
    roundings: Roundings = field(default_factory=dict)
    quotas: Mapping[str, Quota] = field(default_factory=dict)  # by simulator
    beside: Beside | None = None  # a way to leave long searches for length scales to a worker

    @property
    def budget_spent(self) -> Halt:
        """The halt for when the budget allows no more runs."""
        return Halt("budget", f"The budget of {self.limits.budget} runs is spent.")

    @property
    def has_only_a_target(self) -> bool:
        """Whether the target error is the only limit, so that a campaign which cannot meet it would never stop."""
        target = self.limits.target_error
        return target is not None and self.limits == Limits(target_error=target)
