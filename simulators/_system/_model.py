"""One sub-model: a simulator, and the variables that it reads and produces."""

import copy
import math
import numbers
import random
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._adapters import Adapter, PythonFunction, digest_of, file_digest, sources_of
from .._errors import DefinitionError, SimulatorError
from ._fields import as_field, not_finite
from ._variables import Choice, Span, Variable, checked_names, is_finite, natural, plain

_IF_A_FIELD = " For a series or a map, declare its dims among the variables."


class Model:
    """One simulator: a callable, an adapter such as `Command`, or None if its runs are made elsewhere.

    `inputs` defaults to a callable's parameters. `constants` are further values that every run gets:
    numbers, text or booleans.
    `cost` is that of one run, in any unit that the models share. `timeout` is in seconds. With
    `isolate=False` a cheap callable runs inside the worker. `threads` sets OMP_NUM_THREADS and its kin.
    A run holds `cores` cores of one node, by default one for each thread, and the Dask `resources`. `parallel` limits
    the model's runs at once. A stochastic simulator gets a fresh whole number for each run, under the name `seed`.
    """

    def __init__(
        self,
        name: str,
        simulator: Callable[..., Any] | Adapter | None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] = (),
        *,
        cost: float | None = None,
        timeout: float | None = None,
        isolate: bool = True,
        threads: int = 1,
        resources: Mapping[str, float] | None = None,
        constants: Mapping[str, float | str] | None = None,
        seed: str | None = None,
        cores: int | None = None,
        parallel: int | None = None,
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise DefinitionError(f"A model's name is text, not {name!r}.")
        self.name, self.simulator, self.seed = name, simulator, seed
        self.cost, self.timeout, self.isolate, self.threads = cost, timeout, isolate, threads
        self.cores, self.parallel = cores, parallel
        self.resources, self.constants = (
            dict(resources or {}),
            {key: plain(value) for key, value in (constants or {}).items()},
        )
        self._spans: dict[str, Span] = {}
        self._fields: dict[str, Variable] = {}
        try:
            self.adapter = _adapter_for(simulator)
            parameters = self.adapter.parameters() if isinstance(self.adapter, PythonFunction) else {}
            implied = [name for name in parameters if name not in self.constants and name != seed]
            self.inputs = self._declared = checked_names(implied if inputs is None else inputs)
            self.optional = tuple(name for name in implied if parameters[name] and inputs is None)
            self.outputs = self._returned = checked_names(outputs)
            self._check()
        except DefinitionError as error:
            raise DefinitionError(f'Model "{name}": {error}') from None

    @property
    def _seeds(self) -> tuple[str, ...]:
        return () if self.seed is None else (self.seed,)

    @property
    def fields(self) -> dict[str, Sequence[str]]:
        """The dimensions of each of its variables that is a field, once a System has told it."""
        return {name: variable.dims for name, variable in self._fields.items()}

    def _check(self) -> None:
        for what, names in (("inputs", self.inputs), ("outputs", self.outputs)):
            if not names:
                raise DefinitionError(f'It has no {what}. List them, as in {what}=["name"].')
        if both := set(self.inputs) & {*self.outputs, *self.constants}:
            raise DefinitionError(f'"{both.pop()}" is an input, so it cannot be an output or a constant too.')
        if self.seed is not None and not isinstance(self.seed, str):
            raise DefinitionError(f'seed is the name by which the simulator gets one, as in "seed", not {self.seed!r}.')
        if self._seeds and checked_names(self._seeds)[0] in (*self.inputs, *self.outputs, *self.constants):
            raise DefinitionError(f'"{self.seed}" is its seed, so it cannot be an input, an output or a constant too.')
        for what, value in {"cost": self.cost, "timeout": self.timeout, **self.resources}.items():
            if value is not None and not (is_finite(value) and value > 0):
                raise DefinitionError(f"{what} must be a positive number, not {value!r}.")
        if wrong := [name for name, value in self.constants.items() if not _is_constant(value)]:
            raise DefinitionError(f'The constant "{wrong[0]}" must be a finite number, a boolean, or text with no NUL.')
        given = {key: count for key in ("cores", "parallel") if (count := getattr(self, key)) is not None}
        for what, count in ({"threads": self.threads} | given).items():
            if not isinstance(count, int) or count < 1:
                raise DefinitionError(f"{what} must be a whole number of at least 1, not {count!r}.")
        if self.timeout and not self.isolate:
            raise DefinitionError("A timeout needs a process of its own to end. Remove it, or isolate the model.")
        if check := getattr(self.adapter, "check", None):
            check((*self.inputs, *self.constants, *self._seeds), self.outputs)
        self._check_text([name for name, value in self.constants.items() if isinstance(value, str)])

    def _check_text(self, names: list[str]) -> None:
        if names and (check := getattr(self.adapter, "check_text", None)):
            check(names)

    def take(self, spans: Mapping[str, Span], fields: Mapping[str, Variable] | None = None) -> None:
        """Learn the kinds of the inputs, and which variables are fields. A System tells its own copy of each model."""
        self._spans, self._fields = dict(spans), self._fields | dict(fields or {})
        try:
            if with_fields := getattr(self.adapter, "with_fields", None):
                self.adapter = with_fields({name: variable.dims for name, variable in self._fields.items()})
            self._check_text([name for name, span in spans.items() if isinstance(span, Choice) and span.is_text])
        except DefinitionError as error:
            raise DefinitionError(f'Model "{self.name}": {error}') from None

    def __repr__(self) -> str:
        return f"<Model {self.name}: {', '.join(self.inputs)} -> {', '.join(self.outputs)}>"

    def without(self, variables: Iterable[str], constants: Mapping[str, float] | None = None) -> "Model":
        """A copy that neither reads nor produces these variables, and gets these further constants."""
        model, variables = copy.copy(self), set(variables)
        model.inputs = tuple(name for name in self.inputs if name not in variables)
        model.outputs = tuple(name for name in self.outputs if name not in variables)
        model.constants = self.constants | dict(constants or {})
        return model

    def pinned(self) -> "Model":
        """A copy that later edits leave alone, as far as its adapter can see to that. `sources` names the rest."""
        model = copy.copy(self)
        model.adapter = getattr(self.adapter, "pinned", lambda: self.adapter)()
        return model

    def sources(self) -> dict[Path, str | None]:
        """The files that decide its results, each with its `file_digest`."""
        return {path: file_digest(path) for path in sources_of(self.adapter)} if self.adapter else {}

    def digest(self) -> str | None:
        """Changes when the simulator's code, arguments or files do. None if it is run elsewhere."""
        return digest_of(self.adapter) if self.adapter else None

    def rounding(self) -> Callable[[Mapping[str, Any]], dict[str, Any]] | None:
        """A function from inputs to the values that the simulator would really get, if those can differ."""
        return getattr(self.adapter, "rounding", lambda inputs: None)(self.inputs)

    def run(self, inputs: Mapping[str, Any], folder: Path | None = None) -> dict[str, Any]:
        """Run once, here. Returns the outputs, and the inputs as they were really sent.

        A model with a seed takes it from `inputs`, or else gets a random one.
        """
        if self.adapter is None:
            raise SimulatorError(f'Model "{self.name}" has no simulator: its runs are made elsewhere.')
        if folder is None and not isinstance(self.adapter, PythonFunction):
            with tempfile.TemporaryDirectory(prefix="linkgasp-") as scratch:
                return self.run(inputs, Path(scratch))
        sent = {name: self._as_sent(name, inputs[name]) for name in self.inputs}
        given = sent | self.constants | {name: int(inputs.get(name, random_seed())) for name in self._seeds}
        ordered = {name: given[name] for name in (*self._declared, *self.constants, *self._seeds) if name in given}
        result = self.adapter.run(ordered, self._returned, folder or Path())
        if isinstance(result, Mapping):
            scalars = (name for name in self.inputs if name not in self._fields)
            used = {name: result[name] for name in scalars if name in result and result[name] is not sent[name]}
            numeric = {name: v if isinstance(sent[name], str | bool) else _number(name, v) for name, v in used.items()}
            sent |= {name: natural(name, self._spans.get(name), value) for name, value in numeric.items()}
        values = sent | self.read(result)
        for reason in filter(None, map(not_finite, values, values.values())):
            raise SimulatorError(reason)
        return values

    def reread(self, outputs: Sequence[str], folder: Path) -> dict[str, Any]:
        """These outputs, from the files that an earlier run left. If they are not there, a SimulatorError."""
        if not (reread := getattr(self.adapter, "reread", None)):
            raise SimulatorError(f'Model "{self.name}" leaves no files that can be read again.')
        model = copy.copy(self)
        model.outputs = model._returned = tuple(outputs)
        return model.read(reread(outputs, folder))

    def _as_sent(self, name: str, value: Any) -> Any:
        """A field is a copy, with its coordinates only for an adapter that asks for fields."""
        if name not in self._fields:
            return natural(name, self._spans.get(name), value)
        field, variable = as_field(name, value, self._fields[name]), self._fields[name]
        if not hasattr(self.adapter, "with_fields"):
            return getattr(field, "values", field)
        if variable.coords:
            import xarray as xr

            return xr.DataArray(field, dims=variable.dims).assign_coords(
                {d: list(v) for d, v in variable.coords.items()}
            )
        return field

    def read(self, result: Any) -> dict[str, Any]:
        """The outputs in a number, a sequence or a mapping. A result of another shape is a SimulatorError."""
        if result is None:
            raise SimulatorError(f"The simulator returned None, not {', '.join(self.outputs)}.")
        if (first := self._returned[0]) in self._fields and self._returned == (first,):
            named = hasattr(result, "keys") and (first in result.keys() or not hasattr(result, "ndim"))  # noqa: SIM118
            result = result if named else {first: result}
        if not hasattr(result, "keys"):
            result = result.tolist() if hasattr(result, "tolist") else result
            values = list(result) if isinstance(result, Sequence) and not isinstance(result, str) else [result]
            if len(values) != len(self._returned):
                raise SimulatorError(
                    f"The simulator returned {len(values)} values, for {len(self._returned)} outputs "
                    f"({', '.join(self._returned)}).{_IF_A_FIELD * (len(self._returned) == 1)}"
                )
            result = dict(zip(self._returned, values, strict=True))
        if missing := [name for name in self.outputs if name not in result]:
            given = ", ".join(map(str, result.keys())) or "nothing"
            raise SimulatorError(f'The simulator returned no "{missing[0]}". It returned: {given}.')
        return {
            name: as_field(name, result[name], self._fields[name])
            if name in self._fields
            else _number(name, result[name])
            for name in self.outputs
        }


def random_seed(rng: random.Random | None = None) -> int:
    """Positive, and within 32 signed bits, which every program can read."""
    return (rng or random.SystemRandom()).randrange(1, 2**31)


def _is_constant(value: Any) -> bool:
    return is_finite(value) or isinstance(value, bool) or (isinstance(value, str) and "\0" not in value)


def _adapter_for(simulator: Any) -> Adapter | None:
    if simulator is None or (isinstance(simulator, Adapter) and not callable(simulator)):
        return simulator
    if not callable(simulator):
        raise DefinitionError(f"The simulator is a callable, an adapter such as Command, or None, not {simulator!r}.")
    return PythonFunction(simulator)


def _number(name: str, value: Any) -> float:
    if getattr(value, "size", None) == 1:
        value = math.nan if hasattr(value, "recordmask") and value.mask.any() else value.item()  # masked, it gives 0
    if not isinstance(value, numbers.Real):
        is_array = isinstance(value, list | tuple) or bool(getattr(value, "ndim", 0))
        raise SimulatorError(f'"{name}" is {repr(value)[:60]}, not a real number.{_IF_A_FIELD * is_array}')
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf  # type: ignore[operator]
