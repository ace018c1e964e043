"""A class as a variable of the graph. Its readout gives a position, and positions have no order.

So the variance is that of the indicators of its K classes: half their sum, which is half the expected Brier score. Each
indicator is traced to the sources as a field's cell is. For two classes, all this is true of the position itself.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._numerics import Array
from .._propagated import ClassChances, Propagated
from ._cells import Averages, averaged, summary_of_cells, traced_cells
from ._spread import CloudSpread


def as_class(position: Propagated, count: int, known: Mapping[str, Propagated]) -> Propagated:
    """Turn what the cloud gives of a position into a class with this many choices. Its mean stays the position's."""
    spread = position.spread
    assert isinstance(spread, CloudSpread)
    if count == 2:
        chance = np.clip(position.moments.mean, 0.0, 1.0)  # which rounding can pass
        return replace(position, classes=ClassChances(np.column_stack([1 - chance, chance]), position.sensitivity))

    probabilities, whole = _of_indicators(spread, count)
    slopes, traced = traced_cells(spread.name, spread.chain.joint, known, whole)
    summary = spread.summary._replace(variance=whole.variance, natural_variance=whole.variance)
    return replace(
        position,
        moments=replace(position.moments, from_inputs=whole.variance),
        spread=replace(spread, summary=summary),
        classes=ClassChances(probabilities, slopes),
        **traced,
    )


def _of_indicators(spread: CloudSpread, count: int) -> tuple[Array, Averages]:
    """Return the probabilities (n, K), and the indicators as cells whose mean variance is half of the sum of theirs."""
    chain = spread.chain
    assert spread.formula
    cloud = chain.joint.cloud
    height = np.sqrt(count / 2)
    probabilities = []
    pieces = []
    for rows in chain.chunks():
        positions = chain.evaluate(rows, cloud.points).values[spread.name]
        indicators = positions[:, :, None] == np.arange(count)
        weights = np.broadcast_to(cloud.weights, positions.shape)
        joint = replace(chain.joint, root=chain.joint.root[rows], remainder_root=chain.joint.remainder_root[rows])
        summary = summary_of_cells(joint, height * indicators, weights, spread.formula, spread.name)
        pieces.append(averaged(summary, spread.undefined[rows]))
        probabilities.append(cloud.weights @ indicators)
    chances = np.concatenate(probabilities)
    return chances / chances.sum(axis=1, keepdims=True), Averages(*map(np.concatenate, zip(*pieces, strict=True)))
