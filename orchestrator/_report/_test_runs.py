"""Which of the runs given as a test can serve as one, and whether the campaign has left anything to predict."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from emulation import LinkedGaSP

from .._views import Status, Study, TestRuns

# Two values are the same if they are within this share of the variable's spread, since a table may have lost digits.
_SAME = 1e-5
# A discrete domain with more points than this is not listed to see whether all have been run.
_MOST_POINTS = 100_000

# The arrays whose dimensions have names.
_LABELLED = (xr.DataArray, xr.Variable)

Columns = Mapping[str, NDArray[Any]]
Flags = NDArray[np.bool_]


class Screened(NamedTuple):
    """The test runs that can be scored, or None if none can, and a sentence on each kind that is left out."""

    test: TestRuns | None
    remarks: list[str]


def screen_test_runs(test: TestRuns, study: Study, emulator: LinkedGaSP) -> Screened:
    """Leave out the test runs that lie outside the domain, or are the campaign's own. A grid of runs is kept whole."""
    given = {name: test[name] for name in (*emulator.inputs, *emulator.outputs) if name in test}
    scalars = {name: np.asarray(values) for name, values in given.items() if not emulator.encoding(name).dims}
    labelled_dims = {given[name].dims for name in scalars if isinstance(given[name], _LABELLED)}
    shapes = {values.shape for values in scalars.values()}
    is_one_table = len(labelled_dims) <= 1 and len(shapes) == 1 and all(len(shape) == 1 for shape in shapes)
    if not (is_one_table and scalars.keys() >= set(emulator.inputs)):
        return Screened(test, [])

    is_outside = _outside_domain(dict(emulator.region.wrapped(scalars)), emulator)
    is_own = _were_run(scalars, study) & ~is_outside
    remarks = []
    for flags, why in ((is_outside, "outside the domain"), (is_own, "among the campaign's own runs")):
        count = flags.sum()
        if count:
            verb = "is" if count == 1 else "are"
            remarks.append(f"{count} of the {len(flags)} test runs {verb} {why}, and not scored.")
    if not remarks:
        return Screened(test, [])

    kept = np.flatnonzero(~(is_outside | is_own))
    if not len(kept):
        return Screened(None, remarks)
    run_dim = next((dims[0] for dims in labelled_dims), None)
    return Screened({name: _take_runs(values, kept, run_dim) for name, values in given.items()}, remarks)


def is_enumerated(study: Study, emulator: LinkedGaSP, status: Status) -> bool:
    """Whether the inputs are discrete, nothing is noisy, and every point of the domain has been run."""
    every_point = emulator.region.every(_MOST_POINTS)
    if every_point is None or emulator.noisy:
        return False
    if status.reason == "exhausted" and status.errors_over == "domain":
        return True
    return bool(_were_run(emulator.region.at(every_point), study).all())


def _take_runs(values: ArrayLike, rows: NDArray[np.intp], run_dim: Hashable | None) -> ArrayLike:
    """Take some runs of one variable. They lie along `run_dim` if it has that dimension, and else along its first."""
    if not isinstance(values, _LABELLED):
        return np.asarray(values)[rows]
    return values.isel({run_dim if run_dim in values.dims else values.dims[0]: rows})


def _outside_domain(points: Columns, emulator: LinkedGaSP) -> Flags:
    """Flag the points that break a constraint, or lie beyond an input's range by more than rounding explains."""
    is_outside = ~emulator.region.allows(points)
    for name, (low, high) in emulator.domain.items():
        distance_from_centre = np.abs(points[name].astype(float) - (low + high) / 2)
        is_outside |= distance_from_centre > (0.5 + _SAME) * (high - low)
    return is_outside


def _were_run(points: Columns, study: Study) -> Flags:
    """Flag the points that are among the campaign's runs."""
    return np.asarray(np.logical_or.reduce([_among(points, runs) for runs in _runs_with_every_input(study)]))


def _runs_with_every_input(study: Study) -> Iterator[xr.Dataset]:
    """Yield the runs of the whole system, and the successful runs of each simulator that reads all its inputs."""
    yield study.system_runs()
    system = study.system
    for name, simulator in system.simulators.items():
        if set(simulator.inputs) >= system.inputs.keys():
            runs = study.runs(name)
            yield runs.isel(run=runs.status.values == "ok")


def _among(points: Columns, runs: xr.Dataset) -> Flags:
    """Flag the points that match one of the runs, in every variable that both have without a gap."""
    count = len(next(iter(points.values())))
    columns = []  # Each holds the points and then the runs, scaled together to lie from 0 to 1.
    for name in points:
        if name not in runs:
            continue
        column = _as_numbers(np.concatenate([points[name], runs[name].values]))
        if np.isfinite(column).all():
            columns.append((column - column.min()) / (np.ptp(column) or 1.0))
    if not columns or not runs.sizes["run"]:
        return np.zeros(count, dtype=bool)

    scaled = np.column_stack(columns)
    distances, _ = KDTree(scaled[count:]).query(scaled[:count], p=np.inf)
    return np.asarray(distances < _SAME)


def _as_numbers(values: NDArray[Any]) -> NDArray[Any]:
    """Turn values into floats, or text into a whole number for each different word."""
    if values.dtype.kind in "OU":
        _, codes = np.unique(values.astype(str), return_inverse=True)
        return codes
    return values.astype(float)
