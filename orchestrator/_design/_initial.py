"""The initial design: a Latin hypercube passed through the models, topped up where it falls short."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from emulation import LinkedGaSP
from simulators import DefinitionError, Input, System

from .._errors import CampaignError
from .._record import Points, Proposed, Run, Settings, State
from ._space import from_unit, maximin_latin_hypercube, sobol
from ._tried import SAME, Tried, at_means, blocked, tried_by_model


def _coupling_ranges(system: System, given: Mapping[str, list[float]]) -> dict[str, Input]:
    """The user's ranges for an independent design."""
    ranges = {}
    for name in (name for model in system.models.values() for name in model.inputs if name in system.producers):
        try:
            ranges[name] = Input(*given[name])
        except (KeyError, TypeError, DefinitionError):
            raise CampaignError(f'An independent design needs a range (low, high) for "{name}".') from None
    return ranges


def make_design(system: System, settings: Settings) -> dict[str, Points]:
    """For each model, the values that the design gives its inputs. The rest come from the runs upstream."""
    rng, size = np.random.default_rng([settings.seed, 0]), settings.initial

    def hypercube(ranges: Mapping[str, Input]) -> Points:
        points = from_unit(ranges, maximin_latin_hypercube(size, len(ranges), rng))
        return {name: values.tolist() for name, values in points.items()}

    if settings.independent is not None:
        ranges = system.inputs | _coupling_ranges(system, settings.independent)
        return {name: hypercube({v: ranges[v] for v in model.inputs}) for name, model in system.models.items()}
    shared = hypercube(system.inputs)
    return {name: {v: shared[v] for v in model.inputs if v in shared} for name, model in system.models.items()}


class InitialDesign:
    """What the initial design still needs, in one state of the campaign."""

    def __init__(self, system: System, state: State) -> None:
        self._system, self._state, self._size = system, state, state.settings.initial
        self._runs = {name: [run for run in state.of(name) if run.stands] for name in system.models}
        self.ready: list[Proposed] = []  # rows whose inputs are known, any of which could be the next run
        self.owed = dict.fromkeys(system.models, 0)  # rows that have yet to be proposed
        self._seeded: set[str] = set()  # models with imported runs, and those downstream, take no rows
        for name, runs in self._runs.items():
            if any(run.origin == "imported" for run in runs) or self._seeded.intersection(self._feeders(name)):
                self._seeded.add(name)
        made = {(run.model, run.row): run for runs in self._runs.values() for run in runs if run.origin == "initial"}
        for row in range(self._size):
            self._follow(row, made)

    def _feeders(self, name: str) -> list[str]:
        return self._system.upstream(name) if self._state.settings.independent is None else []

    def _follow(self, row: int, made: Mapping[tuple[str, Any], Run]) -> None:
        values: dict[str, float] = {}
        lost: set[str] = set()
        for name, model in self._system.models.items():
            if run := made.get((name, row)):
                values |= run.outputs
                if run.status not in ("ok", "pending"):
                    lost.add(name)
            elif name in self._seeded or lost.intersection(self._feeders(name)):
                lost.add(name)
            else:
                self.owed[name] += 1
                known = values | {variable: column[row] for variable, column in self._state.design[name].items()}
                if all(variable in known for variable in model.inputs):
                    inputs = {variable: known[variable] for variable in model.inputs}
                    self.ready.append(Proposed(len(self._state.runs), name, inputs, "initial", row=row))

    def _fewest(self, name: str) -> int:
        """The successful runs that a model needs before its emulator can guide anything."""
        settings, inputs = self._state.settings.for_model(name), len(self._system.models[name].inputs)
        terms = [settings.trend] if isinstance(settings.trend, str) else settings.trend
        size = sum({"constant": 0, "linear": inputs}.get(term, 1) for term in terms)
        size += inputs + 1 if settings.prior == "reference" else 0  # its information matrix must have full rank
        return size + (2 if self._size == 2 else 3)

    def _usable(self, name: str) -> int:
        counts = [
            sum(output in run.outputs for run in self._state.good[name]) for output in self._system.models[name].outputs
        ]
        return min((count for count in counts if count), default=0)

    def shortfall(self, name: str) -> int:
        """The runs that this model needs beyond its rows and its pending runs."""
        runs = self._runs[name]
        coming = self.owed[name] + sum(run.status == "pending" for run in runs)
        counted = sum(run.status == "ok" or run.charged for run in runs)
        return max(
            self._fewest(name) - self._usable(name) - coming, self._size - counted if name in self._seeded else 0, 0
        )

    def is_settled(self, name: str) -> bool:
        waiting = any(run.status == "pending" and run.origin == "initial" for run in self._runs[name])
        return not (waiting or self.owed[name] or self.shortfall(name))

    def can_guide(self, name: str) -> bool:
        """Whether enough of the model's design is in for adaptive runs to fill slots that would be idle."""
        return self.is_settled(name) or self._usable(name) >= max(self._fewest(name), self._size / 2)

    def to_fill(self) -> Iterator[str]:
        """The models that are short of runs, and whose inputs can be predicted."""
        for name in self._system.models:
            if self.shortfall(name) and all(self.can_guide(other) for other in self._system.upstream(name)):
                yield name


def fill(system: System, state: State, emulator: LinkedGaSP, name: str, rng: np.random.Generator) -> Proposed | None:
    """The reachable input of this model that is furthest from its runs, away from where runs fail."""
    node = emulator.nodes[name]
    emulated = [variable for variable in node.inputs if variable in system.producers]
    if any(emulator.obstacle(variable) for variable in emulated):
        return None
    points = from_unit(system.inputs, sobol(256, len(system.inputs), rng))
    values = at_means(points, emulator.propagate(points, outputs=emulated))
    tried = tried_by_model(emulator, state) | {name: Tried.of(node, state.of(name), values)}
    distance, fails = tried[name].distance(values), blocked(tried, values)[name]
    best = np.lexsort((distance, ~fails & (distance > SAME)))[-1]
    return Proposed(len(state.runs), name, {v: float(values[v][best]) for v in node.inputs}, "initial")
