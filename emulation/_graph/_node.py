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
from numpy.typing import ArrayLike, NDArray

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
    LatentField,
    LatentOutput,
    NodeFormula,
    Outlier,
    OutputModel,
    Part,
    SuccessModel,
    Training,
    UnitNoise,
    better_scale,
    check_latent_field,
    exact_outputs,
    is_latent_field,
    kind_declared,
    outliers_of,
    usable_runs,
)
from .._variables import LINEAR, Encoding
from ._failed_runs import fitted_success
from ._kinds import NodeKind, kind_of
from ._matching import matched_names, matched_outputs
from ._points import Table

# The settings that a node keeps for fitting again. The trend is not among them, since a GaSP knows its own.
_KEPT_SETTINGS = ("kernel", "form", "nugget", "prior", "ranges")

# A search for outliers takes several fits, so only this many of a field's leading components are searched.
_COMPONENTS_SEARCHED = 3


@dataclass(frozen=True, eq=False)
class Node:
    """The emulator of one model: a fitted Gaussian process (GP) for each variable that the model produces.

    ``Node.fit`` makes a node from a table of runs, and ``LinkedGaSP`` links nodes into the emulator of a system. Use
    this constructor to wrap GPs that you have fitted yourself. A node never changes once it is made.

    The GPs work on *columns*. A number has one column, on its scale. A choice has columns of zeros and ones. A field
    ``T`` has a column for each of its leading principal components, called ``"T[0]"``, ``"T[1]"`` and so on.

    Parameters
    ----------
    name
        The model's name.
    inputs
        The variables that the model reads, in the order of the GPs' columns.
    outputs
        The GP of each variable that the model produces, by name: a ``GaSP``, or a ``FieldGaSP`` for a field.
    logged
        The inputs that are on a log scale. This is short for giving each an ``Encoding("log")``. The default is none.
    unfitted
        For each output that has no GP, the reason. The default is none.
    encodings
        The ``Encoding`` of each input or output: its scale, unit and kind. The default is a linear scale.
    settings
        The keywords of ``GaSP.fit`` that the GPs were fitted with, which ``refit`` and ``outliers`` use again.
        Only ``kernel``, ``form``, ``nugget``, ``prior`` and ``ranges`` are kept. The default is none.
    readings
        The ``Components`` through which the model reads each field among its inputs. The default is none.
    same_as
        For a further use of a simulator, which ``at`` makes, that simulator's name. The default is none.
    own_names
        For a further use, the simulator's own name for each output. The default is none.
    success
        What the runs say of where the simulator fails, which ``fit`` learns from its ``failures``. The default is
        none, for a simulator that has never failed.
    classes
        For each input that is an emulated class, its choices in their maker's order. ``LinkedGaSP`` fills this in.

    Examples
    --------
    >>> import numpy as np
    >>> from linkgasp import GaSP, Node
    >>> x = np.linspace(0, 1, 9)
    >>> node = Node("f", ["x"], {"y": GaSP.fit(x, x**2)})
    >>> node.inputs, list(node.outputs)
    (('x',), ['y'])
    """

    name: str
    inputs: Sequence[str]
    outputs: Mapping[str, OutputModel]
    logged: Sequence[str] = field(default=(), kw_only=True)
    unfitted: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    encodings: Mapping[str, Encoding] = field(default_factory=dict, kw_only=True)
    settings: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    readings: Mapping[str, Components] = field(default_factory=dict, kw_only=True)
    same_as: str | None = field(default=None, kw_only=True)
    own_names: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    classes: Mapping[str, Sequence[Any]] = field(default_factory=dict, kw_only=True)
    success: SuccessModel | None = field(default=None, kw_only=True, repr=False)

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
        normalise("outputs", {output: self._with_label(output) for output in self.outputs})

    def _with_label(self, output: str) -> OutputModel:
        """Return an output's model, which for one with regimes refers to this node's model of their label."""
        model = self.outputs[output]
        if not isinstance(model, LatentOutput | LatentField):
            return model
        label = self._label_of(output, self.outputs)
        return model if label is model.label else replace(model, label=label)

    def _label_of(self, output: str, models: Mapping[str, OutputModel]) -> LatentOutput | None:
        """Return the model of the class that labels an output's regimes, if it has any."""
        regime = self.encodings[output].regime
        if not regime:
            return None
        label = models.get(regime)
        if not isinstance(label, LatentOutput) or not label.kind.choices:
            raise EmulationError(
                f'"{output}" has the regime "{regime}", but model "{self.name}" emulates no class of that name. '
                "Make it one of the model's outputs, with choices."
            )
        return label

    def _complete_encodings(self) -> dict[str, Encoding]:
        """Give every variable an encoding, with the scale that `logged` asks for and each field's dimensions."""
        grids = {name: reading.grid for name, reading in self.readings.items()}
        grids |= {name: model.grid for name, model in self.fields.items()}
        of_kinds = {name: model.kind.encoding for name, model in self.latent_outputs.items()}
        of_kinds |= {name: model.encoding for name, model in self.latent_fields.items()}
        grids |= {name: model.grid for name, model in self.latent_fields.items()}
        encodings = {}
        for name in (*self.inputs, *self.outputs, *self.unfitted):
            encoding = self.encodings.get(name, of_kinds.get(name, LINEAR))
            if name in self.logged and name in self.inputs:
                encoding = replace(encoding, scale="log")
            if name in grids:
                encoding = replace(encoding, dims=grids[name].dims)
            encodings[name] = encoding
        return encodings

    def _check_outputs(self) -> None:
        if self.success and not (isinstance(self.success, SuccessModel) and self.success.x.shape[1] == len(self.names)):
            raise EmulationError(
                f'The success of model "{self.name}" must come from a node with the same inputs. '
                "To learn it, give Node.fit the failures."
            )
        for output, model in self.outputs.items():
            count = len(PREDICT.of(model, output).names)
            if count != len(self.names):
                raise EmulationError(
                    f'Model "{self.name}" reads {len(self.names)} inputs, but the GaSP for "{output}" has {count}. '
                    "Fit that GaSP with one column for each of the model's inputs."
                )

    @cached_property
    def kind(self) -> NodeKind:
        """What the node can do, for writers of rules and plots.

        ``kind.has_runs`` says whether it is fitted to runs, and so has errors of its own. ``kind.normal`` says whether
        every one of its outputs is taken as normal on its scale. Both are false for a formula.
        """
        return kind_of(self.inputs, self.outputs, self.readings)

    # Its uses.

    @property
    def simulator(self) -> str:
        """The name of the node whose runs and GPs these are. It is this node's own name, unless ``at`` made it."""
        return self.same_as or self.name

    def at(self, name: str, inputs: Sequence[str], outputs: Sequence[str] | Mapping[str, str]) -> "Node":
        """Use the same fitted GPs at another place in a graph.

        Give ``LinkedGaSP`` this node and the new one. It then allows for the correlation between the GPs' errors at
        their several uses, and saves the runs once. A simulator's noise is independent from use to use.

        Parameters
        ----------
        name
            The name of the new use.
        inputs
            The variables that it reads, matched by position with this node's. Each keeps the scale of its match.
        outputs
            The variables that it produces, matched by position with this node's ``outputs``. Or give a mapping from
            this node's names to the new ones, which you must if only some outputs could be fitted.

        Returns
        -------
        Node
            The node of the new use. Its ``simulator`` is the same as this node's.

        Raises
        ------
        EmulationError
            If the names do not match this node's one for one, or if an output is not emulated by GPs.

        Examples
        --------
        >>> import numpy as np
        >>> from linkgasp import LinkedGaSP, Node
        >>> x = np.linspace(0, 1, 9)
        >>> first = Node.fit("first", {"x": x, "w": x**2}, ["x"], ["w"])
        >>> second = first.at("second", ["w"], ["y"])
        >>> second.simulator, round(LinkedGaSP([first, second]).predict({"x": 0.8}).y.item(), 2)
        ('first', 0.41)
        """
        if not self.kind.has_runs or not all(isinstance(part, GaSP | UnitNoise) for part in self.all_parts.values()):
            raise EmulationError(
                f'Model "{name}" cannot be the same as "{self.name}", which is not emulated by Gaussian processes. '
                "Give it a node of its own."
            )
        if self.latent_fields:
            raise EmulationError(
                f'Model "{name}" cannot be the same as "{self.name}", whose field "{next(iter(self.latent_fields))}" '
                "has bounds or a regime. Give it a node of its own, or leave those out."
            )
        new_inputs = matched_names(name, self.name, "inputs", self.inputs, as_texts("inputs", inputs))
        new_outputs = matched_outputs(name, self.name, list(self.outputs), list(self.unfitted), outputs)
        encodings = {new: self.encodings[old] for old, new in (*new_inputs.items(), *new_outputs.items())}
        for new in new_outputs.values():
            encodings[new] = replace(encodings[new], regime=new_outputs.get(encodings[new].regime or ""))
        return replace(
            self,
            name=name,
            inputs=list(new_inputs.values()),
            outputs={new_outputs[old]: model for old, model in self.outputs.items()},
            logged=(),
            unfitted={new_outputs[old]: reason for old, reason in self.unfitted.items()},
            encodings=encodings,
            readings={new: self.readings[old] for old, new in new_inputs.items() if old in self.readings},
            same_as=None if name == self.simulator else self.simulator,
            own_names={new: self.own_names.get(old, old) for old, new in new_outputs.items()},
        )

    # Its inputs.

    def columns_of(self, name: str) -> list[str]:
        """Name the GPs' columns that hold one input.

        This is for people who write rules or plots.

        Parameters
        ----------
        name
            The input's name.

        Returns
        -------
        list of str
            The names of its columns. A field that is not in ``readings`` has one column, which the caller must supply.
        """
        if not self.encodings[name].dims:
            return self.encodings[name].columns(name)
        count = len(self.readings[name]) if name in self.readings else 1
        return [f"{name}[{k}]" for k in range(count)]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the GPs' columns, in order."""
        return tuple(column for name in self.inputs for column in self.columns_of(name))

    @cached_property
    def sources(self) -> tuple[str, ...]:
        """The variable that each column comes from, for writers of rules.

        For a field, this is the principal component, such as ``"T[0]"``.
        """
        sources = []
        for name in self.inputs:
            columns = self.columns_of(name)
            sources += columns if self.encodings[name].dims else [name] * len(columns)
        return tuple(sources)

    @cached_property
    def reads(self) -> tuple[str, ...]:
        """The inputs, with each field replaced by its principal components, for writers of rules."""
        return tuple(dict.fromkeys(self.sources))

    def columns(self, values: Table, encoded: Container[str] = ()) -> Array:
        """Turn the model's inputs into the matrix that its GPs take.

        Parameters
        ----------
        values
            The values of each input at ``n`` points, by name and in natural units. A field is given either whole or by
            its columns, such as ``"T[0]"``.
        encoded
            The names of any inputs whose values are on their scales already, or for one of the ``classes`` are
            positions. The default is none.

        Returns
        -------
        numpy.ndarray
            Shape ``(n, p)``, with the columns in the order of ``names``.
        """
        columns = []
        for name in self.inputs:
            encoding = self.encodings[name]
            if name in self.classes and name in encoded:
                columns.append(self.columns_from(name, values[name]))
                continue
            if not encoding.dims:
                is_column = name in encoded and not encoding.period  # an angle on its scale is still one number
                columns.append(values[name] if is_column else encoding.encode(values[name], name))
                continue
            column_names = self.columns_of(name)
            if column_names[0] in values:
                columns += [values[column] for column in column_names]
            else:
                columns.append(self.readings[name].scores(encoding.encode(self._cells(name, values), name)))
        return np.column_stack(columns)

    def columns_from(self, name: str, encoded: ArrayLike) -> Array:
        """Turn an emulated input, as the graph passes it on, into the GPs' columns.

        This is for people who write rules or plots.

        Parameters
        ----------
        name
            The name of an input that is not a field, or of a field's principal component.
        encoded
            Its values on its scale, in any shape. For one of the ``classes`` they are positions, and are rounded.

        Returns
        -------
        numpy.ndarray
            The same shape, with a further last axis for the input's columns.
        """
        values = np.asarray(encoded)
        if name not in self.classes:
            return values[..., None]
        choices = np.array(self.classes[name], dtype=object)
        table = self.encodings[name].encode(choices, name).reshape(len(choices), -1)
        return table[np.rint(np.nan_to_num(values)).astype(int)]

    def admits(self, values: Table) -> NDArray[np.bool_]:
        """Test at which points the model's inputs can be put on their scales.

        This is for people who write rules. A log scale, for example, cannot take zero.

        Parameters
        ----------
        values
            The values of each input at ``n`` points, by name and in natural units.

        Returns
        -------
        numpy.ndarray
            Booleans of shape ``(n,)``, which are true where every input is valid.
        """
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
        return self.kind.grid_read(name).cells(values[name], f'Input "{name}"')

    def lined_up(self, runs: Table, outputs: Sequence[str] = ()) -> dict[str, Any]:
        """Align the columns of a table of runs by their labels, and check their units.

        ``Node.fit`` does this for you. It is for people who fit a node's GPs themselves.

        Parameters
        ----------
        runs
            A mapping of arrays, a DataFrame or a Dataset.
        outputs
            The outputs to include beside the model's inputs. The default is none.

        Returns
        -------
        dict
            The values of each of these variables that ``runs`` has, with the runs in one order along the first axis.
        """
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
        """Order the values of each choice as they first appear in some runs.

        ``Node.fit`` does this for you. It changes the meaning of the columns, so the node must have no GP yet.

        Parameters
        ----------
        runs
            The values of each input, by name.

        Returns
        -------
        Node
            A new node with reordered encodings.
        """
        ordered = {name: self.encodings[name].ordered_as(runs[name]) for name in self.inputs if name in self.reads}
        return replace(self, encodings={**self.encodings, **ordered})

    def terms(self, trend: Any) -> Any:
        """Rewrite a trend in terms of the GPs' columns.

        ``Node.fit`` does this for you. It is for people who fit a node's GPs themselves.

        Parameters
        ----------
        trend
            A trend as ``GaSP.fit`` takes it, which may also name a choice or a field.

        Returns
        -------
        trend
            The same trend, with the bare name of each choice or field replaced by the names of all its columns.
        """
        terms = [trend] if isinstance(trend, str) or callable(trend) else trend
        several_columns = {name: self.columns_of(name) for name in self.inputs if name not in self.names}
        if not several_columns or not isinstance(terms, list | tuple):
            return trend
        return [column for term in terms for column in several_columns.get(term, [term])]

    # Its outputs.

    @property
    def fields(self) -> dict[str, FieldModel]:
        """The emulator of each output that is a field, by name."""
        return {name: model for name, model in self.outputs.items() if CELLS.offered_by(model)}

    @property
    def latent_outputs(self) -> dict[str, LatentOutput]:
        """The emulator of each output that is read off latent GPs, such as one with bounds, by name."""
        return {name: model for name, model in self.outputs.items() if isinstance(model, LatentOutput)}

    @property
    def latent_fields(self) -> dict[str, LatentField]:
        """The emulator of each field that has bounds or a regime, by name. These are not among ``fields``."""
        return {name: model for name, model in self.outputs.items() if isinstance(model, LatentField)}

    def is_normal(self, output: str) -> bool:
        """Say whether an output is taken as normal on its scale.

        This is for people who write rules or plots.

        Parameters
        ----------
        output
            The output's name.

        Returns
        -------
        bool
            False for the output of a formula, and for one of the ``latent_outputs`` or ``latent_fields``. Such an
            output is propagated with a ``spread``.
        """
        return self.kind.has_runs and output not in self.latent_outputs and output not in self.latent_fields

    @property
    def grids(self) -> dict[str, Grid]:
        """The grid of each output that is a field, by name, whether it is emulated or comes from a formula."""
        return {name: model.grid for name, model in self.outputs.items() if model.grid}

    def parts(self, output: str) -> dict[str, Part]:
        """Get the pieces in which an output passes from model to model.

        This is for people who write rules or plots.

        Parameters
        ----------
        output
            The output's name.

        Returns
        -------
        dict
            The emulator of each piece, by name. A scalar has one piece, under its own name. A field ``T`` has one for
            each leading principal component, such as ``"T[0]"``, and ``"T[rest]"`` for anything that those leave.
            One of the ``latent_outputs`` has a piece for each of its latent GPs, such as ``"spill[latent]"``.
        """
        return dict(self.outputs[output].parts(output))

    @cached_property
    def all_parts(self) -> dict[str, Part]:
        """The ``parts`` of all the outputs together, by name, for writers of rules and plots."""
        parts: dict[str, Part] = {}
        for output in self.outputs:
            parts |= {name: PROPAGATE.of(part, name) for name, part in self.parts(output).items()}
        return parts

    @cached_property
    def gasps(self) -> dict[str, GaSP]:
        """The entries of ``all_parts`` that are a ``GaSP``, for code that shows or tunes their kernels."""
        return {name: part for name, part in self.all_parts.items() if isinstance(part, GaSP)}

    @cached_property
    def noisy(self) -> set[str]:
        """The names of the ``parts`` whose nugget is the simulator's own noise.

        In a model that reads a field, a nugget may instead cover what the principal components leave out of that field.
        That is an error of the emulator, so it counts as noise only if replicate runs disagree.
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
        """Pretend that further runs have returned the node's own predictions (the "kriging believer").

        Rules use this to keep a new run away from the runs that are still in progress.

        Parameters
        ----------
        values
            The inputs of those runs, by name and in natural units.

        Returns
        -------
        Node
            A node with the same means, and with less variance around those inputs.
        """
        x = self.columns(self.lined_up(values))
        if not len(x):
            return self
        return replace(self, outputs={name: model.expecting(x) for name, model in self.outputs.items()})

    # Formulas.

    @classmethod
    def exact(
        cls,
        name: str,
        lines: Mapping[str, str],
        *,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        constants: Mapping[str, Any] | None = None,
        encodings: Mapping[str, Encoding] | None = None,
        coords: Mapping[str, Any] | None = None,
    ) -> "Node":
        """Make the node of a model that is a formula, which needs no runs and adds no error of its own.

        The uncertainty of the variables that it reads passes through it. "Formulas" in the method pages says how.

        Parameters
        ----------
        name
            The model's name.
        lines
            The text of each value that it works out, by name and in order. A line may read earlier lines, and sees
            natural values, whatever their scales. A ``Formula`` is accepted too.
        inputs
            The variables that it reads. The default is the names that it neither works out nor has as constants.
        outputs
            The lines that other models and users can read. The default is all but those whose names begin with an
            underscore. An output may be a field, which a GP reads through its ``readings``.
        constants
            Fixed values, by name. The default is none.
        encodings
            The ``Encoding`` of any input or output. A model that reads an output takes it as normal on that scale. The
            default is a linear scale. ``LinkedGaSP`` supplies the encodings of what other models produce.
        coords
            The labels along any dimension of a field that it makes. The default is those of the fields that share that
            dimension.

        Returns
        -------
        Node
            The formula's node.

        Raises
        ------
        EmulationError
            If a line cannot be read, or uses a name that is not among ``inputs``.

        Examples
        --------
        >>> import numpy as np
        >>> from linkgasp import LinkedGaSP, Node
        >>> x = np.linspace(0, 1, 9)
        >>> river = Node.fit("river", {"x": x, "level": 2 * x**2}, ["x"], ["level"])
        >>> loss = Node.exact("loss", {"damage": "value * max(0, level - 1)"})
        >>> LinkedGaSP([river, loss]).predict({"x": [0.5, 0.9], "value": 10}).damage.values.round(1).tolist()
        [0.0, 6.2]
        """
        formula = NodeFormula.checked(name, lines, inputs, outputs, constants, encodings, coords)
        return cls(name, formula.inputs, exact_outputs(formula), encodings=formula.encodings)

    @property
    def formula(self) -> NodeFormula | None:
        """The formula of a node that ``exact`` made, for writers of rules. It is None for any other node."""
        return self.kind.formula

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
        failures: "Table | None" = None,
        **settings: Any,
    ) -> "Node":
        """Fit a GP to each output of one model, from a table of its runs.

        Parameters
        ----------
        name
            The model's name.
        runs
            A mapping of arrays, a DataFrame or a Dataset, with each input and output in natural units. NaN marks an
            output that a run did not give. An output with more dimensions than the runs' own is fitted as a field.
        inputs
            The variables that the model reads.
        outputs
            The variables that the model produces.
        logged
            The inputs to put on a log scale. The default is none.
        encodings
            The ``Encoding`` of any input or output: its scale, unit and kind. The default is a linear scale. An output
            with a ``low`` or a ``high`` is fitted as a latent GP that is cut off at those bounds.
        scales
            For an output, the scales to try, such as ``{"y": ["linear", "log"]}``. The one that fits best is used. By
            default each output keeps the scale of its encoding.
        start
            An earlier fit of the same model, whose parameters are a starting point for the search. The default is none.
        readings
            For each input that is a field, the ``Components`` through which to read it. Take them from the field's
            emulator, as in ``{"T": field.components.first(4)}``.
        components
            For an output that is a field, the ``components`` argument of ``FieldGaSP.fit``.
        failures
            The inputs of the runs that failed, in the same form as ``runs``. The node then learns the chance that a run
            succeeds. Each row of ``runs`` that has any output counts as a success. The default is none.
        **settings
            The keywords of ``GaSP.fit``, such as ``kernel``, ``trend`` and ``nugget``. They apply to every output. With
            ``readings``, ``nugget`` defaults to ``"auto"``.

        Returns
        -------
        Node
            The fitted node.

        Warns
        -----
        EmulationWarning
            If an output cannot be fitted. The reason is kept in ``unfitted``, and the other outputs are still fitted.

        Examples
        --------
        >>> import numpy as np
        >>> from linkgasp import Node
        >>> x = np.linspace(0, 1, 9)
        >>> node = Node.fit("f", {"x": x, "y": np.exp(8 * x)}, ["x"], ["y"], scales={"y": ["linear", "log"]})
        >>> node.encodings["y"].scale
        'log'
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
        empty._check_kinds(runs, outputs)
        runs = empty.lined_up(runs, outputs)
        empty = empty.ordered_as(runs)
        settings["trend"] = empty.terms(settings.get("trend", "constant"))
        if readings and settings.get("nugget") is None:
            settings["nugget"] = "auto"  # what the scores leave out of a field must be able to show in the variance
        success = None if failures is None else fitted_success(empty, outputs, runs, failures)
        earlier = start.outputs if start and len(start.names) == len(empty.names) else {}

        models: dict[str, OutputModel] = {}
        unfitted = {}
        chosen = dict(empty.encodings)
        for output in sorted(outputs, key=lambda each: bool(chosen[each].regime)):  # labels come first
            try:
                training = Training(
                    name=output,
                    x=empty.columns(runs),
                    values=runs[output],
                    encoding=chosen[output],
                    settings=settings | {"names": empty.names},
                    scales=scales.get(output),
                    label=empty._label_of(output, models),
                    label_values=runs.get(chosen[output].regime or ""),
                )
                trained = training.fit(earlier.get(output), components.get(output, MOST_LEADING))
            except EmulationError as error:
                unfitted[output] = str(error)
                message = f'Output "{output}" of model "{name}" could not be fitted. {error}'
                warnings.warn(message, EmulationWarning, stacklevel=2)
            else:
                models[output] = trained.model
                chosen[output] = replace(chosen[output], scale=trained.scale)
        models = {output: models[output] for output in outputs if output in models}
        return replace(empty, outputs=models, unfitted=unfitted, encodings=chosen, settings=settings, success=success)

    def _check_kinds(self, runs: Table, outputs: Sequence[str]) -> None:
        """Refuse an output whose encoding declares something that cannot work, whatever values the runs gave."""
        for output in outputs:
            encoding = self.encodings[output]
            is_field = output in runs and np.ndim(runs[output]) > 1
            if (is_field or encoding.dims) and is_latent_field(encoding):
                check_latent_field(output, encoding)
            else:
                kind_declared(output, replace(encoding, dims=encoding.dims or ["cell"]) if is_field else encoding)

    def _check_runs(self, runs: Table, variables: Sequence[str]) -> None:
        """Refuse runs that lack one of these variables, or that hold a field which the node has no reading for."""
        for name in variables:
            if name not in runs and f"{name}[0]" not in runs:
                raise EmulationError(f'The runs of model "{self.name}" have no column "{name}".')
        for name in self.inputs:
            if name not in self.readings and name in runs and np.ndim(runs[name]) > 1:
                raise EmulationError(
                    f'"{name}" is a field, so model "{self.name}" needs its components. Take them from the FieldGaSP '
                    f'of the model that makes it, as in readings={{"{name}": field.components.first(4)}}.'
                )

    def training(self, runs: Table, output: str, grid: Grid | None = None) -> tuple[Array, Array]:
        """Turn a table of runs into the arrays that one output's GP is fitted to.

        Runs are left out if they gave the output no value, or a value that its scale cannot take.

        Parameters
        ----------
        runs
            A mapping of arrays, a DataFrame or a Dataset, in natural units.
        output
            The output's name.
        grid
            For a field, the ``Grid`` of its cells. The default is the grid of the present fit.

        Returns
        -------
        x : numpy.ndarray
            The input columns, with shape ``(runs, p)``.
        y : numpy.ndarray
            The output on its scale, with shape ``(runs,)``, or ``(runs, cells)`` for a field.
        """
        if grid is None and output in self.outputs:
            grid = self.outputs[output].grid
        runs = self.lined_up(runs, [output])
        rows, y = usable_runs(output, runs[output], self.encodings.get(output, LINEAR), grid)
        return self.columns(runs)[rows], y

    def refit(self, output: str, rows: Indices, *, same_components: bool = False) -> OutputModel:
        """Fit one output again from scratch to some of its runs, as cross-validation does.

        Parameters
        ----------
        output
            The output's name.
        rows
            The positions of the runs to use, among those that the output was fitted to.
        same_components
            Whether a field keeps its present principal components. The default is ``False``.

        Returns
        -------
        GaSP or FieldGaSP
            The new fit, made with the node's ``settings``. The node itself is unchanged.
        """
        model = CROSS_VALIDATE.of(self.outputs[output], output)
        return model.refitted(rows, self.settings, same_components=same_components)

    def better_scale(self, output: str) -> str | None:
        """Check whether an output would be fitted much better on a log or logit scale.

        Parameters
        ----------
        output
            The output's name. Only a scalar on a linear scale is checked.

        Returns
        -------
        str or None
            ``"log"`` or ``"logit"``, or None if neither is much better.
        """
        if self.encodings[output].output_law.is_identity and output in self.gasps:
            return better_scale(self.gasps[output])
        return None

    def outliers(self, output: str) -> list[Outlier]:
        """Find the runs whose value of one output a fit to the other runs misses by far.

        Parameters
        ----------
        output
            The output's name. Of a field, the first three principal components are searched. A field with bounds or a
            regime is not searched.

        Returns
        -------
        list of Outlier
            Each has the ``row`` of the run, its ``observed`` and ``predicted`` values in natural units, and its
            ``standardised`` error. For a field, the values are those of the cell that the outlying component moves
            most.
        """
        if output in self.latent_outputs:
            return [
                _decoded(each, self.encodings[output]) for each in self.latent_outputs[output].outliers(self.settings)
            ]
        if output in self.latent_fields:  # its scores rest on imputed cells, which can convict no run
            return []
        field_model = self.fields.get(output)
        searched = [name for name, part in self.parts(output).items() if part.scalar and name in self.gasps]
        by_row: dict[int, Outlier] = {}
        for k, name in enumerate(searched[:_COMPONENTS_SEARCHED]):
            for outlier in outliers_of(self.gasps[name], self.settings):
                latent = _in_furthest_cell(outlier, field_model, k) if field_model else outlier
                by_row.setdefault(outlier.row, _decoded(latent, self.encodings[output]))
        return [by_row[row] for row in sorted(by_row)]


def _decoded(outlier: Outlier, encoding: Encoding) -> Outlier:
    """Restate an outlier in natural units."""
    observed, predicted = (float(encoding.decode(value)) for value in (outlier.observed, outlier.predicted))
    return replace(outlier, observed=observed, predicted=predicted)


def _in_furthest_cell(outlier: Outlier, model: FieldModel, component: int) -> Outlier:
    """Restate an outlier among a component's scores by the cell that the component moves most."""
    pattern = model.components.patterns[component]
    cell = np.abs(pattern).argmax()
    observed = model.y[outlier.row, cell]
    predicted = observed + (outlier.predicted - outlier.observed) * pattern[cell]
    return replace(outlier, observed=observed, predicted=predicted)
