"""Every variable of a system at one point, from its real simulators.

A *stage* is one model, or all those of a loop, and a *sweep* runs each of them once. A *field* is a variable that is an
array, such as a series or a map.
"""

import random
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._errors import SimulatorError
from ..._labels import GridAxis, Placed, place
from .._cutting import Edge
from .._model import Model, random_seed
from .._stages import Stage
from .._variables import Span, Value, Variable, as_declared, natural, why_any_impossible, within_bounds
from ._fixed_point import FixedPointSearch, Vector

# A loop's classes and counts are given up on after changing this often, even if they have not repeated themselves.
_MOST_SWITCHES = 100


@dataclass(frozen=True, slots=True)
class Solver:
    """What it takes to run a system: its models, in their stages."""

    inputs: Mapping[str, Span]
    fields: Mapping[str, Sequence[str]]
    models: Mapping[str, Model]
    stages: Sequence[Stage]
    guesses_for: Callable[[Stage], dict[str, Value]]  # the starting values of what is fed back in a loop
    held: Mapping[Edge, float]  # the links whose readers get a fixed value in their place
    declared: Mapping[str, Variable]
    # The coordinates that came first along each dimension. Every later field is put in their order.
    axes: dict[str, GridAxis] = field(default_factory=dict)

    def runner_of(self, name: str) -> Model:
        """The model whose simulator or formula gives the outputs of this one."""
        return self.models[self.models[name].same_as or name]

    def on_grid(self, name: str, value: Value) -> Value:
        """A model's output. If it is a field with coordinates, it is put on the grid that the earlier ones had."""
        if not hasattr(value, "coords"):
            return value
        placed = place(value, self.fields[name], self.axes, f'"{name}"')
        for dim, axis in placed.axes.items():
            self.axes[dim] = self.axes.get(dim, axis).completed_by(axis)
        return Placed(placed.values, {dim: self.axes[dim] for dim in placed.axes}).labelled(self.fields[name])

    def solve(self, point: Mapping[str, Value], rng: random.Random) -> dict[str, Value]:
        """Every variable at one point of the inputs. `rng` gives the seeds of stochastic simulators."""
        solution = _Solution(self, point, rng)
        for stage in self.stages:
            if len(stage) > 1:
                solution.converge(stage)
            else:
                solution.sweep(stage)
        for name, variable in self.declared.items():
            fault = why_any_impossible(name, variable, solution.values[name])
            if fault:
                warnings.warn(f"At {_format_point(point)}, {fault} The value is returned as it is.", stacklevel=2)
        return solution.values


class _LastRun(NamedTuple):
    inputs: list[object]  # with each field as its bytes, so that == compares them
    outputs: dict[str, Value]


