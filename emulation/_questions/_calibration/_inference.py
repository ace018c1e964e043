"""Sampling the posterior by Markov chain Monte Carlo.

Tempering spreads the walkers over every mode in its right proportion, and emcee's ensemble goes on from there.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.special import ndtri

from ..._arguments import as_count, as_seed
from ..._errors import EmulationError, EmulationWarning
from ..._graph import LinkedGaSP
from ..._lazy import xr
from ..._numerics import Array
from ..._result_names import marked, part_names
from ..._sampling import Distributions, Points, draw_seed
from .._common import TINY
from .._failing import with_success
from ._measured import observation_model
from ._posterior import Posterior

# An ensemble's moves go by the other walkers, so by default there are at least this many, and this many an unknown.
_LEAST_CHAINS = 64
_CHAINS_PER_UNKNOWN = 4
# Tempering has at least this many particles, and this many a chain, so that the chains start at different points.
_LEAST_PARTICLES = 2048
_PARTICLES_PER_CHAIN = 8
# Metropolis moves at each stage of tempering.
_TEMPERING_MOVES = 4

# The chains first take this many steps. Their length is then doubled until they converge, or reach the most.
_FIRST_STEPS = 300
_MOST_STEPS = 4800
# One step in this many is burn-in. That is few, since the walkers start in the posterior.
_BURN_IN = 5
# The chains have converged when every R-hat is below this, and every effective sample size is above this.
_LARGEST_R_HAT = 1.05
_LEAST_EFFECTIVE = 400
# Below this variance of their normal scores the chains are stuck, and R-hat is infinite.
_STUCK_VARIANCE = 1e-20

# Nothing fits if the best draw misses by more standard deviations than this, as in history matching.
_MISFIT = 3


@dataclass(frozen=True, slots=True, eq=False)
class Chains:
    """Markov chains after their burn-in, with their diagnostics."""

    values: dict[str, NDArray[Any]]  # natural values (chain, step) of the unknowns, and of any fixed input
    r_hat: Array  # (unknowns,)
    effective: Array  # (unknowns,) sample sizes

    @property
    def converged(self) -> bool:
        return bool(self.r_hat.max() < _LARGEST_R_HAT and self.effective.min() > _LEAST_EFFECTIVE)


def infer(
    emulator: LinkedGaSP,
    observed: Mapping[str, Any],
    *,
    error: Mapping[str, Any] | None = None,
    discrepancy: Mapping[str, Any] | None = None,
    distributions: Any = None,
    draws: int = 100,
    chains: int | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Calibrate the inputs against measurements, by sampling their Bayesian posterior with MCMC.

    The measurements' errors are normal in natural units. The emulator's own variance is added to theirs, with its
    correlations. The chains are lengthened until every R-hat is below 1.05 and every effective sample size is above
    400, or until they have 4,800 steps.

    A number that a formula makes has the likelihood of its own distribution, kinks included. Each cell of a field that
    a formula makes is taken as normal, which is rough where a kink is in doubt.

    Parameters
    ----------
    emulator
        A ``LinkedGaSP``, such as ``Campaign.emulator``.
    observed
        The measured value of each variable in natural units, such as ``{"height": 1.2}``. Any variable that a model
        produces may be measured. A field is an array, with NaN in each cell that was not measured. A class is one of
        its choices, or a list of those that it may be, and takes no error.
    error
        The standard deviation of each measurement's error, by name and in natural units. The default is zero. For a
        field, give one number or one for each cell.
    discrepancy
        The standard deviation of the difference between each simulated variable and reality, in the same form as
        ``error``. The default is zero.
    distributions
        The prior of each input, as for ``propagate_uncertainty``. A number fixes an input. By default each is uniform
        over its range.
    draws
        The number of evenly spaced draws to keep from each chain. The default is 100, and the least is 4.
    chains
        The number of chains. The default is 64, or 4 for each input that varies if that is more. The least is 4, plus 2
        for each input that varies.
    seed
        The seed of the random numbers. The default is 0.

    Returns
    -------
    xarray.Dataset
        These variables:

        - Each input that is not fixed, along ``chain`` and ``draw``: its posterior draws, in natural units.
        - ``r_hat``, along ``input``: the rank-normalised split R-hat, which is near 1 if the chains agree.
        - ``effective``, along ``input``: the effective sample size, which is at most the number of draws kept.
        - ``success_probability``, with no dimension, if runs have failed: the chance that a run succeeds under the
          posterior. The rest includes the inputs at which runs fail, with a warning if those are over 1%.

    Warns
    -----
    EmulationWarning
        If the chains do not converge, or if no draw comes within three standard deviations of the measurements.

    See Also
    --------
    history_match : Rule inputs out, without a posterior.

    Examples
    --------
    A measurement of 0.25 for x² puts x near 0.5.

    >>> import numpy as np
    >>> from linkgasp import LinkedGaSP, Node, infer
    >>> x = np.linspace(0, 1, 9)
    >>> emulator = LinkedGaSP([Node.fit("f", {"x": x, "y": x**2}, ["x"], ["y"])], domain={"x": (0, 1)})
    >>> posterior = infer(emulator, {"y": 0.25}, error={"y": 0.01})
    >>> round(posterior.x.mean().item(), 2)
    0.5
    """
    prior = Distributions.of(emulator, distributions)
    posterior = Posterior(emulator, prior, observation_model(emulator, observed, error, discrepancy))
    emulator.available(list(observed))
    size = len(posterior.unknowns)
    draws = as_count("draws", draws, least=4)
    chains = max(_LEAST_CHAINS, _CHAINS_PER_UNKNOWN * size) if chains is None else as_count("chains", chains)
    if chains < 2 * size + 4:
        raise EmulationError(f"To infer {size} inputs, the sampler needs at least {2 * size + 4} chains, not {chains}.")

    sampled = run_chains(posterior, chains, draws, np.random.default_rng(as_seed(seed)))
    if not sampled.converged:
        worst = posterior.unknowns[sampled.r_hat.argmax()]
        warnings.warn(
            f'The chains have not converged: for "{worst}", R-hat is {sampled.r_hat.max():.2f}, and the smallest '
            f"effective sample size is {sampled.effective.min():.0f}. The posterior may have several modes, or be very "
            "narrow. Give the observations an error, or use more chains.",
            EmulationWarning,
            stacklevel=2,
        )
    _warn_of_misfit(posterior, {name: values[:, -1] for name, values in sampled.values.items()})
    result = _as_dataset(posterior, sampled, draws)
    return with_success(result, emulator, observed, lambda: _thinned(sampled, draws), "the posterior's draws")


