"""The variance of a loop's variables at its solution, traced to the models.

J   the slopes of the links by the links      B   their slopes by the sources upstream
e   each link's own error                     u   those sources

The links' errors are (I - J)^-1 (B u + e). That is exact for a linear loop, and close while errors are small. Noise,
and what comes from upstream, need not be small. Where they are wide, each GaSP is first averaged over the normal
inputs that they give it, which moves its mean and its slopes and adds to its e.
"""

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._gp import GaSP, Moments
from .._numerics import Array
from .._variables import LINEAR
from ._loop import Solution
from ._node import Node
from ._propagated import Cells, Propagated, inherited_solutions, mix, whole_field

_WIDE = 0.02  # an input's standard deviation, over the span of its runs
_LEAST_MARGIN = 0.1  # nearer to a gain of 1, the first order is no guide to what is wide


@dataclass(slots=True)
class _Part:
    """One GaSP at the solution. The shared part of a field has a further axis in its mean and slopes."""

    node: Node
    gp: GaSP
    mean: Array
    slopes: Array  # (n, p)
    variance: Array
    noise: Array
    nonlinear: Array
    shift: Array


class _Linearised:
    def __init__(self, solution: Solution, known: Mapping[str, Propagated], needed: Container[str]) -> None:
        self.solution, self.loop, self.n = solution, solution.loop, len(solution.found)
        read = dict.fromkeys(name for node in self.loop.nodes for name in node.sources)
        self.before = {name: known[name] for name in read if name in known and not known[name].flat}
        self.upstream = {name: known[name] for variable in self.before.values() for name in variable.sensitivity}
        self.links = list(self.loop.links)
        self.names = [*self.upstream, *self.links]  # of the sources that can reach a link
        self.parts = {
            name: self._part(node, name, gp)
            for node in self.loop.nodes
            for output in node.outputs
            if output in needed
            for name, gp in node.parts(output).items()
        }
        self._solve()

    def uncertain(self, node: Node) -> dict[int, str]:
        links = self.loop.links
        return {k: v for k, v in enumerate(node.sources) if v in self.before or (v in links and not links[v].flat)}

    def _part(self, node: Node, name: str, gp: GaSP) -> _Part:
        x, columns, zero = self.solution.designs[node.name], list(self.uncertain(node)), np.zeros(self.n)
        predicted, slopes = gp.predict(x), np.zeros((*x.shape, *gp.y.shape[1:]))
        slopes[:, columns] = gp.tangent(x, columns)[1]
        mean = self.solution.values.get(name, predicted.mean)
        return _Part(node, gp, mean, slopes, predicted.variance, zero + predicted.noise, zero, zero.copy())

    def _solve(self) -> None:
        """Find `of_links` (n, links, sources), and from it the slopes of each model's columns (n, p, sources)."""
        size, first, self.columns = len(self.links), len(self.upstream), {}
        for node in self.loop.nodes:
            self.columns[node.name] = columns = np.zeros((self.n, len(node.sources), len(self.names)))
            for k, variable in self.uncertain(node).items():
                own = self.before[variable].sensitivity if variable in self.before else {variable: 1.0}
                for name, slope in own.items():
                    columns[:, k, self.names.index(name)] = slope
        parts = [self.parts[name] for name in self.links]
        direct = np.stack([np.einsum("np,nps->ns", part.slopes, self.columns[part.node.name]) for part in parts], 1)
        unit = np.array([self.loop.spans[name] for name in self.links])[:, None]
        J = direct[:, :, first:] / unit * unit.T
        # With no solution there is no such inverse. A damped one still says which models matter there.
        if (lost := ~self.solution.found).any():
            J[lost] /= 2 * np.maximum(np.abs(np.linalg.eigvals(J[lost])).max(axis=1), 0.5)[:, None, None]
        direct[:, :, first:] = np.eye(size)
        self.of_links = unit * np.linalg.solve(np.eye(size) - J, direct / unit)
        for node in self.loop.nodes:
            for k, variable in self.uncertain(node).items():
                if variable in self.links:
                    self.columns[node.name][:, k] = self.of_links[:, self.links.index(variable)]

    def sensitivity(self, name: str) -> Array:
        """(n, sources), or (n, outputs, sources) for a field's shared part."""
        if name in self.links:
            return self.of_links[:, self.links.index(name)]
        return np.einsum("np...,nps->n...s", self.parts[name].slopes, self.columns[self.parts[name].node.name])

    def noise_of(self, name: str) -> Array:
        return self.parts[name].noise * (name in self.parts[name].node.noisy)

    def widen(self) -> None:
        """Average the GaSPs over what is wide. `laws` and `causes` then say what that was for each model."""
        sizes = np.column_stack([*(v.source for v in self.upstream.values()), *map(self.noise_of, self.links)])
        steady, widened = self.solution.found & (self.solution.margin > _LEAST_MARGIN), False
        self.laws, self.causes = {}, {}
        for node in self.loop.nodes:
            root, x = self.columns[node.name] * np.sqrt(sizes)[:, None], self.solution.designs[node.name]
            spans = np.ptp(next(iter(node.gasps.values())).x, axis=0)
            for name in node.readings:
                own = [node.sources.index(column) for column in node.columns_of(name)]
                spans[own] = spans[own].max()
            relative = np.square(root / np.where(spans > 0, spans, np.inf)[:, None])
            self.causes[node.name] = relative.sum(axis=1)
            self.laws[node.name] = law = np.zeros((*x.shape, x.shape[1] if sizes.any() else 0))
            if not len(rows := np.flatnonzero(steady & (relative.sum(axis=2).max(axis=1) > _WIDE**2))):
                continue
            law[rows], widened = root[rows] @ root[rows].swapaxes(1, 2), True
            for part in (part for part in self.parts.values() if part.node is node and part.mean.ndim == 1):
                moments = part.gp.propagate(x[rows], law[rows])
                linear = np.einsum("np,npq,nq->n", moments.slopes, law[rows], moments.slopes)
                part.slopes[rows], part.shift[rows] = moments.slopes, moments.mean - part.mean[rows]
                part.variance[rows], part.noise[rows] = moments.from_emulator, moments.noise
                # V1 is at least its linear part (Bessel's inequality), but for rounding.
                part.nonlinear[rows] = np.maximum(moments.from_inputs - linear, 0.0)
        if widened:
            self._solve()
            shifts = np.column_stack([self.parts[name].shift for name in self.links])
            for name, part in self.parts.items():
                moved = np.einsum("n...s,ns->n...", self.sensitivity(name)[..., len(self.upstream) :], shifts)
                part.mean = part.mean + moved + (0.0 if name in self.links or part.mean.ndim > 1 else part.shift)

    def source(self, name: str) -> Propagated:
        """A GaSP as if it were its own error and no more."""
        part, one = self.parts[name], np.ones(self.n)
        own, noise = {part.node.name: one}, self.noise_of(name) / np.where(part.variance > 0, part.variance, np.inf)
        makers = [{self.parts[link].node.name: one} for link in self.links]  # of a link, only its noise is wide
        causes, upstream = self.causes[part.node.name].T, self.upstream.values()
        inherited = mix(list(zip(causes, [*(v.source_fractions for v in upstream), *makers], strict=True)))
        fractions = mix([(part.variance, own), (part.nonlinear, inherited)])
        noisy = [*(v.source_noise_fractions for v in upstream), *makers]
        noisy[len(upstream) :] = [
            m if self.noise_of(link).any() else {} for m, link in zip(makers, self.links, strict=True)
        ]
        own_noise = {part.node.name: noise} if name in part.node.noisy else {}
        noises = mix([(part.variance, own_noise), (part.nonlinear, mix(list(zip(causes, noisy, strict=True))))])
        flat = np.zeros(part.slopes.shape[:2])
        mean, slopes = (part.mean, part.slopes) if part.mean.ndim == 1 else (0 * one, flat)
        return Propagated(
            Moments(mean, part.nonlinear, part.variance, flat, slopes, part.noise),
            fractions,
            {name: one},
            part.variance + part.nonlinear,
            fractions,
            part.node.encodings.get(name, LINEAR),
            part.gp.flat,
            noises,
            noises,
        )


