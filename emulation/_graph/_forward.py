"""One pass through the graph (section 4 of the paper), with the variance attributed to the sub-models.

Two inputs with a source of variance in common are correlated, which Theorem 3.1 alone leaves out. A field passes
through as the scalar variables of its GaSPs, which have names such as "T[0]".
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._gp import GaSP, Moments
from .._numerics import Array
from .._outputs import FieldGaSP
from .._variables import LINEAR
from ._fixed_point import Flags
from ._loop import Designs, Loop, Solution
from ._loop_variance import through
from ._node import Node
from ._propagated import Cells, Propagated, blanked, inherited_solutions, mix, whole_field
from ._stages import Stage, nodes_of, outputs_of


def _emulated(node: Node, known: Mapping[str, Propagated]) -> list[tuple[int, Propagated]]:
    """The node's uncertain inputs, by position."""
    return [(k, known[name]) for k, name in enumerate(node.sources) if name in known and not known[name].flat]


def input_law(
    node: Node, columns: Mapping[str, Array], known: Mapping[str, Propagated], covariances: bool
) -> tuple[Array, Array]:
    """The inputs' means, and their variances (n, p) or, if any are correlated, their covariance (n, p, p)."""
    mean = node.columns(
        {name: known[name].moments.mean if name in known else columns[name] for name in node.reads}, known
    )
    emulated = _emulated(node, known)
    variance = np.zeros(mean.shape)
    for k, variable in emulated:
        variance[:, k] = variable.moments.variance
    related = [
        (k, l, a, b)
        for k, a in emulated
        for l, b in emulated
        if covariances and k < l and a.sensitivity.keys() & b.sensitivity.keys()
    ]
    if not related:
        return mean, variance
    covariance = variance[:, :, None] * np.eye(mean.shape[1])
    for k, l, a, b in related:
        covariance[:, k, l] = covariance[:, l, k] = sum(
            slope * b.sensitivity[name] * known[name].source
            for name, slope in a.sensitivity.items()
            if name in b.sensitivity
        )
    return mean, covariance


def _attribute(node: Node, output: str, moments: Moments, known: Mapping[str, Propagated], joint: bool) -> Propagated:
    emulated = _emulated(node, known)
    zero = np.zeros(len(moments.mean))
    sensitivity: dict[str, Array] = {}
    for k, variable in emulated:
        for name, slope in variable.sensitivity.items():
            sensitivity[name] = sensitivity.get(name, zero) + moments.slopes[:, k] * slope

    # Where no input has an effect alone, V1 is all interaction, and the inputs that vary share it evenly.
    alone = moments.by_input.any(axis=1)
    by_input = [(np.where(alone, moments.by_input[:, k], v.moments.variance > 0), v) for k, v in emulated]
    by_source = [(slope**2 * known[name].source, known[name]) for name, slope in sensitivity.items()]
    by_slope = [moments.slopes[:, k] ** 2 * variable.moments.variance for k, variable in emulated]
    linear = sum((weight for weight, _ in by_source), zero) if joint else sum(by_slope, zero)
    # V1 is at least its linear part (Bessel's inequality). For a linear model they differ by rounding alone.
    nonlinear = np.maximum(moments.from_inputs - linear, 0.0)

    def share_out(own: dict[str, Array], noise: bool) -> tuple[dict[str, Array], dict[str, Array]]:
        """The fractions of the variance and of the source, or the parts of them that are noise."""
        inherited = mix([(weight, v.noise_fractions if noise else v.fractions) for weight, v in by_input])
        sources = [(weight, v.source_noise_fractions if noise else v.source_fractions) for weight, v in by_source]
        upstream = mix([*sources, (nonlinear, inherited)]) if joint else inherited
        mine = moments.from_emulator, own
        return mix([mine, (moments.from_inputs, upstream)]), mix([mine, (nonlinear, inherited)])

    fractions, source_fractions = share_out({node.name: zero + 1}, noise=False)
    noisy = output in node.noisy
    noise: tuple[dict[str, Array], dict[str, Array]] = {}, {}
    if noisy or any(variable.noise_fractions for _, variable in emulated):
        share = moments.noise / np.where(moments.from_emulator > 0, moments.from_emulator, np.inf)
        noise = share_out({node.name: share} if noisy else {}, noise=True)
    return Propagated(
        moments,
        fractions,
        sensitivity | {output: zero + 1},
        moments.from_emulator + nonlinear,
        source_fractions,
        node.encodings.get(output, LINEAR),
        node.gasps[output].flat,
        *noise,
    )


def _field(node: Node, output: str, field: FieldGaSP, mean: Array, law: Array, known: dict[str, Propagated]) -> None:
    """Add each of a field's GaSPs to what is known, and then the field itself."""
    names, emulated = list(node.parts(output)), _emulated(node, known)
    moments = [gp.propagate(mean, law) for gp in field.leading]
    means, slopes = np.column_stack([m.mean for m in moments]), np.stack([m.slopes for m in moments], axis=2)
    if field.rest:
        rest = field.rest.linearised(mean, law)
        means, slopes = np.hstack([means, rest[0]]), np.concatenate([slopes, rest[1]], axis=2)
        moments.append(rest[2])
    own = [_attribute(node, name, each, known, law.ndim == 3) for name, each in zip(names, moments, strict=True)]
    by_source: dict[str, Array] = {}
    for k, variable in emulated:
        for name, slope in variable.sensitivity.items():
            by_source[name] = by_source.get(name, 0.0) + slope[:, None] * slopes[:, k]
    upstream = [(known[name], each) for name, each in by_source.items()]
    cells = Cells(node.name, field, means, own, upstream, mean, law, names, list(by_source))
    known.update(zip(names, own, strict=True))
    known[output] = whole_field(cells, node.encodings[output])


