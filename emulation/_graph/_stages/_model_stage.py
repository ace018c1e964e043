"""The stage of a single model, whose inputs are taken as normal (Theorem 3.1).

Two inputs with a source in common are correlated, which that theorem alone leaves out. Where the inputs may take more
than one branch, as on either side of a jump, `_mixing.py` applies it to each.

A *part* is one piece of an output as the graph passes it on: a scalar output itself, or "T[0]" or "T[rest]" of an array
T. A *source* is one part's own error.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._gp import Moments
from ..._numerics import Array, Mask
from ..._outputs import FieldModel
from .._field_cells import Cells, whole_field
from .._formulas import covariance_on_cloud, divided, without_doubt
from .._loops import inherited_solutions
from .._merging import chosen, chosen_by_name
from .._mixture import Mixture
from .._node import Node
from .._propagated import Propagated
from .._shared_errors import UseErrors
from .._variance_terms import covariance_of, from_sources
from ._attribution import Attribution, UncertainInputs
from ._mixing import Mixer, OnBranches
from ._stage import Drawn, DrawPass, ForwardPass, GradientPass, draw_node, needed_outputs, smooth_parts


class _Inputs(NamedTuple):
    """A node's input columns at n points, as a normal distribution."""

    mean: Array  # (n, p)
    law: Array  # their variances (n, p) or, if any are correlated, their covariance (n, p, p)
    uncertain: UncertainInputs

    @property
    def correlated(self) -> bool:
        return self.law.ndim == 3

    @property
    def in_doubt(self) -> Mask | None:
        """Where any may take more than one branch. It is None if none has branches."""
        doubts = [variable.in_doubt for variable in self.uncertain.values() if variable.in_doubt is not None]
        return np.any(doubts, axis=0) if doubts else None


