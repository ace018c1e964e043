"""The limits on what is sent round a loop, so that no simulator gets a wild fixed point of poor emulators.

A loop's gain is the factor by which one sweep multiplies a small error. A solution with a gain below 1 attracts.
A span is the range of the values that runs have had.

A field is a variable that is an array. A use is a simulator's place in the graph.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from emulation import LinkedGaSP, Node, Propagated
from emulation._support import Loop, Solution

from ..._fitting import Array, Columns, inputs_of, readable_runs, simulator_name
from ..._record import Run, State, as_used
from ..._stored import Field
from ._formulas import formula_value
from ._latent_fields import formula_making
from ._latents import after_latent_outputs, as_read, latent_outputs, read_out
from ._points import Flags

# One run may go this many spans beyond all that runs have read or made of a variable.
_STRIDE = 0.5
# It may go this many spans beyond what they have read, and so at most doubles that range.
_STRIDE_FROM_READ = 1

# The design follows a loop for this many spans of its first runs. A solution further away needs a better guess.
_SPANS_TO_A_SOLUTION = 1000.0
# It follows a runaway for only this many, in case there is a solution beyond it.
_SPANS_THROUGH_A_RUNAWAY = 8.0
# It may always go this far, even once the models answer with ever wilder values.
_SPANS_IN_ANY_CASE = 2.0

# A gain must be this clearly below 1 to show that iteration is on its way to a solution. At 1 it may drift for ever.
_ATTRACTING_GAIN = 0.999
# A runaway with this gain is not followed at all.
_HOPELESS_GAIN = 10.0
# A loop is explosive if the values that one of its models makes spread this many times faster than those it reads.
_EXPLOSIVE_GROWTH = 2.0
# A run within this fraction of a value's mirror image about zero counts as being at it.
_AT_MIRROR_IMAGE = 0.25


def at_means(emulator: LinkedGaSP, points: Columns, known: Mapping[str, Propagated]) -> Columns:
    """The system's inputs, with every emulated variable at its latent mean, in natural units.

    The variables of a loop are kept near its runs. A formula's output is what the formula gives at those values,
    and so is an output that is read off latent GPs. The models after such an output are predicted at its value.
    """
    values = points | {name: each.encoding.decode(_bounded_mean(name, each)) for name, each in known.items()}
    read_off_latents = latent_outputs(emulator, known)
    after = after_latent_outputs(emulator, known)

    def value_of(output: str) -> Array:
        return as_read(
            emulator, output, within_stride(emulator, output, known[output], read_out(emulator, output, values))
        )

    # In a loop, a formula may come before an output that it reads.
    values |= {name: value_of(name) for name in read_off_latents if known[name].solutions}
    for name, variable in known.items():
        node = emulator.producer(name)
        if formula_making(emulator, name):
            values[name] = formula_value(emulator, name, values, known)
        elif name in read_off_latents:
            values[name] = value_of(name)
        elif name in after and emulator[name].scalar:
            values[name] = variable.encoding.decode(node.all_parts[name].mean(node.columns(values)))
    return values


def within_stride(emulator: LinkedGaSP, output: str, variable: Propagated, values: Array) -> Array:
    """These natural values of a latent output, at most a stride beyond those that the models of its loop have read."""
    encoding = emulator.encoding(output)
    if not variable.solutions or encoding.choices or encoding.period:  # which cannot run away
        return values
    ends = _widened(variable.solutions[-1].loop.read.get(output, ()), _STRIDE_FROM_READ)
    return np.clip(values, *encoding.decode(ends)) if np.isfinite(ends).all() else values


def _bounded_mean(name: str, variable: Propagated) -> Array:
    """The variable's latent mean. In a loop it is at most a stride beyond the runs, and keeps an unchanging sign."""
    mean = variable.moments.mean
    if not variable.solutions or name not in variable.solutions[-1].loop.seen:
        return mean
    solution = variable.solutions[-1]
    loop = solution.loop
    is_whole_output = any(name in node.outputs for node in loop.nodes)  # and not a score of a field
    if is_whole_output and variable.encoding.output_law.is_identity:
        mean = _with_sign_kept(name, mean, solution)

    low, high = loop.seen[name]
    stride = _STRIDE * loop.spans[name]
    mean = np.clip(mean, low - stride, high + stride)
    if is_whole_output:
        mean = np.clip(mean, *_widened(loop.read.get(name, ()), _STRIDE_FROM_READ))
    return mean


