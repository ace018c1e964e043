"""Solve v = G(v) at n points at once, where G is one sweep through a loop's output models.

v       the values (n, d) that are fed back, in units in which their runs span about one
J       the slopes dG/dv (n, d, d)
gains   the eigenvalues (n, d) of J

Newton's steps converge where plain iteration overshoots, but they are as ready to find a solution that repels. So
where a gain is above 1 the step is turned round, to follow the iteration to the solution that the start leads to.
Only where that runs away is a repelling solution looked for.

Far from its runs a GaSP's mean levels off, which gives even a runaway loop a fixed point. A path that leaves the
runs with a gain above 1 is therefore stopped there, and one whose slope there points past the walls finds nothing.

The *walls* are limits some way beyond the runs, which `Bounds` holds. A *path* is the steps from one start.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._numerics import Array, Indices

Flags = NDArray[np.bool_]
Gains = NDArray[Any]  # real or complex
Sweep = Callable[[Array, Indices], tuple[Array, Array]]  # from v at some of the points to G and J there

# A gain this near to 1 leaves no single solution.
SINGULAR = 1e-9

# A path that points past the walls is not followed there if its gain is this near to 1.
_NEARLY_LEVEL = 1e-3

# A path that has not ended after this many steps is given up.
_MOST_STEPS = 60

# At first a step is at most this long, so that it does not leap past the solution that iteration would reach.
_FIRST_STRIDE = 0.3

# Until a path has turned back, a step may also be this many times as long as one of plain iteration.
_TIMES_PLAIN_STEP = 1.5

# A path whose stride has been halved to below this is circling, and is given up.
_SHORTEST_STRIDE = 1e-6

# A step shorter than this is the last. It is still taken, which leaves an error of about its square.
_LAST_STEP = 1e-5

# A residual below this is rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, slots=True, eq=False)
class Bounds:
    """For each value that is fed back: the range that runs have read it in, and the walls that no path passes."""

    low: Array
    high: Array
    floor: Array
    ceiling: Array

    def beyond(self, v: Array) -> Array:
        """Return how far each point lies outside the runs' range. It is negative inside."""
        return np.maximum(self.low - v, v - self.high).max(axis=1)

    def is_leaving(self, v: Array, step: Array) -> Flags:
        """Say whether each point is at or past an edge of the runs' range, and heading outwards."""
        return np.any(((v <= self.low) & (step < 0)) | ((v >= self.high) & (step > 0)), axis=1)

    def is_past_walls(self, v: Array) -> Flags:
        """Say whether each point lies outside the walls."""
        return np.any((v < self.floor) | (v > self.ceiling), axis=1)

    def moved(self, v: Array, step: Array, done: Flags) -> Array:
        """Take a step within the walls. A value inside the runs' range lands on its edge first, unless it is done."""
        inside = (self.low < v) & (v < self.high) & ~done[:, None]
        return np.clip(v + step, np.where(inside, self.low, self.floor), np.where(inside, self.high, self.ceiling))


class Ends(NamedTuple):
    """Where each path ends, and whether that is a solution."""

    v: Array
    found: Flags


def gains_of(J: Array) -> Gains:
    """Return the eigenvalues (n, d) of each J."""
    return J[:, 0] if J.shape[1] == 1 else np.linalg.eigvals(J)


def margin_of(gains: Gains) -> Array:
    """Return how far each point's nearest gain is from 1."""
    return np.abs(gains - 1).min(axis=1)


def fixed_point(sweep: Sweep, start: Array, bounds: Bounds) -> Ends:
    """Find the solution that each start leads to or, where there is none, where its path left the runs."""
    v, found = follow(sweep, start, np.arange(len(start)), bounds, may_repel=False)
    unsolved = np.flatnonzero(~found)
    second_try = follow(sweep, start[unsolved], unsolved, bounds, may_repel=True)
    v[unsolved[second_try.found]] = second_try.v[second_try.found]
    found[unsolved] = second_try.found
    return Ends(v, found)


def follow(sweep: Sweep, start: Array, rows: Indices, bounds: Bounds, *, may_repel: bool) -> Ends:
    """Follow a path from each start, at the point in `rows`. Unless it `may_repel`, a solution is one that attracts."""
    count = len(start)
    v = start.copy()
    found = np.zeros(count, dtype=bool)
    astray = np.zeros(count, dtype=bool)  # its slope at the edge of the runs has pointed past the walls
    stride = np.full(count, _FIRST_STRIDE)
    last_step = np.zeros(v.shape)
    live = np.arange(count)
    for _ in range(_MOST_STEPS):
        if not len(live):
            break
        here = v[live]
        result, J = sweep(here, rows[live])
        residual = result - here
        step, excess, singular = _newton_step(residual, J, may_repel)
        length = np.abs(step).max(axis=1)
        miss = np.abs(residual).max(axis=1)
        done = (length < _LAST_STEP) | (miss < _ROUNDING)
        leaving = bounds.is_leaving(here, step)
        astray[live] |= leaving & ~done & bounds.is_past_walls(here + step)

        stride[live] = _next_stride(stride[live], step, length, last_step[live])
        cautious = (stride[live] < _FIRST_STRIDE) | (excess > 0)
        longest = np.where(cautious, stride[live], np.maximum(_FIRST_STRIDE, _TIMES_PLAIN_STEP * miss))
        step *= np.where(done, length < _LAST_STEP, longest / np.maximum(length, longest))[:, None]
        v[live] = bounds.moved(here, step, done)
        last_step[live] = v[live] - here
        found[live] = done & ~singular

        # A search for a solution that repels stops where it leaves the runs attracted, and the other way about.
        wrong_way = excess < 0 if may_repel else excess >= -_NEARLY_LEVEL * astray[live]
        stuck = (stride[live] < _SHORTEST_STRIDE) | ~last_step[live].any(axis=1)
        live = live[~(done | (leaving & wrong_way) | stuck)]
    return Ends(v, found & ~(astray & (bounds.beyond(v) > 0)))


class _NewtonStep(NamedTuple):
    step: Array  # (n, d)
    excess: Array  # (n,) of the largest gain's real part over 1
    singular: Flags  # a gain is 1


def _newton_step(residual: Array, J: Array, may_repel: bool) -> _NewtonStep:
    """Solve ((1 + shift) I - J) step = residual. The shift turns the step round by mirroring the largest gain in 1."""
    gains = gains_of(J)
    excess = gains.real.max(axis=1) - 1
    singular = margin_of(gains) < SINGULAR
    # The last term moves a gain of 1 far enough for the system to be solved.
    shift = np.where(may_repel | (excess < 0), 0.0, 2 * excess) + 4 * SINGULAR * singular
    size = residual.shape[1]
    matrix = (1 + shift)[:, None, None] * np.eye(size) - J
    step = residual / matrix[:, 0] if size == 1 else np.linalg.solve(matrix, residual[..., None])[..., 0]
    return _NewtonStep(step, excess, singular)


def _next_stride(stride: Array, step: Array, length: Array, last_step: Array) -> Array:
    """Halve the stride of a path that turns back by over half its last step, since it is closing in or circling."""
    last_length = np.abs(last_step).max(axis=1)
    turned = ((step * last_step).sum(axis=1) < 0) & (length > last_length / 2)
    return np.where(turned, np.minimum(stride, last_length) / 2, stride)
