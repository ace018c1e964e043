"""The linked GaSP of a whole system: the public face of the graph.

A *node* holds the output models of one sub-model. A *field* is a variable that is an array, such as a series or a map.
Each of its values is a *cell*.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import as_count, as_flag, as_list, as_mapping, as_number, as_texts
from .._errors import EmulationError, EmulationWarning
from .._labels import require_unit
from .._lazy import is_data_array, xr
from .._numerics import Array, avoiding_compilation
from .._outputs import Grid, OutputModel
from .._result_names import marked, part_names
from .._variables import LINEAR, Axis, Encoding, Region
from . import _display, _stages, _storage
from ._gradient import Gradients
from ._loops import LoopWarnings, surveys, warn_of_findings
from ._node import Node
from ._points import PointMap, Table, Work, as_data_arrays
from ._propagated import Propagated
from ._results import Statistics, generator_for, natural_draws, unit_attrs, variance_by_model
from ._wiring import Wiring

# A search for a loop's further solutions solves it many times, so only this many points of each batch are searched.
_POINTS_SEARCHED = 64

# A point is outside the domain only if it passes an end by more than rounding, which is this fraction of the range.
_DOMAIN_TOLERANCE = 1e-9

# In sizing chunks, a point is taken to hold at least this many values, whatever the fields.
_LEAST_VALUES_PER_POINT = 16


class LinkedGaSP:
    """GaSPs wired by variable name into any graph.

    `outputs` defaults to the variables that no node reads. `domain` gives each input's (low, high), and a
    prediction outside it warns. With `covariances=False` a node's inputs are taken as independent even when
    they share an emulated ancestor, as in the paper. `encodings` describes the inputs, where the nodes do not. A
    prediction that breaks one of the `constraints` warns, and analyses keep within them. A loop needs
    `guesses`: a starting value for a variable in it, in natural units.
    """

    def __init__(
        self,
        nodes: Iterable[Node],
        outputs: Sequence[str] | None = None,
        *,
        domain: Mapping[str, tuple[float, float]] | None = None,
        covariances: bool = True,
        encodings: Mapping[str, Encoding] | None = None,
        constraints: Sequence[str] = (),
        guesses: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        wiring = Wiring(as_list(nodes), as_texts("outputs", outputs), as_mapping("guesses", guesses, '{"T": 300}'))
        self._wiring = wiring
        self.nodes = {node.name: node for stage in wiring.stages for node in stage.nodes}
        self.loops = wiring.loops
        self.guesses = wiring.guesses
        self.outputs = wiring.outputs
        self.covariances = as_flag("covariances", covariances)
        self.domain = _checked_domain(domain)
        self.constraints = tuple(as_texts("constraints", constraints))
        self._encodings = as_mapping("encodings", encodings, '{"x": Encoding("log")}')
        named = dict.fromkeys([*self._encodings, *self.domain, *wiring.read])
        self.inputs = tuple(name for name in named if name not in wiring.producers)
        axes = [Axis(name, self.encoding(name), *self.domain.get(name, ())) for name in self.inputs]
        bounded = tuple(axis for axis in axes if axis.name in self.domain or axis.encoding.choices)
        self.region = Region(bounded, self.constraints)
        wiring.upstream(self.outputs)  # which refuses an output that no model makes

    def __repr__(self) -> str:
        return _display.as_text(self.nodes.values(), self.inputs, self.outputs)

    def _repr_html_(self) -> str:
        return _display.as_html(self.nodes.values(), self.inputs, self.outputs)

    # The graph.

    def __getitem__(self, variable: str) -> OutputModel:
        """Return the output model of a variable, such as a GaSP or a FieldGaSP, or the GaSP of a field's component."""
        return self._wiring.model(variable)

    @property
    def variables(self) -> tuple[str, ...]:
        """All that the models make."""
        return tuple(self._wiring.producers)

    @property
    def choices(self) -> dict[str, Sequence[Any]]:
        """The choices of each input that has some."""
        choices = {name: self.encoding(name).choices for name in self.inputs}
        return {name: values for name, values in choices.items() if values}

    @property
    def noisy(self) -> list[str]:
        """The emulated variables that have noise of their own."""
        return [name for node in self.nodes.values() for name in node.outputs if node.noisy & node.parts(name).keys()]

    def unvaried(self) -> list[str]:
        """Return the emulated variables that had the same value in every run."""
        return [name for node in self.nodes.values() for name, model in node.outputs.items() if model.flat]

    def producer(self, variable: str) -> Node:
        """Return the node that makes this variable."""
        return self._wiring.producer(variable)

    def upstream(self, variables: Iterable[str]) -> set[str]:
        """Return these variables, and every emulated one that they depend on."""
        return self._wiring.upstream(as_texts("variables", variables))

    def inputs_of(self, variables: Iterable[str]) -> list[str]:
        """Return the inputs that these variables depend on."""
        read = self._wiring.read_for(as_texts("variables", variables))
        return [name for name in self.inputs if name in read]

    def encoding(self, name: str) -> Encoding:
        """Say what kind of variable this is, and give its scale and unit."""
        if name in self._wiring.producers:
            return self._wiring.producers[name].encodings[name]
        if name in self._encodings:
            return self._encodings[name]
        as_read = (node.encodings.get(name, LINEAR) for node in self.nodes.values())
        return next((encoding for encoding in as_read if encoding != LINEAR), LINEAR)

    def law(self, name: str) -> Any:
        """Return the distribution that is uniform over an input's domain, on the input's own scale."""
        if name not in self.region.names:
            raise EmulationError(f'The emulator has no domain for "{name}". Give LinkedGaSP a domain.')
        return self.encoding(name).law(*self.domain.get(name, (0, 1)))

    def obstacle(self, variable: str) -> str | None:
        """Say why this variable cannot be predicted, if it cannot."""
        return self._wiring.obstacle(variable)

    def available(self, outputs: Sequence[str] | None = None) -> list[str]:
        """Return the outputs that can be predicted. A warning names each of the rest, or an error any in `outputs`."""
        wanted = []
        problems = []
        outputs = list(dict.fromkeys(as_texts("outputs", outputs)))
        for output in outputs or self.outputs:
            obstacle = self.obstacle(output)
            if obstacle:
                problems.append(f'"{output}" cannot be predicted: {obstacle}')
            else:
                wanted.append(output)
        if problems and (outputs or not wanted):
            raise EmulationError(problems[0])
        needed = self._wiring.upstream(wanted)
        for name in self.unvaried():
            if name in needed:
                value = f"{self.encoding(name).decode(self[name].y[0]):g}" if self[name].scalar else "the same"
                problems.append(f'"{name}" is {value} in every run, so nothing is known of how it may vary.')
        for problem in problems:
            warnings.warn(problem, EmulationWarning, stacklevel=3)
        return wanted

    def with_nodes(self, *nodes: Node) -> LinkedGaSP:
        """Relink, with these nodes in place of those of the same names."""
        merged = self.nodes | {node.name: node for node in nodes}
        return LinkedGaSP(merged.values(), **self._options())

    def save(self, path: str | PathLike[str]) -> None:
        """Write a versioned NetCDF file of the runs and parameters."""
        _storage.save(path, list(self.nodes.values()), self._options())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> LinkedGaSP:
        """Read an emulator that `save` wrote."""
        nodes, options = _storage.load(path)
        return cls(nodes, **options)

    def _options(self) -> _storage.Options:
        return _storage.Options(
            outputs=self.outputs,
            domain=self.domain,
            covariances=self.covariances,
            encodings=self._encodings,
            constraints=self.constraints,
            guesses=self.guesses,
        )

    # Predictions at the user's points.

    def predict(
        self,
        points: Table,
        *,
        outputs: Sequence[str] | None = None,
        variance: bool = True,
        threads: int = 1,
        interval: float | None = None,
        encoded: bool = False,
        noise: bool = False,
    ) -> xr.Dataset:
        """Return "y" and "y_variance" for each output "y", or for any other emulated variables named in `outputs`.

        Points are a mapping of arrays, a DataFrame or a Dataset. DataArrays broadcast by dimension. `interval`, such
        as 0.95, adds "y_low" and "y_high", which keep within the output's scale. With `encoded`, everything is on
        that scale, where it is normal, and not in natural units. The variance is that of one more run of the
        system, and `noise` adds "y_noise", the part of it that more runs of the models would not remove.

        A field has its own dimensions after the points'. If it has over 2^25 values in all, the result is lazy.
        Where a loop has no solution, all that depends on it is NaN. If one of the outputs is itself called
        "y_variance", it keeps that name, and the variance of y is "y_variance_".
        """
        wanted = self.available(outputs)
        statistics = Statistics.read(variance=variance, noise=noise, interval=interval, encoded=encoded)
        results = statistics.results(wanted, self.names_in_result(points, wanted))
        grids = {name: self[result.output].grid for name, result in results.items()}
        with avoiding_compilation():
            dataset = self.over(points, self._prediction_work(wanted, statistics), grids, wanted, threads=threads)
        for name, result in results.items():
            dataset[name].attrs = unit_attrs(statistics.encoding(self.encoding(result.output)), squared=result.squared)
        return marked(dataset, {result: name for name, result in results.items() if result.statistic})

    def predict_arrays(
        self,
        points: Table,
        *,
        outputs: Sequence[str] | None = None,
        variance: bool = True,
        interval: float | None = None,
        encoded: bool = False,
        noise: bool = False,
    ) -> dict[str, Array]:
        """Do as `predict` does, but return plain arrays. For a few points, making a Dataset takes most of the time."""
        wanted = self.available(outputs)
        statistics = Statistics.read(variance=variance, noise=noise, interval=interval, encoded=encoded)
        results = statistics.results(wanted, self.names_in_result(points, wanted))
        grids = {name: self[result.output].grid for name, result in results.items()}
        with (
            avoiding_compilation(),
            self._point_map(points, self._prediction_work(wanted, statistics), grids, wanted) as point_map,
        ):
            return point_map.arrays(points)

    def _prediction_work(self, wanted: Sequence[str], statistics: Statistics) -> Work:
        """Return the work of `predict`. It skips the last models' variances if the means do not depend on them."""
        needed = self._wiring.upstream(wanted)

        def means_alone(columns: dict[str, Array]) -> list[Array]:
            means = _stages.means(self._wiring.stages, columns, needed, self.covariances)
            return [means[name] for name in wanted]

        def in_full(columns: dict[str, Array]) -> list[Array]:
            known = self.propagate(columns, outputs=wanted, warn=True)
            return [result for name in wanted for result in statistics.of(known[name])]

        def is_plain(name: str) -> bool:
            return self[name].scalar and statistics.encoding(self.encoding(name)).output_law.is_identity

        # A loop must be surveyed, for its warnings.
        return means_alone if statistics.mean_only and not self.loops and all(map(is_plain, wanted)) else in_full

    def decompose(self, points: Table, *, outputs: Sequence[str] | None = None, threads: int = 1) -> xr.Dataset:
        """Return each output's variance along a further dimension "model", over which it sums to "y_variance"."""
        wanted = self.available(outputs)

        def work(columns: dict[str, Array]) -> list[Array]:
            known = self.propagate(columns, outputs=wanted, warn=True)
            return [variance_by_model(known[name], self.nodes) for name in wanted]

        shares = self.over(
            points, work, self._grids(wanted), wanted, extra=("model", list(self.nodes)), threads=threads
        )
        for name in wanted:
            shares[name].attrs = unit_attrs(self.encoding(name), squared=True)
        return shares

    def sample(
        self, points: Table, draws: int = 1000, *, seed: int = 0, outputs: Sequence[str] | None = None
    ) -> xr.Dataset:
        """Return draws through the graph along a further dimension "draw", for quantiles and tails (section S.3).

        Draws at different points are independent: they are not sample paths. Each draw of a field is a whole one.
        """
        wanted = self.available(outputs)
        draws = as_count("draws", draws)
        seed = as_count("seed", seed, least=0)

        def work(columns: dict[str, Array]) -> list[Array]:
            position = [int(columns.pop(name)[0]) for name in positions]
            if self.loops:
                self.propagate(columns, outputs=wanted, warn=True)  # only for its warnings
            repeated = {name: np.repeat(column, draws) for name, column in columns.items()}
            drawn = self.draw(repeated, wanted, generator_for(columns, position, seed))
            return [np.moveaxis(each.reshape(-1, draws, *each.shape[1:]), 1, -1) for each in drawn.values()]

        dimension = part_names(["draw"], self.names_in_result(points, wanted))["draw"]
        with self._point_map(points, work, self._grids(wanted), wanted, (dimension, draws)) as point_map:
            arrays = as_data_arrays(points, point_map.inputs, self.choices)
            positions = _positions(arrays, taken=self.inputs)
            with_positions = dict(zip(point_map.inputs, arrays, strict=True)) | positions
            result = replace(point_map, inputs=list(with_positions)).dataset(with_positions)
        for name in wanted:
            result[name].attrs = unit_attrs(self.encoding(name))
        return result

    def gradient(self, points: Table, *, outputs: Sequence[str] | None = None, threads: int = 1) -> xr.Dataset:
        """Return the derivatives of `predict`'s means, along a further dimension "input" of the continuous inputs."""
        wanted = self.available(outputs)
        inputs = [name for name in self.inputs if not self.encoding(name).discrete]
        if not inputs:
            raise EmulationError("Every input is an integer or a choice, so there is no gradient.")

        def work(columns: dict[str, Array]) -> list[Array]:
            gradients = self.gradients(columns, wanted, inputs, natural=True)
            return [gradients.natural(self.producer(name), name) for name in wanted]

        return self.over(points, work, self._grids(wanted), wanted, extra=("input", inputs), threads=threads)

    # The same in full detail, at flat columns of inputs, for rules and analyses.

    def propagate(
        self, columns: Mapping[str, Array], *, outputs: Sequence[str] | None = None, warn: bool = False
    ) -> dict[str, Propagated]:
        """Return every variable on the way to `outputs`, in full detail, at flat columns of inputs.

        With `warn`, it says where a loop has no solution, several, or a gain near 1.
        """
        needed = self._wiring.upstream(self.outputs if outputs is None else as_texts("outputs", outputs))
        known = _stages.forward(self._wiring.stages, columns, needed, self.covariances).known
        if as_flag("warn", warn) and self.loops:
            warn_of_findings([each for survey in surveys(known, _POINTS_SEARCHED) for each in survey.findings(columns)])
        return known

    def draw(self, columns: Mapping[str, Array], outputs: Sequence[str], rng: np.random.Generator) -> dict[str, Array]:
        """Return one joint draw of these variables at each point, in natural units: (n,), or (n, cells) for a field."""
        outputs = as_texts("outputs", outputs)
        latent = _stages.draw(self._wiring.stages, columns, self._wiring.upstream(outputs), rng)
        return {name: natural_draws(latent[name], self[name], self.encoding(name)) for name in outputs}

    def gradients(
        self, columns: Mapping[str, Array], outputs: Sequence[str], inputs: Sequence[str], *, natural: bool = False
    ) -> Gradients:
        """Do as `propagate` does, with the gradients by these inputs. `natural` prepares for those in natural units."""
        outputs = as_texts("outputs", outputs)
        natural = as_flag("natural", natural)
        transformed = [name for name in outputs if natural and not self.encoding(name).output_law.is_identity]
        return Gradients(
            self._wiring.stages,
            columns,
            needed=self._wiring.upstream(outputs),
            covariances=self.covariances,
            inputs={name: self.encoding(name) for name in as_texts("inputs", inputs)},
            variances_of=transformed,
        )

    def over(
        self,
        points: Table,
        work: Work,
        results: Mapping[str, Grid | None],
        outputs: Sequence[str],
        *,
        extra: tuple[str, int | Sequence[str]] | None = None,
        threads: int = 1,
    ) -> xr.Dataset:
        """Map `work`, which propagates flat columns to these `outputs`, over points as `predict` does.

        `results` names each array that it returns, with any grid. `extra` is the name of their last axis, and its
        length or its labels.
        """
        if extra is None:
            with self._point_map(points, work, results, outputs, None, threads) as point_map:
                return point_map.dataset(points)
        part, labels = extra
        names = part_names([part], self.names_in_result(points, results))
        length = len(labels) if isinstance(labels, Sequence) else labels
        with self._point_map(points, work, results, outputs, (names[part], length), threads) as point_map:
            result = point_map.dataset(points)
        return marked(result.assign_coords({names[part]: labels}), names) if isinstance(labels, Sequence) else result

    def names_in_result(self, points: Table, variables: Iterable[str]) -> set[object]:
        """Return the user's names that a result has: these variables, and their dimensions and the points'."""
        names: set[object] = set(variables)
        for name in self.variables:
            if name in names:
                names.update(self.encoding(name).dims)
        for name in self.inputs:
            if hasattr(points, "keys") and name in points and is_data_array(points[name]):
                names.update(points[name].dims, points[name].coords)
        return names

    @contextmanager
    def _point_map(
        self,
        points: Table,
        work: Work,
        results: Mapping[str, Grid | None],
        outputs: Sequence[str],
        extra: tuple[str, int] | None = None,
        threads: int = 1,
    ) -> Iterator[PointMap]:
        """Yield a map of `work` that warns of extrapolation, and afterwards say once what it found of the loops."""
        loop_warnings = LoopWarnings()

        def work_with_warnings(columns: dict[str, Array]) -> Sequence[Array]:
            self._warn_of_extrapolation(columns)
            with loop_warnings.gathering():
                return work(columns)

        read = self._wiring.read_for(outputs)
        given = points.keys() if hasattr(points, "keys") else ()
        for name in [name for name in self.inputs if name in given]:
            require_unit(points[name], self.encoding(name).unit, f'Input "{name}"')
        yield PointMap(
            work=work_with_warnings,
            inputs=[name for name in self.inputs if name in read or name in given],  # an unread one gives its shape
            results=results,
            extra=extra,
            choices=self.choices,
            threads=as_count("threads", threads),
            values_per_point=self._values_per_point(outputs) * (extra[1] if extra else 1),
        )
        loop_warnings.say()

    def _grids(self, outputs: Sequence[str]) -> dict[str, Grid | None]:
        return {name: self[name].grid for name in outputs}

    def _values_per_point(self, outputs: Sequence[str]) -> int:
        """Estimate the widest array of a point: a wanted field's cells, or about one coefficient a run of another."""
        widest = _LEAST_VALUES_PER_POINT
        for name in self._wiring.upstream(outputs):
            model = self[name]
            if model.grid:
                widest = max(widest, model.grid.size if name in outputs else len(model.y))
        return widest

    def _warn_of_extrapolation(self, columns: Mapping[str, Array]) -> None:
        for name, (low, high) in self.domain.items():
            margin = _DOMAIN_TOLERANCE * (high - low)
            if name in columns and not low - margin <= columns[name].min() <= columns[name].max() <= high + margin:
                message = f'Some points lie outside the domain of "{name}", {low:g} to {high:g}: they are extrapolated.'
                warnings.warn(message, EmulationWarning, stacklevel=3)
        for text, broken in self.region.broken(columns).items():
            if broken.any():
                message = f"Some points break the constraint {text}: they are extrapolated."
                warnings.warn(message, EmulationWarning, stacklevel=3)


def _positions(arrays: Sequence[xr.DataArray], taken: Sequence[str]) -> dict[str, xr.DataArray]:
    """Number the points along each of their dimensions, as further inputs whose names are not `taken`."""
    sizes = {str(dim): size for array in arrays for dim, size in array.sizes.items()}
    names = part_names(sizes, taken)
    return {names[dim]: xr.DataArray(np.arange(size), dims=[dim]) for dim, size in sizes.items()}


def _checked_domain(domain: object) -> dict[str, tuple[float, float]]:
    """Return each input's range, as two finite numbers in order."""
    ranges = {}
    for name, given in as_mapping("domain", domain, '{"x": (0, 1)}').items():
        ends = [as_number(f'Each end of the domain of "{name}"', end) for end in as_list(given)]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise EmulationError(f'The domain of "{name}" must be (low, high), not {given!r}.')
        ranges[name] = (ends[0], ends[1])
    return ranges


def require_linked(emulator: object) -> None:
    """Refuse anything but a LinkedGaSP, for a function that users call with one."""
    if not isinstance(emulator, LinkedGaSP):
        raise EmulationError(f"This needs a LinkedGaSP, such as campaign.emulator, not a {type(emulator).__name__}.")
