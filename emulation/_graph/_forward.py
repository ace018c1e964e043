"""One pass through the graph (section 4 of the paper), with the variance attributed to the sub-models.

To first order every emulated variable is a sum of independent sources, one for each GaSP upstream of it:
that GaSP's own variance, and what its nonlinearity adds. The expected slopes weight the sources. Two inputs
with a source in common are correlated, which Theorem 3.1 alone leaves out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._moments import Moments
from .._numerics import Array
from ._encoding import LINEAR, Encoding
from ._node import Node


@dataclass(frozen=True, slots=True, eq=False)
class Propagated:
    """An emulated variable at n points."""

    moments: Moments
    fractions: dict[str, Array]  # of the variance, by model; they add up to one wherever it is not zero
    sensitivity: dict[str, Array]  # the expected derivative by itself and each emulated variable upstream
    source: Array  # the part of the variance that is not linear in the inputs
    source_fractions: dict[str, Array]
    encoding: Encoding = LINEAR  # `moments` and the rest are on its scale
    flat: bool = False  # it has never varied, so its readers know nothing of its effect and take it as exact
    noise_fractions: dict[str, Array] = field(default_factory=dict)  # the parts of `fractions` that are noise
    source_noise_fractions: dict[str, Array] = field(default_factory=dict)

    @property
    def noise(self) -> Array:
        """The part of the variance that is the models' noise, which more runs would not remove."""
        return self.moments.variance * sum(self.noise_fractions.values())

    @property
    def reducible(self) -> dict[str, Array]:
        """The rest of the variance, by model."""
        noise = self.noise_fractions
        return {model: self.moments.variance * (part - noise.get(model, 0.0)) for model, part in self.fractions.items()}

    @property
    def median(self) -> Array:
        """In natural units. On a linear scale it is the mean."""
        return self.encoding.decode(self.moments.mean)


def _mix(parts: Sequence[tuple[Array, Mapping[str, Array]]]) -> dict[str, Array]:
    """The weighted mean of several sets of fractions."""
    total = sum(weight for weight, _ in parts)
    mixed: dict[str, Array] = {}
    for weight, fractions in parts:
        share = weight / np.where(total > 0, total, np.inf)
        for model, fraction in fractions.items():
            mixed[model] = mixed.get(model, 0.0) + share * fraction
    return mixed


def _emulated(node: Node, known: Mapping[str, Propagated]) -> list[tuple[int, Propagated]]:
    """The node's uncertain inputs, by position."""
    return [(k, known[name]) for k, name in enumerate(node.sources) if name in known and not known[name].flat]


def _input_law(
    node: Node, columns: Mapping[str, Array], known: Mapping[str, Propagated], covariances: bool
) -> tuple[Array, Array]:
    """The inputs' means, and their variances (n, p) or, if any are correlated, their covariance (n, p, p)."""
    mean = node.columns(
        {name: known[name].moments.mean if name in known else columns[name] for name in node.inputs}, known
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
        inherited = _mix([(weight, v.noise_fractions if noise else v.fractions) for weight, v in by_input])
        sources = [(weight, v.source_noise_fractions if noise else v.source_fractions) for weight, v in by_source]
        upstream = _mix([*sources, (nonlinear, inherited)]) if joint else inherited
        mine = moments.from_emulator, own
        return _mix([mine, (moments.from_inputs, upstream)]), _mix([mine, (nonlinear, inherited)])

    fractions, source_fractions = share_out({node.name: zero + 1}, noise=False)
    noisy = node.outputs[output].noisy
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
        node.encodings[output],
        node.outputs[output].flat,
        *noise,
    )


def forward(
    nodes: Sequence[Node], columns: Mapping[str, Array], needed: set[str], covariances: bool
) -> dict[str, Propagated]:
    """Propagate the needed variables through nodes that are in topological order."""
    known: dict[str, Propagated] = {}
    for node in nodes:
        if outputs := [output for output in node.outputs if output in needed]:
            mean, law = _input_law(node, columns, known, covariances)
            for output in outputs:
                known[output] = _attribute(
                    node, output, node.outputs[output].propagate(mean, law), known, law.ndim == 3
                )
    return known


def means(nodes: Sequence[Node], columns: Mapping[str, Array], needed: set[str], covariances: bool) -> dict[str, Array]:
    """The same means as `forward`, without the variances that nothing downstream reads."""
    active = [node for node in nodes if needed & node.outputs.keys()]
    known = forward(nodes, columns, {name for node in active for name in node.inputs}, covariances)
    result = {name: variable.moments.mean for name, variable in known.items()}
    for node in active:
        mean, law = _input_law(node, columns, known, covariances)
        for output in (needed & node.outputs.keys()) - known.keys():
            gp = node.outputs[output]
            result[output] = gp.propagate(mean, law).mean if law.ndim == 3 else gp.mean(mean, law)
    return result


def draw(
    nodes: Sequence[Node], columns: Mapping[str, Array], needed: set[str], rng: np.random.Generator
) -> dict[str, Array]:
    """One sample of the linked emulator (section S.3) at each point, with each emulated variable on its own scale."""
    values = dict(columns)
    for node in nodes:
        for output, gp in node.outputs.items():
            if output in needed:
                prediction = gp.predict(node.columns(values, values.keys() - columns.keys()))
                values[output] = rng.normal(prediction.mean, np.sqrt(prediction.variance))
    return values
