"""The gradient of the linked mean by the system's inputs, carried forward through the graph.

Each part's derivatives by its inputs' means and covariance are in closed form. Only the way that this covariance
changes along the inputs is taken by differences: it enters through curvature alone, and a wide step serves for it.
After a GP whose inputs' branch is in doubt, the means themselves are differenced.

A *part* is one piece of an output as the graph passes it on: a scalar output itself, or "T[0]" or "T[rest]" of an array
T. The *latent* scale is the one on which a GaSP sees a variable, such as its logarithm.
"""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._numerics import Array
from .._variables import LINEAR, Encoding
from ._branch_gradient import BranchDifferences, Known, doubts_of_readers
from ._node import Node
from ._propagated import nan_where_unsolved
from ._readouts import belief_of
from ._stages import ForwardPass, GradientPass, Stage, forward, needed_stages, point_count

# The step of the differences, as a fraction of the span of an input's runs.
_STEP = 1e-3

# The central difference of fourth order: its points, in steps, and their weights.
_OFFSETS = np.array([-2, -1, 1, 2])
_WEIGHTS = np.array([1, -8, 8, -1]) / 12

# Where a branch is in doubt, a difference takes at most this many of those steps.
_LONGEST_STEP = 10

# A linear scale admits both of these values, a log scale one, and a logit scale neither.
_OUTSIDE_SCALES = (-1.0, 2.0)


@dataclass(frozen=True, slots=True, eq=False)
class _Stencil:
    """A forward pass at the points of the differences: for each input, for each offset, each of the n points."""

    forward: ForwardPass
    steps: Array  # (n, inputs) in natural units; infinite for an input that no run has varied

    def slopes(self, values: Array) -> Array:
        """Difference values at its points into slopes (n, ..., inputs)."""
        count, inputs = self.steps.shape
        by_offset = values.reshape(inputs, len(_OFFSETS), count, *values.shape[1:])
        differences = np.tensordot(_WEIGHTS, by_offset, axes=(0, 1))  # (inputs, n, ...)
        return np.moveaxis((differences.T / self.steps).T, 0, -1)


