"""Which of the runs given as a test can serve as one, and whether the campaign has left anything to predict."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from emulation import LinkedGaSP

from .._views import Study

_SAME = 1e-5  # of a variable's spread, since a table may have lost digits
_MOST_POINTS = 100_000  # of a discrete domain

Columns = Mapping[str, NDArray[Any]]


def _made(study: Study) -> Iterator[Any]:
    """Tables of the campaign's runs that have every input."""
    yield study.system_runs()
    for name, model in study.system.models.items():
        if set(model.inputs) >= study.system.inputs.keys():
            yield (runs := study.runs(name)).isel(run=runs.status.values == "ok")


def _among(rows: Columns, runs: Any) -> NDArray[np.bool_]:
    """Whether each row is one of the runs, in all the variables that both have throughout."""
    columns = []
    for name in (name for name in rows if name in runs):
        both = np.concatenate([rows[name], runs[name].values])
        both = np.unique(both.astype(str), return_inverse=True)[1] if both.dtype.kind in "OU" else both.astype(float)
        columns += [(both - both.min()) / (np.ptp(both) or 1.0)] if np.isfinite(both).all() else []
    count = len(next(iter(rows.values())))
    if not (columns and runs.sizes["run"]):
        return np.zeros(count, dtype=bool)
    points = np.column_stack(columns)
    return np.asarray(KDTree(points[count:]).query(points[:count], p=np.inf)[0] < _SAME)


def _were_run(rows: Columns, study: Study) -> NDArray[np.bool_]:
    return np.asarray(np.logical_or.reduce([_among(rows, runs) for runs in _made(study)]))


def is_enumerated(study: Study, emulator: LinkedGaSP, status: Mapping[str, Any]) -> bool:
    """Whether the inputs are discrete, nothing is noisy, and every point has been run."""
    if (every := emulator.region.every(_MOST_POINTS)) is None or emulator.noisy:
        return False
    is_exhausted = status["reason"] == "exhausted" and status["errors_over"] == "domain"
    return is_exhausted or bool(_were_run(emulator.region.at(every), study).all())


def sifted(test: Any, study: Study, emulator: LinkedGaSP) -> tuple[Any, list[str]]:
    """The fresh runs within the domain, or None, and a sentence on each kind that is left out. A grid is kept whole."""
    given = {name: test[name] for name in (*emulator.inputs, *emulator.outputs) if name in test}
    rows = {name: np.asarray(each) for name, each in given.items() if not emulator.encoding(name).dims}
    axes = {each.dims for name, each in given.items() if name in rows and hasattr(each, "dims")}
    shapes = {each.shape for each in rows.values()}
    if not rows.keys() >= set(emulator.inputs) or len(axes) > 1 or len(shapes) > 1 or len(shapes.pop()) != 1:
        return test, []
    outside = ~emulator.region.allows(rows)
    for name, (low, high) in emulator.domain.items():
        outside |= np.abs(rows[name].astype(float) - (low + high) / 2) > (0.5 + _SAME) * (high - low)
    seen = _were_run(rows, study) & ~outside
    kinds = {"outside the domain": outside, "among the campaign's own runs": seen}
    remarks = [
        f"{found.sum()} of the {len(found)} test runs {'is' if found.sum() == 1 else 'are'} {why}, and not scored."
        for why, found in kinds.items()
        if found.any()
    ]
    if not remarks or not len(kept := np.flatnonzero(~(outside | seen))):
        return None if remarks else test, remarks

    def part(values: Any) -> Any:
        if not hasattr(values, "dims"):
            return np.asarray(values)[kept]
        return values.isel({next((own[0] for own in axes if own[0] in values.dims), values.dims[0]): kept})

    return {name: part(values) for name, values in given.items()}, remarks
