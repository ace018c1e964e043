"""Sobol indices, by the estimators of Saltelli (2010), which are SciPy's too.

A *factor* is an input, or a group of inputs that constraints tie together. The design has two independent sets of n
points, A and B, and for each factor the set A with that factor's columns from B. With f centred:

    first order = mean(f(B) * (f(AB) - f(A))) / var(f)
    total order = mean((f(AB) - f(A))^2) / 2 / var(f)

A field's indices sum both the numerator and the variance over its cells. A scalar is treated as a field of one cell.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._arguments import as_flag
from ..._errors import EmulationError, EmulationWarning
from ..._graph import LinkedGaSP
from ..._lazy import xr
from ..._numerics import Array, Mask
from ..._result_names import Part, assembled, part_names
from ..._sampling import (
    Distributions,
    FunctionDraws,
    Known,
    Points,
    grid_of,
    means_in_blocks,
    propagate_in_batches,
    rows_of,
    split_outputs,
)
from ..._variables import LINEAR
from .._common import CENTRAL_95, TINY
from .._failing import with_success
from ._as_numbers import as_cells, with_indicators

# Bootstrap resamples, for the sampling error.
_RESAMPLES = 300
# Draws of whole functions, for the emulator's error. Each costs a whole set of indices, so the resamples share them.
_DRAWS = 100
# Only the change that a draw makes is needed, so it is taken over no more than this many points of each set.
_MOST_POINTS_DRAWN = 1024
# A field's is taken over fewer points, and over this many evenly spaced cells.
_MOST_POINTS_DRAWN_OF_FIELD = 256
_CELLS_DRAWN = 16
# If a loop has no solution for up to this share of the samples, they are left out. More would bias the indices.
_MOST_UNSOLVED = 0.01

# Runs that differ by no more than this share of their size differ in the last four of a float's sixteen digits.
_ROUNDING = 1e-12
# Values that span less than this, in no more than so many bits, are what is left when larger numbers cancel.
_LARGEST_CANCELLED = 1e-8
_BITS_LEFT_BY_CANCELLATION = 12

_ORDERS = ("first_order", "total_order")


@dataclass(frozen=True, slots=True, eq=False)
class _Design:
    """Saltelli's sets of points, one after another: A, B, and then one for each factor."""

    points: Points
    factors: list[tuple[str, ...]]
    size: int  # of each set

    @classmethod
    def of(cls, distributions: Distributions, samples: int, seed: int) -> _Design:
        for joint in distributions.region.joints:
            if len(joint.names) > 1:
                raise EmulationError(
                    f"{', '.join(joint.names)} are dependent, and Sobol indices need independent inputs: otherwise the "
                    "variance has no unique split among them. Give each its own distribution, or propagate their "
                    "uncertainty instead."
                )
        factors = distributions.factors()
        A, B = distributions.unit_points(samples, seed, sets=2)
        mixed = [np.where(np.isin(distributions.region.names, factor), B, A) for factor in factors]
        return cls(distributions.region.at(np.vstack([A, B, *mixed])), factors, len(A))

    @property
    def sets(self) -> int:
        return 2 + len(self.factors)

    def first_points(self, most: int) -> Points:
        """Return the design with no more than so many points of each set."""
        rows = self.size * np.arange(self.sets)[:, None] + np.arange(min(self.size, most))
        return rows_of(self.points, rows.ravel())


class _Terms(NamedTuple):
    """What each sample adds to the estimators. Their means over the samples are the numerators and the variance."""

    numerators: Array  # (order, factor, n, cells)
    squares: Array  # (2, n, cells): of the centred values at A and at B


def _terms(values: Array, sets: int, most_unsolved: float = _MOST_UNSOLVED) -> _Terms:
    """Turn values (sets * n, cells) over the design into each sample's terms."""
    f = values.reshape(sets, -1, values.shape[1])
    unsolved = np.isnan(f).any(axis=(0, 2))
    if unsolved.mean() > most_unsolved:
        raise EmulationError(
            f"A loop has no solution at {np.isnan(f).any(axis=2).mean():.1%} of the points, or a formula is "
            "undefined there, and Sobol indices need the outputs everywhere. Narrow the inputs' distributions to where "
            "they have values. examine_loops shows where a loop has a solution."
        )
    f = f[:, ~unsolved]
    f = f - f[0, 0]  # before the mean is taken off, so that a cell which never varies is exactly zero
    f -= f[:2].mean(axis=(0, 1))
    change = f[2:] - f[0]
    return _Terms(np.array([f[1] * change, change**2 / 2]), f[:2] ** 2)


def _share(part: Array, variance: Array) -> Array:
    """Divide by a variance. An output that never varies has indices of zero."""
    return part / np.where(variance > 0, variance, np.inf)


