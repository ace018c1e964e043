"""Validation against a test set of runs of the whole system."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import EmulationError, EmulationWarning
from .._graph import LinkedGaSP, require_linked
from .._labels import aligned, require_unit
from .._lazy import xr
from .._numerics import Array, as_floats
from .._outputs import Grid
from .._result_names import name_in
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
        not_normal = None if emulator.producer(name).is_normal(name) else _not_normal(emulator, runs, name)
        if grid:
            comparisons[name] = _compare_fields(name, grid, runs[name], values, mean, variance, not_normal)
            continue
        if _has_dimensions_of(runs[name], mean):
            values = values.transpose(runs[name].get_axis_num(mean.dims))
        columns = None if not_normal is None else not_normal.values.reshape(-1, NOT_NORMAL_COLUMNS)
        comparisons[name] = Comparison(values.ravel(), mean.values.ravel(), variance.values.ravel(), columns)
    return scores(emulator, comparisons)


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
    values = grid.cells(given, f'"{name}"') if grid else as_floats(given, f'"{name}"')
    objection = encoding.objection(values)
    if objection:
        warnings.warn(f'"{name}" {objection}. Such runs are not scored.', EmulationWarning, stacklevel=3)
    return encoding.output_law.encode(np.where(encoding.admits(values), values, np.nan))
