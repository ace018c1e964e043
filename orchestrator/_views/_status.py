"""A campaign at a glance, as typed values. Every view reads these, and `Status.as_dict` is their public form.

An amendment is a recorded change to the system or the settings. A cut opens a loop by holding some of its links at
fixed values. A use is a simulator's place in the graph.
"""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from .._record import Answer, LoopSummary, Outage, Reason

Phase = Literal["new", "running", "stopped"]
StopReason = Reason | Literal["died"]  # A driver that dies records no reason of its own.


@dataclass(frozen=True, slots=True, kw_only=True)
class SimulatorStatus:
    """One simulator's runs, counted by what became of them.

    The fields' names and their order are the keys of an entry under "models" in `Status.as_dict`.
    """

    ok: int
    failed: int
    running: int
    pending: int  # proposed, and waiting for `tell`, a driver or a slot
    imported: int  # of those that are ok or failed
    excluded: int
    set_aside: int
    revision: int
    elsewhere: bool  # whether its runs come only through `tell` and imports
    changed: bool  # whether its runs come from more than one version of its code
    share: float | None  # of the outputs' error, over all its uses
    cost: float  # expected of one more run
    retried: int  # failures that the user has asked to have made again, which `failed` leaves out
    free: bool = False  # whether its cost is 0, so that its runs are not charged to the budget


@dataclass(frozen=True, slots=True)
class AmendmentSummary:
    """One change to the study. The fields are the keys of an entry under "amendments" in `Status.as_dict`."""

    time: float | None  # in seconds since 1970
    runs: int  # that there were before it
    changes: list[str]  # in words


@dataclass(frozen=True, slots=True, kw_only=True)
class Status:
    """What the journal says of a campaign at one moment."""

    directory: Path
    phase: Phase
    reason: StopReason | None
    message: str  # why it stopped, or what it is waiting for

    runs: int  # that have finished, and were charged to the budget
    free_runs: int  # that have finished, and were not charged because their simulators were free
    cost: float
    budget: int | None
    target_error: float | None
    interruptions: int
    simulators: dict[str, SimulatorStatus]
    uses: dict[str, list[str]]  # of each simulator that has several, in running order
    formulas: list[str]  # the exact models

    errors: dict[str, float]  # each output's estimated NRMSEP, less any noise
    errors_over: Literal["domain", "candidates"]
    failing: float  # the share of those that `errors` leaves out because runs are expected to fail there
    shares: dict[str, float]  # each use's share of that error
    noise: dict[str, float]  # in the terms of `errors`, for the outputs that have any
    noise_sd: dict[str, float]  # the standard deviation of one run of each noisy output, on its scale
    scales: dict[str, str]  # the scale that each variable made by a model is emulated on
    classes: list[str]  # those of the variables that are classes
    loops: list[LoopSummary]

    goal: str | None  # its kind, such as "minimise"
    answer: Answer | None

    outages: list[Outage]
    outliers: dict[str, list[int]]  # the ids of the outlying runs of each output
    better_scales: dict[str, str]
    quick: dict[str, float]  # the usual seconds of each simulator that is far quicker than the slowest, and not free
    unvaried: list[str]  # the outputs that have had the same value in every run
    held: list[str]  # the links that a cut holds at fixed values
    warnings: list[str]

    amendments: list[AmendmentSummary]
    requests: int  # from other processes, that wait for an answer
    seconds_left: float | None
    dashboard: str | None

    @property
    def has_answer(self) -> bool:
        """Whether there is a goal, and its answer has values."""
        return bool(self.goal and self.answer and self.answer.values)

    @property
    def costs_differ(self) -> bool:
        """Whether a run of one simulator costs more than a run of another, leaving out those that are free."""
        return len({simulator.cost for simulator in self.simulators.values() if not simulator.free}) > 1

    def as_dict(self) -> dict[str, Any]:
        """Return what `Campaign.status` returns and `linkgasp status --json` prints. Its keys are public."""
        return {
            "directory": str(self.directory),
            "state": self.phase,
            "reason": self.reason,
            "message": self.message,
            "runs": self.runs,
            "cost": self.cost,
            "budget": self.budget,
            "target_error": self.target_error,
            "interruptions": self.interruptions,
            "errors": self.errors,
            "noise": self.noise,
            "noisy": self.noise_sd,
            "outliers": self.outliers,
            "errors_over": self.errors_over,
            "scales": self.scales,
            "better_scales": self.better_scales,
            "unvaried": self.unvaried,
            "held": self.held,
            "loops": [_loop_as_dict(loop) for loop in self.loops],
            "goal": self.goal,
            "answer": _answer_as_dict(self.answer) if self.answer else None,
            "amendments": [asdict(amendment) for amendment in self.amendments],
            "requests": self.requests,
            "warnings": self.warnings,
            "seconds_left": self.seconds_left,
            "dashboard": self.dashboard,
            "models": {name: asdict(simulator) for name, simulator in self.simulators.items()},
            "outages": [asdict(outage) for outage in self.outages],
            "free_runs": self.free_runs,
            "quick": self.quick,
            "uses": {name: {use: self.shares.get(use) for use in uses} for name, uses in self.uses.items()},
            "exact": self.formulas,
            "failing": self.failing,
        }


def _loop_as_dict(loop: LoopSummary) -> dict[str, Any]:
    gain = list(loop.gain) if loop.gain else None
    return {"models": loop.models, "gain": gain, "unsolved": loop.unsolved, "several": loop.several}


def _answer_as_dict(answer: Answer) -> dict[str, Any]:
    values = {name: list(value_and_interval) for name, value_and_interval in answer.values.items()}
    return {"values": values, "error": answer.error, "at": answer.at}
