"""The readout of a field with bounds alone, on a linear scale. Each cell is a clipped normal, which needs no cloud.

Shapes: there are n points, c cells, and D standard normals.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._gp import Prediction
from ..._numerics import Array, Indices
from ._chain import FormulaChain

_EVERY_POINT = slice(None)


class ClippedCells(NamedTuple):
    """Some cells of the latent field, and the bounds at which they are cut off."""

    latent: Prediction  # (n, c)
    by_normals: Array  # (n, D, c) its slopes
    low: float
    high: float


def is_clipped(chain: FormulaChain) -> bool:
    """Say whether a chain is no more than such a readout."""
    formula = chain.steps[-1].formula
    if not formula.readout_of or len(chain.steps) > 1 or len(formula.inputs) > 1:
        return False
    encoding = formula.encodings[chain.ends[0]]
    return encoding.bounded and encoding.output_law.is_identity


def clipped_cells(chain: FormulaChain, rows: slice, at: slice | Indices) -> ClippedCells:
    """Return these cells at these points, of a chain that `is_clipped`."""
    (field,) = chain.joint.variables.values()
    count = chain.joint.cloud.points.shape[1]
    field = field.at(rows)
    mean = field.latent(_EVERY_POINT, np.zeros((1, count)))[:, 0, at]
    without_mean = field.main.copy()
    without_mean[:, 0] = 0.0
    by_normals = replace(field, main=without_mean).latent(_EVERY_POINT, np.eye(count), centred=True)[:, :, at]
    encoding = chain.steps[0].formula.encodings[chain.ends[0]]
    low = -np.inf if encoding.low is None else encoding.low
    high = np.inf if encoding.high is None else encoding.high
    return ClippedCells(Prediction(mean, np.square(by_normals).sum(axis=1)), by_normals, low, high)
