"""A campaign's state, rebuilt by replaying its journal."""

import copy
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ._journal import Event, Journal


@dataclass(frozen=True, slots=True)
class Proposal:
    """A run that the campaign wants: `model` at `inputs`. Give its result to `Campaign.tell`."""

    id: int
    model: str
    inputs: dict[str, float]


@dataclass(frozen=True, slots=True)
class Run:
    id: int
    model: str
    inputs: dict[str, float]
    origin: str  # "initial", "adaptive" or "imported"
    status: str = "pending"  # then "ok", "failed", "abandoned" or "withdrawn"
    outputs: dict[str, float] = field(default_factory=dict)
    reason: str = ""
    started: float | None = None
    seconds: float | None = None
    row: int | str | None = None  # runs of one row make up a run of the whole system
    point: dict[str, float] | None = None  # the system's inputs that an adaptive run was chosen for
    expected: dict[str, list[float]] | None = None  # each output's mean and variance, as predicted before the run
    asked: bool = False  # handed out by `ask`, so no driver starts it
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

    @property
    def proposal(self) -> Proposal:
        return Proposal(self.id, self.model, dict(self.inputs))


class State:
    def __init__(self, header: Event) -> None:
        self.id: str = header["id"]
        self.system: dict[str, Any] = header["system"]
        self.settings: dict[str, Any] = header["settings"]
        self.design: dict[str, dict[str, list[float]]] = header["design"]
        self.elsewhere: list[str] = header["elsewhere"]  # the models that have no simulator
        self.runs: list[Run] = []
        self.good: dict[str, list[Run]] = {model: [] for model in self.system["models"]}  # in order of arrival
        self.fits: dict[str, Event] = {}
        self.assessments: list[Event] = []
        self.candidates: int | dict[str, list[float]] | None = None
        self.started: Event = {}
        self.stopped: Event = {}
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

    def apply(self, event: Event) -> None:
        details = {key: value for key, value in event.items() if key not in ("event", "time")}
        match event["event"]:
            case "proposed":
                self._add(Run(**details))
            case "imported":
                for run in event["runs"]:
                    self._add(Run(origin="imported", **run))
            case "finished":
                if not self.runs[event["id"]].can_end_as(event["status"]):
                    raise ValueError(f"run {event['id']} has finished already")
                self._store(replace(self.runs[event["id"]], **details))
            case "interrupted":
                self.interruptions += 1
            case "fitted":
                self.fits[event["model"]] = event
            case "assessed":
                self.assessments.append(event)
            case "candidates":
                self.candidates = event["candidates"]
            case "started":
                self.started, self.stopped, self.waiting = event, {}, ""
                self.elsewhere = event["elsewhere"]
                for model, cost in event["costs"].items():
                    self.system["models"][model]["cost"] = cost
            case "waiting":
                self.waiting = event["for"]
            case "stopped":
                self.stopped = event
                for index in event.get("excused", ()):
                    self.runs[index] = replace(self.runs[index], excused=True)
            case other:
                raise ValueError(f'the event "{other}" is unknown')

    def _add(self, run: Run) -> None:
        if run.id != len(self.runs) or run.model not in self.good:
            raise ValueError(f"run {len(self.runs)} of one of the system's models should come next")
        self.runs.append(run)
        self._store(run)

    def _store(self, run: Run) -> None:
        self.runs[run.id] = run
        if run.status == "ok":
            self.good[run.model].append(run)


class Ledger:
    """A journal, and the state that it gives."""

    state: State

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._journal = Journal(folder)
        self.refresh()

    def refresh(self) -> State:
        """Take in whatever has been written since the last look."""
        for line, event in self._journal.read():
            try:
                if line == 1:
                    self.state = State(event)
                else:
                    self.state.apply(event)
            except (KeyError, IndexError, TypeError, ValueError) as error:
                journal, self._journal = self._journal, Journal(self.folder)
                raise journal.damaged(line, repr(error)) from None
        return self.state

    def record(self, event: Event) -> None:
        event = {**event, "time": round(time.time(), 3)}
        self._journal.append(event)
        self.state.apply(event)