class _Estimator:
    """The terms of one output's indices, gathered from blocks of its cells so that a field is never all in memory."""

    def __init__(self, blocks: Iterable[Array], sets: int) -> None:
        numerators: Array | float = 0.0
        squares: Array | float = 0.0
        by_cell = []
        for values in blocks:
            terms = _terms(values, sets)
            by_cell.append(_share(terms.numerators.mean(axis=2), terms.squares.mean(axis=(0, 1))))
            numerators = numerators + terms.numerators.sum(axis=3)
            squares = squares + terms.squares.mean(axis=0).sum(axis=1)
        self._numerators = np.asarray(numerators)  # (order, factor, n)
        self._squares = np.asarray(squares)  # (n,)
        self.by_cell = np.concatenate(by_cell, axis=2)  # each cell's own indices: (order, factor, cells)

    def with_interval(self, emulator_errors: Array, seed: int) -> Array:
        """Return the indices, and then the two ends of their 95% intervals: (3, order, factor).

        Each bootstrap resample has one of the `emulator_errors` (draws, order, factor) added to it.
        """
        rng = np.random.default_rng(seed)
        n = len(self._squares)
        resampled = []
        for _ in range(_RESAMPLES):
            rows = rng.integers(n, size=n)
            resampled.append(_share(self._numerators[..., rows].mean(axis=2), self._squares[rows].mean()))
        errors = emulator_errors[np.arange(_RESAMPLES) % _DRAWS]
        low, high = np.quantile(np.array(resampled) + errors, CENTRAL_95, axis=0)
        indices = _share(self._numerators.mean(axis=2), self._squares.mean())
        return np.array([indices, np.minimum(low, indices), np.maximum(high, indices)])


def _emulator_errors(emulator: LinkedGaSP, names: list[str], design: _Design, seed: int, encoded: bool) -> Array:
    """Return how far each draw of whole functions moves an output's indices: (draws, order, factor).

    `names` has the output, or the indicators of a class.
    """
    grid = emulator[names[0]].grid
    points = design.first_points(_MOST_POINTS_DRAWN_OF_FIELD if grid else _MOST_POINTS_DRAWN)
    cells = np.unique(np.linspace(0, grid.size - 1, _CELLS_DRAWN).round().astype(int)) if grid else slice(None)
    functions = FunctionDraws(emulator, names, points, _DRAWS, seed)
    drawn = [functions.of_variable(name, points, cells, encoded=encoded) for name in names]
    median, draws = drawn[0]
    if not grid:
        encoding = emulator.encoding(names[0])
        median = np.hstack([as_cells(each.median, encoding) for each in drawn])
        draws = np.hstack([as_cells(each.draws, encoding) for each in drawn])

    def indices_of(values: Array) -> Array:
        terms = _terms(values.reshape(len(values), -1), design.sets, most_unsolved=1.0)  # the whole design was checked
        return _share(terms.numerators.sum(axis=3).mean(axis=2), terms.squares.sum(axis=2).mean())

    return np.array([indices_of(draw) for draw in np.moveaxis(draws, -1, 0)]) - indices_of(median)


def _field_estimator(emulator: LinkedGaSP, name: str, design: _Design, encoded: bool, varies: Mask) -> _Estimator:
    encoding = LINEAR if encoded else emulator.encoding(name)
    blocks = means_in_blocks(emulator, name, design.points)
    return _Estimator((encoding.decode(means) * varies[cells] for cells, means in blocks), design.sets)


def _predicted_runs(emulator: LinkedGaSP, name: str, design: _Design) -> Array:
    """Return an output's natural means over the design's first two sets, less the points where it has none."""
    batches = propagate_in_batches(emulator, rows_of(design.points, slice(2 * design.size)), [name])
    means = np.concatenate([_means_less_rounding(known, name) for _, known in batches])
    if not len(means):
        raise EmulationError(f'"{name}" has no value at any of the sampled inputs. Check the inputs\' distributions.')
    return means


def _means_less_rounding(known: Known, name: str) -> Array:
    """Return a formula's natural means where it has a value, with zero for those that are the rounding of its cloud.

    Terms that cancel, as two uses of one model may, leave a spread of their last bits and a mean within that spread.
    """
    variable = known[name]
    assert variable.spread
    mean, variance = (each[variable.solved] for each in variable.natural())
    read = [np.abs(known[each].natural()[0][variable.solved]).max(initial=0.0) for each in variable.spread.reads]
    sd = np.sqrt(variance)
    return np.where((np.abs(mean) <= sd) & (sd <= _ROUNDING * max(read, default=0.0)), 0.0, mean)


def _varying_cells(emulator: LinkedGaSP, name: str, design: _Design) -> Mask:
    """Say of each cell of an output whether its runs differ by more than rounding, and warn if those of none do.

    Indices are shares, so they would make as much of rounding error as of any real effect. A formula has no runs, so
    its predictions stand for them.
    """
    model = emulator[name]
    has_runs = emulator.producer(name).kind.has_runs
    runs = emulator.encoding(name).decode(model.y) if has_runs else _predicted_runs(emulator, name, design)
    runs = runs.reshape(len(runs), -1)
    span = np.ptp(runs, axis=0)
    is_small = span <= _ROUNDING * np.abs(runs).max(axis=0)
    # A balance that should be zero has no size to go by. Its values are a few multiples of its terms' last bit.
    last_bit = np.ldexp(1.0, np.frexp(span)[1] - _BITS_LEFT_BY_CANCELLATION)
    is_cancelled = (span < _LARGEST_CANCELLED) & ~np.fmod(runs, np.maximum(last_bit, TINY)).any(axis=0)
    varies = ~(is_small | is_cancelled)
    if not (varies.any() or model.flat):  # `available` has warned of one that is flat
        where = "in its runs" if has_runs else "at the sampled inputs"
        warnings.warn(
            f'"{name}" varies by only {span.max():.1g} {where}, which is rounding error, so its indices are zero.',
            EmulationWarning,
            stacklevel=3,
        )
    return varies


