"""The search for the likeliest grouping of the runs.

A grouping's score is its log marginal likelihood: that of each group's values, plus that of the labels. Each boundary
belongs to two groups, so the labels' is half the sum of the groups' shapes'. The search splits groups, merges them, and
moves runs between them, for as long as the score rises.

A function that is calm in one place and lively in another also scores better in pieces. So groups are kept apart in the
end only if there is a jump between them.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import scipy
from scipy.special import stdtrit

from ..._numerics import Array, Indices, Mask
from ._shapes import Shape, Shapes
from ._splits import likely_splits
from ._values import Values

# Fewer runs cannot show that they lie on a smooth function of their own.
FEWEST_RUNS = 3

# Each regime brings two latents into every prediction.
MOST_REGIMES = 6

# Each further group must gain _PRICE in log likelihood, plus _PRICE_FOR_FEW_RUNS over the number of runs. Among a few
# runs, a slope that is only not yet resolved looks like a jump.
_PRICE = 2.0
_PRICE_FOR_FEW_RUNS = 150.0

# This many splits of a group are scored from each of two GPs, and this many of the best are then improved.
_SPLITS_SCORED = 3
_SPLITS_IMPROVED = 2

# Runs seldom move for more than a few rounds. This bounds the time where they creep.
_MOST_ROUNDS = 12

# Two groups' GPs are compared at this many points on the way from a run of one to a neighbour in the other.
_POINTS_ON_THE_WAY = 9

# They jump there if their intervals, which end at this quantile, overlap at none of the points. It is far out,
# since a GP is too sure of itself beyond its runs.
_QUANTILE = 0.999

# A jump may fade along the boundary, so only this share of the ways across need have one.
_SHARE_THAT_JUMPS = 0.2


@dataclass(frozen=True, eq=False)
class Group:
    """Some of the runs, taken as one regime."""

    members: Mask
    values: Values
    shape: Shape

    @cached_property
    def score(self) -> float:
        price = _PRICE + _PRICE_FOR_FEW_RUNS / len(self.members)
        return self.values.log_likelihood + self.shape.log_likelihood / 2 - price


Grouping = list[Group]


def labels_of(grouping: Grouping) -> Indices:
    """Give the position of each run's group."""
    return np.argmax([group.members for group in grouping], axis=0)


def _score(grouping: Grouping) -> float:
    return sum(group.score for group in grouping)


