"""The linked GaSP of a whole system: the public face of the graph.

A *node* holds the output models of one sub-model. A *field* is a variable that is an array, such as a series or a map.
Each of its values is a *cell*.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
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
from .._result_names import Part, marked, part_names
from .._variables import LINEAR, Axis, Encoding, Region
from . import _display, _stages, _storage
from ._gaps import findings_of_gaps
from ._gradient import Gradients
from ._loops import surveys
from ._node import Node
from ._points import PointMap, Table, Work, as_data_arrays
from ._propagated import Propagated
from ._results import (
    Result,
    Statistics,
    as_users_see,
    generator_for,
    gradient_results,
    grids_of,
    natural_draws,
    natural_values,
    unit_attrs,
    variance_by_model,
)
from ._success import SUCCESS, SystemSuccess
from ._uses import with_replacements
from ._warning_once import GatheredWarnings, warn_of_findings
from ._wiring import Wiring

# A search for a loop's further solutions solves it many times, so only this many points of each batch are searched.
# A batch has at most 8,192 points: see `_POINTS_AT_A_TIME` in `_points.py`.
_POINTS_SEARCHED = 64

# A point is outside the domain only if it passes an end by more than rounding, which is this fraction of the range.
_DOMAIN_TOLERANCE = 1e-9

# In sizing chunks, a point is taken to hold at least this many values, whatever the fields.
_LEAST_VALUES_PER_POINT = 16


class LinkedGaSP:
    """An emulator of a whole system, made of the linked Gaussian processes (GPs) of its models.

    ``Campaign.emulator`` is one of these. You can also build one from nodes that you have fitted yourself. The nodes
    are joined wherever one reads a variable that another produces, and any graph is allowed. ``emulator["y"]`` gives
    the ``GaSP`` or ``FieldGaSP`` of the variable ``y``, which works on that variable's scale.

    Parameters
    ----------
    nodes
        One ``Node`` for each model, in any order. Within a feedback loop, the order is that in which they are
        evaluated.
    outputs
        The variables to predict by default. If not given, they are the variables that no model reads.
    domain
        The range ``(low, high)`` of each input, such as ``{"x": (0, 1)}``. A prediction outside it gives a warning.
        Questions such as ``optimise`` sample or search within it. By default the inputs have no ranges.
    covariances
        Whether to allow for the correlation between two inputs of a model that depend on the same emulated variable.
        The default is ``True``. ``False`` treats them as independent, as the paper does, even if they come from two
        uses of one simulator.
    encodings
        An ``Encoding`` for each input whose scale, unit or choices the nodes do not already give.
    constraints
        Conditions that the inputs must meet, such as ``["a + b <= 1"]``. A prediction that breaks one gives a warning,
        and the questions keep within them. By default there are none.
    guesses
        A starting value, in natural units, for at least one variable of each feedback loop.

    Attributes
    ----------
    nodes : dict
        Each ``Node`` by its model's name, with upstream models first.
    inputs : tuple of str
        The names of the system's inputs.
    outputs : tuple of str
        The variables that are predicted by default.
    domain : dict
        The range of each input that has one.
    covariances : bool
        Whether correlations between a model's inputs are allowed for.
    constraints : tuple of str
        The conditions on the inputs.
    guesses : dict
        The starting values of the loops.
    loops : list
        The feedback loops. Each has the names of its models in ``models``.
    region : Region
        For writers of rules: the inputs that meet the domain and the constraints. ``region.spread(count, rng)`` gives
        evenly spread points of the unit cube, ``region.at(points)`` gives their natural values, and
        ``region.allows(values)`` tests natural values.

    Raises
    ------
    EmulationError
        If two nodes share a name or an output, if a node reads a variable on another scale than it is emulated on, or
        if a loop has no guess.

    Examples
    --------
    Link w = 2x to y = w², so that y = 4x².

    >>> import numpy as np
    >>> from linkgasp import LinkedGaSP, Node
    >>> x, w = np.linspace(0, 1, 6), np.linspace(0, 2, 9)
    >>> first = Node.fit("double", {"x": x, "w": 2 * x}, ["x"], ["w"])
    >>> second = Node.fit("square", {"w": w, "y": w**2}, ["w"], ["y"])
    >>> emulator = LinkedGaSP([first, second], domain={"x": (0, 1)})
    >>> emulator.inputs, emulator.outputs
    (('x',), ('y',))
    >>> round(emulator.predict({"x": 0.3}).y.item(), 2)
    0.36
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
        self._encodings = as_mapping("encodings", encodings, '{"x": Encoding("log")}')
        guesses = as_mapping("guesses", guesses, '{"T": 300}')
        wiring = Wiring(as_list(nodes), as_texts("outputs", outputs), guesses, self._encodings)
        self._wiring = wiring
        self.nodes = wiring.nodes
        self.loops = wiring.loops
        self.guesses = wiring.guesses
        self.outputs = wiring.outputs
        self.covariances = as_flag("covariances", covariances)
        self.domain = _checked_domain(domain)
        self.constraints = tuple(as_texts("constraints", constraints))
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
        """The names of all the variables that the models produce, including those passed between models."""
        return tuple(self._wiring.producers)

    @property
    def fitted_nodes(self) -> dict[str, Node]:
        """The ``nodes`` without formulas and the further uses of ``Node.at``, so that each set of runs appears once."""
        return {name: node for name, node in self.nodes.items() if node.kind.has_runs and not node.same_as}

    @cached_property
    def unfolded(self) -> LinkedGaSP:
        """The same emulator with each latent GP as a variable, and each output that is read off them as a formula.

        This is for people who write rules or exporters, since it has nothing but GPs and formulas.
        """
        has_more = len(self._wiring.unfolded) > len(self.nodes)
        return LinkedGaSP(self._wiring.unfolded, **self._options()) if has_more else self

    @property
    def choices(self) -> dict[str, Sequence[Any]]:
        """The allowed values of each input that is a choice, by the input's name."""
        choices = {name: self.encoding(name).choices for name in self.inputs}
        return {name: values for name, values in choices.items() if values}

    @property
    def noisy(self) -> list[str]:
        """The names of the variables whose own simulator is noisy. Noise that comes from upstream does not count."""
        return [name for node in self.nodes.values() for name in node.outputs if node.noisy & node.parts(name).keys()]

    def unvaried(self) -> list[str]:
        """Find the emulated variables that had the same value in every run.

        Returns
        -------
        list of str
            Their names. The runs say nothing about how these variables may vary.
        """
        return [name for node in self.nodes.values() for name, model in node.outputs.items() if model.flat]

    def producer(self, variable: str) -> Node:
        """Find the model that produces a variable.

        Parameters
        ----------
        variable
            The variable's name.

        Returns
        -------
        Node
            The node of that model.

        Raises
        ------
        EmulationError
            If no model produces the variable.
        """
        return self._wiring.producer(variable)

    def upstream(self, variables: Iterable[str]) -> set[str]:
        """Find the emulated variables that must be predicted on the way to some others.

        Parameters
        ----------
        variables
            Names of variables that the models produce.

        Returns
        -------
        set of str
            These variables, and every emulated variable that they depend on.
        """
        return self._wiring.upstream(as_texts("variables", variables))

    def inputs_of(self, variables: Iterable[str]) -> list[str]:
        """Find the system's inputs that some variables depend on.

        Parameters
        ----------
        variables
            Names of variables that the models produce.

        Returns
        -------
        list of str
            The inputs that their models, or any models upstream, read. They are in the order of ``inputs``.
        """
        read = self._wiring.read_for(as_texts("variables", variables))
        return [name for name in self.inputs if name in read]

    def encoding(self, name: str) -> Encoding:
        """Look up a variable's scale, unit and kind.

        Parameters
        ----------
        name
            The name of an input, or of a variable that a model produces.

        Returns
        -------
        Encoding
            How the GPs see the variable. An unknown name gets a plain linear encoding.
        """
        if name in self._wiring.producers:
            return self._wiring.producers[name].encodings[name]
        if name in self._encodings:
            return self._encodings[name]
        as_read = (node.encodings.get(name, LINEAR) for node in self.nodes.values())
        return next((encoding for encoding in as_read if encoding != LINEAR), LINEAR)

    def law(self, name: str) -> Any:
        """Get an input's default distribution, which is uniform over its range on its own scale.

        Parameters
        ----------
        name
            The input's name.

        Returns
        -------
        distribution
            An object whose ``ppf`` method turns probabilities into values of the input, as in ``scipy.stats``.

        Raises
        ------
        EmulationError
            If the input has no range in ``domain``.
        """
        if name not in self.region.names:
            raise EmulationError(
                f'The emulator has no domain for "{name}". Give LinkedGaSP one, as in domain={{"{name}": (0, 1)}}.'
            )
        return self.encoding(name).law(*self.domain.get(name, (0, 1)))

    def obstacle(self, variable: str) -> str | None:
        """Explain why a variable cannot be predicted.

        Parameters
        ----------
        variable
            The name of a variable that a model produces.

        Returns
        -------
        str or None
            Which GP on the way to the variable could not be fitted, and why. None if the variable can be predicted.
        """
        return self._wiring.obstacle(variable)

    def available(self, outputs: Sequence[str] | None = None) -> list[str]:
        """List the outputs that can be predicted, and warn of those that cannot.

        There is also a warning for each variable on the way that had the same value in every run.

        Parameters
        ----------
        outputs
            The variables to check. The default is the emulator's outputs.

        Returns
        -------
        list of str
            The variables that can be predicted.

        Raises
        ------
        EmulationError
            If a variable named in ``outputs`` cannot be predicted, or if none can.
        """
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
                value = self._only_value(name) if self[name].scalar else "the same"
                problems.append(f'"{name}" is {value} in every run, so nothing is known of how it may vary.')
        for problem in problems:
            warnings.warn(problem, EmulationWarning, stacklevel=3)
        return wanted

    def _only_value(self, name: str) -> str:
        """Write the value of a scalar that has never varied."""
        model = self[name]
        (value,) = as_users_see(natural_values(model.y[:1], model, self.encoding(name)), model)
        return f"{value:g}" if isinstance(value, float) else repr(value)

    def with_nodes(self, *nodes: Node) -> LinkedGaSP:
        """Make a new emulator in which some models are replaced.

        Parameters
        ----------
        *nodes
            Each replaces the node that has the same name. A node with a new name is added. If a simulator has several
            uses, a new node for one of them gives its GPs to them all.

        Returns
        -------
        LinkedGaSP
            The new emulator, with the same outputs, domain and other options. This emulator is unchanged.
        """
        return LinkedGaSP(with_replacements(self.nodes, nodes), **self._options())

    def save(self, path: str | PathLike[str]) -> None:
        """Save the emulator as a NetCDF file of its runs and fitted parameters.

        The file holds no simulator code. "Stored formats" in the manual describes its layout.

        Parameters
        ----------
        path
            The file to write, usually ending in ``.nc``. An existing file is replaced once the new one is complete.

        Raises
        ------
        EmulationError
            If a GP's trend is a Python function, which cannot be saved.
        """
        _storage.save(path, list(self.nodes.values()), self._options())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> LinkedGaSP:
        """Load a saved emulator.

        Parameters
        ----------
        path
            A file written by ``LinkedGaSP.save`` or by ``linkgasp export --emulator``.

        Returns
        -------
        LinkedGaSP
            The emulator, with the parameters that were saved. Nothing is fitted again.

        Raises
        ------
        EmulationError
            If the file is not a saved emulator, is damaged, or needs a newer linkgasp.
        """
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
        success: bool = False,
    ) -> xr.Dataset:
        """Predict the mean and variance of the outputs at some points.

        Parameters
        ----------
        points
            The inputs by name, in natural units: a mapping of numbers or arrays, a DataFrame or a Dataset. DataArrays
            broadcast by dimension, so the coordinates of a Dataset make a grid. Dask-backed points give a lazy result.
        outputs
            The variables to use, which may be any that the models produce. The default is the emulator's outputs.
        variance
            Whether to add the variances. The default is ``True``. Means alone are quicker.
        threads
            The number of threads among which the points are shared. The default is 1.
        interval
            A probability, such as 0.95, for which to add a central interval. By default there is none.
        encoded
            Whether to give results on each output's own scale, such as its logarithm, where the prediction is normal.
            The default is ``False``, which gives natural units.
        noise
            Whether to add the part of each variance that is the simulators' noise. The default is ``False``.
        success
            Whether to add ``success_probability``, the chance that every simulator on the way to the outputs succeeds.
            It is exactly 1 if none of them has ever failed. The default is ``False``.

        Returns
        -------
        xarray.Dataset
            These variables for each output ``y``:

            - ``y``: the predicted mean.
            - ``y_variance``: the variance for one more run of the system, including any noise.
            - ``y_noise``, with ``noise``: the part of that variance which more runs would not remove.
            - ``y_low`` and ``y_high``, with ``interval``: its ends, which stay within the output's scale. For the
              output of a formula they are quantiles, and stay within the values that it can take.
            - ``y_at_bound``, if ``y`` has bounds: the probability that a run lies on one. The mean and the interval
              are those of the bounded value, and never pass a bound.
            - ``y_probability``, if ``y`` is a class: the probability of each choice, along the dimension ``y_choice``.
              ``y`` is then the likeliest choice, and has no variance or interval.

            Each has the dimensions of the points, which is ``point`` for plain columns. A field has its own dimensions
            after those, and is a lazy Dask array if it has over 2²⁵ values in all. Where a loop has no solution
            or a formula is undefined, everything that depends on it is NaN. If one of your variables is itself called
            ``y_variance``, it keeps that name, and the variance of ``y`` is called ``y_variance_``.

        Warns
        -----
        EmulationWarning
            If a point lies outside the domain or breaks a constraint, or if a loop has no solution, several solutions
            or a gain near 1. Also if a formula may be undefined, or divides by something that may be zero.

        Examples
        --------
        >>> import numpy as np
        >>> from linkgasp import LinkedGaSP, Node
        >>> x = np.linspace(0, 1, 9)
        >>> emulator = LinkedGaSP([Node.fit("f", {"x": x, "y": x**2}, ["x"], ["y"])], domain={"x": (0, 1)})
        >>> result = emulator.predict({"x": [0.3, 0.7]}, interval=0.95)
        >>> list(result)
        ['y', 'y_variance', 'y_low', 'y_high']
        >>> result.y.values.round(2).tolist()
        [0.09, 0.49]
        """
        wanted = self.available(outputs)
        statistics = Statistics.read(variance=variance, noise=noise, interval=interval, encoded=encoded)
        results, grids = self._results(points, wanted, statistics)
        work = self._prediction_work(wanted, statistics)
        parts: dict[Part, str] = {result: name for name, result in results.items() if result.statistic}
        if as_flag("success", success):
            parts[SUCCESS], work = self._with_success(points, wanted, grids, work)
            grids[parts[SUCCESS]] = None
        with avoiding_compilation():
            dataset = self.over(points, work, grids, wanted, threads=threads)
        for name, result in results.items():
            dataset[name].attrs = statistics.attrs(result, self.encoding(result.output))
        if not statistics.encoded:
            dataset = dataset.assign(self._classes_by_value(dataset, wanted))
        return marked(dataset, parts)

    def predict_arrays(
        self,
        points: Table,
        *,
        outputs: Sequence[str] | None = None,
        variance: bool = True,
        interval: float | None = None,
        encoded: bool = False,
        noise: bool = False,
        success: bool = False,
    ) -> dict[str, Array]:
        """Predict as ``predict`` does, but return plain NumPy arrays.

        For a few points this is much quicker, because it makes no Dataset and imports neither xarray nor Dask.

        Parameters
        ----------
        points
            The inputs by name, in any form that ``LinkedGaSP.predict`` takes.
        outputs
            The variables to use, which may be any that the models produce. The default is the emulator's outputs.
        variance
            Whether to add ``y_variance`` for each output ``y``. The default is ``True``.
        interval
            A probability, such as 0.95, for which to add ``y_low`` and ``y_high``. By default there is none.
        encoded
            Whether to give results on each output's own scale. The default is ``False``, for natural units.
        noise
            Whether to add ``y_noise``, the part of the variance that is noise. The default is ``False``.
        success
            Whether to add ``success_probability``, the chance that every simulator on the way to the outputs succeeds.
            It is exactly 1 if none of them has ever failed. The default is ``False``.

        Returns
        -------
        dict of str to numpy.ndarray
            An array for each variable that ``predict`` would give, with the same name and shape.
        """
        wanted = self.available(outputs)
        statistics = Statistics.read(variance=variance, noise=noise, interval=interval, encoded=encoded)
        _, grids = self._results(points, wanted, statistics)
        work = self._prediction_work(wanted, statistics)
        if as_flag("success", success):
            name, work = self._with_success(points, wanted, grids, work)
            grids[name] = None
        with avoiding_compilation(), self._point_map(points, work, grids, wanted) as point_map:
            arrays = point_map.arrays(points)
        return arrays if statistics.encoded else arrays | self._classes_by_value(arrays, wanted)

    def _results(
        self, points: Table, wanted: Sequence[str], statistics: Statistics
    ) -> tuple[dict[str, Result], dict[str, Grid | None]]:
        """Name the results of `predict`, and give the grid of each."""
        models = {name: self[name] for name in wanted}
        taken = self.names_in_result(points, wanted)
        results = statistics.results(models, taken)
        return results, grids_of(results, models, taken)

    def _with_success(
        self, points: Table, wanted: Sequence[str], results: Iterable[str], work: Work
    ) -> tuple[str, Work]:
        """Name the chance of success, and return work that gives it after the other `results`."""
        success = SystemSuccess.of(self, wanted)

        def with_chance(columns: dict[str, Array]) -> list[Array]:
            arrays = work(columns)
            return [*arrays, success.at(columns).succeeds if success else np.ones(len(arrays[0]))]

        return part_names([SUCCESS], self.names_in_result(points, [*wanted, *results]))[SUCCESS], with_chance

    def _classes_by_value(self, results: Mapping[Any, Any], wanted: Sequence[str]) -> dict[str, Any]:
        """Return the results of the outputs that are classes, with values in place of positions."""
        classes = [name for name in wanted if self.encoding(name).choices]
        return {name: as_users_see(results[name], self[name], complete=not self._may_warn([name])) for name in classes}

    def _prediction_work(self, wanted: Sequence[str], statistics: Statistics) -> Work:
        """Return the work of `predict`. It skips the last models' variances if the means do not depend on them."""
        needed = self._wiring.needed(wanted)

        def means_alone(columns: dict[str, Array]) -> list[Array]:
            means = _stages.means(self._wiring.stages, columns, needed, self.covariances)
            return [means[name] for name in wanted]

        def in_full(columns: dict[str, Array]) -> list[Array]:
            known = self.propagate(columns, outputs=wanted, warn=True)
            return [result for name in wanted for result in statistics.of(self.producer(name), name, known)]

        def is_plain(name: str) -> bool:
            is_number = self[name].scalar and self.producer(name).is_normal(name)
            return is_number and statistics.encoding(self.encoding(name)).output_law.is_identity

        skips = statistics.mean_only and not self._may_warn(wanted) and all(map(is_plain, wanted))
        return means_alone if skips else in_full

    def _may_warn(self, outputs: Sequence[str]) -> bool:
        """Say whether there is a loop or a formula, of whose troubles only a full pass can warn."""
        makers = [self.producer(name) for name in self._wiring.upstream(outputs)]
        return bool(self.loops) or any(node.kind.may_be_undefined for node in makers)

    def decompose(self, points: Table, *, outputs: Sequence[str] | None = None, threads: int = 1) -> xr.Dataset:
        """Split the variance of each prediction among the models that cause it.

        Parameters
        ----------
        points
            The inputs by name, in any form that ``LinkedGaSP.predict`` takes.
        outputs
            The variables to use, which may be any that the models produce. The default is the emulator's outputs.
        threads
            The number of threads among which the points are shared. The default is 1.

        Returns
        -------
        xarray.Dataset
            A variable ``y`` for each output, which holds variances in natural units. It has the dimensions that
            ``predict`` gives, and then ``model``. Its sum over ``model`` is the ``y_variance`` of ``predict``, so each
            model's share includes that model's noise. A formula's share is zero. For a class, the sum is half the
            chance that two independent draws of it differ.
        """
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
        """Draw random values of the outputs at each point, for quantiles and tails.

        Each model is drawn at the values drawn for the models before it (section S.3 of the paper). So the draws show
        any skew that ``predict`` leaves out. They include noise. Draws at different points are independent: for sample
        paths, use ``sample_functions``.

        Parameters
        ----------
        points
            The inputs by name, in any form that ``LinkedGaSP.predict`` takes.
        draws
            The number of draws at each point. The default is 1,000.
        seed
            The seed of the random numbers. The default is 0.
        outputs
            The variables to use, which may be any that the models produce. The default is the emulator's outputs.

        Returns
        -------
        xarray.Dataset
            A variable ``y`` for each output, in natural units. It has the dimensions that ``predict`` gives, and then
            ``draw``. Each draw of a field is a whole field, and each draw of a class is one of its choices.
        """
        wanted = self.available(outputs)
        draws = as_count("draws", draws)
        seed = as_count("seed", seed, least=0)

        def work(columns: dict[str, Array]) -> list[Array]:
            position = [int(columns.pop(name)[0]) for name in positions]
            if self._may_warn(wanted):
                self.propagate(columns, outputs=wanted, warn=True)  # only for its warnings
            repeated = {name: np.repeat(column, draws) for name, column in columns.items()}
            drawn = self.draw(repeated, wanted, generator_for(columns, position, seed))
            return [np.moveaxis(each.reshape(-1, draws, *each.shape[1:]), 1, -1) for each in drawn.values()]

        dimension = part_names(["draw"], self.names_in_result(points, wanted))["draw"]
        with self._point_map(points, work, self._grids(wanted), wanted, (dimension, draws)) as point_map:
            arrays = as_data_arrays(points, point_map.inputs, self.region.categories)
            positions = _positions(arrays, taken=self.inputs)
            with_positions = dict(zip(point_map.inputs, arrays, strict=True)) | positions
            result = replace(point_map, inputs=list(with_positions)).dataset(with_positions)
        for name in wanted:
            result[name].attrs = unit_attrs(self.encoding(name))
        return result.assign(self._classes_by_value(result, wanted))

    def gradient(self, points: Table, *, outputs: Sequence[str] | None = None, threads: int = 1) -> xr.Dataset:
        """Differentiate the predicted means with respect to the continuous inputs.

        Parameters
        ----------
        points
            The inputs by name, in any form that ``LinkedGaSP.predict`` takes.
        outputs
            The variables to use, which may be any that the models produce. The default is the emulator's outputs.
        threads
            The number of threads among which the points are shared. The default is 1.

        Returns
        -------
        xarray.Dataset
            A variable ``y`` for each output, which holds its derivatives in natural units. It has the dimensions that
            ``predict`` gives, and then ``input``. Integers and choices are not among those inputs. A class has no
            slope, so ``y_probability`` takes its place, with the derivatives of its choices' probabilities.

        Raises
        ------
        EmulationError
            If no input is continuous, or if a GP on the way has the exponential kernel, which has no gradient.

        Examples
        --------
        >>> import numpy as np
        >>> from linkgasp import LinkedGaSP, Node
        >>> x = np.linspace(0, 1, 9)
        >>> emulator = LinkedGaSP([Node.fit("f", {"x": x, "y": x**2}, ["x"], ["y"])], domain={"x": (0, 1)})
        >>> round(emulator.gradient({"x": 0.4}).y.sel(input="x").item(), 2)
        0.8
        """
        wanted = self.available(outputs)
        inputs = [name for name in self.inputs if not self.encoding(name).discrete]
        if not inputs:
            raise EmulationError("Every input is an integer or a choice, so there is no gradient.")

        def work(columns: dict[str, Array]) -> list[Array]:
            gradients = self.gradients(columns, wanted, inputs, natural=True)
            warn_of_findings([*findings_of_gaps((each.gaps for each in gradients.known.values()), columns)])
            return [gradients.natural(self.producer(name), name) for name in wanted]

        models = {name: self[name] for name in wanted}
        taken = self.names_in_result(points, wanted)
        results = gradient_results(models, taken)
        grids = grids_of(results, models, taken)
        dataset = self.over(points, work, grids, wanted, extra=("input", inputs), threads=threads)
        return marked(dataset, {result: name for name, result in results.items() if result.statistic})

    # The same in full detail, at flat columns of inputs, for rules and analyses.

    def propagate(
        self, columns: Mapping[str, Array], *, outputs: Sequence[str] | None = None, warn: bool = False
    ) -> dict[str, Propagated]:
        """Predict every variable on the way to some outputs, in full detail.

        This is for people who write rules or plots. Unlike ``predict``, it does not check the points.

        Parameters
        ----------
        columns
            An array of shape ``(n,)`` for each input, by name and in natural units.
        outputs
            The variables to reach. The default is the emulator's outputs.
        warn
            Whether to warn where a loop has no solution, several solutions or a gain near 1, and where a formula may
            be undefined or has no variance. The default is ``False``.

        Returns
        -------
        dict of str to Propagated
            These outputs and every emulated variable upstream, by name. A field ``T`` also has an entry for each of its
            parts, such as ``"T[0]"``, and so does an output with latent GPs, such as ``"spill[latent]"``.
        """
        needed = self._wiring.needed(self.outputs if outputs is None else as_texts("outputs", outputs))
        columns = self.region.wrapped(columns)
        known = _stages.forward(self._wiring.stages, columns, needed, self.covariances).known
        if as_flag("warn", warn):
            of_loops = [each for survey in surveys(known, _POINTS_SEARCHED) for each in survey.findings(columns)]
            warn_of_findings([*of_loops, *findings_of_gaps((each.gaps for each in known.values()), columns)])
        return known

    def draw(self, columns: Mapping[str, Array], outputs: Sequence[str], rng: np.random.Generator) -> dict[str, Array]:
        """Make one joint random draw of some variables at each point, as plain arrays.

        This is for people who write rules or plots. ``sample`` gives many draws as a Dataset.

        Parameters
        ----------
        columns
            An array of shape ``(n,)`` for each input, by name and in natural units.
        outputs
            The variables to draw.
        rng
            The NumPy random generator to draw with.

        Returns
        -------
        dict of str to numpy.ndarray
            Each variable in natural units, with shape ``(n,)``, or ``(n, cells)`` for a field.
        """
        outputs = as_texts("outputs", outputs)
        columns = self.region.wrapped(columns)
        latent = _stages.draw(self._wiring.stages, columns, self._wiring.needed(outputs), rng)
        return {name: natural_draws(latent[name], self[name], self.encoding(name)) for name in outputs}

    def gradients(
        self, columns: Mapping[str, Array], outputs: Sequence[str], inputs: Sequence[str], *, natural: bool = False
    ) -> Gradients:
        """Differentiate the means of every variable on the way to some outputs, as plain arrays.

        This is for people who write rules or plots. ``gradient`` gives a Dataset.

        Parameters
        ----------
        columns
            An array of shape ``(n,)`` for each input, by name and in natural units.
        outputs
            The variables to reach.
        inputs
            The continuous inputs with respect to which to differentiate.
        natural
            Whether you will ask the result for gradients in natural units. The default is ``False``.

        Returns
        -------
        Gradients
            Its ``of[name]`` is a variable's gradient on its own scale, with shape ``(n, inputs)``. Its ``known`` is
            what ``propagate`` gives at the same points. Its ``natural(node, name)`` gives the gradient in natural
            units.
        """
        outputs = as_texts("outputs", outputs)
        natural = as_flag("natural", natural)
        transformed = [name for name in outputs if natural and not self.encoding(name).output_law.is_identity]
        return Gradients(
            self._wiring.stages,
            self.region.wrapped(columns),
            needed=self._wiring.needed(outputs),
            covariances=self.covariances,
            inputs={name: self.encoding(name) for name in as_texts("inputs", inputs)},
            variances_of=transformed,
            domain=self.domain,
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
        """Apply a function of flat columns to points of any shape, as ``predict`` does.

        This is for people who write their own questions or plots. It broadcasts the points, works through them in
        chunks, and warns of points outside the domain.

        Parameters
        ----------
        points
            The inputs by name, in any form that ``LinkedGaSP.predict`` takes.
        work
            A function that takes a dict with an array ``(n,)`` for each input, and returns one array for each result.
        results
            The name of each array that ``work`` returns, in order. Each name maps to a ``Grid`` if that array is a
            field ``(n, cells)``, and otherwise to None.
        outputs
            The variables that ``work`` predicts, which decide the inputs that the points must have.
        extra
            For arrays with a further last axis: its name, and its length or its labels. By default there is none.
        threads
            The number of threads among which the points are shared. The default is 1.

        Returns
        -------
        xarray.Dataset
            A variable for each result. Its dimensions are those of the points, then any grid's, then any ``extra`` one.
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
        """Collect the user's names that a result will hold, so that the result's own parts can avoid them.

        This is for people who write their own questions. "Names in a result" in the manual gives the rule.

        Parameters
        ----------
        points
            The inputs by name, in any form that ``LinkedGaSP.predict`` takes.
        variables
            The variables that the result will hold.

        Returns
        -------
        set
            These variables, the dimensions of any fields among them, and the dimensions and coordinates of the points.
        """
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
        """Yield a map of `work` that warns of extrapolation, and afterwards say once what it found amiss."""
        gathered = GatheredWarnings()

        def work_with_warnings(columns: dict[str, Array]) -> Sequence[Array]:
            columns = dict(self.region.wrapped(columns))
            self._warn_of_extrapolation(columns)
            with gathered.gathering():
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
            choices=self.region.categories,
            threads=as_count("threads", threads),
            values_per_point=self._values_per_point(outputs) * (extra[1] if extra else 1),
        )
        gathered.say()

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
        sizes = {name: (each[0], each[-1]) for name, each in self.choices.items() if name not in self.region.categories}
        for name, (low, high) in (self.domain | sizes).items():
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
