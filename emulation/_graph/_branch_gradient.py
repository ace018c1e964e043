"""Gradients by central differences, at points where a GP's inputs may take more than one branch.

A mixture's weights are sums over a cloud, and change in small steps. So each difference is long enough to carry many
of the cloud's points across, and short enough that the weights are nearly straight along it.

Shapes: r of the n points are differenced, along each of k inputs. A *line* is one input at one of those points.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from .._numerics import Array, Indices, Mask
from ._formulas import CloudSpread
from ._propagated import Propagated

Known = Mapping[str, Propagated]

# Each side of a difference should move the normal score of a branch's chance by about this much.
_SCORE_MOVED = 0.15

# A chance that moves by less than this may have gained just one point of the cloud, which is no reason to shorten.
_LEAST_CHANCE_MOVED = 2e-3

# A chance nearer than this to 0 or 1 counts as this near.
_LEAST_CHANCE = 1e-6

# A step is shortened up to this many times, each by a factor of at most about 60.
_SHORTENINGS = 5


def doubts_of_readers(known: Known, mixtures: Known, count: int) -> Mask:
    """Say where any `known` input of these `mixtures` is in doubt, among `count` points."""
    in_doubt = np.zeros(count, dtype=bool)
    for reader in mixtures.values():
        assert reader.mixture
        for name in reader.mixture.branches.reads:
            if name in known and (flags := known[name].in_doubt) is not None:
                in_doubt |= flags
    return in_doubt


class BranchDifferences:
    """Passes to either side of some `rows` of the points, along each input.

    `propagate` makes a pass at any columns, and gave what is `known` at these. No step is over the `longest` (n, k),
    which is infinite for an input that nothing depends on.
    """

    def __init__(
        self,
        propagate: Callable[[Mapping[str, Array]], Known],
        columns: Mapping[str, Array],
        known: Known,
        rows: Indices,
        inputs: Sequence[str],
        longest: Array,
    ) -> None:
        self.rows = rows
        self._columns = columns
        self._inputs = inputs
        self._points = np.repeat(rows, len(inputs))  # of each line
        self._axes = np.tile(np.arange(len(inputs)), len(rows))
        self._steps = np.nan_to_num(longest[rows].ravel(), posinf=0.0)

        every_line = np.arange(len(self._steps))
        lines = every_line
        for _ in range(_SHORTENINGS):
            sides = propagate(self._to_either_side(lines))
            moved = _scores_moved(known, sides, self._points[lines])
            too_long = moved > 2 * _SCORE_MOVED
            if not too_long.any():
                break
            lines = lines[too_long]
            self._steps[lines] *= _SCORE_MOVED / moved[too_long]
        is_final = lines is every_line
        self._sides = sides if is_final else propagate(self._to_either_side(every_line))

    def slopes(self, value: Callable[[Known], Array]) -> Array:
        """Return the slopes (r, ..., k) of whatever a function takes from a pass, which is (points, ...)."""
        below, above = np.split(value(self._sides), 2)
        slopes = ((above - below).T / np.where(self._steps > 0, 2 * self._steps, np.inf)).T
        return np.moveaxis(slopes.reshape(len(self.rows), len(self._inputs), *slopes.shape[1:]), 1, -1)

    def _to_either_side(self, lines: Indices) -> dict[str, Array]:
        """Return the points a step down each of these lines, and then those a step up."""
        columns = {name: np.tile(column[self._points[lines]], 2) for name, column in self._columns.items()}
        for k, name in enumerate(self._inputs):
            if name in columns:
                steps = self._steps[lines] * (self._axes[lines] == k)
                columns[name] = columns[name] + np.concatenate([-steps, steps])
        return columns


def _scores_moved(centre: Known, sides: Known, points: Indices) -> Array:
    """Return the most that either side of each line moves the normal score of any formula's central branch."""
    moved = np.zeros(len(points))
    for name, variable in centre.items():
        spread = sides[name].spread
        if not (isinstance(variable.spread, CloudSpread) and isinstance(spread, CloudSpread)):
            continue
        here = 1 - variable.spread.summary.elsewhere[points]
        elsewhere = spread.summary.elsewhere.reshape(2, -1)
        is_same = spread.summary.label.reshape(2, -1) == variable.spread.summary.label[points]
        # A branch that is no longer the central one has no more chance than all the others, or than the new one.
        there = np.where(is_same, 1 - elsewhere, np.minimum(elsewhere, 1 - elsewhere))
        change = np.abs(_score(there) - _score(here)) * (np.abs(there - here) > _LEAST_CHANCE_MOVED)
        moved = np.maximum(moved, change.max(axis=0))
    return moved


def _score(chance: Array) -> Array:
    return ndtri(np.clip(chance, _LEAST_CHANCE, 1 - _LEAST_CHANCE))
