"""The observation model in which each measurement has an independent normal error of a known size.

The errors are normal in natural units, while the emulator's are normal on each variable's scale. The two are added on
that scale. A scalar that a formula makes is not normal, and has a likelihood of its own. An angle's misfit is taken
the shorter way round.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*. An error *source*
is the own error of one emulated scalar, or of one component of an array.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri_exp, xlogy

from ..._errors import EmulationError
from ..._graph import LinkedGaSP, covariance_of, error_sources, require_linked
from ..._labels import require_unit
from ..._numerics import Array, as_floats
from ..._outputs import Grid
from ..._sampling import Known, Linearised, Points, Quantile, equivalent_distance, linearise_cells, linearise_scalar
from ..._variables import Encoding
from .._common import TINY
from ._observation_model import Residuals
from ._through_formulas import StandIn, normal_stand_in

# This share of each value's emulator variance is added as its own, so that no two values are perfectly correlated.
_INDEPENDENT_SHARE = 1e-6
# A value's variance is at least this times (1 + its squared misfit), so that an exact one has a finite likelihood.
_LEAST_VARIANCE = 1e-30
# Nearer to the observation than this, on its scale, rounding spoils the secant and the tangent serves.
_LEAST_SECANT = 1e-7


@dataclass(frozen=True, slots=True)
class Observation:
    """What was observed of one variable. Its arrays have no axis for a scalar, and are (cells,) for a field."""

    name: str
    value: Array  # on the variable's scale, with NaN for a cell that was not observed
    variance: Array  # of the error and the discrepancy together, in natural units
    encoding: Encoding
    natural: Array  # as it was given, since decoding could round it off a value that a formula often has

    @classmethod
    def of(
        cls, name: str, given: ArrayLike, sds: list[ArrayLike], encoding: Encoding, grid: Grid | None
    ) -> Observation:
        """Check an observation, and the standard deviations of its independent errors."""
        require_unit(given, encoding.unit, f'The observation of "{name}"')
        for sd in sds:
            require_unit(sd, encoding.unit, f'The standard deviation of "{name}"', is_difference=True)
        value = _one_value(given, grid, f'The observation of "{name}"')
        if np.isinf(value).any() or np.isnan(value).all():
            raise EmulationError(f'"{name}" needs at least one finite observation.')
        objection = Encoding(encoding.scale).objection(value)
        if objection:
            raise EmulationError(f'"{name}" {objection}.')
        deviations = np.array([_one_value(sd, grid, f'The standard deviation of "{name}"') for sd in sds])
        is_valid = (deviations >= 0) & (deviations < np.inf)
        if not (is_valid | np.isnan(value)).all():
            raise EmulationError(
                f'The error and the discrepancy of "{name}" must each be a finite standard deviation that is not '
                "negative."
            )
        on_scale = value if encoding.period else Encoding(encoding.scale).encode(value, name)
        return cls(name, on_scale, np.square(deviations).sum(axis=0), encoding, value)

    def beside_prediction(self, known: Known) -> tuple[Observation, Linearised]:
        """Return this observation less any cells that were not observed, and its prediction (n, values)."""
        if not known[self.name].by_cell:
            return self, linearise_scalar(known, self.name).as_column()
        seen = np.flatnonzero(~np.isnan(self.value))
        observed = Observation(self.name, self.value[seen], self.variance[seen], self.encoding, self.natural[seen])
        return observed, linearise_cells(known, self.name, seen)

    def variance_on_scale(self, mean: Array) -> Array:
        """Carry the variance to the variable's scale, along the secant from the observation to each predicted mean.

        A misfit is then as many standard deviations on the scale as in natural units, so the error stays normal there.
        """
        if self.encoding.output_law.is_identity:
            return np.broadcast_to(self.variance, mean.shape)
        natural = self.encoding.decode(self.value)
        gap = mean - self.value
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):  # at the observation it is 0 / 0
            secant = gap / (self.encoding.decode(mean) - natural)
        slope = np.where(np.abs(gap) > _LEAST_SECANT, secant, self.encoding.slope(natural))
        return slope**2 * self.variance

    def log_jacobian(self, predicted: Linearised) -> Array:
        """Return what takes the log likelihood (n,) back to natural units.

        It counts by the observation's share of the variance, so it is exact where either error is far the larger.
        """
        variance = self.variance_on_scale(predicted.mean)
        share = variance / (variance + predicted.variance + predicted.noise + TINY)
        stretch = variance / (self.variance_on_scale(self.value) + TINY)
        return xlogy(share, stretch).sum(axis=1) / 2

    def stand_in(self, known: Known) -> StandIn | None:
        """Return the normal observation that replaces this one, if it is of a formula's scalar that is not normal."""
        variable = known[self.name]
        if variable.by_cell or not variable.spread or self.encoding.period:
            return None
        return normal_stand_in(known, self.name, float(self.natural), max(float(self.variance), _LEAST_VARIANCE))

    def implausibility(self, known: Known) -> Array:
        """Return the distance (n,) of the prediction from this observation, in standard deviations.

        A field's is the larger of its cells' RMS distance, and its worst cell's once their number is allowed for.
        However the cells' errors are correlated, neither exceeds 3 more often than one number's distance does.
        """
        mean, variance = known[self.name].pointwise()
        gap = np.abs(self.encoding.difference(mean, self.value))
        observation_variance = self.variance_on_scale(mean)
        with np.errstate(divide="ignore", invalid="ignore"):  # a miss with no variance is infinitely far out
            distance = np.where(gap == 0, 0.0, gap / np.sqrt(variance + observation_variance))
        if known[self.name].spread and not self.encoding.period:
            distance = equivalent_distance(known[self.name], self.natural, np.sqrt(self.variance), distance)
        if not known[self.name].by_cell:
            return distance
        distance = distance[:, ~np.isnan(self.value)]
        log_tail = log_ndtr(-distance.max(axis=1)) + np.log(distance.shape[1])  # Bonferroni's correction
        worst = -ndtri_exp(np.minimum(log_tail, np.log(0.5)))
        return np.maximum(np.sqrt(np.mean(distance**2, axis=1)), worst)


