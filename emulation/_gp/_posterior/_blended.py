"""The posterior for many runs: an exact one on each of some overlapping cells, blended so that predictions are smooth.

The cells share their length scales and nugget. Each has its own trend and its own sigma^2. With weights w that add up
to one, the mean is the sum of w m over the cells' means m, and the covariance of two points is the sum of sqrt(w w') c
over the cells' covariances c.

Uncertain inputs that are narrow beside a cell take each cell's closed form, under the weights at their mean. Wide ones
reach beyond those cells' runs, and are integrated by cubature. The one gives way to the other gradually.

`Posterior` documents the methods.

A *cell* here is a box of the inputs with the runs nearest to it. A *pending* run is one that is only expected, and a
*settled* one has been made. A *profile* is a factor on a variance that varies over the inputs.
"""

import copy
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields, replace
from functools import cached_property
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from ..._numerics import Array, Indices, serial_blas
from .._kriging import Basis, VarianceScaling
from .._moments import (
    Moments,
    Prediction,
    black_box_mean_slopes,
    black_box_moments,
    black_box_variance_from,
    covariance_root,
    uncertain_inputs,
    variances_of,
)
from ._exact import ExactPosterior
from ._partition import Partition, Share
from ._protocol import Covariance, Hyperparameters, Posterior, VarianceScale

# Inputs whose standard deviation is under the first of these parts of the cells' radius take the closed form alone.
# Those over the second take cubature alone.
_NARROW = 0.15
_WIDE = 0.3

# Each cell's sigma^2 takes in this many runs' worth of the overall one, so that one of equal runs still has some.
_POOLED_RUNS = 8.0

# The variance scaling, which all the cells share, is found on about this many of them.
_CELLS_SAMPLED = 4

# A cell needs this many runs that are not pending for its errors to give a profile.
_FEWEST_RUNS_FOR_PROFILE = 30

# A cell counts in an average by the runs in its box, plus this, so that the weights are never all zero.
_LEAST_WEIGHT = 1e-9

# Results whose first axis is over points. A plain number stands for the same value at each.
_Arrays = Sequence[Array | float]


class _Contribution(NamedTuple):
    """Results at some of the points, and their weights there."""

    at: Indices
    weight: Array
    arrays: _Arrays


