"""The stage of models that feed each other, which is evaluated at the fixed point of their means.

A *part* is one piece of an output as the graph passes it on: a scalar output itself, or "T[0]" or "T[rest]" of an array
T. A *link* is a part that one of the loop's models makes and one of them reads.
"""

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, replace

import numpy as np

from ..._numerics import Array
from ..._outputs import DRAW
from .._formulas import CloudSpread
from .._loops import Designs, Loop, Solution
from .._node import Node
from .._propagated import Propagated
from .._variance_terms import mix
from ._loop_variance import propagate_through
from ._node_stages import stage_of
from ._stage import (
    Drawn,
    DrawPass,
    ForwardPass,
    GradientPass,
    Stage,
    draw_node,
    needed_outputs,
    point_count,
    smooth_parts,
)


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
        upstream_means |= {name: each.cells.coefficients for name, each in state.known.items() if each.cells}
        solution = self.loop.solve(self._designs(state.columns, upstream_means))
        made = propagate_through(solution, state.known, state.needed, state.shared)
        known = {**state.known, **made}
        solutions = next(iter(made.values())).solutions
        for stage, outputs in self._not_normal(state.needed):
            on_cloud = stage.propagate(replace(state, needed=outputs, known=known))
            for name, each in on_cloud.items():
                is_link = name in self.loop.links
                made[name] = _as_link(made[name], each) if is_link else replace(each, solutions=solutions)
                if is_link and stage.nodes[0].kind.is_readout:  # so that its readers see only values that could occur
                    known[name] = made[name]
        return made

    def _not_normal(self, needed: Set[str]) -> Iterator[tuple[Stage, set[str]]]:
        """For each node whose outputs are not normal, yield its stage outside the loop and its needed outputs.

        Readouts come first, and those of classes, which may label the others, come before all.
        """
        for node in sorted(self.nodes, key=lambda node: (not node.kind.is_readout, not _is_class(node))):
            if not node.kind.normal:
                yield stage_of(node), set(needed_outputs(node, needed))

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
            # A smooth stand-in has served to solve the loop. The readout itself gives a value that could occur.
            has_stand_in = node.formula and node.formula.smooth_program
            drawn = draw_node(node, solution.designs[node.name], state, {} if has_stand_in else given)
            result.values.update(drawn.values)
            result.passed_on.update(drawn.passed_on)
        for node in self.nodes:  # a field keeps the remainder that a formula has read of it
            for field, part, at in self.loop.remainders[node.name]:
                if part in self.loop.own_remainders:
                    result.values[field][:, at.start - at.stop :] = solution.designs[node.name][:, at]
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
                _, by_column[name] = part.tangent(
                    solution.designs[node.name], range(solution.designs[node.name].shape[1])
                )

        def chained(name: str, of_links: Mapping[str, Array]) -> Array:
            node = node_of[name]
            of_columns = [state.of_columns(node, of_links)]
            for _, part, _ in self.loop.remainders[node.name]:
                of_columns.append(chained(part, of_links) if part in by_column else state.gradients[part])
            return np.einsum("np...,npd->n...d", by_column[name], np.concatenate(of_columns, axis=1))

        J = np.zeros((len(solution.found), len(links), len(links)))
        for row, name in enumerate(links):
            for k, read in self.loop.reads[node_of[name].name].items():
                J[:, row, links.index(read)] = by_column[name][:, k]
            for _, rest, at in self.loop.remainders[node_of[name].name]:
                for k, read in self.loop.reads[node_of[rest].name].items() if rest in by_column else ():
                    J[:, row, links.index(read)] += (by_column[name][:, at] * by_column[rest][:, k]).sum(axis=1)
        J[~solution.found] = 0

        # The system is solved in units of the links' spans, so that it is well scaled.
        spans = np.array([self.loop.spans[name] for name in links])[:, None]
        with_links_held = np.stack([chained(name, {}) for name in links], axis=1)
        solved = spans * np.linalg.solve(np.eye(len(links)) - J / spans * spans.T, with_links_held / spans)
        of_links = dict(zip(links, solved.swapaxes(0, 1), strict=True))
        gradients = of_links | {name: chained(name, of_links) for name in by_column if name not in of_links}
        so_far = replace(state, gradients=state.gradients | gradients)
        for stage, outputs in self._not_normal(state.forward.needed):
            gradients |= stage.differentiate(replace(so_far, forward=replace(state.forward, needed=outputs)))
        return gradients

    def _designs(self, columns: Mapping[str, Array], upstream: Mapping[str, Array]) -> Designs:
        """Return each model's columns from the inputs and the latent values upstream, with zeros for the links.

        A field upstream is given both by its parts and by its coefficients.
        """
        blanks = dict.fromkeys(self.loop.links, np.zeros(point_count(columns)))
        latent = {**upstream, **blanks}
        designs = {}
        for node in self.nodes:
            blocks = [node.columns({**columns, **latent}, encoded=latent)]
            for field, part, at in self.loop.remainders[node.name]:
                count = at.stop - at.start
                own = part in self.loop.own_remainders
                blocks.append(np.zeros((len(blocks[0]), count)) if own else upstream[field][:, -count:])
            designs[node.name] = np.hstack(blocks)
        return designs

    def _solve_with_drawn_errors(self, designs: Designs, state: DrawPass) -> Solution:
        """Solve the loop, draw each link's error at that solution, and solve it again with those errors added."""
        centre = self.loop.solve(designs)
        offsets = {}
        for node in self.nodes:
            for name, part in node.all_parts.items():
                if part.flat or not (name in self.loop.links or name in self.loop.own_remainders):
                    continue
                x = centre.designs[node.name]
                if name in state.shared.parts:
                    offsets[name] = state.shared.deviation(node, name, x, part.predict(x), state.rng)
                elif not part.scalar:
                    offsets[name] = DRAW.of(part, name).draw(x, state.rng) - part.mean(x)
                else:
                    offsets[name] = state.rng.normal(0, np.sqrt(part.predict(x).variance))
        disturbed = self.loop.solve(designs, offsets, near=centre)
        return replace(disturbed, found=disturbed.found & centre.found)


def _is_class(node: Node) -> bool:
    return bool(node.formula and node.formula.classes)


def _as_link(linear: Propagated, on_cloud: Propagated) -> Propagated:
    """Join what the linearised loop says of a formula's output with its distribution, given the formula's inputs.

    A link keeps the sources that the loop's other variables refer to, and later formulas take it as normal. They
    are still evaluated through a readout, so that they see only values that could occur.
    """
    assert isinstance(on_cloud.spread, CloudSpread)
    formula = on_cloud.spread.formula
    # Where the link has no variance to first order, its slopes say nothing of whose the cloud's variance is.
    linearly = 1.0 * (linear.moments.variance > 0)
    solved = linear.solved & on_cloud.solved  # elsewhere, it keeps the value at which the search ended
    return replace(
        linear,
        moments=replace(on_cloud.moments, mean=np.where(solved, on_cloud.moments.mean, linear.moments.mean)),
        fractions=mix([(linearly, linear.fractions), (1 - linearly, on_cloud.fractions)]),
        noise_fractions=mix([(linearly, linear.noise_fractions), (1 - linearly, on_cloud.noise_fractions)]),
        spread=replace(on_cloud.spread, formula=formula if formula and formula.readout_of else None),
        gaps=on_cloud.gaps,
        in_doubt=on_cloud.in_doubt if formula and formula.readout_of else None,
        classes=on_cloud.classes and on_cloud.classes._replace(slopes=linear.sensitivity),
    )