class Gradients:
    """The gradients of the needed variables' means by some of the system's inputs, at n points.

    `of[name]` is on the latent scale. It is (n, inputs) for a scalar part, and (n, k, inputs) for any other.
    `known` is what `LinkedGaSP.propagate` gives at the same points. The variables in `variances_of` are those whose
    gradients in natural units will need the slopes of their variances.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        columns: Mapping[str, Array],
        needed: Set[str],
        covariances: bool,
        inputs: Mapping[str, Encoding],
        variances_of: Sequence[str] = (),
        domain: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self._domain = domain or {}
        self._stages = needed_stages(stages, needed)
        self._inputs = inputs
        self._variances_of = variances_of
        self._forward = forward(stages, columns, needed, covariances)
        state = GradientPass(self._forward, inputs, nearby=lambda: self._stencil)
        for stage in self._stages:
            state.gradients.update(stage.differentiate(state))
        self.known = self._forward.known
        self.of = state.gradients
        self._natural = state.natural
        self._on_demand = state.on_demand
        mixtures = {name: variable for name, variable in self.known.items() if variable.mixture}
        self._after_mixtures = {name for name, each in self.known.items() if mixtures.keys() & each.sensitivity.keys()}
        self._differences = self._differences_in_doubt(mixtures) if mixtures else None
        if self._differences:
            self._difference_means(self._differences)

    def _differences_in_doubt(self, mixtures: Known) -> BranchDifferences | None:
        """Prepare to difference at the points where these mixtures are in doubt, or are so within the stencil."""
        at = self._forward
        count = point_count(at.columns)
        stencil = self._stencil
        nearby = doubts_of_readers(stencil.forward.known, mixtures, point_count(stencil.forward.columns))
        rows = np.flatnonzero(doubts_of_readers(at.known, mixtures, count) | nearby.reshape(-1, count).any(axis=0))
        if not len(rows):
            return None

        def propagate(columns: Mapping[str, Array]) -> Known:
            return forward(self._stages, columns, at.needed, at.covariances).known

        longest = _LONGEST_STEP * stencil.steps
        return BranchDifferences(propagate, at.columns, at.known, rows, list(self._inputs), longest)

    def _difference_means(self, differences: BranchDifferences) -> None:
        """Put differences in place of the gradient of each part that comes after a mixture."""
        rows = differences.rows
        for name in self._after_mixtures:
            cells = self.known[name].cells
            if cells and len(cells.field.patterns):  # the minor components have no mean of their own in a pass
                minor = differences.slopes(partial(_coefficients, name))[:, len(cells.field.leading) :]
                self.of[cells.parts[-1]][rows] = minor
            elif name in self.of and self.of[name].ndim == 2:
                self.of[name][rows] = differences.slopes(partial(_latent_mean, name))

    def coefficients(self, node: Node, name: str) -> Array:
        """Return the gradients (n, coefficients, inputs) of a field that this node makes."""
        shape = point_count(self._forward.columns), -1, len(self._inputs)
        return np.concatenate([self.of[part].reshape(shape) for part in node.parts(name)], axis=1)

    def natural(self, node: Node, name: str) -> Array:
        """Return the gradient of an output's mean in natural units: (n, inputs), or (n, cells, inputs) for a field.

        That of a class is of its probabilities, and is (n, choices, inputs).
        """
        gradient = self._natural_by_chain_rule(node, name)
        if self._differences and name in self._after_mixtures:
            gradient = gradient.copy()
            gradient[self._differences.rows] = self._differences.slopes(partial(_natural_mean, name))
        return gradient

    def _natural_by_chain_rule(self, node: Node, name: str) -> Array:
        """Do as `natural` does, where no branch that a GP reads is in doubt."""
        variable = self.known[name]
        if variable.classes and name in node.latent_outputs:
            return nan_where_unsolved(self._of_probabilities(node, name), variable.solved)
        if name in self._natural:
            return nan_where_unsolved(self._natural[name], variable.solved)
        if name in self._on_demand:
            return nan_where_unsolved(self._on_demand[name](), variable.solved)
        if variable.cells:
            by_input = self.coefficients(node, name).transpose(2, 0, 1)
            slopes = np.stack([variable.cells.field.expand(each, centred=True) for each in by_input], axis=-1)
        else:
            slopes = self.of[name]
        law = variable.encoding.output_law
        if not law.is_identity:  # the natural mean then depends on the latent variance too
            by_mean, by_variance = law.mean_derivatives(*variable.pointwise())
            _, nearby_variance = self._stencil.forward.known[name].pointwise()
            of_variance = np.nan_to_num(self._stencil.slopes(nearby_variance))  # a nearby point may have no solution
            slopes = by_mean[..., None] * slopes + by_variance[..., None] * of_variance
        return nan_where_unsolved(slopes, variable.solved)

    def _of_probabilities(self, node: Node, name: str) -> Array:
        """Return the gradients of a class's probabilities, from those of its latents' means and variances."""
        model = node.latent_outputs[name]
        of_latents = {}
        for key, part in model.part_names(name).items():
            _, nearby_variance = self._stencil.forward.known[part].pointwise()
            of_latents[key] = self.of[part], np.nan_to_num(self._stencil.slopes(nearby_variance))
        return model.kind.slopes_by_choice(belief_of(node, name, self.known), of_latents)

    @cached_property
    def _stencil(self) -> _Stencil:
        """Propagate, at the points of the differences, every variable whose variance matters."""
        nodes = [node for stage in self._stages for node in stage.nodes]
        centre = self._forward.columns
        count = point_count(centre)
        each_input = len(_OFFSETS) * count  # points
        columns = {name: np.tile(column, len(_OFFSETS) * len(self._inputs)) for name, column in centre.items()}
        steps = np.full((count, len(self._inputs)), np.inf)
        read_without_runs = {name for node in nodes if not node.kind.has_runs for name in node.inputs}
        for k, name in enumerate(self._inputs):
            encoding, span = _scale_and_span(name, nodes)
            step: Array | float = _STEP * span
            if not span and name in centre and name in read_without_runs:
                step = _STEP * self._span_without_runs(name, encoding)
            elif not span:
                continue
            moved = encoding.encode(centre[name], name) + step * _OFFSETS[:, None]
            columns[name] = columns[name].astype(float)
            columns[name][each_input * k : each_input * (k + 1)] = encoding.decode(moved).ravel()
            steps[:, k] = step / encoding.slope(centre[name])
        read = {name for node in nodes for name in node.inputs if name in self._forward.needed}
        return _Stencil(
            forward(self._stages, columns, read | set(self._variances_of), self._forward.covariances), steps
        )

    def _span_without_runs(self, name: str, encoding: Encoding) -> Array | float:
        """Return the span of an input that only formulas read: that of its domain, or else its size at each point."""
        if name in self._domain and self._domain[name][0] < self._domain[name][1]:
            return float(np.ptp(encoding.encode(self._domain[name], name)))
        size = np.abs(encoding.encode(self._forward.columns[name], name))
        return np.where(size > 0, size, 1.0)


def _latent_mean(name: str, known: Known) -> Array:
    return known[name].moments.mean


def _coefficients(name: str, known: Known) -> Array:
    cells = known[name].cells
    assert cells
    return cells.coefficients


def _natural_mean(name: str, known: Known) -> Array:
    """Return a variable's mean in natural units, or the probabilities of a class."""
    variable = known[name]
    return variable.classes.probabilities if variable.classes else variable.natural()[0]


def _scale_and_span(name: str, nodes: Sequence[Node]) -> tuple[Encoding, float]:
    """Return the scale on which to step along an input, and the largest span of any node's runs on that scale.

    Nodes may read one input on different scales. The steps are then on the narrowest, so that every node admits them.
    """
    readers = [node for node in nodes if name in node.inputs]
    encodings = [node.encodings[name] for node in readers]
    encoding = min(encodings, key=lambda each: each.admits(_OUTSIDE_SCALES).sum(), default=LINEAR)
    spans = []
    for node in readers:
        period = node.encodings[name].period
        if period:  # its columns are a cosine and a sine, whose span is in other units
            spans.append(period)
        elif node.encodings[name].scale == encoding.scale and node.kind.has_runs:
            spans += [np.ptp(part.x[:, node.sources.index(name)]) for part in node.all_parts.values()]
    return Encoding(encoding.scale), max(spans, default=0.0)
