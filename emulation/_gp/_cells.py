"""Many runs: an exact GaSP on each of some overlapping cells, blended so that predictions are smooth.

The cells share their ranges and nugget. Each has its own trend and its own sigma^2. With weights w that add up to one,
the mean is the sum of w m, and the covariance of two points is the sum of sqrt(w w') c.

Inputs that are narrow beside a cell take each cell's closed form, under the weights at their mean. Wide ones reach
beyond those cells' runs, and are integrated by cubature. The one gives way to the other gradually.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields, replace
from functools import cached_property
from statistics import geometric_mean
from typing import Any

import numpy as np

from .._numerics import Array, Indices, serial_blas
from ._exact import Covariance, Exact, Level, Shape
from ._kriging import Basis, Reach
from ._moments import Moments, Prediction, moments_of, root_of, slopes_by_stein, variance_of_averages
from ._partition import Partition, Share

_NARROW, _WIDE = 0.15, 0.3  # the inputs' standard deviation, over the cells' radius
_POOLING = 8.0  # runs' worth of the overall sigma^2 in each cell's, so that one whose runs are all equal has some
_SAMPLED = 4  # cells, for what they all share
_FEWEST_SETTLED = 30  # runs in a cell, for its errors to give a profile


def _weighted(weight: Array, values: Any) -> Array:
    return (np.transpose(values) * weight).T


def _blend(count: int, parts: Iterable[tuple[Indices, Array, Sequence[Any]]]) -> list[Array]:
    """The weighted sums of some arrays, each part of which covers some of the points."""
    totals: list[Array] = []
    for at, weight, arrays in parts:
        totals = totals or [np.zeros((count, *np.shape(values)[1:])) for values in arrays]
        for total, values in zip(totals, arrays, strict=True):
            total[at] += _weighted(weight, values)
    return totals


def _arrays(result: Any) -> list[Any]:
    return [getattr(result, each.name) for each in fields(result)]


def _key(cell: Exact) -> tuple[bytes, bytes, int, bool]:
    return cell.x.tobytes(), cell.y.tobytes(), cell.pending, not cell.shape.noise


class Cells:
    """It answers as `Exact` does. The cells of an `earlier` one are kept where their runs are the same."""

    def __init__(self, shape: Shape, x: Array, y: Array, pending: int = 0, earlier: "Cells | None" = None) -> None:
        self.shape, self.x, self.y, self._pending = shape, x, y, pending
        self._partition = Partition.of(x, shape.ranges)
        before = {_key(cell): cell for cell in earlier.cells} if earlier else {}
        self.cells: list[Exact] = []
        for rows in self._partition.rows:
            own, late = shape, len(rows) - self._settled_in(rows)
            if not self._has_profile(rows):
                own, late = replace(shape, noise=None), 0
            cell = Exact(own, x[rows], y[rows], late)
            self.cells.append(before.get(_key(cell), cell))

    def _settled_in(self, rows: Indices) -> int:
        return int(np.searchsorted(rows, len(self.y) - self._pending))

    def _has_profile(self, rows: Indices) -> bool:
        return self._settled_in(rows) >= _FEWEST_SETTLED

    def _level(self, cell: int, level: Level) -> Level:
        own, rows = self.cells[cell], self._partition.rows[cell]
        freedom = max(own.freedom - len(rows) + self._settled_in(rows), 0)
        variance = (level.inflation * own.squares + _POOLING * level.variance) / (freedom + _POOLING)
        return Level(variance, level.inflation, level.local if self._has_profile(rows) else None)

    def _over(self, x: Array, work: Callable[[Share, Exact], Sequence[Any]]) -> list[Array]:
        none = Share(0, np.empty(0, dtype=np.int64), np.empty(0), np.empty(0))
        shares = self._partition.shares(x) or [none]
        with serial_blas():
            return _blend(len(x), ((each.at, each.weight, work(each, self.cells[each.cell])) for each in shares))

    @cached_property
    def _basis(self) -> Basis:
        return Basis.on(self.x, self.shape.trend, self.shape.names)

    @property
    def freedom(self) -> int:
        return len(self.y) - self._basis.size

    def _in_all(self, values: Sequence[float]) -> float:
        """The sum over all the runs of what each cell has for its own."""
        each = np.array(values) / [cell.freedom for cell in self.cells]
        known = np.isfinite(each)
        return (
            float(np.average(each[known], weights=self._partition.owned[known] + 1e-9)) * self.freedom
            if known.any()
            else np.inf
        )

    @property
    def squares(self) -> float:
        return self._in_all([cell.squares for cell in self.cells])

    @property
    def evidence(self) -> float:
        return self._in_all([cell.evidence for cell in self.cells])

    can_leave_out = True

    @property
    def _sample(self) -> list[Exact]:
        varied = [cell for cell in self.cells if np.ptp(cell.y)] or self.cells
        return varied[:: -(-len(varied) // _SAMPLED)]

    def calibration(self, surprises: Sequence[float]) -> tuple[float, Reach | None]:
        factors, reaches = zip(*(cell.calibration(surprises) for cell in self._sample), strict=True)
        return geometric_mean(factors), Counter(reaches).most_common()[0][0]

    def residuals(self) -> Array:
        return np.vstack([np.linalg.qr(cell.residuals(), mode="r") for cell in self.cells])

    def first(self) -> "Cells":
        alone = object.__new__(Cells)
        vars(alone).update(vars(self), y=self.y[:, 0], cells=[cell.first() for cell in self.cells])
        return alone

    def predict(self, x: Array, level: Level) -> Prediction:
        return Prediction(*self._over(x, lambda s, cell: _arrays(cell.predict(x[s.at], self._level(s.cell, level)))))

    def _mean_at(self, x: Array) -> Array:
        return self._over(x, lambda s, cell: [cell.mean(x[s.at], np.zeros((len(s.at), x.shape[1])))])[0]

    def tangent(self, x: Array, columns: Sequence[int]) -> tuple[Array, Array]:
        def work(share: Share, cell: Exact) -> list[Array]:
            mean, slopes = cell.tangent(x[share.at], columns)
            relative = self._partition.slopes(share, x)[:, list(columns)] / share.weight[:, None]
            return [mean, slopes + np.einsum("nk,n...->nk...", relative, mean - centre), relative]

        centre = self.y.mean(axis=0)  # so that a large offset is not multiplied by the weights' steep slopes
        mean, slopes, relative = self._over(x, work)
        return mean, slopes - np.einsum("nk,n...->nk...", relative, mean - centre)

    def _wideness(self, mean: Array, law: Array) -> Array:
        """From zero, for the closed form alone, to one, for cubature alone."""
        variance = law if law.ndim == 2 else np.einsum("nkk->nk", law)
        self._basis.require_exact(self.x, list(np.flatnonzero(variance.any(axis=0))))
        (radius,) = self._over(mean, lambda s, _: [np.full(len(s.at), self._partition.radius[s.cell])])
        t = np.clip((np.sqrt(variance @ self._partition.scale**2) / radius - _NARROW) / (_WIDE - _NARROW), 0, 1)
        return t * t * (3 - 2 * t)

    def _under(
        self,
        mean: Array,
        law: Array,
        closed: Callable[[Share, Exact, Array, Array], Sequence[Any]],
        cubature: Callable[[Array, Array, Indices], Sequence[Any]],
    ) -> list[Array]:
        wide, parts = self._wideness(mean, law), list[Any]()
        if len(at := np.flatnonzero(wide < 1)) or not len(mean):
            found = self._over(mean[at], lambda s, cell: closed(s, cell, mean[at[s.at]], law[at[s.at]]))
            parts.append((at, 1 - wide[at], found))
        if len(at := np.flatnonzero(wide)):
            uncertain = np.flatnonzero((law if law.ndim == 2 else np.einsum("nkk->nk", law)).any(axis=0))
            parts.append((at, wide[at], cubature(mean[at], root_of(law[at], uncertain), uncertain)))
        return _blend(len(mean), parts)

    def mean(self, x: Array, variance: Array) -> Array:
        if not variance.any():
            return self._mean_at(x)
        return self._under(
            x,
            variance,
            lambda _, cell, *given: [cell.mean(*given)],
            lambda *given: [moments_of(self._mean_at, None, *given).mean],
        )[0]

    def propagate(self, mean: Array, law: Array, level: Level, threads: int = 1) -> Moments:
        found = self._under(
            mean,
            law,
            lambda s, cell, *given: _arrays(cell.propagate(*given, self._level(s.cell, level), threads)),
            lambda *given: _arrays(moments_of(self._mean_at, lambda x: self.predict(x, level), *given)),
        )
        return Moments(*found)

    def variance_from(self, subset: Indices, mean: Array, variance: Array, level: Level) -> Array:
        return self._under(
            mean,
            variance,
            lambda _, cell, *given: [cell.variance_from(subset, *given, level)],
            lambda *given: [variance_of_averages(self._mean_at, subset, *given)],
        )[0]

    def mean_slopes(self, mean: Array, law: Array) -> tuple[Array, Array]:
        return slopes_by_stein(self.tangent, mean, law, self._wideness(mean, law) > 0)

    def covariance_with(self, b: Array, level: Level) -> Covariance:
        of_b = {each.cell: each for each in self._partition.shares(b)}
        points = {cell: b[share.at] for cell, share in of_b.items()}
        own = {cell: self.cells[cell].covariance_with(x, self._level(cell, level)) for cell, x in points.items()}

        def covariance(x: Array) -> tuple[Array, Array]:
            between, variance = np.zeros((len(x), len(b))), np.zeros(len(x))
            for share in self._partition.shares(x):
                if other := of_b.get(cell := share.cell):
                    part, alone = own[cell](points[cell] if x is b else x[share.at])
                    between[np.ix_(share.at, other.at)] += np.sqrt(np.outer(share.weight, other.weight)) * part
                else:
                    alone = self.cells[cell].predict(x[share.at], self._level(cell, level)).variance
                variance[share.at] += share.weight * alone
            return between, variance

        return covariance

    def leave_one_out(self, level: Level) -> Prediction:
        def work(share: Share, cell: Exact) -> list[Array]:
            rows = self._partition.rows[share.cell]
            place = np.minimum(np.searchsorted(rows, share.at), len(rows) - 1)
            own = self._level(share.cell, level)
            found = [values[place] for values in _arrays(cell.leave_one_out(own))]
            if (unseen := rows[place] != share.at).any():  # as where more runs lie on a box's face than a cell holds
                for values, fresh in zip(found, _arrays(cell.predict(self.x[share.at[unseen]], own)), strict=True):
                    values[unseen] = fresh
            return found

        return Prediction(*self._over(self.x, work))
