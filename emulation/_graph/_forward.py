"""One pass through the graph (section 4 of the paper), with the variance attributed to the sub-models.

Two inputs with a source of variance in common are correlated, which Theorem 3.1 alone leaves out. A field passes
through as the scalar variables of its GaSPs, which have names such as "T[0]".
"""

from collections.abc import Mapping, Sequence

import numpy as np

from .._fields import FieldGaSP
from .._gasp import GaSP
from .._moments import Moments
from .._numerics import Array
from ._encoding import LINEAR
from ._node import Node
from ._propagated import Cells, Propagated, mix, whole_field


def _emulated(node: Node, known: Mapping[str, Propagated]) -> list[tuple[int, Propagated]]:
    """The node's uncertain inputs, by position."""
    return [(k, known[name]) for k, name in enumerate(node.sources) if name in known and not known[name].flat]


def _input_law(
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
    cells = Cells(node.name, field, means, own, [(known[name], each) for name, each in by_source.items()], mean, law)
    known.update(zip(names, own, strict=True))
    known[output] = whole_field(cells, names, list(by_source), node.encodings[output])


def forward(
    nodes: Sequence[Node], columns: Mapping[str, Array], needed: set[str], covariances: bool
) -> dict[str, Propagated]:
    """Propagate the needed variables through nodes that are in topological order."""
    known: dict[str, Propagated] = {}
    for node in nodes:
        if outputs := [output for output in node.outputs if output in needed]:
            mean, law = _input_law(node, columns, known, covariances)
            for output in outputs:
                if isinstance(gp := node.outputs[output], FieldGaSP):
                    _field(node, output, gp, mean, law, known)
                else:
                    known[output] = _attribute(node, output, gp.propagate(mean, law), known, law.ndim == 3)
    return known


def means(nodes: Sequence[Node], columns: Mapping[str, Array], needed: set[str], covariances: bool) -> dict[str, Array]:
    """The same means of scalars as `forward`, without the variances that nothing downstream reads."""
    active = [node for node in nodes if needed & node.outputs.keys()]
    known = forward(nodes, columns, {name for node in active for name in node.inputs}, covariances)
    result = {name: variable.moments.mean for name, variable in known.items()}
    for node in active:
        mean, law = _input_law(node, columns, known, covariances)
        for output in (needed & node.outputs.keys()) - known.keys():
            gp = node.gasps[output]
            result[output] = gp.propagate(mean, law).mean if law.ndim == 3 else gp.mean(mean, law)
    return result


def draw(
    nodes: Sequence[Node], columns: Mapping[str, Array], needed: set[str], rng: np.random.Generator
) -> dict[str, Array]:
    """One sample of the linked emulator (section S.3) at each point, with each emulated variable on its own scale.

    A field is given by its coefficients.
    """
    values = dict(columns)
    for node in nodes:
        for output, gp in node.outputs.items():
            if output not in needed:
                continue
            x = node.columns(values, values.keys() - columns.keys())
            if isinstance(gp, GaSP):
                prediction = gp.predict(x)
                values[output] = rng.normal(prediction.mean, np.sqrt(prediction.variance))
            else:
                values[output] = gp.draw(x, rng)
                values.update(zip(list(node.parts(output))[: len(gp.leading)], values[output].T, strict=False))
    return values
