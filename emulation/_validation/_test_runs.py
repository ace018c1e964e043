"""Validation against a test set of runs of the whole system."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import EmulationError, EmulationWarning
from .._graph import SUCCESS, LinkedGaSP, SystemSuccess, as_data_arrays, require_linked
from .._labels import aligned, require_unit
from .._lazy import xr
from .._numerics import Array, as_floats
from .._outputs import Grid
from .._result_names import name_in, part_names
from .._sampling import Points, count_of, propagate_in_batches
from ._latent_outputs import compared_in_graph
from ._scores import NOT_NORMAL_COLUMNS, Comparison, not_normal_columns, scores

Runs = Any  # a mapping of arrays, a DataFrame or a Dataset, with a column for each variable


def validate(emulator: LinkedGaSP, runs: Runs) -> xr.Dataset:
    """Score the emulator on test runs of the whole system.

    "Decide whether to trust an emulator" in the manual says which scores are good, and what to do about bad ones.

    Parameters
    ----------
    emulator
        A ``LinkedGaSP``, such as ``Campaign.emulator``.
    runs
        Runs that the emulator was not fitted to, as a mapping of arrays, a DataFrame or a Dataset. They need the
        inputs, and at least one of the emulator's outputs. NaN marks an output that a run did not give.

    Returns
    -------
    xarray.Dataset
        Along the dimension ``output``:

        - ``runs``: the number of runs that gave a value.
        - ``rmse``: the root mean square error, in natural units.
        - ``nrmsep``: the RMSE divided by the range of the observed values, both on the output's scale. On a log scale
          it is not divided by the range, and is the relative error.
        - ``coverage``: the fraction of the runs inside their 95% intervals.
        - ``standardised_rms``: the root mean square of the standardised errors, which should be near 1.
        - ``scale``: a coordinate with each output's scale, if any is not linear.

        Along ``output`` and ``run``:

        - ``observed``, ``predicted`` and ``variance``: each run's value and its prediction, in natural units.
        - ``standardised``: the observed less the predicted value, in standard deviations on the output's scale.
        - ``low`` and ``high``, if any output is a formula's: the ends of its 95% interval. Other outputs have NaN.

        A field ``T`` is scored over all its cells, and ``T_rmse`` and ``T_coverage`` give each cell's scores along the
        field's own dimensions. Along ``run``, a field has the means over its cells, and their RMS standardised error.
        A run at which a loop has no solution counts against ``coverage``, and is left out of the errors.
        So does one at which a formula is undefined. The output of a formula is not normal, so its ``coverage`` is that
        of its quantiles, and ``standardised`` is the normal score of the observed value among them, up to 5.9.

        An output that is bounded, a count, an angle or has jumps is scored by its own quantiles in the same way. These
        scores lie along ``output`` if any output has them, with NaN for the others. Lower is better for each.

        - ``mae``: the mean absolute error of such an output, in natural units.
        - ``at_bound_misjudged``: the fraction of the runs that ``y_at_bound`` puts on the wrong side of one half.
        - ``at_bound_brier_score``: the Brier score of ``y_at_bound``, from 0 to 2.
        - ``log_score``: for a count or a class, the mean of minus the log of the probability of what was observed.
        - ``misclassified``: the fraction of the runs whose class was not the likeliest.
        - ``brier_score``: a class's squared errors of probability, summed over its choices, from 0 to 2.
        - ``calibration_error``: the mean gap between a class's probabilities and its frequencies, in ten bins.

        A class ``mode`` has NaN for the errors of a number. Its ``coverage`` is that of the fewest choices that have
        95% of the probability. Its ``observed`` and ``predicted`` are positions along ``mode_choice``, and
        ``mode_probability`` lies along ``run`` and ``mode_choice``. If the emulator has learnt from failed runs and
        some test runs lack a value, ``output`` also has ``"success_probability"``, which is scored as a class.

    See Also
    --------
    leave_one_out, cross_validate : The same scores without test runs.

    Examples
    --------
    >>> import numpy as np
    >>> from linkgasp import LinkedGaSP, Node, validate
    >>> x = np.linspace(0, 1, 9)
    >>> emulator = LinkedGaSP([Node.fit("f", {"x": x, "y": x**2}, ["x"], ["y"])], domain={"x": (0, 1)})
    >>> fresh = np.array([0.05, 0.3, 0.55, 0.95])
    >>> scores = validate(emulator, {"x": fresh, "y": fresh**2}).sel(output="y")
    >>> scores.runs.item(), scores.nrmsep.item() < 0.001
    (4, True)
    """
    require_linked(emulator)
    runs = _lined_up(emulator, runs)
    observed = observed_outputs(emulator, runs)
    predicted = emulator.predict(runs, outputs=list(observed), encoded=True)
    comparisons = {}
    for name, values in observed.items():
        mean = predicted[name]
        variance = predicted[name_in(predicted, (name, "variance"))]
        grid = emulator[name].grid
        if not grid and _has_dimensions_of(runs[name], mean):
            values = values.transpose(runs[name].get_axis_num(mean.dims))
        if name in emulator.producer(name).latent_outputs:
            comparisons[name] = _compare_latent(emulator, name, _flat_inputs(emulator, runs, mean), values.ravel())
            continue
        not_normal = None if emulator.producer(name).is_normal(name) else _not_normal(emulator, runs, name)
        if grid:
            comparisons[name] = _compare_fields(name, grid, runs[name], values, mean, variance, not_normal)
            continue
        columns = None if not_normal is None else not_normal.values.reshape(-1, NOT_NORMAL_COLUMNS)
        comparisons[name] = Comparison(values.ravel(), mean.values.ravel(), variance.values.ravel(), columns)
    return scores(emulator, comparisons | _compare_success(emulator, runs, predicted, comparisons))


def _flat_inputs(emulator: LinkedGaSP, runs: Runs, like: xr.DataArray) -> Points:
    """Return the runs' inputs as columns, in the order of a prediction's flat values."""
    names = [name for name in emulator.inputs if name in runs]
    arrays = as_data_arrays(runs, names, emulator.region.categories)
    return {
        name: array.variable.set_dims(dict(like.sizes)).values.ravel()
        for name, array in zip(names, arrays, strict=True)
    }


def _compare_latent(emulator: LinkedGaSP, name: str, points: Points, observed: Array) -> Comparison:
    """Compare the runs of a latent output, a batch at a time."""
    parts = []
    groups = []
    start = 0
    for batch, known in propagate_in_batches(emulator, points, [name]):
        groups.append(start + np.arange(count_of(batch)))
        parts.append(compared_in_graph(emulator.producer(name), name, known, observed[groups[-1]]))
        start += count_of(batch)
    return Comparison.joined(parts, groups)


def _compare_success(
    emulator: LinkedGaSP, runs: Runs, predicted: xr.Dataset, comparisons: Mapping[str, Comparison]
) -> dict[str, Comparison]:
    """Compare the chance of success with whether each run gave all the outputs that can fail, if any run did not."""
    can_fail = [name for name in comparisons if SystemSuccess.of(emulator, [name])]
    success = SystemSuccess.of(emulator, can_fail)
    if not success:
        return {}
    values = [comparisons[name].observed for name in can_fail]
    succeeded = np.all([~np.isnan(each.reshape(len(each), -1)).all(axis=1) for each in values], axis=0)
    if succeeded.all():  # the failed runs may have been left out of the table, which would bias every score
        return {}
    like = predicted[can_fail[0]].isel(dict.fromkeys(emulator.encoding(can_fail[0]).dims, 0))
    chance = success.at(_flat_inputs(emulator, runs, like)).succeeds
    with np.errstate(divide="ignore"):  # what was ruled out and then happened has no finite score
        logs = np.log(np.where(succeeded, chance, 1 - chance))
    extras = {"probability": np.column_stack([1 - chance, chance]), "log_probability": logs}
    (name,) = part_names([SUCCESS], emulator.variables).values()
    return {name: Comparison(succeeded.astype(float), np.round(chance), chance * (1 - chance), extras=extras)}


def _not_normal(emulator: LinkedGaSP, runs: Runs, name: str) -> xr.DataArray:
    """Describe the distribution of a formula's output at each run, in the order of its predictions."""

    def work(columns: dict[str, Array]) -> list[Array]:
        return [not_normal_columns(emulator.propagate(columns, outputs=[name])[name])]

    result = emulator.over(runs, work, {name: emulator[name].grid}, [name], extra=("statistic", NOT_NORMAL_COLUMNS))
    return result[name]


