"""The operations that move or combine a field's cells. An array has the dimensions of the points first."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..language import Step
from ._cellwise import Cells

Mask = NDArray[np.bool_]


def _aligned(step: Step, cells: Cells) -> Cells:
    order = [place for place in step.detail if place is not None]
    leading = cells.ndim - len(order)
    moved = np.transpose(cells, [*range(leading), *(leading + place for place in order)])
    return moved[(..., *(None if place is None else slice(None) for place in step.detail))]


def _indexed(step: Step, cells: Cells) -> Cells:
    return cells[(..., *(index if isinstance(index, int) else slice(*index) for index in step.detail))]


def _stacked(step: Step, *items: Cells) -> Cells:
    return np.stack(np.broadcast_arrays(*items), axis=-len(step.kind.dims))


# These only move cells, so they serve for masks and derivatives as well as for values.
REARRANGE: dict[str, Callable[..., Cells]] = {"align": _aligned, "index": _indexed, "stack": _stacked}


def _taken(cells: Cells, positions: NDArray[np.intp], axis: int) -> Cells:
    """`take_along_axis`, for arrays of which either may lack some of the points' dimensions."""
    rank = max(cells.ndim, positions.ndim)
    return np.take_along_axis(cells[(None,) * (rank - cells.ndim)], positions[(None,) * (rank - positions.ndim)], axis)


def picked(step: Step, cells: Cells, position: Cells, otherwise: float) -> Cells:
    """The cells at a position that varies. They are `otherwise` where it is no whole number within the field."""
    length = cells.shape[step.detail]
    position = np.asarray(position)[(..., *[None] * (len(step.kind.dims) + 1))]
    valid = (position == np.floor(position)) & (position >= -length) & (position < length)
    taken = _taken(cells, np.where(valid, position, 0).astype(np.intp), step.detail)
    return np.where(valid, taken, otherwise).squeeze(step.detail)


def found(step: Step, choice: Cells) -> Cells:
    """The position of a choice among a table's keys, or NaN if it is none of them."""
    keys = np.array(step.detail)
    order = np.argsort(keys)
    nearest = order[np.minimum(np.searchsorted(keys[order], choice), len(keys) - 1)]
    return np.where(keys[nearest] == choice, nearest, np.nan)


def segments(step: Step, x: Cells, heights: Cells) -> tuple[Cells, Cells]:
    """Straight lines through heights at the knots, which are level beyond the ends: their values and slopes at x."""
    knots = np.array(step.detail)
    rank = len(step.kind.dims)
    heights = heights[(..., *[None] * rank, slice(None))]
    left = np.asarray(np.clip(np.searchsorted(knots, x, side="right") - 1, 0, len(knots) - 2))
    low = _taken(heights, left[..., None], -1)[..., 0]
    high = _taken(heights, left[..., None] + 1, -1)[..., 0]
    slope = (high - low) / (knots[left + 1] - knots[left])
    values = np.where(x <= knots[left], low, np.where(x >= knots[-1], high, low + slope * (x - knots[left])))
    return values, np.where((x < knots[0]) | (x >= knots[-1]), 0.0, slope)


def interpolated(step: Step, x: Cells, heights: Cells) -> Cells:
    """The value of `segments`."""
    if heights.ndim == 1 and np.isfinite(heights).all():
        return np.interp(x, step.detail, heights)
    return segments(step, x, heights)[0]


# Each reduction, and the value that a masked cell takes so as not to count.
REDUCE: dict[str, tuple[Callable[..., Cells], float]] = {
    "sum": (np.sum, 0.0),
    "mean": (np.mean, 0.0),
    "prod": (np.prod, 1.0),
    "min": (np.min, np.inf),
    "max": (np.max, -np.inf),
}


def reduced(step: Step, cells: Cells, masked: Mask | None) -> Cells:
    """A summary of the cells that are not masked."""
    function, neutral = REDUCE[step.operation]
    if masked is None:
        return function(cells, axis=step.detail)
    counted = np.where(masked, neutral, cells)
    if step.operation == "mean":
        return counted.sum(axis=step.detail) / (~masked).sum(axis=step.detail)
    return function(counted, axis=step.detail)
