"""The errors of one Gaussian process (GP) at its several uses: their correlations, and joint draws of them.

A *use* is a place in the graph. A *part* is one piece of an output as the graph passes it on: a scalar output itself,
or "T[0]" or "T[rest]" of an array T. Each part of a shared simulator is one GP, and has an error source at each use.
"""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._gp import GaSP, Moments, Prediction, cubature_rule
from .._numerics import Array, Indices, Mask, chunks, correlation_root
from .._outputs import SharedGaSP
from ._node import Node
from ._propagated import Propagated
from ._source_covariance import ProcessKey, SharedError, SourceCovariance
from ._variance_terms import covariance_of, ratio

# Two inputs are the same if they differ by rounding alone, which is less than this fraction of the span of the runs.
_SAME_INPUT = 1e-9

# The cubature over two uses' inputs is made for every pair of uses, so it is small. With only two nodes along an axis,
# the correlation is far too low for inputs that are as wide as a third of the gap between runs.
_NODES_PER_AXIS = 4
_MOST_NODES = 16
# It is skipped where a use's error keeps this correlation with itself over a standard deviation of each input. On
# chains of 3 to 10 uses, that moved no variance by more than 1%.
_NARROW_CORRELATION = 0.98


def process_keys(node: Node) -> dict[str, ProcessKey]:
    """Return the key of each of a node's parts, which is the same at every use of its simulator."""
    return {
        name: ProcessKey(node.simulator, node.own_names.get(output, output), position)
        for output in node.outputs
        for position, name in enumerate(node.parts(output))
    }


def shared_parts(nodes: Iterable[Node]) -> dict[str, ProcessKey]:
    """Return the key of each part whose simulator has several uses. One that has never varied is taken as exact."""
    nodes = list(nodes)
    simulators = {node.same_as for node in nodes}
    keys: dict[str, ProcessKey] = {}
    for node in nodes:
        if node.simulator in simulators:
            varied = [name for name, gp in node.gasps.items() if not gp.flat]
            keys |= {name: key for name, key in process_keys(node).items() if name in varied}
    return keys


def _error_variance(variance: Array, noise: Array | float, noisy: bool) -> Array:
    """Return a GP's variance less any noise of its simulator. If that is all of it, rounding can leave under zero."""
    return np.maximum(variance - noise, 0.0) if noisy else variance


class _Error(NamedTuple):
    """A GP's error at n exact points."""

    gp: GaSP
    x: Array  # (n, p)
    variance: Array  # (n,)

    @classmethod
    def at(cls, node: Node, name: str, x: Array) -> "_Error":
        """Return the error of one of a node's parts at its columns x."""
        predicted = node.gasps[name].predict(x)
        return cls(node.gasps[name], x, _error_variance(predicted.variance, predicted.noise, name in node.noisy))

    def covariance(self, other: "_Error") -> Array:
        """Return its covariance (n,) with the same GP's error at n other points."""
        # A nugget that is not noise stands for detail that the GP misses, which is the same at the same input.
        is_same = np.all(np.abs(self.x - other.x) <= _SAME_INPUT * np.ptp(self.gp.x, axis=0), axis=1)
        in_full = np.sqrt(self.variance) * np.sqrt(other.variance)
        return np.where(is_same, in_full, self.gp.covariance_by_row(self.x, other.x))

    def correlation(self, other: "_Error") -> Array:
        """Return that covariance as a correlation, which is zero where either error is."""
        return ratio(self.covariance(other), np.sqrt(self.variance) * np.sqrt(other.variance))


