"""Sub-models wired by variable name."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

from .._errors import DefinitionError, closest, hint
from ._constraints import Constraint
from ._model import Model
from ._variables import Span, Variable, as_input, checked_names

_MOST_DRAWS, _AT_A_TIME = 10_000_000, 50_000


class Wiring:
    """A system's graph, checked. `System` adds what can be done with it."""

    def __init__(
        self,
        inputs: Mapping[str, Span | Sequence[float]],
        models: Iterable[Model],
        outputs: Sequence[str] | None = None,
        *,
        guesses: Mapping[str, float] | None = None,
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
            own = {name: self.declared[name] for name in (*model.inputs, *model.outputs) if name in self.fields}
            fields = {
                name: replace(v, coords={d: self.coords[d] for d in v.dims if d in self.coords})
                for name, v in own.items()
            }
            model.take({name: self.inputs[name] for name in model.inputs if name in self.inputs}, fields)
        self.constraints = (constraints,) if isinstance(constraints, str) else tuple(constraints)
        self._constraints = [Constraint(text, self.inputs) for text in self.constraints]
        self.guesses = dict(guesses or {})
        for name in (*self.guesses, *checked_names(outputs or ())):
            if name not in self.producers:
                raise DefinitionError(f'No model produces "{name}". {hint(name, self.producers)}')
        for name in self.guesses.keys() & self.fields:
            raise DefinitionError(f'"{name}" is a field, so it cannot have a guess. Guess a number in its loop.')
        order, loop = self._sorted(models, ignore=self.guesses)
        if loop:
            raise DefinitionError(
                f"The models form a cycle: {loop}. If the loop is meant, give one of its variables "
                "a starting value in guesses."
            )
        self.models = {model.name: model for model in order}
        self.loop = self._sorted(models, ignore={})[1]
        read = {name for model in models for name in model.inputs}
        self.outputs = checked_names(outputs or [name for name in self.producers if name not in read])
        if not self.outputs:
            raise DefinitionError("Every variable is read by some model, so list the system's outputs.")
        if clash := [name for name in self.producers if f"{name}_variance" in self._known]:
            raise DefinitionError(f'"{clash[0]}_variance" is the name of the variance of "{clash[0]}". Rename it.')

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

    def _sorted(self, models: list[Model], ignore: Mapping[str, float]) -> tuple[list[Model], str | None]:
        """The models in order, or else a description of a loop."""
        by_name = {model.name: model for model in models}
        sorter: TopologicalSorter[str] = TopologicalSorter(dict.fromkeys(by_name, ()))
        for model in models:
            sorter.add(
                model.name, *(self.producers[v] for v in model.inputs if v in self.producers and v not in ignore)
            )
        try:
            return [by_name[name] for name in sorter.static_order()], None
        except CycleError as error:
            cycle = error.args[1]
            steps = (
                f"{a} -({', '.join(v for v in by_name[b].inputs if self.producers.get(v) == a)})-> "
                for a, b in pairwise(cycle)
            )
            return [], "".join(steps) + cycle[-1]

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
        return list(dict.fromkeys(self.producers[name] for name in self.models[model].inputs if name in self.producers))
