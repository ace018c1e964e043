"""Choosing how classes are nested, by the marginal likelihood of the runs' labels.

A good nesting gives each latent one smooth boundary. Every nesting is a model of the same labels, and its likelihood is
the product of its splits', so nestings can be compared. `_nesting.py` explains the words.

The search knows a class only by its *rank*, the order in which the runs first show it. So it depends neither on the
classes' names nor on the order in which they were listed.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import combinations

import numpy as np

from ..._gp import fit_latent
from ..._numerics import Array, Indices
from ._nesting import Nesting, Split, Tree, classes_in, splits_in

# Nestings are compared on a sample of about this many runs, which shows the shapes of the boundaries at little cost.
_SAMPLED_RUNS = 120

# The sample has this many runs of each class that has them, so that a rare class is not lost.
_SAMPLED_OF_EACH = 8

# Two classes touch where a run of one is among this many nearest neighbours of a run of the other.
_NEIGHBOURS = 4


def best_nesting(x: Array, labels: Array, count: int) -> Nesting:
    """Nest `count` classes to suit runs at x (m, p), whose `labels` (m,) are positions or NaN."""
    is_known = ~np.isnan(labels)
    positions = labels[is_known].astype(int)
    seen = list(dict.fromkeys(positions.tolist()))
    by_rank = seen + [position for position in range(count) if position not in seen]
    tree: Tree = (0, 1) if len(seen) > 1 else 0
    if len(seen) > 2:
        ranks = np.argsort(by_rank)[positions]
        rows = _sample(ranks)
        tree = _likeliest(x[is_known][rows], ranks[rows])
    # A class that no run has shown is asked about first, so that every run counts against it.
    for rank in range(max(len(seen), 1), count):
        tree = (tree, rank)
    return Nesting(_by_position(tree, by_rank))


def _sample(ranks: Indices) -> Indices:
    """Pick the runs to compare nestings on. A run's draw does not depend on later runs, so the sample is steady."""
    order = np.argsort(np.random.default_rng(0).random(len(ranks)))
    of_each = [order[ranks[order] == rank][:_SAMPLED_OF_EACH] for rank in range(ranks.max() + 1)]
    return np.unique(np.concatenate([order[:_SAMPLED_RUNS], *of_each]))


def _likeliest(x: Array, ranks: Indices) -> Tree:
    """Climb to a tree that no regrouping improves. Of three classes, that is the best of all."""
    here = _joined_by_contact(x, ranks)
    if len(np.unique(x, axis=0)) < 2:  # no latent can be fitted
        return here
    of_split = _log_likelihoods(x, ranks)
    while True:
        best = max([here, *_regrouped(here)], key=lambda tree: sum(map(of_split, splits_in(tree))))
        if best == here:
            return here
        here = best


def _log_likelihoods(x: Array, ranks: Indices) -> Callable[[Split], float]:
    """Return the function that scores a split. It allows noise, which also makes each fit quick."""

    @cache
    def of_sides(negative: tuple[int, ...], positive: tuple[int, ...]) -> float:
        rows, signs = Split(negative, positive).evidence(x, ranks.astype(float))
        assert not isinstance(signs, np.ndarray)
        return fit_latent(x[rows], signs, nugget="estimate").log_likelihood

    return lambda split: of_sides(tuple(sorted(split.negative)), tuple(sorted(split.positive)))


def _joined_by_contact(x: Array, ranks: Indices) -> Tree:
    """Make a first tree, by joining again and again the two groups of classes that touch most for their size."""
    span = np.ptp(x, axis=0)
    unit = x / np.where(span > 0, span, 1.0)
    distances = np.square(unit[:, None] - unit).sum(axis=2)
    neighbours = np.argsort(distances, axis=1, kind="stable")[:, : _NEIGHBOURS + 1]  # with the run itself
    sizes = np.bincount(ranks)
    contacts = np.zeros((len(sizes), len(sizes)))
    np.add.at(contacts, (ranks[:, None], ranks[neighbours]), 1.0)
    contacts += contacts.T

    def contact(pair: tuple[Tree, Tree]) -> float:
        first, second = (list(classes_in(group)) for group in pair)
        return float(contacts[np.ix_(first, second)].sum() / sizes[first + second].sum())

    groups: list[Tree] = list(range(len(sizes)))
    while len(groups) > 1:
        closest = max(combinations(groups, 2), key=contact)
        groups = [*(group for group in groups if group not in closest), _pair(*closest)]
    return groups[0]


def _regrouped(tree: Tree) -> Iterator[Tree]:
    """List the trees in which one part ((a, b), c) has become ((a, c), b) or ((b, c), a)."""
    if isinstance(tree, int):
        return
    for inner, other in (tree, tree[::-1]):
        if not isinstance(inner, int):
            yield _pair(_pair(inner[0], other), inner[1])
            yield _pair(_pair(inner[1], other), inner[0])
            yield from (_pair(changed, other) for changed in _regrouped(inner))


def _pair(one: Tree, other: Tree) -> Tree:
    """Join two trees, with the earliest class on the first side, so that each nesting is written in one way."""
    return (one, other) if min(classes_in(one)) < min(classes_in(other)) else (other, one)


def _by_position(tree: Tree, by_rank: list[int]) -> Tree:
    if isinstance(tree, int):
        return by_rank[tree]
    return _by_position(tree[0], by_rank), _by_position(tree[1], by_rank)
