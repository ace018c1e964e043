"""Checks on what callers pass to a GaSP."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import EmulationError, EmulationWarning
from ..._numerics import Array, Indices, as_finite, as_points, read_only_copy
from .._kriging import Kernel

# An input within this relative distance of the one value in the runs differs from it only by rounding.
_SAME_VALUE = 1e-12


def check_kernel(kernel: str, form: str) -> None:
    """Refuse a kernel or a form that does not exist. A valid one stands in for "auto"."""
    if not (isinstance(kernel, str) and isinstance(form, str)):
        raise EmulationError(
            f'kernel and form must be names, such as "matern-2.5" and "product", not {kernel!r} and {form!r}.'
        )
    Kernel.named("matern-2.5" if kernel == "auto" else kernel, "product" if form == "auto" else form)


def checked_variances(variance: ArrayLike, mean: Array, names: Sequence[str]) -> Array:
    """Return the inputs' variances in the shape (n, p) of their means, from one number, one row or n rows."""
    variance = as_finite(variance, "variance")
    variance = np.full(mean.shape, variance) if variance.ndim == 0 else as_points(variance, names, "variance")
    if len(variance) not in (1, len(mean)):
        raise EmulationError(
            f"variance has shape {variance.shape}, and mean has shape {mean.shape}. "
            "Give one number, one row, or a row for each point."
        )
    if (variance < 0).any():
        raise EmulationError(f"variance cannot be negative, but holds {variance.min():g}.")
    return np.broadcast_to(variance, mean.shape)


def column_positions(inputs: Sequence[int | str], names: Sequence[str]) -> Indices:
    """Return the column of each of these inputs, which are given by position or by name."""
    positions: dict[int | str, int] = {}
    for k, name in enumerate(names):
        positions[k] = k
        positions[name] = k
    unknown = [key for key in inputs if isinstance(key, bool | np.bool_) or key not in positions]
    if unknown:
        raise EmulationError(f"There is no input {unknown[0]!r}. The inputs are {', '.join(names)}.")
    return np.array([positions[key] for key in inputs], dtype=np.int64)


def warn_of_unvaried(x: Array, run: Array, unvaried: Indices, names: Sequence[str]) -> None:
    """Warn if points x (n, p) differ from a run (p,) in any of the `unvaried` columns, which are equal in all runs."""
    for k in unvaried:
        if not np.allclose(x[:, k], run[k], rtol=_SAME_VALUE, atol=0):
            warnings.warn(
                f'Input "{names[k]}" (column {k}) is {run[k]:g} in every run, '
                "so predictions at other values of it are guesses.",
                EmulationWarning,
                stacklevel=4,
            )


def checked_known_noise(known_noise: ArrayLike, runs: int) -> Array:
    """Convert to one variance for each run, or refuse it."""
    known = as_finite(known_noise, "known_noise")
    if known.shape != (runs,) or (known < 0).any():
        raise EmulationError(f"known_noise must be {runs} variances that are not negative, one for each run.")
    return read_only_copy(known)
