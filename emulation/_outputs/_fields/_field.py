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

# A formula sees the remainder's error in at most this many directions, each of which is a dimension of its cloud.
MINOR_DIRECTIONS = 24

_EVERY_CELL = slice(None)


@dataclass(frozen=True, slots=True, eq=False)
class PropagatedParts:
    """A field's k coefficients under normal inputs, at n points of p inputs."""

    coefficients: Array  # (n, k) their means
    slopes: Array  # (n, p, k) their expected derivatives by the inputs
    moments: list[Moments]  # of each part


@dataclass(frozen=True, eq=False, repr=False)
class FieldGaSP:
    """The emulator of a field, which is an output that is a series or a map.

    Make one with ``FieldGaSP.fit``, or take one from a linked emulator with ``emulator[name]``. It never changes after
    it is made.

    Each leading principal component has its own Gaussian process (GP), and the remainder shares one more. The manual's
    method page "Fields" gives the equations. Predictions are flat rows of the unmasked cells, which ``grid.full`` turns
    back into whole fields.

    In the shapes below, there are m runs, p inputs, n points, k coefficients and ``size`` unmasked cells.

    Parameters
    ----------
    components
        The field's leading principal components, with its grid.
    y
        The unmasked cells of the m runs, of shape (m, size).
    leading
        A ``GaSP`` for the score of each leading component.
    rest
        One GP for the remainder that the leading components leave, or ``None`` if they leave nothing.
    patterns
        The patterns of the remainder, with a row for each of its coefficients and a column for each cell.
    smoothed
        Whether the GPs' nuggets represent detail that the runs are too few to resolve, and not noise. It is off by
        default.

    Examples
    --------
    Emulate a decay curve as a function of its rate. At rate 1 and time 1, the true value is 1/e.

    >>> import numpy as np
    >>> from linkgasp import FieldGaSP
    >>> rate = np.linspace(0.5, 2, 8)
    >>> time = np.linspace(0, 1, 5)
    >>> field = FieldGaSP.fit(rate, np.exp(-np.outer(rate, time)), components=2)
    >>> field.predict([[1.0]]).mean.round(2).tolist()
    [[1.0, 0.78, 0.61, 0.47, 0.37]]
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
        """Fit an emulator to the runs of a field.

        Parameters
        ----------
        x
            The inputs of m runs, of shape (m, p), or (m,) for one input.
        y
            The field in each run, of shape (m, ...). Masked cells are NaN in every run. If you give ``grid``, this
            holds only the unmasked cells, and has shape (m, size).
        grid
            The field's ``Grid``. By default it is found from ``y``.
        components
            The most principal components that get their own GP, which is 5 by default. There are never more than two
            for every three runs. To keep the patterns of an earlier fit, give its ``Components`` instead.
        start
            An earlier ``FieldGaSP``, from whose parameters the search starts. By default it starts afresh.
        **settings
            Keywords of ``GaSP.fit``, such as ``kernel`` and ``nugget``, which apply to every GP.

        Returns
        -------
        FieldGaSP
            The fitted emulator.

        Raises
        ------
        EmulationError
            If there are fewer than 2 runs, or if a run is NaN or infinite in an unmasked cell.
        """
        if grid is None:
            x, y = aligned({"x": x, "y": y}).values()
            grid = Grid.of(y, (), "y")
            y = grid.cells(y, "y")
        y = _as_read_only_rows(y)
        if len(y) < 2 or len(y) != np.shape(x)[0]:
            raise EmulationError(
                f"A field needs at least 2 runs, with a row of x for each. "
                f"Here x has shape {np.shape(x)}, and y has shape {y.shape}."
            )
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
        """Fit a new emulator to some of this emulator's runs, as cross-validation does.

        Parameters
        ----------
        rows
            The positions of the runs to use.
        settings
            Keywords of ``GaSP.fit``.
        same_components
            Whether to keep the present principal components. By default they are found again from those runs.

        Returns
        -------
        FieldGaSP
            The new emulator.
        """
        components = self.components if same_components else max(len(self.leading), MOST_LEADING)
        settings = self.leading[0]._refit_settings(settings)
        return self.fit(self.x[rows], self.y[rows], grid=self.grid, components=components, **settings)

    @classmethod
    def restored(
        cls, x: Array, y: Array, names: Sequence[str], components: Components, parameters: Mapping[str, Any]
    ) -> "FieldGaSP":
        """Rebuild an emulator from its runs and its stored parameters, without searching for them again.

        Parameters
        ----------
        x
            The inputs of the runs, of shape (m, p).
        y
            The unmasked cells of the runs, of shape (m, size).
        names
            The names of the p inputs.
        components
            The field's ``Components``.
        parameters
            What the method ``parameters`` returned.

        Returns
        -------
        FieldGaSP
            The emulator.
        """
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
        """Return the fitted parameters as plain values, for ``restored``.

        Returns
        -------
        dict
            ``leading`` and ``rest`` hold the GPs' parameters, ``based_on`` is the number of runs behind the components,
            and ``smoothed`` is the attribute of that name.
        """
        return self._parameters(GaSP.parameters)

    def _parameters(self, of_gasp: Callable[[GaSP], dict[str, Any]]) -> dict[str, Any]:
        return {
            "based_on": self.components.runs,
            "leading": [of_gasp(gp) for gp in self.leading],
            "rest": of_gasp(self.rest) if self.rest else None,
            "smoothed": self.smoothed,
        }

    def stored_arrays(self, key: str) -> dict[str, tuple[Any, ...]]:
        """Return the grid and the components as arrays for a saved emulator.

        ``LinkedGaSP`` calls this, and you do not normally need to.

        Parameters
        ----------
        key
            The text with which each array's name begins.

        Returns
        -------
        dict
            Each array by name, as the tuple of dimensions, values and any attributes that xarray takes.
        """
        return components_as_arrays(self.components, key)

    @property
    def oldest_format(self) -> int:
        """The oldest version of the saved emulator's file format that can hold this field."""
        return 3 if notes_on_axes(self.grid) else 2

    # What it is like.

    @property
    def grid(self) -> Grid:
        """The field's dimensions, coordinates and mask."""
        return self.components.grid

    @property
    def scalar(self) -> bool:
        """Whether the output is a single number, which for a field is always false."""
        return False

    @property
    def summary(self) -> str:
        """A short description, such as "3 components"."""
        return f"{len(self.leading)} components"

    @property
    def gasps(self) -> tuple[GaSP, ...]:
        """The GPs of the leading components, followed by that of the remainder if there is one."""
        return (*self.leading, self.rest) if self.rest else self.leading

    def parts(self, name: str) -> dict[str, GaSP]:
        """Return the field's GPs under the names that they have in a linked emulator.

        This is for people who write rules or plots.

        Parameters
        ----------
        name
            The field's name.

        Returns
        -------
        dict
            Each of ``gasps`` by name. For a field ``"T"``, the names are ``"T[0]"``, ``"T[1]"`` and so on, and
            ``"T[rest]"``.
        """
        parts = {f"{name}[{k}]": gp for k, gp in enumerate(self.leading)}
        if self.rest:
            parts[f"{name}[rest]"] = self.rest
        return parts

    def error_processes(self, name: str) -> dict[str, GaSP]:
        """Return the GPs whose errors a further run would reduce.

        This is for people who write rules or plots.

        Parameters
        ----------
        name
            The field's name.

        Returns
        -------
        dict
            The same as ``parts``, since each GP has an error of its own.
        """
        return self.parts(name)

    @property
    def x(self) -> Array:
        """The inputs of the runs, of shape (m, p), without any pending runs that ``expecting`` added."""
        return self.leading[0].x[: len(self.y)]

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the inputs."""
        return self.leading[0].names

    @property
    def flat(self) -> bool:
        """Whether every run gave the same field."""
        return all(gp.flat for gp in self.gasps)

    @property
    def noisy(self) -> bool:
        """Whether any of the GPs has a nugget that represents noise."""
        return not self.smoothed and any(gp.noisy for gp in self.gasps)

    @property
    def stochastic(self) -> bool:
        """Whether runs at the same inputs have given different fields."""
        return any(gp.stochastic for gp in self.gasps)

    @property
    def variance_scaled(self) -> bool:
        """Whether variance scaling has changed the variance of any of the GPs."""
        return any(gp.variance_scaled for gp in self.gasps)

    @property
    def can_leave_out(self) -> bool:
        """Whether the runs are at enough different inputs for ``leave_one_out``."""
        return self.leading[0].can_leave_out

    @cached_property
    def span(self) -> float:
        """The largest value minus the smallest, over all runs and cells."""
        return float(self.y.max() - self.y.min())

    # Changed copies.

    def each(self, change: Callable[[int, Any], Any]) -> "FieldGaSP":
        """Return a copy in which a function has been applied to each GP.

        This is for people who write rules or plots.

        Parameters
        ----------
        change
            A function that takes a GP's position in ``gasps`` and the GP itself, and returns the GP to use instead.

        Returns
        -------
        FieldGaSP
            The copy, with the same components and runs.
        """
        count = len(self.leading)
        changed = [change(k, gp) for k, gp in enumerate(self.gasps)]
        result = replace(self, leading=tuple(changed[:count]), rest=changed[count] if self.rest else None)
        # These take a pass over all the cells, and depend on no GaSP.
        vars(result).update(span=self.span, _averages=self._averages)
        return result

    def renamed(self, names: Sequence[str]) -> "FieldGaSP":
        """Return the same emulator with other names for its inputs.

        Parameters
        ----------
        names
            The new names, in the order of the columns of ``x``.

        Returns
        -------
        FieldGaSP
            The renamed emulator.
        """
        return self if tuple(names) == self.names else self.each(lambda _, gp: gp.renamed(names))

    def expecting(self, x: ArrayLike) -> "FieldGaSP":
        """Return the emulator as it would be if runs at some points gave exactly what it predicts.

        This is the "kriging believer", which lets a design allow for runs that have not finished.

        Parameters
        ----------
        x
            The inputs of the pending runs, of shape (n, p).

        Returns
        -------
        FieldGaSP
            An emulator with the same mean, and a lower variance near those points.
        """
        return self.each(lambda _, gp: gp.expecting(x))

    def rescaled(self) -> "FieldGaSP":
        """Estimate the variance of each GP again from the runs, discarding any earlier variance scaling.

        Returns
        -------
        FieldGaSP
            An emulator with the same mean.
        """
        return self.each(lambda _, gp: gp.rescaled())

    def calibrated(self, surprises: Sequence[Sequence[float]] = ()) -> "FieldGaSP":
        """Apply variance scaling to each GP, so that its variance matches the errors that it makes.

        Parameters
        ----------
        surprises
            For each of ``gasps``, a list of the standardised errors of predictions made before each run, as
            ``surprises`` returns them. By default only the leave-one-out errors are used.

        Returns
        -------
        FieldGaSP
            An emulator with the same mean. ``GaSP.calibrated`` describes how each variance changes.
        """
        return self.each(lambda k, gp: gp.calibrated(surprises[k] if k < len(surprises) else ()))

    def scaled_to_errors(self, standardised_errors: Sequence[Sequence[float]] = ()) -> "FieldGaSP":
        """Apply variance scaling to each GP, exactly as ``calibrated`` does.

        Every kind of output emulator has a method of this name.

        Parameters
        ----------
        standardised_errors
            For each of ``gasps``, a list of the standardised errors of predictions made before each run, as
            ``surprises`` returns them. By default only the leave-one-out errors are used.

        Returns
        -------
        FieldGaSP
            An emulator with the same mean.
        """
        return self.calibrated(standardised_errors)

    def with_runs(self, x: ArrayLike, y: Array) -> "FieldGaSP":
        """Return an emulator with the same components and parameters, but other runs.

        Parameters
        ----------
        x
            The inputs of the runs, of shape (m, p).
        y
            The unmasked cells of the runs, of shape (m, size).

        Returns
        -------
        FieldGaSP
            The emulator conditioned on these runs in place of its own.
        """
        return self.restored(as_finite(x, "x"), y, self.names, self.components, self._parameters_with_any_trend())

    def _parameters_with_any_trend(self) -> dict[str, Any]:
        def with_any_trend(gp: GaSP) -> dict[str, Any]:  # `parameters` refuses a trend that is a function
            return replace(gp, trend=()).parameters() | {"trend": gp.trend}

        return self._parameters(with_any_trend)

    # From coefficients to cells.

    def expand(self, coefficients: Array, cells: slice = _EVERY_CELL, *, centred: bool = False) -> Array:
        """Turn coefficients into the values of the cells.

        Parameters
        ----------
        coefficients
            The coefficients at n points, of shape (n, k). Those of the leading components come first. Those of the
            remainder may be left out.
        cells
            A slice that selects some of the unmasked cells. The default is all of them.
        centred
            Whether to leave out the mean field, which gives deviations from it. It is off by default.

        Returns
        -------
        numpy.ndarray
            The values, with a row for each point and a column for each selected cell.
        """
        count = len(self.leading)
        values = coefficients[:, :count] @ self.components.patterns[:, cells]
        if coefficients.shape[1] > count:
            values += coefficients[:, count:] @ self.patterns[: coefficients.shape[1] - count, cells]
        if not centred:
            values += self.components.centre[cells]
        return values

    def average(self, coefficients: Array) -> Array:
        """Turn coefficients into the field's mean over its cells, without forming the whole field.

        Parameters
        ----------
        coefficients
            The coefficients at n points, of shape (n, k). Those of the leading components come first.

        Returns
        -------
        numpy.ndarray
            The mean at each point, of shape (n,).
        """
        return self._averages[0] + coefficients @ self._averages[1:]

    @cached_property
    def _averages(self) -> Array:
        """The mean over the cells of the centre, and then of each pattern."""
        matrices = self.components.centre[None], self.components.patterns, self.patterns
        return np.concatenate([matrix.mean(axis=1) for matrix in matrices])

    @cached_property
    def shares(self) -> Array:
        """The variance that each cell gets from a unit of variance in each GP, with a row for each of ``gasps``."""
        shares = np.zeros((len(self.gasps), self.grid.size))
        shares[: len(self.leading)] = self.components.patterns**2
        if self.rest:
            for at in cell_blocks(*self.y.shape):
                shares[-1, at] = np.square(self.rest.mixing @ self.patterns[:, at]).sum(axis=0)
        return shares

    @cached_property
    def minor_patterns(self) -> Array:
        """The main directions of the remainder's error, as rows of cells that standard normals multiply.

        They are scaled so that each cell has its whole share of a unit of variance, however many were left out.
        """
        if not self.rest:
            return np.empty((0, self.grid.size))
        _, lengths, axes = np.linalg.svd(self.rest.mixing, full_matrices=False)
        patterns = (lengths[:, None] * axes)[:MINOR_DIRECTIONS] @ self.patterns
        # The data fix each sign, since the linear algebra's own may differ between machines.
        patterns *= np.where(patterns @ np.linspace(1, 2, self.grid.size) < 0, -1.0, 1.0)[:, None]
        kept = np.square(patterns).sum(axis=0)
        return patterns * np.sqrt(self.shares[-1] / np.where(kept > 0, kept, np.inf))

    def slopes_by_part(self, by_coefficient: Array) -> list[Array]:
        """Convert a quantity's slopes with respect to the coefficients into slopes with respect to each GP's error.

        This is for people who write rules or plots.

        Parameters
        ----------
        by_coefficient
            The slopes of one or more weighted sums of the cells, of shape (..., k).

        Returns
        -------
        list of numpy.ndarray
            The slopes for each of ``gasps``. The remainder counts as one error, with the slope that gives each sum its
            correct variance.
        """
        count = len(self.leading)
        slopes = list(np.moveaxis(by_coefficient[..., :count], -1, 0))
        if self.rest:
            slopes.append(np.linalg.norm(by_coefficient[..., count:] @ self.rest.mixing.T, axis=-1))
        return slopes

    # Predicting.

    def predict(self, x: ArrayLike) -> Prediction:
        """Predict the field at some points.

        Parameters
        ----------
        x
            The points, of shape (n, p).

        Returns
        -------
        Prediction
            The ``mean``, ``variance`` and ``noise`` of each unmasked cell, each of shape (n, size).
        """
        return self._over_cells([gp.predict(x) for gp in self.gasps])

    def leave_one_out(self) -> Prediction:
        """Predict each run from the other runs, keeping the components and the parameters fixed.

        Returns
        -------
        Prediction
            The ``mean``, ``variance`` and ``noise`` of each unmasked cell, each of shape (m, size).
        """
        return self._over_cells([gp.leave_one_out() for gp in self.gasps])

    def _over_cells(self, predictions: Sequence[Prediction]) -> Prediction:
        """Join the predictions of its GaSPs into one for each cell."""
        means = np.column_stack([each.mean for each in predictions])
        variances = np.column_stack([each.variance for each in predictions])
        noises = np.column_stack([np.broadcast_to(each.noise, len(means)) for each in predictions])
        return Prediction(self.expand(means), variances @ self.shares, noises @ self.shares)

    def draw(self, x: Array, rng: np.random.Generator, *, noise_only: bool = False) -> Array:
        """Draw one random field at each point, as its coefficients.

        Parameters
        ----------
        x
            The points, of shape (n, p).
        rng
            A NumPy random generator.
        noise_only
            Whether to add only the simulator's noise to the mean, and not the emulator's error. It is off by default.

        Returns
        -------
        numpy.ndarray
            The coefficients, of shape (n, k). ``expand`` turns them into cells. The points are drawn independently.
        """
        return np.column_stack([gp.draw(x, rng, noise_only=noise_only) for gp in self.gasps])

    def propagate_parts(self, mean: Array, law: Array) -> PropagatedParts:
        """Predict the field's coefficients when the inputs are uncertain and normally distributed.

        ``LinkedGaSP`` calls this, and you do not normally need to.

        Parameters
        ----------
        mean
            The inputs' means, of shape (n, p).
        law
            The inputs' variances, of shape (n, p), or their covariances, of shape (n, p, p).

        Returns
        -------
        PropagatedParts
            A record with the mean ``coefficients`` (n, k), their expected ``slopes`` with respect to the inputs (n, p,
            k), and the ``moments`` of each of ``gasps``.
        """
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
        """Find how the coefficients vary together because they are nonlinear in the uncertain inputs.

        ``LinkedGaSP`` calls this, and you do not normally need to.

        Parameters
        ----------
        mean
            The inputs' means, of shape (n, p).
        law
            The inputs' variances, of shape (n, p), or their covariances, of shape (n, p, p).
        nonlinear
            The part of the variance of each GP's mean that is not linear in the inputs, with a row for each point and a
            column for each of ``gasps``.

        Returns
        -------
        numpy.ndarray
            At each point, r directions in the first coefficients, of shape (n, r, coefficients). The sum of their outer
            products is the covariance that the curvature adds.
        """
        return curvature_directions(self.gasps, mean, law, nonlinear, leading=len(self.leading), runs=len(self.y))

    def surprises(self, x: Array, y: Array) -> list[list[float]]:
        """Measure each GP's standardised errors at runs that it was not fitted to.

        Parameters
        ----------
        x
            The inputs of the new runs, of shape (n, p).
        y
            The unmasked cells of the new runs, of shape (n, size).

        Returns
        -------
        list of list of float
            For each of ``gasps``, its errors divided by its predicted standard deviations, without the overall factor
            from variance scaling. The remainder's error is its root mean square over the cells. Runs with no predicted
            variance are left out.
        """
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
                f"Run {run} of the field is NaN or infinite in a cell where the first run has a value. "
                "Correct that run, or leave it out."
            )
    return rows