class UseErrors:
    """Finds the shared errors of one use, whose columns have the means `inputs` (n, p).

    `reads` names the variable in each column that is uncertain. Where those are wide, correlations are averaged over
    the inputs of both uses, unless they are wanted `at_means`, at every point or at some.
    """

    def __init__(self, node: Node, inputs: Array, reads: Mapping[int, str], *, at_means: bool | Mask = False) -> None:
        self._node = node
        self._inputs = inputs
        self._reads = reads
        self._sources: SourceCovariance | None = None  # of all that is known, which is only made on demand
        self._is_averaged = ~np.broadcast_to(at_means, len(inputs))
        self._roots: dict[str, tuple[Array, Array]] = {}  # by the other use, since they serve all its parts

    def of(self, name: str, process: ProcessKey, moments: Moments, known: Mapping[str, Propagated]) -> SharedError:
        """Return the shared error of the part with these moments, given the earlier uses among the `known`."""
        own = _Error.at(self._node, name, self._inputs)
        wide = self._is_wide(name, own, known)
        correlations = {}
        for source, variable in known.items():
            other = variable.shared
            if other and other.process == process:
                correlation = own.correlation(_Error(own.gp, other.inputs, other.variance_at_means))
                rows = np.flatnonzero((wide | other.wide) & self._is_averaged)
                if len(rows):
                    correlation[rows] = self._averaged_correlation(name, other, rows, known)
                correlations[source] = correlation
        return SharedError(
            process=process,
            use=self._node.name,
            variance=_error_variance(moments.from_emulator, moments.noise, name in self._node.noisy),
            correlations=correlations,
            inputs=self._inputs,
            reads=self._reads,
            variance_at_means=own.variance,
            wide=wide,
        )

    def _is_wide(self, name: str, at_means: _Error, known: Mapping[str, Propagated]) -> Mask:
        """Say where the error a standard deviation away, along any input, is not nearly that at the means."""
        wide = np.zeros(len(self._inputs), dtype=bool)
        if not self._is_averaged.any():
            return wide
        for column, variable in self._reads.items():
            for side in (-1, 1):
                x = self._inputs.copy()
                x[:, column] += side * np.sqrt(known[variable].moments.variance)
                wide |= at_means.correlation(_Error.at(self._node, name, x)) < _NARROW_CORRELATION
        return wide & self._is_averaged

    def _averaged_correlation(
        self, name: str, other: SharedError, rows: Indices, known: Mapping[str, Propagated]
    ) -> Array:
        """Return a part's correlation with another use at these points, from covariances averaged by cubature."""
        if other.use not in self._roots:
            self._roots[other.use] = self._roots_of_inputs(other, known)
        roots = self._roots[other.use]
        _, p, d = roots[0].shape
        z, weights = cubature_rule(d, _NODES_PER_AXIS, _MOST_NODES)
        correlations = []
        for chunk in chunks(len(rows), len(z) * p):
            at = rows[chunk]
            a, b = (
                _Error.at(self._node, name, (mean[at, None] + z @ root[at].swapaxes(1, 2)).reshape(-1, p))
                for mean, root in zip((other.inputs, self._inputs), roots, strict=True)
            )
            between, of_a, of_b = np.reshape([a.covariance(b), a.variance, b.variance], (3, -1, len(z))) @ weights
            correlations.append(ratio(between, np.sqrt(of_a) * np.sqrt(of_b)))
        return np.concatenate(correlations)

    def _roots_of_inputs(self, other: SharedError, known: Mapping[str, Propagated]) -> tuple[Array, Array]:
        """Return the slopes (n, p, d) of another use's columns, and of its own, by d independent standard normals."""
        names = list(dict.fromkeys([*other.reads.values(), *self._reads.values()]))
        self._sources = self._sources or covariance_of(known, known)
        variables = [known[name] for name in names]
        deviations = np.sqrt(np.column_stack([each.moments.variance for each in variables]))
        correlation = np.zeros((*deviations.shape, len(names)))
        for column, row in combinations(range(len(names)), 2):
            covariance = self._sources.between(variables[row].sensitivity, variables[column].sensitivity)
            correlation[:, row, column] = ratio(covariance, deviations[:, row] * deviations[:, column])
        of_variables = deviations[:, :, None] * correlation_root(correlation)

        def of_columns(reads: Mapping[int, str]) -> Array:
            root = np.zeros((*self._inputs.shape, len(names)))
            root[:, list(reads)] = of_variables[:, [names.index(name) for name in reads.values()]]
            return root

        return of_columns(other.reads), of_columns(self._reads)


class _DrawnUse(NamedTuple):
    """One use of a GP that has been drawn at n points."""

    error: _Error
    normals: Array  # (n, ...) the independent standard normals that it added
    correlations: list[Array]  # (n,) with each use before it


class JointDraws:
    """One draw at each of n points of the errors of shared GPs. Each use is drawn given the uses drawn before it."""

    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        self.parts = shared_parts(nodes)
        self._uses: dict[ProcessKey, list[_DrawnUse]] = {}
        self._deviations: dict[str, Array] = {}

    def correlated(self, node: Node, name: str, x: Array, normals: Array) -> Array:
        """Turn independent standard normals (n, ...) into the standardised error of a part at its columns x (n, p)."""
        if name not in self.parts:
            return normals
        uses = self._uses.setdefault(self.parts[name], [])
        error = _Error.at(node, name, x)
        uses.append(_DrawnUse(error, normals, [error.correlation(use.error) for use in uses]))
        correlation = np.zeros((len(x), len(uses), len(uses)))
        for row, use in enumerate(uses):
            for column, entry in enumerate(use.correlations):
                correlation[:, row, column] = entry
        weights = correlation_root(correlation)[:, -1]
        return np.einsum("nk,kn...->n...", weights, np.array([use.normals for use in uses]))

    def deviation(self, node: Node, name: str, x: Array, predicted: Prediction, rng: np.random.Generator) -> Array:
        """Return a draw of a shared part less its mean: its error and any noise. It is only drawn the first time."""
        if name not in self._deviations:
            gp = node.gasps[name]
            shape = (len(x), len(gp.mixing)) if isinstance(gp, SharedGaSP) else (len(x),)
            noisy = name in node.noisy
            error = self.correlated(node, name, x, rng.normal(size=shape))
            deviation = error.T * np.sqrt(_error_variance(predicted.variance, predicted.noise, noisy))
            if noisy:
                deviation += rng.normal(size=shape).T * np.sqrt(predicted.noise)
            self._deviations[name] = deviation.T @ gp.mixing if isinstance(gp, SharedGaSP) else deviation
        return self._deviations[name]

    def covers(self, node: Node, output: str) -> bool:
        """Say whether an output must be drawn here, since it shares its errors with other uses."""
        return not self.parts.keys().isdisjoint(node.parts(output))

    def draw(self, node: Node, output: str, x: Array, rng: np.random.Generator) -> Array:
        """Draw an output at its columns x (n, p): (n,), or the coefficients (n, k) of a field."""
        draws = []
        for name in node.parts(output):
            gp = node.gasps[name]
            if name in self.parts:
                predicted = gp.predict(x)
                draws.append(predicted.mean + self.deviation(node, name, x, predicted, rng))
            else:
                draws.append(gp.draw(x, rng))
        return np.column_stack(draws) if output in node.fields else draws[0]