def _with_sign_kept(name: str, mean: Array, solution: Solution) -> Array:
    """The mean of a variable of a loop. If all its runs have had one sign, it goes at most half way from them to zero.

    No run leads across zero to a solution that repels. A run at that solution's mirror image must first bear it out.
    """
    loop = solution.loop
    low, high = loop.seen[name]
    if 0 <= low < high:
        sign = 1
        nearest_zero = low
    elif low < high <= 0:
        sign = -1
        nearest_zero = high
    else:
        return mean
    repels_across_zero = solution.found & (_largest_gain(solution) > 1) & (sign * mean < 0)
    from_mirror_image = np.abs(loop.read_at.get(name, np.zeros(1)) + mean[:, None]).min(axis=1)
    is_borne_out = from_mirror_image < _AT_MIRROR_IMAGE * np.abs(mean)
    size = np.maximum(sign * np.where(repels_across_zero, -mean, mean), sign * nearest_zero / 2)
    return np.where(repels_across_zero & is_borne_out, mean, sign * size)


def can_be_between(state: State, name: str) -> bool:
    """Whether a variable can have any value between two of its own. A class, a count or one that jumps cannot."""
    declared = state.system.declared.get(name)
    return declared is None or declared.kind.keys() <= {"low", "high"}


def part_way_to(state: State, use: str, name: str, made: Array, rng: np.random.Generator) -> Array:
    """Values of a loop's variable for a use to read when there is no emulator to go by.

    Each lies a random part of the way from a value that the use has read to one that other runs `made`. They keep near
    its runs, or each run could feed the next a wilder value.
    """
    runs = as_used(state.system, use, state.runs_of(simulator_name(state.system, use)))
    runs = [run for run in runs if run.stands and not state.off_scale_reasons({name: run.inputs[name]})]
    if not (runs and can_be_between(state, name)):
        return made
    read = np.array([run.inputs[name] for run in runs])
    made = np.clip(made, *_widened(read, _STRIDE_FROM_READ))
    if name in state.system.fed_back(use):
        read_at_first = read[[run.origin != "adaptive" for run in runs]]
        made = np.clip(made, *_widened(read_at_first, _SPANS_IN_ANY_CASE))
    fractions = rng.random(len(made))
    return made + fractions * (rng.choice(read, len(made)) - made)


@dataclass(frozen=True, slots=True)
class LoopLimits:
    """How far a design may follow its loops. It goes by the first runs, so that later ones cannot lead it on and on."""

    first_read: dict[str, Array]  # the latent values that those runs read, of each number that is fed back
    explosive: set[str]  # the names of the loops that have answered further runs with ever wilder values

    @classmethod
    def of(cls, state: State, emulator: LinkedGaSP) -> "LoopLimits":
        first_read: dict[str, Array] = {}
        explosive = set()
        for loop in emulator.loops:
            for node in loop.nodes:
                if not node.kind.has_runs:
                    continue
                as_declared = emulator.nodes[node.name]  # which reads an angle, and not its cosine and sine
                runs = readable_runs(state, as_declared)
                first_runs = [run for run in runs if run.origin != "adaptive"]
                first_read |= _fed_back_in(state, loop, as_declared, first_runs)
                if _is_explosive(state, loop, node, first_runs, runs):
                    explosive.add(loop.name)
        return cls(first_read, explosive)

    def allows(self, solution: Solution) -> Flags:
        """Where a run is of use: at a solution, or on the way to where there may be one."""
        gain = _largest_gain(solution)
        return np.where(
            solution.found | (gain < _ATTRACTING_GAIN),
            self._is_within(solution, _SPANS_TO_A_SOLUTION),
            (gain < _HOPELESS_GAIN) & self._is_within(solution, _SPANS_THROUGH_A_RUNAWAY),
        )

    def ruled_out(self, emulator: LinkedGaSP, known: Mapping[str, Propagated]) -> dict[str, Flags]:
        """For each use in or after a loop, the points at which no run should be made for it."""
        if not emulator.loops:
            return {}
        ruled_out = {}
        for use, node in emulator.nodes.items():
            solutions = solutions_of(known[name] for name in node.inputs if name in known)
            # A run inside a loop helps to find its solution. One after it must wait until that is found.
            useful = [
                self.allows(solution) if use in solution.loop.models else solution.found for solution in solutions
            ]
            if useful:
                ruled_out[use] = ~np.all(useful, axis=0)
        return ruled_out

    def share_unreached(self, known: Mapping[str, Propagated]) -> dict[str, float]:
        """For each variable in or after a loop, the share of points at which runs are on their way to a solution."""
        shares = {}
        for name, variable in known.items():
            if variable.solutions:
                unreached = np.any([self._is_unreached(solution) for solution in variable.solutions], axis=0)
                shares[name] = float(unreached.mean())
        return shares

    def unsolved_loops(self, known: Mapping[str, Propagated]) -> list[Loop]:
        """The loops that have no solution within these limits at some point."""
        solutions = solutions_of(known.values())
        return [solution.loop for solution in solutions if not (solution.found & self.allows(solution)).all()]

    def _is_unreached(self, solution: Solution) -> Flags:
        """Where a solution that attracts seems to lie beyond the runs, and the design may follow it."""
        attracts = _largest_gain(solution) < _ATTRACTING_GAIN
        return ~solution.found & solution.outside & attracts & self.allows(solution)

    def _is_within(self, solution: Solution, spans: float) -> Flags:
        """Where all that is fed back lies within so many spans of the first runs."""
        if solution.loop.name in self.explosive:
            spans = _SPANS_IN_ANY_CASE
        within = [np.ones(len(solution.found), dtype=bool)]
        for name, values in solution.values.items():
            if name in self.first_read:
                low, high = _widened(self.first_read[name], spans)
                within.append((low <= values) & (values <= high))
        return np.all(within, axis=0)


