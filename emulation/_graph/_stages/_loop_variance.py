"""The variance of a loop's variables at its solution, traced to the models.

J   the slopes of the links by the links      B   their slopes by the sources upstream
e   each link's own error                     u   those sources

The links' errors are (I - J)^-1 (B u + e). That is exact for a linear loop, and close while errors are small. Noise,
and what comes from upstream, need not be small. Where they are wide, each part is first averaged over the normal
inputs that they give it, which moves its mean and its slopes and adds to its e.

Shapes: there are n points, a model has p columns, and s sources can reach a link: those upstream, then the links.

A *part* is one piece of an output as the graph passes it on: a scalar output itself, or "T[0]" or "T[rest]" of an array
T. A *link* is a part that one of the loop's models makes and one of them reads. A part is *flat* if no run has varied
it.
"""

from collections.abc import Mapping, Set
from dataclasses import dataclass, replace

import numpy as np

from ..._gp import Moments
from ..._numerics import Array, Indices
from ..._outputs import DIFFERENTIATE, FieldModel, Part
from ..._variables import LINEAR
from .._field_cells import Cells, whole_field
from .._loops import Solution, inherited_solutions
from .._node import Node
from .._propagated import Propagated
from .._shared_errors import UseErrors
from .._source_covariance import ProcessKey, SourceCovariance
from .._variance_terms import Fractions, from_sources, mix, ratio
from ._stage import needed_outputs

# An input is wide, and so is averaged over, if its standard deviation is above this fraction of the span of its runs.
# Over a narrower input a GaSP is nearly linear, so its slope at the solution is enough, and is far cheaper.
_WIDE = 0.02

# Nearer than this to a gain of 1, the first order is no guide to what is wide.
_LEAST_MARGIN = 0.1

# Where there is no solution, J is damped until its largest gain is at most this, so that I - J has an inverse.
_DAMPED_GAIN = 0.5


@dataclass(slots=True)
class _PartAtSolution:
    """One part at the solution. One that is not scalar has a further axis in its mean and slopes."""

    node: Node
    model: Part
    mean: Array
    slopes: Array  # (n, p)
    variance: Array  # V2
    noise: Array  # the part of V2 that is its nugget
    nonlinear: Array  # what averaging over wide inputs adds to its error
    shift: Array  # and what that adds to its mean

    def average_over(self, rows: Indices, x: Array, covariance: Array) -> None:
        """Replace its values at these rows by their averages over normal inputs with mean x and this covariance."""
        moments = self.model.propagate(x, covariance)
        linear = np.einsum("np,npq,nq->n", moments.slopes, covariance, moments.slopes)
        self.slopes[rows] = moments.slopes
        self.shift[rows] = np.nan_to_num(moments.mean - self.mean[rows])  # a formula may be undefined
        self.variance[rows] = moments.from_emulator
        self.noise[rows] = moments.noise
        # V1 is at least its linear part (Bessel's inequality), but for rounding.
        self.nonlinear[rows] = np.maximum(moments.from_inputs - linear, 0.0)


