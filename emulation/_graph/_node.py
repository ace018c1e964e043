"""The emulators of one sub-model."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._errors import EmulationError, EmulationWarning
from .._gasp import GaSP
from .._numerics import Array, numbers
from ._encoding import LINEAR, LOG, Encoding


@dataclass(frozen=True, eq=False)
class Node:
    """A sub-model's name, the variables it reads, and one GaSP for each variable it produces.

    The GaSPs' columns follow `inputs`, each through its entry in `encodings`, which is linear by default.
    `logged` is short for the inputs on a log scale. `unfitted` gives the reason for each output that has no GaSP.
    """

    name: str
    inputs: Sequence[str]
    outputs: Mapping[str, GaSP]
    logged: Sequence[str] = field(default=(), kw_only=True)
    unfitted: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    encodings: Mapping[str, Encoding] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        inputs = (self.inputs,) if isinstance(self.inputs, str) else tuple(self.inputs)
        outputs = {}
        for output, gp in self.outputs.items():
            if len(gp.names) != len(inputs):
                raise EmulationError(
                    f'Model "{self.name}" reads {len(inputs)} inputs, but the GaSP for "{output}" has {len(gp.names)}.'
                )
            outputs[output] = gp.renamed(inputs)
        object.__setattr__(self, "inputs", inputs)
        object.__setattr__(self, "outputs", outputs)
        encodings = {name: LOG if name in self.logged else self.encodings.get(name, LINEAR) for name in inputs}
        object.__setattr__(self, "encodings", encodings)
        object.__setattr__(self, "logged", tuple(name for name in inputs if encodings[name] == LOG))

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
        start: "Node | None" = None,
        **settings: Any,
    ) -> "Node":
        """Fit each output to a mapping, DataFrame or Dataset of runs. `settings` go to `GaSP.fit`.

        NaN marks an output that a run did not give. An output that cannot be fitted is named in a warning,
        and the others are kept.
        """
        if missing := [column for column in (*inputs, *outputs) if column not in runs]:
            raise EmulationError(f'The runs of model "{name}" have no column "{missing[0]}".')
        empty = cls(name, inputs, {}, logged=logged, encodings=encodings or {})
        fitted, unfitted = {}, {}
        for output in outputs:
            earlier = start.outputs.get(output) if start else None
            try:
                fitted[output] = GaSP.fit(*empty.training(runs, output), names=inputs, start=earlier, **settings)
            except EmulationError as error:
                unfitted[output] = str(error)
                message = f'Output "{output}" of model "{name}" could not be fitted. {error}'
                warnings.warn(message, EmulationWarning, stacklevel=2)
        return replace(empty, outputs=fitted, unfitted=unfitted)

    def columns(self, values: Any) -> Array:
        """The GaSPs' x, of shape (n, p), from a column for each input."""
        return np.column_stack([self.encodings[name].encode(values[name], name) for name in self.inputs])

    def training(self, runs: Any, output: str) -> tuple[Array, Array]:
        """x and y of the runs that gave this output."""
        y = numbers(runs[output], f'Output "{output}"')
        return self.columns(runs)[~np.isnan(y)], y[~np.isnan(y)]

    def expecting(self, values: Any) -> "Node":
        """This node as if runs at these inputs had returned its own predictions.

        The means stay as they are, and the variance falls around those inputs.
        """
        x = self.columns(values)
        if not len(x):
            return self
        outputs = {
            name: gp.with_runs(np.vstack([gp.x, x]), np.append(gp.y, gp.mean(x))) for name, gp in self.outputs.items()
        }
        return replace(self, outputs=outputs)
