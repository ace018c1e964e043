"""The emulator of a field.

A field is its centre plus coefficients times patterns. The leading coefficients are the scores of its principal
components, and each has a GaSP of its own. All that those leave of the runs is the rest, whose coefficients share one
GaSP. Nothing is dropped, so the emulator passes through its runs unless they are noisy or rough.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import EmulationError
from ..._gp import GaSP, Moments, Prediction
from ..._numerics import Array, Indices, finite, serial_blas
from ._components import Components, blocks, directions, patterns_along
from ._curvature import curvature
from ._grid import Grid
from ._shared import SharedGaSP

MOST_LEADING = 5
_RADIAL_GAIN = 10.0  # in log likelihood
_UNRESOLVED, _UNRESOLVED_FROM = 0.05, 30  # the first component's error over its spread, once there are so many runs
_OWN_KERNELS_FROM = 25  # runs for each input, and one more
_CLEARLY_BETTER = 1.5  # in leave-one-out error, which flatters the fit with more parameters
_NO_REST = 1e-11  # of the field's size
_EVERY = slice(None)


@dataclass(frozen=True, slots=True, eq=False)
class PropagatedParts:
    """A field's k coefficients under normal inputs, at n points of p inputs."""

    coefficients: Array  # (n, k) their means
    slopes: Array  # (n, p, k) their expected derivatives by the inputs
    moments: list[Moments]  # of each part


