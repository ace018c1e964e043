"""What the planner is asked for, and why it may stop short."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from .._fitting import Beside
from .._record import Limits, Reason
from ._select import Map, score_here
from ._tried import Roundings


@dataclass(frozen=True, slots=True)
class Halt:
    """Why no further run is proposed for now."""

    reason: Reason
    message: str


AWAITING_DESIGN = Halt("waiting", "The initial design is waiting for results.")


@dataclass(frozen=True, slots=True)
class Quota:
    """A model starts a run only while these models, itself among them, have fewer than `most` going."""

    most: int
    among: frozenset[str]

    def is_full(self, going: Iterable[str]) -> bool:
        return sum(model in self.among for model in going) >= self.most


@dataclass(frozen=True, slots=True)
class Request:
    count: int
    simulators: Collection[str]  # those that may be proposed
    limits: Limits
    asked: bool = False
    score: Map = score_here
    roundings: Roundings = field(default_factory=dict)
    quotas: Mapping[str, Quota] = field(default_factory=dict)
    beside: Beside | None = None
