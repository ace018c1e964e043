"""Translating runs from one system to its amended form, and saying what the two have in common.

Which runs are still true is decided beforehand, in `orchestrator._amending`.

A field is a variable that is an array. An amendment is a recorded change to the system or the settings. A use is a
simulator's place in the graph.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

from simulators import Choice, DefinitionError, Input, Model, SimulatorError, System
from simulators._support import as_class

from ..._stored import Field, Inputs, Scalar
from .._events import Points, Renames
from .._runs import Run, declared_axes_differ, fields_of, why_unusable
from ._formula_changes import changed_formulas
from ._pooling import in_its_place, pooled, unpooled

T = TypeVar("T")


def with_keys_renamed(values: Mapping[str, T], new_name: Callable[[str], str]) -> dict[str, T]:
    """Return the values under their new names. One that is renamed takes the place of any that had its new name."""
    staying = {name: value for name, value in values.items() if new_name(name) == name}
    moving = {new_name(name): value for name, value in values.items() if name not in staying}
    return staying | moving


def as_held_by(span: Input | Choice | None, name: str, value: Scalar) -> Scalar | None:
    """Return a value as a scalar variable with this span, or with none, holds it, or None if it cannot have it."""
    if isinstance(value, Field) or (isinstance(value, str | bool) and not isinstance(span, Choice)):
        return None
    try:
        value = span.natural(value) if span else float(value)
    except DefinitionError:
        return None
    return None if why_unusable(name, value, span) else value


@dataclass(frozen=True, eq=False)
class Translation:
    """The step from the system `before` an amendment to the system `after` it.

    `was` gives, for each simulator, the values that its earlier runs had for what they do not record.
    Simulators and uses are given to the methods by their new names.
    """

    before: System
    after: System
    names: Renames
    was: Mapping[str, Inputs]

    @cached_property
    def old_simulators(self) -> dict[str, str]:
        """For each simulator that goes on, its old name."""
        return self._old_names(self.before.simulators, self.after.simulators)

    @cached_property
    def old_uses(self) -> dict[str, str]:
        """For each use that goes on, its old name."""
        return self._old_names(self.before.uses, self.after.uses)

    def _old_names(self, before: Collection[str], after: Collection[str]) -> dict[str, str]:
        return {self.names.model(old): old for old in before if self.names.model(old) in after}

    @cached_property
    def changed_formulas(self) -> set[str]:
        """The exact models that are new, or may give other values than before."""
        return changed_formulas(self.before, self.after, self.names)

    @property
    def has_shared_simulators(self) -> bool:
        return any(len(system.uses) > len(system.simulators) for system in (self.before, self.after))

    @cached_property
    def has_renames(self) -> bool:
        return self.names != Renames()

    @cached_property
    def narrowed_inputs(self) -> frozenset[tuple[str, Input | Choice | None]]:
        """The system's inputs that may have lost values, each with a span of its new kind, or None if it is gone."""
        spans = {self.names.variable(name): span for name, span in self.before.inputs.items()}
        return frozenset(
            (name, _without_range(self.after.inputs.get(name)))
            for name, old in spans.items()
            if not _admits_all_of(self.after.inputs.get(name), old)
        )

    @cached_property
    def is_regridded(self) -> bool:
        return declared_axes_differ(self.before, self.after, self.names.variable)

    @property
    def is_plain_for_points(self) -> bool:
        """Whether the candidates that runs were chosen for keep their values as they are, unless they are dropped."""
        before = self.before
        switches = _switches(before, before.inputs, self.names.variable)
        return self._taken_names.isdisjoint(before.inputs) and _switches(self.after, self.after.inputs) <= switches

    @cached_property
    def _taken_names(self) -> set[str]:
        return set(self.names.variables.values()) - self.names.variables.keys()

    def is_plain(self, simulator: str) -> bool:
        """Return whether a simulator's runs, given by its old name, keep all their values as they are.

        Values may be renamed or added, and may move between inputs and constants, or in and out of the outputs.
        """
        names = self.names
        old = self.before.simulators.get(simulator)
        new_name = names.model(simulator)
        new = self.after.simulators.get(new_name)
        if simulator in names.models.values() and simulator not in names.models:  # another takes over its name
            return False
        if not (old and new):
            return not (old or new)
        return (
            old.seed == new.seed
            and not any(map(self._changes_classes, (*old.inputs, *old.outputs)))
            and _switches(self.after, new.inputs) <= _switches(self.before, old.inputs, names.variable)
            and self._taken_names.isdisjoint([*old.inputs, *old.outputs, *old.constants])
            and self.was.get(new_name, {}).keys().isdisjoint(map(names.variable, old.inputs))
            and all(self.after.fields.get(names.variable(name), dims) == dims for name, dims in old.fields.items())
        )

    def _changes_classes(self, old_name: str) -> bool:
        """Return whether a variable is a class on either side, and has other choices on the other."""
        name = self.names.variable(old_name)
        is_made = old_name in self.before.producers or name in self.after.producers
        return is_made and repr(self.before.choices.get(old_name)) != repr(self.after.choices.get(name))

    def changes_kinds(self, simulator: str) -> bool:
        """Return whether a simulator that goes on has other bounds, counts, classes, regimes or angles than before."""
        old = self.old_simulators.get(simulator)
        return old is not None and kinds_of(self.before, old) != kinds_of(self.after, simulator)

    def changes_fields(self, simulator: str) -> bool:
        """Return whether a simulator that goes on reads or makes other fields than before."""
        old = self.before.simulators[self.old_simulators[simulator]]
        new = self.after.simulators[simulator]
        made_before = {self.names.variable(name): name in old.outputs for name in old.fields}
        made_after = {name: name in new.outputs for name in new.fields}
        return made_before != made_after

    def admits_fields_of(self, run: Run) -> bool:
        """Return whether all the fields of a run have the shapes that the new system declares."""
        fields = fields_of(run.inputs | run.outputs)
        return all(self._has_declared_shape(self.names.variable(name), value) for name, value in fields.items())

    def convert_value(self, name: str, value: Scalar) -> Scalar | None:
        """Return the value as this variable of the new system holds it, or None if the variable cannot have it."""
        if isinstance(value, Field) or name in self.after.fields:
            return value if self._has_declared_shape(name, value) else None
        if name in self.after.producers and name in self.after.choices:
            try:
                return as_class(name, value, self.after.declared[name])
            except SimulatorError:
                return None
        if isinstance(value, bool) and name in self._former_classes:
            value = float(value)
        return as_held_by(self.after.inputs.get(name), name, value)

    @cached_property
    def _former_classes(self) -> set[str]:
        """The new names of the outputs that were classes."""
        return {self.names.variable(name) for name in self.before.choices if name in self.before.producers}

    def _has_declared_shape(self, name: str, value: Scalar) -> bool:
        """Return whether a value has its variable's number of dimensions, and the size of each that has coords."""
        dims = self.after.fields.get(name, ())
        shape = value.shape if isinstance(value, Field) else ()
        if len(dims) != len(shape):
            return False
        coords = self.after.coords
        return all(dim not in coords or len(coords[dim]) == size for dim, size in zip(dims, shape, strict=True))

    def run(self, run: Run) -> Run:
        """Return a run in the terms of the new system. It may lack inputs, or have been made with other constants."""
        run = self._translated(unpooled(run, self.before, self.after, self.names))
        run = in_its_place(run, self.after, self.names)
        in_pool = pooled(run, self.after)
        return Translation(self.after, self.after, Renames(), self.was)._translated(in_pool) if in_pool else run

    def _translated(self, run: Run) -> Run:
        """Return a run under the new names, with its values sorted into what its simulator has now, and the rest."""
        new_input = partial(self.names.read, run.model)
        new_output = self.names.variable
        given = self._renamed_values(self._without_taken_names(run.fixed) | run.inputs, new_input)
        results = self._renamed_values(self._without_taken_names(run.spare | run.outputs), new_output)
        assumed = frozenset(map(new_input, run.assumed))

        name = self.names.model(run.model)
        if name in self.after.simulators:
            simulator = self.after.simulators[name]
            # The user's word stands in for a value that the run lacks, or that was only assumed for it before.
            told = {key: value for key, value in self.was.get(name, {}).items() if key in assumed or key not in given}
            assumed |= frozenset(told)
            inputs, fixed = self._split(given | told, simulator.inputs)
            outputs, spare = self._split(results, simulator.outputs)
            seed = _seed_for(simulator, run)
            read: Collection[str] = simulator.inputs
        else:  # the simulator has been removed, so the run keeps its own form
            inputs = {key: given[key] for key in map(new_input, run.inputs) if key in given}
            outputs = {key: results[key] for key in map(new_output, run.outputs) if key in results}
            fixed = with_keys_renamed(run.fixed, new_input)
            spare = with_keys_renamed(run.spare, new_output)
            seed = run.seed
            read = ()

        return replace(
            run,
            model=name,
            inputs=inputs,
            outputs=outputs,
            fixed=fixed,
            holds={key: value for key, value in with_keys_renamed(run.holds, new_input).items() if key not in read},
            assumed=assumed,
            spare=spare,
            seed=seed,
            point=self._point(run.point),
            context=self._context(run.context),
            expected=run.expected and with_keys_renamed(run.expected, new_output),
            scales=run.scales and with_keys_renamed(run.scales, new_output),
        )

    def _without_taken_names(self, values: Inputs) -> Inputs:
        """Drop what a run no longer uses if another variable takes over its name, so that it cannot pass for that."""
        return {name: value for name, value in values.items() if name not in self._taken_names}

    def _renamed_values(self, values: Inputs, new_name: Callable[[str], str]) -> Inputs:
        """Rename values, and the dimensions of those that are fields. A field that is transposed is dropped."""
        result = {}
        for name, value in values.items():
            old_dims = self.before.fields.get(name, ())
            new_dims = self.after.fields.get(new_name(name), ())
            if isinstance(value, Field) and old_dims != new_dims and len(old_dims) == len(new_dims):
                is_transposed = any(dim in new_dims and new_dims.index(dim) != k for k, dim in enumerate(old_dims))
                if is_transposed:
                    continue
                value = value.with_dims(dict(zip(old_dims, new_dims, strict=True)))
            result[name] = value
        return with_keys_renamed(result, new_name)

    def _split(self, values: Inputs, names: Collection[str]) -> tuple[Inputs, Inputs]:
        """Split values into those that the variables with these names can have, and the rest."""
        admitted = {name: self.convert_value(name, values[name]) for name in names if name in values}
        taken = {name: value for name, value in admitted.items() if value is not None}
        rest = {name: value for name, value in values.items() if name not in taken}
        return taken, rest

    def _point(self, point: Inputs | None) -> Inputs | None:
        """Translate the candidate that a run was chosen for. It is dropped unless all its values are admitted."""
        if not point:
            return None
        taken, rest = self._split(with_keys_renamed(point, self.names.variable), self.after.inputs)
        return None if rest else taken

    def _context(self, context: Inputs | None) -> Inputs | None:
        """Translate the values in a run's row that only formulas read. Those that no input can have are dropped."""
        if not context:
            return None
        renamed = with_keys_renamed(self._without_taken_names(context), self.names.variable)
        return self._split(renamed, self.after.inputs)[0] or None

    def is_wired_alike(self, use: str) -> bool:
        """Return whether a use reads the same variables as before, each from the same producer."""
        if use not in self.old_uses:
            return False
        old = self.before.uses[self.old_uses[use]]
        old_producers = {name: self.names.model(producer) for name, producer in self.before.producers.items()}
        sources_before = {self.names.variable(name): old_producers.get(name) for name in old.inputs}
        sources_after = {name: self.after.producers.get(name) for name in self.after.uses[use].inputs}
        return (
            sources_before == sources_after and not self.names.reads.get(old.simulator) and self._is_matched_alike(use)
        )

    def _is_matched_alike(self, use: str) -> bool:
        """Return False if a use keeps its simulator, and its variables stand for others of that simulator's."""
        old = self.before.uses[self.old_uses[use]]
        new = self.after.uses[use]
        if self.names.model(old.simulator) != new.simulator:
            return True
        matched = {self.names.variable(here): self.names.variable(own) for here, own in old.own_names.items()}
        return all(matched.get(here, own) == own for here, own in new.own_names.items())

    def moved_formulas(self, before: Mapping[str, Points], after: Mapping[str, Points]) -> set[str]:
        """Return the exact models that may give other values in the rows of the initial design `after`."""
        old_designs = {self.names.model(name): before[name] for name in self.before.formulas}
        return self.changed_formulas | {
            name
            for name in self.after.formulas
            if with_keys_renamed(old_designs.get(name, {}), self.names.variable) != after[name]
        }

    def is_designed_alike(self, use: str, before: Mapping[str, Points], after: Mapping[str, Points]) -> bool:
        """Return whether a use is wired alike, and has the same rows in the initial designs `before` and `after`."""
        return (
            self.is_wired_alike(use)
            and with_keys_renamed(before[self.old_uses[use]], self.names.variable) == after[use]
        )

    def is_emulated_alike(self, simulator: str) -> bool:
        """Return whether a simulator's GaSPs have the same names and columns as before, so that its fit can stay."""
        if self.old_simulators.get(simulator) != simulator:
            return False
        model = self.after.simulators[simulator]
        if any(self.names.variable(name) != name for name in (*model.inputs, *model.outputs)):  # as after a swap
            return False
        return _emulated_form(self.before, simulator) == _emulated_form(self.after, simulator)


