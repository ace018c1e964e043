"""Keeping a count's scatter out of the variance that runs can remove.

What is not linear in a formula's variance is shared among its errors by their effects. A count's scatter is far from
linear, and grows with its rate, so the rate's error would get a share that no run can remove. That variance is mostly
the joint effect of two errors, which runs remove only if neither is noise. So the share of the runs is squared.
"""

from dataclasses import replace

from .._formulas import CloudSpread
from .._propagated import Propagated
from .._variance_terms import ratio


def with_scatter_as_noise(variable: Propagated) -> Propagated:
    """Return a formula's output with more of its variance counted as noise, if it is or reads a random count."""
    spread = variable.spread
    if not (isinstance(spread, CloudSpread) and any(step.formula.smooth_program for step in spread.chain.steps)):
        return variable
    of_source = dict(variable.source_noise_fractions)
    of_variance = dict(variable.noise_fractions)
    noise_share = sum(of_source.values())
    for model, fraction in variable.source_fractions.items():
        moved = noise_share * (fraction - of_source.get(model, 0.0))
        of_source[model] = of_source.get(model, 0.0) + moved
        of_variance[model] = of_variance.get(model, 0.0) + moved * ratio(variable.source, variable.moments.variance)
    return replace(variable, noise_fractions=of_variance, source_noise_fractions=of_source)
