"""A campaign's state, which is rebuilt by replaying its journal.

A field is a variable that is an array. An amendment is a recorded change to the system or the settings. Runs that it
makes untrue are set aside. A cut opens a loop by holding some of its links at fixed values. A use is a simulator's
place in the graph.
"""

import copy
import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import assert_never

from simulators import System
from simulators._support import AUTO

from ..._errors import printable
from ..._stored import Arrays, Ending, Inputs, JsonObject, Scalar
from .. import _events as events
from .._events import Assessed, Classified, Event, Fitted, Header, Points
from .._runs import (
    MENDED,
    Backlog,
    Layouts,
    Relabelling,
    Run,
    RunTable,
    declared_scale,
    guess_as_input,
    matches_of,
    require,
    simulator_making,
    why_off_scale,
    why_undeclared,
)
from .._settings import DEFAULT_SCALE, Limits
from ._carrying import Former, added_outputs, carry_runs
from ._checks import check_candidates, check_design, check_imported, check_proposal
from ._translation import Translation, kinds_of, with_keys_renamed


@dataclass(frozen=True, slots=True)
class PastAmendment:
    """An amendment, as it is shown afterwards."""

    time: float | None
    runs: int  # the number of runs before it
    changes: list[str]
    renames: events.Renames


class State:
    """All that a campaign knows after some events. Only `apply` and `replay` change it.

    Runs, fits and costs belong to simulators, and the initial design to uses. After an amendment, everything is held
    under the new names. The runs and fits are kept by a `RunTable`, which the properties here read.
    """

    def __init__(self, header: Header, arrays: Arrays | None = None) -> None:
        # The stored order of inputs and models decides the design, whatever order the user lists them in later.
        system = System.described(header.system)
        check_design(system, header.settings, header.design)
        self._table = RunTable(system, arrays or Arrays(Path()))

        # The study.
        self.id = header.id
        self.settings = header.settings
        self.design = header.design  # for each model, the values that the initial design gives its inputs
        self.candidates: int | Points | None = None
        self.goal: JsonObject = {}  # in its stored form, and empty if there is none
        self.held = system.held  # the links that a cut holds at fixed values

        # The simulators.
        self.elsewhere = header.elsewhere  # those whose runs are made elsewhere
        self.costs = _declared_costs(system)
        self.retired: dict[str, float | None] = {}  # the costs before each amendment, for those that were removed
        self.simulators: dict[str, str] = {}  # the latest known digest of each one's code

        # The amendments.
        self.amendments: list[PastAmendment] = []
        self.added: dict[str, int] = {}  # the outputs that simulators gained, each with the number of runs then
        self._owed: dict[str, int] = {}  # see `exploring_runs_owed`

        # The estimates of the error.
        self.assessments: list[Assessed] = []
        self.classifiers: dict[str, Classified] = {}  # each simulator's latest. It is replaced whole, never changed.
        self._backlog: Backlog[Relabelling] = Backlog()  # the renamings that are still owed to them
        self._assessed_generation: int | None = 0  # None if the goal has changed since the last assessment

        # The latest driver.
        self.started: events.Started | None = None
        self.started_at: float | None = None
        self.limits = Limits()  # with any changes since it started
        self.waiting = ""  # what it is waiting for
        self.free_at_once = 1  # how many runs of the free batches it makes at once
        self.stopping = False  # whether it has been asked to stop
        self.stopped: events.Stopped | None = None

        # All drivers.
        self.interruptions = 0
        self.cut_off: Counter[int] = Counter()  # how often each run has had to start again
        self.served: dict[str, events.Served] = {}  # the answer to each request, by its id

        # Only a reader's copy has these. See `Ledger.outlook`.
        self.waiting_requests: tuple[str, ...] = ()  # the ids of those that it has applied ahead of the journal
        self.waiting_runs = 0  # the number of its last runs that those requests bring
        self.left_out = ""  # a warning, if it has not applied them. See `Ledger.view`.

    def copy(self) -> "State":
        """Return a state that later events leave alone.

        Only the containers that `apply` changes in place are copied. The others it always replaces whole.
        """
        other = copy.copy(self)
        other._table = self._table.copy()
        other.assessments = list(self.assessments)
        other._backlog = Backlog()
        other.amendments = list(self.amendments)
        other.retired = dict(self.retired)
        other.cut_off = self.cut_off.copy()
        other.served = dict(self.served)
        return other

    def copy_for_fitting(self, simulators: Collection[str]) -> "State":
        """Return a copy that is quick to send to a worker, and is fit only for fitting emulators.

        Of all that can be large, it keeps just the fits, and the good runs of these simulators.
        """
        light = self.copy()
        light._table.index = self._table.index.with_only_good_runs_of(simulators)
        light.design = {}
        light.candidates = None
        light.goal = {}
        light.assessments = []
        light.served = {}
        return light

    def begin_again(self, header: Header) -> None:
        """Forget every event, so that the journal can be replayed into this same object."""
        vars(self).update(vars(State(header, self.arrays)))

    @property
    def system(self) -> System:
        """The system as the journal describes it, with no simulator's code."""
        return self._table.system

    @property
    def arrays(self) -> Arrays:
        return self._table.arrays

    @property
    def layouts(self) -> Layouts:
        return self._table.layouts

    @property
    def runs(self) -> list[Run]:
        """Every run, whatever its status, at the position of its id."""
        return self._table.runs

    @property
    def good(self) -> dict[str, list[Run]]:
        """For each simulator, the runs that its emulators are fitted to, in the order in which they finished."""
        return self._table.index.good

    @property
    def fits(self) -> dict[str, Fitted]:
        """The latest fit of each simulator that has one which still holds."""
        return self._table.fits

    @property
    def standardised_errors(self) -> dict[str, list[float]]:
        """For each GaSP of a field, its standardised errors at runs that it had not seen, oldest first."""
        return self._table.standardised_errors

    @property
    def revisions(self) -> dict[str, int]:
        """The revision that each simulator's next runs are of. It starts at 1, and amendments raise it."""
        return self._table.revisions

    @property
    def generation(self) -> int:
        """A number that rises whenever earlier runs or the study are changed, as against a run being added."""
        return self._table.generation

    @property
    def pending(self) -> list[Run]:
        return [run for run in self.runs if run.status == "pending"]

    @property
    def free(self) -> list[str]:
        """The simulators whose cost is 0, so that their runs are not charged to the budget."""
        return [name for name, cost in self.costs.items() if cost == 0]

    @property
    def spent(self) -> int:
        """The number of runs that have been charged to the budget."""
        return sum(run.charged for run in self.runs)

    @property
    def assessment(self) -> Assessed | None:
        """The latest assessment, unless the study has changed since."""
        if self.assessments and self._assessed_generation == self.generation:
            return self.assessments[-1]
        return None

    def runs_of(self, simulator: str) -> list[Run]:
        """Return a simulator's runs, without those that are excluded or set aside."""
        return [run for run in self.runs if run.model == simulator and run.counts]

    def sites(self, simulator: str) -> set[frozenset[tuple[str, Scalar]]]:
        """Return the distinct inputs of a simulator's runs, finished or pending."""
        runs = self.runs_of(simulator)
        return {frozenset(run.inputs.items()) for run in runs if run.status in ("ok", "pending", "failed")}

    def runs_fitted(self, simulator: str) -> int:
        """Return the number of runs behind a simulator's latest fit."""
        return self.fits[simulator].runs if simulator in self.fits else 0

    def exploring_runs_owed(self, simulator: str) -> int:
        """Return how many more runs a simulator needs, to explore what the last amendment added to its inputs."""
        if simulator not in self._owed:
            return 0
        later_runs = self.runs[self.amendments[-1].runs :]
        made = sum(run.model == simulator and run.stands for run in later_runs)
        return max(self._owed[simulator] - made, 0)

    def outputs_added_since(self, run: Run) -> list[str]:
        """Name the outputs that a run lacks because its simulator gained them after it was proposed."""
        return [
            name
            for name, since in self.added.items()
            if run.id < since and name not in run.outputs and self.system.producers[name] == run.model
        ]

    def guess(self, name: str) -> Scalar:
        """Return the guess of a loop's variable, as a run's input."""
        return guess_as_input(self.system, self.arrays, name)

    def field_sizes(self, simulator: str) -> dict[str, int]:
        """Return the number of values and coordinates in each field that a simulator makes, where that is known."""
        system = self.system
        fields = [name for name in system.simulators[simulator].outputs if name in system.fields]
        shapes = {name: self.layouts.shape(system, name) for name in fields}
        return {name: math.prod(shape) + sum(shape) for name, shape in shapes.items() if shape}

    def why_off_grid(self, values: Inputs) -> str | None:
        """Return why the fields among these values do not have the campaign's shapes or coordinates, if they do not."""
        return self.layouts.why_wrong_grid(self.system, self.arrays, values)

    def failed_if_unusable(self, ending: Ending) -> Ending:
        """Return the ending as it is, unless it is a success that cannot be used. That becomes a failure."""
        return self.layouts.failed_if_unusable(self.system, self.arrays, ending)

    def declared_scale(self, name: str) -> str:
        """Return the scale that is declared for a simulator's output, or else for the campaign. It may be "auto"."""
        return declared_scale(self.system, name, default=self.settings.scale)

    def scale(self, name: str) -> str:
        """Return the scale that a simulator's output is emulated on at present."""
        declared = self.declared_scale(name)
        if declared != AUTO:
            return declared
        chosen_for = matches_of(self.system, name)[0]
        fit = self.fits.get(simulator_making(self.system, chosen_for))
        return fit.scales.get(chosen_for, DEFAULT_SCALE) if fit else DEFAULT_SCALE

    def off_scale_reasons(self, values: Inputs) -> dict[str, str]:
        """Return the reason for each simulator's output among these values that its declared kind or scale forbids."""
        reasons = {}
        for name, value in values.items():
            if name in self.system.producers:
                scale = self.declared_scale(name)
                reason = why_undeclared(self.system, name, value) or why_off_scale(name, value, scale)
                if reason:
                    reasons[name] = reason
        return reasons

    def limits_given(self, limits: Limits) -> Limits:
        """Return the limits that hold for a new driver that is given these.

        If the last driver was given the same, as in a requeued job, any change that has been made since still holds.
        """
        return self.limits if self.started and limits == self.started.limits else limits

    def apply(self, event: Event, time: float | None = None) -> None:
        """Take in an event, recorded at this Unix time. One that does not fit what went before is a ValueError."""
        self.replay(event, time)
        self.catch_up()

    def catch_up(self) -> None:
        """Do what `replay` has put off."""
        self._table.catch_up()
        if self._backlog:
            for position, assessed in enumerate(self.assessments):
                owed = self._backlog.take(position)
                if owed:
                    self.assessments[position] = owed.of_assessment(assessed)
            self._backlog = Backlog()

    def replay(self, event: Event, time: float | None = None) -> None:
        """Apply one of many events. The state must not be read or copied until `catch_up` has been called."""
        table = self._table
        match event:
            case events.Proposed():
                check_proposal(self.system, event)
                table.add(Run.proposed(event, self.system, free=self.costs.get(event.model) == 0))
                if event.retry_of is not None:
                    table.note_remade(event.retry_of, by=event.id)
            case events.Finished():
                table.end(event.id, event.ending)
            case events.Imported():
                self._import(event)
            case events.Interrupted():
                self.interruptions += 1
                # A run that is still going, or that never began, uses up no retry.
                self.cut_off[event.id] += 0 if event.running else 1
            case events.Excused():
                table.excuse(event.runs)
            case events.Retried():
                table.retry(event.runs)
                table.regroup()  # the error was estimated only where runs were thought to succeed
            case events.Excluded():
                table.exclude(event.runs, event.reason)
                table.regroup()
            case events.Included():
                table.include(event.runs)
                table.regroup()
            case events.Fitted():
                table.add_fit(event)
            case events.Classified():
                self.classifiers = {**self.classifiers, event.model: event}
            case events.Assessed():
                self.assessments.append(event)
                self._assessed_generation = self.generation
            case events.Candidates():
                check_candidates(self.system, event.candidates)
                self.candidates = event.candidates
            case events.Aimed():
                self.goal = event.goal
                self._assessed_generation = None
            case events.Declared():
                self._declare(event)
            case events.Amended():
                self._amend(event, time)
            case events.Started():
                self._start(event, time)
            case events.Limited():
                self.limits = self.limits.updated(event.limits)
            case events.Waiting():
                self.waiting = event.awaited
            case events.Paced():
                require(event.at_once >= 0, "its number of runs is negative")
                self.free_at_once = event.at_once
            case events.Stopping():
                self.stopping = True
            case events.Stopped():
                self.stopped = event
                table.excuse(event.excused)
            case events.Served():
                require(event.request not in self.served, "that request has been answered already")
                self.served[event.request] = event
                for part in event.events:
                    self.replay(part, time)
            case _:
                assert_never(event)

    def _import(self, event: events.Imported) -> None:
        table = self._table
        if event.replaced or event.completed:
            table.exclude(event.replaced, MENDED)
            table.complete(event.completed)
            table.regroup()
        for run in event.runs:
            check_imported(self.system, run)
            table.add(Run.imported(run, self.system))
            table.end(run.id, run.ending)

    def _declare(self, event: events.Declared) -> None:
        system = System.described(self.system.describe() | {"variables": event.variables, "guesses": event.guesses})
        require(system.fields == self.system.fields, "it changes the fields")
        classes = [{name: set(each) for name, each in own.choices.items()} for own in (system, self.system)]
        require(classes[0] == classes[1], "it changes the classes")
        stale = [name for name in system.simulators if kinds_of(system, name) != kinds_of(self.system, name)]
        self._table.declare(system)
        if stale:
            for name in stale:
                self._table.forget_expectations(name)
            self._table.regroup(stale)
        self._take_costs(event.costs or {})

    def _take_costs(self, costs: dict[str, float | None]) -> None:
        are_positive = all(0 < (cost or 1) < math.inf for cost in costs.values())
        require(costs.keys() <= self.costs.keys() and are_positive, "its costs are wrong")
        self.costs = self.costs | costs

    def _start(self, event: events.Started, time: float | None) -> None:
        self._take_costs(event.costs)
        self.limits = self.limits_given(event.limits)
        self.started = event
        self.started_at = time
        self.waiting = ""
        self.free_at_once = 1
        self.stopping = False
        self.stopped = None
        self.elsewhere = event.elsewhere
        self.simulators = event.simulators
        self.held = tuple(event.held) or self.held

    def _amend(self, event: events.Amended, time: float | None) -> None:
        system = System.described(event.system)
        require({*event.revised, *event.vouched, *event.owed} <= system.simulators.keys(), "it names other models")
        check_design(system, event.settings, event.design)
        check_candidates(system, event.candidates)

        translation = Translation(self.system, system, event.renames, event.was)
        carry_runs(self._table, event, translation, Former(self.settings, self.design))
        if translation.has_renames:
            self._backlog.add(Relabelling(event.renames.models, event.renames.variables, {}), len(self.assessments))
        self.added = added_outputs(translation, self.added, len(self.runs))
        self.retired = with_keys_renamed(self.retired | self.costs, event.renames.model)

        self.settings = event.settings
        self.design = event.design
        self.candidates = event.candidates
        self.goal = event.goal
        self.held = system.held
        self.elsewhere = event.elsewhere
        self.costs = _declared_costs(system)
        self.simulators = event.simulators
        self._owed = event.owed
        changes = [printable(change) for change in event.changes]
        self.amendments.append(PastAmendment(time, len(self.runs), changes, event.renames))


def _declared_costs(system: System) -> dict[str, float | None]:
    return {name: simulator.cost for name, simulator in system.simulators.items()}