def _whole(own: Propagated, name: str, slopes: dict[str, Array], sources: Mapping[str, Propagated]) -> Propagated:
    """A variable from its own source, and its slopes by every source."""
    sizes = {other: slope**2 * sources[other].source for other, slope in slopes.items()}
    echo, moments = slopes[name] ** 2, own.moments
    others = sum((size for other, size in sizes.items() if other != name), echo * moments.from_inputs)
    return replace(
        own,
        moments=replace(
            moments, from_inputs=others, from_emulator=echo * moments.from_emulator, noise=echo * moments.noise
        ),
        fractions=mix([(size, sources[other].source_fractions) for other, size in sizes.items()]),
        noise_fractions=mix([(size, sources[other].source_noise_fractions) for other, size in sizes.items()]),
        sensitivity=slopes,
    )


def through(solution: Solution, known: Mapping[str, Propagated], needed: Container[str]) -> dict[str, Propagated]:
    """The needed outputs of a loop's models, given all that is `known` upstream."""
    (linear := _Linearised(solution, known, needed)).widen()
    own, result = {name: linear.source(name) for name in linear.parts}, dict[str, Propagated]()
    sources, nodes = linear.upstream | own, solution.loop.nodes
    felt = [(k, name) for k, name in enumerate(linear.names) if not sources[name].flat]
    for node, output in ((n, output) for n in nodes for output in n.outputs if output in needed):
        slopes = {name: linear.sensitivity(name) for name in node.parts(output)}
        for name, each in slopes.items():
            by_source = {other: each[:, k] for k, other in felt} if each.ndim == 2 else {}
            result[name] = _whole(own[name], name, by_source | {name: by_source.get(name, np.ones(linear.n))}, sources)
        if field := node.fields.get(output):
            stacked = np.concatenate(
                [each.reshape(linear.n, -1, len(linear.names)) for each in slopes.values()], axis=1
            )
            # The error of a component that is read comes round again, so it counts among the sources upstream.
            unread = [own[name].silenced() if name in dict(felt).values() else own[name] for name in slopes]
            means = np.column_stack([linear.parts[name].mean for name in slopes])
            upstream = [(sources[name], stacked[:, :, k]) for k, name in felt]
            cells = Cells(
                node.name,
                field,
                means,
                unread,
                upstream,
                solution.designs[node.name],
                linear.laws[node.name],
                list(slopes),
                [name for _, name in felt],
            )
            result[output] = whole_field(cells, node.encodings[output])
    solutions = *inherited_solutions([name for node in nodes for name in node.inputs], known), solution
    return {name: replace(variable, solutions=solutions) for name, variable in result.items()}
