"""Nodes wired by variable name, checked."""

import html
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .._errors import EmulationError, EmulationWarning
from .._numerics import numbers
from .._outputs import FieldGaSP, Grid, OutputModel
from .._variables import LINEAR, Axis, Encoding, Region
from ._loop import Loop
from ._node import Node
from ._stages import nodes_of, staged


class Wiring:
    """An emulator's graph. `LinkedGaSP` adds what can be asked of it."""

    def __init__(
        self,
        nodes: Iterable[Node],
        outputs: Sequence[str] | None = None,
        *,
        domain: Mapping[str, tuple[float, float]] | None = None,
        covariances: bool = True,
        encodings: Mapping[str, Encoding] | None = None,
        constraints: Sequence[str] = (),
        guesses: Mapping[str, Any] | None = None,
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
        for name in (name for name in guesses or () if name not in self._producer):
            raise EmulationError(f'guesses names "{name}", which no model produces.')
        self.guesses = {name: numbers(guess, f'The guess of "{name}"') for name, guess in (guesses or {}).items()}
        self._stages = staged(nodes, self._producer, self.guesses)
        self.nodes = {node.name: node for stage in self._stages for node in nodes_of(stage)}
        self.loops = [stage for stage in self._stages if isinstance(stage, Loop)]
        read = dict.fromkeys(name for node in nodes for name in node.inputs)
        self.domain = {name: (float(low), float(high)) for name, (low, high) in (domain or {}).items()}
        self._encodings = dict(encodings or {})
        self.constraints = (constraints,) if isinstance(constraints, str) else tuple(constraints)
        self.inputs = tuple(name for name in {**self._encodings, **self.domain, **read} if name not in self._producer)
        self.outputs = tuple(outputs or (name for name in self._producer if name not in read))
        self.covariances = covariances
        if not self.outputs:
            raise EmulationError(
                "A LinkedGaSP needs at least one node with an output." + " Name the outputs." * bool(nodes)
            )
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

    def __getitem__(self, variable: str) -> OutputModel:
        """The GaSP or the FieldGaSP that produces this variable, or the GaSP of a field's component."""
        node = self.producer(variable)
        if variable in node.unfitted:
            raise EmulationError(self.obstacle(variable))
        return node.outputs.get(variable) or node.all_parts[variable]

    @property
    def variables(self) -> tuple[str, ...]:
        """All that the models make."""
        return tuple(self._producer)

    def inputs_of(self, variables: Iterable[str]) -> list[str]:
        """The inputs that these variables depend on."""
        read = {name for variable in self._upstream(variables) for name in self.producer(variable).inputs}
        return [name for name in self.inputs if name in read]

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

    def _options(self) -> dict[str, Any]:
        options = {"outputs": self.outputs, "domain": self.domain, "covariances": self.covariances}
        return options | {"encodings": self._encodings, "constraints": self.constraints, "guesses": self.guesses}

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
