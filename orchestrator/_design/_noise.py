"""What noise changes in a design: models downstream are run on noisy values, and a stochastic model is run again."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from emulation import LinkedGaSP, Node, Propagated

from .._record import Run, State
from ._data import inputs_of
from ._space import Array, Columns
from ._tried import at_means, is_lost, is_stochastic, standing

_FURTHEST = 3.0  # standard deviations
_ALIKE = 0.98  # the correlation of two runs' errors, above which one is as good as the other


def noisy_links(emulator: LinkedGaSP, known: Mapping[str, Propagated]) -> list[str]:
    """The variables with noise of their own that another model reads."""
    read = {name for variable in known for name in emulator.producer(variable).reads}
    return [name for name in known if name in read and name in emulator.producer(name).noisy]


def candidate_noise(links: Sequence[str], unit: Array) -> dict[str, Array]:
    """Standard normal values that candidates range over evenly."""
    return dict(zip(links, _FURTHEST * (2 * unit.T - 1), strict=True))


def typical_noise(links: Sequence[str], count: int) -> dict[str, Array]:
    """Standard normal values, evenly spread, and the same each time."""
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(count), (len(links), 1)), axis=1)
    return dict(zip(links, ndtri((ranks + 0.5) / count), strict=True))


def with_noise(
    emulator: LinkedGaSP, points: Columns, known: Mapping[str, Propagated], draws: Mapping[str, Array]
) -> Columns:
    """As `at_means`, with each noisy link moved by its draws times its noise, and all that follows from that."""
    values = at_means(points, known)
    noisy = (name for name, variable in known.items() if draws and variable.noise_fractions)
    for name in (name for name in noisy if emulator[name].y.ndim == 1):
        gp, predicted = emulator[name], emulator[name].predict(emulator.producer(name).columns(values))
        centre = known[name].moments.mean
        moved = predicted.mean + draws.get(name, 0.0) * np.sqrt(predicted.noise)
        # A simulator is not sent a more extreme value than has been seen, such as a count below zero.
        within = np.clip(moved, np.minimum(gp.y.min(), centre), np.maximum(gp.y.max(), centre))
        values[name] = known[name].encoding.decode(within)
    return values


def run_to_repeat(state: State, node: Node, values: Columns) -> Run | None:
    """An earlier run of a stochastic model that is as good as one at these values, and costs a fit nothing more.

    A model with a seed that has never been repeated gets a replicate anyway: nothing else tells noise so surely.
    """
    runs = [run for run in standing(state, node) if not is_lost(state, run)]
    if not (runs and node.outputs and is_stochastic(state, node)):
        return None
    earlier, here = node.columns(inputs_of(state, node, runs)), node.columns(values)
    if len(np.unique(earlier, axis=0)) == len(earlier):
        return runs[np.square((earlier - here) / np.maximum(np.ptp(earlier, axis=0), 1e-300)).sum(axis=1).argmin()]
    likeness = np.full(len(runs), np.inf)
    for gp in node.gasps.values():
        there, own = (np.maximum(p.variance - p.noise, 1e-300) for p in map(gp.predict, (earlier, here)))
        # The covariance over the larger variance falls if the errors differ in either pattern or size.
        likeness = np.minimum(likeness, gp.covariance(earlier, here)[:, 0] / np.maximum(there, own))
    return runs[likeness.argmax()] if likeness.max() > _ALIKE else None


def fresh_seed(state: State) -> int:
    """For the next run. It is positive, fits 32 signed bits, and no run of this campaign has had it."""
    rng, used = (
        np.random.default_rng([state.settings.seed, 4, len(state.runs)]),
        {s for run in state.runs for s in run.seed.values()},
    )
    while (seed := int(rng.integers(1, 2**31))) in used:
        pass
    return seed
