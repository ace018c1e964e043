"""The errors of one Gaussian process (GP) at its several uses: their correlations, and joint draws of them.

A *use* is a place in the graph. A *part* is one piece of an output as the graph passes it on: a scalar output itself,
or "T[0]" or "T[rest]" of an array T. Each part of a shared simulator is one GP, and has an error source at each use.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from .._gp import GaSP, Moments, Prediction, cubature_rule
from .._numerics import Array, chunks, correlation_root
from .._outputs import SharedGaSP
from ._node import Node
from ._propagated import Propagated, covariance_of, ratio
from ._source_covariance import ProcessKey, SharedError

# Two inputs are the same if they differ by rounding alone, which is less than this fraction of the span of the runs.
_SAME_INPUT = 1e-9

# The cubature over two uses' inputs is made for every pair of uses, so it is small. With only two nodes along an axis,
# the correlation is far too low for inputs that are as wide as a third of the gap between runs.
_NODES_PER_AXIS = 4
_MOST_NODES = 16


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
    keys = {}
    for node in nodes:
        if node.simulator in simulators:
            keys |= {name: key for name, key in process_keys(node).items() if not node.all_parts[name].flat}
    return keys


def _error_variance(variance: Array, noise: Array | float, noisy: bool) -> Array:
    """Return a GP's variance less any noise of its simulator. If that is all of it, rounding can leave under zero."""
    return np.maximum(variance - noise, 0.0) if noisy else variance


def _covariances(gp: GaSP, noisy: bool, a: Array, b: Array) -> Array:
    """Return the covariance of a GP's errors at a (n, p) and b (n, p), and then the variance at each: (3, n)."""
    of_a, of_b = (_error_variance(each.variance, each.noise, noisy) for each in map(gp.predict, (a, b)))
    # A nugget that is not noise stands for detail that the GP misses, which is the same at the same input.
    is_same = np.all(np.abs(a - b) <= _SAME_INPUT * np.ptp(gp.x, axis=0), axis=1)
    between = np.where(is_same, np.sqrt(of_a) * np.sqrt(of_b), gp.covariance_by_row(a, b))
    return np.array([between, of_a, of_b])


def _correlation(covariances: Array) -> Array:
    """Turn what `_covariances` gives into a correlation (n,), which is zero where either error is."""
    between, of_a, of_b = covariances
    return ratio(between, np.sqrt(of_a) * np.sqrt(of_b))


class _JointInputs(NamedTuple):
    """The columns of two uses at n points, as their means plus a root times d independent standard normals."""

    means: tuple[Array, Array]  # each (n, p)
    roots: tuple[Array, Array]  # each (n, p, d)

    def correlation(self, gp: GaSP, noisy: bool) -> Array:
        """Return the correlation (n,) of a GP's errors at the two uses, from covariances averaged by cubature."""
        n, p, d = self.roots[0].shape
        z, weights = cubature_rule(d, _NODES_PER_AXIS, _MOST_NODES)
        averages = np.empty((3, n))
        for rows in chunks(n, len(z) * p):
            a, b = (
                (mean[rows, None] + z @ root[rows].swapaxes(1, 2)).reshape(-1, p)
                for mean, root in zip(self.means, self.roots, strict=True)
            )
            averages[:, rows] = _covariances(gp, noisy, a, b).reshape(3, -1, len(z)) @ weights
        return _correlation(averages)


class UseErrors:
    """Finds the shared errors of one use, whose columns have the means `inputs` (n, p).

    `reads` names the variable in each column that is uncertain. Correlations are averaged over the uncertain inputs of
    both uses, unless they are wanted `at_means`.
    """

    def __init__(self, node: Node, inputs: Array, reads: Mapping[int, str], *, at_means: bool = False) -> None:
        self._node = node
        self._inputs = inputs
        self._reads = reads
        self._at_means = at_means
        self._joint: dict[str, _JointInputs] = {}  # by the other use, since they serve all its parts

    def of(self, name: str, process: ProcessKey, moments: Moments, known: Mapping[str, Propagated]) -> SharedError:
        """Return the shared error of the part with these moments, given the earlier uses among the `known`."""
        noisy = name in self._node.noisy
        correlations = {}
        for source, variable in known.items():
            other = variable.shared
            if other and other.process == process:
                if other.use not in self._joint:
                    self._joint[other.use] = self._joint_inputs(other, known)
                correlations[source] = self._joint[other.use].correlation(self._node.gasps[name], noisy)
        variance = _error_variance(moments.from_emulator, moments.noise, noisy)
        return SharedError(process, self._node.name, variance, correlations, self._inputs, self._reads)

    def _joint_inputs(self, other: SharedError, known: Mapping[str, Propagated]) -> _JointInputs:
        """Return the joint normal distribution of an earlier use's columns and this one's."""
        names = [] if self._at_means else list(dict.fromkeys([*other.reads.values(), *self._reads.values()]))
        shape = (*self._inputs.shape, len(names))
        roots = np.zeros(shape), np.zeros(shape)
        if names:
            of_variables = _joint_root([known[name] for name in names], known)
            for root, reads in zip(roots, (other.reads, self._reads), strict=True):
                for column, name in reads.items():
                    root[:, column] = of_variables[:, names.index(name)]
        return _JointInputs((other.inputs, self._inputs), roots)


def _joint_root(variables: list[Propagated], known: Mapping[str, Propagated]) -> Array:
    """Return a root (n, d, d) of the covariance of d variables."""
    sources = covariance_of(dict.fromkeys(name for each in variables for name in each.sensitivity), known)
    deviations = np.sqrt(np.column_stack([each.moments.variance for each in variables]))
    correlation = np.zeros((*deviations.shape, len(variables)))
    for row, later in enumerate(variables):
        for column, earlier in enumerate(variables[:row]):
            covariance = sources.between(later.sensitivity, earlier.sensitivity)
            correlation[:, row, column] = ratio(covariance, deviations[:, row] * deviations[:, column])
    return deviations[:, :, None] * correlation_root(correlation)


class _DrawnUse(NamedTuple):
    """One use of a GP that has been drawn at n points."""

    x: Array  # (n, p)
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
        noisy = name in node.noisy
        with_earlier = [_correlation(_covariances(node.gasps[name], noisy, use.x, x)) for use in uses]
        uses.append(_DrawnUse(x, normals, with_earlier))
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
