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
from ._description import (
    Description,
    describe_input,
    describe_model,
    describe_variable,
    input_from_description,
    model_from_description,
)
from ._inferring import settle_formulas
from ._model import Model
from ._sampling import by_rejection, checked_count, checked_seed, latin_hypercube
from ._sharing import (
    check_kinds,
    check_units,
    matches_in,
    uses_in,
    with_outputs_alike,
    with_scales_spread,
    with_uses_checked,
)
from ._stages import Stage, order_into_stages
from ._use import Use
from ._variables import Choice, Constraint, Span, Value, Variable, as_input, checked_names
from ._wiring import (
    check_output_kinds,
    check_produced,
    check_reads,
    checked_declarations,
    checked_models,
    checked_outputs,
    possible_guess,
    producers_of,
    shared_coords,
    with_shared_axes,
)

if TYPE_CHECKING:
    import xarray as xr

    from ._evaluation import Solver


class System:
    """A chain of models, with the ranges of the inputs over which you want to emulate it.

    You do not connect the models yourself. A model that reads ``"w"`` gets it from the model that produces ``"w"``, or
    from the input of that name.

    Parameters
    ----------
    inputs
        The system's inputs, by name. Each is a range ``(low, high)``, an ``Input`` or a ``Choice``.
    models
        The models, as a list of ``Model``. Their order matters only inside a feedback loop, whose models run in the
        order listed as far as the guesses allow.
    outputs
        The names of the variables that you want to predict, which a campaign's runs aim to make accurate. Any
        model's output may be listed. The default is every output that no model reads.
    guesses
        Starting values for feedback loops, by variable name. Each loop needs a guess for at least one of its
        variables, in the variable's own units. The guess of a field is an array, or one number if the field has
        ``coords``. A system with no loop needs none.
    variables
        A ``Variable`` for any model's output that needs a scale, a unit, dimensions or a kind, by name.
    constraints
        Conditions on the inputs that every proposed run must meet, as a list of formulas such as
        ``["a + b <= 1"]``. By default every combination of the inputs is allowed.

    Attributes
    ----------
    inputs
        The ``Input`` or ``Choice`` of each input, by name.
    models
        The system's own copy of each ``Model``, by name, in the order in which they run.
    outputs
        The names of the system's outputs.
    variables
        The names of all the variables: the inputs, and then every model's outputs.
    declared
        The ``Variable`` of each output that was given one, or for which one follows from a formula or ``same_as``.
    fields
        The dimensions of each field, which is an output that is a series or a map.
    choices
        The values of each input that is a ``Choice``, and of each output that is a class.
    coords
        The declared coordinates of each dimension that has any.
    guesses
        The starting values for loops, as numbers, classes or nested lists.
    constraints
        The text of each constraint.
    producers
        For each variable that is not an input, the name of the model that produces it.
    stages
        The models' names in running order, grouped in tuples. A tuple holds one model, or all the models of a loop.
    loops
        The stages that are feedback loops.
    loop
        The path round one loop as text, or ``None`` if there is no loop.
    held
        The variables that ``cut`` has replaced with fixed values.
    simulators
        The things that are run, by name. Each is a ``Model``, and has its own runs, cost and emulators. Exact models
        and those with ``same_as`` are not among them.
    uses
        The places in the graph at which a simulator runs, by name. Each has a ``name``, a ``simulator``, ``inputs``
        and ``outputs``, and ``names`` gives its name for each of the simulator's variables. A simulator has a use of
        its own name, and one more for each model that is the ``same_as`` it.
    formulas
        The exact models, by name. Each is a ``Model`` with a ``formula``, and is never emulated.
    matches
        For each variable that shares a place in an emulator with others through ``same_as``, all of those variables.
        They are on one scale.

    Raises
    ------
    DefinitionError
        If a model reads a variable that nothing provides, if two models produce the same variable, if a loop has no
        guess, or if a declaration or a constraint cannot be used.

    See Also
    --------
    Campaign : Runs the models and fits the emulator.

    Examples
    --------
    >>> from linkgasp import Model, System
    >>> system = System(
    ...     inputs={"radius": (1, 2), "density": (5, 10)},
    ...     models=[
    ...         Model("shape", lambda radius: radius**3, outputs=["volume"]),
    ...         Model("weigh", lambda volume, density: volume * density, outputs=["mass"]),
    ...     ],
    ... )
    >>> system
    <System: radius, density -> mass
      shape: radius -> volume
      weigh: volume, density -> mass>
    >>> system.evaluate({"radius": [1, 2], "density": 5}).mass.values.tolist()
    [5.0, 40.0]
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
        models = with_uses_checked([model.without(set(model.optional) - known) for model in models])
        for model in models:
            check_reads(model, known, self.producers)

        self._given_variables = checked_declarations(variables or {}, self.inputs, self.producers)
        self.constraints = (constraints,) if isinstance(constraints, str) else tuple(constraints)
        self._constraints = [Constraint(text, self.inputs) for text in self.constraints]
        guesses = guesses or {}
        check_produced([*guesses, *checked_names(outputs or ())], self.producers)

        self.stages, self.loop = order_into_stages(
            {model.name: model.inputs for model in models}, self.producers, guesses
        )
        self.loops = [stage for stage in self.stages if len(stage) > 1]
        by_name = {model.name: model for model in models}
        self.models = {name: by_name[name] for stage in self.stages for name in stage}
        self.formulas = {name: model for name, model in self.models.items() if model.exact}
        self.uses = uses_in(self.models)
        self.simulators = {name: self.models[name] for name, use in self.uses.items() if use.simulator == name}
        self.matches = matches_in(self.uses)

        self.declared = self._inferred_declarations()
        self.fields = {name: tuple(variable.dims) for name, variable in self.declared.items() if variable.dims}
        self.choices = {name: span.choices for name, span in self.inputs.items() if isinstance(span, Choice)}
        self.choices |= {name: variable.choices for name, variable in self.declared.items() if variable.choices}
        self.coords = shared_coords(self.declared, self.variables)
        fields = {name: with_shared_axes(self.declared[name], self.declared) for name in self.fields}
        self._field_variables = fields
        kinds = {name: variable for name, variable in self.declared.items() if variable.kind}
        for model in models:
            model.take(
                spans={name: self.inputs[name] for name in model.inputs if name in self.inputs},
                fields={name: fields[name] for name in (*model.inputs, *model.outputs) if name in fields},
                units={name: self.unit_of(name) for name in model.outputs},
                kinds={name: kinds[name] for name in (*model.inputs, *model.outputs) if name in kinds},
            )

        self.guesses = {
            name: possible_guess(name, guess, (kinds | fields).get(name)) for name, guess in guesses.items()
        }
        self.outputs = checked_outputs(outputs, models, self.producers)
        self.held: tuple[str, ...] = ()  # the links that `cut` holds at fixed values

    @cached_property
    def axes(self) -> dict[str, GridAxis]:
        """The declared coordinates of each dimension that has any, with their unit or calendar."""
        return {dim: axis for field in self._field_variables.values() for dim, axis in field.axes.items()}

    def _inferred_declarations(self) -> dict[str, Variable]:
        """What the user declared of the outputs, with all that follows from it."""
        declared = with_outputs_alike(self._given_variables, self.uses)
        check_output_kinds(self.models.values(), declared)
        declared = settle_formulas(self.formulas.values(), self.inputs, declared, self.variables)
        check_kinds(self.uses, self.inputs, declared)
        check_units(self.matches, self.inputs, declared)
        return with_scales_spread(declared, self.inputs, self.matches)

    def __repr__(self) -> str:
        lines = [model._summary() for model in self.models.values()]
        return "\n  ".join([f"<System: {', '.join(self.inputs)} -> {', '.join(self.outputs)}", *lines]) + ">"

    # The graph. Here `model` is the name of a use or of a formula.

    def simulator_of(self, use: str) -> Model:
        """Return the simulator that runs at one place in the graph.

        Parameters
        ----------
        use
            The name of the place, which is a key of ``uses``.

        Returns
        -------
        Model
            The simulator.
        """
        return self.simulators[self.uses[use].simulator]

    def uses_of(self, simulator: str) -> tuple[Use, ...]:
        """Return the places in the graph at which a simulator runs.

        Parameters
        ----------
        simulator
            The name of the simulator, which is a key of ``simulators``.

        Returns
        -------
        tuple
            Its entries in ``uses``, in running order.
        """
        return tuple(use for use in self.uses.values() if use.simulator == simulator)

    def upstream(self, model: str) -> list[str]:
        """List the models whose outputs a model reads directly.

        Parameters
        ----------
        model
            The name of the model.

        Returns
        -------
        list of str
            Their names, in the order of the model's inputs.
        """
        sources = [self.producers[name] for name in self.models[model].inputs if name in self.producers]
        return list(dict.fromkeys(sources))

    def ancestors(self, model: str) -> set[str]:
        """Find every model that a model depends on, directly or through other models.

        Parameters
        ----------
        model
            The name of the model.

        Returns
        -------
        set of str
            Their names. A model in a feedback loop is one of its own ancestors.
        """
        found = set()
        queue = self.upstream(model)
        while queue:
            name = queue.pop()
            if name not in found:
                found.add(name)
                queue += self.upstream(name)
        return found

    def loop_of(self, model: str) -> tuple[str, ...]:
        """Find the feedback loop that a model is part of.

        Parameters
        ----------
        model
            The name of the model.

        Returns
        -------
        tuple of str
            The names of the loop's models in running order. It is empty if the model is in no loop.
        """
        return next((loop for loop in self.loops if model in loop), ())

    def fed_back(self, model: str) -> list[str]:
        """List the variables that a model reads from the models that run after it in its loop.

        The first pass round the loop takes these variables from the guesses.

        Parameters
        ----------
        model
            The name of the model.

        Returns
        -------
        list of str
            The names of the variables. It is empty if the model is in no loop.
        """
        loop = self.loop_of(model)
        later = loop[loop.index(model) :] if loop else ()
        return [name for name in self.models[model].inputs if self.producers.get(name) in later]

    # The variables and their domain.

    def unit_of(self, name: str) -> str:
        """Return the declared unit of a variable.

        Parameters
        ----------
        name
            The name of an input or of any model's output.

        Returns
        -------
        str
            The unit, or ``""`` if none is declared.
        """
        declaration = self.inputs.get(name) or self.declared.get(name)
        return declaration.unit if declaration else ""

    def guess(self, name: str) -> Value:
        """Return a loop variable's starting value in the form that a simulator gets.

        Parameters
        ----------
        name
            The name of a variable in ``guesses``.

        Returns
        -------
        float, int, bool, str or numpy.ndarray
            A number, a class, or an array with the field's full shape.
        """
        if name in self.choices or (name in self.declared and self.declared[name].integer):
            return self.guesses[name]
        if name not in self.fields:
            return float(self.guesses[name])
        import numpy as np

        array = np.array(self.guesses[name], dtype=float)
        if array.ndim:
            return array
        return np.full([len(self.coords[dim]) for dim in self.fields[name]], array)

    def allows(self, points: Value) -> Value:
        """Test whether points meet every constraint.

        The ranges of the inputs are not checked.

        Parameters
        ----------
        points
            For each input that a constraint names, one value or an array of values.

        Returns
        -------
        bool or numpy.ndarray
            Whether each point is allowed. A system with no constraints gives a single ``True``.
        """
        allowed = True
        for constraint in self._constraints:
            allowed = constraint.holds(points) & allowed
        return allowed

    def feasible(self, count: int, seed: int = 0) -> dict[str, Value]:
        """Sample points of the inputs that meet the constraints, for example as test points.

        The points form a Latin hypercube if there are no constraints. Otherwise they are uniform random points, of
        which only the allowed ones are kept.

        Parameters
        ----------
        count
            The number of points.
        seed
            The seed of the random numbers, which is 0 by default.

        Returns
        -------
        dict
            For each input, an array of ``count`` values. You can pass it to ``evaluate``.

        Raises
        ------
        DefinitionError
            If ten million random points do not include ``count`` that meet the constraints.
        """
        count = checked_count("The number of points", count)
        seed = checked_seed(seed)
        if self.constraints:
            return by_rejection(self.inputs, self.allows, count, seed)
        return latin_hypercube(self.inputs, count, seed)

    @property
    def centre(self) -> dict[str, Value]:
        """The point at the middle of every input's range, or an allowed point if the middle breaks a constraint."""
        middle = {name: span.at(0.5) for name, span in self.inputs.items()}
        if self.allows(middle):
            return middle
        return {name: column.item() for name, column in self.feasible(1).items()}

    # Running the real models.

    def evaluate(self, points: Value, *, seed: int | None = None) -> "xr.Dataset":
        """Run the real models at some points, one run after another, from this process.

        Use this to make test runs. It involves no emulator, and no campaign records the runs.

        A feedback loop is iterated from its guesses to a relative tolerance of 1e-10, or as far as the digits that its
        models print allow. That can take hundreds of runs of each model for one point.

        Parameters
        ----------
        points
            The values of every input, as a mapping of arrays, a DataFrame or a Dataset. A single number is used at
            every point.
        seed
            Makes the random seeds of stochastic models repeatable. By default they differ on every call. A model
            keeps one seed while a loop is iterated.

        Returns
        -------
        xarray.Dataset
            Every variable of the system, along the dimension ``point`` or along the points' own dimensions. A field's
            dimensions come last.

        Raises
        ------
        SimulatorError
            If a run fails, or if a loop does not converge.
        DefinitionError
            If an input is missing, or if the inputs' shapes do not match.
        """
        return self._evaluate(points, seed, held={})

    def _evaluate(self, points: Value, seed: int | None, held: Mapping[Edge, float]) -> "xr.Dataset":
        from ._evaluation import Layout, evaluate

        layout = Layout({name: self.unit_of(name) for name in self.variables}, self.fields, self.axes)
        return evaluate(self._solver(held), layout, points, checked_seed(seed))

    def _solver(self, held: Mapping[Edge, float]) -> "Solver":
        from ._evaluation import Solver

        return Solver(self.inputs, self.fields, self.models, self.stages, self._guesses_for, held, self.declared)

    def _guesses_for(self, loop: Stage) -> dict[str, Value]:
        return {name: self.guess(name) for use in loop for name in self.fed_back(use)}

    def difference(self, other: "System", points: int = 64, *, seed: int = 0) -> dict[str, float]:
        """Measure how far another system's outputs are from this system's, by running both.

        Use this to find the error that ``cut`` introduces.

        Parameters
        ----------
        other
            A system with the same inputs and outputs.
        points
            The number of points at which to run both systems, which is 64 by default.
        seed
            The seed for the points and for any stochastic models, which is 0 by default.

        Returns
        -------
        dict
            For each output, the root mean square difference divided by the output's range in this system (NRMSEP).
            For a class it is the share of the points at which the two differ.
        """
        truth = self.evaluate(self.feasible(points, seed), seed=seed)
        return nrmsep(self.outputs, truth, other.evaluate(truth, seed=seed), self.declared)

    # Cutting links.

    def _edges(self) -> list[Edge]:
        return edges_of(self.models.values(), self.producers, self.fields)

    def _nominal_values(self) -> dict[str, Value]:
        """Every variable at the centre of the domain."""
        return self._solver(held={}).solve(self.centre, random.Random(0))

    def rank_links(self, points: int = 64, *, seed: int = 0) -> list[Link]:
        """Rank the links between models by how much the outputs depend on them, to find where to cut a loop.

        Each link in turn is held at its nominal value, which is its value at the ``centre`` of the inputs. The real
        models are run at every point for every link, so this suits only cheap models. Links that pass a field are
        left out.

        Parameters
        ----------
        points
            The number of points at which to run the system for each link, which is 64 by default.
        seed
            The seed for the points and for any stochastic models, which is 0 by default.

        Returns
        -------
        list of Link
            The links, with the weakest first.
        """
        nominal = self._nominal_values()
        truth = self.evaluate(self.feasible(points, seed), seed=seed)
        links = []
        for edge in self._edges():
            name, reader = edge
            # The reader keeps the link and ignores it, so that the graph stays whole whichever link is held.
            errors = nrmsep(self.outputs, truth, self._evaluate(truth, seed, held={edge: nominal[name]}), self.declared)
            links.append(Link(name, self.producers[name], reader, nominal[name], effect=max(errors.values())))
        return sorted(links, key=lambda link: link.effect)

    def cut(self, links: Iterable[str | tuple[str, str]] | Mapping[Any, float]) -> "System":
        """Return a copy of the system in which some links between models are replaced with fixed values.

        Cutting a weak link of a feedback loop leaves a feed-forward system. A campaign's estimated error does not
        include the error of the cut, so measure that with ``difference``.

        Parameters
        ----------
        links
            The links to cut. Each is a variable's name, or a pair of the variable and the one model that is to stop
            reading it. With a list, the real system is run once at its ``centre`` to find the values to hold. With a
            mapping from links to numbers, those numbers are held.

        Returns
        -------
        System
            The cut system, whose ``held`` lists the variables. A model that nothing then needs is left out.

        Raises
        ------
        DefinitionError
            If there is no such link, if the link passes a field or leads into a model that shares its emulator, or if
            an output would be left with no inputs.

        Examples
        --------
        >>> from linkgasp import Model, System
        >>> air = Model("air", lambda speed, twist: speed + twist, outputs=["lift"])
        >>> wing = Model("wing", lambda lift: lift / 100, outputs=["twist"])
        >>> system = System({"speed": (1, 2)}, [air, wing], outputs=["lift"], guesses={"twist": 0})
        >>> system.loops
        [('air', 'wing')]
        >>> system.cut({"twist": 0.015}).loops
        []
        """
        edges = self._edges()
        if hasattr(links, "items"):  # a mapping, or a pandas Series
            held = given_values(dict(links.items()), edges, self.fields, self.declared)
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
            variables={name: variable for name, variable in self._given_variables.items() if name in produced},
            constraints=self.constraints,
        )

    # Declaring and describing.

    def declaring(self, variables: Mapping[str, Variable] | None = None, constraints: Sequence[str] = ()) -> "System":
        """Return a copy of the system with further declarations of its outputs, or further constraints.

        Parameters
        ----------
        variables
            A ``Variable`` for any model's output, by name. It replaces an earlier declaration of that output. By
            default the declarations stay as they are.
        constraints
            Constraints to add to the system's own. By default none is added.

        Returns
        -------
        System
            The copy.
        """
        system = System(
            self.inputs,
            self.models.values(),
            self.outputs,
            guesses=self.guesses,
            variables=self._given_variables | dict(variables or {}),
            constraints=[*self.constraints, *([constraints] if isinstance(constraints, str) else constraints)],
        )
        system.held = self.held
        return system

    def describe(self) -> Description:
        """Describe the system's variables and connections in plain values, with no simulator code.

        Returns
        -------
        dict
            A description that JSON can hold, and that ``described`` reads back. It has ``inputs``, ``models`` and
            ``outputs``. It also has ``variables``, ``constraints``, ``held`` and ``guesses`` if the system has any.
        """
        required = {
            "inputs": {name: describe_input(span) for name, span in self.inputs.items()},
            "models": {name: describe_model(model) for name, model in self.models.items()},
            "outputs": list(self.outputs),
        }
        optional = {
            "variables": {name: describe_variable(variable) for name, variable in self._given_variables.items()},
            "constraints": list(self.constraints),
            "held": list(self.held),
            "guesses": self.guesses if self.loops else {},
        }
        return {**required, **{key: value for key, value in optional.items() if value}}

    @classmethod
    def described(cls, description: Mapping[str, Any]) -> "System":
        """Build a system from its description in plain values.

        Parameters
        ----------
        description
            What ``describe`` returned.

        Returns
        -------
        System
            A system with the same variables and connections. Its formulas work, but its other models have no
            simulators, so they cannot be run.
        """
        system = cls(
            {name: input_from_description(span) for name, span in description["inputs"].items()},
            [model_from_description(name, model) for name, model in description["models"].items()],
            description["outputs"],
            guesses=description.get("guesses"),
            variables={name: Variable(**variable) for name, variable in description.get("variables", {}).items()},
            constraints=description.get("constraints", ()),
        )
        system.held = checked_names(description.get("held", ()))
        return system