class Search:
    """A search among runs x (m, p), in spans, whose values y (m,) span -1 to 1. It fits each group once."""

    def __init__(self, x: Array, y: Array) -> None:
        self._x = x
        self._y = y
        self._shapes = Shapes(x)
        self._groups: dict[bytes, Group] = {}

    def regimes(self, earlier: Indices) -> Grouping:
        """Search from `earlier` labels, which are -1 for new runs."""
        grouping = self._divided(self._improved(self._resumed(earlier)))
        return max(self._whole(), self._with_jumps_only(grouping), key=_score)

    def _whole(self) -> Grouping:
        return [self._group(np.ones(len(self._y), dtype=bool))]

    def _group(self, members: Mask, like: Group | None = None) -> Group:
        """Fit a group, starting from the parameters of one that is `like` it."""
        key = members.tobytes()
        if key not in self._groups:
            values = Values.fitted(self._x[members], self._y[members], like.values.theta if like else None)
            self._groups[key] = Group(members, values, self._shapes.of(members))
        return self._groups[key]

    def _resumed(self, earlier: Indices) -> Grouping:
        """Rebuild the earlier groups that have enough runs, and give each other run to the likeliest."""
        kept = [earlier == label for label in np.unique(earlier[earlier >= 0])]
        kept = [members for members in kept if members.sum() >= FEWEST_RUNS]
        if len(kept) < 2:
            return self._whole()
        return self._completed([self._group(members) for members in kept])

    def _completed(self, groups: Grouping) -> Grouping:
        """Give each run that is in none of these groups to the likeliest."""
        is_placed = np.any([group.members for group in groups], axis=0)
        labels = np.where(is_placed, labels_of(groups), self._affinities(groups).argmax(axis=0))
        return [self._group(labels == k, group) for k, group in enumerate(groups)]

    def _affinities(self, grouping: Grouping) -> Array:
        """Compute what each run (columns) would add to the score of each group (rows), with the parameters held."""
        affinities = np.array([group.shape.log_odds / 2 for group in grouping])
        for row, group in zip(affinities, grouping, strict=True):
            inside = group.members
            row[inside] += group.values.leave_one_out().log_density(self._y[inside])
            row[~inside] += group.values.predict(self._x[~inside]).log_density(self._y[~inside])
        return affinities

    def _improved(self, grouping: Grouping) -> Grouping:
        """Move runs to the groups that predict them best, while that raises the score."""
        for _ in range(_MOST_ROUNDS):
            better = self._after_moves(grouping) if len(grouping) > 1 else None
            if better is None:
                break
            grouping = better
        return grouping

    def _after_moves(self, grouping: Grouping) -> Grouping | None:
        """Move all the runs that would gain alone, or fewer if they spoil it for each other. Give None for no gain."""
        labels = labels_of(grouping)
        affinities = self._affinities(grouping)
        gains = affinities.max(axis=0) - affinities[labels, np.arange(len(labels))]
        movers = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains)]
        while len(movers):
            moved = labels.copy()
            moved[movers] = affinities.argmax(axis=0)[movers]
            kept = [k for k in range(len(grouping)) if np.count_nonzero(moved == k) >= FEWEST_RUNS]
            if kept:
                after = self._completed([self._group(moved == k, grouping[k]) for k in kept])
                if _score(after) > _score(grouping):
                    return after
            movers = movers[: len(movers) // 2]
        return None

    def _divided(self, grouping: Grouping) -> Grouping:
        """Split or merge groups, while that raises the score."""
        for _ in range(2 * MOST_REGIMES):
            tried = [self._merged(grouping, pair) for pair in combinations(grouping, 2)]
            if len(grouping) < MOST_REGIMES:
                splits = [split for group in grouping for split in self._splits(grouping, group)]
                tried += [self._improved(split) for split in sorted(splits, key=_score)[-_SPLITS_IMPROVED:]]
            best = max([grouping, *tried], key=_score)
            if best is grouping:
                break
            grouping = self._improved(best)
        return grouping

    def _splits(self, grouping: Grouping, group: Group) -> list[Grouping]:
        """Guess at splits of one group. Its own GP may have bent to fit a jump, so a stiff one guesses too."""
        others = [other for other in grouping if other is not group]
        found = {}
        for values in (group.values, Values.cold(group.values.x, group.values.y)):
            for side in likely_splits(values, FEWEST_RUNS, _SPLITS_SCORED):
                first = group.members.copy()
                first[group.members] = side
                found[side.tobytes()] = [*others, self._group(first), self._group(group.members & ~first)]
        return list(found.values())

    def _merged(self, grouping: Grouping, pair: tuple[Group, Group]) -> Grouping:
        others = [group for group in grouping if group not in pair]
        return [*others, self._group(pair[0].members | pair[1].members)]

    def _with_jumps_only(self, grouping: Grouping) -> Grouping:
        """Merge neighbouring groups that have no jump between them, the plainest case first."""
        while len(grouping) > 1:
            shares = {pair: self._share_that_jumps(*pair) for pair in combinations(grouping, 2)}
            pair = min(shares, key=shares.__getitem__)
            if shares[pair] >= _SHARE_THAT_JUMPS:
                break
            grouping = self._merged(grouping, pair)
        return grouping

    def _share_that_jumps(self, first: Group, second: Group) -> float:
        """Give the share of the ways between two groups on which they never meet, or 1 if they are not neighbours."""
        starts, ends = self._ways_between(first.members, second.members)
        if not len(starts):
            return 1.0
        fractions = np.linspace(0, 1, _POINTS_ON_THE_WAY)[:, None, None]
        points = (starts + fractions * (ends - starts)).reshape(-1, self._x.shape[1])
        beliefs = [group.values.predict(points) for group in (first, second)]
        margin = sum(stdtrit(each.freedom, _QUANTILE) * np.sqrt(each.variance - each.noise) for each in beliefs)
        gap = beliefs[0].mean - beliefs[1].mean
        sides = (np.sign(gap) * (np.abs(gap) > margin)).reshape(_POINTS_ON_THE_WAY, -1)
        return float(np.mean(np.abs(sides.sum(axis=0)) == _POINTS_ON_THE_WAY))

    def _ways_between(self, first: Mask, second: Mask) -> tuple[Array, Array]:
        """Pair runs of two groups that are neighbours: one is the other's nearest, and no run lies between them."""
        squares = self._squared_distances
        a, b = np.flatnonzero(first), np.flatnonzero(second)
        across = squares[np.ix_(a, b)]
        pairs = np.vstack(
            [np.column_stack([a, b[across.argmin(axis=1)]]), np.column_stack([a[across.argmin(axis=0)], b])]
        )
        i, j = np.unique(pairs, axis=0).T
        # A run lies between two others if it is inside the sphere that has them as its poles.
        is_direct = (squares[i] + squares[j]).min(axis=1) >= squares[i, j]
        return self._x[i[is_direct]], self._x[j[is_direct]]

    @cached_property
    def _squared_distances(self) -> Array:
        return scipy.spatial.distance.cdist(self._x, self._x, "sqeuclidean")
