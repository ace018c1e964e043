"""When a stochastic simulator is run again at earlier inputs. Such a replicate costs a fit no more than one run."""

import numpy as np

from emulation import Node
from emulation._support import LatentOutput, Part, error_sources
from simulators import Choice

from ..._fitting import Array, Columns, inputs_of, is_lost, observed_models
from ..._record import Run, State
from ._standing import standing_runs

# Above this correlation between the emulator's errors at two inputs, a run at one is as good as a run at the other.
_ALIKE = 0.98
# A floor on spans and variances, which only keeps a division from being by zero.
_TINY = 1e-300


def is_stochastic(state: State, node: Node) -> bool:
    """Whether a second run at the same inputs would tell anything new."""
    models = observed_models(node)
    if any(model.stochastic for model in models):
        return True
    if not state.system.simulator_of(node.name).seed:
        return False
    # A simulator with a seed is taken to be stochastic, until replicates agree and the fit finds no noise either.
    return bool(node.noisy) or any(model.flat or not _has_replicates(_telling_inputs(model)) for model in models)


def _telling_inputs(model: Part | LatentOutput) -> Array:
    """The inputs of the runs that would show any noise best. Replicates on a bound agree even if there is some."""
    if not isinstance(model, LatentOutput):
        return model.x
    is_plain = model.kind.plain_runs(model.runs)
    return model.x[is_plain] if is_plain.any() else model.x


def runs_to_repeat(state: State, node: Node, values: Columns) -> dict[int, Run]:
    """For any row of these new inputs that has one, an earlier run that is as good to make again.

    A simulator that has never been repeated gets a replicate for the first row anyway, since nothing else tells noise
    so surely. One that is not stochastic gets none.
    """
    if not (node.outputs and is_stochastic(state, node)):
        return {}
    runs = [run for run in standing_runs(state, node) if not is_lost(state, run)]
    can_repeat = np.array([_is_at_listed_values(state, node, run) for run in runs], dtype=bool)
    if not can_repeat.any():
        return {}
    earlier = node.columns(inputs_of(state, node, runs))
    new = node.columns(values)
    if not _has_replicates(earlier):
        spans = np.maximum(np.ptp(earlier, axis=0), _TINY)
        distances = np.square((earlier - new[0]) / spans).sum(axis=1)
        return {0: runs[np.flatnonzero(can_repeat)[distances[can_repeat].argmin()]]}
    likeness = np.where(can_repeat[:, None], _likeness(node, earlier, new), 0.0)
    return {row: runs[to_runs.argmax()] for row, to_runs in enumerate(likeness.T) if to_runs.max() > _ALIKE}


def _is_at_listed_values(state: State, node: Node, run: Run) -> bool:
    """Whether a run can be made again. An imported one may lie between the values of an ordered choice."""
    spans = {name: state.system.inputs.get(name) for name in node.inputs}
    return all(span.covers(run.inputs[name]) for name, span in spans.items() if isinstance(span, Choice))


def _has_replicates(x: Array) -> bool:
    return len(np.unique(x, axis=0)) < len(x)


def _likeness(node: Node, earlier: Array, new: Array) -> Array:
    """How alike (m, n) the errors are at earlier inputs (m, p) and new ones (n, p), by the source that differs most."""
    likeness = np.full((len(earlier), len(new)), np.inf)
    for source in error_sources([node]).values():
        there = source.predict(earlier)
        here = source.predict(new)
        variance_there = np.maximum(there.variance - there.noise, _TINY)
        variance_here = np.maximum(here.variance - here.noise, _TINY)
        # The covariance over the larger variance falls if the errors differ in either pattern or size.
        larger = np.maximum(variance_there[:, None], variance_here)
        likeness = np.minimum(likeness, source.covariance(earlier, new) / larger)
    return likeness
