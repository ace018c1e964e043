"""The posterior of the inputs, given observations.

Tempering spreads the walkers over every mode in its right proportion, and emcee's ensemble goes on from there.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
from scipy.special import ndtri

from ..._errors import EmulationError, EmulationWarning
from ..._graph import LinkedGaSP
from ..._lazy import xr
from ..._numerics import Array
from ..._sampling import Laws, Score, batches, rows_of, tempered
from ._observations import Observations

_STEPS, _MOST_STEPS = 300, 4800
_R_HAT, _EFFECTIVE = 1.05, 400


def likelihood(emulator: LinkedGaSP, laws: Laws, observations: Observations) -> Score:
    def score(z: Array) -> Array:
        allowed, found = laws.allows(points := laws.at(z)), np.full(len(z), -np.inf)
        if allowed.any():
            parts = batches(emulator, rows_of(points, allowed), list(observations.targets))
            found[allowed] = np.concatenate([observations.log_likelihood(known) for _, known in parts])
        return found

    return score


def posterior_points(laws: Laws, score: Score, size: int, moves: int, rng: np.random.Generator) -> Array:
    start = laws.normals(size, int(rng.integers(2**31)))
    if not np.isfinite(score(start)).any():
        raise EmulationError("The observed variables have no value at any of these inputs.")
    return tempered(start, score, moves, rng)


def _diagnosed(draws: Array) -> tuple[float, float]:
    """The split R-hat and the effective number of one input's draws (chain, draw), from their ranks."""
    from emcee.autocorr import integrated_time

    if len(values := np.unique(draws, return_inverse=True)[1].reshape(draws.shape)) and not values.any():
        return 1.0, float(draws.size)
    scores = ndtri((scipy.stats.rankdata(values).reshape(draws.shape) - 0.375) / (draws.size + 0.25))
    halves = np.vstack(np.split(scores[:, : draws.shape[1] // 2 * 2], 2, axis=1))
    within = halves.var(axis=1, ddof=1).mean()
    r_hat = np.sqrt(1 - 1 / halves.shape[1] + halves.mean(axis=1).var(ddof=1) / within) if within > 1e-20 else np.inf
    moving = scores[np.ptp(values, axis=1) > 0]
    time = integrated_time(moving.T[:, :, None], tol=0)[0] if len(moving) else draws.shape[1]
    return float(r_hat), float(draws.size / max(time, 1.0))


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
    """Posterior draws of each input over "chain" and "draw", with their "r_hat" and "effective" number over "input".

    The observations are as for `history_match`, and normal. The emulator's variance is added to theirs, with its
    correlations. `distributions` is the prior. It samples until the chains agree, and warns if they never do.
    """
    import emcee

    laws, observations = Laws.of(emulator, distributions), Observations.of(emulator, observed, error, discrepancy)
    emulator.available(list(observed))
    size, rng = len(laws.varying), np.random.default_rng(seed)
    if (chains := chains or max(64, 4 * size)) < 2 * size + 4 or draws < 4:
        raise EmulationError(f"It needs at least 4 draws, and for {size} inputs at least {2 * size + 4} chains.")
    score = likelihood(emulator, laws, observations)
    start = np.unique(posterior_points(laws, score, max(2048, 8 * chains), 4, rng), axis=0)
    moves = [
        (emcee.moves.DEMove(), 0.6),
        (emcee.moves.DEMove(gamma0=1.0), 0.1),
        (emcee.moves.DEMove(gamma0=0.1), 0.1),
        (emcee.moves.StretchMove(), 0.2),
    ]
    sampler = emcee.EnsembleSampler(
        chains, size, lambda z: score(z) - (z * z).sum(axis=1) / 2, moves=moves, vectorize=True
    )
    state = emcee.State(
        rng.choice(start, chains, replace=len(start) < chains),
        random_state=np.random.RandomState(rng.integers(2**31)).get_state(),
    )
    while True:
        state = sampler.run_mcmc(state, sampler.iteration or max(_STEPS, 5 * draws // 4), skip_initial_state_check=True)
        z = sampler.get_chain(discard=sampler.iteration // 5).swapaxes(0, 1)
        points = {name: column.reshape(z.shape[:2]) for name, column in laws.at(z.reshape(-1, size)).items()}
        r_hat, effective = np.array([_diagnosed(points[name]) for name in laws.varying]).T
        if (settled := r_hat.max() < _R_HAT and effective.min() > _EFFECTIVE) or sampler.iteration >= _MOST_STEPS:
            break
    if not settled:
        warnings.warn(
            f'The chains have not converged: for "{laws.varying[r_hat.argmax()]}", R-hat is {r_hat.max():.2f}. '
            "The posterior may have several modes, or be very thin. Give the observations an error, or more chains.",
            EmulationWarning,
            stacklevel=2,
        )
    kept = np.linspace(0, z.shape[1] - 1, draws).round().astype(int)
    variables: dict[str, Any] = {
        v: (("chain", "draw"), points[v][:, kept], emulator.encoding(v).attrs) for v in laws.varying
    }
    diagnostics = {"r_hat": r_hat, "effective": np.minimum(effective, chains * draws)}
    variables |= {key + "_" * (key in variables): ("input", values) for key, values in diagnostics.items()}
    _warn_of_misfit(emulator, observations, {name: column[:, -1] for name, column in points.items()})
    return xr.Dataset(variables, {"input": list(laws.varying)})


def _warn_of_misfit(emulator: LinkedGaSP, observations: Observations, points: dict[str, Any]) -> None:
    """A posterior always exists, even where nothing fits."""
    misses, own = observations.misses(emulator.propagate(points, outputs=list(observations.targets), warn=True))
    distance = np.sqrt(np.mean(misses.mean**2 / np.maximum(own + misses.variance + misses.noise, 1e-300), axis=1)).min()
    if distance > 3:
        warnings.warn(
            f"No inputs fit the observations: the best drawn miss them by {distance:.3g} standard deviations. "
            "Check them, and their error and discrepancy.",
            EmulationWarning,
            stacklevel=3,
        )