def sobol_indices(
    emulator: LinkedGaSP, distributions: Any = None, *, samples: int = 4096, seed: int = 0, encoded: bool = False
) -> xr.Dataset:
    """Find the fraction of each output's variance that each input causes (Sobol sensitivity analysis).

    The indices are those of the emulator's mean. An output or a cell whose runs differ only by rounding error has
    indices of zero, and such an output gives a warning. The variance of a class is summed over its choices'
    probabilities, and that of an angle over its cosine and sine.

    Parameters
    ----------
    emulator
        A ``LinkedGaSP``, such as ``Campaign.emulator``.
    distributions
        The distribution of each input, as for ``propagate_uncertainty``, except that the inputs must be independent. By
        default each is uniform over its range. A fixed input gets no index.
    samples
        The number of points in each set, rounded up to a power of two. The default is 4,096. There is one set for each
        input, and two more.
    seed
        The seed of the random numbers. The default is 0.
    encoded
        Whether to take each output on its own scale, such as its logarithm. The default is ``False``. Use it for an
        output that spans orders of magnitude, whose variance otherwise comes from a few points.

    Returns
    -------
    xarray.Dataset
        Along the dimensions ``output`` and ``input``:

        - ``first_order``: the fraction of the variance that the input causes by itself.
        - ``total_order``: the same, with all its interactions with other inputs.
        - ``first_order_low``, ``first_order_high``, ``total_order_low`` and ``total_order_high``: 95% intervals, for
          the sampling error and the emulator's own error together.
        - ``success_probability``, with no dimension, if runs have failed: the chance that a run succeeds under these
          distributions. The rest includes the inputs at which runs fail, with a warning if those are over 1%.

        Inputs that constraints tie together share one label, such as ``"a, b"``. A field's indices are fractions of its
        variance summed over its cells, and on a log or logit scale are those of its median. For a field ``T``,
        ``T_first_order`` and ``T_total_order`` give each cell's indices, along ``input`` and the field's own
        dimensions.

    Raises
    ------
    EmulationError
        If some inputs are dependent, or if a loop has no solution for over 1% of the samples.

    Examples
    --------
    In y = a + 2b, the variance from b is four times that from a.

    >>> import numpy as np
    >>> from linkgasp import LinkedGaSP, Node, sobol_indices
    >>> a, b = np.random.default_rng(0).random((2, 12))
    >>> node = Node.fit("f", {"a": a, "b": b, "y": a + 2 * b}, ["a", "b"], ["y"])
    >>> emulator = LinkedGaSP([node], domain={"a": (0, 1), "b": (0, 1)})
    >>> sobol_indices(emulator, samples=512).total_order.sel(output="y").values.round(1).tolist()
    [0.2, 0.8]
    """
    encoded = as_flag("encoded", encoded)
    design = _Design.of(Distributions.of(emulator, distributions), samples, seed)
    factors = [", ".join(factor) for factor in design.factors]
    scalars, fields = split_outputs(emulator)
    dims = part_names(("output", "input"), emulator.names_in_result({}, fields) - set(fields))
    varies = {name: _varying_cells(emulator, name, design) for name in (*scalars, *fields)}

    estimators = {}
    with_classes, standing = with_indicators(emulator, [*scalars, *fields])
    if scalars:
        numbers = [each for name in scalars for each in standing[name]]
        means = with_classes.predict(design.points, outputs=numbers, variance=False, encoded=encoded)
        for name in scalars:
            cells = np.hstack([as_cells(means[each].values, emulator.encoding(name)) for each in standing[name]])
            estimators[name] = _Estimator([cells * varies[name]], design.sets)
    by_cell: dict[Part, object] = {}
    for name in fields:
        estimators[name] = _field_estimator(emulator, name, design, encoded, varies[name])
        for order, values in zip(_ORDERS, estimators[name].by_cell, strict=True):
            by_cell[name, order] = grid_of(emulator, name).labelled(values, {dims["input"]: factors})

    outputs = [name for name in emulator.outputs if name in estimators]
    indices = []
    for name in outputs:
        errors = _emulator_errors(with_classes, standing[name], design, seed, encoded) * varies[name].any()
        indices.append(estimators[name].with_interval(errors, seed))
    parts: dict[Part, object] = {}
    for j, suffix in enumerate(("", "_low", "_high")):
        for k, order in enumerate(_ORDERS):
            parts[order + suffix] = ((dims["output"], dims["input"]), [each[j, k] for each in indices])
    result = assembled(parts | by_cell, {"output": outputs, "input": factors}, dims)
    return with_success(result, emulator, outputs, lambda: rows_of(design.points, slice(design.size)))
