"""The system: inputs and models, wired into a graph by the names of their variables.

A *field* is a variable that is an array, such as a series or a map. To *cut* a loop is to open it by *holding* some of
its links, which means giving their readers fixed values in their place.
"""

import random
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .._labels import GridAxis
from ._cutting import Edge, Link, edges_of, given_values, models_holding, named_edges, nrmsep
from ._description import Description, describe_input, describe_model, describe_variable, input_from_description
from ._model import Model
from ._sampling import by_rejection, checked_count, checked_seed, latin_hypercube
from ._stages import Stage, order_into_stages
from ._use import Use
from ._variables import Constraint, Span, Value, Variable, as_input, checked_names
from ._wiring import (
    check_produced,
    check_reads,
    checked_declarations,
    checked_guess,
    checked_models,
    checked_outputs,
    producers_of,
    shared_coords,
    with_shared_axes,
)

if TYPE_CHECKING:
    import xarray as xr

    from ._evaluation import Solver


class System:
    """Inputs with their ranges, and models. The graph follows from the variables' names.

    `outputs` defaults to the variables that no model reads. A system with a loop needs `guesses`: a starting value
    for a variable in each loop. `variables` gives the models' outputs their scales, units and dimensions, and is kept
    as `declared`. `constraints` are formulas in the inputs, such as "a + b <= 1", that every run meets.

    `models` holds the models by name. Each comes after those that it reads, except for what is guessed. A model is
    two things, which are also held apart. `simulators` are what is run, and has a cost and a fit. `uses` are the
    places in the graph, and it is their names that `producers`, `stages` and `loops` hold.
    """

    def __init__(
        self,
        inputs: Mapping[str, Span | Sequence[float]],
        models: Iterable[Model],
        outputs: Sequence[str] | None = None,
        *,
        guesses: Mapping[str, Value] | None = None,
        variables: Mapping[str, Variable] | None = None,
        constraints: Sequence[str] = (),
    ) -> None:
        self.inputs = {name: as_input(name, inputs[name]) for name in checked_names(inputs)}
        models = checked_models(models)
        self.producers = producers_of(models, self.inputs)
        self.variables = (*self.inputs, *self.producers)
        known = set(self.variables)

        # The system has its own copy of each model, which leaves to their defaults the parameters that nothing gives.
        models = [model.without(set(model.optional) - known) for model in models]
        for model in models:
            check_reads(model, known, self.producers)

        self.declared = checked_declarations(variables or {}, self.inputs, self.producers)
        self.fields = {name: tuple(variable.dims) for name, variable in self.declared.items() if variable.dims}
        self.coords = shared_coords(self.declared, self.variables)
        fields = {name: with_shared_axes(self.declared[name], self.declared) for name in self.fields}
        self._field_variables = fields
        for model in models:
            model.take(
                spans={name: self.inputs[name] for name in model.inputs if name in self.inputs},
                fields={name: fields[name] for name in (*model.inputs, *model.outputs) if name in fields},
                units={name: self.unit_of(name) for name in model.outputs},
            )

        self.constraints = (constraints,) if isinstance(constraints, str) else tuple(constraints)
        self._constraints = [Constraint(text, self.inputs) for text in self.constraints]
        guesses = guesses or {}
        check_produced([*guesses, *checked_names(outputs or ())], self.producers)
        self.guesses = {name: checked_guess(name, guess, fields.get(name)) for name, guess in guesses.items()}

        self.stages, self.loop = order_into_stages(
            {model.name: model.inputs for model in models}, self.producers, self.guesses
        )
        self.loops = [stage for stage in self.stages if len(stage) > 1]
        by_name = {model.name: model for model in models}
        self.models = {name: by_name[name] for stage in self.stages for name in stage}
        self.simulators, self.uses = self._simulators_and_uses(self.models)

        self.outputs = checked_outputs(outputs, models, self.producers)
        self.held: tuple[str, ...] = ()  # the links that `cut` holds at fixed values

    @cached_property
    def axes(self) -> dict[str, GridAxis]:
        """The declared `coords` of each dimension that has any, with their unit or calendar."""
        return {dim: axis for field in self._field_variables.values() for dim, axis in field.axes.items()}

    def _simulators_and_uses(self, models: Mapping[str, Model]) -> tuple[dict[str, Model], dict[str, Use]]:
        """Split the models into what is run and where it is used. Each model is one simulator with one use."""
        uses = {name: Use(name, name, model.inputs, model.outputs) for name, model in models.items()}
        return dict(models), uses

    def __repr__(self) -> str:
        lines = [f"{use.name}: {', '.join(use.inputs)} -> {', '.join(use.outputs)}" for use in self.uses.values()]
        return "\n  ".join([f"<System: {', '.join(self.inputs)} -> {', '.join(self.outputs)}", *lines]) + ">"

    # The graph. Here `model` is the name of a use.

    def simulator_of(self, use: str) -> Model:
        """The simulator that fills the use of this name."""
        return self.simulators[self.uses[use].simulator]

    def uses_of(self, simulator: str) -> tuple[Use, ...]:
        """The places in the graph that the simulator of this name fills, in the order of `uses`."""
        return tuple(use for use in self.uses.values() if use.simulator == simulator)

    def upstream(self, model: str) -> list[str]:
        """The models whose outputs this one reads directly."""
        sources = [self.producers[name] for name in self.uses[model].inputs if name in self.producers]
        return list(dict.fromkeys(sources))

    def ancestors(self, model: str) -> set[str]:
        """The models that this one reads, directly or through others. In a loop, it is among them itself."""
        found = set()
        queue = self.upstream(model)
        while queue:
            name = queue.pop()
            if name not in found:
                found.add(name)
                queue += self.upstream(name)
        return found

    def loop_of(self, model: str) -> tuple[str, ...]:
        """The models of the loop that this one is in, or none if it is in no loop."""
        return next((loop for loop in self.loops if model in loop), ())

    def fed_back(self, model: str) -> list[str]:
        """The variables that this model reads from later models of its loop. A sweep needs starting values for them."""
        loop = self.loop_of(model)
        later = loop[loop.index(model) :] if loop else ()
        return [name for name in self.uses[model].inputs if self.producers.get(name) in later]

    # The variables and their domain.

    def unit_of(self, name: str) -> str:
        """The unit of any variable, which is empty if none is declared."""
        declaration = self.inputs.get(name) or self.declared.get(name)
        return declaration.unit if declaration else ""

    def guess(self, name: str) -> Value:
        """A variable's guess as a simulator gets it: a float, or a field's array."""
        if name not in self.fields:
            return float(self.guesses[name])
        import numpy as np

        array = np.array(self.guesses[name], dtype=float)
        if array.ndim:
            return array
        return np.full([len(self.coords[dim]) for dim in self.fields[name]], array)

    def allows(self, points: Value) -> Value:
        """Whether a point, or each point of a mapping of arrays, meets every constraint."""
        allowed = True
        for constraint in self._constraints:
            allowed = constraint.holds(points) & allowed
        return allowed

    def feasible(self, count: int, seed: int = 0) -> dict[str, Value]:
        """Points of the inputs: a Latin hypercube or, under constraints, random points that meet them."""
        count = checked_count("The number of points", count)
        seed = checked_seed(seed)
        if self.constraints:
            return by_rejection(self.inputs, self.allows, count, seed)
        return latin_hypercube(self.inputs, count, seed)

    @property
    def centre(self) -> dict[str, Value]:
        """The middle of each input's range or, where that breaks a constraint, a point that does not."""
        middle = {name: span.at(0.5) for name, span in self.inputs.items()}
        if self.allows(middle):
            return middle
        return {name: column.item() for name, column in self.feasible(1).items()}

    # Running the real models.

    def evaluate(self, points: Value, *, seed: int | None = None) -> "xr.Dataset":
        """Run the real models in this process, and return every variable.

        `points` is a mapping of arrays, a DataFrame or a Dataset. Loops are solved from their guesses. A failed run,
        or a loop that does not converge, is a SimulatorError. Models with a seed get random ones, which `seed` makes
        repeatable.
        """
        from ._evaluation import Layout, evaluate

        layout = Layout({name: self.unit_of(name) for name in self.variables}, self.fields, self.axes)
        return evaluate(self._solver(), layout, points, checked_seed(seed))

    def _solver(self) -> "Solver":
        from ._evaluation import Solver

        return Solver(self.inputs, self.fields, self.uses, self.simulators, self.stages, self._guesses_for)

    def _guesses_for(self, loop: Stage) -> dict[str, Value]:
        return {name: self.guess(name) for use in loop for name in self.fed_back(use)}

    def difference(self, other: "System", points: int = 64, *, seed: int = 0) -> dict[str, float]:
        """The NRMSEP of another system, such as a cut of this one, for each output."""
        truth = self.evaluate(self.feasible(points, seed), seed=seed)
        return nrmsep(self.outputs, truth, other.evaluate(truth, seed=seed))

    # Cutting links.

    def _edges(self) -> list[Edge]:
        return edges_of(self.models.values(), self.producers, self.fields)

    def _nominal_values(self) -> dict[str, Value]:
        """Every variable at the centre of the domain."""
        return self._solver().solve(self.centre, random.Random(0))

    def rank_links(self, points: int = 64, *, seed: int = 0) -> list[Link]:
        """Each link, weakest first, by how far the outputs move when it is held at its nominal value."""
        nominal = self._nominal_values()
        truth = self.evaluate(self.feasible(points, seed), seed=seed)
        links = []
        for name, reader in self._edges():
            # The reader keeps the link and ignores it, so that the graph stays whole whichever link is held.
            models = self.models | {reader: self.models[reader].without((), constants={name: nominal[name]})}
            held = System(self.inputs, models.values(), self.outputs, guesses=self.guesses, variables=self.declared)
            errors = nrmsep(self.outputs, truth, held.evaluate(truth, seed=seed))
            links.append(Link(name, self.producers[name], reader, nominal[name], effect=max(errors.values())))
        return sorted(links, key=lambda link: link.effect)

    def cut(self, links: Iterable[str | tuple[str, str]] | Mapping[Any, float]) -> "System":
        """This system with links held at their nominal values, which are those at the centre of the domain.

        A link is a variable, or (variable, the model that reads it). A mapping gives the values to hold.
        """
        edges = self._edges()
        if hasattr(links, "items"):  # a mapping, or a pandas Series
            held = given_values(dict(links.items()), edges, self.fields)
        else:
            chosen = named_edges(links, edges, self.fields)
            nominal = self._nominal_values()
            held = {edge: nominal[edge.variable] for edge in chosen}
        models = models_holding(held, self.models.values(), edges, self.outputs)

        # A first system finds the models' order, and whether guesses are still needed. `variables` follows that order.
        ordered = self._with_models(models, self.guesses)
        if not ordered.loop:
            ordered = self._with_models(models, guesses={})
        system = self._with_models(list(ordered.models.values()), ordered.guesses)
        now_constant = [
            name
            for model in ordered.models.values()
            for name in self.models[model.name].inputs
            if name in model.constants
        ]
        system.held = tuple(dict.fromkeys([*self.held, *now_constant]))
        return system

    def _with_models(self, models: Sequence[Model], guesses: Mapping[str, Value]) -> "System":
        """This system with other models, and without the guesses and declarations of what they do not produce."""
        produced = {name for model in models for name in model.outputs}
        return System(
            self.inputs,
            models,
            self.outputs,
            guesses={name: guess for name, guess in guesses.items() if name in produced},
            variables={name: variable for name, variable in self.declared.items() if name in produced},
            constraints=self.constraints,
        )

    # Declaring and describing.

    def declaring(self, variables: Mapping[str, Variable] | None = None, constraints: Sequence[str] = ()) -> "System":
        """This system, with these scales and units, and these further constraints."""
        system = System(
            self.inputs,
            self.models.values(),
            self.outputs,
            guesses=self.guesses,
            variables=self.declared | dict(variables or {}),
            constraints=[*self.constraints, *([constraints] if isinstance(constraints, str) else constraints)],
        )
        system.held = self.held
        return system

    def describe(self) -> Description:
        """The variables and the wiring as plain values, with no simulator code."""
        required = {
            "inputs": {name: describe_input(span) for name, span in self.inputs.items()},
            "models": {name: describe_model(model) for name, model in self.models.items()},
            "outputs": list(self.outputs),
        }
        optional = {
            "variables": {name: describe_variable(variable) for name, variable in self.declared.items()},
            "constraints": list(self.constraints),
            "held": list(self.held),
            "guesses": self.guesses if self.loops else {},
        }
        return {**required, **{key: value for key, value in optional.items() if value}}

    @classmethod
    def described(cls, description: Mapping[str, Any]) -> "System":
        """The system that `describe` describes, with every model run elsewhere."""
        system = cls(
            {name: input_from_description(span) for name, span in description["inputs"].items()},
            [Model(name, None, **model) for name, model in description["models"].items()],
            description["outputs"],
            guesses=description.get("guesses"),
            variables={name: Variable(**variable) for name, variable in description.get("variables", {}).items()},
            constraints=description.get("constraints", ()),
        )
        system.held = checked_names(description.get("held", ()))
        return system
