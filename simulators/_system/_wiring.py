"""Sub-models wired by variable name."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from .._errors import DefinitionError, closest, hint
from ._model import Model
from ._variables import Input, as_input, checked_names


class Wiring:
    """A system's graph, checked. `System` adds what can be done with it."""

    def __init__(
        self,
        inputs: Mapping[str, Input | Sequence[float]],
        models: Iterable[Model],
        outputs: Sequence[str] | None = None,
        *,
        guesses: Mapping[str, float] | None = None,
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
        self.guesses = dict(guesses or {})
        for name in (*self.guesses, *checked_names(outputs or ())):
            if name not in self.producers:
                raise DefinitionError(f'No model produces "{name}". {hint(name, self.producers)}')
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

    def _check_reads(self, model: Model) -> None:
        if not model.inputs:
            raise DefinitionError(f'Model "{model.name}" reads none of the system\'s variables.')
        for name in model.inputs:
            if name not in self._known:
                match = closest(name, set(self.variables) - {*model.inputs, *model.outputs})
                role = f'an output of "{self.producers[match]}"' if match in self.producers else "an input"
                remedy = (
                    f'Did you mean "{match}", {role}?' if match else "Add it to the inputs, or to a model's outputs."
                )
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

    @property
    def centre(self) -> dict[str, float]:
        """The middle of each input's range."""
        return {name: span.at(0.5) for name, span in self.inputs.items()}

    def upstream(self, model: str) -> list[str]:
        """The models that this one reads directly."""
        return list(dict.fromkeys(self.producers[name] for name in self.models[model].inputs if name in self.producers))