def _lined_up(emulator: LinkedGaSP, runs: Runs) -> Runs:
    """Pair the rows of a mapping's columns by their labels. Those of a DataFrame or a Dataset are paired already."""
    if isinstance(runs, xr.Dataset) or not isinstance(runs, Mapping):
        return runs
    names = [name for name in (*emulator.inputs, *emulator.outputs) if name in runs]
    fields = {name: emulator.encoding(name).dims for name in names}
    return {**runs, **aligned({name: runs[name] for name in names}, fields)}


def _has_dimensions_of(given: object, predicted: xr.DataArray) -> bool:
    """Say whether the given values are labelled with the prediction's dimensions, in any order."""
    return isinstance(given, xr.DataArray) and set(given.dims) == set(predicted.dims)


def _compare_fields(
    name: str,
    grid: Grid,
    given: Any,
    observed: Array,
    mean: xr.DataArray,
    variance: xr.DataArray,
    not_normal: xr.DataArray | None,
) -> Comparison:
    """Put a field's predictions in the order of its `observed` rows of cells, which were read from what was `given`."""
    point_dims = [dim for dim in getattr(given, "dims", ()) if dim in mean.dims and dim not in grid.dims]
    if len(point_dims) == mean.ndim - len(grid.dims):
        mean = mean.transpose(*point_dims, ...)
        variance = variance.transpose(*point_dims, ...)
    if len(observed) != mean.size // grid.valid.size:
        raise EmulationError(
            f'The runs have {len(observed)} fields of "{name}", but inputs for {mean.size // grid.valid.size} runs. '
            "Give one field for each run."
        )
    columns = None
    if not_normal is not None:
        in_order = not_normal.transpose(*mean.dims, ...)
        columns = np.stack([grid.cells(in_order[..., k], name) for k in range(NOT_NORMAL_COLUMNS)], axis=-1)
    return Comparison(observed, grid.cells(mean, name), grid.cells(variance, name), columns)