class BlendedPosterior(Posterior):
    """A blend of exact posteriors on the runs x (m, p) and y, of which the last `pending` are only expected.

    The cells of an `earlier` blend are kept, with their factors, where their runs are the same.
    """

    def __init__(
        self,
        hyperparameters: Hyperparameters,
        x: Array,
        y: Array,
        pending: int = 0,
        earlier: "BlendedPosterior | None" = None,
    ) -> None:
        self._hyperparameters = hyperparameters
        self._x = x
        self._y = y
        self._pending = pending
        self._partition = Partition.of(x, hyperparameters.ranges)
        reusable = {_identity(cell): cell for cell in earlier._cells} if earlier else {}
        fresh = [self._new_cell(rows) for rows in self._partition.rows]
        self._cells: list[ExactPosterior] = [reusable.get(_identity(cell), cell) for cell in fresh]

    @property
    def hyperparameters(self) -> Hyperparameters:
        return self._hyperparameters

    def _new_cell(self, rows: Indices) -> ExactPosterior:
        if not self._has_profile(rows):
            return ExactPosterior(replace(self.hyperparameters, noise=None), self._x[rows], self._y[rows])
        pending = len(rows) - self._count_settled(rows)
        return ExactPosterior(self.hyperparameters, self._x[rows], self._y[rows], pending)

    def _count_settled(self, rows: Indices) -> int:
        """Count the runs among these sorted rows that are not pending."""
        return int(np.searchsorted(rows, len(self._y) - self._pending))

    def _has_profile(self, rows: Indices) -> bool:
        return self._count_settled(rows) >= _FEWEST_RUNS_FOR_PROFILE

    def _scale_of(self, cell: int, overall: VarianceScale) -> VarianceScale:
        """Give a cell its own sigma^2, pulled a little towards the overall one."""
        posterior = self._cells[cell]
        rows = self._partition.rows[cell]
        freedom = max(posterior.freedom - len(rows) + self._count_settled(rows), 0)
        sum_of_squares = overall.inflation * posterior.sum_of_squares + _POOLED_RUNS * overall.variance
        local = overall.local if self._has_profile(rows) else None
        return VarianceScale(sum_of_squares / (freedom + _POOLED_RUNS), overall.inflation, local)

    def _over_cells(self, x: Array, work: Callable[[Share, ExactPosterior], _Arrays]) -> list[Array]:
        """Do the work for each cell on its share of the points x, and blend the results."""
        # With no points, an empty share still gives the results their shapes.
        shares = self._partition.shares(x) or [Share(0, np.empty(0, dtype=np.int64), np.empty(0), np.empty(0))]
        contributions = (
            _Contribution(share.at, share.weight, work(share, self._cells[share.cell])) for share in shares
        )
        with serial_blas():
            return _blend(len(x), contributions)

    # What the runs say

    @cached_property
    def _basis(self) -> Basis:
        return Basis.on(self._x, self.hyperparameters.trend, self.hyperparameters.names)

    @property
    def freedom(self) -> int:
        return len(self._y) - self._basis.size

    @property
    def sum_of_squares(self) -> float:
        return self._for_all_runs([cell.sum_of_squares for cell in self._cells])

    @property
    def evidence(self) -> float:
        return self._for_all_runs([cell.evidence for cell in self._cells])

    def _for_all_runs(self, by_cell: Sequence[float]) -> float:
        """Estimate a sum over all the runs from each cell's sum over its own. Cells overlap, so these are not added."""
        per_run = np.array(by_cell) / [cell.freedom for cell in self._cells]
        is_known = np.isfinite(per_run)
        if not is_known.any():
            return np.inf
        weights = self._partition.runs_in_box[is_known] + _LEAST_WEIGHT
        return float(np.average(per_run[is_known], weights=weights)) * self.freedom

    @property
    def can_leave_out(self) -> bool:
        return True

    def variance_scaling(self, forecast_errors: Sequence[float]) -> VarianceScaling:
        varied = [cell for cell in self._cells if np.ptp(cell.y)] or self._cells
        sampled = varied[:: math.ceil(len(varied) / _CELLS_SAMPLED)]
        scalings = [cell.variance_scaling(forecast_errors) for cell in sampled]
        commonest, _ = Counter(scaling.local for scaling in scalings).most_common()[0]
        return VarianceScaling(geometric_mean([scaling.inflation for scaling in scalings]), commonest)

    def residuals(self) -> Array:
        return np.vstack([np.linalg.qr(cell.residuals(), mode="r") for cell in self._cells])

    def first_output(self) -> "BlendedPosterior":
        first = copy.copy(self)
        first._y = self._y[:, 0]
        first._cells = [cell.first_output() for cell in self._cells]
        return first

    # At exact inputs

    def predict(self, x: Array, scale: VarianceScale) -> Prediction:
        def work(share: Share, cell: ExactPosterior) -> _Arrays:
            return _arrays_of(cell.predict(x[share.at], self._scale_of(share.cell, scale)))

        return Prediction(*self._over_cells(x, work))

    def _mean_at(self, x: Array) -> Array:
        def work(share: Share, cell: ExactPosterior) -> _Arrays:
            return [cell.mean(x[share.at], np.zeros((len(share.at), x.shape[1])))]

        (mean,) = self._over_cells(x, work)
        return mean

    def leave_one_out(self, scale: VarianceScale) -> Prediction:
        def work(share: Share, cell: ExactPosterior) -> _Arrays:
            own_scale = self._scale_of(share.cell, scale)
            rows = self._partition.rows[share.cell]
            place = np.minimum(np.searchsorted(rows, share.at), len(rows) - 1)
            results = [values[place] for values in _arrays_of(cell.leave_one_out(own_scale))]
            # A cell may have weight at a run that it lacks, as where more runs lie on a box's face than a cell holds.
            is_lacking = rows[place] != share.at
            if is_lacking.any():
                predicted = cell.predict(self._x[share.at[is_lacking]], own_scale)
                for values, replacements in zip(results, _arrays_of(predicted), strict=True):
                    values[is_lacking] = replacements
            return results

        return Prediction(*self._over_cells(self._x, work))

    def covariance_with(self, b: Array, scale: VarianceScale) -> Covariance:
        shares_of_b = {share.cell: share for share in self._partition.shares(b)}
        points_of_b = {cell: b[share.at] for cell, share in shares_of_b.items()}
        cell_covariances = {
            cell: self._cells[cell].covariance_with(points, self._scale_of(cell, scale))
            for cell, points in points_of_b.items()
        }

        def covariance(x: Array) -> tuple[Array, Array]:
            between = np.zeros((len(x), len(b)))
            variance = np.zeros(len(x))
            for share in self._partition.shares(x):
                cell = share.cell
                if cell in shares_of_b:
                    of_b = shares_of_b[cell]
                    points = points_of_b[cell] if x is b else x[share.at]  # a cell knows its own array, and saves work
                    cell_between, cell_variance = cell_covariances[cell](points)
                    between[np.ix_(share.at, of_b.at)] += np.sqrt(np.outer(share.weight, of_b.weight)) * cell_between
                else:
                    cell_variance = self._cells[cell].predict(x[share.at], self._scale_of(cell, scale)).variance
                variance[share.at] += share.weight * cell_variance
            return between, variance

        return covariance

    def covariance_by_row(self, a: Array, b: Array, scale: VarianceScale) -> Array:
        shares_of_b = {share.cell: share for share in self._partition.shares(b)}
        between = np.zeros(len(a))
        for of_a in self._partition.shares(a):
            cell = of_a.cell
            if cell in shares_of_b:
                of_b = shares_of_b[cell]
                rows, in_a, in_b = np.intersect1d(of_a.at, of_b.at, return_indices=True)
                in_cell = self._cells[cell].covariance_by_row(a[rows], b[rows], self._scale_of(cell, scale))
                between[rows] += np.sqrt(of_a.weight[in_a] * of_b.weight[in_b]) * in_cell
        return between

    def tangent(self, x: Array, columns: Sequence[int]) -> tuple[Array, Array]:
        # With g a raw weight's slope over that weight, the blend's slope is the sum of w (m' + g (m - the blend)).
        # Means are measured from this centre, so that a large offset is not multiplied by the weights' steep slopes.
        centre = self._y.mean(axis=0)

        def work(share: Share, cell: ExactPosterior) -> _Arrays:
            mean, slopes = cell.tangent(x[share.at], columns)
            g = self._partition.weight_slopes(share, x)[:, list(columns)] / share.weight[:, None]
            return [mean, slopes + np.einsum("nk,n...->nk...", g, mean - centre), g]

        mean, slopes, g = self._over_cells(x, work)
        return mean, slopes - np.einsum("nk,n...->nk...", g, mean - centre)

    # Under normal inputs

    def mean(self, x: Array, variance: Array) -> Array:
        if not variance.any():
            return self._mean_at(x)

        def in_closed_form(cell: int, mean: Array, variance: Array) -> _Arrays:
            return [self._cells[cell].mean(mean, variance)]

        def by_cubature(mean: Array, root: Array, uncertain: Indices) -> _Arrays:
            return [black_box_moments(self._mean_at, predict=None, mean=mean, root=root, uncertain=uncertain).mean]

        (mean,) = self._by_width(x, variance, in_closed_form, by_cubature)
        return mean

    def propagate(self, mean: Array, law: Array, scale: VarianceScale, threads: int = 1) -> Moments:
        def in_closed_form(cell: int, mean: Array, law: Array) -> _Arrays:
            return _arrays_of(self._cells[cell].propagate(mean, law, self._scale_of(cell, scale), threads))

        def by_cubature(mean: Array, root: Array, uncertain: Indices) -> _Arrays:
            return _arrays_of(black_box_moments(self._mean_at, lambda x: self.predict(x, scale), mean, root, uncertain))

        return Moments(*self._by_width(mean, law, in_closed_form, by_cubature))

    def variance_from(self, subset: Indices, mean: Array, variance: Array, scale: VarianceScale) -> Array:
        def in_closed_form(cell: int, mean: Array, variance: Array) -> _Arrays:
            return [self._cells[cell].variance_from(subset, mean, variance, scale)]

        def by_cubature(mean: Array, root: Array, uncertain: Indices) -> _Arrays:
            return [black_box_variance_from(self._mean_at, subset, mean, root, uncertain)]

        (v1,) = self._by_width(mean, variance, in_closed_form, by_cubature)
        return v1

    def mean_slopes(self, mean: Array, law: Array) -> tuple[Array, Array]:
        return black_box_mean_slopes(self.tangent, mean, law, is_wide=self._wideness(mean, law) > 0)

    def _by_width(
        self,
        mean: Array,
        law: Array,
        in_closed_form: Callable[[int, Array, Array], _Arrays],
        by_cubature: Callable[[Array, Array, Indices], _Arrays],
    ) -> list[Array]:
        """Blend each cell's closed form, for narrow inputs, with cubature over all the cells, for wide ones."""
        wideness = self._wideness(mean, law)
        narrow = np.flatnonzero(wideness < 1)
        wide = np.flatnonzero(wideness)

        def work(share: Share, _: ExactPosterior) -> _Arrays:
            points = narrow[share.at]
            return in_closed_form(share.cell, mean[points], law[points])

        contributions = []
        if len(narrow) or not len(mean):
            contributions.append(_Contribution(narrow, 1 - wideness[narrow], self._over_cells(mean[narrow], work)))
        if len(wide):
            uncertain = uncertain_inputs(law)
            root = covariance_root(law[wide], uncertain)
            contributions.append(_Contribution(wide, wideness[wide], by_cubature(mean[wide], root, uncertain)))
        return _blend(len(mean), contributions)

    def _wideness(self, mean: Array, law: Array) -> Array:
        """Give each point a weight (n,) that rises smoothly from zero, for the closed form, to one, for cubature."""
        self._basis.require_exact(self._x, uncertain_inputs(law))
        (radius,) = self._over_cells(
            mean, lambda share, _: [np.full(len(share.at), self._partition.radius[share.cell])]
        )
        spread = np.sqrt(variances_of(law) @ self._partition.scale**2)
        t = np.clip((spread / radius - _NARROW) / (_WIDE - _NARROW), 0, 1)
        return t * t * (3 - 2 * t)


def _blend(count: int, contributions: Iterable[_Contribution]) -> list[Array]:
    """Add up the weighted contributions to each result, over this many points."""
    totals: list[Array] = []
    for at, weight, arrays in contributions:
        if not totals:
            totals = [np.zeros((count, *np.shape(values)[1:])) for values in arrays]
        for total, values in zip(totals, arrays, strict=True):
            total[at] += (np.transpose(values) * weight).T
    return totals


def _arrays_of(result: Prediction | Moments) -> list[Array]:
    """List a result's fields, in the order that its constructor takes them."""
    return [getattr(result, field.name) for field in fields(result)]


def _identity(cell: ExactPosterior) -> tuple[bytes, bytes, int, bool]:
    """Give what can differ between two cells of blends with the same hyperparameters."""
    return cell.x.tobytes(), cell.y.tobytes(), cell.pending, cell.hyperparameters.noise is None
