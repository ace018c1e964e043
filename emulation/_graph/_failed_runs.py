"""From the tables that `Node.fit` is given to the model of where its simulator fails."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._errors import EmulationError
from .._numerics import Array, Mask
from .._outputs import SuccessModel, is_missing
from ._points import Table


class _Reader(Protocol):
    """The side of a node that turns its named inputs into columns."""

    @property
    def name(self) -> str: ...

    @property
    def inputs(self) -> Sequence[str]: ...

    @property
    def names(self) -> tuple[str, ...]: ...

    def columns_of(self, name: str) -> list[str]: ...

    def columns(self, values: Table) -> Array: ...

    def lined_up(self, runs: Table) -> dict[str, Any]: ...


def fitted_success(node: _Reader, outputs: Sequence[str], runs: Table, failures: Table) -> SuccessModel | None:
    """Fit to the `failures`, and to those of the lined-up `runs` that gave any output. With no failure it is None."""
    if not hasattr(failures, "keys"):
        raise EmulationError(
            f'failures must be a table of the failed runs\' inputs, such as {{"{node.inputs[0]}": [0.9, 1.0]}}, '
            f"not a {type(failures).__name__}."
        )
    for name in node.inputs:
        if name not in failures and node.columns_of(name)[0] not in failures:
            raise EmulationError(f'The failures of model "{node.name}" have no column "{name}". Give every input.')
    columns = node.lined_up(failures)
    lengths = {np.shape(column)[:1] for column in columns.values()}
    if len(lengths) > 1 or lengths == {()}:
        raise EmulationError(f'The failures of model "{node.name}" must have a list of one length for each input.')
    if lengths == {(0,)}:
        return None
    failed = node.columns(columns)
    gave_output = np.any([_has_value(runs[name]) for name in outputs], axis=0)
    x = np.vstack([node.columns(runs)[gave_output], failed]) if gave_output.any() else failed
    if not np.isfinite(x).all():
        raise EmulationError(f'A run or a failure of model "{node.name}" has an input that is not finite. Remove it.')
    return SuccessModel.fit(x, np.arange(len(x)) < len(x) - len(failed), node.names)


def _has_value(column: ArrayLike) -> Mask:
    """Say which runs gave an output any value. NaN marks a missing number."""
    values = np.asarray(column)
    if values.dtype.kind in "OU":
        return np.array([not is_missing(value) for value in values.tolist()], dtype=bool)
    return np.asarray(~np.isnan(values).all(axis=tuple(range(1, values.ndim))))
