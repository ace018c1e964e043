"""The candidates that a rule chooses among, as rows of a scorer's unit cube."""

import numpy as np

from emulation._support import Region

from ..._fitting import Array, Columns
from ..._record import State
from .._space import drawn_links, fresh_candidates, own_candidates
from ._scorer import Scorer

# The number of candidates, unless the user gives one. It is two chunks.
_DEFAULT_CANDIDATES = 1024
# The reference points that a goal is asked for. They join the candidates, in place of as many others.
GOAL_POINTS = 384
# However few candidates there are, one in this many is still spread over the whole domain.
_CANDIDATES_PER_SPREAD_ONE = 4

# A batch has this many candidates for each of its runs.
_CANDIDATES_PER_RUN = 4
# It has no more than this in all, since a rule may hold the covariance between every two of them.
_MOST_BATCH_CANDIDATES = 2048
LARGEST_BATCH = _MOST_BATCH_CANDIDATES // _CANDIDATES_PER_RUN
# A batch is not polished, so half of its candidates are stretched from the centre by this factor. That puts some on
# the domain's faces, where polishing would take them.
_STRETCH = 1.3


def candidates(state: State, scorer: Scorer, rng: np.random.Generator) -> Array:
    """The candidates for one run. The user's own come whole, and in order."""
    return _draw_candidates(state, scorer, _number_wanted(state), rng)


def batch_candidates(state: State, scorer: Scorer, runs: int, rng: np.random.Generator) -> Array:
    """The candidates for a batch of so many runs."""
    size = min(max(_number_wanted(state), _CANDIDATES_PER_RUN * runs), _MOST_BATCH_CANDIDATES)
    unit = _draw_candidates(state, scorer, size, rng)
    are_placed_already = scorer.goal_points is not None or isinstance(state.candidates, dict)
    has_edges_already = len(scorer.region.axes) <= 2  # as a grid does
    if state.settings.polish and not (are_placed_already or has_edges_already):
        half = len(unit) // 2
        unit[half:] = _stretched(scorer.region, unit[half:])
    return unit if len(unit) <= _MOST_BATCH_CANDIDATES else rng.permutation(unit)[:_MOST_BATCH_CANDIDATES]


def _number_wanted(state: State) -> int:
    return state.candidates if isinstance(state.candidates, int) else _DEFAULT_CANDIDATES


def _draw_candidates(state: State, scorer: Scorer, size: int, rng: np.random.Generator) -> Array:
    """The user's own candidates, or about `size` fresh ones. Each gets a random coordinate for each drawn link."""
    situation = scorer.situation
    unit = own_candidates(state, scorer.region)
    if unit is None:
        unit = fresh_candidates(scorer.region, size, rng)
        if scorer.goal_points is not None:
            kept = max(size - GOAL_POINTS, size // _CANDIDATES_PER_SPREAD_ONE)
            unit = np.vstack([_within_domain(scorer.region, scorer.goal_points), rng.permutation(unit)[:kept]])
    links = drawn_links(situation.emulator, situation.known)
    if links:
        unit = np.hstack([unit, rng.random((len(unit), len(links)))])
    return unit


def _within_domain(region: Region, points: Columns) -> Array:
    """A goal's points as distinct, feasible unit points. Distributions may reach beyond the domain, and no run does."""
    unit = np.unique(np.clip(region.unit(points), 0, 1), axis=0)
    return unit[region.allows(region.at(unit))]


def _stretched(region: Region, unit: Array) -> Array:
    """These candidates, moved outwards along the continuous inputs that have ends, if that breaks no constraint."""
    continuous = [position for position, axis in enumerate(region.axes) if not (axis.values or axis.is_circle)]
    moved = unit.copy()
    moved[:, continuous] = np.clip(0.5 + _STRETCH * (moved[:, continuous] - 0.5), 0, 1)
    allowed = region.allows(region.at(moved[:, : len(region.axes)]))
    return np.where(allowed[:, None], moved, unit)
