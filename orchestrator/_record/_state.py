"""A campaign's state, rebuilt by replaying its journal."""

import copy
from dataclasses import dataclass, field, replace
from typing import Literal, assert_never

from simulators import System

from .._stored import Abandoned, Ending, Failed, Succeeded, Values
from ._events import (
    Assessed,
    Candidates,
    Event,
    Finished,
    Fitted,
    Header,
    Imported,
    Interrupted,
    Points,
    Proposed,
    Started,
    Stopped,
    Waiting,
)


@dataclass(frozen=True, slots=True)
class Proposal:
    """A run that the campaign wants: `model` at `inputs`. Give its result to `Campaign.tell`."""

    id: int
    model: str
    inputs: dict[str, float]


@dataclass(frozen=True, slots=True)
class Run:
    """A run as it was proposed or imported, and how it ended."""

    id: int
    model: str
    inputs: Values
    origin: Literal["initial", "adaptive", "imported"]
    status: str = "pending"  # then that of its ending
    outputs: Values = field(default_factory=dict)
    reason: str = ""
    started: float | None = None
    seconds: float | None = None
    row: int | str | None = None  # runs of one row make up a run of the whole system
    point: Values | None = None
    expected: dict[str, tuple[float, float]] | None = None
    asked: bool = False
    excused: bool = False  # failed while its model was failing everywhere, so the point is not to blame

    @property
    def charged(self) -> bool:
        """Whether it counts against the budget."""
        return self.origin != "imported" and self.status in ("pending", "ok", "failed")

    @property
    def stands(self) -> bool:
        """Whether its inputs count as tried."""
        return self.status != "withdrawn" and not self.excused

    def can_end_as(self, status: str) -> bool:
        """A run made elsewhere that was reported as failed may still turn up with a result."""
        return self.status == "pending" or (self.asked and (self.status, status) == ("failed", "ok"))

    def ended(self, ending: Ending) -> "Run":
        run = replace(
            self, status=ending.status, reason=ending.reason if isinstance(ending, Failed | Abandoned) else ""
        )
        if isinstance(ending, Succeeded):
            run = replace(run, outputs=ending.outputs, inputs=ending.inputs or run.inputs)
        if isinstance(ending, Succeeded | Failed) and ending.seconds is not None:
            run = replace(run, started=ending.started, seconds=ending.seconds)
        return run

    @property
    def proposal(self) -> Proposal:
        return Proposal(self.id, self.model, dict(self.inputs))


class State:
    def __init__(self, header: Header) -> None:
        self.id, self.settings, self.design = header.id, header.settings, header.design
        # The stored order of inputs and models decides the design, whatever order the user lists them in now.
        self.system = System.described(header.system)
        self.elsewhere = header.elsewhere
        self.costs = {name: model.cost for name, model in self.system.models.items()}
        self.runs: list[Run] = []
        self.good: dict[str, list[Run]] = {model: [] for model in self.system.models}  # in order of arrival
        self.fits: dict[str, Fitted] = {}
        self.assessments: list[Assessed] = []
        self.candidates: int | Points | None = None
        self.started: Started | None = None
        self.started_at: float | None = None
        self.stopped: Stopped | None = None
        self.waiting = ""
        self.interruptions = 0

    def copy(self) -> "State":
        other = copy.copy(self)
        other.runs, other.fits, other.assessments = list(self.runs), dict(self.fits), list(self.assessments)
        other.good = {model: list(runs) for model, runs in self.good.items()}
        return other

    def of(self, model: str) -> list[Run]:
        return [run for run in self.runs if run.model == model]

    @property
    def pending(self) -> list[Run]:
        return [run for run in self.runs if run.status == "pending"]

    @property
    def spent(self) -> int:
        return sum(run.charged for run in self.runs)

    def runs_fitted(self, model: str) -> int:
        return self.fits[model].runs if model in self.fits else 0

    def apply(self, event: Event, time: float | None = None) -> None:
        match event:
            case Proposed(id, model, inputs, origin, row=row, point=point, expected=expected, asked=asked):
                self._add(Run(id, model, inputs, origin, row=row, point=point, expected=expected, asked=asked))
            case Imported(runs):
                for run in runs:
                    self._add(Run(run.id, run.model, run.inputs, "imported", row=run.row).ended(run.ending))
            case Finished(id, ending):
                if not self.runs[id].can_end_as(ending.status):
                    raise ValueError(f"run {id} has finished already")
                self._store(self.runs[id].ended(ending))
            case Interrupted():
                self.interruptions += 1
            case Fitted():
                self.fits[event.model] = event
            case Assessed():
                self.assessments.append(event)
            case Candidates(candidates):
                self.candidates = candidates
            case Started():
                self.started, self.started_at, self.stopped, self.waiting = event, time, None, ""
                self.elsewhere, self.costs = event.elsewhere, self.costs | event.costs
            case Waiting(awaited):
                self.waiting = awaited
            case Stopped():
                self.stopped = event
                for index in event.excused:
                    self.runs[index] = replace(self.runs[index], excused=True)
            case _:
                assert_never(event)

    def _add(self, run: Run) -> None:
        if run.id != len(self.runs) or run.model not in self.good:
            raise ValueError(f"run {len(self.runs)} of one of the system's models should come next")
        self.runs.append(run)
        self._store(run)

    def _store(self, run: Run) -> None:
        self.runs[run.id] = run
        if run.status == "ok":
            self.good[run.model].append(run)