class _LinearisedLoop:
    """A loop's needed parts, as linear functions of the sources about the solution."""

    def __init__(self, solution: Solution, known: Mapping[str, Propagated], needed: Set[str]) -> None:
        self._solution = solution
        self._loop = solution.loop
        self._count = len(solution.found)
        self._links = list(self._loop.links)
        read = dict.fromkeys(name for node in self._loop.nodes for name in node.sources)
        self._uncertain_upstream = {name: known[name] for name in read if name in known and not known[name].flat}
        self.upstream = {name: known[name] for each in self._uncertain_upstream.values() for name in each.sensitivity}
        self._known = known
        remainders = [each for node in self._loop.nodes for each in self._loop.remainders[node.name]]
        for field, part, _ in remainders:
            if part not in self._loop.own_remainders:
                self.upstream |= {name: known[name] for name in known[field].sensitivity}
        self.sources = [*self.upstream, *self._loop.own_remainders, *self._links]
        self._first_link = len(self.sources) - len(self._links)

        self.parts: dict[str, _PartAtSolution] = {}
        for node in self._loop.nodes:
            for output in needed_outputs(node, needed):
                self.parts |= {name: self._at_solution(node, name) for name in node.parts(output)}

        self._solve()
        self.wide_covariance: dict[str, Array] = {}  # (n, p, p) of each model's inputs; zero, or empty, if narrow
        self._widths: dict[str, Array] = {}  # (n, s) how much each source widens each model's inputs
        if self._average_over_wide_inputs():
            self._solve()
            self._shift_means()

    def sensitivity(self, name: str) -> Array:
        """Return a part's slopes by the sources: (n, s), or (n, k, s) if it is not scalar."""
        if name in self._links:
            return self._of_links[:, self._links.index(name)]
        part = self.parts[name]
        return np.einsum("np...,nps->n...s", part.slopes, self._of_columns[part.node.name]) + self._by_remainders(part)

    def _remainder_slopes(self, name: str) -> dict[str, Array]:
        """Return the direction in which a link reads the error of each remainder."""
        part = self.parts[name]
        if name not in self._links:
            return {}
        slopes = {}
        for field, source, at in self._loop.remainders[part.node.name]:
            model = part.node.kind.whole_fields[field]
            if field in part.node.kind.needs(name):
                slopes[source] = part.slopes[:, at] @ (model.patterns @ model.minor_patterns.T) / model.grid.size
        return slopes

    def _by_remainders(self, part: _PartAtSolution) -> Array | float:
        """Return a part's slopes (n, s) by the own errors of the remainders that it reads, each taken as one source."""
        node = part.node
        if not self._loop.remainders[node.name]:
            return 0.0
        slopes = np.zeros((self._count, len(self.sources)))
        for name, source, at in self._loop.remainders[node.name]:
            field = node.kind.whole_fields[name]
            by_coefficient = np.hstack([np.zeros((self._count, len(field.leading))), part.slopes[:, at]])
            slopes[:, self.sources.index(source)] = field.slopes_by_part(by_coefficient)[-1]
        return slopes

    def own_sources(self, known: Mapping[str, Propagated], shared: Mapping[str, ProcessKey]) -> dict[str, Propagated]:
        """Return each part as if it were its own error and no more. That of a `shared` part has its correlations."""
        sources: dict[str, Propagated] = {}
        for name, part in self.parts.items():
            source = self._own_source(name)
            if name in shared:
                x = self._solution.designs[part.node.name]
                errors = UseErrors(part.node, x, self._uncertain_columns(part.node), at_means=True)
                source = replace(source, shared=errors.of(name, shared[name], source.moments, {**known, **sources}))
            sources[name] = source
        return sources

    def _own_source(self, name: str) -> Propagated:
        """Return a part as if it were its own error and no more."""
        part = self.parts[name]
        node = part.node
        one = np.ones(self._count)
        inherited, inherited_noise = self._fractions_of_width(node)
        own_noise = {node.name: ratio(self._noise_of(name), part.variance)} if name in node.noisy else {}
        fractions = mix([(part.variance, self._all_its_own(node)), (part.nonlinear, inherited)])
        noise_fractions = mix([(part.variance, own_noise), (part.nonlinear, inherited_noise)])
        zeros = np.zeros((self._count, len(node.sources)))
        moments = Moments(
            mean=part.mean if part.model.scalar else np.zeros(self._count),
            from_inputs=part.nonlinear,
            from_emulator=part.variance,
            by_input=zeros,
            slopes=part.slopes[:, : len(node.sources)] if part.model.scalar else zeros,
            noise=part.noise,
        )
        return Propagated(
            moments=moments,
            fractions=fractions,
            sensitivity={name: one},
            source=part.variance + part.nonlinear,
            source_fractions=fractions,
            encoding=node.encodings.get(name, LINEAR),
            flat=part.model.flat,
            noise_fractions=noise_fractions,
            source_noise_fractions=noise_fractions,
            remainder_slopes=self._remainder_slopes(name),
        )

    def _all_its_own(self, node: Node) -> Fractions:
        """Return the fractions of a node's own error, which a node without runs does not have."""
        return {node.name: np.ones(self._count)} if node.kind.has_runs else {}

    def _uncertain_columns(self, node: Node) -> dict[int, str]:
        """Return the variable in each of the node's columns that holds an uncertain one."""
        links = self._loop.links
        return {
            k: name
            for k, name in enumerate(node.sources)
            if name in self._uncertain_upstream or (name in links and not links[name].flat)
        }

    def _at_solution(self, node: Node, name: str) -> _PartAtSolution:
        model = DIFFERENTIATE.of(node.all_parts[name], name)
        x = self._solution.designs[node.name]
        predicted = model.predict(x)
        columns = [*self._uncertain_columns(node), *range(len(node.sources), x.shape[1])]
        slopes = np.zeros((*x.shape, *predicted.mean.shape[1:]))
        _, slopes[:, columns] = model.tangent(x, columns)
        return _PartAtSolution(
            node=node,
            model=model,
            mean=self._solution.values.get(name, np.nan_to_num(predicted.mean)),  # a formula may be undefined
            slopes=slopes,
            variance=predicted.variance,
            noise=np.zeros(self._count) + predicted.noise,
            nonlinear=np.zeros(self._count),
            shift=np.zeros(self._count),
        )

    def _solve(self) -> None:
        """Find the slopes by the sources of the links (n, links, s), and of each model's columns (n, p, s)."""
        self._of_columns = {node.name: self._open_loop_slopes(node) for node in self._loop.nodes}
        self._fill_remainders()
        links = [self.parts[name] for name in self._links]
        rows = [np.einsum("np,nps->ns", link.slopes, self._of_columns[link.node.name]) for link in links]
        direct = np.stack(
            [row + self._by_remainders(link) for row, link in zip(rows, links, strict=True)], axis=1
        )  # B, J
        first_link = self._first_link
        identity = np.eye(len(links))

        # The system is solved in units of the links' spans, so that it is well scaled.
        spans = np.array([self._loop.spans[name] for name in self._links])[:, None]
        J = direct[:, :, first_link:] / spans * spans.T
        unsolved = ~self._solution.found
        if unsolved.any():  # a damped inverse still says which models matter there
            largest_gain = np.abs(np.linalg.eigvals(J[unsolved])).max(axis=1)
            J[unsolved] /= (np.maximum(largest_gain, _DAMPED_GAIN) / _DAMPED_GAIN)[:, None, None]
        direct[:, :, first_link:] = identity  # B beside the slopes by e
        self._of_links = spans * np.linalg.solve(identity - J, direct / spans)

        for node in self._loop.nodes:
            for k, name in self._uncertain_columns(node).items():
                if name in self._links:
                    self._of_columns[node.name][:, k] = self._of_links[:, self._links.index(name)]
        self._fill_remainders()

    def _fill_remainders(self) -> None:
        """Find the slopes of the columns that hold remainders, from those of the models that make them."""
        for node in self._loop.nodes:
            for field, part, at in self._loop.remainders[node.name]:
                cells = self._known[field].cells if field in self._known else None
                if not cells:
                    self._of_columns[node.name][:, at] = self.sensitivity(part)
                    continue
                for source, slopes in cells.upstream_slopes.items():
                    self._of_columns[node.name][:, at, self.sources.index(source)] = slopes[:, at.start - at.stop :]

    def _open_loop_slopes(self, node: Node) -> Array:
        """Return the slopes (n, p, s) of a node's columns, with each link taken as a source that nothing moves."""
        slopes = np.zeros((*self._solution.designs[node.name].shape, len(self.sources)))
        for k, name in self._uncertain_columns(node).items():
            if name in self._uncertain_upstream:
                for source, slope in self._uncertain_upstream[name].sensitivity.items():
                    slopes[:, k, self.sources.index(source)] = slope
            else:
                slopes[:, k, self.sources.index(name)] = 1.0
        return slopes

    def _noise_of(self, name: str) -> Array:
        """Return the variance of a part's nugget if that is its model's own noise, and zeros otherwise."""
        part = self.parts[name]
        return part.noise * (name in part.node.noisy)

    def _average_over_wide_inputs(self) -> bool:
        """Average each scalar part over its inputs where they are wide, and say whether they are anywhere."""
        # Of a link's own error, only the noise may be wide.
        variances = {name: each.source for name, each in self.upstream.items()}
        own = self.sources[len(self.upstream) :]
        variances |= {name: self._noise_of(name) for name in own}
        shared = {name: each.shared for name, each in self.upstream.items() if each.shared}
        wide_sources = SourceCovariance(variances, shared)
        any_variance = any(variance.any() for variance in variances.values())
        steady = self._solution.found & (self._solution.margin > _LEAST_MARGIN)
        averaged = False
        for node in self._loop.nodes:
            x = self._solution.designs[node.name]
            if not node.kind.smooth:
                whole = SourceCovariance(variances | {name: self.parts[name].variance for name in own}, shared)
                self._average_formula(node, whole.stacked_roots(self._of_columns[node.name]), np.flatnonzero(steady))
                averaged = True
                continue
            root = wide_sources.stacked_roots(self._of_columns[node.name])
            spans = _column_spans(node)
            relative = np.square(root / np.where(spans > 0, spans, np.inf)[:, None])
            self._widths[node.name] = relative.sum(axis=1)
            covariance = np.zeros((*x.shape, x.shape[1] if any_variance else 0))
            self.wide_covariance[node.name] = covariance
            rows = np.flatnonzero(steady & (relative.sum(axis=2).max(axis=1) > _WIDE**2))
            if not len(rows):
                continue
            averaged = True
            covariance[rows] = root[rows] @ root[rows].swapaxes(1, 2)
            for part in self.parts.values():
                if part.node is node and part.model.scalar:
                    part.average_over(rows, x[rows], covariance[rows])
        return averaged

    def _average_formula(self, node: Node, root: Array, rows: Indices) -> None:
        """Average a formula's links over all its inputs' errors (n, p, s), since none is too narrow to reach a kink."""
        sizes = np.square(root)
        self._widths[node.name] = ratio(sizes, sizes.sum(axis=2, keepdims=True)).sum(axis=1)
        x = self._solution.designs[node.name]
        for name in node.all_parts:
            if name in self._links and len(rows):
                self.parts[name].average_over(rows, x[rows], root[rows] @ root[rows].swapaxes(1, 2))

    def _shift_means(self) -> None:
        """Carry the shifts that averaging made in the links' means round the loop, as their errors are carried."""
        shifts = np.column_stack([self.parts[name].shift for name in self._links])
        for name, part in self.parts.items():
            by_link = self.sensitivity(name)[..., self._first_link :]
            part.mean = part.mean + np.einsum("n...s,ns->n...", by_link, shifts)
            if name not in self._links and part.model.scalar:  # a link's own shift is among those carried
                part.mean = part.mean + part.shift

    def _fractions_of_width(self, node: Node) -> tuple[Fractions, Fractions]:
        """Return how the width of a node's inputs divides among the models, and the parts of that which are noise."""
        fractions = [each.source_fractions for each in self.upstream.values()]
        noise_fractions = [each.source_noise_fractions for each in self.upstream.values()]
        for name in self.sources[len(self.upstream) :]:
            part = self.parts[name]
            # A formula's link widens nothing by itself, and for a formula's inputs a link's whole error counts.
            all_its_own = self._all_its_own(part.node)
            fractions.append(all_its_own)
            if not node.kind.smooth:
                noise_fractions.append(
                    {
                        model: ratio(self._noise_of(name), part.variance)
                        for model in all_its_own
                        if name in part.node.noisy
                    }
                )
            else:
                noise_fractions.append(all_its_own if self._noise_of(name).any() else {})
        widths = self._widths[node.name].T
        return mix(list(zip(widths, fractions, strict=True))), mix(list(zip(widths, noise_fractions, strict=True)))


