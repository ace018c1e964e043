"""The stage of a single model, whose inputs are taken as normal (Theorem 3.1).

Two inputs with a source in common are correlated, which that theorem alone leaves out.

A *part* is one piece of an output as the graph passes it on: a scalar output itself, or "T[0]" or "T[rest]" of an array
T. A *source* is one part's own error.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._gp import Moments
from ..._numerics import Array
from ..._outputs import FieldModel
from .._field_cells import Cells, whole_field
from .._formulas import covariance_on_cloud
from .._loops import inherited_solutions
from .._node import Node
from .._propagated import Propagated
from .._shared_errors import UseErrors
from .._variance_terms import covariance_of, from_sources
from ._attribution import Attribution, UncertainInputs
from ._stage import Drawn, DrawPass, ForwardPass, GradientPass, draw_node, needed_outputs, smooth_parts

_Tracer = Callable[[str, Moments], Propagated]


class _Inputs(NamedTuple):
    """A node's input columns at n points, as a normal distribution."""

    mean: Array  # (n, p)
    law: Array  # their variances (n, p) or, if any are correlated, their covariance (n, p, p)
    uncertain: UncertainInputs

    @property
    def correlated(self) -> bool:
        return self.law.ndim == 3


@dataclass(frozen=True, slots=True, eq=False)
class ModelStage:
    """One node, which does not read its own outputs."""

    node: Node

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Its one node."""
        return (self.node,)

    def propagate(self, state: ForwardPass) -> dict[str, Propagated]:
        """Return each needed output, after its parts."""
        node = self.node
        inputs = self._inputs(state)
        traced = self._tracer(inputs, state)
        fields = node.fields
        made: dict[str, Propagated] = {}
        for output in needed_outputs(node, state.needed):
            if output in fields:
                made |= self._field(output, fields[output], inputs, traced, state.known)
            else:
                moments = node.all_parts[output].propagate(inputs.mean, inputs.law)
                made[output] = traced(output, moments)
        solutions = inherited_solutions(node.inputs, state.known)
        if solutions:
            return {name: replace(variable, solutions=solutions) for name, variable in made.items()}
        return made

    def means(self, state: ForwardPass) -> dict[str, Array]:
        """Return the means of the needed outputs that are not yet known, which must be scalar."""
        outputs = [output for output in needed_outputs(self.node, state.needed) if output not in state.known]
        if not outputs:
            return {}
        inputs = self._inputs(state)
        parts = self.node.all_parts
        if inputs.correlated:  # for which a part has no shortcut
            return {output: parts[output].propagate(inputs.mean, inputs.law).mean for output in outputs}
        return {output: parts[output].mean(inputs.mean, inputs.law) for output in outputs}

    def draw(self, state: DrawPass) -> Drawn:
        """Draw each needed output once at each point, given the draws upstream."""
        x = self.node.columns({**state.columns, **state.passed_on}, encoded=state.passed_on)
        return draw_node(self.node, x, state, given={})

    def differentiate(self, state: GradientPass) -> dict[str, Array]:
        """Return each needed part's gradient, by the chain rule through its inputs' means and their covariance.

        A part that is not scalar is differentiated at its inputs' means alone.
        """
        inputs = self._inputs(state.forward)
        of_columns = state.of_columns(self.node)
        of_law = None
        if inputs.law.any():
            nearby = state.nearby()
            of_law = nearby.slopes(self._inputs(nearby.forward).law)

        gradients = {}
        for name, part in smooth_parts(self.node, state.forward.needed).items():
            if not part.scalar:
                _, slopes = part.tangent(inputs.mean, range(inputs.mean.shape[1]))
                gradients[name] = np.einsum("npk,npd->nkd", slopes, of_columns)
                continue
            by_mean, by_law = part.mean_slopes(inputs.mean, inputs.law)
            gradients[name] = np.einsum("np,npd->nd", by_mean, of_columns)
            if of_law is not None:
                gradients[name] += np.einsum("npq,npqd->nd" if inputs.correlated else "npp,npd->nd", by_law, of_law)
        return gradients

    def _inputs(self, state: ForwardPass) -> _Inputs:
        node = self.node
        known = state.known
        values = {name: known[name].moments.mean if name in known else state.columns[name] for name in node.reads}
        mean = node.columns(values, encoded=known)
        uncertain = {k: known[name] for k, name in enumerate(node.sources) if name in known and not known[name].flat}
        variance = np.zeros(mean.shape)
        for k, variable in uncertain.items():
            variance[:, k] = variable.moments.variance
        law = _with_covariances(variance, uncertain, known) if state.covariances else variance
        if law.ndim == 3 and sum(each.spread is not None and not each.exact for each in uncertain.values()) > 1:
            columns = np.array(list(uncertain))
            names = [node.sources[k] for k in columns]
            law[:, columns[:, None], columns] = covariance_on_cloud(names, known, state.columns)
        return _Inputs(mean, law, uncertain)

    def _tracer(self, inputs: _Inputs, state: ForwardPass) -> _Tracer:
        """Return the function that makes a variable of the graph from a part's name and moments."""
        node = self.node
        attribution = Attribution(node, inputs.uncertain, state.known, inputs.correlated)
        errors = UseErrors(node, inputs.mean, {k: node.sources[k] for k in inputs.uncertain})

        def traced(name: str, moments: Moments) -> Propagated:
            variable = attribution.traced(name, moments)
            if name not in state.shared:
                return variable
            error = errors.of(name, state.shared[name], moments, state.known)
            variable = replace(variable, shared=error)
            if error.correlations.keys().isdisjoint(variable.sensitivity) or not node.all_parts[name].scalar:
                return variable
            # Its inputs hold the error of the same GP at an earlier use, so V1 + V2 lacks a cross term.
            alone = replace(variable, moments=replace(moments, from_inputs=variable.source - moments.from_emulator))
            return from_sources(name, variable.sensitivity, {**state.known, name: alone})

        return traced

    def _field(
        self, output: str, field: FieldModel, inputs: _Inputs, traced: _Tracer, known: Mapping[str, Propagated]
    ) -> dict[str, Propagated]:
        """Return each of a field's parts, and then the field itself."""
        propagated = field.propagate_parts(inputs.mean, inputs.law)
        names = list(self.node.parts(output))
        parts = {name: traced(name, each) for name, each in zip(names, propagated.moments, strict=True)}
        by_source: dict[str, Array] = {}  # the coefficients' slopes (n, k)
        for k, variable in inputs.uncertain.items():
            for source, slope in variable.sensitivity.items():
                by_source[source] = by_source.get(source, 0.0) + slope[:, None] * propagated.slopes[:, k]
        cells = Cells(
            model=self.node.name,
            field=field,
            coefficients=propagated.coefficients,
            own=list(parts.values()),
            upstream=[(known[source], slopes) for source, slopes in by_source.items()],
            inputs=inputs.mean,
            law=inputs.law,
            parts=names,
            sources=list(by_source),
        )
        return parts | {output: whole_field(cells, self.node.encodings[output])}


def _with_covariances(variance: Array, uncertain: UncertainInputs, known: Mapping[str, Propagated]) -> Array:
    """Turn the inputs' variances (n, p) into a covariance (n, p, p) if any two are correlated, to first order."""
    if len(uncertain) < 2:
        return variance
    sources = covariance_of(dict.fromkeys(name for each in uncertain.values() for name in each.sensitivity), known)
    pairs = [
        (k, l)
        for k, l in combinations(uncertain, 2)
        if sources.correlates(uncertain[k].sensitivity, uncertain[l].sensitivity)
    ]
    if not pairs:
        return variance
    covariance = variance[:, :, None] * np.eye(variance.shape[1])
    for k, l in pairs:
        covariance[:, k, l] = sources.between(uncertain[k].sensitivity, uncertain[l].sensitivity)
        covariance[:, l, k] = covariance[:, k, l]
    return covariance