def _designs(loop: Loop, values: Mapping[str, Array], encoded: Iterable[str]) -> Designs:
    """The models' columns, with room for those that the loop itself gives."""
    blank = dict.fromkeys(loop.links, np.zeros(len(next(iter(values.values())))))
    return {node.name: node.columns({**values, **blank}, {*blank, *encoded}) for node in loop.nodes}


def forward(
    stages: Sequence[Stage], columns: Mapping[str, Array], needed: set[str], covariances: bool
) -> dict[str, Propagated]:
    """Propagate the needed variables."""
    known: dict[str, Propagated] = {}
    for stage in (stage for stage in stages if needed.intersection(outputs_of(stage))):
        if isinstance(stage, Loop):
            values = {**columns, **{name: variable.moments.mean for name, variable in known.items()}}
            known |= through(stage.solve(_designs(stage, values, known)), known, needed)
            continue
        mean, law = input_law(stage, columns, known, covariances)
        for output in (output for output in stage.outputs if output in needed):
            if isinstance(gp := stage.outputs[output], FieldGaSP):
                _field(stage, output, gp, mean, law, known)
            else:
                known[output] = _attribute(stage, output, gp.propagate(mean, law), known, law.ndim == 3)
            if solutions := inherited_solutions(stage.inputs, known):
                known |= {name: replace(known[name], solutions=solutions) for name in (*stage.parts(output), output)}
    return known


def means(
    stages: Sequence[Stage], columns: Mapping[str, Array], needed: set[str], covariances: bool
) -> dict[str, Array]:
    """The same means of scalars as `forward`, without the variances that nothing reads. There must be no loop."""
    active = [node for node in stages if isinstance(node, Node) and needed & node.outputs.keys()]
    known = forward(stages, columns, {name for node in active for name in node.inputs}, covariances)
    result = {name: variable.moments.mean for name, variable in known.items()}
    for node in active:
        mean, law = input_law(node, columns, known, covariances)
        for output in (needed & node.outputs.keys()) - known.keys():
            gp = node.gasps[output]
            result[output] = gp.propagate(mean, law).mean if law.ndim == 3 else gp.mean(mean, law)
    return result


def _drawn(
    node: Node, x: Array, needed: set[str], rng: np.random.Generator, given: Mapping[str, Array]
) -> dict[str, Array]:
    """Of the node's outputs, but for the values that are `given`."""
    values = {}
    for output, gp in ((output, gp) for output, gp in node.outputs.items() if output in needed):
        if isinstance(gp, GaSP):
            prediction = gp.predict(x)
            values[output] = given.get(output, rng.normal(prediction.mean, np.sqrt(prediction.variance)))
            continue
        values[output] = coefficients = gp.draw(x, rng)
        for k, name in enumerate(list(node.parts(output))[: len(gp.leading)]):
            coefficients[:, k] = values[name] = given.get(name, coefficients[:, k])
    return values


def _disturbed(loop: Loop, designs: Designs, rng: np.random.Generator) -> Solution:
    """The loop solved with each link's GaSP off its mean by one draw of its error at the solution."""
    centre = loop.solve(designs)
    offsets = {
        name: rng.normal(0, np.sqrt(gp.predict(centre.designs[node.name]).variance))
        for node in loop.nodes
        for name, gp in node.gasps.items()
        if name in loop.links and not gp.flat
    }
    return replace(solution := loop.solve(designs, offsets, centre), found=solution.found & centre.found)


def draw(
    stages: Sequence[Stage], columns: Mapping[str, Array], needed: set[str], rng: np.random.Generator
) -> dict[str, Array]:
    """One sample of the linked emulator (section S.3) at each point, with each emulated variable on its own scale.

    A field is given by its coefficients. A draw in which a loop has no solution is NaN.
    """
    values: dict[str, Array] = {}
    drawn: dict[str, Array] = {}
    solved: dict[str, Flags] = {}
    for stage in (stage for stage in stages if needed.intersection(outputs_of(stage))):
        flags = [solved[name] for node in nodes_of(stage) for name in node.inputs if name in solved]
        if isinstance(stage, Loop):
            solution = _disturbed(stage, _designs(stage, {**columns, **values}, values), rng)
            given = {name: value for name, value in solution.values.items() if not stage.links[name].flat}
            designs, flags = solution.designs, [*flags, solution.found]
        else:
            designs, given = {stage.name: stage.columns({**columns, **values}, values)}, {}
        for node in nodes_of(stage):
            drawn |= (own := _drawn(node, designs[node.name], needed, rng, given))
            # As in `forward`, the models that read a variable which has never varied take it as exact.
            values |= own | {
                v: gp.mean(designs[node.name])
                for v, gp in node.gasps.items()
                if gp.flat and v in own and gp.y.ndim == 1
            }
        if flags:
            solved |= {name: np.all(flags, axis=0) for name in outputs_of(stage)}
    return {name: blanked(each, solved[name]) if name in solved else each for name, each in drawn.items()}
