"""The table of a campaign's runs, which is the part of its state that the events of runs change.

Three things follow from the runs, and the table keeps them in step: which runs are good, the layouts of their fields,
and the fits, each of which holds only as long as the runs that it was made from do. A change costs in proportion to
the runs that it changes, since every reader of the campaign replays them all.

A field is a variable that is an array. An amendment is a recorded change to the system or the settings. Runs that it
makes untrue are set aside.
"""

import copy
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

from simulators import System

from ..._errors import printable
from ..._stored import Arrays, Ending, Failed, Inputs, Succeeded
from .._events import Completed, Fitted
from ._axes import declared_axes_differ, on_declared_axes
from ._conditions import conditions, guess_as_input, simulator_making
from ._formula_masks import why_unlike_formula
from ._formula_sizes import fields_sent_by_formulas
from ._index import RunIndex
from ._layouts import Layouts, describe_other_mask, fields_of
from ._relabelling import Backlog, RunChange
from ._run import Aside, Run
from ._usable import is_transforming, why_any_unusable
from ._uses import matches_of

# A run's start is a Unix time. This one is after the year 5000, so only a damaged line can pass it.
_LATEST_START = 1e11


def require(condition: object, complaint: str) -> None:
    """Refuse an event that does not fit what went before. The complaint completes "The journal is damaged (...)"."""
    if not condition:
        raise ValueError(complaint)