@dataclass(frozen=True, eq=False, repr=False)
class FieldGaSP:
    """Make one with `FieldGaSP.fit`. Its `y` and its predictions have a column for each of the grid's cells."""

    components: Components
    y: Array
    leading: tuple[GaSP, ...]
    rest: SharedGaSP | None
    patterns: Array  # of the rest
    smoothed: bool = False  # its nuggets stand for roughness that the runs do not resolve, and not for noise

    @classmethod
    def fit(
        cls,
        x: ArrayLike,
        y: Any,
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
            y = (grid := Grid.of(y, (), "y")).cells(y, "y")
        y = _own(y)
        if len(y) < 2 or len(y) != np.shape(x)[0]:
            raise EmulationError(f"A field needs at least 2 runs, each with its inputs, and has {len(y)}.")
        with serial_blas():
            if not isinstance(components, Components):
                components = Components.of(grid, y, max(min(components, 2 * len(y) // 3), 1))
            scores, rest, patterns = _split(components, y)
        same = start is not None and start.components is components  # the minor ones then need only a nudge
        leading = [_first(x, scores[:, 0], start.leading[0] if start else None, same, settings)]
        settings["form"], smoothed = leading[0].form, False
        if settings.get("nugget") == "auto" and (leading[0].noisy or _is_unresolved(leading[0])):
            # Chasing each run of such a field costs accuracy between the runs, even where no noise can be proved.
            settings["nugget"], smoothed = "estimate", not leading[0].noisy
            if smoothed:
                leading = [GaSP.fit(x, scores[:, 0], **settings)]
        for k, column in enumerate(scores.T[1:], 1):
            near = start.leading[k] if start and k < len(start.leading) else leading[-1]
            leading.append(GaSP.fit(x, column, start=near, trusted=same, **settings))
        near = start.rest if start and start.rest else leading[-1]
        shared = SharedGaSP.fit(x, rest, start=near, trusted=same, **settings) if rest.size else None
        minor: list[Any] = [*leading[1:], *([shared] if shared else [])]
        if len(minor) > 1 and len(y) < _OWN_KERNELS_FROM * (len(leading[0].names) + 1):
            minor = _pooled(minor, settings)
        leading[1:], shared = minor[: len(leading) - 1], minor[-1] if shared else None
        return cls(components, y, tuple(leading), shared, patterns, smoothed)

    @classmethod
    def restored(
        cls, x: Array, y: Array, names: Sequence[str], components: Components, parameters: Mapping[str, Any]
    ) -> "FieldGaSP":
        """The field with these `parameters`, conditioned on these runs."""
        with serial_blas():
            scores, rest, patterns = _split(components, y := _own(y))
        own = zip(scores.T, parameters["leading"], strict=True)
        leading = tuple(GaSP(x=x, y=column, names=tuple(names), **each) for column, each in own)
        shared = None
        if rest.size:  # which there may not have been when the parameters were found
            shared = SharedGaSP(x=x, y=rest, names=tuple(names), **parameters["rest"] or parameters["leading"][-1])
            shared = shared if parameters["rest"] else shared.rescaled()
        return cls(components, y, leading, shared, patterns, parameters["smoothed"])

    def parameters(self) -> dict[str, Any]:
        leading, rest = [gp.parameters() for gp in self.leading], self.rest and self.rest.parameters()
        return {"based_on": self.components.runs, "leading": leading, "rest": rest, "smoothed": self.smoothed}

    def __repr__(self) -> str:
        return f"<FieldGaSP: {len(self.y)} runs over {self.grid.sizes}, {len(self.leading)} leading components>"

    @property
    def grid(self) -> Grid:
        return self.components.grid

    @property
    def gasps(self) -> tuple[GaSP, ...]:
        return (*self.leading, self.rest) if self.rest else self.leading

    @property
    def x(self) -> Array:
        return self.leading[0].x[: len(self.y)]

    @property
    def names(self) -> tuple[str, ...]:
        return self.leading[0].names

    @property
    def flat(self) -> bool:
        return all(gp.flat for gp in self.gasps)

    @property
    def noisy(self) -> bool:
        return not self.smoothed and any(gp.noisy for gp in self.gasps)

    @property
    def stochastic(self) -> bool:
        return any(gp.stochastic for gp in self.gasps)

    @property
    def can_leave_out(self) -> bool:
        return self.leading[0].can_leave_out

    @cached_property
    def span(self) -> float:
        """The range of its runs, over all cells."""
        return float(self.y.max() - self.y.min())

    def each(self, change: Callable[[int, Any], Any]) -> "FieldGaSP":
        """The same field, with each of its `gasps` changed by a function of its position and itself."""
        count = len(self.leading)
        changed = [change(k, gp) for k, gp in enumerate(self.gasps)]
        result = replace(self, leading=tuple(changed[:count]), rest=changed[count] if self.rest else None)
        vars(result).update(span=self.span, _averages=self._averages)
        return result

    def renamed(self, names: Sequence[str]) -> "FieldGaSP":
        return self if tuple(names) == self.names else self.each(lambda _, gp: gp.renamed(names))

    def expecting(self, x: ArrayLike) -> "FieldGaSP":
        return self.each(lambda _, gp: gp.expecting(x))

    def rescaled(self) -> "FieldGaSP":
        return self.each(lambda _, gp: gp.rescaled())

    def calibrated(self, surprises: Sequence[Sequence[float]] = ()) -> "FieldGaSP":
        """`surprises` has those of each of its `gasps`."""
        return self.each(lambda k, gp: gp.calibrated(surprises[k] if k < len(surprises) else ()))

    def with_runs(self, x: ArrayLike, y: Array) -> "FieldGaSP":
        """The same components and parameters, conditioned on these runs in place of its own."""
        stored = [replace(gp, trend=()).parameters() | {"trend": gp.trend} for gp in self.gasps]
        parameters: dict[str, Any] = {"leading": stored[: len(self.leading)], "rest": stored[-1] if self.rest else None}
        return self.restored(finite(x, "x"), y, self.names, self.components, parameters | {"smoothed": self.smoothed})

    def expand(self, coefficients: Array, cells: slice = _EVERY, *, centred: bool = False) -> Array:
        """The values (n, cells) that coefficients stand for, with any of the rest after the leading ones."""
        count = len(self.leading)
        values = coefficients[:, :count] @ self.components.patterns[:, cells]
        if coefficients.shape[1] > count:
            values += coefficients[:, count:] @ self.patterns[: coefficients.shape[1] - count, cells]
        return values if centred else np.add(values, self.components.centre[cells], out=values)

    def average(self, coefficients: Array) -> Array:
        """The mean over the cells of what `expand` gives."""
        return self._averages[0] + coefficients @ self._averages[1:]

    @cached_property
    def _averages(self) -> Array:
        parts = self.components.centre[None], self.components.patterns, self.patterns
        return np.concatenate([part.mean(axis=1) for part in parts])

    @cached_property
    def shares(self) -> Array:
        """(gasps, size): each cell's variance for a unit of variance in each GaSP."""
        shares = np.zeros((len(self.gasps), self.grid.size))
        shares[: len(self.leading)] = self.components.patterns**2
        if self.rest:
            for at in blocks(*self.y.shape):
                shares[-1, at] = np.square(self.rest.mixing @ self.patterns[:, at]).sum(axis=0)
        return shares

    def _joined(self, parts: Sequence[Prediction]) -> Prediction:
        variance, noise = (
            np.column_stack([np.broadcast_to(getattr(part, key), len(part.variance)) for part in parts]) @ self.shares
            for key in ("variance", "noise")
        )
        return Prediction(self.expand(np.column_stack([part.mean for part in parts])), variance, noise)

    def predict(self, x: ArrayLike) -> Prediction:
        """Each cell's mean and variance, of shape (n, size), at exact inputs x (n, p)."""
        return self._joined([gp.predict(x) for gp in self.gasps])

    def leave_one_out(self) -> Prediction:
        """Each run as predicted from the others, with the components and the parameters held."""
        return self._joined([gp.leave_one_out() for gp in self.gasps])

    def draw(self, x: Array, rng: np.random.Generator, *, noise_only: bool = False) -> Array:
        """The coefficients of one whole field at each point."""
        columns = []
        for gp in self.gasps:
            predicted = gp.predict(x)
            sd = np.sqrt(np.broadcast_to(predicted.noise if noise_only else predicted.variance, len(x)))[:, None]
            mixing = gp.mixing if isinstance(gp, SharedGaSP) else np.ones((1, 1))
            columns.append(predicted.mean.reshape(len(x), -1) + sd * (rng.normal(size=(len(x), len(mixing))) @ mixing))
        return np.hstack(columns)

    @property
    def scalar(self) -> bool:
        return False

    @property
    def summary(self) -> str:
        return f"{len(self.leading)} components"

    @property
    def variance_scaled(self) -> bool:
        return any(gp.variance_scaled for gp in self.gasps)

    @property
    def oldest_format(self) -> int:
        return 2

    def parts(self, name: str) -> dict[str, GaSP]:
        parts = {f"{name}[{k}]": gp for k, gp in enumerate(self.leading)}
        if self.rest:
            parts[f"{name}[rest]"] = self.rest
        return parts

    def error_processes(self, name: str) -> dict[str, GaSP]:
        return self.parts(name)

    def scaled_to_errors(self, standardised_errors: Sequence[Sequence[float]] = ()) -> "FieldGaSP":
        return self.calibrated(standardised_errors)

    def refitted(self, rows: Indices, settings: Mapping[str, Any], *, same_components: bool = False) -> "FieldGaSP":
        components = self.components if same_components else max(len(self.leading), MOST_LEADING)
        settings = self.leading[0]._refit_settings(settings)
        return self.fit(self.x[rows], self.y[rows], grid=self.grid, components=components, **settings)

    def stored_arrays(self, key: str) -> dict[str, tuple[Any, ...]]:
        axes = {dim: f"{key}_axis{k}" for k, dim in enumerate(self.grid.dims)}
        return {
            f"{key}_valid": (list(axes.values()), self.grid.valid.astype(np.int8)),
            f"{key}_centre": (f"{key}_cell", self.components.centre),
            f"{key}_patterns": ((f"{key}_component", f"{key}_cell"), self.components.patterns),
        } | {axes[dim]: (axes[dim], values, {"long_name": dim}) for dim, values in self.grid.coords.items()}

    def propagate_parts(self, mean: Array, law: Array) -> PropagatedParts:
        moments = [gp.propagate(mean, law) for gp in self.leading]
        means, slopes = np.column_stack([m.mean for m in moments]), np.stack([m.slopes for m in moments], axis=2)
        if self.rest:
            rest = self.rest.linearised(mean, law)
            means, slopes = np.hstack([means, rest[0]]), np.concatenate([slopes, rest[1]], axis=2)
            moments.append(rest[2])
        return PropagatedParts(means, slopes, moments)

    def curvature(self, mean: Array, law: Array, nonlinear: Array) -> Array:
        return curvature(self.gasps, len(self.leading), len(self.y), mean, law, nonlinear)

    def slopes_by_part(self, by_coefficient: Array) -> list[Array]:
        count = len(self.leading)
        slopes = list(np.moveaxis(by_coefficient[..., :count], -1, 0))
        if self.rest:
            slopes.append(np.linalg.norm(by_coefficient[..., count:] @ self.rest.mixing.T, axis=-1))
        return slopes

    def surprises(self, x: Array, y: Array) -> list[list[float]]:
        """For each of its `gasps`, its standardised errors at runs that it has not seen, before any inflation."""
        scores, parts = self.components.scores(y), [gp.predict(x) for gp in self.gasps]
        misses = [scores[:, k] - part.mean for k, part in enumerate(parts[: len(self.leading)])]
        if self.rest:
            misses.append(np.sqrt(np.square(y - self.expand(np.hstack([scores, parts[-1].mean]))).mean(axis=1)))
        sds = (np.sqrt(part.variance / gp.inflation) for gp, part in zip(self.gasps, parts, strict=True))
        return [(miss[sd > 0] / sd[sd > 0]).tolist() for miss, sd in zip(misses, sds, strict=True)]


def _first(x: ArrayLike, y: Array, start: GaSP | None, same: bool, settings: Mapping[str, Any]) -> GaSP:
    """The first component's GaSP. Its form serves the whole field, so the radial one needs a clear gain."""
    if settings.get("form") != "auto":
        return GaSP.fit(x, y, start=start, **settings)
    forms = [start.form] if start and same else ["product", "radial"]
    first, *others = (GaSP.fit(x, y, start=start, **{**settings, "form": form}) for form in forms)
    return next((gp for gp in others if gp.evidence > first.evidence + _RADIAL_GAIN), first)


def _pooled(minor: list[Any], settings: Mapping[str, Any]) -> list[Any]:
    """These GaSPs under one kernel, unless their own are clearly better. Few runs cannot find so many ranges."""
    if not all(gp.can_leave_out and not gp.flat for gp in minor):
        return minor
    one = SharedGaSP.fit(minor[0].x, np.column_stack([gp.y for gp in minor]), **settings)
    own, pooled = (sum(np.square(gp.leave_one_out().mean - gp.y).sum() for gp in gasps) for gasps in (minor, [one]))
    if pooled > _CLEARLY_BETTER**2 * own:
        return minor
    kernel = {key: getattr(one, key) for key in ("kernel", "form", "ranges", "nugget", "noise")}
    return [replace(gp, **kernel).rescaled() for gp in minor]


def _is_unresolved(gp: GaSP) -> bool:
    enough = len(gp.y) >= _UNRESOLVED_FROM and gp.can_leave_out
    return enough and bool(np.std(gp.leave_one_out().mean - gp.y) > _UNRESOLVED * np.std(gp.y))


def _own(y: Array) -> Array:
    """Rows of cells that nobody can change. Those that are read-only already are not copied."""
    if y.flags.writeable or y.dtype != np.float64:
        (y := np.array(y, dtype=np.float64, order="C")).flags.writeable = False
    for row in (k for k, values in enumerate(y) if not np.isfinite(values).all()):
        raise EmulationError(f"Run {row} of the field is NaN or infinite in a cell where the first run has a value.")
    return y


def _split(components: Components, y: Array) -> tuple[Array, Array, Array]:
    """The leading scores of these runs, and the scores and patterns of all that they leave."""
    scores, (runs, size) = components.scores(y), y.shape

    def left(at: slice) -> Array:
        return y[:, at] - components.centre[at] - scores @ components.patterns[:, at]

    vectors, values = directions(left, runs, size)
    if values[0] <= _NO_REST * np.sqrt(runs * np.mean(components.centre**2) + np.sum(scores**2)):
        return scores, np.empty((runs, 0)), np.empty((0, size))
    patterns, lengths = patterns_along(left, vectors, size)
    return scores, vectors * lengths, patterns
