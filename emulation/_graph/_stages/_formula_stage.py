"""The stage of a formula that is not in a loop. `_formulas/` has the mathematics."""

from collections.abc import Set
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._numerics import Array
from ..._outputs import NodeFormula
from .._formulas import (
    CloudSpread,
    FormulaCells,
    JointNormal,
    Loadings,
    cell_gradients,
    mean_gradients,
    through_formula,
)
from .._loops import inherited_solutions
from .._node import Node
from .._propagated import Propagated
from ._scatter import with_scatter_as_noise
from ._stage import Drawn, DrawPass, ForwardPass, GradientPass, needed_outputs, point_count

# A difference across a jump takes at most this many of the steps of the pass at nearby points.
_LONGEST_STEP = 10


@dataclass(frozen=True, slots=True, eq=False)
class FormulaStage:
    """One node whose outputs are a formula of its inputs."""

    node: Node

    @property
    def formula(self) -> NodeFormula:
        """Its node's formula."""
        assert self.node.formula
        return self.node.formula

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Its one node."""
        return (self.node,)

    def propagate(self, state: ForwardPass) -> dict[str, Propagated]:
        """Return each needed output."""
        outputs = needed_outputs(self.node, state.needed)
        made = through_formula(self.node, self.formula, outputs, state.known, state.columns)
        made = {name: with_scatter_as_noise(variable) for name, variable in made.items()}
        return {
            name: replace(variable, solutions=inherited_solutions(self.formula.needs([name]), state.known))
            for name, variable in made.items()
        }

    def means(self, state: ForwardPass) -> dict[str, Array]:
        """Return the means of the needed outputs that are not yet known. A formula has no shortcut to them."""
        made = self.propagate(replace(state, needed=state.needed - state.known.keys()))
        return {name: variable.moments.mean for name, variable in made.items()}

    def draw(self, state: DrawPass) -> Drawn:
        """Evaluate the formula at the draws upstream. An output is NaN where it is undefined."""
        formula = self.formula
        values = dict(state.columns)
        for name in self.node.inputs:
            if name in state.drawn:
                field = formula.fields.get(name)
                latent = field.expand(state.drawn[name]) if field else state.drawn[name]
                values[name] = formula.encodings[name].decode(latent)
        count = point_count(state.columns)
        natural = formula.evaluate(values, self._with_scores(state.needed), by_position=True)
        natural = {name: np.broadcast_to(each, (count, *each.shape[1:])) for name, each in natural.items()}
        drawn = {name: formula.encodings[name].output_law.encode(each) for name, each in natural.items()}
        return Drawn(drawn, drawn, solved=None)

    def differentiate(self, state: GradientPass) -> dict[str, Array]:
        """Return the gradient of each needed output's mean, and keep that in natural units too."""
        gradients = {}
        for name in self._with_scores(state.forward.needed):
            variable = state.forward.known[name]
            spread = variable.spread
            if isinstance(spread, FormulaCells):
                state.on_demand[name] = partial(_of_cells, spread, state)
                continue
            assert isinstance(spread, CloudSpread)
            spread = spread.smoothed(variable.encoding)
            tangents = _tangents(spread.chain.joint, state)
            found = mean_gradients(spread, variable.encoding, list(state.inputs), tangents, _longest(spread, state))
            gradients[name] = found.latent
            state.natural[name] = found.natural
        return gradients

    def _with_scores(self, needed: Set[str]) -> list[str]:
        """Return the needed outputs, and the scores that GPs read of them."""
        outputs = needed_outputs(self.node, needed)
        return [*outputs, *self.formula.scores_of(outputs)]


def _of_cells(cells: FormulaCells, state: GradientPass) -> Array:
    """Return the gradient (n, cells, inputs) of a field's mean in natural units."""
    return cell_gradients(cells.chain, list(state.inputs), _tangents(cells.chain.joint, state), _longest(cells, state))


def _longest(spread: CloudSpread | FormulaCells, state: GradientPass) -> Array:
    """Return the longest step (n, inputs) of a difference across a jump."""
    if spread.exact:
        return np.full((spread.chain.count, len(state.inputs)), np.inf)
    return _LONGEST_STEP * state.nearby().steps


def _tangents(joint: JointNormal, state: GradientPass) -> list[JointNormal]:
    """Return a joint normal's derivatives by each input. Those of the means are exact, and the rest are differences."""
    if not joint.variables:
        return [joint] * len(state.inputs)
    nearby = state.nearby()
    around = JointNormal.of(list(joint.variables), nearby.forward.known, point_count(nearby.forward.columns))
    slopes = {}
    for name, variable in around.variables.items():
        main = nearby.slopes(variable.main)
        cells = state.forward.known[name].cells
        parts = [state.gradients[part] for part in (cells.parts if cells else [name])]
        main[:, 0] = np.concatenate([each.reshape(len(main), -1, len(state.inputs)) for each in parts], axis=1)
        slopes[name] = main, nearby.slopes(variable.minor)

    def by_input(k: int) -> JointNormal:
        def change(name: str, variable: Loadings) -> tuple[Array, Array]:
            main, minor = slopes[name]
            return main[..., k], minor[..., k]

        return joint.changed(change)

    return [by_input(k) for k in range(len(state.inputs))]