class _Solution:
    """One point on its way to being solved. A model keeps its seed, and is not run again while its inputs stay."""

    def __init__(self, solver: Solver, point: Mapping[str, Value], rng: random.Random) -> None:
        self._solver = solver
        self._where = _format_point(point)
        self.values = {name: natural(name, solver.inputs[name], value) for name, value in point.items()}
        self._seeds = {name: random_seed(rng) for name in solver.models if solver.runner_of(name).seed}
        self._last_runs: dict[str, _LastRun] = {}

    def sweep(self, stage: Stage) -> None:
        """Bring the outputs of each of the stage's models up to date, in order."""
        fields = self._solver.fields
        for name in stage:
            model = self._solver.models[name]
            read = {v: self._solver.held.get(Edge(v, name), self.values[v]) for v in model.inputs}
            inputs = [np.asarray(value).tobytes() if v in fields else value for v, value in read.items()]
            if name not in self._last_runs or inputs != self._last_runs[name].inputs:
                try:
                    self._last_runs[name] = _LastRun(inputs, self._run(model, read))
                except Exception as error:
                    when = " while its loop had not converged" if len(stage) > 1 else ""
                    raise SimulatorError(f'Model "{name}" failed at {self._where}{when}: {error}') from error
            self.values |= self._last_runs[name].outputs

    def _run(self, model: Model, read: Mapping[str, Value]) -> dict[str, Value]:
        """Run a model, or the one that it is the same as, whose variables match its own by position."""
        runner = self._solver.runner_of(model.name)
        given = dict(zip(runner.inputs, read.values(), strict=True))
        if runner.seed:
            given[runner.seed] = self._seeds[model.name]
        result = runner.run(given)
        pairs = zip(runner.outputs, model.outputs, strict=True)
        declared = self._solver.declared
        return {name: as_declared(declared.get(name), self._solver.on_grid(name, result[own])) for own, name in pairs}

    def converge(self, loop: Stage) -> None:
        """Sweep through a loop until what is fed back no longer changes.

        Classes and counts have no values between their own. So they are held while the rest is solved, and then
        take the values that this gives them, until they stay.
        """
        guesses = self._solver.guesses_for(loop)
        kinds = {name: self._solver.declared.get(name, Variable()) for name in guesses}
        discrete = {name: guess for name, guess in guesses.items() if kinds[name].choices or kinds[name].integer}
        continuous = {name: guess for name, guess in guesses.items() if name not in discrete}
        tried: list[dict[str, Value]] = []
        while discrete not in tried and len(tried) < _MOST_SWITCHES:
            tried.append(discrete)
            self._converge_holding(loop, continuous, discrete)
            discrete = {name: self.values[name] for name in discrete}
            if discrete == tried[-1]:
                return
            continuous = {name: self.values[name] for name in continuous}
        changing = next(name for name in discrete if discrete[name] != tried[-1][name])
        raise SimulatorError(
            f'The loop of {", ".join(loop)} did not converge at {self._where}, because "{changing}" keeps changing, '
            f"last from {tried[-1][changing]!r} to {discrete[changing]!r}. It may have no solution there, or need "
            "other guesses."
        )

    def _converge_holding(self, loop: Stage, guesses: Mapping[str, Value], held: Mapping[str, Value]) -> None:
        """Solve a loop for the `guesses`, with each sweep starting from the `held` values."""
        declared = self._solver.declared
        self.values |= {**guesses, **held}
        self.sweep(loop)
        if not guesses:
            return
        first = {name: self.values[name] for name in guesses}
        for name, guess in guesses.items():
            if np.shape(first[name]) != np.shape(guess):
                raise SimulatorError(
                    f'"{name}" has shape {np.shape(first[name])}, and its guess has shape {np.shape(guess)}. '
                    "Give the guess the shape of the field."
                )

        packing = _Packing(first)

        def swept(vector: Vector) -> Vector:
            trial = packing.unpack(vector)
            self.values |= {name: within_bounds(declared.get(name), value) for name, value in trial.items()}
            self.values |= held
            self.sweep(loop)
            return packing.pack(self._turned_towards(trial))

        guessed = packing.pack(guesses)
        after_first = packing.pack(self._turned_towards(guesses))
        start = np.where(np.isnan(guessed), after_first, guessed)  # a guess may mask cells that the field has
        search = FixedPointSearch(swept, packing.sizes, guess=start, first=after_first)
        if not search.run():
            fault = f" {search.first_fault}" if search.first_fault else ""
            raise SimulatorError(
                f"The loop of {', '.join(loop)} did not converge at {self._where} in {search.sweeps + 1} sweeps. "
                f"It may have no solution there, or need other guesses.{fault}"
            ) from search.first_fault

    def _turned_towards(self, start: Mapping[str, Value]) -> dict[str, Value]:
        """The present values of these variables, with each angle moved by whole turns to lie nearest its `start`."""
        values = {name: self.values[name] for name in start}
        for name, variable in self._solver.declared.items():
            if variable.period and name in start:
                values[name] += variable.period * np.round((start[name] - values[name]) / variable.period)
        return values


class _Packing:
    """Puts numbers and fields end to end in one vector. Their shapes, masks and coordinates are those of `like`."""

    def __init__(self, like: Mapping[str, Value]) -> None:
        self._like = like
        self._unmasked = {name: ~np.isnan(np.asarray(value)) for name, value in like.items()}
        self._edges = np.cumsum([cells.sum() for cells in self._unmasked.values()])[:-1]

    def pack(self, values: Mapping[str, Value]) -> Vector:
        return np.concatenate([np.asarray(values[name])[cells] for name, cells in self._unmasked.items()])

    def unpack(self, vector: Vector) -> dict[str, Value]:
        values = {}
        for (name, cells), part in zip(self._unmasked.items(), np.split(vector, self._edges), strict=True):
            array = np.full(cells.shape, np.nan)
            array[cells] = part
            like = self._like[name]
            values[name] = like.copy(data=array) if hasattr(like, "coords") else array[()]
        return values

    def sizes(self, vector: Vector) -> Vector:
        """For each element, the largest magnitude in its variable."""
        return np.concatenate([np.full(len(part), np.abs(part).max()) for part in np.split(vector, self._edges)])


def _format_point(values: Mapping[str, Value]) -> str:
    """Named values, for a message."""
    return ", ".join(
        f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}" for name, value in values.items()
    )
