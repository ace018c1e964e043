"""The emulator of a field.

A field is its centre plus coefficients times patterns. The leading coefficients are the scores of its principal
components, and each has a GaSP of its own. All that those leave of the runs is the rest, whose coefficients share one
GaSP. Nothing is dropped, so the emulator passes through its runs unless they are noisy or rough.

Shapes: there are m runs of p inputs, n points to predict at, k coefficients, and `size` cells.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import as_count
from ..._errors import EmulationError
from ..._gp import GaSP, Moments, Prediction
from ..._labels import aligned
from ..._numerics import Array, Indices, as_finite, serial_blas
from ._components import Components, cell_blocks, decompose
from ._curvature import curvature_directions
from ._fitting import CoefficientFits, fit_coefficients
from ._grid import Grid
from ._shared import SharedGaSP
from ._stored import components_as_arrays, notes_on_axes

# Each leading component costs a fit of its own, so by default there are no more than this.
MOST_LEADING = 5

_EVERY_CELL = slice(None)


@dataclass(frozen=True, slots=True, eq=False)
class PropagatedParts:
    """A field's k coefficients under normal inputs, at n points of p inputs."""

    coefficients: Array  # (n, k) their means
    slopes: Array  # (n, p, k) their expected derivatives by the inputs
    moments: list[Moments]  # of each part