def _thinned(sampled: Chains, draws: int) -> Points:
    """Return about so many draws of each chain, as flat columns."""
    return {name: values[:, :: max(values.shape[1] // draws, 1)].ravel() for name, values in sampled.values.items()}


def run_chains(posterior: Posterior, chains: int, draws: int, rng: np.random.Generator) -> Chains:
    """Run the chains until they converge or reach their limit. Each has at least `draws` steps after its burn-in."""
    import emcee

    particles = posterior.particles(max(_LEAST_PARTICLES, _PARTICLES_PER_CHAIN * chains), _TEMPERING_MOVES, rng)
    posterior, particles = posterior.turned_towards(particles)
    distinct = np.unique(particles, axis=0)
    start = rng.choice(distinct, chains, replace=len(distinct) < chains)
    state = emcee.State(start, random_state=np.random.RandomState(draw_seed(rng)).get_state())
    moves = [
        (emcee.moves.DEMove(), 0.6),
        (emcee.moves.DEMove(gamma0=1.0), 0.1),  # the whole difference between two walkers jumps between modes
        (emcee.moves.DEMove(gamma0=0.1), 0.1),  # and short steps follow a thin or curved posterior
        (emcee.moves.StretchMove(), 0.2),
    ]
    sampler = emcee.EnsembleSampler(chains, len(posterior.unknowns), posterior.log_density, moves=moves, vectorize=True)
    steps = max(_FIRST_STEPS, _BURN_IN * draws // (_BURN_IN - 1))
    while True:
        state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        z = sampler.get_chain(discard=sampler.iteration // _BURN_IN).swapaxes(0, 1)
        sampled = _diagnose_chains(posterior, z)
        if sampled.converged or sampler.iteration >= _MOST_STEPS:
            return sampled
        steps = sampler.iteration


def _diagnose_chains(posterior: Posterior, z: Array) -> Chains:
    """Turn chains z (chain, step, unknowns) into natural values, and diagnose each unknown."""
    points = posterior.prior.at(z.reshape(-1, z.shape[2]))
    values = {name: column.reshape(z.shape[:2]) for name, column in points.items()}
    r_hat, effective = np.array([_r_hat_and_effective_size(values[name]) for name in posterior.unknowns]).T
    return Chains(values, r_hat, effective)


def _r_hat_and_effective_size(draws: NDArray[Any]) -> tuple[float, float]:
    """Return the rank-normalised split R-hat and effective sample size of one unknown's draws (chain, step)."""
    from emcee.autocorr import integrated_time

    codes = np.unique(draws, return_inverse=True)[1].reshape(draws.shape)  # which gives a choice's text an order
    if not codes.any():  # every draw is the same
        return 1.0, float(draws.size)
    ranks = scipy.stats.rankdata(codes).reshape(draws.shape)
    scores = ndtri((ranks - 0.375) / (draws.size + 0.25))  # Blom's normal scores

    steps = draws.shape[1]
    half = steps // 2
    halves = np.vstack(np.split(scores[:, : 2 * half], 2, axis=1))
    within = halves.var(axis=1, ddof=1).mean()
    between = halves.mean(axis=1).var(ddof=1)
    r_hat = np.sqrt(1 - 1 / half + between / within) if within > _STUCK_VARIANCE else np.inf

    moving = scores[np.ptp(codes, axis=1) > 0]
    autocorrelation_time = integrated_time(moving.T[:, :, None], tol=0)[0] if len(moving) else steps
    return float(r_hat), float(draws.size / max(autocorrelation_time, 1.0))


def _warn_of_misfit(posterior: Posterior, points: Points) -> None:
    """Warn if none of these draws fits the observations. A posterior exists even then, and may look sharp."""
    known = posterior.emulator.propagate(points, outputs=posterior.model.variables, warn=True)
    residuals = posterior.model.residuals(points, known)
    misfit = residuals.misfit
    variance = residuals.observation_variance + misfit.variance + misfit.noise
    distance = np.sqrt(np.mean(misfit.mean**2 / np.maximum(variance, TINY), axis=1)).min()
    if distance > _MISFIT:
        warnings.warn(
            f"No inputs fit the observations: the best draw misses them by {distance:.3g} standard deviations. "
            "Check the observed values, their error and discrepancy, and the prior.",
            EmulationWarning,
            stacklevel=3,
        )


def _as_dataset(posterior: Posterior, sampled: Chains, draws: int) -> xr.Dataset:
    """Thin each chain evenly to so many draws, and label them."""
    chains, steps = sampled.values[posterior.unknowns[0]].shape
    kept = np.linspace(0, steps - 1, draws).round().astype(int)
    names = part_names(("chain", "draw", "input", "r_hat", "effective"), posterior.unknowns)
    variables: dict[str, tuple[Any, ...]] = {
        axis.name: ((names["chain"], names["draw"]), sampled.values[axis.name][:, kept], axis.encoding.attrs)
        for axis in posterior.prior.region.axes
        if axis.name in posterior.unknowns
    }
    diagnostics = {"r_hat": sampled.r_hat, "effective": np.minimum(sampled.effective, chains * draws)}
    for key, values in diagnostics.items():
        variables[names[key]] = (names["input"], values)
    return marked(xr.Dataset(variables, {names["input"]: list(posterior.unknowns)}), names)
