"""Comparing runs of a latent output with its predictions, which are not normal. Its kind supplies all that is scored.

Shapes: there are n runs.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._graph import Node, Propagated, Statistics, belief_of
from .._numerics import Array, chunks, normal_cloud, weighted_quantiles
from .._outputs import Belief, LatentOutput, Report
from ._scores import QUANTILE_LEVELS, Comparison, not_normal_columns

# A cloud treats this many latents as its main dimensions, and any more as minor ones.
_MOST_MAIN = 3


def compared_alone(model: LatentOutput, belief: Belief, y: Array) -> Comparison:
    """Compare runs that gave y with what is believed of the latents at their exact inputs."""
    kind = model.kind
    predicted = model.prediction_from(belief)
    latents = [*belief.latents.values(), *(belief.label.latents.values() if belief.label else ())]
    main = min(len(latents), _MOST_MAIN)
    cloud = normal_cloud(main, len(latents) - main)
    columns = []
    for rows in chunks(len(y), len(latents) * len(cloud.weights), least=1):
        drawn = [
            each.mean[rows, None] + np.sqrt(each.variance[rows, None]) * normals
            for each, normals in zip(latents, cloud.points.T, strict=True)
        ]
        values = model.natural_from(np.column_stack([each.ravel() for each in drawn])).reshape(drawn[0].shape)
        centre = kind.decode(predicted.mean[rows])[:, None]
        offsets = kind.encoding.difference(values, centre)
        values = centre + offsets if kind.encoding.period else values  # an angle's quantiles run on past its seam
        shift = offsets @ cloud.weights
        variance = np.square(offsets - shift[:, None]) @ cloud.weights
        quantiles = weighted_quantiles(values, cloud.weights, QUANTILE_LEVELS)
        columns.append(np.column_stack([centre[:, 0] + shift, variance, quantiles]))
    not_normal = np.concatenate(columns)
    if kind.encoding.output_law.is_identity:  # the kind may have these in closed form
        not_normal[:, 0] = kind.decode(predicted.mean)
        not_normal[:, 1] = predicted.variance

    usual = {"": predicted.mean, "variance": predicted.variance}
    results = kind.results(Report(belief, usual, interval=None, encoded=True, chances=_not_needed))
    extras = {extra.name: results[extra.name] for extra in kind.extras}
    return Comparison(y, predicted.mean, predicted.variance, not_normal, extras | _log_density(belief, y))


def compared_in_graph(node: Node, name: str, known: Mapping[str, Propagated], y: Array) -> Comparison:
    """Compare runs that gave y with what a pass through the graph has found at their inputs."""
    model = node.latent_outputs[name]
    on_scale = Statistics(variance=True, noise=False, interval=None, encoded=True)
    mean, variance, *others = on_scale.of(node, name, known)
    not_normal = not_normal_columns(known[name])
    if model.kind.encoding.output_law.is_identity and not model.kind.encoding.period:
        not_normal[:, 0] = mean
        not_normal[:, 1] = variance
    extras = {extra.name: values for extra, values in zip(model.kind.extras, others, strict=True)}
    return Comparison(y, mean, variance, not_normal, extras | _log_density(belief_of(node, name, known), y))


def _log_density(belief: Belief, y: Array) -> dict[str, Array]:
    """Return the log of each run's probability, if the output is discrete. A density's would depend on its unit."""
    if not belief.kind.encoding.discrete:
        return {}
    given = ~np.isnan(y)
    return {"log_probability": np.where(given, belief.kind.log_density(belief, np.where(given, y, 0.0)), np.nan)}


def _not_needed(level: float) -> tuple[Array, Array]:
    raise AssertionError(
        "A kind asks for these chances only of latents that move together, as at exact inputs none do."
    )
