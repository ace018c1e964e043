"""What a loop changes in a design. No simulator is sent a wild fixed point of its emulators."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulation import LinkedGaSP, Node, Propagated
from emulation._support import Loop, Solution, surveys

from .._fitting import Array, Columns, inputs_of, readable_runs
from .._record import LoopSummary, Run, State
from .._stored import Field

_STRIDE = 0.5  # of the span that runs have read
_FAR, _THROUGH, _NEAR = 1000.0, 8.0, 2.0  # spans of the first runs: to a solution, through a runaway, and in any case
_ATTRACTS, _HOPELESS = 0.999, 10.0  # gains
_EXPLOSIVE = 2.0  # how much faster the values that a model makes may spread than those that it reads
_MIRRORED = 0.25  # of a value, for a run to count as at it
_CHECKED = 128  # points that are searched for further solutions


def tamed(name: str, variable: Propagated) -> Array:
    """Its mean. In a loop it is at most a stride beyond the runs, and keeps a sign that has never changed.

    A run at most doubles the range in which a number has been read, whatever has been made of it.
    """
    mean = variable.moments.mean
    for solution in (each for each in variable.solutions[-1:] if name in each.loop.seen):
        loop, (low, high) = solution.loop, solution.loop.seen[name]
        floor, ceiling = low - _STRIDE * loop.spans[name], high + _STRIDE * loop.spans[name]
        is_number = any(name in node.outputs for node in loop.nodes)
        if is_number and variable.encoding.scale == "linear" and (sign := int(0 <= low < high) - int(low < high <= 0)):
            # No run leads across zero to a solution that repels. One at its mirror image must first bear it out.
            across = solution.found & (solution.gains.real.max(axis=1) > 1) & (sign * mean < 0)
            tested = np.abs(loop.read_at.get(name, np.zeros(1)) + mean[:, None]).min(axis=1) < _MIRRORED * np.abs(mean)
            kept = np.maximum(sign * np.where(across, -mean, mean), sign * (low if sign > 0 else high) / 2)
            mean = np.where(across & tested, mean, sign * kept)
        return np.clip(np.clip(mean, floor, ceiling), *widened(loop.read.get(name, ()) if is_number else (), 1))
    return mean


def widened(values: Sequence[float] | Array, spans: float = _NEAR) -> tuple[float, float]:
    """Their range, with so many spans more on each side. With no span there is no limit."""
    if not (len(values) and (span := np.ptp(values))):
        return -np.inf, np.inf
    return min(values) - spans * span, max(values) + spans * span


def between(state: State, model: str, name: str, made: Array, rng: np.random.Generator) -> Array:
    """Values for a model to read with no emulator: part of the way from those that it has read to these.

    They keep near its runs, or each run could feed the next a wilder value.
    """
    runs = [run for run in state.of(model) if run.stands and not state.off_scale({name: run.inputs[name]})]
    if not runs:
        return made
    read = np.array([run.inputs[name] for run in runs])
    made = np.clip(made, *widened(read, 1))
    if name in state.system.fed_back(model):
        made = np.clip(made, *widened(read[[run.origin != "adaptive" for run in runs]]))
    return made + rng.random(len(made)) * (rng.choice(read, len(made)) - made)


def _numbers(state: State, runs: Sequence[Run], node: Node, name: str) -> Array:
    """What these runs read or made of a variable, on its scale. A field counts by its largest value."""
    values = [value for run in runs if (value := (run.inputs | run.outputs).get(name)) is not None]
    numbers = np.array([value.high if isinstance(value, Field) else value for value in values], dtype=float)
    return node.encodings[name].encode(numbers[node.encodings[name].admits(numbers)], name)


def _is_explosive(state: State, loop: Loop, node: Node) -> bool:
    runs = readable_runs(state, node)
    first = [run for run in runs if run.origin != "adaptive"]

    def growth(names: Iterable[str]) -> list[float]:
        pairs = [[_numbers(state, each, node, name) for each in (first, runs)] for name in names]
        return [np.ptp(now) / np.ptp(then) for then, now in pairs if len(then) and np.ptp(then)]

    read = growth(name for name in node.inputs if state.system.producers.get(name) in loop.models)
    made = growth(name for name in node.outputs if any(name in other.inputs for other in loop.nodes))
    return max(made, default=0) > _EXPLOSIVE * max(read, default=np.inf)


@dataclass(frozen=True, slots=True)
class Reach:
    """How far a design may follow its loops. It goes by the first runs, so that later ones cannot lead it on and on."""

    first: dict[str, Array]  # the values that those runs read, of each number that is fed back
    explosive: set[str]  # the loops that have answered further runs with ever wilder values

    @classmethod
    def of(cls, state: State, emulator: LinkedGaSP) -> "Reach":
        first: dict[str, Array] = {}
        members = [(loop, node) for loop in emulator.loops for node in loop.nodes]
        for loop, node in members:
            runs = [run for run in readable_runs(state, node) if run.origin != "adaptive"]
            x = node.columns(inputs_of(state, node, runs))
            minor = {column for name in node.readings for column in node.columns_of(name)[1:]}
            first |= {v: x[:, k] for k, v in loop.reads[node.name].items() if v in loop.fed_back and v not in minor}
        return cls(first, {loop.name for loop, node in members if _is_explosive(state, loop, node)})

    def _within(self, solution: Solution, spans: float) -> NDArray[np.bool_]:
        spans = _NEAR if solution.loop.name in self.explosive else spans
        ends = {name: widened(self.first[name], spans) for name in solution.values if name in self.first}
        return np.all(
            [(low <= solution.values[v]) & (solution.values[v] <= high) for v, (low, high) in ends.items()], axis=0
        )

    def open(self, solution: Solution) -> NDArray[np.bool_]:
        """Where a run is of use: at a solution, or on the way to where there may be one."""
        gain = solution.gains.real.max(axis=1)
        return np.where(
            solution.found | (gain < _ATTRACTS),
            self._within(solution, _FAR),
            (gain < _HOPELESS) & self._within(solution, _THROUGH),
        )

    def ahead(self, known: Mapping[str, Propagated]) -> dict[str, float]:
        """For each variable, the share of the points at which runs have yet to get to a solution that attracts."""

        def is_ahead(solution: Solution) -> NDArray[np.bool_]:
            return (
                ~solution.found & solution.outside & (solution.gains.real.max(axis=1) < _ATTRACTS) & self.open(solution)
            )

        return {
            name: float(np.any(list(map(is_ahead, v.solutions)), axis=0).mean())
            for name, v in known.items()
            if v.solutions
        }

    def lost(self, known: Mapping[str, Propagated]) -> list[Loop]:
        """The loops that are beyond it somewhere."""
        solutions = dict.fromkeys(each for variable in known.values() for each in variable.solutions)
        return [solution.loop for solution in solutions if not (solution.found & self.open(solution)).all()]

    def closed(self, emulator: LinkedGaSP, known: Mapping[str, Propagated]) -> dict[str, NDArray[np.bool_]]:
        """For each model in or after a loop, where no run of it is of use."""
        closed = {}
        for name, node in emulator.nodes.items() if emulator.loops else ():
            solutions = dict.fromkeys(each for v in node.inputs if v in known for each in known[v].solutions)
            if uses := [self.open(each) if name in each.loop.models else each.found for each in solutions]:
                closed[name] = ~np.all(uses, axis=0)
        return closed


def summaries(points: Columns, known: Mapping[str, Propagated]) -> list[LoopSummary]:
    found = []
    for survey in surveys(known, _CHECKED):
        gain: Any = survey.gain[survey.solved]
        found.append(
            LoopSummary(
                models=list(survey.solution.loop.models),
                gain=(float(gain.min()), float(gain.max())) if len(gain) else None,
                unsolved=float(np.mean(survey.reached & ~survey.solved)),
                several=float(survey.several.mean()),
                remarks=survey.remarks(points),
            )
        )
    return found
