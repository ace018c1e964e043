"""A campaign's runs and their fits: which runs count, and the grids that their fields must have."""

import copy
import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Self

from simulators import System

from .._errors import printable
from .._stored import Arrays, Ending, Failed, Inputs, Scalar, Succeeded, packed
from ._carrying import conditions
from ._events import Completed, Fitted
from ._layouts import Layouts, fields_of, other_mask
from ._run import Aside, Run
from ._usable import first_objection, usable


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


class Runs:
    """`State` adds the rest of a campaign, and the events that change these."""

    def __init__(self, system: System, arrays: Arrays) -> None:
        self.system, self.arrays, self.layouts = system, arrays, Layouts()
        self.runs: list[Run] = []
        self.good: dict[str, list[Run]] = {model: [] for model in system.models}  # in order of arrival
        self.fits: dict[str, Fitted] = {}
        self.surprises: dict[str, list[float]] = {}  # of each of the fields' GaSPs, oldest first
        self.revisions = dict.fromkeys(system.models, 1)
        self.added: dict[str, int] = {}  # the outputs that a model gained, each with the number of runs then
        self.generation = 0  # rises whenever anything changes other than by a new run
        self._arrived: list[int] = []

    def copy(self) -> Self:
        other = copy.copy(self)
        other.runs, other.fits, other._arrived = list(self.runs), dict(self.fits), list(self._arrived)
        other.good = {model: list(runs) for model, runs in self.good.items()}
        return other

    @property
    def standardised_errors(self) -> dict[str, list[float]]:
        """For each GaSP of a field, its standardised errors at runs that it had not seen, oldest first."""
        return self.surprises

    def of(self, model: str) -> list[Run]:
        """Without those that are excluded or set aside."""
        return [run for run in self.runs if run.model == model and run.counts]

    def sites(self, model: str) -> set[frozenset[tuple[str, Scalar]]]:
        """The different inputs of its runs, finished or pending."""
        return {frozenset(run.inputs.items()) for run in self.of(model) if run.status in ("ok", "pending", "failed")}

    @property
    def pending(self) -> list[Run]:
        return [run for run in self.runs if run.status == "pending"]

    @property
    def spent(self) -> int:
        return sum(run.charged for run in self.runs)

    def runs_fitted(self, model: str) -> int:
        return self.fits[model].runs if model in self.fits else 0

    def predates(self, run: Run) -> list[str]:
        """The outputs that its model gained after it was proposed, and that it does not have."""
        gained = (name for name, since in self.added.items() if run.id < since and name not in run.outputs)
        return [name for name in gained if self.system.producers[name] == run.model]

    def guess(self, name: str) -> Scalar:
        """As a run's input."""
        if name not in self.system.fields:
            return self.system.guess(name)
        if (key := (self.system, name)) not in self.arrays.derived:
            self.arrays.derived[key] = packed(self.system.guess(name), self.system.fields[name])
        return self.arrays.derived[key]

    def cells(self, model: str) -> dict[str, int]:
        """For each field that the model makes, its values and coordinates, where their number is known."""
        own = (name for name in self.system.models[model].outputs if name in self.system.fields)
        return {name: math.prod(shape) + sum(shape) for name in own if (shape := self.layouts.shape(self.system, name))}

    def off_grid(self, values: Inputs) -> str | None:
        """Why these values' fields do not have the shapes or the coordinates of the campaign's, if they do not."""
        return self.layouts.wrong_shape(self.system, values) or self.layouts.wrong_coords(
            self.system, self.arrays, values
        )

    def admitted(self, ending: Ending, *, replaying: bool = False) -> Ending:
        """The ending, unless it is a success that cannot be used. That is a failure, whose reason gives the cause."""
        if isinstance(ending := usable(self.system, ending), Succeeded) and self.system.fields:
            outputs = ending.outputs
            off = self.layouts.wrong_shape(self.system, outputs) if replaying else self.off_grid(outputs)
            if reason := off or self.layouts.wrong_mask(outputs):
                return Failed(reason, started=ending.started, seconds=ending.seconds)
        return ending

    def _run(self, id: int) -> Run:
        require(0 <= id < len(self.runs), f"there is no run {id}")
        return self.runs[id]

    def _add(self, run: Run) -> None:
        require(
            run.id == len(self.runs) and run.model in self.good,
            f"run {len(self.runs)} of one of the system's models should come next",
        )
        model = self.system.models[run.model]
        require(run.inputs.keys() == set(model.inputs), "its inputs are not the model's")
        fields = (name for name in run.inputs if name in self.system.fields and name in self.system.guesses)
        self.runs.append(
            replace(
                run,
                revision=self.revisions[run.model],
                fixed=(given := conditions(self.system, run.model)),
                holds=given,
                guessed=any(run.inputs[name] == self.guess(name) for name in fields),
                # Format 1 took any finite inputs from a table. A run at absurd ones must not count as a point tried.
                excused=bool(first_objection(self.system, run.inputs)),
            )
        )

    def _end(self, id: int, ending: Ending) -> None:
        run = self._run(id)
        require(run.can_end_as(ending.status), f"run {id} has finished already")
        if isinstance(ending, Succeeded | Failed):
            require(0 <= (ending.seconds or 0) < math.inf and abs(ending.started or 0) < 1e11, "its times are wrong")
        if isinstance(ending, Succeeded):
            require(
                ending.outputs.keys() <= set(self.system.models[run.model].outputs), "its outputs are not the model's"
            )
            require((ending.inputs or run.inputs).keys() == run.inputs.keys(), "its inputs are not the model's")
            ending = self.admitted(replace(ending, inputs=ending.inputs or run.inputs), replaying=True)
        if run.ended_as == "ok":  # it was excluded, and is told again
            self._arrived.remove(id)
        self.runs[id] = run = run.ended(ending)
        if run.status == "ok":
            unsettled = fields_of(run.outputs).keys() - self.layouts.settled
            self._take_layouts(run)
            self.good[run.model].append(run)
            self._arrived.append(id)
            if self.generation and unsettled & self.layouts.settled:
                self._regroup()

    def _take_layouts(self, run: Run) -> None:
        for name in self.layouts.overruled(run.outputs):
            for odd in [other for other in self.good[run.model] if name in other.outputs]:
                self.good[run.model].remove(odd)
                self._arrived.remove(odd.id)
                reason = other_mask(name, odd.outputs[name], run.outputs[name])
                self.runs[odd.id] = replace(odd, ended_as="failed", outputs={}, reason=reason)
        self.layouts = self.layouts.having_seen(self._read_in(run), made=False).having_seen(run.outputs, made=True)

    def _read_in(self, run: Run) -> Inputs:
        """The fields among its inputs that can show a grid. One whose runs have been taken back may get another."""
        fields = {} if run.guessed else fields_of(run.inputs)
        unknown = fields.keys() - self.layouts.first.keys() if self.generation else ()
        taken_back = {other.model for other in self.runs if not other.counts} if unknown else set()
        return {name: value for name, value in fields.items() if self.system.producers[name] not in taken_back}

    def _excuse(self, ids: Iterable[int]) -> None:
        for run in map(self._run, ids):
            self.runs[run.id] = replace(run, excused=True)

    def _complete(self, found: Iterable[Completed]) -> None:
        for each in found:
            run = self._run(each.id)
            require(
                run.ended_as == "ok" and each.outputs.keys() <= set(self.system.models[run.model].outputs),
                f"run {run.id} cannot have those outputs",
            )
            require(not first_objection(self.system, each.outputs), f"the outputs of run {run.id} cannot be used")
            self.runs[run.id] = replace(run, outputs=each.outputs | run.outputs)

    def _exclude(self, ids: Iterable[int], reason: str | None) -> None:
        """With no reason, they are included again."""
        first: dict[str, int] = {}
        for run in map(self._run, ids):
            require(run.ended_as not in ("pending", "withdrawn"), f"run {run.id} has no result")
            self.runs[run.id] = replace(run, excluded=reason and printable(reason))
            if reason is not None and run.status == "ok":
                first[run.model] = min(run.id, first.get(run.model, run.id))
        # What was expected of later runs rested on these, so it must calibrate nothing.
        self.runs = [replace(r, expected=None) if r.id > first.get(r.model, r.id) else r for r in self.runs]

    def _regroup(self, unfit: Collection[str] = ()) -> None:
        """Find the good runs and their grids afresh. Fits of other runs than those are dropped, as are the `unfit`."""
        system, before, self.layouts = self.system, self.good, Layouts()

        def good() -> list[Run]:
            return [run for id in self._arrived if (run := self.runs[id]).status == "ok"]

        def holds(run: Run, values: Inputs) -> bool:
            if reason := self.layouts.wrong_shape(system, values) or self.layouts.wrong_mask(values):
                self.runs[run.id] = replace(run, aside=Aside(reason, len(self.runs)))
            return not reason

        for run in good() if system.fields else ():
            if holds(run, run.outputs):
                self.layouts = self.layouts.having_seen(run.outputs, made=True)
        self.generation += 1
        for run in (run for run in good() if system.fields and not run.guessed):
            if holds(run, {name: value for name, value in run.inputs.items() if name in self.layouts.settled}):
                self.layouts = self.layouts.having_seen(self._read_in(run), made=False)
        self.good = {model: [] for model in system.models}
        for run in good():
            self.good[run.model].append(run)

        def data(runs: list[Run]) -> list[object]:
            return [(run.id, run.inputs, run.outputs) for run in runs]

        unfit = {*unfit, *(name for name, runs in self.good.items() if data(runs) != data(before.get(name, [])))}
        unfit |= {name for name, m in system.models.items() if any(system.producers[v] in unfit for v in m.fields)}
        self.fits = {name: fit for name, fit in self.fits.items() if name in self.good and name not in unfit}
        fields = tuple(f"{name}[" for name in system.fields if system.producers[name] in self.fits)
        self.surprises = {name: values for name, values in self.surprises.items() if name.startswith(fields)}
