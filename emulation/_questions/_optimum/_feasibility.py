"""The probability that the real system meets all the constraints together, at the emulator's optimum."""

from collections.abc import Iterator

import numpy as np

from ..._numerics import Array
from ..._sampling import (
    StratifiedNormals,
    can_draw_through_graph,
    draws_averaged_over_noise,
    draws_through_graph,
    independent_errors,
    is_chain_of_scalars,
    is_class,
)
from ._quantities import term_values
from ._search import ACCEPTED_VIOLATION, SearchResult

# The draws are stratified. So the sampling error is at most 0.4%, and far less if one source of error decides.
_DRAWS = 2**14
# Through a noisy model each draw takes several runs, so there are fewer, with a sampling error of at most 0.8%.
_NOISY_DRAWS = 2**12
# A margin that is this share of its scale below zero is so only by rounding.
_ROUNDING = 1e-10


def chance_feasible(found: SearchResult, rng: np.random.Generator) -> float:
    """Count the joint draws of the emulator's error in which the whole condition holds.

    An equality could hold in no draw, so it counts as met if the emulator's mean meets it.
    """
    problem = found.scaled.problem
    mean = found.optima.mean[0]
    # A search ends on a boundary only to a tolerance. What it left is not held against the draws.
    is_on_boundary = np.abs(mean) <= ACCEPTED_VIOLATION * found.scaled.scale
    slack = np.where(is_on_boundary, np.maximum(-mean, 0), 0.0) + _ROUNDING * found.scaled.scale
    alternatives = [
        alternative._replace(equalities=[])
        for alternative, passes in zip(problem.alternatives, problem.passes(found.best_inputs)[0], strict=True)
        if passes and is_on_boundary[alternative.equalities].all()
    ]
    if not problem.margins:
        return 1.0
    held = [
        np.any([alternative.holds(values, slack) for alternative in alternatives], axis=0)
        for values in _draws_at_best(found, StratifiedNormals(rng))
    ]
    return float(np.concatenate(held).mean())


def _draws_at_best(found: SearchResult, rng: np.random.Generator) -> Iterator[Array]:
    """Yield batches (quantities, draws) of joint draws at the best point."""
    problem = found.scaled.problem
    emulator = problem.emulator
    point = found.best_inputs
    # Draws through the graph give no latents, from which a class or a bound is read here.
    reads_latents = any(quantity.latents for quantity in problem.quantities)
    reads_class = any(is_class(emulator, name) for name in problem.variables)
    if can_draw_through_graph(emulator, problem.variables) and not (reads_latents or reads_class):
        for variables in draws_through_graph(emulator, point, problem.variables, _DRAWS, rng):
            yield problem.of_terms(term_values(problem.quantities, point | variables))
    elif is_chain_of_scalars(emulator, problem.variables):
        variables = draws_averaged_over_noise(emulator, point, problem.variables, _NOISY_DRAWS, rng)
        yield problem.of_terms(term_values(problem.quantities, point | variables))
    else:
        known = emulator.propagate(point, outputs=problem.variables)
        yield problem.draws(point, known, independent_errors(known, _DRAWS, rng))[:, 0]
