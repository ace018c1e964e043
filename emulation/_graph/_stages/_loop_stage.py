"""The stage of models that feed each other, which is evaluated at the fixed point of their means.

A *part* is one piece of an output as the graph passes it on: a scalar output itself, or "T[0]" or "T[rest]" of an array
T. A *link* is a part that one of the loop's models makes and one of them reads.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._numerics import Array
from .._loops import Designs, Loop, Solution
from .._node import Node
from .._propagated import Propagated
from ._loop_variance import propagate_through
from ._stage import Drawn, DrawPass, ForwardPass, GradientPass, draw_node, needed_outputs, point_count, smooth_parts


@dataclass(frozen=True, slots=True, eq=False)
class LoopStage:
    """The nodes of one loop."""

    loop: Loop

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Its nodes, in the order of a sweep."""
        return self.loop.nodes

    def propagate(self, state: ForwardPass) -> dict[str, Propagated]:
        """Return each needed output, after its parts."""
        upstream_means = {name: variable.moments.mean for name, variable in state.known.items()}
        solution = self.loop.solve(self._designs(state.columns, upstream_means))
        return propagate_through(solution, state.known, state.needed, state.shared)

    def means(self, state: ForwardPass) -> dict[str, Array]:
        """Return the means of the needed outputs that are not yet known. A loop has no shortcut to them."""
        needed = [output for node in self.nodes for output in needed_outputs(node, state.needed)]
        own = {name for node in self.nodes for name in (*node.outputs, *node.all_parts)}
        upstream = {name: variable for name, variable in state.known.items() if name not in own}
        made = self.propagate(replace(state, known=upstream))
        return {output: made[output].moments.mean for output in needed if output not in state.known}

    def draw(self, state: DrawPass) -> Drawn:
        """Solve the loop with each link off its mean by a draw of its error, and draw the other outputs there."""
        solution = self._solve_with_drawn_errors(self._designs(state.columns, state.passed_on), state)
        given = {name: value for name, value in solution.values.items() if not self.loop.links[name].flat}
        result = Drawn({}, {}, solution.found)
        for node in self.nodes:
            drawn = draw_node(node, solution.designs[node.name], state, given)
            result.values.update(drawn.values)
            result.passed_on.update(drawn.passed_on)
        return result

    def differentiate(self, state: GradientPass) -> dict[str, Array]:
        """Return each needed part's gradient by the implicit function theorem, at the fixed point of the means."""
        links = list(self.loop.links)
        # A link's solutions are listed upstream first, so the last is this loop's own.
        solution = state.forward.known[links[0]].solutions[-1]
        node_of = {}
        by_column = {}  # each part's slopes (n, p, ...) by its node's columns
        for node in self.nodes:
            for name, part in smooth_parts(node, state.forward.needed).items():
                node_of[name] = node
                _, by_column[name] = part.tangent(solution.designs[node.name], range(len(node.sources)))

        def chained(name: str, of_links: Mapping[str, Array]) -> Array:
            return np.einsum("np...,npd->n...d", by_column[name], state.of_columns(node_of[name], of_links))

        J = np.zeros((len(solution.found), len(links), len(links)))
        for row, name in enumerate(links):
            for k, read in self.loop.reads[node_of[name].name].items():
                J[:, row, links.index(read)] = by_column[name][:, k]
        J[~solution.found] = 0

        # The system is solved in units of the links' spans, so that it is well scaled.
        spans = np.array([self.loop.spans[name] for name in links])[:, None]
        with_links_held = np.stack([chained(name, {}) for name in links], axis=1)
        solved = spans * np.linalg.solve(np.eye(len(links)) - J / spans * spans.T, with_links_held / spans)
        of_links = dict(zip(links, solved.swapaxes(0, 1), strict=True))
        return of_links | {name: chained(name, of_links) for name in by_column if name not in of_links}

    def _designs(self, columns: Mapping[str, Array], upstream: Mapping[str, Array]) -> Designs:
        """Return each model's columns from the inputs and the latent values upstream, with zeros for the links."""
        blanks = dict.fromkeys(self.loop.links, np.zeros(point_count(columns)))
        latent = {**upstream, **blanks}
        return {node.name: node.columns({**columns, **latent}, encoded=latent) for node in self.nodes}

    def _solve_with_drawn_errors(self, designs: Designs, state: DrawPass) -> Solution:
        """Solve the loop, draw each link's error at that solution, and solve it again with those errors added."""
        centre = self.loop.solve(designs)
        offsets = {}
        for node in self.nodes:
            for name, part in node.all_parts.items():
                if name not in self.loop.links or part.flat:
                    continue
                x = centre.designs[node.name]
                if name in state.shared.parts:
                    offsets[name] = state.shared.deviation(node, name, x, part.predict(x), state.rng)
                else:
                    offsets[name] = state.rng.normal(0, np.sqrt(part.predict(x).variance))
        disturbed = self.loop.solve(designs, offsets, near=centre)
        return replace(disturbed, found=disturbed.found & centre.found)