def _seed_for(simulator: Model, run: Run) -> Inputs:
    """Return a run's seed under the name that this simulator knows it by, if both have one."""
    if not (simulator.seed and run.seed):
        return {}
    (value,) = run.seed.values()
    return {simulator.seed: value}


def kinds_of(system: System, simulator: str) -> list[dict[str, object]]:
    """Return the kind of each variable that has one, among those which a simulator reads or makes at any use."""
    names = [name for use in system.uses_of(simulator) for name in (*use.inputs, *use.outputs)]
    kinds = [{"position": k, **system.declared[name].kind} for k, name in enumerate(names) if name in system.declared]
    return [kind for kind in kinds if len(kind) > 1]


def _emulated_form(system: System, name: str) -> list[object]:
    """Return all that decides the names and the columns of a simulator's GaSPs. A range counts only as a period."""
    simulator = system.simulators[name]
    kinds = [_kind_of_input(system.inputs.get(variable)) for variable in simulator.inputs]
    dims = [system.fields.get(variable) for variable in (*simulator.inputs, *simulator.outputs)]
    from_formulas = [system.producers.get(variable) in system.formulas for variable in simulator.inputs]
    uses = {use.name: use.names for use in system.uses_of(name)}
    matches = [system.matches.get(variable) for variable in (*simulator.inputs, *simulator.outputs)]
    return [simulator.inputs, simulator.outputs, kinds, dims, simulator.seed, from_formulas, uses, matches]


