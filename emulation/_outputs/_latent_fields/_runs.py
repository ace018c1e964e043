"""From the runs of a field with bounds or regimes, in natural units, to what its output model is fitted to."""

import numpy as np
from numpy.typing import ArrayLike

from ..._numerics import Array, Mask
from ..._variables import Encoding
from .._latent import Bounds


def cells_on_scale(name: str, natural: Array, encoding: Encoding) -> tuple[Mask, Array]:
    """Say which runs (m, cells) lie on the scale, and give their cells on it. A cell past a bound is put on it."""
    rows = np.asarray(encoding.admits(Bounds(encoding).nearest(natural)).all(axis=1))
    return rows, Bounds.read(name, encoding, natural[rows])


def complaint_of(encoding: Encoding, values: ArrayLike) -> str | None:
    """Say what is wrong with some natural fields, and what is done with them, to follow the output's name."""
    return Bounds.complaint(encoding, np.ravel(values))
