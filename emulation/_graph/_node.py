"""The output models of one sub-model, and the step from its named inputs to their columns.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*. A *part* is one
piece of an output as the graph passes it on: a scalar output itself, or "T[0]" or "T[rest]" of an array T.
"""

import warnings
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arguments import as_mapping, as_texts
from .._errors import EmulationError, EmulationWarning
from .._gp import GaSP
from .._labels import aligned, require_unit
from .._numerics import Array, Indices
from .._outputs import (
    CELLS,
    CROSS_VALIDATE,
    MOST_LEADING,
    PREDICT,
    PROPAGATE,
    Components,
    FieldModel,
    Grid,
    Outlier,
    OutputModel,
    Part,
    Training,
    better_scale,
    outliers_of,
    usable_runs,
)
from .._variables import LINEAR, Encoding
from ._points import Table

# The settings that a node keeps for fitting again. The trend is not among them, since a GaSP knows its own.
_KEPT_SETTINGS = ("kernel", "form", "nugget", "prior", "ranges")

# A search for outliers takes several fits, so only this many of a field's leading components are searched.
_COMPONENTS_SEARCHED = 3


@dataclass(frozen=True, eq=False)
class Node:
    """A sub-model's name, the variables that it reads, and an output model for each variable that it produces.

    An output model is usually a GaSP or a FieldGaSP. `encodings` says how they see each variable, and is linear by
    default. Their columns follow `inputs`. `logged` is short for the inputs on a log scale. `unfitted` says why an
    output has no model. `settings` are those that the GaSPs were fitted with, for fitting them again. `readings` has
    the components of each field that the node reads, whose scores are its columns: "T[0]", "T[1]" and so on.
    """

    name: str
    inputs: Sequence[str]
    outputs: Mapping[str, OutputModel]
    logged: Sequence[str] = field(default=(), kw_only=True)
    unfitted: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    encodings: Mapping[str, Encoding] = field(default_factory=dict, kw_only=True)
    settings: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    readings: Mapping[str, Components] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        def normalise(attribute: str, value: object) -> None:
            object.__setattr__(self, attribute, value)

        normalise("inputs", tuple(as_texts("inputs", self.inputs)))
        normalise("logged", as_texts("logged", self.logged))
        normalise("encodings", self._complete_encodings())
        normalise("logged", tuple(name for name in self.inputs if self.encodings[name].scale == "log"))
        kept = [key for key in _KEPT_SETTINGS if key in self.settings]
        normalise("settings", {key: np.asarray(self.settings[key]).tolist() for key in kept})
        self._check_outputs()
        normalise("outputs", {output: model.renamed(self.names) for output, model in self.outputs.items()})

    def _complete_encodings(self) -> dict[str, Encoding]:
        """Give every variable an encoding, with the scale that `logged` asks for and each field's dimensions."""
        grids = {name: reading.grid for name, reading in self.readings.items()}
        grids |= {name: model.grid for name, model in self.fields.items()}
        encodings = {}
        for name in (*self.inputs, *self.outputs, *self.unfitted):
            encoding = self.encodings.get(name, LINEAR)
            if name in self.logged and name in self.inputs:
                encoding = replace(encoding, scale="log")
            if name in grids:
                encoding = replace(encoding, dims=grids[name].dims)
            encodings[name] = encoding
        return encodings

    def _check_outputs(self) -> None:
        for output, model in self.outputs.items():
            count = len(PREDICT.of(model, output).names)
            if count != len(self.names):
                raise EmulationError(
                    f'Model "{self.name}" reads {len(self.names)} inputs, but the GaSP for "{output}" has {count}.'
                )

    # Its inputs.

    def columns_of(self, name: str) -> list[str]:
        """Name an input's columns. A field with no reading has one, which only the caller can fill."""
        if not self.encodings[name].dims:
            return self.encodings[name].columns(name)
        count = len(self.readings[name]) if name in self.readings else 1
        return [f"{name}[{k}]" for k in range(count)]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the output models' columns."""
        return tuple(column for name in self.inputs for column in self.columns_of(name))

    @cached_property
    def sources(self) -> tuple[str, ...]:
        """The variable behind each column: the input, or for a field the part, which is the column's own name."""
        sources = []
        for name in self.inputs:
            columns = self.columns_of(name)
            sources += columns if self.encodings[name].dims else [name] * len(columns)
        return tuple(sources)

    @cached_property
    def reads(self) -> tuple[str, ...]:
        """Its inputs, with each field's columns in its place."""
        return tuple(dict.fromkeys(self.sources))

    def columns(self, values: Table, encoded: Container[str] = ()) -> Array:
        """Return the output models' x (n, p) from natural values, except that those in `encoded` are columns already.

        A field is given whole, or by its columns.
        """
        columns = []
        for name in self.inputs:
            encoding = self.encodings[name]
            if not encoding.dims:
                columns.append(values[name] if name in encoded else encoding.encode(values[name], name))
                continue
            column_names = self.columns_of(name)
            if column_names[0] in values:
                columns += [values[column] for column in column_names]
            else:
                columns.append(self.readings[name].scores(encoding.encode(self._cells(name, values), name)))
        return np.column_stack(columns)

    def admits(self, values: Table) -> NDArray[np.bool_]:
        """Say of each point whether its inputs can be encoded."""
        admitted = []
        for name in self.inputs:
            encoding = self.encodings[name]
            first_column = self.columns_of(name)[0]
            if not encoding.dims:
                admitted.append(encoding.admits(values[name]))
            elif first_column in values:
                admitted.append(~np.isnan(values[first_column]))
            else:
                cells = self._cells(name, values)
                admitted.append(np.all(encoding.admits(cells) & ~np.isnan(cells), axis=1))
        return np.logical_and.reduce(admitted)

    def _cells(self, name: str, values: Table) -> Array:
        """Return a field that it reads as rows of cells."""
        return self.readings[name].grid.cells(values[name], f'Input "{name}"')

    def lined_up(self, runs: Table, outputs: Sequence[str] = ()) -> dict[str, Any]:
        """Return the columns of its inputs and of these outputs, with their runs first and paired by their labels."""
        columns = {name: runs[name] for name in dict.fromkeys([*self.inputs, *self.reads, *outputs]) if name in runs}
        run_dims = [column.dims[0] for column in columns.values() if len(getattr(column, "dims", ())) == 1]
        fields = {}
        for name, column in columns.items():
            encoding = self.encodings.get(name, LINEAR)
            require_unit(column, encoding.unit, f'"{name}"')
            dims = getattr(column, "dims", ())
            run_dim = next((dim for dim in (*run_dims, "run") if dim in dims and dim not in encoding.dims), None)
            if run_dim:
                columns[name] = column.transpose(run_dim, ...)
            fields[name] = encoding.dims or getattr(columns[name], "dims", ())[1:]
        return aligned(columns, fields)

    def ordered_as(self, runs: Table) -> "Node":
        """Put each input's choices in the order that these runs first show them. The node must have no model yet."""
        ordered = {name: self.encodings[name].ordered_as(runs[name]) for name in self.inputs if name in self.reads}
        return replace(self, encodings={**self.encodings, **ordered})

    def terms(self, trend: Any) -> Any:
        """Rewrite a trend for its GaSPs, where the bare name of a choice or a field stands for all of its columns."""
        terms = [trend] if isinstance(trend, str) or callable(trend) else trend
        several_columns = {name: self.columns_of(name) for name in self.inputs if name not in self.names}
        if not several_columns or not isinstance(terms, list | tuple):
            return trend
        return [column for term in terms for column in several_columns.get(term, [term])]

    # Its outputs.

    @property
    def fields(self) -> dict[str, FieldModel]:
        """The outputs that have cells."""
        return {name: model for name, model in self.outputs.items() if CELLS.offered_by(model)}

    def parts(self, output: str) -> dict[str, Part]:
        """Return the variables in which an output passes through the graph: its own model, or those of a field."""
        return dict(self.outputs[output].parts(output))

    @cached_property
    def all_parts(self) -> dict[str, Part]:
        """The parts of all its outputs, by name."""
        parts: dict[str, Part] = {}
        for output in self.outputs:
            parts |= {name: PROPAGATE.of(part, name) for name, part in self.parts(output).items()}
        return parts

    @cached_property
    def gasps(self) -> dict[str, GaSP]:
        """Those of `all_parts` that are GaSPs, for code that shows or tunes their kernels."""
        return {name: part for name, part in self.all_parts.items() if isinstance(part, GaSP)}

    @cached_property
    def noisy(self) -> set[str]:
        """The parts whose nugget is the model's own noise.

        In a model that reads a field, a nugget stands for what the scores leave out of it, which is an error of the
        emulator. Only replicates that disagree show otherwise.
        """
        noisy = set()
        for output, model in self.outputs.items():
            if not model.noisy:
                continue
            for name, part in self.parts(output).items():
                if part.noisy and (not self.readings or part.stochastic):
                    noisy.add(name)
        return noisy

    def expecting(self, values: Table) -> "Node":
        """Return the "kriging believer": this node, as if runs at these inputs had given its own predictions.

        The means stay as they are, and the variance falls around those inputs.
        """
        x = self.columns(self.lined_up(values))
        if not len(x):
            return self
        return replace(self, outputs={name: model.expecting(x) for name, model in self.outputs.items()})

    # Fitting.

    @classmethod
    def fit(
        cls,
        name: str,
        runs: Table,
        inputs: Sequence[str],
        outputs: Sequence[str],
        *,
        logged: Sequence[str] = (),
        encodings: Mapping[str, Encoding] | None = None,
        scales: Mapping[str, Sequence[str]] | None = None,
        start: "Node | None" = None,
        readings: Mapping[str, Components] | None = None,
        components: Mapping[str, int | Components] | None = None,
        **settings: Any,
    ) -> "Node":
        """Fit each output to a mapping, DataFrame or Dataset of runs. `settings` go to `GaSP.fit`.

        NaN marks an output that a run did not give. An output that cannot be fitted is named in a warning,
        and the others are kept. An output in `scales` gets whichever of those listed for it fits best.
        An output with more dimensions than the runs' is a field, and may have `components` as in `FieldGaSP.fit`.
        """
        inputs = as_texts("inputs", inputs)
        outputs = as_texts("outputs", outputs)
        scales = {key: as_texts("scales", each) for key, each in as_mapping("scales", scales, '{"y": ["log"]}').items()}
        components = as_mapping("components", components, '{"T": 5}')
        no_reasons = dict.fromkeys(outputs, "")
        empty = cls(
            name, inputs, {}, logged=logged, unfitted=no_reasons, encodings=encodings or {}, readings=readings or {}
        )
        empty._check_runs(runs, [*inputs, *outputs])
        runs = empty.lined_up(runs, outputs)
        empty = empty.ordered_as(runs)
        settings["trend"] = empty.terms(settings.get("trend", "constant"))
        if readings and settings.get("nugget") is None:
            settings["nugget"] = "auto"  # what the scores leave out of a field must be able to show in the variance
        earlier = start.outputs if start and len(start.names) == len(empty.names) else {}

        models = {}
        unfitted = {}
        chosen = dict(empty.encodings)
        for output in outputs:
            try:
                training = Training(
                    name=output,
                    x=empty.columns(runs),
                    values=runs[output],
                    encoding=chosen[output],
                    settings=settings | {"names": empty.names},
                    scales=scales.get(output),
                )
                trained = training.fit(earlier.get(output), components.get(output, MOST_LEADING))
            except EmulationError as error:
                unfitted[output] = str(error)
                message = f'Output "{output}" of model "{name}" could not be fitted. {error}'
                warnings.warn(message, EmulationWarning, stacklevel=2)
            else:
                models[output] = trained.model
                chosen[output] = replace(chosen[output], scale=trained.scale)
        return replace(empty, outputs=models, unfitted=unfitted, encodings=chosen, settings=settings)

    def _check_runs(self, runs: Table, variables: Sequence[str]) -> None:
        """Refuse runs that lack one of these variables, or that hold a field which the node has no reading for."""
        for name in variables:
            if name not in runs and f"{name}[0]" not in runs:
                raise EmulationError(f'The runs of model "{self.name}" have no column "{name}".')
        for name in self.inputs:
            if name not in self.readings and name in runs and np.ndim(runs[name]) > 1:
                raise EmulationError(f'"{name}" is a field, so model "{self.name}" needs its components, in readings.')

    def training(self, runs: Table, output: str, grid: Grid | None = None) -> tuple[Array, Array]:
        """Return x and y, as the output's model sees them, of the runs that gave it a value on its scale."""
        if grid is None and output in self.outputs:
            grid = self.outputs[output].grid
        runs = self.lined_up(runs, [output])
        rows, y = usable_runs(output, runs[output], self.encodings.get(output, LINEAR), grid)
        return self.columns(runs)[rows], y

    def refit(self, output: str, rows: Indices, *, same_components: bool = False) -> OutputModel:
        """Fit afresh to these rows of an output's runs, taking nothing from the present fit."""
        model = CROSS_VALIDATE.of(self.outputs[output], output)
        return model.refitted(rows, self.settings, same_components=same_components)

    def better_scale(self, output: str) -> str | None:
        """For a scalar GaSP on a linear scale, return another scale that fits its runs much better, if any does."""
        if self.encodings[output].output_law.is_identity and output in self.gasps:
            return better_scale(self.gasps[output])
        return None

    def outliers(self, output: str) -> list[Outlier]:
        """Return the runs whose values of this output the others do not explain, in natural units.

        For a field, the values are those of the cell that is furthest out. Only GaSPs are searched.
        """
        decode = self.encodings[output].decode
        field_model = self.fields.get(output)
        searched = [name for name, part in self.parts(output).items() if part.scalar and name in self.gasps]
        by_row: dict[int, Outlier] = {}
        for k, name in enumerate(searched[:_COMPONENTS_SEARCHED]):
            for outlier in outliers_of(self.gasps[name], self.settings):
                latent = _in_furthest_cell(outlier, field_model, k) if field_model else outlier
                natural = replace(
                    latent, observed=float(decode(latent.observed)), predicted=float(decode(latent.predicted))
                )
                by_row.setdefault(outlier.row, natural)
        return [by_row[row] for row in sorted(by_row)]


def _in_furthest_cell(outlier: Outlier, model: FieldModel, component: int) -> Outlier:
    """Restate an outlier among a component's scores by the cell that the component moves most."""
    pattern = model.components.patterns[component]
    cell = np.abs(pattern).argmax()
    observed = model.y[outlier.row, cell]
    predicted = observed + (outlier.predicted - outlier.observed) * pattern[cell]
    return replace(outlier, observed=observed, predicted=predicted)
