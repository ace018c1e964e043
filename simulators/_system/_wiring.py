"""Sub-models wired by variable name."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._errors import DefinitionError, SimulatorError, closest, hint
from ._constraints import Constraint
from ._fields import as_field, not_finite
from ._model import Model
from ._stages import staged
from ._use import Use
from ._variables import Span, Variable, as_input, checked_names, is_finite, plain

_MOST_DRAWS, _AT_A_TIME = 10_000_000, 50_000


class Wiring:
    """A system's graph, checked. `System` adds what can be done with it."""

    def __init__(
        self,
        inputs: Mapping[str, Span | Sequence[float]],
        models: Iterable[Model],
        outputs: Sequence[str] | None = None,
        *,
        guesses: Mapping[str, Any] | None = None,
        variables: Mapping[str, Variable] | None = None,
        constraints: Sequence[str] = (),
    ) -> None:
        self.inputs = {name: as_input(name, inputs[name]) for name in checked_names(inputs)}
        models = list(models.values() if isinstance(models, Mapping) else models)
        if not models or not all(isinstance(model, Model) for model in models):
            raise DefinitionError("A system needs a list of at least one Model.")
        self.producers = self._producers(models)
        self.variables = (*self.inputs, *self.producers)
        self._known = set(self.variables)
        self.held: tuple[str, ...] = ()  # the links that `cut` holds at fixed values
        models = [model.without(set(model.optional) - self._known) for model in models]
        for model in models:
            self._check_reads(model)
        self.declared = self._declared(variables or {})
        self.fields = {name: tuple(variable.dims) for name, variable in self.declared.items() if variable.dims}
        self.coords = self._coords()
        for model in models:
            fields = {name: self._field(name) for name in (*model.inputs, *model.outputs) if name in self.fields}
            model.take({name: self.inputs[name] for name in model.inputs if name in self.inputs}, fields)
        self.constraints = (constraints,) if isinstance(constraints, str) else tuple(constraints)
        self._constraints = [Constraint(text, self.inputs) for text in self.constraints]
        for name in (*(guesses or ()), *checked_names(outputs or ())):
            if name not in self.producers:
                raise DefinitionError(f'No model produces "{name}". {hint(name, self.producers)}')
        self.guesses = {name: self._checked_guess(name, guess) for name, guess in (guesses or {}).items()}
        by_name = {model.name: model for model in models}
        self.stages, self.loop = staged({model.name: model.inputs for model in models}, self.producers, self.guesses)
        self.models = {name: by_name[name] for stage in self.stages for name in stage}
        self.simulators, self.uses = self._simulators_and_uses(self.models)
        self.loops = [stage for stage in self.stages if len(stage) > 1]
        read = {name for model in models for name in model.inputs}
        self.outputs = checked_names(outputs or [name for name in self.producers if name not in read])
        if not self.outputs:
            raise DefinitionError("Every variable is read by some model, so list the system's outputs.")
        if clash := [name for name in self.producers if f"{name}_variance" in self._known]:
            raise DefinitionError(f'"{clash[0]}_variance" is the name of the variance of "{clash[0]}". Rename it.')

    def _simulators_and_uses(self, models: Mapping[str, Model]) -> tuple[dict[str, Model], dict[str, Use]]:
        """Split the models into what is run and where it is used. Each model is one simulator with one use."""
        uses = {name: Use(name, name, model.inputs, model.outputs) for name, model in models.items()}
        return dict(models), uses

    def simulator_of(self, use: str) -> Model:
        """The simulator that fills the use of this name."""
        return self.simulators[self.uses[use].simulator]

    def uses_of(self, simulator: str) -> tuple[Use, ...]:
        """The places in the graph that the simulator of this name fills, in the order of `uses`."""
        return tuple(use for use in self.uses.values() if use.simulator == simulator)

    def _producers(self, models: list[Model]) -> dict[str, str]:
        producers: dict[str, str] = {}
        named = Counter(model.name for model in models)
        for model in models:
            if named[model.name] > 1:
                raise DefinitionError(f'Two models are named "{model.name}".')
            for name in model.outputs:
                if name in self.inputs:
                    raise DefinitionError(f'"{name}" is an input of the system and an output of model "{model.name}".')
                if producers.setdefault(name, model.name) != model.name:
                    raise DefinitionError(f'"{name}" is produced by both "{producers[name]}" and "{model.name}".')
        return producers

    def _declared(self, variables: Mapping[str, Variable]) -> dict[str, Variable]:
        for name, variable in variables.items():
            if name in self.inputs:
                raise DefinitionError(
                    f'"{name}" is an input. Give its scale and unit with its range, not under variables.'
                )
            if name not in self.producers:
                raise DefinitionError(
                    f'variables names "{name}", which no model produces. {hint(name, self.producers)}'
                )
            if not isinstance(variable, Variable):
                raise DefinitionError(f'"{name}" needs a Variable, such as Variable(scale="log"), not {variable!r}.')
        return {name: variable for name, variable in variables.items() if variable != Variable()}

    def _coords(self) -> dict[str, Sequence[Any]]:
        """Fields that name the same dimension share it."""
        coords: dict[str, Sequence[Any]] = {}
        for name, dims in self.fields.items():
            for clash in (v for v in self.variables if v in dims or v.startswith(f"{name}[")):
                raise DefinitionError(
                    f'"{clash}" is a variable, and a dimension or a component of "{name}". Rename it.'
                )
            for dim, values in (self.declared[name].coords or {}).items():
                if coords.setdefault(dim, values) != values:
                    raise DefinitionError(f'Two fields have different coords for "{dim}". Give one another dimension.')
        return coords

    def _field(self, name: str) -> Variable:
        return replace(self.declared[name], coords={d: self.coords[d] for d in self.fields[name] if d in self.coords})

    def _checked_guess(self, name: str, guess: Any) -> Any:
        """A number, or for a field nested lists with None where it is masked."""
        is_array = name in self.fields and hasattr(guess, "ndim") and guess.ndim > 0
        if not is_array and is_finite(number := plain(guess)):
            if unknown := [dim for dim in self.fields.get(name, ()) if dim not in self.coords]:
                raise DefinitionError(
                    f'"{name}" is a field, and its size along "{unknown[0]}" is not known before a run. '
                    "Give it coords, or an array as its guess."
                )
            return number
        if name not in self.fields:
            raise DefinitionError(f'The guess of "{name}" must be a finite number, not {repr(guess)[:60]}.')
        import numpy as np

        try:
            if reason := not_finite(name, array := np.asarray(as_field(name, guess, self._field(name)))):
                raise SimulatorError(reason)
        except SimulatorError as error:
            raise DefinitionError(f"The guess is wrong: {error}") from None
        return np.where(np.isnan(array), None, array).tolist()  # type: ignore[call-overload]

    def guess(self, name: str) -> Any:
        """As a simulator gets it: a float, or a field's array."""
        if name not in self.fields:
            return float(self.guesses[name])
        import numpy as np

        array = np.array(self.guesses[name], dtype=float)
        return array if array.ndim else np.full([len(self.coords[dim]) for dim in self.fields[name]], array)

    def _check_reads(self, model: Model) -> None:
        if not model.inputs:
            raise DefinitionError(f'Model "{model.name}" reads none of the system\'s variables.')
        if model.seed in self._known:
            raise DefinitionError(f'"{model.seed}" is the seed of model "{model.name}" and a variable too. Rename one.')
        for name in model.inputs:
            if name not in self._known:
                match = closest(name, set(self.variables) - {*model.inputs, *model.outputs})
                role = f'an output of "{self.producers[match]}"' if match in self.producers else "an input"
                remedy = (
                    f'Did you mean "{match}", {role}?' if match else "Add it to the inputs, or to a model's outputs."
                )
                if "seed" in name.lower():
                    remedy += f' If it should be new for each run, give the model seed="{name}".'
                raise DefinitionError(f'Model "{model.name}" reads "{name}", which nothing provides. {remedy}')

    def __repr__(self) -> str:
        models = "".join(f"\n  {m.name}: {', '.join(m.inputs)} -> {', '.join(m.outputs)}" for m in self.models.values())
        return f"<System: {', '.join(self.inputs)} -> {', '.join(self.outputs)}{models}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_constraints"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._constraints = [Constraint(text, self.inputs) for text in self.constraints]

    def unit_of(self, name: str) -> str:
        return (self.inputs.get(name) or self.declared.get(name) or Variable()).unit

    def allows(self, points: Any) -> Any:
        """Whether a point, or each point of a mapping of arrays, meets every constraint."""
        allowed = True
        for constraint in self._constraints:
            allowed = constraint.holds(points) & allowed
        return allowed

    def feasible(self, count: int, seed: int = 0) -> dict[str, Any]:
        """A Latin hypercube or, under constraints, random points that meet them."""
        import numpy as np
        from scipy.stats import qmc

        def at(unit: Any) -> dict[str, Any]:
            return {name: span.at(unit[:, k]) for k, (name, span) in enumerate(self.inputs.items())}

        if not self.constraints:
            return at(qmc.LatinHypercube(len(self.inputs), rng=seed).random(count))
        rng, found = np.random.default_rng(seed), np.empty((0, len(self.inputs)))
        for _ in range(_MOST_DRAWS // _AT_A_TIME):
            unit = rng.random((_AT_A_TIME, len(self.inputs)))
            if len(found := np.vstack([found, unit[self.allows(at(unit))]])) >= count:
                return at(found[:count])
        raise DefinitionError(
            f"Only {len(found)} of {_MOST_DRAWS:,} random points meet the constraints, and {count} are needed."
        )

    @property
    def centre(self) -> dict[str, Any]:
        """The middle of each input's range or, where that breaks a constraint, a point that does not."""
        middle = {name: span.at(0.5) for name, span in self.inputs.items()}
        return middle if self.allows(middle) else {name: column.item() for name, column in self.feasible(1).items()}

    def upstream(self, model: str) -> list[str]:
        """The models that this one reads directly."""
        return list(dict.fromkeys(self.producers[name] for name in self.uses[model].inputs if name in self.producers))

    def ancestors(self, model: str) -> set[str]:
        """The models that this one reads, directly or through others. In a loop, it is among them itself."""
        found, queue = set(), self.upstream(model)
        while queue:
            if (name := queue.pop()) not in found:
                found.add(name)
                queue += self.upstream(name)
        return found

    def loop_of(self, model: str) -> tuple[str, ...]:
        """The models of the loop that it is in, if any."""
        return next((loop for loop in self.loops if model in loop), ())

    def fed_back(self, model: str) -> list[str]:
        """What it reads from later models of its loop, for which a sweep needs starting values."""
        later = loop[loop.index(model) :] if (loop := self.loop_of(model)) else ()
        return [name for name in self.uses[model].inputs if self.producers.get(name) in later]