def solutions_of(variables: Iterable[Propagated]) -> list[Solution]:
    """The solutions of the loops that these variables are in or after, each once."""
    return list(dict.fromkeys(solution for variable in variables for solution in variable.solutions))


def _largest_gain(solution: Solution) -> Array:
    return solution.gains.real.max(axis=1)


def _widened(values: Sequence[float] | Array, spans: float) -> tuple[float, float]:
    """The range of these values, with so many spans more on each side. With no span there is no limit."""
    span = np.ptp(values) if len(values) else 0.0
    if not span:
        return -np.inf, np.inf
    return min(values) - spans * span, max(values) + spans * span


def _fed_back_in(state: State, loop: Loop, node: Node, runs: Sequence[Run]) -> dict[str, Array]:
    """The latent values that these runs read of what is fed back to the node. A field counts by its first score."""
    x = node.columns(inputs_of(state, node, runs))
    minor_scores = {column for field in node.readings for column in node.columns_of(field)[1:]}
    links = loop.reads[node.name]
    return {name: x[:, k] for k, name in links.items() if name in loop.fed_back and name not in minor_scores}


def _is_explosive(state: State, loop: Loop, node: Node, first_runs: Sequence[Run], runs: Sequence[Run]) -> bool:
    """Whether, since the first runs, what the node gives its loop has spread much faster than what it reads of it."""

    def growths(names: Iterable[str]) -> list[float]:
        found: list[float] = []
        for name in names:
            if node.encodings[name].choices or node.encodings[name].period:  # which cannot run away
                continue
            at_first = _latent_values(first_runs, node, name)
            if len(at_first) and np.ptp(at_first):
                found.append(np.ptp(_latent_values(runs, node, name)) / np.ptp(at_first))
        return found

    read = growths(name for name in node.inputs if state.system.producers.get(name) in loop.models)
    made = growths(name for name in node.outputs if any(name in other.inputs for other in loop.nodes))
    return max(made, default=0) > _EXPLOSIVE_GROWTH * max(read, default=np.inf)


def _latent_values(runs: Sequence[Run], node: Node, name: str) -> Array:
    """What these runs read or made of a variable, on its scale. A field counts by its largest value."""
    values = [run.outputs.get(name, run.inputs.get(name)) for run in runs]
    sizes = [value.high if isinstance(value, Field) else value for value in values if value is not None]
    numbers = np.array(sizes, dtype=float)
    encoding = node.encodings[name]
    return encoding.encode(numbers[encoding.admits(numbers)], name)
