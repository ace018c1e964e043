"""Joint draws of the emulator's error at each point by itself, and what draws of that error make of a variable.

An error *source* is the own error of one emulated scalar, or of one component of an array. A *field* is a variable that
is an array, and each of its values is a *cell*. Draws of errors are an array (n, draws) for each source's name.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._graph import CellsOfEmulator, LinkedGaSP, covariance_of
from .._numerics import EPS, Array, Indices, chunks
from .._outputs import DRAW
from ._formulas import draws_of_scalar, has_formula, with_residues, without_residues
from ._linearised import Known, Linearised, error_variance, linearise_sums, patterns_of
from ._points import FIELD_CHUNKS, LEAST_BATCH, Points

# A field's extreme is drawn over at most this many of its cells at each point.
_MOST_CONTENDERS = 32
# They are picked from this many blocks of cells, so that a large field costs little more than its mean does.
_MOST_BLOCKS = 128


class StratifiedNormals(np.random.Generator):
    """A generator whose normal draws are a Latin hypercube along their first axis, so that they converge sooner."""

    def __init__(self, seed: int | np.random.Generator) -> None:
        super().__init__(np.random.default_rng(seed).bit_generator)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        """Draw as NumPy does, with one draw from each of as many equally likely strata as there are rows."""
        shape = np.broadcast(loc, scale).shape if size is None else size
        within = self.random(shape)
        strata = self.random(shape).argsort(axis=0)
        return loc + scale * ndtri(np.clip((strata + within) / len(strata), EPS, 1 - EPS))


def independent_errors(known: Known, draws: int, rng: np.random.Generator) -> dict[str, Array]:
    """Draw the error of each source that is `known`. Every point has the same standard normals."""
    normals = {name: np.broadcast_to(rng.normal(size=draws), (len(each.source), draws)) for name, each in known.items()}
    return with_residues(known, covariance_of(known, known, error_variance).errors(normals))


def worst_case_errors(quantity: Linearised, sds: float) -> dict[str, Array]:
    """Return errors that are `sds` standard deviations from none, among which a formula is likely to be at its worst.

    They lie both ways along the quantity's slope. They also lie both ways along each source, since a formula such as
    an absolute value may have no slope.
    """
    quantity = without_residues(quantity)
    if not quantity.slopes:
        return {}
    covariance = covariance_of(quantity.slopes, quantity.known, error_variance)
    steepest = np.column_stack(list(covariance.roots(quantity.slopes).values()))  # (n, sources)
    length = np.linalg.norm(steepest, axis=1, keepdims=True)
    steepest = steepest / np.where(length > 0, length, np.inf)
    directions = {}
    for k, (name, alone) in enumerate(zip(quantity.slopes, np.eye(len(quantity.slopes)), strict=True)):
        one_way = np.column_stack([steepest[:, k], np.tile(alone, (len(steepest), 1))])
        directions[name] = sds * np.hstack([one_way, -one_way])
    return with_residues(quantity.known, covariance.errors(directions))


def draws_of_extreme(known: Known, name: str, sign: float, errors: Mapping[str, Array]) -> Array:
    """Return a field's highest cell in each draw (n, draws), or its lowest for a negative `sign`, on its scale.

    That cell may be another in each draw. A scalar is its own extreme.
    """
    cells = known[name].cells
    if not cells:
        return draws_of_scalar(known, name, errors)
    means = cells.mean()
    contenders = _contenders(cells, sign * means)
    by_coefficient = patterns_of(cells.field).T[contenders]
    linearised = linearise_sums(known, name, np.take_along_axis(means, contenders, axis=1), by_coefficient).times(sign)
    sources = [source for source in linearised.slopes if source in errors]
    if not sources:
        return sign * linearised.mean.max(axis=1, keepdims=True)
    slopes = np.stack([linearised.slopes[source] for source in sources], axis=-1)  # (n, contenders, sources)
    draws = errors[sources[0]].shape[1]
    extremes = []
    for rows in chunks(len(means), contenders.shape[1] * draws, least=1):
        changes = slopes[rows] @ np.stack([errors[source][rows] for source in sources], axis=1)
        extremes.append((linearised.mean[rows, :, None] + changes).max(axis=1))
    return sign * np.concatenate(extremes)


def _contenders(cells: CellsOfEmulator, means: Array) -> Indices:
    """Pick cells (n, few) that may be the highest: that of the highest mean, and others by their chance to beat it."""
    count, size = means.shape
    if size <= _MOST_CONTENDERS:
        return np.tile(np.arange(size), (count, 1))
    # Each block of cells is stood for by the highest of its means, and by the deviation of its first cell.
    length = math.ceil(size / _MOST_BLOCKS)
    starts = np.arange(0, size, length)
    peaks = np.column_stack([start + means[:, start : start + length].argmax(axis=1) for start in starts])
    heights = np.take_along_axis(means, peaks, axis=1)
    sd = np.sqrt(cells.variance(slice(None, None, length)))

    highest = heights.argmax(axis=1)[:, None]
    gap = heights - np.take_along_axis(heights, highest, axis=1)
    width = np.hypot(sd, np.take_along_axis(sd, highest, axis=1))
    edges = np.cumsum(np.where(width > 0, ndtr(gap / np.where(width > 0, width, 1.0)), gap == 0), axis=1)
    shares = (np.arange(_MOST_CONTENDERS - 1) + 0.5) / (_MOST_CONTENDERS - 1)
    picked = (edges[:, None, :] < shares[:, None] * edges[:, None, -1:]).sum(axis=2)
    return np.take_along_axis(peaks, np.hstack([highest, picked]), axis=1)


def is_chain_of_scalars(emulator: LinkedGaSP, names: Sequence[str]) -> bool:
    """Say whether these variables are scalars with no loop, field or formula upstream."""
    upstream = emulator.upstream(names)
    has_loop = any(upstream.intersection(loop.links) for loop in emulator.loops)
    return not (has_loop or has_formula(emulator, names) or any(emulator[name].grid for name in upstream))


def can_draw_through_graph(emulator: LinkedGaSP, names: Sequence[str]) -> bool:
    """Say whether `draws_through_graph` gives the emulator's error alone. A noisy model's draws have its noise too."""
    upstream = emulator.upstream(names)
    return upstream.isdisjoint(emulator.noisy) and all(DRAW.offered_by(emulator[name]) for name in upstream)


def draws_through_graph(
    emulator: LinkedGaSP, point: Points, names: Sequence[str], draws: int, rng: np.random.Generator
) -> Iterator[dict[str, Array]]:
    """Yield batches of joint draws at one point, each model being drawn at the draws of those before it.

    A variable is (draws,) or (draws, cells), in natural units.
    """
    grids = [emulator[name].grid for name in names]
    cells = max(grid.size if grid else 1 for grid in grids)
    for chunk in chunks(draws, cells // FIELD_CHUNKS, least=LEAST_BATCH):
        repeated = {name: np.repeat(column, chunk.stop - chunk.start) for name, column in point.items()}
        yield emulator.draw(repeated, names, rng)
