"""The linked GaSP of a whole system."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._errors import EmulationError, EmulationWarning
from .._lazy import xr
from .._numerics import Array, sparing
from .._outputs import FieldGaSP, Grid
from .._variables import LINEAR, Encoding
from . import _forward, _points, _storage
from ._gradient import Gradients
from ._node import Node
from ._propagated import Propagated
from ._survey import Warnings, surveys
from ._wiring import Wiring

_CHECKED = 64  # points in each batch that are searched for a loop's further solutions


class LinkedGaSP(Wiring):
    """GaSPs wired by variable name into any graph.

    `outputs` defaults to the variables that no node reads. `domain` gives each input's (low, high), and a
    prediction outside it warns. With `covariances=False` a node's inputs are taken as independent even when
    they share an emulated ancestor, as in the paper. `encodings` describes the inputs, where the nodes do not. A
    prediction that breaks one of the `constraints` warns, and analyses keep within them. A loop needs
    `guesses`: a starting value for a variable in it, in natural units.
    """

    def with_nodes(self, *nodes: Node) -> LinkedGaSP:
        """Relink, with these nodes in place of those of the same names."""
        merged = self.nodes | {node.name: node for node in nodes}
        return LinkedGaSP(merged.values(), **self._options())

    def predict(
        self,
        points: Any,
        *,
        outputs: Sequence[str] | None = None,
        variance: bool = True,
        threads: int = 1,
        interval: float | None = None,
        encoded: bool = False,
        noise: bool = False,
    ) -> xr.Dataset:
        """ "y" and "y_variance" for each output, or for any other emulated variables named in `outputs`.

        Points are a mapping of arrays, a DataFrame or a Dataset. DataArrays broadcast by dimension. `interval`, such
        as 0.95, adds "y_low" and "y_high", which keep within the output's scale. With `encoded`, everything is on
        that scale, where it is normal, and not in natural units. The variance is that of one more run of the
        system, and `noise` adds "y_noise", the part of it that more runs of the models would not remove.

        A field has its own dimensions after the points'. If it has over 2^25 values in all, the result is lazy.
        Where a loop has no solution, all that depends on it is NaN.
        """
        wanted = self.available(outputs)
        work, parts = self._predicting(wanted, variance, interval, encoded, noise)
        with sparing():
            result = self.over(
                points, work, {key: self._grid(name) for key, name in parts.items()}, wanted, threads=threads
            )
        for key, name in parts.items():
            squared = key.removeprefix(name) in ("_variance", "_noise")
            result[key].attrs = _units(LINEAR if encoded else self.encoding(name), squared=squared)
        return result

    def predict_arrays(
        self,
        points: Any,
        *,
        outputs: Sequence[str] | None = None,
        variance: bool = True,
        interval: float | None = None,
        encoded: bool = False,
        noise: bool = False,
    ) -> dict[str, Array]:
        """As `predict`, but as plain arrays. For a few points, making a Dataset takes longer than predicting."""
        wanted = self.available(outputs)
        work, parts = self._predicting(wanted, variance, interval, encoded, noise)
        with (
            sparing(),
            self._mapping(points, work, {key: self._grid(name) for key, name in parts.items()}, wanted) as mapped,
        ):
            return mapped.arrays(points)

    def _predicting(
        self, wanted: Sequence[str], variance: bool, interval: float | None, encoded: bool, noise: bool
    ) -> tuple[_points.Work, dict[str, str]]:
        """The work, and the variable that each of its results is of."""
        needed = self._upstream(wanted)
        if interval is not None and not 0 < interval < 1:
            raise EmulationError(f"interval is a probability between 0 and 1, such as 0.95, not {interval!r}.")
        encodings = {name: LINEAR if encoded else self.encoding(name) for name in wanted}
        suffixes = ["", *["_variance"] * bool(variance), *["_noise"] * bool(noise), *["_low", "_high"] * bool(interval)]
        names = [name + suffix for name in wanted for suffix in suffixes]
        if len(set(names)) < len(names):
            raise EmulationError(f'"{max(names, key=names.count)}" is both a variable and a part of the answer.')

        def work(columns: dict[str, Array]) -> list[Array]:
            if (
                len(suffixes) == 1
                and not self.loops
                and not any(e.scale != "linear" or self.encoding(v).dims for v, e in encodings.items())
            ):
                means = _forward.means(self._stages, columns, needed, self.covariances)
                return [means[name] for name in wanted]
            known = self.propagate(columns, outputs=wanted, warn=True)
            results: list[Array] = []
            for name, encoding in encodings.items():
                mean, spread = known[name].pointwise()
                natural = encoding.moments(mean, spread)
                results += natural[: 1 + bool(variance)]
                results += [natural[1] * known[name].share(None)] if noise else []
                results += (
                    [encoding.decode(mean + side * ndtri((1 + interval) / 2) * np.sqrt(spread)) for side in (-1, 1)]
                    if interval
                    else []
                )
            return results

        return work, {name + suffix: name for name in wanted for suffix in suffixes}

    def decompose(self, points: Any, *, outputs: Sequence[str] | None = None, threads: int = 1) -> xr.Dataset:
        """Each output's variance along a further dimension "model", over which it sums to "y_variance"."""
        wanted = self.available(outputs)

        def work(columns: dict[str, Array]) -> list[Array]:
            known = self.propagate(columns, outputs=wanted, warn=True)
            results = []
            for variable in map(known.__getitem__, wanted):
                total = variable.encoding.moments(*variable.pointwise())[1]
                results.append(np.stack([total * variable.share(model) for model in self.nodes], axis=-1))
            return results

        grids = {name: self._grid(name) for name in wanted}
        shares = self.over(points, work, grids, wanted, extra=("model", len(self.nodes)), threads=threads)
        for name in wanted:
            shares[name].attrs = _units(self.encoding(name), squared=True)
        return shares.assign_coords(model=list(self.nodes))

    def sample(
        self, points: Any, draws: int = 1000, *, seed: int = 0, outputs: Sequence[str] | None = None
    ) -> xr.Dataset:
        """Draws through the graph along a further dimension "draw", for quantiles and tails (section S.3).

        Draws at different points are independent: they are not sample paths. Each draw of a field is a whole one.
        """
        wanted = self.available(outputs)
        needed = self._upstream(wanted)
        if draws < 1:
            raise EmulationError(f"draws must be at least 1, not {draws}.")

        def work(columns: dict[str, Array]) -> list[Array]:
            if self.loops:
                self.propagate(columns, outputs=wanted, warn=True)
            # Seeding by the chunk's first point keeps lazy blocks independent, in whatever order they run.
            start = np.array(
                [zlib.crc32(c[0].encode()) if isinstance(c[0], str) else c[0] for c in columns.values()], dtype=float
            ).view(np.uint64)
            repeated = {name: np.repeat(column, draws) for name, column in columns.items()}
            values = _forward.draw(self._stages, repeated, needed, np.random.default_rng([seed, *start]))
            results = []
            for name in wanted:
                drawn = gp.expand(values[name]) if isinstance(gp := self[name], FieldGaSP) else values[name]
                results.append(
                    np.moveaxis(self.encoding(name).decode(drawn).reshape(-1, draws, *drawn.shape[1:]), 1, -1)
                )
            return results

        result = self.over(points, work, {name: self._grid(name) for name in wanted}, wanted, extra=("draw", draws))
        for name in wanted:
            result[name].attrs = _units(self.encoding(name))
        return result

    def gradient(self, points: Any, *, outputs: Sequence[str] | None = None, threads: int = 1) -> xr.Dataset:
        """The derivatives of `predict`'s means, along a further dimension "input" of the continuous inputs."""
        wanted = self.available(outputs)
        if not (inputs := [name for name in self.inputs if not self.encoding(name).discrete]):
            raise EmulationError("Every input is an integer or a choice, so there is no gradient.")

        def work(columns: dict[str, Array]) -> list[Array]:
            found = self.gradients(columns, wanted, inputs, natural=True)
            return [found.natural(self.producer(name), name) for name in wanted]

        grids = {name: self._grid(name) for name in wanted}
        result = self.over(points, work, grids, wanted, extra=("input", len(inputs)), threads=threads)
        return result.assign_coords(input=inputs)

    def gradients(
        self, columns: Mapping[str, Array], outputs: Sequence[str], inputs: Sequence[str], *, natural: bool = False
    ) -> Gradients:
        """As `propagate`, with the gradients by these inputs. `natural` prepares for those in natural units."""
        curved = [name for name in outputs if natural and self.encoding(name).scale != "linear"]
        encodings = {name: self.encoding(name) for name in inputs}
        return Gradients(self._stages, columns, self._upstream(outputs), self.covariances, encodings, curved)

    def propagate(
        self, columns: Mapping[str, Array], *, outputs: Sequence[str] | None = None, warn: bool = False
    ) -> dict[str, Propagated]:
        """Every variable on the way to `outputs`, in full detail, at flat columns of inputs. Rules use this.

        With `warn`, it says where a loop has no solution, several, or a gain near 1.
        """
        needed = self._upstream(self.outputs if outputs is None else outputs)
        known = _forward.forward(self._stages, columns, needed, self.covariances)
        if warn and self.loops:
            Warnings.warn(surveys(known, _CHECKED), columns)
        return known

    def save(self, path: str | PathLike[str]) -> None:
        """Write a versioned NetCDF file of the runs and parameters."""
        _storage.save(path, list(self.nodes.values()), self._options())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> LinkedGaSP:
        nodes, options = _storage.load(path)
        return cls(nodes, **options)

    def over(
        self,
        points: Any,
        work: _points.Work,
        results: Mapping[str, Grid | None],
        outputs: Sequence[str],
        *,
        extra: tuple[str, int] | None = None,
        threads: int = 1,
    ) -> xr.Dataset:
        """Map `work`, which propagates flat columns to these `outputs`, over points as `predict` does."""
        with self._mapping(points, work, results, outputs, extra, threads) as mapped:
            return mapped.dataset(points)

    @contextmanager
    def _mapping(
        self,
        points: Any,
        work: _points.Work,
        results: Mapping[str, Grid | None],
        outputs: Sequence[str],
        extra: tuple[str, int] | None = None,
        threads: int = 1,
    ) -> Iterator[_points.Mapped]:
        needed, of_loops = self._upstream(outputs), Warnings()

        def checked(columns: dict[str, Array]) -> Any:
            for name, (low, high) in self.domain.items():
                margin = 1e-9 * (high - low)
                if name in columns and not low - margin <= columns[name].min() <= columns[name].max() <= high + margin:
                    message = (
                        f'Some points lie outside the domain of "{name}", {low:g} to {high:g}: they are extrapolated.'
                    )
                    warnings.warn(message, EmulationWarning, stacklevel=2)
            for text in (text for text, broken in self.region.broken(columns).items() if broken.any()):
                warnings.warn(
                    f"Some points break the constraint {text}: they are extrapolated.", EmulationWarning, stacklevel=2
                )
            with of_loops.gathering():
                return work(columns)

        read = {name for variable in needed for name in self._producer[variable].inputs}
        given = points.keys() if hasattr(points, "keys") else ()
        names = [name for name in self.inputs if name in read or name in given]  # an unread input still gives its shape
        fields = {name: gp for name in needed if isinstance(gp := self[name], FieldGaSP)}
        width = max([16, *(gp.grid.size if name in outputs else len(gp.y) for name, gp in fields.items())])
        width *= extra[1] if extra else 1
        yield _points.Mapped(checked, names, results, extra, self.choices, threads, width)
        of_loops.say()


def _units(encoding: Encoding, squared: bool = False) -> dict[str, str]:
    unit = encoding.unit
    return {"units": f"{unit if unit.isalpha() else f'({unit})'}^2" if squared else unit} if unit else {}


def require_linked(emulator: object) -> None:
    if not isinstance(emulator, LinkedGaSP):
        raise EmulationError(f"This needs a LinkedGaSP, such as campaign.emulator, not a {type(emulator).__name__}.")
