"""The linked GaSP of a whole system."""

import html
import itertools
import warnings
import zlib
from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from .._errors import EmulationError, EmulationWarning
from .._fields import FieldGaSP, Grid
from .._numerics import Array
from . import _forward, _points, _storage
from ._encoding import LINEAR, Encoding
from ._node import Node
from ._propagated import Propagated
from ._region import Axis, Region


class LinkedGaSP:
    """GaSPs wired by variable name into any acyclic graph.

    `outputs` defaults to the variables that no node reads. `domain` gives each input's (low, high), and a
    prediction outside it warns. With `covariances=False` a node's inputs are taken as independent even when
    they share an emulated ancestor, as in the paper. `encodings` describes the inputs, where the nodes do not. A
    prediction that breaks one of the `constraints` warns, and analyses keep within them.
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
    ) -> None:
        nodes = list(nodes)
        self._producer: dict[str, Node] = {}
        self._parts: dict[str, Node] = {}
        for node in nodes:
            if sum(other.name == node.name for other in nodes) > 1:
                raise EmulationError(f'Two models are named "{node.name}".')
            for output in (*node.outputs, *node.unfitted):
                if self._producer.setdefault(output, node) is not node:
                    raise EmulationError(
                        f'"{output}" comes from both "{self._producer[output].name}" and "{node.name}".'
                    )
        graph = {node: [self._producer[name] for name in node.inputs if name in self._producer] for node in nodes}
        try:
            self.nodes = {node.name: node for node in TopologicalSorter(graph).static_order()}
        except CycleError as error:
            raise EmulationError(f"The models form a cycle: {' -> '.join(n.name for n in error.args[1])}.") from None
        read = dict.fromkeys(name for node in nodes for name in node.inputs)
        self.domain = {name: (float(low), float(high)) for name, (low, high) in (domain or {}).items()}
        self._encodings = dict(encodings or {})
        self.constraints = (constraints,) if isinstance(constraints, str) else tuple(constraints)
        self.inputs = tuple(name for name in {**self._encodings, **self.domain, **read} if name not in self._producer)
        self.outputs = tuple(outputs or (name for name in self._producer if name not in read))
        self.covariances = covariances
        if not self.outputs:
            raise EmulationError("A LinkedGaSP needs at least one node with an output.")
        for node in nodes:
            for name in (name for name in node.inputs if name in self._producer):
                made, taken = self.encoding(name), node.encodings[name]
                if made.scale != taken.scale or taken.discrete:
                    raise EmulationError(
                        f'"{name}" is emulated on a {made.scale} scale, so model "{node.name}" must read it on that.'
                    )
                field = self._producer[name].fields.get(name)
                if (
                    field
                    and node.outputs
                    and not (name in node.readings and node.readings[name].begins(field.components))
                ):
                    raise EmulationError(f'"{name}" is a field, so model "{node.name}" must read its components.')
        self._parts = {name: node for node in nodes for name in node.gasps}
        if len(self._parts) < sum(len(node.parts(output)) for node in nodes for output in node.outputs):
            raise EmulationError('A variable has the name of a component of a field, such as "T[0]". Rename it.')
        axes = (Axis(name, self.encoding(name), *self.domain.get(name, ())) for name in self.inputs)
        self.region = Region(tuple(a for a in axes if a.name in self.domain or a.encoding.choices), self.constraints)
        self._upstream(self.outputs)

    def __getitem__(self, variable: str) -> Any:
        """The GaSP or the FieldGaSP that produces this variable, or the GaSP of a field's component."""
        node = self.producer(variable)
        if variable in node.unfitted:
            raise EmulationError(self.obstacle(variable))
        return node.outputs.get(variable) or node.gasps[variable]

    def producer(self, variable: str) -> Node:
        if variable in self._parts:
            return self._parts[variable]
        if variable not in self._producer:
            raise EmulationError(f'No model produces "{variable}". They produce {", ".join(self._producer)}.')
        return self._producer[variable]

    def law(self, name: str) -> Any:
        """The distribution that is uniform over an input's domain, on the input's own scale."""
        if name not in self.region.names:
            raise EmulationError(f'The emulator has no domain for "{name}". Give LinkedGaSP a domain.')
        return self.encoding(name).law(*self.domain.get(name, (0, 1)))

    def encoding(self, name: str) -> Encoding:
        """What kind of variable this is, and its scale and unit."""
        if name in self._producer:
            return self._producer[name].encodings[name]
        found = (node.encodings.get(name, LINEAR) for node in self.nodes.values())
        return self._encodings.get(name) or next((encoding for encoding in found if encoding != LINEAR), LINEAR)

    @property
    def choices(self) -> dict[str, Sequence[Any]]:
        """Those of each input that is a choice."""
        return {name: choices for name in self.inputs if (choices := self.encoding(name).choices)}

    def obstacle(self, variable: str) -> str | None:
        """Why this variable cannot be predicted, if it cannot."""
        for name in sorted(self._upstream([variable])):
            if name in (node := self._producer[name]).unfitted:
                return f'"{name}" of model "{node.name}" has no emulator. {node.unfitted[name]}'
        return None

    def unvaried(self) -> list[str]:
        """The emulated variables that had the same value in every run."""
        return [name for node in self.nodes.values() for name, gp in node.outputs.items() if gp.flat]

    @property
    def noisy(self) -> list[str]:
        """The emulated variables that have noise of their own."""
        return [name for node in self.nodes.values() for name in node.outputs if node.noisy & node.parts(name).keys()]

    def with_nodes(self, *nodes: Node) -> "LinkedGaSP":
        """Relink, with these nodes in place of those of the same names."""
        merged = self.nodes | {node.name: node for node in nodes}
        return LinkedGaSP(merged.values(), **self._options())

    def _options(self) -> dict[str, Any]:
        options = {"outputs": self.outputs, "domain": self.domain, "covariances": self.covariances}
        return options | {"encodings": self._encodings, "constraints": self.constraints}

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
        """
        wanted = self.available(outputs)
        needed = self._upstream(wanted)
        if interval is not None and not 0 < interval < 1:
            raise EmulationError(f"interval is a probability between 0 and 1, such as 0.95, not {interval!r}.")
        encodings = {name: LINEAR if encoded else self.encoding(name) for name in wanted}
        suffixes = ["", *["_variance"] * bool(variance), *["_noise"] * bool(noise), *["_low", "_high"] * bool(interval)]
        names = [name + suffix for name in wanted for suffix in suffixes]
        if len(set(names)) < len(names):
            raise EmulationError(f'"{max(names, key=names.count)}" is both a variable and a part of the answer.')

        def work(columns: dict[str, Array]) -> list[Array]:
            if len(suffixes) == 1 and not any(
                e.scale != "linear" or self.encoding(v).dims for v, e in encodings.items()
            ):
                means = _forward.means(list(self.nodes.values()), columns, needed, self.covariances)
                return [means[name] for name in wanted]
            known = self.propagate(columns, outputs=wanted)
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

        grids = {name + suffix: self._grid(name) for name in wanted for suffix in suffixes}
        result = self.over(points, work, grids, wanted, threads=threads)
        for name, suffix in itertools.product(wanted, suffixes):
            result[name + suffix].attrs = _units(encodings[name], squared=suffix in ("_variance", "_noise"))
        return result

    def decompose(self, points: Any, *, outputs: Sequence[str] | None = None, threads: int = 1) -> xr.Dataset:
        """Each output's variance along a further dimension "model", over which it sums to "y_variance"."""
        wanted = self.available(outputs)

        def work(columns: dict[str, Array]) -> list[Array]:
            known = self.propagate(columns, outputs=wanted)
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
            # Seeding by the chunk's first point keeps lazy blocks independent, in whatever order they run.
            start = np.array(
                [zlib.crc32(c[0].encode()) if isinstance(c[0], str) else c[0] for c in columns.values()], dtype=float
            ).view(np.uint64)
            repeated = {name: np.repeat(column, draws) for name, column in columns.items()}
            values = _forward.draw(list(self.nodes.values()), repeated, needed, np.random.default_rng([seed, *start]))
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

    def propagate(self, columns: Mapping[str, Array], *, outputs: Sequence[str] | None = None) -> dict[str, Propagated]:
        """Every variable on the way to `outputs`, in full detail, at flat columns of inputs. Rules use this."""
        needed = self._upstream(self.outputs if outputs is None else outputs)
        return _forward.forward(list(self.nodes.values()), columns, needed, self.covariances)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a versioned NetCDF file of the runs and parameters."""
        _storage.save(path, list(self.nodes.values()), self._options())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "LinkedGaSP":
        nodes, options = _storage.load(path)
        return cls(nodes, **options)

    def _upstream(self, variables: Iterable[str]) -> set[str]:
        """These variables, and every emulated one that they depend on."""
        found: set[str] = set()
        queue = list(variables)
        while queue:
            if (variable := queue.pop()) not in found:
                found.add(variable)
                queue += [name for name in self.producer(variable).inputs if name in self._producer]
        return found

    def available(self, outputs: Sequence[str] | None = None) -> list[str]:
        """The outputs that can be predicted. A warning names each of the rest, or an error any in `outputs`."""
        wanted, problems = [], []
        for output in [outputs] if isinstance(outputs, str) else outputs or self.outputs:
            if obstacle := self.obstacle(output):
                problems.append(f'"{output}" cannot be predicted: {obstacle}')
            else:
                wanted.append(output)
        if problems and (outputs or not wanted):
            raise EmulationError(problems[0])
        needed = self._upstream(wanted)
        for name in (name for name in self.unvaried() if name in needed):
            value = "the same" if self._grid(name) else f"{self.encoding(name).decode(self[name].y[0]):g}"
            problems.append(f'"{name}" is {value} in every run, so nothing is known of how it may vary.')
        for problem in problems:
            warnings.warn(problem, EmulationWarning, stacklevel=3)
        return wanted

    def _grid(self, name: str) -> Grid | None:
        return gp.grid if isinstance(gp := self[name], FieldGaSP) else None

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
        needed = self._upstream(outputs)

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
            return work(columns)

        read = {name for variable in needed for name in self._producer[variable].inputs}
        given = points.keys() if hasattr(points, "keys") else ()
        names = [name for name in self.inputs if name in read or name in given]  # an unread input still gives its shape
        fields = {name: gp for name in needed if isinstance(gp := self[name], FieldGaSP)}
        width = max([16, *(gp.grid.size if name in outputs else len(gp.y) for name, gp in fields.items())])
        width *= extra[1] if extra else 1
        return _points.apply(
            checked, points, names, results, extra=extra, choices=self.choices, threads=threads, width=width
        )

    def _rows(self) -> list[tuple[str, ...]]:
        return [
            (
                node.name,
                output,
                ", ".join(node.inputs),
                str(len(gp.y)),
                f"{len(gp.leading)} components" if output in node.fields else gp.kernel,
            )
            for node in self.nodes.values()
            for output, gp in node.outputs.items()
        ]

    def __repr__(self) -> str:
        lines = [
            f"\n  {model}: {name}({inputs}), {runs} runs, {kernel}"
            for model, name, inputs, runs, kernel in self._rows()
        ]
        return f"<LinkedGaSP: {', '.join(self.inputs)} -> {', '.join(self.outputs)}{''.join(lines)}>"

    def _repr_html_(self) -> str:
        head = "".join(f"<th>{title}</th>" for title in ("Model", "Output", "Inputs", "Runs", "Kernel"))
        rows = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in self._rows())
        caption = html.escape(f"LinkedGaSP: {', '.join(self.inputs)} → {', '.join(self.outputs)}")
        return f"<table><caption>{caption}</caption><tr>{head}</tr>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def _units(encoding: Encoding, squared: bool = False) -> dict[str, str]:
    unit = encoding.unit
    return {"units": f"{unit if unit.isalpha() else f'({unit})'}^2" if squared else unit} if unit else {}


def require_linked(emulator: object) -> None:
    if not isinstance(emulator, LinkedGaSP):
        raise EmulationError(f"This needs a LinkedGaSP, such as campaign.emulator, not a {type(emulator).__name__}.")