class RunTable:
    """A campaign's runs, and the fits that rest on them. A change that makes no sense is a ValueError.

    `State` owns one, and describes its attributes to readers.
    """

    def __init__(self, system: System, arrays: Arrays) -> None:
        self.system = system
        self.arrays = arrays
        self.index = RunIndex(system.simulators)
        self.layouts = Layouts()
        self.fits: dict[str, Fitted] = {}
        self.standardised_errors: dict[str, list[float]] = {}
        self.revisions = dict.fromkeys(system.simulators, 1)
        self.generation = 0
        self.former_names: frozenset[str] = frozenset()  # that runs may have, and that their simulators have lost
        self._backlog: Backlog[RunChange] = Backlog()
        self._asides: Mapping[int, Aside] = {}  # by the latest amendment in the backlog
        self._unrevised: dict[int, Run] = {}  # the runs that have been revised since `regroup`, as they were before

    def copy(self) -> "RunTable":
        """Return a table that later changes to this one leave alone.

        Only the containers that are changed in place are copied. The others are always replaced whole.
        """
        other = copy.copy(self)
        other.index = self.index.copy()
        other.fits = dict(self.fits)
        other.standardised_errors = {name: list(errors) for name, errors in self.standardised_errors.items()}
        other._unrevised = {}
        other._backlog = Backlog()
        return other

    @property
    def runs(self) -> list[Run]:
        return self.index.runs

    def run(self, id: int) -> Run:
        require(0 <= id < len(self.runs), f"there is no run {id}")
        owed = self._backlog.take(id) if self._backlog else None
        if owed:
            self.index.relabel(owed.of(self.runs[id], self._asides.get(id)))
        return self.runs[id]

    def defer(self, change: RunChange, asides: Mapping[int, Aside], but_for: Iterable[int]) -> None:
        """Change the runs, in ways that leave their statuses alone. Until `catch_up`, only `run` shows that."""
        self._asides = asides
        self._backlog.add(change, len(self.runs))
        for id in but_for:
            self._backlog.take(id)

    def catch_up(self) -> None:
        if self._backlog:
            for id in range(len(self.runs)):
                self.run(id)
            self._backlog = Backlog()
            self._asides = {}

    def add(self, run: Run) -> None:
        """Append a pending run, with the revision and the conditions that its simulator has at present."""
        system = self.system
        require(
            run.id == len(self.runs) and run.model in system.simulators,
            f"run {len(self.runs)} of one of the system's models should come next",
        )
        require(run.inputs.keys() == set(system.simulators[run.model].inputs), "its inputs are not the model's")

        made_with = conditions(system, run.model)
        guessed = run.guessed or self._was_sent_a_field_guess(run)
        # Format 1 took any finite inputs from a table. A run at absurd ones must not count as a point tried.
        excused = run.excused or bool(why_any_unusable(system, run.inputs))
        revision = self.revisions[run.model]
        self.index.append(
            replace(run, revision=revision, fixed=made_with, holds=made_with, guessed=guessed, excused=excused)
        )

    def _was_sent_a_field_guess(self, run: Run) -> bool:
        system = self.system
        names = system.uses[run.place].names
        guessable = [name for name in run.inputs if name in system.fields and names[name] in system.guesses]
        return any(run.inputs[name] == guess_as_input(system, self.arrays, names[name]) for name in guessable)

    def end(self, id: int, ending: Ending) -> None:
        """Give a run its ending. A success that no emulator could use is taken as a failure."""
        run = self.run(id)
        self._check_ending(run, ending)
        if isinstance(ending, Succeeded):
            with_inputs = replace(ending, inputs=ending.inputs or run.inputs)
            ending = self.layouts.failed_if_unusable(self.system, self.arrays, with_inputs)
        run = run.ended(ending)
        if run.status == "ok":
            self._add_good(run)
        else:
            self.index.put(run)

    def _check_ending(self, run: Run, ending: Ending) -> None:
        require(run.can_end_as(ending.status), f"run {run.id} has finished already")
        if isinstance(ending, Succeeded | Failed):
            seconds = ending.seconds or 0
            started = ending.started or 0
            require(0 <= seconds < math.inf and abs(started) < _LATEST_START, "its times are wrong")
        if isinstance(ending, Succeeded):
            outputs = self.system.simulators[run.model].outputs
            require(ending.outputs.keys() <= set(outputs), "its outputs are not the model's")
            require((ending.inputs or run.inputs).keys() == run.inputs.keys(), "its inputs are not the model's")

    def _add_good(self, run: Run) -> None:
        """Take in a run that has just succeeded, and what it shows of its fields' layouts."""
        unsettled = fields_of(run.outputs).keys() - self.layouts.settled
        self._fail_overruled_runs(run)
        self.layouts = self.layouts.having_seen(self._fields_read(run), made=False).having_seen(run.outputs, made=True)
        self.index.put(run, has_just_ended=True)
        # Once runs have been taken back, a field may settle on a new layout, which its readers' runs do not have.
        has_settled = bool(unsettled & self.layouts.settled)
        # Nor need they have the layout of a formula's field, which is known only once the fields behind it settle.
        read = [{} if run.guessed else run.inputs, self.layouts.first if has_settled else {}]
        if (self.generation and has_settled) or any(self._why_unlike_formula(each) for each in read):
            self.regroup()

    def _why_unlike_formula(self, values: Inputs) -> str | None:
        return why_unlike_formula(self.system, self.arrays, self.layouts, values)

    def _fail_overruled_runs(self, run: Run) -> None:
        """Turn an earlier success into a failure if this run shows that its NaN were no mask."""
        for name in self.layouts.overruled_fields(run.outputs):
            # The field's layout is not settled, so few runs have it.
            overruled = [other for other in self.runs_showing_layouts() if name in other.outputs]
            for other in overruled:
                reason = describe_other_mask(name, other.outputs[name], run.outputs[name])
                self.index.put(replace(other, ended_as="failed", outputs={}, reason=reason))

    def _fields_read(self, run: Run) -> Inputs:
        """Return the fields among a run's inputs that can be trusted to show a layout.

        A guess cannot. Nor can a field whose simulator has had runs taken back, since it may get another layout.
        """
        if run.guessed:
            return {}
        fields = fields_of(run.inputs)
        if not (self.generation and fields.keys() - self.layouts.first.keys()):
            return fields
        taken_back = self.index.taken_back
        return {name: value for name, value in fields.items() if not taken_back[simulator_making(self.system, name)]}

    def revise(self, run: Run) -> None:
        """Put a run in place of its earlier form, which a fit may rest on. Call `regroup` afterwards."""
        self._unrevised.setdefault(run.id, self.runs[run.id])
        self.index.put(run)

    def excuse(self, ids: Iterable[int]) -> None:
        """Stop holding these runs' failures against their inputs."""
        for id in ids:
            self.index.put(replace(self.run(id), excused=True))

    def retry(self, ids: Iterable[int]) -> None:
        """Excuse these failures, and note that each is to be made again. Call `regroup` afterwards."""
        for id in ids:
            run = self.run(id)
            require(run.has_failed, f"run {id} has not failed")
            self.index.put(replace(run, excused=True, retried=True, remade_as=None))

    def note_remade(self, id: int, *, by: int) -> None:
        """Note the run that takes the place of a failure."""
        run = self.run(id)
        require(run.awaits_retry, f"run {id} is not to be made again")
        self.index.put(replace(run, remade_as=by))

    def complete(self, completions: Iterable[Completed]) -> None:
        """Give successful runs further outputs. Call `regroup` afterwards."""
        for completion in completions:
            run = self.run(completion.id)
            require(
                run.ended_as == "ok" and completion.outputs.keys() <= set(self.system.simulators[run.model].outputs),
                f"run {run.id} cannot have those outputs",
            )
            require(
                not why_any_unusable(self.system, completion.outputs), f"the outputs of run {run.id} cannot be used"
            )
            self.revise(replace(run, outputs=completion.outputs | run.outputs))

    def exclude(self, ids: Iterable[int], reason: str) -> None:
        """Leave these runs out. Call `regroup` afterwards."""
        first_excluded: dict[str, int] = {}  # for each simulator, the earliest of its good runs among these
        for id in ids:
            run = self._run_with_result(id)
            self.revise(replace(run, excluded=printable(reason)))
            if run.status == "ok":
                first_excluded[run.model] = min(id, first_excluded.get(run.model, id))
        # What was expected of later runs rested on these, so it must play no part in variance scaling.
        for simulator, id in first_excluded.items():
            self.forget_expectations(simulator, first_id=id + 1)

    def forget_expectations(self, simulator: str, first_id: int = 0) -> None:
        """Drop what was expected of a simulator's runs, from the one with this id on."""
        predicted = self.index.by_simulator[simulator].predicted
        while predicted and predicted[-1] >= first_id:
            self.index.put(replace(self.run(predicted.pop()), expected=None))

    def include(self, ids: Iterable[int]) -> None:
        """Undo the exclusion of these runs. Call `regroup` afterwards."""
        for id in ids:
            self.revise(replace(self._run_with_result(id), excluded=None))

    def _run_with_result(self, id: int) -> Run:
        run = self.run(id)
        require(run.ended_as not in ("pending", "withdrawn"), f"run {run.id} has no result")
        return run

    def add_fit(self, fit: Fitted) -> None:
        """Make this the latest fit of its simulator."""
        outputs = self.system.simulators[fit.model].outputs
        require(sorted([*fit.outputs, *fit.unfitted]) == sorted(outputs), "it does not fit the model's outputs")
        require(all(is_transforming(scale) for scale in fit.scales.values()), "its scales are unknown")
        require(fit.noise.keys() | fit.outliers.keys() <= set(outputs), "it names other outputs")
        for name, outliers in fit.outliers.items():
            require(all(name in self.run(id).outputs for id, _ in outliers), "its outliers have no values")

        self.fits[fit.model] = fit
        for name, errors in fit.surprises.items():
            self.standardised_errors.setdefault(name, []).extend(errors)

    def declare(self, system: System) -> None:
        """Take new declarations. Earlier releases recorded coordinates that the runs have in another order."""
        is_regridded = declared_axes_differ(self.system, system)
        self.system = system
        labelled = [
            (dim, value) for dim, value in self.layouts.labelled.items() if is_regridded and dim in system.coords
        ]
        if not all(self.arrays.axis(value, dim).is_same(system.axes[dim]) for dim, value in labelled):
            for run in map(self.run, range(len(self.runs))):
                self.revise(on_declared_axes(system, self.arrays, run))
            self.regroup()

    def regroup(self, stale: Collection[str] = ()) -> None:
        """Find the layouts afresh, after earlier runs have changed.

        A simulator's fit is dropped if its good runs are not as they were, or if it is named in `stale`.
        """
        self.layouts = Layouts()
        self._take_layouts_from_outputs()
        # This comes before the inputs are looked at, since `_fields_read` asks whether the generation is above zero.
        self.generation += 1
        self._take_layouts_from_inputs()

        changed = set(stale)
        for id, old in self._unrevised.items():
            run = self.runs[id]
            if _data(run) != _data(old):
                changed |= {old.model, run.model}
        self._unrevised = {}
        self.index.good = {name: self.index.good.get(name, []) for name in self.system.simulators}
        self._drop_fits(changed)

    def runs_showing_layouts(self) -> Iterator[Run]:
        """Yield the first good runs that have each layout of fields."""
        return (self.run(run.id) for run in self.index.runs_showing_layouts())

    def _take_layouts_from_outputs(self) -> None:
        """Learn the layouts from the good runs' outputs, and set aside each run whose outputs do not fit them."""
        for run in self.runs_showing_layouts():
            if not self._set_aside_if_misfit(run, run.outputs):
                self.layouts = self.layouts.having_seen(run.outputs, made=True)

    def _take_layouts_from_inputs(self) -> None:
        """Set aside each good run that read a settled field in another layout, and learn from what the rest read.

        A formula settles the shape and the mask of its own field.
        """
        fixed = self.layouts.settled.union(fields_sent_by_formulas(self.system))
        for run in self.runs_showing_layouts():
            if run.guessed:
                continue
            settled = {name: value for name, value in run.inputs.items() if name in fixed}
            if not self._set_aside_if_misfit(run, settled):
                self.layouts = self.layouts.having_seen(self._fields_read(run), made=False)

    def _set_aside_if_misfit(self, run: Run, values: Inputs) -> bool:
        """Set a run aside if these values of it have the wrong layout. Return whether they do."""
        reason = (
            self.layouts.why_wrong_shape(self.system, values)
            or self.layouts.why_wrong_order(self.system, self.arrays, values)
            or self._why_unlike_formula(values)
            or self.layouts.why_wrong_mask(values)
        )
        if reason:
            self.revise(replace(run, aside=Aside(reason, since=len(self.runs))))
        return bool(reason)

    def _drop_fits(self, stale: set[str]) -> None:
        """Drop the fits of these simulators, of those that read their fields, and of any that have been removed."""
        system = self.system
        # A simulator reads a field by its principal components, which change with the fit of the field's maker.
        # Fields that match share their components.
        readers = {
            name
            for name, simulator in system.simulators.items()
            if any(
                simulator_making(system, match) in stale
                for field in simulator.fields
                for match in matches_of(system, field)
            )
        }
        kept = system.simulators.keys() - stale - readers
        self.fits = {name: fit for name, fit in self.fits.items() if name in kept}

        # The GaSPs of a field, and the latents of an output, are named "OUTPUT[...]".
        prefixes = tuple(f"{output}[" for name in self.fits for output in system.simulators[name].outputs)
        self.standardised_errors = {
            name: errors for name, errors in self.standardised_errors.items() if name.startswith(prefixes)
        }


def _data(run: Run) -> tuple[str, Inputs, Inputs] | None:
    """Return as much of a run as a fit depends on."""
    return (run.model, run.inputs, run.outputs) if run.status == "ok" else None
