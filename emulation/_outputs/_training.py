"""From one output's runs, in natural units, to its output model.

The *latent* scale is the one on which a GaSP sees a variable, such as its logarithm. A *field* is a variable that is an
array, such as a series or a map. Each of its values is a *cell*.
"""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import EmulationError, EmulationWarning
from .._gp import GaSP
from .._numerics import Array, as_floats
from .._variables import LINEAR, Encoding
from ._fields import MOST_LEADING, Components, FieldGaSP, Grid
from ._latent import LatentKind, LatentOutput, LatentTraining, Runs, kind_declared
from ._latent_fields import LatentField, cells_on_scale, complaint_of, is_latent_field
from ._protocols import OutputModel
from ._scales import ScaleChoice, likeliest_scale

# A field's scale is put to the vote of the cells at these tenths of the way from the least varied to the most.
_VOTING_TENTHS = (5, 7, 9)


class UsableRuns(NamedTuple):
    """Which runs gave an output a value on its scale, and those values on the latent scale."""

    rows: NDArray[np.bool_]
    y: Array


class Trained(NamedTuple):
    """An output's model, and the scale that it is on."""

    scale: str
    model: OutputModel


def usable_runs(name: str, values: ArrayLike, encoding: Encoding, grid: Grid | None) -> UsableRuns:
    """Pick out the runs that an output model can be fitted to. `grid` is that of a field, or None."""
    if grid is not None and encoding.bounded:
        rows, natural = _usable_fields(name, values, LINEAR, grid)
        on_scale, y = cells_on_scale(name, natural, encoding)
        rows[rows] = on_scale
        return UsableRuns(rows, y)
    if grid is not None:
        return _usable_fields(name, values, encoding, grid)
    kind = kind_declared(name, encoding)
    if kind:
        y = kind.read(name, encoding, values)
        return UsableRuns(~np.isnan(y), y[~np.isnan(y)])
    y = as_floats(values, f'Output "{name}"')
    usable = ~np.isnan(y) & encoding.admits(y)
    return UsableRuns(usable, encoding.encode(y[usable], name))


def _usable_fields(name: str, values: ArrayLike, encoding: Encoding, grid: Grid) -> UsableRuns:
    """Do as `usable_runs` does for a field. It goes a run at a time and avoids copies, since fields can be huge."""
    y = grid.cells(values, f'Output "{name}"')
    admits_all = encoding.output_law.is_identity
    usable = np.array([not np.isnan(run).all() and (admits_all or encoding.admits(run).all()) for run in y])
    if grid.size < grid.valid.size and _count_of_values(grid.placed(values, name)) > _count_of_values(y):
        raise EmulationError(
            f'Some runs of "{name}" have values in cells that are NaN in the first run. '
            "A field's mask, which is its set of NaN cells, must be the same in every run."
        )
    latent = encoding.encode(y if usable.all() else y[usable], name)
    if not np.may_share_memory(latent, y):
        latent.flags.writeable = False  # which spares the field a copy of its own
    return UsableRuns(usable, latent)


def _count_of_values(array: Array) -> int:
    return int(np.count_nonzero(~np.isnan(array)))