class _Tracer:
    """Makes variables of the graph from the moments of one node's parts."""

    def __init__(self, node: Node, inputs: _Inputs, state: ForwardPass) -> None:
        self._node = node
        self._state = state
        self._in_doubt = inputs.in_doubt
        self.mixer: Mixer | None = None  # if any point is in doubt
        if self._in_doubt is not None:
            self._certain = without_doubt(node, state.known, state.columns, list(inputs.uncertain), inputs.mean)
            if self._in_doubt.any():
                branches, causes = divided(self._certain, self._in_doubt, state.known)
                self.mixer = Mixer(branches, causes, state.known, state.covariances)
                # The mixture will take the place of these points, and exact inputs are the quickest.
                inputs = inputs._replace(mean=branches.central, law=chosen(inputs.law, self._in_doubt, 0.0))
        self.inputs = inputs
        self._attribution = Attribution(node, inputs.uncertain, state.known, inputs.correlated)
        numbers = {k: node.sources[k] for k in inputs.uncertain if node.sources[k] not in node.classes}
        self._errors = UseErrors(node, inputs.mean, numbers, at_means=self.mixer.in_doubt if self.mixer else False)

    def scalar(self, name: str) -> Propagated:
        """Return a part that is a whole output."""
        part = self._node.all_parts[name]
        on_branches = self.mixer.on_branches(part.propagate(*self.mixer.inputs)) if self.mixer else None
        return self.traced(name, part.propagate(self.inputs.mean, self.inputs.law), on_branches)[0]

    def traced(
        self, name: str, moments: Moments, on_branches: OnBranches | None
    ) -> tuple[Propagated, dict[str, Array]]:
        """Return a part, and its slopes (n, k) by the sources at any points in doubt."""
        variable = self._attribution.traced(name, moments)
        if self._in_doubt is not None and self._node.all_parts[name].scalar and not variable.flat:
            variable = replace(variable, in_doubt=self._in_doubt, mixture=Mixture.without_doubt(self._certain))
        slopes: dict[str, Array] = {}
        if self.mixer and on_branches:
            variable, slopes = self.mixer.mixed(name, variable, on_branches)
        return self._with_shared_error(name, variable), slopes

    def _with_shared_error(self, name: str, variable: Propagated) -> Propagated:
        """Allow for the other uses of a part's GP, if it has any."""
        state = self._state
        if name not in state.shared:
            return variable
        moments = variable.moments
        error = self._errors.of(name, state.shared[name], moments, state.known)
        variable = replace(variable, shared=error)
        if error.correlations.keys().isdisjoint(variable.sensitivity) or not self._node.all_parts[name].scalar:
            return variable
        # Its inputs hold the error of the same GP at an earlier use, so V1 + V2 lacks a cross term.
        alone = replace(variable, moments=replace(moments, from_inputs=variable.source - moments.from_emulator))
        return from_sources(name, variable.sensitivity, {**state.known, name: alone})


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
        tracer = _Tracer(node, self._inputs(state), state)
        fields = node.fields
        made: dict[str, Propagated] = {}
        for output in needed_outputs(node, state.needed):
            if output in fields:
                made |= self._field(output, fields[output], tracer, state.known)
            else:
                made[output] = tracer.scalar(output)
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
        if inputs.in_doubt is not None and inputs.in_doubt.any():
            made = self.propagate(replace(state, needed=set(outputs)))
            return {output: made[output].moments.mean for output in outputs}
        if inputs.correlated:  # for which a part has no shortcut
            return {output: parts[output].propagate(inputs.mean, inputs.law).mean for output in outputs}
        return {output: parts[output].mean(inputs.mean, inputs.law) for output in outputs}

    def draw(self, state: DrawPass) -> Drawn:
        """Draw each needed output once at each point, given the draws upstream."""
        x = self.node.columns({**state.columns, **state.passed_on}, encoded=state.passed_on)
        return draw_node(self.node, x, state, given={})

    def differentiate(self, state: GradientPass) -> dict[str, Array]:
        """Return each needed part's gradient, by the chain rule through its inputs' means and their covariance.

        A part that is not scalar is differentiated at its inputs' means alone. Where a branch is in doubt, `Gradients`
        puts differences in place of these.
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
        if node.classes:  # a class varies only between branches
            is_number = np.array([name not in node.classes for name in node.sources])
            law = law * (is_number if law.ndim == 2 else is_number & is_number[:, None])
        return _Inputs(mean, law, uncertain)

    def _field(
        self, output: str, field: FieldModel, tracer: _Tracer, known: Mapping[str, Propagated]
    ) -> dict[str, Propagated]:
        """Return each of a field's parts, and then the field itself."""
        inputs = tracer.inputs
        propagated = field.propagate_parts(inputs.mean, inputs.law)
        names = list(self.node.parts(output))
        mixer = tracer.mixer
        on_branches = mixer.of_field(field) if mixer else []
        traced = [
            tracer.traced(name, propagated.moments[k], on_branches[k] if mixer else None)
            for k, name in enumerate(names)
        ]
        parts = {name: variable for name, (variable, _) in zip(names, traced, strict=True)}
        by_source: dict[str, Array] = {}  # the coefficients' slopes (n, k)
        for k, variable in inputs.uncertain.items():
            for source, slope in variable.sensitivity.items():
                by_source[source] = by_source.get(source, 0.0) + slope[:, None] * propagated.slopes[:, k]
        coefficients = propagated.coefficients
        mixture = None
        if mixer:
            mixture = mixer.cells(field, on_branches)
            means = mixer.branches.spread_out(mixer.branches.averaged(mixture.coefficients))
            coefficients = chosen(coefficients, mixer.in_doubt, means)
            by_part = [slopes for _, slopes in traced]
            in_doubt = {source: np.hstack([slopes[source] for slopes in by_part]) for source in by_part[0]}
            by_source = chosen_by_name(by_source, mixer.in_doubt, in_doubt)
        cells = Cells(
            model=self.node.name,
            field=field,
            coefficients=coefficients,
            own=list(parts.values()),
            upstream=[(known[source], slopes) for source, slopes in by_source.items()],
            inputs=inputs.mean,
            law=inputs.law,
            parts=names,
            sources=list(by_source),
            mixture=mixture,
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