def _one_value(given: ArrayLike, grid: Grid | None, what: str) -> Array:
    """Read one number or, with a grid, one field's cells. A number then stands for every cell."""
    if not np.ndim(given):
        return np.broadcast_to(as_floats(given, what), grid.size if grid else ())
    if not grid:
        raise EmulationError(f"{what} must be one number.")
    fields = grid.cells(given, what, partial=True)
    if len(fields) != 1:
        raise EmulationError(f"{what} holds {len(fields)} fields, and one is needed.")
    return fields[0]


@dataclass(frozen=True, slots=True)
class NormalErrors:
    """An `ObservationModel` of one measurement of each variable, whose normal errors are independent and known."""

    observations: tuple[Observation, ...]
    # A source that is not scalar has too many patterns to move the values together, so it counts as independent error.
    diffuse_sources: frozenset[str]

    @classmethod
    def of(cls, emulator: LinkedGaSP, observed: object, error: object, discrepancy: object) -> NormalErrors:
        """Check the user's mappings. `error` and `discrepancy` are standard deviations, and default to zero."""
        require_linked(emulator)
        error = error or {}
        discrepancy = discrepancy or {}
        if not (isinstance(observed, Mapping) and isinstance(error, Mapping) and isinstance(discrepancy, Mapping)):
            raise EmulationError('observed, error and discrepancy map names to numbers, as in {"y": 0.1}.')
        if not observed:
            raise EmulationError('observed is empty. Give at least one finite observation, as in {"y": 1.2}.')
        for name in (*error, *discrepancy):
            if name not in observed:
                raise EmulationError(
                    f'"{name}" needs an observation, since it is given an error or a discrepancy. '
                    f"The observed variables are {', '.join(map(str, observed))}."
                )

        observations = []
        for name, given in observed.items():
            node = emulator.producer(name)
            if emulator.encoding(name).choices:
                continue  # a class is no number: see `_measured`
            grid = node.outputs[name].grid if name in node.outputs else None
            if node.encodings[name].dims and not grid:
                continue  # a field's observation can be checked only once a run has shown its grid
            sds = [error.get(name, 0.0), discrepancy.get(name, 0.0)]
            observations.append(Observation.of(name, given, sds, emulator.encoding(name), grid))
        sources = error_sources(emulator.nodes.values())
        diffuse = {name for name, source in sources.items() if not source.scalar}
        diffuse.update(name for node in emulator.nodes.values() for name in node.grids if not node.is_normal(name))
        return cls(tuple(observations), frozenset(diffuse))

    @property
    def variables(self) -> list[str]:
        return [observation.name for observation in self.observations]

    @property
    def parameters(self) -> dict[str, Quantile]:
        return {}

    def residuals(self, points: Points, known: Known) -> Residuals:
        return self._residuals(known, {})

    def _residuals(self, known: Known, stand_ins: Mapping[str, StandIn]) -> Residuals:
        misfits = []
        variances = []
        predictions = []
        for observation in self.observations:
            observed, predicted = observation.beside_prediction(known)
            misfit = observed.encoding.difference(predicted.mean, observed.value)
            variance = observed.variance_on_scale(predicted.mean)
            if observation.name in stand_ins:
                stand_in = stand_ins[observation.name]
                misfit = np.where(stand_in.used, stand_in.misfit, misfit[:, 0])[:, None]
                variance = np.where(stand_in.used, stand_in.variance, variance[:, 0])[:, None]
                predicted = Linearised(predicted.mean[:, 0], stand_in.slopes, known).as_column()
            misfits.append(misfit)
            variances.append(variance)
            predictions.append(predicted)
        sources = dict.fromkeys(source for predicted in predictions for source in predicted.slopes)
        slopes = {
            source: np.hstack([each.slopes.get(source, np.zeros(each.mean.shape)) for each in predictions])
            for source in sources
        }
        return Residuals(Linearised(np.hstack(misfits), slopes, known), np.hstack(variances))

    def log_likelihood(self, points: Points, known: Known) -> Array:
        """The emulator's errors in the observed values are correlated, through the sources that they share."""
        replaced = {observation.name: observation.stand_in(known) for observation in self.observations}
        stand_ins = {name: stand_in for name, stand_in in replaced.items() if stand_in}
        residuals = self._residuals(known, stand_ins)
        misfit = residuals.misfit
        loadings = covariance_of(misfit.slopes, known).roots(misfit.slopes)
        diffuse = [name for name in loadings if name in self.diffuse_sources]
        together = [loading for name, loading in loadings.items() if name not in diffuse]
        shared = np.stack(together or [np.zeros(misfit.mean.shape)], axis=2)
        diagonal = (
            residuals.observation_variance
            + sum(loadings[name] ** 2 for name in diffuse)
            + _INDEPENDENT_SHARE * np.square(shared).sum(axis=2)
        )
        log_density = _normal_log_density(np.nan_to_num(misfit.mean), diagonal, shared)
        log_density = log_density + self._log_factors(known, stand_ins) + self._log_chance_defined(known)
        return np.where(np.isnan(misfit.mean).any(axis=1), -np.inf, log_density)

    def _log_chance_defined(self, known: Known) -> Array | float:
        """What was measured had a value, while a formula's moments assume one. The least likely to have one counts."""
        undefined = [gap.undefined for name in self.variables for gap in known[name].gaps]
        return np.log(np.maximum(1 - np.max(undefined, axis=0), TINY)) if undefined else 0.0

    def _log_factors(self, known: Known, stand_ins: Mapping[str, StandIn]) -> Array | float:
        """Return what turns the normal log density on the variables' scales into that of the real observations."""
        total: Array | float = 0.0
        for observation in self.observations:
            log_factor: Array | float = 0.0
            if not observation.encoding.output_law.is_identity and np.any(observation.variance > 0):
                observed, predicted = observation.beside_prediction(known)
                log_factor = observed.log_jacobian(predicted)
            if observation.name in stand_ins:
                stand_in = stand_ins[observation.name]
                log_factor = np.where(stand_in.used, stand_in.log_factor, log_factor)
            total += log_factor
        return total

    def implausibility(self, known: Known) -> Array:
        return np.max([observation.implausibility(known) for observation in self.observations], axis=0)


def _normal_log_density(x: Array, diagonal: Array, loadings: Array) -> Array:
    """Return the log density (n,) of each row of x (n, values), less a constant, under a normal with mean zero.

    Its covariance is diag(diagonal) + loadings @ loadings.T, where `loadings` is (n, values, sources). By Woodbury's
    identity only a matrix of sources by sources is factorised, however many cells were observed.
    """
    sd = np.sqrt(np.maximum(diagonal, _LEAST_VARIANCE * (1 + x**2)))
    whitened = x / sd
    loadings = loadings / sd[:, :, None]
    transposed = loadings.swapaxes(1, 2)
    root = np.linalg.cholesky(np.eye(loadings.shape[2]) + transposed @ loadings)
    explained = np.linalg.solve(root, transposed @ whitened[:, :, None])
    squares = np.square(whitened).sum(axis=1) - np.square(explained).sum(axis=(1, 2))
    return -squares / 2 - np.log(sd).sum(axis=1) - np.log(np.einsum("nkk->nk", root)).sum(axis=1)
