"""A model that reads a noisy variable must be run on values that spread as the noise does, and not only at its mean."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from emulation import LinkedGaSP, Propagated

from ..._fitting import Array, Columns
from ._formulas import formula_value, links_of, scalar_parts_read
from ._loops import at_means

# Candidates reach this many standard deviations of noise from the mean, which covers nearly all real values.
_FURTHEST_NOISE = 3.0


def noisy_links(emulator: LinkedGaSP, known: Mapping[str, Propagated]) -> list[str]:
    """Those of the known variables that have noise of their own, and that a simulator reads, perhaps by a formula."""
    makers = [emulator.producer(variable) for variable in known]
    read = {name for node in makers if node.kind.has_runs for name in node.reads}
    for variable in emulator.upstream(links_of(emulator, known)):
        if not emulator.producer(variable).kind.has_runs:
            read.update(scalar_parts_read(emulator, variable, known))
    return [name for name in known if name in read and name in emulator.producer(name).noisy]


def candidate_noise(links: Sequence[str], unit: Array) -> dict[str, Array]:
    """Each link's noise in standard deviations, from unit coordinates (n, links). Candidates range over it evenly."""
    return dict(zip(links, _FURTHEST_NOISE * (2 * unit.T - 1), strict=True))


def typical_noise(links: Sequence[str], count: int) -> dict[str, Array]:
    """For each link, `count` evenly spaced quantiles of the standard normal, shuffled in the same way each time."""
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(count), (len(links), 1)), axis=1)
    return dict(zip(links, ndtri((ranks + 0.5) / count), strict=True))


def with_noise(
    emulator: LinkedGaSP, points: Columns, known: Mapping[str, Propagated], draws: Mapping[str, Array]
) -> Columns:
    """The values of `at_means`, with each noisy link moved by its `draws` times the standard deviation of its noise.

    Every variable downstream of a link is predicted again from the moved values.
    """
    values = at_means(emulator, points, known)
    if not draws:
        return values
    for name, variable in known.items():
        if not emulator.producer(name).kind.has_runs:
            values[name] = formula_value(emulator, name, values, known)
            continue
        model = emulator[name]
        if not (variable.noise_fractions and model.scalar):
            continue
        predicted = model.predict(emulator.producer(name).columns(values))
        moved = predicted.mean + draws.get(name, 0.0) * np.sqrt(predicted.noise)
        # A simulator is not sent a more extreme value than has been seen, such as a count below zero.
        lowest = np.minimum(model.y.min(), variable.moments.mean)
        highest = np.maximum(model.y.max(), variable.moments.mean)
        values[name] = variable.encoding.decode(np.clip(moved, lowest, highest))
    return values