def _switches(system: System, inputs: Collection[str], new_name: Callable[[str], str] = str) -> set[tuple[str, str]]:
    """Return the choices of these inputs that would make a boolean of a number, or a number of a boolean."""
    spans = {new_name(name): system.inputs.get(name) for name in inputs}
    choices = {name: span.choices for name, span in spans.items() if isinstance(span, Choice)}
    return {(name, repr(value)) for name, values in choices.items() for value in values if value in (0, 1)}


def _without_range(span: Input | Choice | None) -> Input | Choice | None:
    """Return one span for all those of a kind, since a run may lie outside an input's range."""
    return Input(1, 2, log=span.log, integer=span.integer) if isinstance(span, Input) else span


def _admits_all_of(span: Input | Choice | None, old: Input | Choice) -> bool:
    """Return whether an input holds, just as they are, all the values that it could have under its old span."""
    if isinstance(span, Choice) and isinstance(old, Choice) and old.categorical:
        return set(map(repr, old.choices)) <= set(map(repr, span.choices))  # by their texts, since True equals 1
    return _kind_of_input(_without_range(span)) == _kind_of_input(_without_range(old))


def _kind_of_input(span: Input | Choice | None) -> object:
    if span is None:
        return None
    if isinstance(span, Choice):
        return (span.choices, span.ordered, span.log)
    return (span.log, span.integer, span.period)
