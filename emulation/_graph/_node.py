"""The emulators of one sub-model."""

import warnings
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import EmulationError, EmulationWarning
from .._gp import GaSP
from .._numerics import Array, Indices
from .._outputs import (
    CELLS,
    CROSS_VALIDATE,
    MOST_LEADING,
    Components,
    FieldGaSP,
    FieldModel,
    Grid,
    Outlier,
    OutputModel,
    Part,
    Training,
    better_scale,
    outliers_of,
    usable,
)
from .._variables import LINEAR, Encoding

_SETTINGS = ("kernel", "form", "nugget", "prior", "ranges")  # a GaSP knows its own trend
_SEARCHED = 3  # leading components of a field, for outliers


@dataclass(frozen=True, eq=False)
class Node:
    """A sub-model's name, the variables it reads, and one GaSP or FieldGaSP for each variable it produces.

    `encodings` says how the GaSPs see each of those variables, and is linear by default. Their columns follow
    `inputs`. `logged` is short for the inputs on a log scale. `unfitted` says why an output has no GaSP.
    `settings` are those that the GaSPs were fitted with, for fitting them again. `readings` has the components of
    each field that it reads, whose scores are its columns: "T[0]", "T[1]" and so on.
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
        inputs = (self.inputs,) if isinstance(self.inputs, str) else tuple(self.inputs)
        encodings = {name: self.encodings.get(name, LINEAR) for name in (*inputs, *self.outputs, *self.unfitted)}
        encodings |= {name: replace(encodings[name], scale="log") for name in inputs if name in self.logged}
        gridded: dict[str, Any] = {**self.readings, **self.fields}
        encodings |= {
            name: replace(encodings[name], dims=gridded[name].grid.dims) for name in encodings.keys() & gridded
        }
        object.__setattr__(self, "inputs", inputs)
        object.__setattr__(self, "encodings", encodings)
        kept = {key: np.asarray(self.settings[key]).tolist() for key in _SETTINGS if key in self.settings}
        object.__setattr__(self, "settings", kept)
        object.__setattr__(self, "logged", tuple(name for name in inputs if encodings[name].scale == "log"))
        for output, gp in self.outputs.items():
            if len(gp.names) != len(self.names):
                raise EmulationError(
                    f'Model "{self.name}" reads {len(self.names)} inputs, '
                    f'but the GaSP for "{output}" has {len(gp.names)}.'
                )
        object.__setattr__(self, "outputs", {output: gp.renamed(self.names) for output, gp in self.outputs.items()})

    def columns_of(self, name: str) -> list[str]:
        """The names of an input's columns. A field with no reading has one, which only the caller can fill."""
        if not self.encodings[name].dims:
            return self.encodings[name].columns(name)
        return [f"{name}[{k}]" for k in range(len(self.readings[name]) if name in self.readings else 1)]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the GaSPs' columns."""
        return tuple(column for name in self.inputs for column in self.columns_of(name))

    @cached_property
    def sources(self) -> tuple[str, ...]:
        """The input behind each column, or the column's own name if it is a field's."""
        return tuple(c if self.encodings[name].dims else name for name in self.inputs for c in self.columns_of(name))

    @cached_property
    def reads(self) -> tuple[str, ...]:
        """Its inputs, with each field's columns in its place."""
        return tuple(dict.fromkeys(self.sources))

    @property
    def fields(self) -> dict[str, FieldModel]:
        """The outputs that have cells."""
        return {name: model for name, model in self.outputs.items() if CELLS.offered_by(model)}

    def parts(self, output: str) -> dict[str, Part]:
        """Return the variables in which an output passes through the graph: its own GaSP, or those of a field."""
        return dict(self.outputs[output].parts(output))

    @cached_property
    def all_parts(self) -> dict[str, Part]:
        """The parts of all its outputs, by name."""
        return {name: part for output in self.outputs for name, part in self.parts(output).items()}

    @cached_property
    def gasps(self) -> dict[str, GaSP]:
        """Those of `all_parts` that are GaSPs, for code that shows or tunes their kernels."""
        return {name: part for name, part in self.all_parts.items() if isinstance(part, GaSP)}

    @cached_property
    def noisy(self) -> set[str]:
        """The GaSPs whose nugget is the model's own noise.

        In a model that reads a field, a nugget stands for what the scores leave out of it, which is an error of the
        emulator. Only replicates that disagree show otherwise.
        """
        parts = (self.parts(output) for output, gp in self.outputs.items() if gp.noisy)
        return {name for own in parts for name, gp in own.items() if gp.noisy and (not self.readings or gp.stochastic)}

    def terms(self, trend: Any) -> Any:
        """A trend for its GaSPs: the bare name of a choice or a field stands for all of its columns."""
        terms = [trend] if isinstance(trend, str) or callable(trend) else trend
        wide = {name: self.columns_of(name) for name in self.inputs if name not in self.names}
        return (
            [c for term in terms for c in wide.get(term, [term])] if wide and isinstance(terms, list | tuple) else trend
        )

    @classmethod
    def fit(
        cls,
        name: str,
        runs: Any,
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
        unfitted = dict.fromkeys(outputs, "")
        empty = cls(
            name, inputs, {}, logged=logged, encodings=encodings or {}, unfitted=unfitted, readings=readings or {}
        )
        if missing := [v for v in (*inputs, *outputs) if v not in runs and f"{v}[0]" not in runs]:
            raise EmulationError(f'The runs of model "{name}" have no column "{missing[0]}".')
        if unread := [v for v in empty.inputs if v not in empty.readings and v in runs and np.ndim(runs[v]) > 1]:
            raise EmulationError(f'"{unread[0]}" is a field, so model "{name}" needs its components, in readings.')
        empty = empty.ordered_as(runs)
        settings["trend"] = empty.terms(settings.get("trend", "constant"))
        if readings and settings.get("nugget") is None:
            settings["nugget"] = "auto"  # what the scores leave out of a field must be able to show in the variance
        fitted: dict[str, OutputModel] = {}
        unfitted, chosen = {}, dict(empty.encodings)
        for output in outputs:
            earlier = start.outputs.get(output) if start and len(start.names) == len(empty.names) else None
            try:
                training = Training(
                    output, empty.columns(runs), runs[output], chosen[output], settings | {"names": empty.names}
                )
                if chosen[output].dims or np.ndim(runs[output]) > 1:
                    most = (components or {}).get(output, MOST_LEADING)
                    scale, fitted[output] = training.field((scales or {}).get(output), earlier, most)
                else:
                    scale, fitted[output] = training.scalar((scales or {}).get(output), earlier)
                chosen[output] = replace(chosen[output], scale=scale)
            except EmulationError as error:
                unfitted[output] = str(error)
                message = f'Output "{output}" of model "{name}" could not be fitted. {error}'
                warnings.warn(message, EmulationWarning, stacklevel=2)
        return replace(empty, outputs=fitted, unfitted=unfitted, encodings=chosen, settings=settings)

    def ordered_as(self, runs: Any) -> "Node":
        """A node with no GaSP yet, with each input's choices in the order that these runs first show them."""
        ordered = {name: self.encodings[name].ordered_as(runs[name]) for name in self.inputs if name in self.reads}
        return replace(self, encodings={**self.encodings, **ordered})

    def columns(self, values: Any, encoded: Container[str] = ()) -> Array:
        """The GaSPs' x, of shape (n, p), from natural values, or the columns of inputs that are `encoded` already.

        A field is given whole, or by its columns.
        """
        columns = []
        for name in self.inputs:
            if not self.encodings[name].dims:
                columns.append(values[name] if name in encoded else self.encodings[name].encode(values[name], name))
            elif (own := self.columns_of(name))[0] in values:
                columns += [values[column] for column in own]
            else:
                reading = self.readings[name]
                cells = reading.grid.cells(values[name], f'Input "{name}"')
                columns.append(reading.scores(self.encodings[name].encode(cells, name)))
        return np.column_stack(columns)

    def admits(self, values: Any) -> NDArray[np.bool_]:
        """Whether each point's inputs can be encoded."""
        found: list[Any] = []
        for name in self.inputs:
            if not (encoding := self.encodings[name]).dims:
                found.append(encoding.admits(values[name]))
            elif (first := self.columns_of(name)[0]) in values:
                found.append(~np.isnan(values[first]))
            else:
                cells = self.readings[name].grid.cells(values[name], f'Input "{name}"')
                found.append((encoding.admits(cells) & ~np.isnan(cells)).all(axis=1))
        return np.logical_and.reduce(found)

    def training(self, runs: Any, output: str, grid: Grid | None = None) -> tuple[Array, Array]:
        """x and y, as the GaSP sees them, of the runs that gave this output a value on its scale."""
        grid = grid or (self.fields[output].grid if output in self.fields else None)
        given, y = usable(output, runs[output], self.encodings.get(output, LINEAR), grid)
        return self.columns(runs)[given], y

    def better_scale(self, output: str) -> str | None:
        """For a scalar output on a linear scale, another that fits its runs much better, if there is one."""
        return (
            better_scale(self.outputs[output])
            if self.encodings[output].scale == "linear" and output in self.gasps
            else None
        )

    def _settings_of(self, gp: GaSP) -> dict[str, Any]:
        own = {"kernel": gp.kernel, "form": gp.form, "nugget": "estimate" if gp.noisy else None}
        return own | dict(self.settings) | {"trend": gp.trend, "names": gp.names}

    def refit(self, output: str, rows: Indices, *, same_components: bool = False) -> OutputModel:
        """A fit to these rows of an output's runs, which takes nothing from the present one."""
        model = CROSS_VALIDATE.of(self.outputs[output], output)
        return model.refitted(rows, self.settings, same_components=same_components)

    def outliers(self, output: str) -> list[Outlier]:
        """The runs whose values of this output the others do not explain, in natural units.

        For a field, the values are those of the cell that is furthest out.
        """
        whole, decode, found = self.outputs[output], self.encodings[output].decode, dict[int, Outlier]()
        for k, gp in enumerate([whole] if isinstance(whole, GaSP) else whole.leading[:_SEARCHED]):
            for each in outliers_of(gp, self._settings_of(gp)):
                observed, predicted = each.observed, each.predicted
                if isinstance(whole, FieldGaSP):
                    cell = np.abs(pattern := whole.components.patterns[k]).argmax()
                    observed, predicted = whole.y[each.row, cell] + np.array([0, predicted - observed]) * pattern[cell]
                found.setdefault(
                    each.row, replace(each, observed=float(decode(observed)), predicted=float(decode(predicted)))
                )
        return [found[row] for row in sorted(found)]

    def expecting(self, values: Any) -> "Node":
        """This node as if runs at these inputs had returned its own predictions.

        The means stay as they are, and the variance falls around those inputs.
        """
        x = self.columns(values)
        if not len(x):
            return self
        return replace(self, outputs={name: gp.expecting(x) for name, gp in self.outputs.items()})
