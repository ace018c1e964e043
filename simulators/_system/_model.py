"""One sub-model: a simulator, and the variables that it reads and produces.

A *field* is a variable that is an array, such as a series or a map. An input's *span* is its range or its choices.
"""

import copy
import math
import random
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from .._adapters import Adapter, ByPosition, Command, Digest, PythonFunction, digest_of, file_digest, sources_of
from .._errors import DefinitionError, SimulatorError
from .._expressions import Formula
from .._switches import checked_switch
from ._formulas import check_can_be_exact, check_names_in
from ._results import as_number, outputs_in, record_as_mapping
from ._use import check_further_use
from ._variables import (
    Choice,
    Span,
    Value,
    Variable,
    as_declared,
    as_field,
    checked_names,
    is_finite,
    natural,
    not_finite,
    on_declared_axes,
    plain,
    why_any_impossible,
    within_bounds,
)

# A format that changes a constant by more than this share of it was hardly meant to.
_MOST_ROUNDING_OF_A_CONSTANT = 0.01


class Model:
    """One simulator in a system, with the names of the variables that it reads and produces.

    Parameters
    ----------
    name
        The model's name, which appears in tables of runs, plots and messages.
    simulator
        What to run. It is a Python function, an adapter such as ``Command`` or ``UMBridge``, or ``None`` if you make
        the runs elsewhere. A function gets its inputs by keyword. It returns a number, a sequence in the order of
        ``outputs``, or a mapping from the outputs' names to their values. A ``Formula`` in its place makes the model
        exact, so that it takes no runs and adds no error.
    inputs
        The names of the variables that the model reads. Each is an input of the system or an output of another
        model. For a Python function, the default is the function's parameters. A parameter with a default value
        then counts only if the system has a variable of that name. For a formula, it is the names that the text reads.
    outputs
        The names of the variables that the model produces. At least one is required. For a formula, the default is
        each of its lines whose name does not start with an underscore.
    cost
        The cost of one run, in any unit that all the models share, such as core-hours. A campaign weighs the benefit
        of a run against its cost. By default a run costs 1. A cost of 0 marks cheap code, which is run in bulk,
        outside the budget, until its share of the error is negligible.
    timeout
        The longest that a run may take, in seconds from when the simulator starts. A run that takes longer is ended
        and counts as failed. By default there is no limit.
    isolate
        Whether each run gets a process and a folder of its own, which it does by default. Turn this off to run a
        cheap Python function inside the worker, with no folder, logs or timeout. A Python function with ``cost=0`` is
        always run in that way, unless it has a timeout.
    threads
        The number of threads that one run may use, which is 1 by default. It sets ``OMP_NUM_THREADS`` and the
        matching variables of MKL, OpenBLAS, numba and numexpr.
    resources
        The amount of each Dask resource that one run holds, such as 64 of ``memory``. The workers must be started
        with those resources. The local cluster ignores them. By default a run holds none.
    constants
        Further values that every run gets, by name. Each is a number, text or a boolean. By default there are none.
    seed
        For a stochastic simulator, the name of the argument or placeholder that takes its random seed. Each run gets
        a new whole number from 1 to 2147483647 under that name. By default the simulator gets no seed.
    cores
        The number of cores on one node that a run holds. For an MPI program, give its ranks times its threads. The
        default is ``threads``.
    parallel
        The most runs of this model that may be in progress at once, such as the number of licences that you have. By
        default there is no limit.
    exact
        Whether to turn a Python function into a formula, by following its arithmetic and its NumPy calls. It then
        takes no runs and adds no error, and settings of runs such as ``cost`` have no effect. By default a function
        is emulated.
    same_as
        The name of another model, whose simulator, runs and emulator this one shares. ``inputs`` and ``outputs`` are
        matched by position with that model's, and ``inputs`` defaults to that model's. Every other setting is that
        model's too. By default the model shares nothing.

    Attributes
    ----------
    adapter
        The adapter that makes the runs, or ``None`` if they are made elsewhere. A function is wrapped in a
        ``PythonFunction``. A formula has no adapter, and nor has a model with ``same_as``.
    formula
        The ``Formula`` of an exact model, and otherwise ``None``. With ``exact=True``, it is filled in only on a
        system's own copy of the model, which is in ``System.models``.
    optional
        The inputs that are a function's parameters with default values. A system drops any that it does not provide.

    Raises
    ------
    DefinitionError
        If a name or a setting cannot be used, or if the adapter refuses the model's variables.

    See Also
    --------
    System : Joins models by the names of their variables.

    Examples
    --------
    >>> from linkgasp import Model
    >>> def drag(speed, area, density):
    ...     return 0.5 * density * area * speed**2
    >>> model = Model("air", drag, outputs=["force"], constants={"density": 1.25})
    >>> model
    <Model air: speed, area -> force>
    >>> model.run({"speed": 10, "area": 2})
    {'speed': 10.0, 'area': 2.0, 'force': 125.0}
    """

    def __init__(
        self,
        name: str,
        simulator: Callable[..., Value] | Adapter | Formula | None = None,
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
        exact: bool = False,
        same_as: str | None = None,
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise DefinitionError(f"A model's name must be text that is not blank, not {name!r}.")
        self.name = name
        self.simulator = simulator
        self.seed = seed
        self.cost = cost
        self.timeout = timeout
        self.threads = threads
        self.cores = cores
        self.parallel = parallel
        self.same_as = same_as
        self.formula = simulator if isinstance(simulator, Formula) else None
        self.resources = dict(resources or {})
        self.constants = {key: plain(value) for key, value in (constants or {}).items()}
        self._spans: dict[str, Span] = {}
        self._fields: dict[str, Variable] = {}
        self._units: dict[str, str] = {}
        self._kinds: dict[str, Variable] = {}
        try:
            self.isolate = checked_switch("isolate", isolate)
            self.exact = checked_switch("exact", exact) or self.formula is not None
            self.adapter = _adapter_for(simulator)
            has_default = self.adapter.parameters() if isinstance(self.adapter, PythonFunction) else {}
            if self.formula is not None:
                has_default = dict.fromkeys(self.formula.inputs, False)
                outputs = checked_names(outputs) or self.formula.outputs
            implied = [key for key in has_default if key not in self.constants and key != seed]
            self.inputs = checked_names(implied if inputs is None else inputs)
            self.optional = tuple(key for key in implied if has_default[key]) if inputs is None else ()
            self.outputs = checked_names(outputs)
            if same_as is not None:
                check_further_use(name, same_as, self._own_settings())
            if self.exact:
                check_can_be_exact(self.formula or self.adapter, seed)
            if self.formula is not None:
                check_names_in(self.formula, self.inputs, self.outputs, self.constants)
            self._check_names()
            self._check_settings()
            self._check_adapter()
        except DefinitionError as error:
            raise DefinitionError(f'Model "{name}": {error}') from None
        if self.exact:
            self.cost = None  # It has no runs to pay for.
        # A copy may drop variables, but an adapter that goes by position still needs them all, in their first order.
        self._all_inputs = self.inputs
        self._all_outputs = self.outputs

    @property
    def _seeds(self) -> tuple[str, ...]:
        return () if self.seed is None else (self.seed,)

    @property
    def fields(self) -> dict[str, Sequence[str]]:
        """The dimensions of each field (a series or a map) that the model reads or produces.

        It is filled in only on a system's own copy of the model, which is in ``System.models``.
        """
        return {name: variable.dims for name, variable in self._fields.items()}

    @property
    def free(self) -> bool:
        """Whether the model has ``cost=0``, so that its runs are made outside the budget."""
        return self.cost == 0

    def _own_settings(self) -> list[str]:
        """The arguments that say what to run and how, of those that differ from their defaults."""
        is_given = {
            "simulator": self.simulator is not None,
            "exact": self.exact,
            "cost": self.cost is not None,
            "timeout": self.timeout is not None,
            "isolate": not self.isolate,
            "threads": self.threads != 1,
            "resources": bool(self.resources),
            "constants": bool(self.constants),
            "seed": self.seed is not None,
            "cores": self.cores is not None,
            "parallel": self.parallel is not None,
        }
        return [key for key in is_given if is_given[key]]

    def _check_names(self) -> None:
        """Require inputs and outputs, and that no input or seed has a second role."""
        required = {"outputs": self.outputs} if self.same_as else {"inputs": self.inputs, "outputs": self.outputs}
        for role, names in required.items():
            if not names:
                raise DefinitionError(f'It has no {role}. List them, as in {role}=["name"].')
        others = {*self.outputs, *self.constants}
        for name in self.inputs:
            if name in others:
                raise DefinitionError(f'"{name}" is an input, so it cannot be an output or a constant too. Rename one.')
        if self.seed is None:
            return
        if not isinstance(self.seed, str):
            raise DefinitionError(
                f'seed is the name by which the simulator gets its random seed, such as "seed", so it cannot be '
                f"{self.seed!r}. To make a campaign repeatable, set the campaign's own seed."
            )
        checked_names(self.seed)
        if self.seed in self.inputs or self.seed in others:
            raise DefinitionError(
                f'"{self.seed}" is its seed, so it cannot be an input, an output or a constant too. '
                "Remove it from those, or give the seed another name."
            )

    def _check_settings(self) -> None:
        if self.cost is not None and not (is_finite(self.cost) and self.cost >= 0):
            raise DefinitionError(f"cost must be a positive number, or 0 for cheap code, not {self.cost!r}.")
        for key, amount in {"timeout": self.timeout, **self.resources}.items():
            if amount is not None and not (is_finite(amount) and amount > 0):
                raise DefinitionError(f"{key} must be a positive number, not {amount!r}.")
        for name, value in self.constants.items():
            if not _is_constant(value):
                remedy = ' Write a list as a line of the formula, as in _weights="[1, 2, 3]".' if self.formula else ""
                raise DefinitionError(
                    f'The constant "{name}" must be a finite number, a boolean, or text with no NUL character.{remedy}'
                )
        _check_count("threads", self.threads)
        if self.cores is not None:
            _check_count("cores", self.cores)
        if self.parallel is not None:
            _check_count("parallel", self.parallel)
        if self.timeout and not self.isolate and not self.exact:
            raise DefinitionError(
                "A timeout cannot be enforced when isolate is off, because a run then has no process of its own. "
                "Remove the timeout, or turn isolate on."
            )

    def _check_adapter(self) -> None:
        """Let the adapter refuse names or constants that it cannot serve."""
        check = getattr(self.adapter, "check", None)
        if check:
            check((*self.inputs, *self.constants, *self._seeds), self.outputs)
        self._check_text([name for name, value in self.constants.items() if isinstance(value, str)])
        self._warn_of_rounded_constants()

    def _warn_of_rounded_constants(self) -> None:
        """An input is recorded as it was sent, but a constant as it was given."""
        if not (self.constants and isinstance(self.adapter, Command)):
            return
        rounding = self.adapter.rounding(list(self.constants))
        for name, sent in (rounding(self.constants) if rounding else {}).items():
            given = self.constants[name]
            if sent != given and not math.isclose(sent, given, rel_tol=_MOST_ROUNDING_OF_A_CONSTANT):
                warnings.warn(
                    f'Model "{self.name}": the constant "{name}" is {given!r}, and its format sends it as {sent!r}. '
                    f"Give the format more digits, or write {{{name}}}.",
                    stacklevel=4,  # which is the line that made the Model
                )

    def _check_text(self, names: list[str]) -> None:
        """Let the adapter refuse these variables, whose values are text."""
        check_text = getattr(self.adapter, "check_text", None)
        if names and check_text:
            check_text(names)

    def take(
        self,
        spans: Mapping[str, Span],
        fields: Mapping[str, Variable] | None = None,
        units: Mapping[str, str] | None = None,
        kinds: Mapping[str, Variable] | None = None,
    ) -> None:
        """Tell the model how a system declares its variables.

        ``System`` calls this on its own copy of each model, so you do not need to. It changes the model in place.

        Parameters
        ----------
        spans
            The ``Input`` or ``Choice`` of each of the system's inputs that the model reads.
        fields
            The ``Variable`` of each field that the model reads or produces. By default there are none.
        units
            The declared unit of each output. By default there are none.
        kinds
            The ``Variable`` of each bounded number, count, class or angle that the model reads or produces. By default
            there are none.
        """
        self._spans = dict(spans)
        self._units = dict(units or {})
        self._kinds = dict(kinds or {})
        # A simulator still returns a field that a cut has dropped, but a formula calculates only its outputs.
        self._fields = ({} if self.exact else self._fields) | dict(fields or {})
        try:
            with_fields = getattr(self.adapter, "with_fields", None)
            if with_fields:
                self.adapter = with_fields(self.fields)
            self._check_text([name for name, span in spans.items() if isinstance(span, Choice) and span.is_text])
            classes = {name: variable.choices for name, variable in self._kinds.items() if variable.choices}
            self._check_text([name for name in self.inputs if name in classes and isinstance(classes[name][0], str)])
            with_classes = getattr(self.adapter, "with_classes", None)
            if with_classes:
                self.adapter = with_classes({name: classes[name] for name in self.outputs if name in classes})
        except DefinitionError as error:
            raise DefinitionError(f'Model "{self.name}": {error}') from None

    def __repr__(self) -> str:
        return f"<Model {self._summary()}>"

    def _summary(self) -> str:
        """The model's name and variables on one line, with its kind unless it is an ordinary simulator."""
        line = f"{self.name}: {', '.join(self.inputs) or '...'} -> {', '.join(self.outputs)}"
        if self.same_as:
            return f"{line} (same as {self.same_as})"
        if self.exact:
            return f"{line} (exact)"
        return f"{line} (free)" if self.free else line

    def _as_function(self) -> "Model":
        """A copy of a model with `exact=True` as it was before its function was traced."""
        model = copy.copy(self)
        model.formula = None
        model.adapter = _adapter_for(self.simulator)
        return model

    def _reading(self, inputs: Sequence[str]) -> "Model":
        """A copy of the model with these inputs."""
        model = copy.copy(self)
        model.inputs = model._all_inputs = tuple(inputs)
        return model

    def without(self, variables: Iterable[str], constants: Mapping[str, float] | None = None) -> "Model":
        """Return a copy of the model that neither reads nor produces some variables.

        Parameters
        ----------
        variables
            The names of the inputs and outputs to drop.
        constants
            Further constants for the copy, such as a fixed value for a dropped input. By default there are none.

        Returns
        -------
        Model
            The copy, which runs the same simulator.
        """
        dropped = set(variables)
        model = copy.copy(self)
        model.inputs = tuple(name for name in self.inputs if name not in dropped)
        model.outputs = tuple(name for name in self.outputs if name not in dropped)
        model.constants = self.constants | dict(constants or {})
        return model

    def pinned(self) -> "Model":
        """Return a copy of the model that is protected from later edits of its files, as far as its adapter allows.

        A campaign makes such a copy when it starts running. ``sources`` lists the files that can still affect it.

        Returns
        -------
        Model
            The copy. That of a ``Command``, for example, has already read its templates.
        """
        model = copy.copy(self)
        pinned = getattr(self.adapter, "pinned", None)
        if pinned:
            model.adapter = pinned()
        return model

    def sources(self) -> dict[Path, str | None]:
        """List the files that decide the simulator's results.

        Returns
        -------
        dict
            For each path, the digest (a hash) of the file's contents, or ``None`` if the file cannot be read.
        """
        return {path: file_digest(path) for path in sources_of(self.adapter)} if self.adapter else {}

    def identity(self) -> object:
        """Return what represents this model in the digest of another simulator that calls it.

        This is for people who write adapters.

        Returns
        -------
        list
            The adapter, the names of the inputs and of the outputs, the constants and the name of the seed.
        """
        return [
            self.formula.lines if self.formula else self.adapter,
            self._all_inputs,
            self._all_outputs,
            self.constants,
            self.seed,
        ]

    def digest(self) -> str | None:
        """Return a hash that changes when the simulator's code, arguments or files change.

        Returns
        -------
        str or None
            The digest, or ``None`` if the model has no simulator.
        """
        return digest_of(self.adapter) if self.adapter else None

    def recorded_digest(self, names: Mapping[str, str] | None = None) -> str | None:
        """Return the digest as a campaign records it with each run.

        It adds the order of the inputs and outputs to ``digest``, because some simulators pass values by position.

        Parameters
        ----------
        names
            Other names to use for the variables, such as those that they had before a renaming. By default they
            keep their present names.

        Returns
        -------
        str or None
            The result of ``digest``, followed by further parts. It is ``None`` if the model has no simulator.
        """
        code = self.digest()
        names = names or {}
        inputs = [names.get(name, name) for name in self.inputs_by_position()]
        outputs = [names.get(name, name) for name in self._all_outputs]
        return str(Digest.of(code, inputs=inputs, outputs=outputs)) if code else None

    def inputs_by_position(self) -> tuple[str, ...]:
        """Return the names of the values that the simulator gets, if their order can affect its results.

        Returns
        -------
        tuple of str
            The inputs, the constants and the seed, in the order sent. It is empty if the simulator reads them by name.
        """
        takes_by_name = getattr(self.adapter, "takes_inputs_by_name", None)
        return () if self.adapter is None or (takes_by_name and takes_by_name()) else self._names_sent()

    def _names_sent(self) -> tuple[str, ...]:
        given = {*self.inputs, *self.constants, *self._seeds}
        return tuple(
            name for name in dict.fromkeys([*self._all_inputs, *self.constants, *self._seeds]) if name in given
        )

    def rounding(self) -> Callable[[Mapping[str, Value]], dict[str, Value]] | None:
        """Return a function that gives the inputs as the simulator would really get them.

        A placeholder such as ``{x:.3f}`` rounds its value, and a campaign records the rounded value.

        Returns
        -------
        callable or None
            A function from a mapping of inputs to the values sent, or ``None`` if the values are sent unchanged.
        """
        rounding = getattr(self.adapter, "rounding", None)
        return rounding(self.inputs) if rounding else None

    def run(self, inputs: Mapping[str, Value], folder: Path | None = None) -> dict[str, Value]:
        """Run the simulator once, from this process.

        Use this to try a model by hand. The run is not recorded, and ``timeout`` does not apply.

        Parameters
        ----------
        inputs
            The value of each input, by name. A stochastic model also takes its seed from here, and gets a random
            seed if there is none.
        folder
            The folder in which a program runs. By default it is a temporary folder, which is then deleted.

        Returns
        -------
        dict
            The inputs as they were really sent, and the outputs, by name.

        Raises
        ------
        SimulatorError
            If there is no simulator, if a program fails, if a formula is undefined, or if an output is missing or not
            finite. An exception from a Python function is passed on unchanged.
        """
        if self.formula is not None:
            return self._calculate(self.formula, inputs)
        if self.same_as:
            raise SimulatorError(
                f'Model "{self.name}" is the same as "{self.same_as}", and has no simulator of its own. '
                f'Run "{self.same_as}", or evaluate the system.'
            )
        if self.adapter is None:
            raise SimulatorError(
                f'Model "{self.name}" has no simulator, so linkgasp cannot run it. '
                "Give it one, or add its runs to a campaign with import, or with ask and tell."
            )
        if folder is None and not isinstance(self.adapter, PythonFunction):
            with tempfile.TemporaryDirectory(prefix="linkgasp-") as scratch:
                return self.run(inputs, Path(scratch))
        sent = {name: self._as_sent(name, inputs[name]) for name in self.inputs}
        seeds = {name: int(inputs.get(name, random_seed())) for name in self._seeds}
        given = sent | self.constants | seeds
        ordered = {name: given[name] for name in self._names_sent()}
        result = self.adapter.run(ordered, self._all_outputs, folder or Path())
        values = sent | self._reported_inputs(result, sent) | self.read(result)
        for name, value in values.items():
            fault = not_finite(name, value)
            if fault:
                raise SimulatorError(fault)
        return ByPosition(values) if _is_by_position(result, self._all_outputs, self.outputs) else values

    def _calculate(self, formula: Formula, inputs: Mapping[str, Value]) -> dict[str, Value]:
        """The inputs, and the outputs that the formula gives for them."""
        sent = {name: self._as_sent(name, inputs[name]) for name in self.inputs}
        result = formula.evaluate(sent, outputs=self.outputs, dims=self.fields, constants=self.constants)
        return sent | self.read(result)

    def _as_sent(self, name: str, value: Value) -> Value:
        """An input as the adapter gets it. A field is a copy, with coordinates only if the adapter asks for fields."""
        if name not in self._fields:
            value = natural(name, self._spans.get(name), value)
            self._require_possible(name, value)
            return as_declared(self._kinds.get(name), value)
        variable = self._fields[name]
        field = as_field(name, value, variable)
        self._require_possible(name, field)
        field = within_bounds(variable, field)  # which it can have passed only by rounding
        if not hasattr(self.adapter, "with_fields"):
            return getattr(field, "values", field)
        return on_declared_axes(field, variable)

    def _require_possible(self, name: str, value: Value) -> None:
        fault = why_any_impossible(name, self._kinds.get(name), value)
        if fault:
            raise SimulatorError(f"{fault} No model is sent such a value.")

    def _reported_inputs(self, result: object, sent: Mapping[str, Value]) -> dict[str, Value]:
        """The inputs, other than fields, for which the result says that another value was really used."""
        if not isinstance(result, Mapping):
            return {}
        reported = {}
        for name, value in sent.items():
            if name not in self._fields and name in result and result[name] is not value:
                used = result[name] if isinstance(value, str | bool) else as_number(name, result[name])
                reported[name] = as_declared(self._kinds.get(name), natural(name, self._spans.get(name), used))
        return reported

    def read(self, result: Value) -> dict[str, Value]:
        """Pick the model's outputs out of a value that its simulator returned.

        Parameters
        ----------
        result
            A number, a sequence in the order of the outputs, a mapping, or a record such as a named tuple.

        Returns
        -------
        dict
            Each output by name. A number is a ``float``, a class is as it was listed, and a field is an array or a
            DataArray.

        Raises
        ------
        SimulatorError
            If an output is missing, is not a real number, or has the wrong shape.
        """
        return outputs_in(
            result,
            returned=self._all_outputs,
            wanted=self.outputs,
            fields=self._fields,
            units=self._units,
            kinds=self._kinds,
        )

    def reread(self, outputs: Sequence[str], folder: Path) -> dict[str, Value]:
        """Read outputs from the files that an earlier run left, without running the simulator again.

        Parameters
        ----------
        outputs
            The names of the outputs to read.
        folder
            The folder of the earlier run.

        Returns
        -------
        dict
            Each of those outputs, by name.

        Raises
        ------
        SimulatorError
            If the simulator leaves no files, or if the outputs are not in them.
        """
        reread = getattr(self.adapter, "reread", None)
        if not reread:
            raise SimulatorError(f'Model "{self.name}" leaves no files that can be read again.')
        return outputs_in(
            reread(outputs, folder),
            returned=outputs,
            wanted=outputs,
            fields=self._fields,
            units=self._units,
            kinds=self._kinds,
        )


def random_seed(rng: random.Random | None = None) -> int:
    """A seed that is positive and within 32 signed bits, so that every program can read it."""
    return (rng or random.SystemRandom()).randrange(1, 2**31)


def _is_by_position(result: Value, returned: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether the outputs in a simulator's result are told apart only by their order."""
    if len(returned) == 1:
        return False
    return isinstance(result, ByPosition) or not hasattr(record_as_mapping(result, returned, wanted), "keys")


def _is_constant(value: object) -> bool:
    return is_finite(value) or isinstance(value, bool) or (isinstance(value, str) and "\0" not in value)


def _check_count(key: str, count: object) -> None:
    if not isinstance(count, int) or count < 1:
        raise DefinitionError(f"{key} must be a whole number of at least 1, not {count!r}.")


def _adapter_for(simulator: object) -> Adapter | None:
    if simulator is None or isinstance(simulator, Formula):
        return None
    if callable(simulator):
        return PythonFunction(simulator)
    if not isinstance(simulator, Adapter):
        raise DefinitionError(
            f"The simulator must be a callable, an adapter such as Command, a Formula or None, not {simulator!r}."
        )
    return simulator
