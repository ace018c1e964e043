"""The covariance between error sources, and so between the variables that depend on them.

To first order, a variable is its mean plus the sum over sources s of slope[s] * e[s]. The e[s] are independent, except
that one Gaussian process (GP) may serve at several *uses*, which are places in the graph. Its errors there are
correlated. This module is the one place that knows which sources are independent.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._numerics import Array, Mask, correlation_root

Slopes = Mapping[str, Array]  # by the name of the source. The first axis of each is the n points.


class ProcessKey(NamedTuple):
    """Names one GP, in the same way at all its uses."""

    simulator: str
    output: str  # the simulator's own name for it
    part: int


@dataclass(frozen=True, slots=True, eq=False)
class SharedError:
    """The part of a source that is the error of a GP with several uses, at n points."""

    process: ProcessKey
    use: str
    variance: Array  # (n,) without noise
    correlations: Mapping[str, Array]  # (n,) with the error at each earlier use, by the name of its source
    inputs: Array  # (n, p) the means of the GP's columns at this use
    reads: Mapping[int, str]  # the variable in each of those columns that is uncertain
    variance_at_means: Array  # (n,) of its error, were the inputs exact
    wide: Mask  # (n,) where the inputs are so uncertain that the error changes over their spread


class _Group(NamedTuple):
    """The k sources that hold the errors of one GP."""

    names: list[str]
    root: Array  # (n, k, k) the lower Cholesky factor of their covariance


@dataclass(frozen=True, eq=False)
class SourceCovariance:
    """The joint covariance of some sources at n points, given the variance (n,) of each and any `shared` part of it."""

    variances: Mapping[str, Array]
    shared: Mapping[str, SharedError] = field(default_factory=dict)

    def terms(self, slopes: Slopes) -> dict[str, Array]:
        """Return each source's term in the variance of a variable. Each has the shape (n, ...) of its slope.

        Correlated sources divide what they add together in proportion to what each would add alone.
        """
        return self._terms(slopes, lambda squares: squares)

    def summed_terms(self, slopes: Slopes) -> dict[str, Array]:
        """Return each source's term (n,) in the total variance of k variables, whose slopes are (n, k)."""
        return self._terms(slopes, lambda squares: squares.sum(axis=1))

    def _terms(self, slopes: Slopes, total: Callable[[Array], Array]) -> dict[str, Array]:
        terms = {name: _times(total(np.square(slope)), self.variances[name]) for name, slope in slopes.items()}
        for group in self._groups_in(slopes):
            names = [name for name in group.names if name in slopes]
            together = sum(total(np.square(root)) for root in _group_roots(group, slopes).values())
            alone = sum(terms[name] for name in names)
            factor = together / np.where(alone > 0, alone, np.inf)
            terms |= {name: terms[name] * factor for name in names}
        return terms

    def variance(self, slopes: Slopes, shape: int | tuple[int, ...]) -> Array:
        """Return the variance of a variable whose slopes have this shape."""
        return sum(self.terms(slopes).values(), np.zeros(shape))

    @cached_property
    def correlated(self) -> list[list[str]]:
        """The names in each set of two or more sources that are correlated, with the earlier uses first."""
        by_process: dict[ProcessKey, list[str]] = {}
        for name in sorted(self.shared, key=lambda name: len(self.shared[name].correlations)):
            by_process.setdefault(self.shared[name].process, []).append(name)
        return [names for names in by_process.values() if len(names) > 1]

    def correlates(self, first: Slopes, second: Slopes) -> bool:
        """Say whether two variables can be correlated."""
        if not first.keys().isdisjoint(second):
            return True
        return any(first.keys() & names and second.keys() & names for names in self.correlated)

    def between(self, first: Slopes, second: Slopes) -> Array | float:
        """Return the covariance (n,) of two variables."""
        grouped = {name for names in self.correlated for name in names}
        independent = [name for name in first if name in second and name not in grouped]
        covariance = sum(first[name] * second[name] * self.variances[name] for name in independent)
        for group in self._groups_in(first):
            of_second = _group_roots(group, second)
            for name, root in _group_roots(group, first).items():
                covariance = covariance + root * of_second.get(name, 0.0)
        return covariance

    def roots(self, slopes: Slopes) -> dict[str, Array]:
        """Turn slopes (n, ...) by the sources into slopes by independent standard normals, one named after each.

        A source also gives slopes by the normals of the earlier sources that it is correlated with.
        """
        roots = {name: _times(slope, np.sqrt(self.variances[name])) for name, slope in slopes.items()}
        for group in self._groups_in(slopes):
            roots |= _group_roots(group, slopes)
        return roots

    def stacked_roots(self, slopes: Array) -> Array:
        """Do as `roots` does, for slopes (n, k, sources) whose last axis is in the order of `variances`."""
        deviations = np.sqrt(np.column_stack(list(self.variances.values())))
        roots = slopes * deviations[:, None]
        order = list(self.variances)
        for group in self._groups:
            positions = [order.index(name) for name in group.names]
            roots[:, :, positions] = slopes[:, :, positions] @ group.root
        return roots

    def errors(self, normals: Mapping[str, Array]) -> dict[str, Array]:
        """Turn independent standard normals (n, ...) into joint draws of the sources.

        If there are normals for a source, there must be some for all the sources that it is correlated with.
        """
        errors = {name: _times(normal, np.sqrt(self.variances[name])) for name, normal in normals.items()}
        for names, root in self._groups_in(normals):
            for row, name in enumerate(names):
                mixed = [_times(normals[names[column]], root[:, row, column]) for column in range(row + 1)]
                errors[name] = sum(mixed[1:], mixed[0])
        return errors

    def _groups_in(self, slopes: Slopes) -> Iterator[_Group]:
        """Yield the groups that have any of these sources."""
        return (group for group in self._groups if not slopes.keys().isdisjoint(group.names))

    @cached_property
    def _groups(self) -> list[_Group]:
        return [_Group(names, self._root_of(names)) for names in self.correlated]

    def _root_of(self, names: list[str]) -> Array:
        """Factorise the covariance of these sources. Only the shared part of each is correlated with the others."""
        variances = np.column_stack([self.variances[name] for name in names])
        shared = np.column_stack([self.shared[name].variance for name in names])
        scales = np.sqrt(shared / np.where(variances > 0, variances, np.inf))
        correlation = np.zeros((*variances.shape, len(names)))
        for row, name in enumerate(names):
            for column, earlier in enumerate(names[:row]):
                correlation[:, row, column] = self.shared[name].correlations[earlier]
        return np.sqrt(variances)[:, :, None] * correlation_root(correlation * scales[:, :, None] * scales[:, None, :])


def _group_roots(group: _Group, slopes: Slopes) -> dict[str, Array]:
    """Turn the slopes by a group's sources into slopes by its independent standard normals."""
    rows = [row for row, name in enumerate(group.names) if name in slopes]
    if not rows:
        return {}
    reached = rows[-1] + 1
    stacked = np.array([slopes[group.names[row]] for row in rows])
    roots = np.einsum("sn...,nsk->kn...", stacked, group.root[:, rows, :reached])
    return dict(zip(group.names[:reached], roots, strict=True))


def _times(values: Array, factor: Array) -> Array:
    """Multiply values (n, ...) by a factor (n,) for each point."""
    return (values.T * factor).T