@dataclass(frozen=True, slots=True, eq=False)
class Training:
    """One output's runs, and how its model is to be fitted."""

    name: str
    x: Array
    values: ArrayLike  # in natural units, with NaN where a run gave none
    encoding: Encoding
    settings: dict[str, Any]  # of `GaSP.fit`
    scales: Sequence[str] | None  # to choose among, in place of the encoding's own
    label: LatentOutput | None = None  # the model of the class that the encoding names as its regime
    label_values: ArrayLike | None = None  # that class's natural values in the same runs

    def fit(self, earlier: OutputModel | None, components: int | Components) -> Trained:
        """Fit a GaSP, a LatentOutput, or a FieldGaSP with these `components`. An `earlier` one starts the search."""
        if is_latent_field(self.encoding) and (self.encoding.dims or np.ndim(self.values) > 1):
            return self._fit_latent_field(earlier if isinstance(earlier, LatentField) else None, components)
        kind = kind_declared(self.name, self.encoding)
        if kind:
            return self._fit_latent(kind, earlier if isinstance(earlier, LatentOutput) else None)
        if self.encoding.dims or np.ndim(self.values) > 1:
            return self._fit_field(earlier if isinstance(earlier, FieldGaSP) else None, components)
        return self._fit_scalar(earlier if isinstance(earlier, GaSP) else None)

    def _fit_scalar(self, start: GaSP | None) -> Trained:
        if self.scales:
            rows, natural = usable_runs(self.name, self.values, LINEAR, grid=None)
            best = self._likeliest_scale(self.x[rows], natural, self.scales, start)
            return Trained(best.scale, best.gp)
        rows, y = usable_runs(self.name, self.values, self.encoding, grid=None)
        self._warn_of_values_off_scale(as_floats(self.values, self.name))
        return Trained(self.encoding.scale, GaSP.fit(self.x[rows], y, start=start, **self.settings))

    def _fit_latent(self, kind: type[LatentKind], start: LatentOutput | None) -> Trained:
        def choose_scale(x: Array, y: Array, scales: Sequence[str]) -> str:
            return self._likeliest_scale(x, y, scales, start=None).scale

        training = LatentTraining(kind, self.name, self.x, self.values, self.settings, self.label, self.label_values)
        encoding = self.encoding
        if self.scales:
            encoding = training.on_best_scale(encoding, self.scales, choose_scale, start)
        complaint = kind.complaint(encoding, self.values)
        if complaint:
            warnings.warn(f'"{self.name}" {complaint}', EmulationWarning, stacklevel=4)  # the caller of `Node.fit`
        return Trained(encoding.scale, training.fit(encoding, start))

    def _fit_field(self, start: FieldGaSP | None, components: int | Components) -> Trained:
        scale = self.encoding.scale
        if isinstance(components, Components):  # components that are kept keep their scale too
            grid = components.grid
        else:
            grid = Grid.of(self.values, self.encoding.dims, f'Output "{self.name}"')
            if self.scales:
                scale = self._scale_of_cells(grid, self.scales)
        if not (self.scales or self.encoding.output_law.is_identity):
            self._warn_of_values_off_scale(grid.placed(self.values, f'Output "{self.name}"'))
        rows, y = usable_runs(self.name, self.values, Encoding(scale), grid)
        field = FieldGaSP.fit(self.x[rows], y, grid=grid, components=components, start=start, **self.settings)
        return Trained(scale, field)

    def _fit_latent_field(self, start: LatentField | None, components: int | Components) -> Trained:
        """Fit a field with bounds or regimes. It finds its own components, since no other model reads those."""
        encoding = self.encoding
        what = f'Output "{self.name}"'
        grid = components.grid if isinstance(components, Components) else Grid.of(self.values, encoding.dims, what)
        if self.scales:
            bounds = [bound for bound in (encoding.low, encoding.high) if bound is not None]
            reaching = [scale for scale in self.scales if Encoding(scale).admits(bounds).all()]
            encoding = replace(encoding, scale=self._scale_of_cells(grid, reaching))
        complaint = complaint_of(encoding, grid.placed(self.values, what))
        if complaint:
            warnings.warn(f'"{self.name}" {complaint}', EmulationWarning, stacklevel=4)  # the caller of `Node.fit`
        rows, y = usable_runs(self.name, self.values, encoding, grid)
        labels = None
        if self.label and self.label_values is not None:
            labels = self.label.kind.read(str(encoding.regime), self.label.kind.encoding, self.label_values)[rows]
        most = MOST_LEADING if isinstance(components, Components) else components
        runs = Runs(self.x[rows], y, labels)
        field = LatentField.fit(encoding, runs, grid, self.settings, components=most, start=start, label=self.label)
        return Trained(encoding.scale, field)

    def _likeliest_scale(self, x: Array, y: Array, scales: Sequence[str], start: GaSP | None) -> ScaleChoice:
        """Choose among these scales and the linear one, with the scale in use first so that it wins a near tie."""

        def fit(latent: Array, kernel: str | None) -> GaSP:
            settings = dict(self.settings)
            if kernel:
                settings["kernel"] = kernel
            return GaSP.fit(x, latent, start=start, **settings)

        in_use = [self.encoding.scale] if self.encoding.scale in scales else []
        return likeliest_scale(y, list(dict.fromkeys([*in_use, *scales, LINEAR.scale])), fit)

    def _scale_of_cells(self, grid: Grid, scales: Sequence[str]) -> str:
        """Return the scale that two of three typical cells fit best, or else the linear one."""
        rows, y = usable_runs(self.name, self.values, LINEAR, grid)
        scales = [scale for scale in scales if Encoding(scale).admits([y.min(), y.max()]).all()]
        if len(scales) == 1:
            return scales[0]
        spans = np.ptp(y, axis=0)
        varying = np.flatnonzero(spans)
        if not scales or not len(varying):
            return LINEAR.scale
        by_span = varying[np.argsort(spans[varying], kind="stable")]
        voters = [by_span[len(by_span) * tenth // 10] for tenth in _VOTING_TENTHS]
        votes = Counter(self._likeliest_scale(self.x[rows], y[:, cell], scales, start=None).scale for cell in voters)
        scale, count = votes.most_common()[0]
        return scale if count > 1 else LINEAR.scale

    def _warn_of_values_off_scale(self, values: Array) -> None:
        if self.encoding.output_law.is_identity:
            return
        objection = self.encoding.objection(values)
        if objection:
            # The level is that of the caller of `Node.fit`.
            warnings.warn(
                f'"{self.name}" {objection}. Its emulator leaves out such runs. To use them, choose another scale.',
                EmulationWarning,
                stacklevel=5,
            )
