"""Observations of emulated variables, and their likelihood with the emulator's own variance in it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import xlogy

from ..._errors import EmulationError
from ..._graph import LinkedGaSP, require_linked
from ..._numerics import Array, numbers
from ..._outputs import FieldGaSP, Grid
from ..._sampling import Known, Linear, of_cells, scalar
from ..._variables import Encoding

_APART = 1e-6  # of a value's variance, which is its own, so that no two values are perfectly correlated


def _values(given: Any, grid: Grid | None, what: str) -> Array:
    """A number, or a row of a field's cells."""
    if grid and np.ndim(given):
        if len(rows := grid.cells(given, what, partial=True)) != 1:
            raise EmulationError(f"{what} holds {len(rows)} fields, and one is needed.")
        return rows[0]
    if np.ndim(given):
        raise EmulationError(f"{what} must be one number.")
    return np.broadcast_to(numbers(given, what), grid.size if grid else ())


@dataclass(frozen=True, slots=True)
class Target:
    """`value` is on the variable's scale, with NaN for a cell that was not observed. `variance` is in natural units."""

    value: Array
    variance: Array
    encoding: Encoding

    def cells(self, at: Any) -> "Target":
        return Target(self.value[at], self.variance[at], self.encoding)

    def variance_at(self, mean: Array) -> Array:
        """On the scale, by the secant from the observation to each prediction. So the error stays a normal one."""
        if self.encoding.scale == "linear":
            return np.broadcast_to(self.variance, mean.shape)
        decode, gap = self.encoding.decode, mean - self.value
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):  # at the observation, the tangent serves
            secant = gap / (decode(mean) - decode(self.value))
        return np.where(np.abs(gap) > 1e-7, secant, self.encoding.slope(decode(self.value))) ** 2 * self.variance


def _observation(name: str, given: Any, sds: list[Any], encoding: Encoding, grid: Grid | None) -> Target:
    value = _values(given, grid, f'The observation of "{name}"')
    if np.isinf(value).any() or np.isnan(value).all():
        raise EmulationError(f'"{name}" needs at least one finite observation.')
    if objection := encoding.objection(value):
        raise EmulationError(f'"{name}" {objection}.')
    deviations = np.array([_values(sd, grid, f'The standard deviation of "{name}"') for sd in sds])
    if not (((deviations >= 0) & (deviations < np.inf)) | np.isnan(value)).all():
        raise EmulationError(f'"{name}" needs an observation, and a standard deviation that is not negative.')
    return Target(encoding.encode(value, name), np.square(deviations).sum(axis=0), encoding)


@dataclass(frozen=True, slots=True)
class Observations:
    targets: dict[str, Target]

    @classmethod
    def of(cls, emulator: LinkedGaSP, observed: Any, error: Any, discrepancy: Any) -> "Observations":
        require_linked(emulator)
        error, discrepancy = error or {}, discrepancy or {}
        if not all(isinstance(given, Mapping) for given in (observed, error, discrepancy)):
            raise EmulationError('observed, error and discrepancy map names to numbers, as in {"y": 0.1}.')
        if not observed:
            raise EmulationError("This needs at least one finite observation.")
        for name in (name for name in (*error, *discrepancy) if name not in observed):
            raise EmulationError(f'"{name}" needs an observation, and a standard deviation that is not negative.')
        targets = {}
        for name in observed:
            node = emulator.producer(name)
            grid = field.grid if isinstance(field := node.outputs.get(name), FieldGaSP) else None
            if grid or not node.encodings[name].dims:  # a field's is checked once its grid is known
                sds = [error.get(name, 0.0), discrepancy.get(name, 0.0)]
                targets[name] = _observation(name, observed[name], sds, emulator.encoding(name), grid)
        return cls(targets)

    def _seen(self, known: Known) -> Iterator[tuple[Linear, Target]]:
        """Each variable's prediction (n, values), at what was observed of it."""
        for name, target in self.targets.items():
            if known[name].cells:
                yield of_cells(known, name, at := np.flatnonzero(~np.isnan(target.value))), target.cells(at)
            else:
                own = scalar(known, name)
                yield Linear(own.mean[:, None], {v: slope[:, None] for v, slope in own.slopes.items()}, known), target

    def misses(self, known: Known) -> tuple[Linear, Array]:
        """Of every observed value, the prediction less the observation, and the latter's variance: (n, values)."""
        parts, variances = [], []
        for own, target in self._seen(known):
            parts.append(Linear(own.mean - target.value, own.slopes, known))
            variances.append(target.variance_at(own.mean))
        sources = dict.fromkeys(name for part in parts for name in part.slopes)
        slopes = {name: np.hstack([p.slopes.get(name, np.zeros(p.mean.shape)) for p in parts]) for name in sources}
        return Linear(np.hstack([part.mean for part in parts]), slopes, known), np.hstack(variances)

    def log_likelihood(self, known: Known) -> Array:
        """The values' errors are correlated through the GaSPs that they share, which Woodbury's identity handles."""
        misses, own = self.misses(known)
        roots = {name: slope * np.sqrt(known[name].source)[:, None] for name, slope in misses.slopes.items()}
        apart = [name for name in roots if name.endswith("[rest]")]  # its patterns are too many to move together
        shared = np.stack([root for name, root in roots.items() if name not in apart], axis=2)
        diagonal = own + sum(roots[name] ** 2 for name in apart) + _APART * np.square(shared).sum(axis=2)
        sd = np.sqrt(np.maximum(diagonal, 1e-30 * (1 + np.nan_to_num(misses.mean) ** 2)))
        white, shared = np.nan_to_num(misses.mean) / sd, shared / sd[:, :, None]
        root = np.linalg.cholesky(np.eye(shared.shape[2]) + shared.swapaxes(1, 2) @ shared)
        explained = np.linalg.solve(root, shared.swapaxes(1, 2) @ white[:, :, None])
        squares = np.square(white).sum(axis=1) - np.square(explained).sum(axis=(1, 2))
        found = -squares / 2 - np.log(sd).sum(axis=1) - np.log(np.einsum("nkk->nk", root)).sum(axis=1)
        return np.where(np.isnan(misses.mean).any(axis=1), -np.inf, found + self._stretch(known))

    def _stretch(self, known: Known) -> Array | float:
        """The log Jacobian back to natural units, which is exact where either error is far larger than the other."""
        total: Array | float = 0.0
        curved = {
            name: t for name, t in self.targets.items() if t.encoding.scale != "linear" and np.any(t.variance > 0)
        }
        for predicted, target in Observations(curved)._seen(known):
            own = target.variance_at(predicted.mean)
            share = own / (own + predicted.variance + predicted.noise + 1e-300)
            total += xlogy(share, own / (target.variance_at(target.value) + 1e-300)).sum(axis=1) / 2
        return total
