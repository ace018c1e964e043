"""Checks on the runs and the settings that a GaSP is given, and the limits on its size."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import EmulationError
from ..._labels import aligned, in_named_order
from ..._numerics import Array, as_finite
from ._parameter_posterior import PRIORS
from ._sites import count_sites

# The most sites (runs, not counting replicates) for one Cholesky factor. More cost too much, and are cut into cells.
MOST_EXACT = 4000

#: The most runs that one model can have, not counting replicates (further runs at the same inputs). Time and memory
#: grow in proportion to the runs, at about 15 kB a run for each output.
MAX_RUNS = 100_000

_NUGGET_WORDS = ("auto", "estimate", "smallest")


def checked_runs(x: ArrayLike, y: ArrayLike, names: Sequence[str] | None) -> tuple[Array, Array, tuple[str, ...]]:
    """Convert runs to x (m, p), y (m,) and the inputs' names, or refuse them.

    With no names given, they are a DataFrame's columns, or else x0, x1 and so on.
    """
    if names is None and hasattr(x, "columns"):
        names = [str(column) for column in x.columns]
    elif names is not None and not isinstance(names, str):
        x = in_named_order(x, tuple(names), "x")
    x, y = aligned({"x": x, "y": y}).values()
    x = as_finite(x, "x")
    y = as_finite(y, "y")
    if x.ndim == 1:
        x = x[:, None]
    if y.ndim == 2 and y.shape[1] == 1:
        y = y[:, 0]
    if x.ndim != 2 or y.ndim != 1 or len(x) != len(y) or x.shape[1] == 0:
        raise EmulationError(f"x must have shape (m, p) and y shape (m,), not {x.shape} and {y.shape}.")
    _check_number_of_runs(x)
    inputs = x.shape[1]
    if isinstance(names, str) and inputs == 1:
        names = [names]
    names = tuple(f"x{k}" for k in range(inputs)) if names is None else tuple(names)
    if len(names) != inputs:
        raise EmulationError(f"There are {len(names)} names for {inputs} inputs. Give one for each column of x.")
    return x, y, names


def _check_number_of_runs(x: Array) -> None:
    if len(x) < 2:
        raise EmulationError(f"A GaSP needs at least 2 runs, and has {len(x)}.")
    if len(x) <= MAX_RUNS:
        return
    sites = count_sites(x)
    if sites > MAX_RUNS:
        raise EmulationError(
            f"{sites:,} runs is more than the {MAX_RUNS:,} that a GaSP supports, not counting replicates. Use a subset."
        )


def checked_ranges(ranges: ArrayLike, inputs: int) -> Array:
    """Convert to one positive range (length scale) for each input. A single number serves them all."""
    ranges = as_finite(ranges, "ranges")
    if ranges.shape not in ((), (inputs,)) or (ranges <= 0).any():
        raise EmulationError(
            f"ranges must be {inputs} positive numbers, not {ranges}. Give one length scale, or one for each input."
        )
    return np.broadcast_to(ranges, inputs)


def check_nugget_and_prior(nugget: float | str | None, prior: str) -> None:
    if not _is_valid_nugget(nugget):
        raise EmulationError(
            f'The nugget must be "auto", "estimate", "smallest", None or a number that is not negative, not {nugget!r}.'
        )
    if not isinstance(prior, str) or prior not in PRIORS:
        raise EmulationError(f'Unknown prior "{prior}". Use one of: {", ".join(PRIORS)}.')


def _is_valid_nugget(nugget: float | str | None) -> bool:
    if nugget is None or isinstance(nugget, str):
        return nugget is None or nugget in _NUGGET_WORDS
    return np.ndim(nugget) == 0 and np.asarray(nugget).dtype.kind in "iuf" and 0 <= nugget < np.inf
