"""One latent field: a FieldGaSP of runs whose cells on a bound have been imputed beyond it.

Shapes: there are m runs of p inputs, and c cells. Every value is on the output's scale.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from ..._errors import EmulationWarning
from ..._gp import GaSP, site_numbers
from ..._numerics import Array, Mask, serial_blas
from .._fields import MOST_LEADING, Components, FieldGaSP, Grid, SharedGaSP
from ._imputation import Smoothness, imputed, sides_of

# Runs at fewer different inputs than this say too little to choose a kernel, or to be split into folds.
_FEWEST_SITES = 6

# Until then, each length scale is this many times its input's range, and the nugget lets replicates differ.
_DEFAULT_RANGE = 2.0
_DEFAULT_NUGGET = 1e-6

# The variance is widened until, over this many folds, its intervals of this probability cover what they should.
_FOLDS = 5
_COVERAGE = 0.95

# Held-out cells that are missed by more than this factor's root are a fault of the mean, which no interval mends.
_MOST_WIDENING = 100.0

Ends = tuple[float, float]  # the bounds, of which either may be infinite


@dataclass(frozen=True, eq=False)
class CensoredField:
    """A latent field, with all that is needed to impute its runs again."""

    fitted: FieldGaSP  # which takes the imputed cells as exact
    ends: Ends
    smoothness: Smoothness | None = None
    widening: float = 1.0  # the least variance scaling, which allows for the error of imputing

    @classmethod
    def fit(
        cls,
        x: Array,
        y: Array,
        grid: Grid,
        ends: Ends,
        *,
        components: int,
        start: CensoredField | None,
        settings: Mapping[str, Any],
    ) -> Self:
        """Fit it to the observed runs y (m, c), under the `settings` of `GaSP.fit`."""
        is_censored = sides_of(y, *ends)[:, np.ptp(y, axis=0) > 0].any()
        can_learn = is_censored and len(site_numbers(x)[0]) >= _FEWEST_SITES
        smoothness = None
        if can_learn:
            # The kinks in the observed cells make them seem rough, so the kernel is chosen again once those are gone.
            first = start.smoothness if start and start.smoothness else _smoothness_of(x, y, grid)
            smoothness = _smoothness_of(x, _completed(x, y, ends, first), grid)
        latent = _completed(x, y, ends, smoothness)
        earlier = start.fitted if start else None
        fitted = FieldGaSP.fit(x, latent, grid=grid, components=components, start=earlier, **settings)
        result = cls(fitted, ends, smoothness)
        return replace(result, widening=result._widening_needed(x, y)) if can_learn else result

    @classmethod
    def restored(
        cls, x: Array, y: Array, names: Sequence[str], grid: Grid, ends: Ends, parameters: Mapping[str, Any]
    ) -> Self:
        """Rebuild it from observed runs and from what its `parameters` gave. The components are those of these runs."""
        smoothness = Smoothness(**parameters["smoothness"]) if parameters["smoothness"] else None
        latent = _completed(x, y, ends, smoothness)
        with serial_blas():
            components = Components.of(grid, latent, min(len(parameters["leading"]), len(y) - 1), exactly=True)
        kept = {**parameters, "leading": parameters["leading"][: len(components)]}
        return cls(FieldGaSP.restored(x, latent, names, components, kept), ends, smoothness, parameters["widening"])

    def parameters(self) -> dict[str, Any]:
        """Return its parameters as plain values."""
        return self.fitted.parameters() | self._of_imputing

    @property
    def _of_imputing(self) -> dict[str, Any]:
        return {"smoothness": self.smoothness._asdict() if self.smoothness else None, "widening": self.widening}

    def with_runs(self, x: Array, y: Array) -> Self:
        """Return it with the same parameters and these observed runs."""
        parameters = self.fitted._parameters_with_any_trend() | self._of_imputing
        return self.restored(x, y, self.fitted.names, self.fitted.grid, self.ends, parameters)

    def changed(self, change: Callable[[FieldGaSP], FieldGaSP]) -> Self:
        """Return it with a change to its GaSPs."""
        return replace(self, fitted=change(self.fitted))

    @cached_property
    def field(self) -> FieldGaSP:
        """The latent field that predicts, whose variances allow for the error of imputing."""

        def widened(_: int, gp: GaSP) -> GaSP:
            factor = self.widening / gp.inflation
            return replace(gp, variance=factor * gp.variance, inflation=self.widening) if factor > 1 else gp

        return self.fitted.each(widened) if self.widening > 1 else self.fitted

    def _widening_needed(self, x: Array, y: Array) -> float:
        """Return the factor by which the variance falls short in held-out runs, at the cells off the bounds."""
        is_inside = sides_of(y, *self.ends) == 0
        ratios = []
        for held in folds_of(x, _FOLDS):
            if len(site_numbers(x[~held])[0]) < fewest_sites(self.fitted.leading[0]):
                return 1.0
            predicted = self.with_runs(x[~held], y[~held]).fitted.predict(x[held])
            # A cell that is the same in all the other runs has no variance to widen.
            counted = is_inside[held] & (np.ptp(y[~held], axis=0) > 0) & (predicted.variance > 0)
            ratios.append(np.square(y[held] - predicted.mean)[counted] / predicted.variance[counted])
        squares = np.concatenate(ratios)
        if not len(squares):
            return 1.0
        needed = np.quantile(squares, _COVERAGE) / ndtri((1 + _COVERAGE) / 2) ** 2
        return float(np.clip(needed, 1.0, _MOST_WIDENING))


def folds_of(x: Array, most: int) -> list[Mask]:
    """Deal runs into at most so many folds, in turn. Replicates share a fold."""
    first_rows, site = site_numbers(x)
    return [site % most == fold for fold in range(min(most, len(first_rows)))]


def fewest_sites(gp: GaSP) -> int:
    """Return the fewest different inputs that a GaSP with this one's trend can be conditioned on."""
    return len(gp.y) - gp.freedom + 1


def _completed(x: Array, y: Array, ends: Ends, smoothness: Smoothness | None) -> Array:
    """Return the runs with their censored cells imputed."""
    sides = sides_of(y, *ends)
    if not sides.any():
        return y
    if smoothness is None:
        spans = np.ptp(x, axis=0)
        smoothness = Smoothness((_DEFAULT_RANGE * np.where(spans > 0, spans, 1.0)).tolist(), _DEFAULT_NUGGET)
    with serial_blas():
        return imputed(x, y, sides, smoothness)


def _smoothness_of(x: Array, y: Array, grid: Grid) -> Smoothness:
    """Fit one kernel to the scores of these runs' leading components."""
    with serial_blas():
        scores = Components.of(grid, y, MOST_LEADING).scores(y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EmulationWarning)  # the field's own fit says the same of these inputs
        gp = SharedGaSP.fit(x, scores, kernel="matern-2.5", nugget="estimate")
    return Smoothness(np.asarray(gp.ranges).tolist(), float(gp.nugget))
