"""Which runs a latent GaSP uses, when there are more than EP can afford. Each sweep costs the cube of the sites.

The parameters are fitted to a pilot sample. The GaSP then starts from that sample, and in a few rounds takes in the
runs that would change it most, as the informative vector machine does. For signs those lie along the boundary.
Further runs then join without more sweeps, as far as an exact GaSP has room.

A *site* is a distinct row of inputs. All the runs at a site are taken together.
"""

from collections.abc import Callable

import numpy as np

from ..._numerics import Array, Indices
from .._gasp import GaSP
from .._kriging import MOST_EXACT, site_numbers
from ._likelihood import Likelihood

# The most sites in the search for the parameters, and in EP's sweeps. Each takes a second or two at this size.
PILOT_SITES = 300
MOST_SITES = 1000

# The most sites in the GaSP, which must be exact. This leaves room for pending runs.
MOST_SITES_IN_ALL = MOST_EXACT - 500

# The pilot sample has this many sites with the lowest results and with the highest, so that it has any rare class.
_EXTREMES = 15

# More rounds would spread the added sites more evenly, and each costs a run of EP.
_ROUNDS = 4


def rough_values(evidence: Likelihood) -> Array:
    """Estimate the latent (m,) at each run from that run alone."""
    scale = evidence.scale()
    return evidence.tilted(np.full(len(evidence), scale.centre), np.full(len(evidence), scale.spread**2)).mean


def pilot_rows(x: Array, evidence: Likelihood) -> Indices:
    """Pick the runs at up to `PILOT_SITES` sites: the extremes, and the rest at random."""
    first, site = site_numbers(x)
    if len(first) <= PILOT_SITES:
        return np.arange(len(x))
    # A site's draw does not depend on how many follow it, so the sample changes little as a campaign goes on.
    priority = np.random.default_rng(0).random(len(first))
    by_value = np.lexsort([priority, np.bincount(site, rough_values(evidence)) / np.bincount(site)])
    priority[by_value[:_EXTREMES]] = priority[by_value[-_EXTREMES:]] = -1.0
    priority[site[x.argmin(axis=0)]] = priority[site[x.argmax(axis=0)]] = -1.0
    return np.flatnonzero(np.isin(site, np.argsort(priority, kind="stable")[:PILOT_SITES]))


def informative_rows(x: Array, evidence: Likelihood, conditioned: Callable[[Indices], GaSP]) -> Indices:
    """Pick the runs at up to `MOST_SITES` sites. `conditioned` makes the GaSP of some rows."""
    first, site = site_numbers(x)
    if len(first) <= MOST_SITES:
        return np.arange(len(x))
    rows = pilot_rows(x, evidence)
    for _ in range(_ROUNDS):
        gains = np.bincount(site, _gains(conditioned(rows), x, evidence))
        gains[site[rows]] = -np.inf
        added = np.argsort(-gains, kind="stable")[: (MOST_SITES - PILOT_SITES) // _ROUNDS]
        rows = np.union1d(rows, np.flatnonzero(np.isin(site, added)))
    return rows


def further_rows(x: Array, evidence: Likelihood, rows: Indices, is_noisy: bool) -> Indices:
    """Pick the runs that can join `rows` without sweeps, up to `MOST_SITES_IN_ALL` sites with theirs.

    An exact run needs no sweep. A random result says little beside those rows, so one update is enough. Signs without
    noise largely repeat each other, and would be counted many times over.
    """
    first, site = site_numbers(x)
    can_join = (is_noisy or evidence.is_random) | ~np.isnan(evidence.exact)
    can_join[rows] = False
    sites = np.unique(site[can_join])
    priority = np.random.default_rng(0).random(len(first))[sites]
    room = MOST_SITES_IN_ALL - len(np.unique(site[rows]))
    return np.flatnonzero(can_join & np.isin(site, sites[np.argsort(priority)[:room]]))


def _gains(gp: GaSP, x: Array, evidence: Likelihood) -> Array:
    """Measure how much each run would change the latent at its own inputs, as a variance."""
    predicted = gp.predict(x)
    if gp.noisy or evidence.is_random:
        # Picking random results by their values would favour the flukes, and bias the GaSP.
        variance = predicted.variance - predicted.noise
        expected = variance * evidence.revealed(predicted.mean, variance, predicted.noise)
        # This makes the pick a sample in proportion to the gain. The largest gains alone would crowd into the corners.
        return expected / np.random.default_rng(len(gp.y)).exponential(size=len(x))
    variance = predicted.variance + gp.nugget * gp.variance
    tilted = evidence.tilted(predicted.mean, variance)
    return (tilted.mean - predicted.mean) ** 2 + variance - tilted.variance