def observed_outputs(emulator: LinkedGaSP, runs: Runs) -> dict[str, Array]:
    """Return the values, on its scale, of each output that has any in these runs."""
    observed = {}
    for name in emulator.outputs:
        if name in runs:
            values = _on_scale(emulator, name, runs[name])
            if np.isfinite(values).any():
                observed[name] = values
    if not observed:
        raise EmulationError(
            f"The runs hold no values of the outputs {', '.join(emulator.outputs)}, so there is nothing to score. "
            "Check the names of their columns."
        )
    return observed


def _on_scale(emulator: LinkedGaSP, name: str, given: ArrayLike) -> Array:
    """Encode an output's values. Any that its scale cannot hold become NaN, with a warning."""
    encoding = emulator.encoding(name)
    require_unit(given, encoding.unit, f'"{name}"')
    grid = emulator[name].grid
    model = emulator.producer(name).latent_outputs.get(name)
    if model:
        complaint = model.kind.complaint(
            encoding, np.ravel(np.asarray(given, dtype=object)) if encoding.choices else given
        )
        if complaint:
            warnings.warn(f'In the runs to score, "{name}" {complaint}', EmulationWarning, stacklevel=3)
        return model.kind.read(name, encoding, given)
    values = grid.cells(given, f'"{name}"') if grid else as_floats(given, f'"{name}"')
    objection = encoding.objection(values)
    if objection:
        warnings.warn(f'"{name}" {objection}. Such runs are not scored.', EmulationWarning, stacklevel=3)
    return encoding.output_law.encode(np.where(encoding.admits(values), values, np.nan))
