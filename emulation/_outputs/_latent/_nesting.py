"""A classifier of K classes, made of K - 1 nested two-way questions. The sign of one latent answers each.

A class is known here by its position. A *tree* is a position, or a pair of trees. Each pair is a *split*, whose latent
is positive for the classes on its second side. It learns only from the runs whose class is on one of its sides.

Shapes: there are m runs, and n points.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import log_ndtr, ndtr, owens_t

from ..._errors import EmulationError
from ..._gp import Intervals, Prediction
from ..._numerics import Array, Indices
from ._latents import Evidence

Tree: TypeAlias = "int | tuple[Tree, Tree]"


class Split(NamedTuple):
    """One two-way question, by the classes on each of its sides."""

    negative: tuple[int, ...]
    positive: tuple[int, ...]

    def evidence(self, x: Array, labels: Array) -> Evidence:
        """Give a sign for each run of its classes. If those are too few for a GaSP, add some runs that say nothing."""
        is_negative = np.isin(labels, self.negative)
        is_positive = np.isin(labels, self.positive)
        rows = with_enough_sites(x, np.flatnonzero(is_negative | is_positive))
        low = np.where(is_positive[rows], 0.0, -np.inf)
        high = np.where(is_negative[rows], 0.0, np.inf)
        return Evidence(rows, Intervals(low, high, limits=(0.0, 0.0)))


@dataclass(frozen=True)
class Nesting:
    """How the classes are nested. The latents' keys are "0", "1" and so on, from the outermost split."""

    tree: Tree  # which is its stored form, and may be given with lists

    def __post_init__(self) -> None:
        object.__setattr__(self, "tree", _as_tree(self.tree))
        if sorted(classes_in(self.tree)) != list(range(self.count)):
            raise EmulationError(f"A nesting must hold each class once, counting from 0, and {self.tree} does not.")

    @property
    def count(self) -> int:
        """The number of classes."""
        return len(classes_in(self.tree))

    @cached_property
    def splits(self) -> dict[str, Split]:
        """The splits, by key."""
        return {str(k): split for k, split in enumerate(splits_in(self.tree))}

    @property
    def keys(self) -> list[str]:
        """The keys of the latents."""
        return list(self.splits)

    def evidence(self, x: Array, labels: Array) -> dict[str, Evidence]:
        """Return what runs at x (m, p) say of each latent. A run whose label is NaN says nothing."""
        return {key: split.evidence(x, labels) for key, split in self.splits.items()}

    def readout(self, latents: Mapping[str, str], leaves: Sequence[str] | None = None) -> str:
        """Return the formula that gives `leaves[k]` in class k, or else k. `latents` has the text of each latent."""
        keys = iter(self.splits)

        def written(tree: Tree) -> str:
            if isinstance(tree, int):
                return str(tree) if leaves is None else leaves[tree]
            latent = latents[next(keys)]
            negative, positive = map(written, tree)
            return f"where({latent} > 0, {positive}, {negative})"

        return written(self.tree)

    def log_probabilities(self, latents: Mapping[str, Prediction]) -> Array:
        """Return the log of each class's probability (n, K), where the latents are independent and normal."""
        scores = {key: _score(latents[key]) for key in self.splits}
        return self._summed({key: (log_ndtr(-score), log_ndtr(score)) for key, score in scores.items()})

    def probabilities(self, latents: Mapping[str, Prediction]) -> Array:
        """Return each class's probability (n, K), where the latents are independent and normal."""
        return np.exp(self.log_probabilities(latents))

    def slopes(self, latents: Mapping[str, Prediction], of_latents: Mapping[str, tuple[Array, Array]]) -> Array:
        """Return the probabilities' slopes (n, K, d), given those (n, d) of each latent's mean and variance."""
        scores = {key: _score(latents[key]) for key in self.splits}
        sides = {key: (log_ndtr(-score), log_ndtr(score)) for key, score in scores.items()}
        terms = []
        for key, split in self.splits.items():
            of_mean, of_variance = of_latents[key]
            mean = latents[key].mean[:, None]
            variance = np.where(latents[key].variance > 0, latents[key].variance, np.inf)[:, None]
            of_score = (of_mean - mean * of_variance / (2 * variance)) / np.sqrt(variance)
            # In each product, this split's factor gives way to its derivative, which is a normal density.
            log_density = -(scores[key] ** 2 + np.log(2 * np.pi)) / 2
            sizes = np.exp(self._summed(sides | {key: (log_density, log_density)}))
            signs = np.zeros(self.count)
            signs[list(split.negative)] = -1.0
            signs[list(split.positive)] = 1.0
            terms.append((signs * sizes)[:, :, None] * of_score[:, None])
        return np.sum(terms, axis=0)

    def agreement(self, latents: Mapping[str, Prediction]) -> Array:
        """Return the chance (n,) that two runs at one point give the same class. Without noise it is 1."""
        both = {}
        for key in self.splits:
            score = _score(latents[key])
            variance = latents[key].variance
            share = np.divide(latents[key].noise, variance, out=np.zeros(len(score)), where=variance > 0)
            # Two runs' latents have the correlation 1 - share, and Owen's T gives the chance that their signs differ.
            differ = 2 * owens_t(score, np.sqrt(share / (2 - share)))
            with np.errstate(divide="ignore"):  # far from a boundary, one side has no chance
                negative, positive = np.log(np.maximum(ndtr([-score, score]) - differ, 0.0))
            both[key] = negative, positive
        return np.exp(self._summed(both)).sum(axis=1)

    def revealed(self, latents: Mapping[str, Prediction], key: str) -> Array:
        """Return the fraction (n,) of a latent's variance that its sign reveals, times the chance of being told it."""
        split = self.splits[key]
        is_asked = self.probabilities(latents)[:, [*split.negative, *split.positive]].sum(axis=1)
        return is_asked * Intervals.signs([]).revealed(latents[key].mean, latents[key].variance)

    def _summed(self, sides: Mapping[str, tuple[Array, Array]]) -> Array:
        """Add up, for each class (n, K), the values of the sides that it is on."""
        total = np.zeros((len(sides["0"][0]), self.count))
        for key, split in self.splits.items():
            for classes, values in zip(split, sides[key], strict=True):
                total[:, list(classes)] += values[:, None]
        return total


