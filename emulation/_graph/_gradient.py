"""The gradient of the linked mean by the system's inputs, carried forward through the graph.

Each GaSP's derivatives by its inputs' means and covariance are in closed form. Only the way that this covariance
changes along the inputs is taken by differences: it enters through curvature alone, and a wide step serves for it.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from .._errors import EmulationError
from .._gp import GaSP, Kernel
from .._numerics import Array
from .._variables import Encoding
from ._forward import forward, input_law
from ._loop import Loop
from ._node import Node
from ._propagated import Propagated, blanked
from ._stages import Stage, nodes_of, outputs_of

_STEP = 1e-3  # of the span of an input's runs
_OFFSETS, _WEIGHTS = np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12


def _require_slopes(node: Node, name: str, gp: GaSP) -> None:
    if Kernel.named(gp.kernel).order == 0 and not gp.flat:
        raise EmulationError(
            f'"{name}" of model "{node.name}" has the exponential kernel, whose mean has no gradient at its runs. '
            'Give it "matern-1.5" or a smoother one.'
        )


class Gradients:
    """`of[name]` is (n, inputs) for a scalar GaSP on its scale, and (n, outputs, inputs) for a field's shared part."""

    def __init__(
        self,
        stages: Sequence[Stage],
        columns: Mapping[str, Array],
        needed: set[str],
        covariances: bool,
        inputs: Mapping[str, Encoding],
        variances_of: Sequence[str] = (),
    ) -> None:
        self._stages = [stage for stage in stages if needed.intersection(outputs_of(stage))]
        self._columns, self._needed, self._covariances, self._inputs = columns, needed, covariances, inputs
        self._n, self._variances_of = len(next(iter(columns.values()))), variances_of
        self.known = forward(stages, columns, needed, covariances)
        self.of: dict[str, Array] = {}
        for stage in self._stages:
            self._loop(stage) if isinstance(stage, Loop) else self._node(stage)

    @cached_property
    def _nearby(self) -> tuple[dict[str, Array], dict[str, Propagated], Array]:
        """Points on either side along each input, what is known there, and the natural steps (n, inputs)."""
        n, size, nodes = self._n, len(self._inputs), [node for stage in self._stages for node in nodes_of(stage)]
        columns = {name: np.tile(column, 4 * size) for name, column in self._columns.items()}
        steps = np.full((n, size), np.inf)
        for k, (name, encoding) in enumerate(self._inputs.items()):
            read = (
                gp.x[:, node.sources.index(name)] for node in nodes if name in node.inputs for gp in node.gasps.values()
            )
            if step := _STEP * max(map(np.ptp, read), default=0.0):
                moved = encoding.encode(self._columns[name], name) + step * _OFFSETS[:, None]
                columns[name] = columns[name].astype(float)
                columns[name][4 * n * k : 4 * n * (k + 1)] = encoding.decode(moved).ravel()
                steps[:, k] = step / encoding.slope(self._columns[name])
        wanted = {v for node in nodes for v in node.inputs if v in self._needed} | set(self._variances_of)
        return columns, forward(self._stages, columns, wanted, self._covariances), steps

    def _differenced(self, values: Array) -> Array:
        """From values at the nearby points to their slopes, along a last axis."""
        slopes = np.tensordot(_WEIGHTS, values.reshape(len(self._inputs), 4, self._n, *values.shape[1:]), (0, 1))
        return np.moveaxis((slopes.T / np.expand_dims(self._nearby[2], tuple(range(values.ndim - 1)))).T, 0, -1)

    def _of_columns(self, node: Node) -> Array:
        """(n, p, inputs), with zeros for what has no gradient yet."""
        slopes, names = np.zeros((self._n, len(node.sources), len(self._inputs))), list(self._inputs)
        for k, name in enumerate(node.sources):
            if name in self._inputs:
                slopes[:, k, names.index(name)] = node.encodings[name].slope(self._columns[name])
            elif name in self.of:
                slopes[:, k] = self.of[name]
        return slopes

    def _parts(self, node: Node) -> dict[str, GaSP]:
        parts = {name: gp for v in node.outputs if v in self._needed for name, gp in node.parts(v).items()}
        for name, gp in parts.items():
            _require_slopes(node, name, gp)
        return parts

    def _node(self, node: Node) -> None:
        (mean, law), columns = input_law(node, self._columns, self.known, self._covariances), self._of_columns(node)
        changes = self._differenced(input_law(node, *self._nearby[:2], self._covariances)[1]) if law.any() else None
        for name, gp in self._parts(node).items():
            if gp.y.ndim > 1:
                self.of[name] = np.einsum("npk,npd->nkd", gp.tangent(mean, range(mean.shape[1]))[1], columns)
                continue
            by_mean, by_law = gp.mean_slopes(mean, law)
            self.of[name] = np.einsum("np,npd->nd", by_mean, columns)
            if changes is not None:
                self.of[name] += np.einsum("npp,npd->nd" if law.ndim == 2 else "npq,npqd->nd", by_law, changes)

    def _loop(self, loop: Loop) -> None:
        """By the implicit function theorem, at the fixed point of the means."""
        links, solution = list(loop.links), self.known[next(iter(loop.links))].solutions[-1]
        slopes = {
            name: (node, gp.tangent(solution.designs[node.name], range(len(node.sources)))[1])
            for node in loop.nodes
            for name, gp in self._parts(node).items()
        }

        def chained(name: str) -> Array:
            return np.einsum("np...,npd->n...d", slopes[name][1], self._of_columns(slopes[name][0]))

        J, unit = np.zeros((self._n, len(links), len(links))), np.array([loop.spans[name] for name in links])[:, None]
        for row, name in enumerate(links):
            for k, link in loop.reads[slopes[name][0].name].items():
                J[:, row, links.index(link)] = slopes[name][1][:, k]
        J[~solution.found] = 0
        solved = unit * np.linalg.solve(
            np.eye(len(links)) - J / unit * unit.T, np.stack(list(map(chained, links)), 1) / unit
        )
        self.of |= dict(zip(links, solved.swapaxes(0, 1), strict=True))
        self.of |= {name: chained(name) for name in slopes if name not in links}

    def coefficients(self, node: Node, name: str) -> Array:
        """Of a field: (n, coefficients, inputs)."""
        return np.concatenate(
            [self.of[part].reshape(self._n, -1, len(self._inputs)) for part in node.parts(name)], axis=1
        )

    def natural(self, node: Node, name: str) -> Array:
        """Of the mean in natural units: (n, inputs), or (n, cells, inputs) for a field."""
        variable, slopes = self.known[name], self.of.get(name, np.empty(0))
        if cells := variable.cells:
            along = self.coefficients(node, name).transpose(2, 0, 1)
            slopes = np.stack([cells.field.expand(each, centred=True) for each in along], axis=-1)
        if (encoding := variable.encoding).scale != "linear":
            (mean, variance), h = variable.pointwise(), 1e-3
            below, here, above = (encoding.moments(mean + step, variance)[0] for step in (-h, 0, h))
            by_mean = here if encoding.scale == "log" else (above - below) / (2 * h)
            by_variance = here / 2 if encoding.scale == "log" else (above - 2 * here + below) / (2 * h * h)
            changes = self._differenced(self._nearby[1][name].pointwise()[1])
            slopes = by_mean[..., None] * slopes + by_variance[..., None] * np.nan_to_num(changes)
        return blanked(slopes, variable.solved)
