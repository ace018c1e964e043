"""The emulators of one sub-model."""

import warnings
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import EmulationError, EmulationWarning
from .._gasp import GaSP
from .._numerics import Array, Indices, numbers
from ._encoding import LINEAR, Encoding
from ._outliers import Outlier, outliers_of
from ._scales import better_scale, likeliest

_SETTINGS = ("kernel", "form", "nugget", "prior", "ranges")  # a GaSP knows its own trend


@dataclass(frozen=True, eq=False)
class Node:
    """A sub-model's name, the variables it reads, and one GaSP for each variable it produces.

    `encodings` says how the GaSPs see each of those variables, and is linear by default. Their columns follow
    `inputs`. `logged` is short for the inputs on a log scale. `unfitted` says why an output has no GaSP.
    `settings` are those that the GaSPs were fitted with, for fitting them again.
    """

    name: str
    inputs: Sequence[str]
    outputs: Mapping[str, GaSP]
    logged: Sequence[str] = field(default=(), kw_only=True)
    unfitted: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    encodings: Mapping[str, Encoding] = field(default_factory=dict, kw_only=True)
    settings: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        inputs = (self.inputs,) if isinstance(self.inputs, str) else tuple(self.inputs)
        encodings = {name: self.encodings.get(name, LINEAR) for name in (*inputs, *self.outputs, *self.unfitted)}
        encodings |= {name: replace(encodings[name], scale="log") for name in inputs if name in self.logged}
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

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the GaSPs' columns."""
        return tuple(column for name in self.inputs for column in self.encodings[name].columns(name))

    @cached_property
    def sources(self) -> tuple[str, ...]:
        """The input behind each column."""
        return tuple(name for name in self.inputs for _ in self.encodings[name].columns(name))

    def terms(self, trend: Any) -> Any:
        """A trend for its GaSPs: the bare name of a choice stands for all of its columns."""
        terms = [trend] if isinstance(trend, str) or callable(trend) else trend
        wide = {name: self.encodings[name].columns(name) for name in self.inputs if name not in self.names}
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
        **settings: Any,
    ) -> "Node":
        """Fit each output to a mapping, DataFrame or Dataset of runs. `settings` go to `GaSP.fit`.

        NaN marks an output that a run did not give. An output that cannot be fitted is named in a warning,
        and the others are kept. An output in `scales` gets whichever of those listed for it fits best.
        """
        if missing := [column for column in (*inputs, *outputs) if column not in runs]:
            raise EmulationError(f'The runs of model "{name}" have no column "{missing[0]}".')
        empty = cls(
            name, inputs, {}, logged=logged, encodings=encodings or {}, unfitted=dict.fromkeys(outputs, "")
        ).ordered_as(runs)
        settings["trend"] = empty.terms(settings.get("trend", "constant"))
        fitted, unfitted, chosen = {}, {}, dict(empty.encodings)
        for output in outputs:
            try:
                scale, fitted[output] = empty._fit(runs, output, (scales or {}).get(output), start, settings)
                chosen[output] = replace(chosen[output], scale=scale)
            except EmulationError as error:
                unfitted[output] = str(error)
                message = f'Output "{output}" of model "{name}" could not be fitted. {error}'
                warnings.warn(message, EmulationWarning, stacklevel=2)
        return replace(empty, outputs=fitted, unfitted=unfitted, encodings=chosen, settings=settings)

    def _fit(
        self, runs: Any, output: str, scales: Sequence[str] | None, start: "Node | None", settings: dict[str, Any]
    ) -> tuple[str, GaSP]:
        scale, earlier = self.encodings[output].scale, start.outputs.get(output) if start else None

        def fit(y: Array, kernel: str | None) -> GaSP:
            return GaSP.fit(x, y, names=self.names, start=earlier, **settings | ({"kernel": kernel} if kernel else {}))

        if scales:
            x, y = self._rows(runs, output, LINEAR)
            present_first = dict.fromkeys([*([scale] if scale in scales else []), *scales, "linear"])
            return likeliest(y, list(present_first), fit)[:2]
        if objection := self.encodings[output].objection(numbers(runs[output], f'Output "{output}"')):
            warnings.warn(f'"{output}" {objection}. Its GaSP leaves out such runs.', EmulationWarning, stacklevel=3)
        x, y = self.training(runs, output)
        return scale, fit(y, None)

    def ordered_as(self, runs: Any) -> "Node":
        """A node with no GaSP yet, with each input's choices in the order that these runs first show them."""
        ordered = {name: self.encodings[name].ordered_as(runs[name]) for name in self.inputs}
        return replace(self, encodings={**self.encodings, **ordered})

    def columns(self, values: Any, encoded: Container[str] = ()) -> Array:
        """The GaSPs' x, of shape (n, p), from natural values, or the columns of inputs that are `encoded` already."""
        return np.column_stack(
            [values[v] if v in encoded else self.encodings[v].encode(values[v], v) for v in self.inputs]
        )

    def admits(self, values: Any) -> NDArray[np.bool_]:
        """Whether each point's inputs can be encoded."""
        return np.logical_and.reduce([self.encodings[name].admits(values[name]) for name in self.inputs])

    def _rows(self, runs: Any, output: str, encoding: Encoding) -> tuple[Array, Array]:
        y = numbers(runs[output], f'Output "{output}"')
        given = ~np.isnan(y) & encoding.admits(y)
        return self.columns(runs)[given], y[given]

    def training(self, runs: Any, output: str) -> tuple[Array, Array]:
        """x and y, as the GaSP sees them, of the runs that gave this output a value on its scale."""
        x, y = self._rows(runs, output, encoding := self.encodings.get(output, LINEAR))
        return x, encoding.encode(y, output)

    def better_scale(self, output: str) -> str | None:
        """For an output on a linear scale, another that fits its runs much better, if there is one."""
        return better_scale(self.outputs[output]) if self.encodings[output].scale == "linear" else None

    def refit(self, output: str, rows: Indices, *, warm: bool = False) -> GaSP:
        """A fresh fit to these rows of an output's runs. Unless it is `warm`, it takes nothing from the present one."""
        gp = self.outputs[output]
        own = {"kernel": gp.kernel, "form": gp.form, "nugget": "estimate" if gp.noisy else None}
        settings: dict[str, Any] = own | dict(self.settings)
        return GaSP.fit(gp.x[rows], gp.y[rows], trend=gp.trend, names=gp.names, start=gp if warm else None, **settings)

    def outliers(self, output: str) -> list[Outlier]:
        """The runs whose values of this output the others do not explain, in natural units."""
        found = outliers_of(self.outputs[output], lambda rows: self.refit(output, rows, warm=True))
        decode = self.encodings[output].decode
        return [replace(o, observed=float(decode(o.observed)), predicted=float(decode(o.predicted))) for o in found]

    def expecting(self, values: Any) -> "Node":
        """This node as if runs at these inputs had returned its own predictions.

        The means stay as they are, and the variance falls around those inputs.
        """
        x = self.columns(values)
        if not len(x):
            return self
        return replace(self, outputs={name: gp.expecting(x) for name, gp in self.outputs.items()})