def classes_in(tree: Tree) -> tuple[int, ...]:
    """List a tree's classes."""
    return (tree,) if isinstance(tree, int) else classes_in(tree[0]) + classes_in(tree[1])


def splits_in(tree: Tree) -> Iterator[Split]:
    """List a tree's splits, each before those on its first side, and those before the ones on its second."""
    if not isinstance(tree, int):
        yield Split(classes_in(tree[0]), classes_in(tree[1]))
        yield from splits_in(tree[0])
        yield from splits_in(tree[1])


def _as_tree(given: Any) -> Tree:
    if isinstance(given, int | np.integer):
        return int(given)
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise EmulationError(f"A nesting is made of pairs of positions, such as ((0, 2), 1), and not of {given!r}.")
    return _as_tree(given[0]), _as_tree(given[1])


def _score(latent: Prediction) -> Array:
    """Return how many standard deviations a latent's mean is above zero."""
    certain = np.where(latent.mean > 0, np.inf, -np.inf)
    return np.divide(latent.mean, np.sqrt(latent.variance), out=certain, where=latent.variance != 0)


def with_enough_sites(x: Array, rows: Indices) -> Indices:
    """Add runs at other inputs to these rows, until there are enough different inputs for a quadratic trend."""
    inputs = x.shape[1]
    _, first, site = np.unique(x, axis=0, return_index=True, return_inverse=True)
    taken = np.unique(site.ravel()[rows])
    lacking = (inputs + 1) * (inputs + 2) // 2 + 1 - len(taken)
    return np.union1d(rows, np.sort(np.delete(first, taken))[:lacking]) if lacking > 0 else rows
