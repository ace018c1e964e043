"""A model must be run on values that spread as those it will read do, and not only at their means.

They spread by noise, and by the doubt over which branch an output takes, such as which side of a jump. That doubt is
the variance of the output's *latents*, the GPs that it is read off.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from emulation import LinkedGaSP, Propagated

from ..._fitting import Array, Columns
from ._formulas import formula_value, links_of, scalar_parts_read
from ._latent_fields import formula_making
from ._latents import after_latent_outputs, as_read, latent_outputs, read_out
from ._loops import at_means, within_stride

# Candidates reach this many standard deviations from the mean, which covers nearly all real values.
_FURTHEST_DRAW = 3.0
# A latent that is known to this fraction of its range is not drawn. Runs that it alone set apart would be repeats.
_NEGLIGIBLE_DOUBT = 1e-3


def drawn_links(emulator: LinkedGaSP, known: Mapping[str, Propagated]) -> list[str]:
    """The known variables that each candidate has a draw of: the noisy ones that simulators read, and latents."""
    makers = [emulator.producer(variable) for variable in known]
    read = {name for node in makers if node.kind.has_runs for name in node.reads}
    upstream = emulator.upstream(links_of(emulator, known))
    for variable in upstream:
        if not emulator.producer(variable).kind.has_runs:
            read.update(scalar_parts_read(emulator, variable, known))
        elif variable in emulator.producer(variable).latent_fields:
            read.update(name for name, part in emulator.producer(variable).parts(variable).items() if part.scalar)
    noisy = {name for name in known if name in read and name in emulator.producer(name).noisy}
    latents = latents_behind(emulator, [name for name in known if name in upstream])
    return [name for name in known if name in noisy or name in latents]


def latents_behind(emulator: LinkedGaSP, variables: Sequence[str]) -> list[str]:
    """The latents of any of these variables that have them, and that have varied."""
    varied = [name for name in latent_outputs(emulator, variables) if not emulator[name].flat]
    return [part for name in varied for part in emulator.producer(name).parts(name)]


def candidate_draws(emulator: LinkedGaSP, links: Sequence[str], unit: Array) -> dict[str, Array]:
    """Each link's draw in standard deviations, from unit coordinates (n, links).

    Candidates range evenly over noise. A latent is normal, so that they take each branch by its chance.
    """
    latents = latents_behind(emulator, emulator.variables)
    draws = {}
    for name, fraction in zip(links, unit.T, strict=True):
        if name in latents:
            draws[name] = np.clip(ndtri(fraction), -_FURTHEST_DRAW, _FURTHEST_DRAW)
        else:
            draws[name] = _FURTHEST_DRAW * (2 * fraction - 1)
    return draws


def typical_draws(links: Sequence[str], count: int) -> dict[str, Array]:
    """For each link, `count` evenly spaced quantiles of the standard normal, shuffled in the same way each time."""
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(count), (len(links), 1)), axis=1)
    return dict(zip(links, ndtri((ranks + 0.5) / count), strict=True))


def with_draws(
    emulator: LinkedGaSP, points: Columns, known: Mapping[str, Propagated], draws: Mapping[str, Array]
) -> Columns:
    """The values of `at_means`, with each link moved by its `draws` times the standard deviation of its noise.

    A latent moves by its whole standard deviation. Every variable downstream is predicted again from the moved values.
    """
    central = at_means(emulator, points, known)
    if not draws:
        return central
    values = dict(central)
    read_off_latents = latent_outputs(emulator, known)
    latents = latents_behind(emulator, read_off_latents)
    after = after_latent_outputs(emulator, known)
    for name, variable in known.items():
        if formula_making(emulator, name):
            values[name] = formula_value(emulator, name, values, known)
        elif name in read_off_latents:
            values[name] = _drawn_output(emulator, name, variable, values, central)
        elif name in latents:
            values[name] = _drawn_latent(emulator, name, variable, values, draws.get(name, 0.0), name in after)
        elif emulator[name].scalar and (variable.noise_fractions or name in after):
            values[name] = _drawn_number(emulator, name, variable, values, draws.get(name, 0.0))
    return values


def _drawn_number(emulator: LinkedGaSP, name: str, variable: Propagated, values: Columns, draw: Array | float) -> Array:
    """A number that a GP predicts from these values of its inputs, with a draw of its noise."""
    model = emulator[name]
    predicted = model.predict(emulator.producer(name).columns(values))
    moved = predicted.mean + draw * np.sqrt(predicted.noise)
    # A simulator is not sent a more extreme value than has been seen, such as a count below zero.
    lowest = np.minimum(model.y.min(), variable.moments.mean)
    highest = np.maximum(model.y.max(), variable.moments.mean)
    return variable.encoding.decode(np.clip(moved, lowest, highest))


def _drawn_latent(
    emulator: LinkedGaSP, name: str, variable: Propagated, values: Columns, draw: Array | float, inputs_moved: bool
) -> Array:
    """A latent with a draw of its error and its noise."""
    model = emulator[name]
    if inputs_moved or variable.solutions:  # a poor loop's linked variance is no guide to what its models will give
        predicted = model.predict(emulator.producer(name).columns(values))
        mean = predicted.mean if inputs_moved else variable.encoding.encode(values[name], name)
        sd = np.sqrt(predicted.variance)
    else:
        mean = variable.moments.mean
        sd = np.sqrt(variable.moments.variance)
    return variable.encoding.decode(mean + draw * np.where(sd > _NEGLIGIBLE_DOUBT * np.ptp(model.y), sd, 0.0))


def _drawn_output(emulator: LinkedGaSP, name: str, variable: Propagated, values: Columns, central: Columns) -> Array:
    """A latent output at these values of its latents. It is no more extreme than its runs, or its central value."""
    model = emulator.producer(name).latent_outputs[name]
    if model.kind.encoding.period:  # an angle has no extremes
        return as_read(emulator, name, read_out(emulator, name, values))
    seen = model.kind.decode(model.y)
    at_centre = read_out(emulator, name, central)
    drawn = np.clip(read_out(emulator, name, values), np.fmin(seen.min(), at_centre), np.fmax(seen.max(), at_centre))
    return as_read(emulator, name, within_stride(emulator, name, variable, drawn))