@dataclass(frozen=True, eq=False, repr=False)
class FieldGaSP:
    """The emulator of a series or a map. Make one with `FieldGaSP.fit`; it never changes afterwards.

    Its `y` and its predictions have a column for each of the grid's cells.
    """

    components: Components
    y: Array
    leading: tuple[GaSP, ...]
    rest: SharedGaSP | None
    patterns: Array  # of the rest
    smoothed: bool = False  # its nuggets stand for roughness that the runs do not resolve, and not for noise

    def __repr__(self) -> str:
        return f"<FieldGaSP: {len(self.y)} runs over {self.grid.sizes}, {len(self.leading)} leading components>"

    # Fitting and storing.

    @classmethod
    def fit(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        *,
        grid: Grid | None = None,
        components: "int | Components" = MOST_LEADING,
        start: "FieldGaSP | None" = None,
        **settings: Any,
    ) -> "FieldGaSP":
        """Fit to runs x (m, p) and fields y (m, ...), or to their cells on a `grid`. `settings` go to `GaSP.fit`.

        `components` is the most that may have a GaSP of their own, or those of an earlier fit, to be kept.
        """
        if grid is None:
            x, y = aligned({"x": x, "y": y}).values()
            grid = Grid.of(y, (), "y")
            y = grid.cells(y, "y")
        y = _as_read_only_rows(y)
        if len(y) < 2 or len(y) != np.shape(x)[0]:
            raise EmulationError(f"A field needs at least 2 runs, each with its inputs, and has {len(y)}.")
        with serial_blas():
            if not isinstance(components, Components):
                components = as_count("components", components, least=0)
                most_for_these_runs = 2 * len(y) // 3
                components = Components.of(grid, y, max(min(components, most_for_these_runs), 1))
            runs = decompose(components, y)
        earlier = CoefficientFits(start.leading, start.rest, start.smoothed) if start else None
        same_components = start is not None and start.components is components
        fits = fit_coefficients(x, runs, settings, earlier, trusted=same_components)
        return cls(components, y, fits.leading, fits.rest, runs.rest_patterns, fits.smoothed)

    def refitted(self, rows: Indices, settings: Mapping[str, Any], *, same_components: bool = False) -> "FieldGaSP":
        """Fit afresh to these rows of its runs, with new components or the same. `settings` go to `GaSP.fit`."""
        components = self.components if same_components else max(len(self.leading), MOST_LEADING)
        settings = self.leading[0]._refit_settings(settings)
        return self.fit(self.x[rows], self.y[rows], grid=self.grid, components=components, **settings)

    @classmethod
    def restored(
        cls, x: Array, y: Array, names: Sequence[str], components: Components, parameters: Mapping[str, Any]
    ) -> "FieldGaSP":
        """Return the field with these `parameters`, conditioned on these runs."""
        names = tuple(names)
        y = _as_read_only_rows(y)
        with serial_blas():
            runs = decompose(components, y)
        leading = tuple(
            GaSP(x=x, y=scores, names=names, **stored)
            for scores, stored in zip(runs.scores.T, parameters["leading"], strict=True)
        )
        if not runs.rest_scores.size:
            rest = None
        elif parameters["rest"]:
            rest = SharedGaSP(x=x, y=runs.rest_scores, names=names, **parameters["rest"])
        else:  # there was no rest when the parameters were found, so it borrows those of the last component
            rest = SharedGaSP(x=x, y=runs.rest_scores, names=names, **parameters["leading"][-1]).rescaled()
        return cls(components, y, leading, rest, runs.rest_patterns, parameters["smoothed"])

    def parameters(self) -> dict[str, Any]:
        """Return plain values from which `restored` rebuilds this field, given its runs and its components."""
        return self._parameters(GaSP.parameters)

    def _parameters(self, of_gasp: Callable[[GaSP], dict[str, Any]]) -> dict[str, Any]:
        return {
            "based_on": self.components.runs,
            "leading": [of_gasp(gp) for gp in self.leading],
            "rest": of_gasp(self.rest) if self.rest else None,
            "smoothed": self.smoothed,
        }

    def stored_arrays(self, key: str) -> dict[str, tuple[Any, ...]]:
        """Return its grid and components, as xarray's (dims, values[, attrs]), under names that begin with `key`."""
        return components_as_arrays(self.components, key)

    @property
    def oldest_format(self) -> int:
        """The oldest format of a saved emulator that can hold it."""
        return 3 if notes_on_axes(self.grid) else 2

    # What it is like.

    @property
    def grid(self) -> Grid:
        """Where its cells lie."""
        return self.components.grid

    @property
    def scalar(self) -> bool:
        """False, since it has a value in each cell."""
        return False

    @property
    def summary(self) -> str:
        """The number of its leading components, in words."""
        return f"{len(self.leading)} components"

    @property
    def gasps(self) -> tuple[GaSP, ...]:
        """The leading GaSPs, and then that of the rest if there is one."""
        return (*self.leading, self.rest) if self.rest else self.leading

    def parts(self, name: str) -> dict[str, GaSP]:
        """Return its `gasps` under the names that they have in a graph, such as "T[0]" and "T[rest]" for "T"."""
        parts = {f"{name}[{k}]": gp for k, gp in enumerate(self.leading)}
        if self.rest:
            parts[f"{name}[rest]"] = self.rest
        return parts

    def error_processes(self, name: str) -> dict[str, GaSP]:
        """Return its `parts`, since each has an error of its own."""
        return self.parts(name)

    @property
    def x(self) -> Array:
        """The inputs (m, p) of its runs, without any that are only expected."""
        return self.leading[0].x[: len(self.y)]

    @property
    def names(self) -> tuple[str, ...]:
        """The names of its inputs."""
        return self.leading[0].names

    @property
    def flat(self) -> bool:
        """Whether every run gave the same field."""
        return all(gp.flat for gp in self.gasps)

    @property
    def noisy(self) -> bool:
        """Whether the nugget of any of its GaSPs stands for noise."""
        return not self.smoothed and any(gp.noisy for gp in self.gasps)

    @property
    def stochastic(self) -> bool:
        """Whether runs at the same inputs have given different fields."""
        return any(gp.stochastic for gp in self.gasps)

    @property
    def variance_scaled(self) -> bool:
        """Whether the variance of any of its GaSPs has been multiplied by a factor other than 1."""
        return any(gp.variance_scaled for gp in self.gasps)

    @property
    def can_leave_out(self) -> bool:
        """Whether its runs are at enough different inputs for `leave_one_out`."""
        return self.leading[0].can_leave_out

    @cached_property
    def span(self) -> float:
        """The range of its runs, over all cells."""
        return float(self.y.max() - self.y.min())

    # Changed copies.

    def each(self, change: Callable[[int, Any], Any]) -> "FieldGaSP":
        """Return the same field, with each of its `gasps` changed by a function of its position and itself."""
        count = len(self.leading)
        changed = [change(k, gp) for k, gp in enumerate(self.gasps)]
        result = replace(self, leading=tuple(changed[:count]), rest=changed[count] if self.rest else None)
        # These take a pass over all the cells, and depend on no GaSP.
        vars(result).update(span=self.span, _averages=self._averages)
        return result

    def renamed(self, names: Sequence[str]) -> "FieldGaSP":
        """Return the same field with other names for its inputs."""
        return self if tuple(names) == self.names else self.each(lambda _, gp: gp.renamed(names))

    def expecting(self, x: ArrayLike) -> "FieldGaSP":
        """Return the "kriging believer": this field, as if runs at x had given its own predictions."""
        return self.each(lambda _, gp: gp.expecting(x))

    def rescaled(self) -> "FieldGaSP":
        """Return the same field with the variance of each GaSP estimated from its runs."""
        return self.each(lambda _, gp: gp.rescaled())

    def calibrated(self, surprises: Sequence[Sequence[float]] = ()) -> "FieldGaSP":
        """Scale the variance of each of its `gasps`, as `GaSP.calibrated` does. `surprises` has a list for each."""
        return self.each(lambda k, gp: gp.calibrated(surprises[k] if k < len(surprises) else ()))

    def scaled_to_errors(self, standardised_errors: Sequence[Sequence[float]] = ()) -> "FieldGaSP":
        """Do as `calibrated` does, under the name that every output model has for it."""
        return self.calibrated(standardised_errors)

    def with_runs(self, x: ArrayLike, y: Array) -> "FieldGaSP":
        """Return the same components and parameters, conditioned on these runs in place of its own."""

        def with_any_trend(gp: GaSP) -> dict[str, Any]:  # `parameters` refuses a trend that is a function
            return replace(gp, trend=()).parameters() | {"trend": gp.trend}

        return self.restored(as_finite(x, "x"), y, self.names, self.components, self._parameters(with_any_trend))

    # From coefficients to cells.

    def expand(self, coefficients: Array, cells: slice = _EVERY_CELL, *, centred: bool = False) -> Array:
        """Return the values (n, cells) that coefficients stand for. Any of the rest follow the leading ones.

        If `centred`, the centre is not added.
        """
        count = len(self.leading)
        values = coefficients[:, :count] @ self.components.patterns[:, cells]
        if coefficients.shape[1] > count:
            values += coefficients[:, count:] @ self.patterns[: coefficients.shape[1] - count, cells]
        if not centred:
            values += self.components.centre[cells]
        return values

    def average(self, coefficients: Array) -> Array:
        """Return the mean (n,) over the cells of what `expand` gives."""
        return self._averages[0] + coefficients @ self._averages[1:]

    @cached_property
    def _averages(self) -> Array:
        """The mean over the cells of the centre, and then of each pattern."""
        matrices = self.components.centre[None], self.components.patterns, self.patterns
        return np.concatenate([matrix.mean(axis=1) for matrix in matrices])

    @cached_property
    def shares(self) -> Array:
        """Each cell's variance (gasps, size) for a unit of variance in each GaSP."""
        shares = np.zeros((len(self.gasps), self.grid.size))
        shares[: len(self.leading)] = self.components.patterns**2
        if self.rest:
            for at in cell_blocks(*self.y.shape):
                shares[-1, at] = np.square(self.rest.mixing @ self.patterns[:, at]).sum(axis=0)
        return shares

    def slopes_by_part(self, by_coefficient: Array) -> list[Array]:
        """Turn the slopes (..., k) of sums over the cells, by the coefficients, into slopes by each GaSP's error.

        The rest counts as one error, with the slope that gives each sum its right variance.
        """
        count = len(self.leading)
        slopes = list(np.moveaxis(by_coefficient[..., :count], -1, 0))
        if self.rest:
            slopes.append(np.linalg.norm(by_coefficient[..., count:] @ self.rest.mixing.T, axis=-1))
        return slopes

    # Predicting.

    def predict(self, x: ArrayLike) -> Prediction:
        """Return each cell's mean and variance, of shape (n, size), at exact inputs x (n, p)."""
        return self._over_cells([gp.predict(x) for gp in self.gasps])

    def leave_one_out(self) -> Prediction:
        """Predict each run from the others, with the components and the parameters held."""
        return self._over_cells([gp.leave_one_out() for gp in self.gasps])

    def _over_cells(self, predictions: Sequence[Prediction]) -> Prediction:
        """Join the predictions of its GaSPs into one for each cell."""
        means = np.column_stack([each.mean for each in predictions])
        variances = np.column_stack([each.variance for each in predictions])
        noises = np.column_stack([np.broadcast_to(each.noise, len(means)) for each in predictions])
        return Prediction(self.expand(means), variances @ self.shares, noises @ self.shares)

    def draw(self, x: Array, rng: np.random.Generator, *, noise_only: bool = False) -> Array:
        """Draw the coefficients (n, k) of one whole field at each point. With `noise_only`, only noise is added."""
        return np.column_stack([gp.draw(x, rng, noise_only=noise_only) for gp in self.gasps])

    def propagate_parts(self, mean: Array, law: Array) -> PropagatedParts:
        """Return the moments of each of its GaSPs under normal inputs, which are given as to `GaSP.propagate`."""
        moments = [gp.propagate(mean, law) for gp in self.leading]
        coefficients = np.column_stack([each.mean for each in moments])
        slopes = np.stack([each.slopes for each in moments], axis=2)
        if self.rest:
            rest = self.rest.linearised(mean, law)
            coefficients = np.hstack([coefficients, rest.means])
            slopes = np.concatenate([slopes, rest.slopes], axis=2)
            moments.append(rest.moments)
        return PropagatedParts(coefficients, slopes, moments)

    def curvature(self, mean: Array, law: Array, nonlinear: Array) -> Array:
        """Return directions (n, r, k) in which curvature in the uncertain inputs moves the coefficients together.

        `nonlinear` (n, gasps) is the variance of each GaSP's mean that is not linear in the inputs.
        """
        return curvature_directions(self.gasps, mean, law, nonlinear, leading=len(self.leading), runs=len(self.y))

    def surprises(self, x: Array, y: Array) -> list[list[float]]:
        """Return the standardised errors of each of its `gasps` at runs that it has not seen, before any inflation."""
        scores = self.components.scores(y)
        predictions = [gp.predict(x) for gp in self.gasps]
        misses = [scores[:, k] - predictions[k].mean for k in range(len(self.leading))]
        if self.rest:
            with_predicted_rest = self.expand(np.hstack([scores, predictions[-1].mean]))
            misses.append(np.sqrt(np.square(y - with_predicted_rest).mean(axis=1)))
        errors = []
        for gp, predicted, miss in zip(self.gasps, predictions, misses, strict=True):
            sd = np.sqrt(predicted.variance / gp.inflation)
            errors.append((miss[sd > 0] / sd[sd > 0]).tolist())
        return errors


def _as_read_only_rows(y: ArrayLike) -> Array:
    """Return finite rows of cells that nobody can change. Those that are read-only already are not copied."""
    rows = np.asarray(y)
    if rows.flags.writeable or rows.dtype != np.float64:
        rows = np.array(rows, dtype=np.float64, order="C")
        rows.flags.writeable = False
    for run, values in enumerate(rows):
        if not np.isfinite(values).all():
            raise EmulationError(
                f"Run {run} of the field is NaN or infinite in a cell where the first run has a value."
            )
    return rows