def _column_spans(node: Node) -> Array:
    """Return the span (p,) of the node's runs in each column. The columns of a field share the largest of theirs."""
    spans = np.ptp(next(iter(node.all_parts.values())).x, axis=0)
    for name in node.readings:
        columns = [node.sources.index(column) for column in node.columns_of(name)]
        spans[columns] = spans[columns].max()
    return spans


def propagate_through(
    solution: Solution, known: Mapping[str, Propagated], needed: Set[str], shared: Mapping[str, ProcessKey]
) -> dict[str, Propagated]:
    """Return the needed outputs of a loop's models, each after its parts, given all that is `known` upstream."""
    linear = _LinearisedLoop(solution, known, needed)
    sources = linear.upstream | linear.own_sources(known, shared)
    varying = {name: k for k, name in enumerate(linear.sources) if not sources[name].flat}  # with their positions
    made = {}
    for node in solution.loop.nodes:
        for output in needed_outputs(node, needed):
            slopes = {name: linear.sensitivity(name) for name in node.parts(output)}
            for name, own_slopes in slopes.items():
                by_source = {}
                if linear.parts[name].model.scalar:
                    by_source = {source: own_slopes[:, k] for source, k in varying.items()}
                by_source.setdefault(name, np.ones(len(own_slopes)))
                made[name] = from_sources(name, by_source, sources)
            field = node.fields.get(output)
            if field:
                cells = _cells(node, field, solution, linear, slopes, sources, varying)
                made[output] = whole_field(cells, node.encodings[output])
    inputs = [name for node in solution.loop.nodes for name in node.inputs]
    solutions = (*inherited_solutions(inputs, known), solution)
    return {name: replace(variable, solutions=solutions) for name, variable in made.items()}


def _cells(
    node: Node,
    field: FieldModel,
    solution: Solution,
    linear: _LinearisedLoop,
    slopes: Mapping[str, Array],
    sources: Mapping[str, Propagated],
    varying: Mapping[str, int],
) -> Cells:
    """Gather a field from its parts, whose `slopes` are by all the sources, of which the `varying` ones count."""
    shape = len(solution.found), -1, len(linear.sources)
    of_coefficients = np.concatenate([each.reshape(shape) for each in slopes.values()], axis=1)
    return Cells(
        model=node.name,
        field=field,
        coefficients=np.column_stack([linear.parts[name].mean for name in slopes]),
        # The error of a component that is read comes round again, so it counts among the sources upstream instead.
        own=[
            sources[name].silenced() if name in varying and linear.parts[name].model.scalar else sources[name]
            for name in slopes
        ],
        upstream=[(sources[name], of_coefficients[:, :, k]) for name, k in varying.items()],
        inputs=solution.designs[node.name],
        law=linear.wide_covariance[node.name],
        parts=list(slopes),
        sources=list(varying),
    )
