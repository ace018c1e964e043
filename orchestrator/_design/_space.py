"""Points in a system's input space: Latin hypercubes and candidates."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from emulation import Encoding
from simulators import Input

Array = NDArray[np.float64]
Columns = dict[str, Array]


def encodings(inputs: Mapping[str, Input]) -> dict[str, Encoding]:
    """The one step from how variables are declared to how GaSPs see them."""
    return {name: Encoding("log" if span.log else "linear") for name, span in inputs.items()}


def from_unit(inputs: Mapping[str, Input], unit: Array) -> Columns:
    # Rounding must not carry a point past the end of its range.
    return {name: np.clip(span.at(unit[:, k]), span.low, span.high) for k, (name, span) in enumerate(inputs.items())}


def to_unit(inputs: Mapping[str, Input], columns: Mapping[str, Any]) -> Array:
    def along(name: str, encoding: Encoding) -> Array:
        low, high = encoding.encode([inputs[name].low, inputs[name].high], name)
        return (encoding.encode(columns[name], name) - low) / (high - low)

    return np.column_stack([along(name, encoding) for name, encoding in encodings(inputs).items()])


def maximin_latin_hypercube(size: int, dimension: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube, spread by exchanges that lower Morris and Mitchell's sum of distance^-16."""
    if size < 2:
        return rng.random((size, dimension))

    def crowding(rows: Any) -> Array:
        squared = cdist(unit[rows], unit, "sqeuclidean")
        squared[np.arange(len(squared)), rows] = np.inf
        return (squared + 1e-12) ** -8

    def draw() -> Array:
        return scipy.stats.qmc.LatinHypercube(dimension, rng=rng).random(size)

    if dimension == 1:  # exchanges change nothing here, so take the best of many
        return max((draw() for _ in range(100)), key=lambda unit: np.diff(np.sort(unit[:, 0])).min())
    unit = draw()
    for _ in range(min(40 * size * dimension, 4000)):
        pair, k = rng.choice(size, 2, replace=False), rng.integers(dimension)
        before = crowding(pair).sum()
        unit[pair, k] = unit[pair[::-1], k]
        if crowding(pair).sum() >= before:
            unit[pair, k] = unit[pair[::-1], k]
    return unit


def sobol(size: int, dimension: int, rng: np.random.Generator) -> Array:
    return scipy.stats.qmc.Sobol(dimension, rng=rng).random_base2(math.ceil(math.log2(size)))[:size]


def fresh_candidates(size: int, dimension: int, rng: np.random.Generator) -> Array:
    """A grid in one or two dimensions, and Sobol points otherwise. The grid shifts, so it is never used up."""
    if dimension > 2:
        return sobol(size, dimension, rng)
    inner = max(round(size ** (1 / dimension)) - 2, 0)
    axes = [np.r_[0, (np.arange(inner) + rng.random()) / max(inner, 1), 1] for _ in range(dimension)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dimension)
