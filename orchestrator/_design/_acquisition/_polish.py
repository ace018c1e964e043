"""Refine the best candidates by projected gradient ascent on their benefit, within the unit cube or round its circles.

All the starts climb together, so that each step scores one array of trials. There are n starts and d axes.

A use is a simulator's place in the graph.
"""

from collections.abc import Sequence

import numpy as np

from ..._fitting import Array
from ._scorer import Scored, Scorer

# The most steps. Each costs two scoring passes.
_MOST_STEPS = 4
# A step is taken only if it raises the benefit by this factor. Less would make no real difference to the design.
_LEAST_GAIN = 1.01
# The line search tries this many lengths, each half the last, from half of the cube's diagonal down.
_TRIAL_LENGTHS = 10
# The step of a finite difference, as a fraction of an input's range.
_DIFFERENCE = 1e-3
# A floor on the size of a slope, which only keeps a division from being by zero.
_TINY = 1e-300


def polish_best(scorer: Scorer, use: str, starts: Sequence[Scored]) -> Array:
    """The best unit point (d,) for this use that is reached by climbing from any of the starts."""
    benefit = np.array([start.benefit for start in starts])
    unit = scorer.region.folded(np.array([start.unit for start in starts]))
    count, dimension = unit.shape
    lengths = np.sqrt(dimension) * 0.5 ** np.arange(1, _TRIAL_LENGTHS + 1)

    for _ in range(_MOST_STEPS):
        direction = _uphill(scorer, use, unit, benefit)
        trials = scorer.region.folded(unit[:, None] + lengths[:, None] * direction[:, None])  # (n, lengths, d)
        found = scorer.benefits(trials.reshape(-1, dimension))[use].reshape(count, -1)
        highest = found.max(axis=1)
        improved = highest > _LEAST_GAIN * benefit
        if not improved.any():
            break
        unit[improved] = trials[improved, found.argmax(axis=1)[improved]]
        benefit[improved] = highest[improved]
    return unit[benefit.argmax()]


def _uphill(scorer: Scorer, use: str, unit: Array, benefit: Array) -> Array:
    """The direction (n, d) of steepest ascent within the cube, from each point. Its length is 1, or 0 at a peak."""
    count, dimension = unit.shape
    axes = scorer.region.axes
    step = np.full(dimension, _DIFFERENCE)
    for position, axis in enumerate(axes):
        if axis.values:  # a difference must reach the next value
            step[position] = max(_DIFFERENCE, 1 / len(axis.values))
    inward = np.where(unit > 0.5, -step, step)
    trials = unit[:, None] + inward[:, None] * np.eye(dimension)
    nearby = scorer.benefits_near(unit, trials.reshape(-1, dimension))[use].reshape(count, -1)

    slope = np.where(np.isfinite(nearby), nearby - benefit[:, None], 0.0) / inward
    choices = [position for position, axis in enumerate(axes) if axis.encoding.unordered]
    slope[:, choices] = 0  # they have no order, and so no slope
    leaves_cube = ((unit == 0) & (slope < 0)) | ((unit == 1) & (slope > 0))
    leaves_cube[:, scorer.region.circles] = False
    slope[leaves_cube] = 0
    # Benefits can be tiny, so the slope is brought to a size of about 1 before it is squared.
    slope /= np.maximum(np.abs(slope).max(axis=1, keepdims=True), _TINY)
    return slope / np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), 1)
