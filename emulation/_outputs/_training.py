"""From one output's runs, in natural units, to its emulator."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import EmulationError, EmulationWarning
from .._gp import GaSP
from .._numerics import Array, numbers
from .._variables import LINEAR, Encoding
from ._fields import Components, FieldGaSP, Grid
from ._scales import likeliest

Emulator = GaSP | FieldGaSP


def usable(name: str, values: Any, encoding: Encoding, grid: Grid | None) -> tuple[NDArray[np.bool_], Array]:
    """Which runs gave the output a value on its scale, and those values as a GaSP sees them."""
    if grid is None:
        y = numbers(values, f'Output "{name}"')
        given = ~np.isnan(y) & encoding.admits(y)
        return given, encoding.encode(y[given], name)
    y = grid.cells(values, f'Output "{name}"')
    given = np.array(
        [not np.isnan(row).all() and (encoding.scale == "linear" or encoding.admits(row).all()) for row in y]
    )
    if grid.size < grid.valid.size and np.count_nonzero(~np.isnan(np.asarray(values, dtype=float))) > np.count_nonzero(
        ~np.isnan(y)
    ):
        raise EmulationError(f'"{name}" is NaN in other cells in some runs than in the first. A mask must be fixed.')
    encoded = encoding.encode(y if given.all() else y[given], name)
    if not np.may_share_memory(encoded, y):
        encoded.flags.writeable = False  # which spares the field a copy of its own
    return given, encoded


@dataclass(frozen=True, slots=True, eq=False)
class Training:
    """One output's runs, and the settings of `GaSP.fit`."""

    name: str
    x: Array
    values: Any
    encoding: Encoding
    settings: dict[str, Any]

    def _likeliest(self, x: Array, y: Array, scales: Sequence[str], start: GaSP | None) -> tuple[str, GaSP]:
        def fit(column: Array, kernel: str | None) -> GaSP:
            settings: dict[str, Any] = self.settings | ({"kernel": kernel} if kernel else {})
            return GaSP.fit(x, column, start=start, **settings)

        present = [self.encoding.scale] if self.encoding.scale in scales else []
        return likeliest(y, list(dict.fromkeys([*present, *scales, "linear"])), fit)[:2]

    def _warn_of_scale(self) -> None:
        if self.encoding.scale != "linear" and (
            objection := self.encoding.objection(np.asarray(self.values, dtype=float))
        ):
            warnings.warn(f'"{self.name}" {objection}. Its GaSP leaves out such runs.', EmulationWarning, stacklevel=4)

    def scalar(self, scales: Sequence[str] | None, start: GaSP | None) -> tuple[str, GaSP]:
        """Its scale, which is the best of `scales` if there are any, and its GaSP."""
        given, y = usable(self.name, self.values, LINEAR if scales else self.encoding, None)
        if scales:
            return self._likeliest(self.x[given], y, scales, start)
        self._warn_of_scale()
        return self.encoding.scale, GaSP.fit(self.x[given], y, start=start, **self.settings)

    def field(
        self, scales: Sequence[str] | None, start: FieldGaSP | None, components: int | Components
    ) -> tuple[str, FieldGaSP]:
        """The same for a field. Components that are kept keep their scale too."""
        what, scale = f'Output "{self.name}"', self.encoding.scale
        if isinstance(components, Components):
            grid = components.grid
        else:
            grid = Grid.of(self.values, self.encoding.dims, what)
            scale = self._scale_of_cells(grid, scales) if scales else scale
        if not scales:
            self._warn_of_scale()
        given, y = usable(self.name, self.values, Encoding(scale), grid)
        return scale, FieldGaSP.fit(self.x[given], y, grid=grid, components=components, start=start, **self.settings)

    def _scale_of_cells(self, grid: Grid, scales: Sequence[str]) -> str:
        """The scale that two of three typical cells fit best, or else linear."""
        given, y = usable(self.name, self.values, LINEAR, grid)
        scales = [scale for scale in scales if Encoding(scale).admits([y.min(), y.max()]).all()]
        ranges = np.ptp(y, axis=0)
        if len(scales) < 2 or not len(varying := np.flatnonzero(ranges)):
            return scales[0] if len(scales) == 1 else "linear"
        ordered = varying[np.argsort(ranges[varying], kind="stable")]
        cells = ordered[[len(ordered) * tenth // 10 for tenth in (5, 7, 9)]]
        scale, votes = Counter(self._likeliest(self.x[given], y[:, k], scales, None)[0] for k in cells).most_common()[0]
        return scale if votes > 1 else "linear"
